"""From a name, a path or an array to a `Scan`: open, read, centre, bin."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import phantoms
from ctrecon.projection.geometry import Geometry
from ctrecon.scan import sinograms
from ctrecon.scan.center import Center, find_center
from ctrecon.scan.measured import Measured
from ctrecon.scan.options import ScanOptions
from ctrecon.scan.scan import Origin, Scan, Slab, Source
from ctrecon.scan.simulated import REFERENCE_PHANTOM, Simulated
from ctrecon.support import checks


class Axis(NamedTuple):
    """The centre to use, a line that says why, and the estimate if one was made."""

    center: float
    note: str
    estimate: Center | None = None


def open_source(given: Any, options: ScanOptions) -> Source:
    """A phantom's name (None for the reference problem), a file, a folder or an array."""
    given = REFERENCE_PHANTOM if given is None else given
    if isinstance(given, str) and not Path(given).exists() and not set(given) & set("./\\"):
        try:
            checks.choice("phantom", given, phantoms.NAMES)
        except ValueError as error:
            raise FileNotFoundError(f"there is no file or folder {given}, and it is an {error}") from None
    named = isinstance(given, str) and given in phantoms.NAMES
    source = Simulated(given, options) if named or options.phantom else Measured(given, options)
    if options.bin > min(source.geometry.rays, source.geometry.size):
        raise ValueError(f"--bin {options.bin} leaves nothing of {source.geometry.rays} rays; use a smaller one")
    return source


def load(source: Source) -> Scan:
    """The slice that the options name, by default the middle one."""
    index = chosen_slice(source)
    slab = source.read(slice(index, index + 1))
    axis = settle_axis(source, slab)
    notes = [f"slice: {index} of 0 to {source.slices - 1}"] if source.slices > 1 else []
    return assemble(source, slab, index, axis.center, [*notes, *count_left_out(slab), axis.note])


def chosen_slice(source: Source) -> int:
    """The index of the slice to load."""
    index = source.slices // 2 if source.options.slice is None else source.options.slice
    if index >= source.slices:
        raise ValueError(
            f"--slice is {index}, but {source.name} has {source.slices} slice(s), from 0 to {source.slices - 1}"
        )
    return index


def count_left_out(slab: Slab) -> list[str]:
    """A note on the rays that are left out, if there are any."""
    count = int(np.isnan(slab.sinogram).sum())
    return [f"left out: {count:,} of {slab.sinogram.size:,} rays, dead, not finite or masked"] if count else []


def settle_axis(source: Source, slab: Slab) -> Axis:
    """The centre of the first slice of `slab`. An estimate that agrees with the stated one yields to it."""
    option, known = source.options.center, source.geometry.axis
    if option != "auto" and (option is not None or source.simulated):
        return Axis(known, f"centre: {known:.2f}, as {'simulated' if source.simulated else 'given'}")
    found = find_center(slab.sinogram[:, 0], source.geometry)
    fallback = "the file's value" if source.stated_center else "the middle of the detector"
    if found.failure:
        return Axis(known, f"centre: {known:.2f}, {fallback}, since {found.failure}; --center sets it", found)
    estimate = f"{found.value:.2f} ± {max(found.error, 0.01):.2f}"
    near = max(4 * found.error, 0.25) if source.stated_center else np.clip(2 * found.error, 0.05, 0.2)
    if abs(found.value - known) <= near:
        return Axis(known, f"centre: {known:.2f}, {fallback}; the data agree ({estimate})", found)
    return Axis(round(found.value, 3), f"centre: {estimate}, found from the data ({fallback} is {known:.2f})", found)


def assemble(source: Source, slab: Slab, index: int, center: float, notes: list[str]) -> Scan:
    """The first slice of `slab`, which is slice `index` of the source, binned."""
    factor, geometry = source.options.bin, final_geometry(source, center)
    truth = source.truth(index)
    if factor > 1:
        notes = [*notes, f"binning: each {factor} rays merged, leaving {geometry.rays}"]
    return Scan(
        sinogram=sinograms.binned(slab.sinogram[:, 0], factor),
        geometry=geometry,
        weights=None if slab.weights is None else sinograms.binned(slab.weights[:, 0], factor),
        truth=None if truth is None else sinograms.resized(truth, geometry.size, factor),
        unit=source.unit,
        model=source.model,
        name=source.name,
        notes=(*source.notes, *notes),
        _origin=Origin(source.given, source.options, tuple(source.paths), source.simulated),
    )


def final_geometry(source: Source, center: float) -> Geometry:
    """The source's geometry about `center`, binned."""
    geometry = replace(source.geometry, center=center)
    return geometry if source.options.bin == 1 else geometry.binned(source.options.bin)


def coarser(scan: Scan, factor: int) -> Scan:
    """A scan that is loaded already, binned further."""
    geometry, origin = scan.geometry.binned(factor), scan._origin
    return replace(
        scan,
        sinogram=sinograms.binned(scan.sinogram, factor),
        geometry=geometry,
        weights=None if scan.weights is None else sinograms.binned(scan.weights, factor),
        truth=None if scan.truth is None else sinograms.resized(scan.truth, geometry.size, factor),
        model=None,
        _origin=origin._replace(further_binning=factor) if origin else Origin(None, ScanOptions(), (), False, factor),
    )
