"""Where each convention keeps a scan: Data Exchange, NXtomo, the Helsinki structs, and plain names."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ctrecon.scan.beam import Beam
from ctrecon.scan.readers.contents import Contents, Stored
from ctrecon.support import checks
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

SCAN_FORMAT = 1
OWN_GROUP = "ctrecon"
_NUMBERS = ("source_distance", "detector_distance", "pitch", "pixel", "center")
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "µm": 1e-3, "μm": 1e-3, "micron": 1e-3, "nm": 1e-6}
_MILLIMETRES |= {"millimetre": 1.0, "millimeter": 1.0, "metre": 1e3, "meter": 1e3, "micrometer": 1e-3}
_DATA = ("sinogram", "sino", "sinograms", "projections", "projection", "proj", "data", "counts")
ANGLES = ("angles", "theta", "angle", "rotation_angle", "anglesRad")
FLATS, DARKS = ("flat", "flats", "white", "data_white"), ("dark", "darks", "data_dark")


@dataclass(frozen=True)
class Found:
    """The parts of a scan in a file, and what the file states of them."""

    convention: str
    data: Stored
    angles: Stored | None = None
    flat: Stored | None = None
    dark: Stored | None = None
    truth: Stored | None = None
    mask: Stored | None = None
    beam: Beam = field(default_factory=Beam)
    kind: str | None = None
    millimetres: bool | None = None
    one_frame_a_view: bool = False
    direction_stated: bool = False  # the format says which way the angles turn
    times: tuple[Array, Array] | None = None  # the places of the flats and of the views in one series
    notes: tuple[Note, ...] = ()


def locate(contents: Contents, dataset: str | None) -> Found:
    """The scan in a file, by the first convention that fits."""
    chosen = None if dataset is None else contents.find(dataset)
    if dataset is not None and chosen is None:
        raise ValueError(f"there is no dataset {dataset!r} in the file; it holds: {summary(contents)}")
    for convention in CONVENTIONS:
        if found := convention(contents, chosen):
            return _with_own_fields(found, contents)
    return _with_own_fields(_plain(contents, chosen), contents)


def _data_exchange(contents: Contents, chosen: Stored | None) -> Found | None:
    if not (data := contents.find("exchange/data")) or chosen not in (None, data):
        return None
    angles, flat, dark = (contents.find(f"exchange/{name}") for name in ("theta", "data_white", "data_dark"))
    found = Found("Data Exchange", data, angles, flat, dark)
    return _with_pitch(found, contents, "instrument/detector/actual_pixel_size_x")


def _nxtomo(contents: Contents, chosen: Stored | None) -> Found | None:
    if not (keys := contents.find("detector/image_key_control", "detector/image_key", "image_key")):
        return None
    data, key = chosen or contents.find("detector/data", "data/data", "data"), keys.read().ravel()
    if data is None:
        return None
    angles = contents.find("sample/rotation_angle", "rotation_angle")
    if data.shape[:1] != key.shape or not np.any(key == 0):
        raise ValueError(
            f"{data.name} has shape {data.shape}, but image_key has {len(key)} entries, {np.sum(key == 0)} of them "
            "projections; repair the file, or save the projections by themselves"
        )
    if angles and angles.shape == key.shape:
        angles = angles.frames(np.flatnonzero(key == 0))
    views, flat, dark = (data.frames(np.flatnonzero(key == code)) if code in key else None for code in range(3))
    times = (np.flatnonzero(key == 1), np.flatnonzero(key == 0))
    found = Found("NXtomo", views or data, angles, flat, dark, one_frame_a_view=True, times=times)
    return _with_pitch(found, contents, "detector/x_pixel_size")


def _helsinki(contents: Contents, chosen: Stored | None) -> Found | None:
    source, data = contents.number("parameters/distanceSourceOrigin"), chosen or contents.find("sinogram")
    if not (source and data):
        return None
    if sum(length > 1 for length in data.shape) > 2:
        raise ValueError(f"{data.name} is a cone-beam scan, which ctrecon cannot reconstruct; use its central slice")
    factor = _MILLIMETRES.get(contents.text("parameters/distanceUnit") or "mm", 1.0)

    def length(*names: str) -> float | None:
        return factor * (contents.number(*(f"parameters/{name}" for name in names)) or 0) or None

    beam = Beam(
        geometry="fan",
        source_distance=factor * source,
        detector_distance=length("distanceSourceDetector"),
        pitch=length("pixelSizePost", "pixelSize"),
        pixel=length("effectivePixelSizePost"),
    )
    angles = contents.find("parameters/angles")
    degrees = replace(angles, attrs={"units": "degrees"}) if angles else None
    return Found(
        "Helsinki CtData", data, degrees, beam=beam, kind="attenuation", millimetres=True, direction_stated=True
    )


CONVENTIONS: tuple[Callable[[Contents, Stored | None], Found | None], ...] = (_nxtomo, _data_exchange, _helsinki)


def _plain(contents: Contents, chosen: Stored | None) -> Found:
    if contents.matrices and not (chosen or contents.find("sinogram")):
        raise ValueError("this file holds a matrix, not a scan; use ctrecon solve or ctrecon compare")
    parts = [contents.find(*names) for names in (ANGLES, FLATS, DARKS, ("truth",))]
    notes = []
    if (data := chosen or contents.find(*_DATA)) is None:
        wide = [a for a in contents.arrays.values() if sum(n > 1 for n in a.shape) >= 2 and a not in parts]
        if len(wide) != 1:
            reason = next(iter(contents.missing.values()), None) if not wide else None
            raise ValueError(reason or f"choose the scan's array with --dataset; the file holds: {summary(contents)}")
        data = wide[0]
        notes.append(Note("dataset", f"{data.name}, the only array that can be a scan"))
    angles, flat, dark, truth = (None if part is data else part for part in parts)
    return Found("", data, angles, flat, dark, truth, notes=tuple(notes))


def _with_own_fields(found: Found, contents: Contents) -> Found:
    """What `ctrecon simulate` stores: in the group OWN_GROUP, or at the top of a file with plain names."""
    if (version := contents.number(f"{OWN_GROUP}/scan_format", "scan_format") or 0) > SCAN_FORMAT:
        raise ValueError(f"the scan has format {version:g} and this ctrecon reads up to {SCAN_FORMAT}; upgrade it")
    prefix = f"{OWN_GROUP}/" if found.convention or contents.find(f"{OWN_GROUP}/scan_format") else ""
    numbers = {name: contents.number(prefix + name) for name in _NUMBERS if prefix + name in contents.arrays}
    beam = replace(found.beam, geometry=contents.texts.get(prefix + "geometry", found.beam.geometry))
    beam = replace(beam, **{name: value for name, value in numbers.items() if value is not None})  # type: ignore[arg-type]
    if found.angles and (unit := contents.texts.get(prefix + "angle_unit")):
        found = replace(found, angles=replace(found.angles, attrs={"units": unit}))
    if unit := contents.texts.get(prefix + "length_unit"):
        found = replace(found, millimetres=checks.choice("length_unit", unit, ("mm", "pixel")) == "mm")
    if version:
        found = replace(found, direction_stated=True)
    truth = found.truth or contents.arrays.get(f"{OWN_GROUP}/truth")
    return replace(found, beam=beam, kind=contents.texts.get(prefix + "kind", found.kind), truth=truth)


def _with_pitch(found: Found, contents: Contents, name: str) -> Found:
    """With the pitch in mm, if the file gives a positive one with a unit."""
    stored, value = contents.find(name), contents.number(name)
    unit = (stored.attrs.get("units") or stored.attrs.get("unit") or "").lower().removesuffix("s") if stored else ""
    if value and value > 0 and unit in _MILLIMETRES:
        return replace(found, beam=Beam(pitch=value * _MILLIMETRES[unit]), millimetres=True)
    return found


def summary(contents: Contents) -> str:
    """The first few arrays, for a message."""
    lines = contents.listing()
    return "; ".join(lines[:12]) + (" ..." if len(lines) > 12 else "") or "no arrays of numbers"
