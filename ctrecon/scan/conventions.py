"""Where each convention keeps a scan: Data Exchange, NXtomo, the Helsinki structs, and plain names."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.scan.readers import open_file
from ctrecon.scan.readers.contents import ONLY, Contents, Stored, in_memory
from ctrecon.support import checks

SCAN_FORMAT = 1
OWN_GROUP = "ctrecon"
_LENGTHS = ("source_distance", "detector_distance", "pitch", "pixel")
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "µm": 1e-3, "μm": 1e-3, "micron": 1e-3, "nm": 1e-6}
_MILLIMETRES |= {"millimetre": 1.0, "millimeter": 1.0, "metre": 1e3, "meter": 1e3, "micrometer": 1e-3}
_DATA = ("sinogram", "sino", "sinograms", "projections", "projection", "proj", "data", "counts")
_ANGLES = ("angles", "theta", "angle", "rotation_angle")
_FLATS, _DARKS = ("flat", "flats", "white", "data_white"), ("dark", "darks", "data_dark")


@dataclass
class Found:
    """The parts of a scan in a file. `stated` holds what the file says of `ScanOptions`' fields."""

    convention: str
    data: Stored
    angles: Stored | None = None
    flat: Stored | None = None
    dark: Stored | None = None
    truth: Stored | None = None
    stated: dict[str, Any] = field(default_factory=dict)
    millimetres: bool | None = None


def locate(contents: Contents, dataset: str | None) -> Found:
    """The scan in a file, by the first convention that fits."""
    chosen = None if dataset is None else contents.find(dataset)
    if dataset is not None and chosen is None:
        raise ValueError(f"there is no dataset {dataset!r} in the file; it holds: {_summary(contents)}")
    for convention in CONVENTIONS:
        if found := convention(contents, chosen):
            return _with_own_fields(found, contents)
    return _with_own_fields(_plain(contents, chosen), contents)


def side_array(given: Any, role: str, notes: list[str], paths: list[Path]) -> Stored:
    """The array that --angles, --flat, --dark, --mask or --truth names. Adds to `notes` and `paths`."""
    if not isinstance(given, str | Path):
        return in_memory(role, checks.real_array(role, given))
    contents = open_file(Path(given), colour=role == "phantom")
    notes += contents.notes
    paths += contents.paths
    names = {"angles": _ANGLES, "flat": _FLATS, "dark": _DARKS, "phantom": ("truth", "image")}.get(role, (role,))
    if contents.form == "folder":
        return contents.arrays[ONLY]
    if len(contents.arrays) == 1:
        only = next(iter(contents.arrays.values()))
        if only.column is None or role not in ("angles", "b", "x"):
            return only
        notes.append(f"{Path(given).name}: commas read as decimal marks")
        return replace(in_memory(only.name, only.column), attrs=only.attrs)
    if found := contents.find(*names):
        return found
    raise ValueError(f"{given} has no array named {names[0]!r}, but: {_summary(contents)}. Save that one by itself")


def _data_exchange(contents: Contents, chosen: Stored | None) -> Found | None:
    if not (data := contents.find("exchange/data")) or chosen not in (None, data):
        return None
    angles, flat, dark = (contents.find(f"exchange/{name}") for name in ("theta", "data_white", "data_dark"))
    found = Found("Data Exchange", data, angles, flat, dark)
    if pitch := _length(contents, "instrument/detector/actual_pixel_size_x"):
        found.stated["pitch"], found.millimetres = pitch, True
    return found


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
    found = Found("NXtomo", views or data, angles, flat, dark)
    if pitch := _length(contents, "detector/x_pixel_size"):
        found.stated["pitch"], found.millimetres = pitch, True
    return found


def _helsinki(contents: Contents, chosen: Stored | None) -> Found | None:
    source, data = contents.number("parameters/distanceSourceOrigin"), chosen or contents.find("sinogram")
    if not (source and data):
        return None
    if sum(length > 1 for length in data.shape) > 2:
        raise ValueError(f"{data.name} is a cone-beam scan, which ctrecon cannot reconstruct; use its central slice")
    factor = _MILLIMETRES.get(contents.text("parameters/distanceUnit") or "mm", 1.0)
    lengths = {
        "source_distance": source,
        "detector_distance": contents.number("parameters/distanceSourceDetector"),
        "pitch": contents.number("parameters/pixelSizePost", "parameters/pixelSize"),
        "pixel": contents.number("parameters/effectivePixelSizePost"),
    }
    stated = {name: factor * value for name, value in lengths.items() if value}
    angles = contents.find("parameters/angles")
    degrees = replace(angles, attrs={"units": "degrees"}) if angles else None
    return Found(
        "Helsinki CtData", data, degrees, stated=stated | {"geometry": "fan", "kind": "attenuation"}, millimetres=True
    )


CONVENTIONS: tuple[Callable[[Contents, Stored | None], Found | None], ...] = (_nxtomo, _data_exchange, _helsinki)


def _plain(contents: Contents, chosen: Stored | None) -> Found:
    if contents.matrices and not (chosen or contents.find("sinogram")):
        raise ValueError("this file holds a matrix, not a scan; use ctrecon solve or ctrecon compare")
    parts = [contents.find(*names) for names in (_ANGLES, _FLATS, _DARKS, ("truth",))]
    if (data := chosen or contents.find(*_DATA)) is None:
        wide = [a for a in contents.arrays.values() if sum(n > 1 for n in a.shape) >= 2 and a not in parts]
        if len(wide) != 1:
            reason = next(iter(contents.missing.values()), None) if not wide else None
            raise ValueError(reason or f"choose the scan's array with --dataset; the file holds: {_summary(contents)}")
        data = wide[0]
        contents.notes.append(f"dataset: {data.name}, the only array that can be a scan")
    angles, flat, dark, truth = (None if part is data else part for part in parts)
    return Found("", data, angles, flat, dark, truth)


def _with_own_fields(found: Found, contents: Contents) -> Found:
    """What `ctrecon simulate` stores: in the group OWN_GROUP, or at the top of a file with plain names."""
    if (version := contents.number(f"{OWN_GROUP}/scan_format", "scan_format") or 0) > SCAN_FORMAT:
        raise ValueError(f"the scan has format {version:g} and this ctrecon reads up to {SCAN_FORMAT}; upgrade it")
    prefix = f"{OWN_GROUP}/" if found.convention or contents.find(f"{OWN_GROUP}/scan_format") else ""
    for name in (*_LENGTHS, "center"):
        if prefix + name in contents.arrays and (value := contents.number(prefix + name)) is not None:
            found.stated[name] = value
    for name in ("geometry", "kind"):
        if prefix + name in contents.texts:
            found.stated[name] = contents.texts[prefix + name]
    if found.angles and (unit := contents.texts.get(prefix + "angle_unit")):
        found.angles = replace(found.angles, attrs={"units": unit})
    if unit := contents.texts.get(prefix + "length_unit"):
        found.millimetres = checks.choice("length_unit", unit, ("mm", "pixel")) == "mm"
    found.truth = found.truth or contents.arrays.get(f"{OWN_GROUP}/truth")
    return found


def _length(contents: Contents, name: str) -> float | None:
    """A positive length in mm, if the file gives it with a unit."""
    stored, value = contents.find(name), contents.number(name)
    unit = (stored.attrs.get("units") or stored.attrs.get("unit") or "").lower().removesuffix("s") if stored else ""
    return value * _MILLIMETRES[unit] if value and value > 0 and unit in _MILLIMETRES else None


def _summary(contents: Contents) -> str:
    lines = contents.listing()
    return "; ".join(lines[:12]) + (" ..." if len(lines) > 12 else "") or "no arrays of numbers"
