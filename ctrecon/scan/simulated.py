"""Scans of phantoms and pictures. Lengths are in pixels of the phantom."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy

import phantoms
from ctrecon.projection.geometry import ConeBeam, Geometry, cos_sin
from ctrecon.projection.matrix import projection_matrix
from ctrecon.projection.projector import Projector
from ctrecon.scan import angles, beam, exposure, sinograms
from ctrecon.scan.opening import Input, open_side, pick_side
from ctrecon.scan.options import ScanOptions
from ctrecon.scan.readers.contents import Contents, Stored
from ctrecon.scan.scan import Slab, Source
from ctrecon.support import checks, limits
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

_REFERENCE_SIZE = 50
_REFERENCE_VIEWS = 32
_REFERENCE_STEP = 5.5
# Up to this size a phantom without noise is the paper's kind of problem, b = Ax.
_LARGEST_CONSISTENT = 128
_SAMPLES = 4  # a side, for the mean of a phantom over a pixel
_DEEPEST = 2.5  # with photon noise, the attenuation along the darkest ray of the middle slice


@dataclass(frozen=True, eq=False)
class Simulation:
    """The `Readings` of a phantom by name, or of a picture. `by_matrix` makes b = Ax."""

    name: str
    picture: Array | None
    geometry: Geometry
    slices: int
    options: ScanOptions
    by_matrix: bool

    def read(self, part: slice) -> Slab:
        indices = range(part.start, part.stop)
        options = self.options
        weights = None
        limits.require_memory(self.geometry.views * self.geometry.rays * (64.0 + 24 * len(indices)), "the simulation")
        noisy = [sinograms.with_noise(self._integrals(k), options.noise, (options.seed, k)) for k in indices]
        sinogram = np.stack(noisy, axis=1)
        if options.photons:
            expected = options.photons * np.exp(-self.opacity * sinogram.clip(-1 / self.opacity))
            streams = [np.random.default_rng([options.seed, index, 1]) for index in indices]
            counts = [stream.poisson(expected[:, k]) for k, stream in enumerate(streams)]
            sinogram, weights = exposure.logarithm(np.stack(counts, axis=1).astype(float), options.photons)
            sinogram /= self.opacity
        return Slab(sinogram, weights)

    def truth(self, index: int) -> Array:
        size = self.geometry.size
        if self.by_matrix:
            return self._image(index, size)
        if isinstance(self.geometry, ConeBeam):
            cuts = [phantoms.head_at(self._height(index + part)) for part in (-1 / 3, 0, 1 / 3)]
            return np.mean([phantoms.rasterise(cut, size, samples=3) for cut in cuts], axis=0)
        if (ellipses := self.ellipses(index)) is not None:
            return phantoms.rasterise(ellipses, size, samples=_SAMPLES)
        return sinograms.resized(self._fine(index), size, 2)

    def ellipses(self, index: int) -> tuple[phantoms.Ellipse, ...] | None:
        """The ellipses of one slice, if the phantom is made of them."""
        return phantoms.ellipses(self.name, z=self._height(index)) if self.picture is None else None

    @cached_property
    def opacity(self) -> float:
        """With photon noise, the attenuation per pixel that a value of 1 stands for."""
        return _DEEPEST / (float(self._integrals(self.slices // 2).max()) or 1.0)

    def _height(self, index: float) -> float:
        if isinstance(self.geometry, ConeBeam):
            return 2 * (index - self.geometry.plane) * self.geometry.slice_spacing / (self.geometry.size - 1)
        return 2 * index / (self.slices - 1) - 1 if self.slices > 1 else 0.0

    def _image(self, index: int, size: int) -> Array:
        if self.picture is None:
            return phantoms.make(self.name, size, z=self._height(index))
        from skimage.transform import resize_local_mean  # slow to import, and seldom needed

        return self.picture if size == len(self.picture) else resize_local_mean(self.picture, (size, size))

    def _fine(self, index: int) -> Array:
        size = self.geometry.size
        if self.picture is None and self.name != "sparse-random":
            return self._image(index, 2 * size)
        return np.kron(self._image(index, size), np.ones((2, 2)))  # these are made of pixels

    def _integrals(self, index: int) -> Array:
        geometry = self.geometry
        if self.by_matrix:
            return (self._matrix @ self.truth(index).ravel()).reshape(geometry.views, geometry.rays)
        if isinstance(geometry, ConeBeam):
            return _cone_integrals(geometry, index)
        if (ellipses := self.ellipses(index)) is not None:
            normals = geometry.angles[:, None] - (geometry.fan_angles if geometry.fan_angles.any() else 0)
            return phantoms.line_integrals(ellipses, geometry.size, normals, geometry.offsets)
        finer = replace(geometry, size=2 * geometry.size, pixel=0.5)
        return Projector(finer, "linear").forward(self._fine(index)).astype(float)

    @cached_property
    def _matrix(self) -> scipy.sparse.csr_array:
        return projection_matrix(self.geometry, model=self.options.model or "line", keep_empty=True)


def _cone_integrals(beam: ConeBeam, row: int) -> Array:
    """The phantom's z grows with the index of the slice, and so downward."""
    cos, sin = (part[:, None] for part in cos_sin(beam.angles))
    source = (beam.source_distance * sin, -beam.source_distance * cos, 0.0)
    depth = beam.detector_distance
    sideways = beam.positions
    down = -beam.heights(range(row, row + 1))
    return phantoms.head_integrals(
        beam.size, source, (sideways * cos - depth * sin, sideways * sin + depth * cos, down)
    )


def simulated(opened: Input, options: ScanOptions) -> Source:
    """The scan of a phantom or a picture. With no options it is the reference problem."""
    options.refuse(("kind", "flat", "dark", "mask", "layout", "dataset", "truth"), "is for measured scans")
    options.refuse(("align", "hardening", "order_by", "angles_by", "roll", "origin"), "is for measured scans")
    options.refuse(("pixel",), "is for measured scans: a phantom's pixel is the unit of length")
    picture, notes, paths = _picture(opened.contents, opened.name) if opened.contents else (None, [], [])
    size = options.size or (_REFERENCE_SIZE if picture is None else len(picture))
    slices = size if picture is None and opened.name.endswith("-3d") else 1
    listed = None
    if options.angles is not None:
        options.refuse(("views",), "is set by --angles")
        listed, contents = open_side(options.angles, "angles")
        notes, paths = notes + contents.notes, paths + contents.paths
    if is_cone := options.geometry == "cone":
        if slices == 1:
            raise ValueError("a cone beam needs a phantom with depth; use shepp-logan-3d, or --geometry fan")
        if options.integrals == "matrix":
            raise ValueError("a cone beam has no stored matrix; leave out --model and --integrals")
    geometry, said = _placed(size, listed, options)
    clean = not (options.noise or options.photons) and options.bin == 1
    plain = clean and size <= _LARGEST_CONSISTENT and not (options.rings or is_cone)
    by_matrix = options.integrals == "matrix" if options.integrals else plain
    simulation = Simulation(opened.name, picture, geometry, slices, options, by_matrix)
    layout = replace(beam.describe(geometry, False), level="info" if geometry.distances else "default")
    said = said if listed else [replace(note, level="default") for note in said]
    return Source(
        input=opened,
        options=options,
        readings=simulation,
        geometry=geometry,
        slices=slices,
        notes=(*_described(simulation), *notes, *said, layout),
        paths=tuple(paths),
        row_pitch=options.row_pitch if is_cone else None,
        model=(options.model or "line") if by_matrix and clean else None,
        simulated=True,
    )


def _described(simulation: Simulation) -> tuple[Note, Note]:
    options = simulation.options
    geometry = simulation.geometry
    noise = [f"{options.noise:g} relative Gaussian noise"] if options.noise else []
    if options.photons:
        noise.append(f"Poisson noise of {options.photons:g} photons a ray")
    sizes = f"{geometry.size} x {geometry.size}, from {geometry.views} views of {geometry.rays} rays"
    if simulation.by_matrix:
        data = f"b = Ax by the {options.model or 'line'} model, which flatters the scores"
        data += "; --integrals exact gives the object's own line integrals"
    else:
        data = (
            "line integrals through a grid twice as fine" if simulation.ellipses(0) is None else "exact line integrals"
        )
        data += ", and not b = Ax"
        if not isinstance(geometry, ConeBeam):
            data += "; --integrals matrix gives b = Ax, which flatters the scores"
    return Note("input", f"the phantom {simulation.name}, {sizes}; {', '.join(noise) or 'no noise'}"), Note(
        "data", data
    )


def _picture(contents: Contents, name: str) -> tuple[Array, list[Note], list[Path]]:
    stored = contents.luminance or pick_side(contents, Path(name), "phantom")[0]
    lengths = [length for length in stored.shape if length > 1]
    if len(lengths) != 2 or max(lengths) > limits.MAX_SIZE:
        raise ValueError(f"{stored.name} has shape {stored.shape}; a phantom is one picture, [row, column]")
    limits.require_memory(16.0 * max(lengths) ** 2, f"the phantom {stored.name}", "make the picture smaller")
    picture = checks.finite_array(f"the phantom {stored.name}", np.squeeze(stored.read()))
    spare = [max(lengths) - length for length in lengths]
    values = f"values {picture.min():g} to {picture.max():g}, as stored"
    note = Note("picture", f"{values}; padded to a square" if any(spare) else values)
    square = np.pad(picture, [(extra // 2, extra - extra // 2) for extra in spare])
    return square, [*contents.notes, note], contents.paths


def _placed(size: int, listed: Stored | None, options: ScanOptions) -> tuple[Geometry, list[Note]]:
    limits.require_memory(100.0 * size**2, f"a phantom of {size:,} pixels a side", "use a smaller --size")
    settled = beam.settle(options, beam.Beam())
    if fan := not settled.parallel:
        source = options.source_distance or min(2.0 * size, options.detector_distance or math.inf)
        settled = beam.settle(options, beam.Beam(source_distance=source, detector_distance=2 * source))
    pitch = settled.pitch or settled.magnification
    if listed:
        degrees, said, *_ = angles.read(listed, options)
    elif size == _REFERENCE_SIZE and options.views in (None, _REFERENCE_VIEWS) and not (fan or options.endpoint):
        degrees, said, *_ = angles.evenly(
            _REFERENCE_VIEWS, _REFERENCE_VIEWS * _REFERENCE_STEP, options, "evenly spaced"
        )
    else:
        views = options.views or max(round(size * _REFERENCE_VIEWS / _REFERENCE_SIZE), 2)
        degrees, said, *_ = angles.evenly(views, 360 if fan else 180, options, "evenly spaced")
    rays = options.rays or max(round(math.sqrt(2) * size * settled.magnification / pitch), 1)
    return replace(settled, pitch=pitch).build(size, degrees, rays, size), said
