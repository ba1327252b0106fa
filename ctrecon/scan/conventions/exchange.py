"""Data Exchange, and the fields that APS's tomoscan keeps beside it."""

import re
from dataclasses import replace

import numpy as np

from ctrecon.scan.conventions import plain
from ctrecon.scan.conventions.parts import ScanParts, length, with_pitch
from ctrecon.scan.readers.contents import Contents, Stored, in_memory
from ctrecon.support import limits
from ctrecon.support.notes import Note


def locate(contents: Contents, chosen: Stored | None) -> ScanParts | None:
    """The group exchange; or exchange_2 and the like, by --dataset."""
    data = chosen or contents.find("exchange/data")
    names = (
        [name for name in contents.names_of(data) if re.search(r"(?i)(^|/)exchange[_\d]*/data$", name)] if data else []
    )
    if not (data and names):
        return None
    entry = contents.beside(data)
    group = names[0].split("/")[-2]
    angles, flat, dark = (entry.find(f"{group}/{name}") for name in ("theta", "data_white", "data_dark"))
    return with_pitch(
        ScanParts("Data Exchange", data, angles, flat, dark), length(entry, "detector/actual_pixel_size_x")
    )


def refine(found: ScanParts, entry: Contents) -> ScanParts:
    """Angles as a start and a step, flats and darks as single values, and the resolution."""
    notes = list(found.notes)
    step = entry.number("rotation/rotation_step", "rotation/step")
    if found.angles is None and step and found.data.shape[0] <= limits.MAX_VIEWS:
        start = entry.number("rotation/rotation_start", "rotation/start") or 0.0
        listed = in_memory("rotation_start and rotation_step", start + step * np.arange(found.data.shape[0]))
        found = replace(found, angles=replace(listed, attrs={"units": "degrees"}))
        notes.append(Note("rotation", "the angles are from the start and the step that the file gives"))
    for role in ("flat", "dark"):
        if (value := entry.number(f"{role}_field_value", f"{role}_fields/value")) and _is_placeholder(
            getattr(found, role)
        ):
            found = replace(found, **{role: in_memory(f"{role}_field_value", np.array(value))})  # type: ignore[arg-type]
            notes.append(Note(role, f"none was recorded, so the file's {role}_field_value of {value:g} is used"))
    across, down = (length(entry, f"detector/actual_pixel_size_{axis}") for axis in "xy")
    found = with_pitch(found, across or length(entry, "objective/resolution", usual="um"), down)
    return plain.refine(replace(found, notes=tuple(notes)), entry)


def _is_placeholder(frames: Stored | None) -> bool:
    """tomoscan writes a frame of zeros where it took none."""
    return (
        frames is None
        or not frames.read(tuple(slice(0, 1) if k == 0 else slice(None) for k in range(len(frames.shape)))).any()
    )
