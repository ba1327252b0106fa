"""The intake: a file, a folder or an array is located, arranged, placed and recognised, in that order."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctrecon.projection.geometry import Geometry
from ctrecon.scan import beam, conventions, exposure, sinograms
from ctrecon.scan.conventions.parts import ScanParts
from ctrecon.scan.crop import Crop
from ctrecon.scan.opening import Input, open_side
from ctrecon.scan.options import SIDES, ScanOptions
from ctrecon.scan.raw import RawStack, arranged
from ctrecon.scan.readers.contents import Contents, Stored
from ctrecon.scan.scan import UNITS, Slab, Source
from ctrecon.support import checks, limits
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note


@dataclass(frozen=True, eq=False)
class Measurements:
    """The `Readings` of a scan from outside."""

    name: str
    raw: RawStack
    exposure: exposure.Exposure
    options: ScanOptions
    known: Stored | None

    def read(self, part: slice) -> Slab:
        views, _, rays = self.raw.data.shape
        limits.require_memory(28.0 * views * rays * (part.stop - part.start), f"preparing {self.name}")
        slab = exposure.line_integrals(self.raw, self.exposure, part)
        for index, sinogram in enumerate(slab.sinogram.swapaxes(0, 1), part.start):
            sinogram[:] = sinograms.with_noise(sinogram, self.options.noise, (self.options.seed, index))
        return slab

    def truth(self, index: int) -> Array | None:
        if self.known is None:
            return None
        axes = [axis for axis, length in enumerate(self.known.shape) if length > 1]
        key = [slice(None)] * len(self.known.shape)
        if len(axes) == 3:
            key[axes[0]] = slice(index, index + 1)
        return checks.finite_array(f"the truth ({self.known.name})", np.squeeze(self.known.read(tuple(key))))


def measured(opened: Input, contents: Contents, options: ScanOptions) -> Source:
    """Reads headers, the angles, and at most one slice."""
    options.refuse(("photons", "integrals"), "is for phantoms")
    found, side_paths = _with_sides(conventions.locate(contents, options), contents, options)
    settled = beam.settle(options, found.beam)
    raw = arranged(found, contents, opened.name, options, 180 if settled.parallel else 360)
    crop = _crop(raw, found.truth, options)
    geometry = _placed(raw, settled, crop.side, options)
    exposed = exposure.recognised(raw, found, opened.name, options)
    millimetres = settled.pitch is not None if found.millimetres is None or options.pitch else found.millimetres
    form = f"{found.convention} {contents.form}".strip()
    notes = [Note("input", f"{opened.name}, {form}"), *contents.notes, *found.notes, *raw.notes]
    if settled.pitch is None and not settled.parallel and "source_distance" not in options.tried:
        notes.append(Note("pitch", "not given, so the distances are taken to be in detector pixels; set --pitch"))
    notes += [beam.describe(geometry, millimetres, ", before binning" if options.bin > 1 else ""), *exposed.notes]
    if options.noise:
        notes.append(Note("noise", f"{options.noise:g} relative, Gaussian, added with seed {options.seed}"))
    facts = {"center": found.beam.center is not None, "kind": exposed.stated, "clockwise": found.direction_stated}
    facts["geometry"] = settled.geometry is not None or not settled.parallel
    source = Source(
        input=opened,
        options=options,
        readings=Measurements(opened.name, raw, exposed, options, found.truth),
        geometry=geometry,
        slices=raw.data.shape[1],
        notes=tuple(notes),
        paths=(*contents.paths, *side_paths),
        unit=UNITS[millimetres],
        row_pitch=settled.row_pitch,
        stated=raw.stated | {name for name, known in facts.items() if known},
        roll=settled.roll,
    )
    return cropped(source, crop) if geometry.size == crop.side else source


def cropped(source: Source, crop: Crop) -> Source:
    """The source whose image is `crop`."""
    geometry = replace(source.geometry, size=crop.side)
    return replace(source, geometry=geometry, crop=None if crop.shape == (crop.side, crop.side) else crop)


def _with_sides(found: ScanParts, scan_file: Contents, options: ScanOptions) -> tuple[ScanParts, list[Path]]:
    """With the arrays that the options name in place of the file's own; and their files."""
    paths = []
    for role in SIDES:
        if (given := getattr(options, role)) is not None:
            stored, contents = open_side(given, role, scan_file)
            found = replace(found, notes=(*found.notes, *contents.notes), **{role: stored})  # type: ignore[arg-type]
            paths += contents.paths
    return found, paths


def _crop(raw: RawStack, truth: Stored | None, options: ScanOptions) -> Crop:
    """The image has the size that was asked for, or else the truth's shape, or else a pixel for each ray."""
    _, slices, rays = raw.data.shape
    lengths = [length for length in truth.shape if length > 1] if truth else [rays, rays]
    if truth and (len(lengths) < 2 or lengths[:-2] not in ([], [slices])):
        shapes = f"an image, or [slice, row, column] with {slices} slices"
        raise ValueError(f"the truth ({truth.name}) has shape {truth.shape}; it must be {shapes}")
    rows, columns = [options.size * options.bin] * 2 if options.size else lengths[-2:]
    return Crop(rows, columns, options.origin or "middle")


def _placed(raw: RawStack, settled: beam.Beam, size: int, options: ScanOptions) -> Geometry:
    _, slices, rays = raw.data.shape
    pitch = 1.0 if settled.pitch is None else settled.pitch
    pixel = pitch / settled.magnification
    settled = replace(settled, pitch=pitch, pixel=pixel if settled.pixel is None else settled.pixel)
    if settled.geometry == "cone" and slices == 1:
        options.refuse(("geometry",), "cone needs a detector with rows, and this scan has one")
        settled = replace(settled, geometry="fan")
    if options.size or settled.geometry == "cone":
        return settled.build(size, raw.degrees, rays, slices)
    largest = settled.build(1, raw.degrees, rays).largest_size  # the corners may not reach a near source
    return settled.build(min(size, largest), raw.degrees, rays)
