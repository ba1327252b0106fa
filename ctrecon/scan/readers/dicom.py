"""DICOM slices and series. Only what places and scales the pixels is read, and nothing about the patient."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctrecon.scan.readers.contents import ONLY, Contents, Form, Key, Stored, Unreadable, Voxels, reading
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

_SUFFIXES = (".dcm", ".ima", ".dicom")
_AIR = -1000.0
_DECODERS = "pip install pylibjpeg pylibjpeg-libjpeg pylibjpeg-openjpeg"
_UNEVEN = 0.05  # of the spacing


class _Frame(NamedTuple):
    """One slice: frame `index` of a file."""

    path: Path
    header: Any
    index_in_file: int

    def value(self, name: str, group: str) -> Any:
        """An enhanced file keeps it in a `group`, of this frame or of all."""
        own = self.header.get("PerFrameFunctionalGroupsSequence") or []
        shared = self.header.get("SharedFunctionalGroupsSequence") or []
        groups = [*own[self.index_in_file : self.index_in_file + 1], *shared]
        holders = [*(item for one in groups for item in one.get(group) or []), self.header]
        return next((found for holder in holders if (found := holder.get(name)) not in (None, "")), None)

    @property
    def axes(self) -> Array | None:
        """The directions in which the columns, the rows and the slices go, in the patient's frame."""
        stated = self.value("ImageOrientationPatient", "PlaneOrientationSequence")
        if stated is None:
            return None
        across, down = np.array(stated, float).reshape(2, 3)
        return np.array([across, down, np.cross(across, down)])

    @property
    def height(self) -> float | None:
        """The slice's position in mm along the normal of its plane, if the file states one."""
        position = self.value("ImagePositionPatient", "PlanePositionSequence")
        normal = np.array([0.0, 0.0, 1.0]) if self.axes is None else self.axes[2]
        return None if position is None else float(np.array(position, float) @ normal)


def is_dicom(start: bytes, path: Path) -> bool:
    """Old files have no mark, and open with their first tag."""
    return start[128:132] == b"DICM" or (start[:2] in (b"\x08\0", b"\x02\0") and path.suffix.lower() in _SUFFIXES)


def within(files: Sequence[Path]) -> list[Path]:
    """Those of a folder's files that are DICOM, whatever their names."""

    def start(path: Path) -> bytes:
        with path.open("rb") as file:
            return file.read(132)

    return [path for path in files if is_dicom(start(path), path)]


def read(paths: Sequence[Path]) -> Contents:
    """[slice, row, column] after the slope and the intercept, in order along the slices' axis."""
    frames = _series([frame for path in paths for frame in _frames_in(path)], paths[0])
    first = frames[0]
    with reading(first.path, "DICOM"):
        frames, spacing, notes = _in_order(frames)
        pixel = first.value("PixelSpacing", "PixelMeasuresSequence")
        height, width = (float(side) if float(side) > 0 else None for side in pixel or (0, 0))
        orientation = None if first.axes is None else "".join(map(_towards, first.axes))
    voxels = Voxels(width, height, spacing, _is_hounsfield(first), orientation)

    def fetch(key: Key) -> Array:
        return np.stack([_pixels(frame)[key[1:]] for frame in frames[key[0]]])

    name = str(paths[0] if len(paths) == 1 else paths[0].parent)
    stored = Stored(name, (len(frames), first.header.Rows, first.header.Columns), np.dtype(np.float32), fetch)
    used = list(dict.fromkeys(frame.path for frame in frames))
    if len(used) < len(paths):
        notes.append(
            Note("folder", f"ignored {len(paths) - len(used)} of its DICOM files, which are not of the series")
        )
    return Contents(Form.DICOM, {ONLY: stored}, notes=notes, paths=used, voxels=voxels)


def _frames_in(path: Path) -> list[_Frame]:
    import pydicom

    with reading(path, "DICOM"), warnings.catch_warnings(action="ignore"):
        header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        count = int(header.get("NumberOfFrames") or 1) if header.get("Rows") and header.get("Columns") else 0
    return [_Frame(path, header, index) for index in range(min(count, path.stat().st_size))]


def _series(frames: list[_Frame], path: Path) -> list[_Frame]:
    """The one series, beside which there may be a scout or two."""
    groups = defaultdict(list)
    for frame in frames:
        header = frame.header
        is_scout = "LOCALIZER" in (header.get("ImageType") or ())
        groups[header.get("SeriesInstanceUID"), header.Rows, header.Columns, is_scout].append(frame)
    if not groups:
        raise Unreadable(f"{path} is a DICOM file with no image in it; name a slice, or the folder of a series")
    longest, *others = sorted(groups.values(), key=len, reverse=True)
    if others and len(others[0]) > min(2, len(longest) // 2):
        examples = f"{longest[0].path.name} and {others[0][0].path.name}"
        raise Unreadable(f"{path.parent} holds more than one series ({examples}); put each in a folder of its own")
    return longest


def _in_order(frames: list[_Frame]) -> tuple[list[_Frame], float | None, list[Note]]:
    """The slices by their places, or else by their numbers; and their spacing."""
    heights = [height for frame in frames if (height := frame.height) is not None]
    if len(frames) > 1 and len(set(heights)) == len(frames):
        steps = np.diff(sorted(heights))
        spacing = float(np.median(steps))
        notes = [Note("series", f"{len(frames)} slices in the order of their positions")]
        if np.ptp(steps) > _UNEVEN * spacing:
            text = f"the slices are {steps.min():.3g} to {steps.max():.3g} mm apart, and are taken as {spacing:.3g}"
            notes.append(Note("series", f"{text}; some may be missing", "warning"))
        return [frames[place] for place in np.argsort(heights)], spacing, notes
    stated = (frames[0].value(name, "PixelMeasuresSequence") for name in ("SpacingBetweenSlices", "SliceThickness"))
    thickness = next((abs(float(one)) for one in stated if one), None)
    ordered = sorted(frames, key=lambda frame: int(frame.header.get("InstanceNumber") or 0))
    text = f"{len(frames)} slices in the order of their numbers, as they have no distinct positions"
    return ordered, thickness, [Note("series", text)] if len(frames) > 1 else []


def _towards(direction: Array) -> str:
    axis = int(np.abs(direction).argmax())
    return ("LPS" if direction[axis] > 0 else "RAI")[axis]


def _is_hounsfield(frame: _Frame) -> bool | None:
    """A CT file with no intercept may hold anything, so its values must tell."""
    modality = frame.header.get("Modality")
    if modality != "CT":
        return None if modality in (None, "", "OT") else False
    intercept = frame.value("RescaleIntercept", "PixelValueTransformationSequence")
    kind = frame.value("RescaleType", "PixelValueTransformationSequence")
    return True if intercept or kind == "HU" else None


def _pixels(frame: _Frame) -> Array:
    import pydicom

    with reading(frame.path, "DICOM"), warnings.catch_warnings(action="ignore"):
        whole = pydicom.dcmread(frame.path, force=True)
        syntax = whole.file_meta.get("TransferSyntaxUID") or pydicom.uid.ImplicitVRLittleEndian
        whole.file_meta.TransferSyntaxUID = syntax
        try:
            stored = pydicom.pixels.pixel_array(whole, index=frame.index_in_file)
        except (RuntimeError, NotImplementedError):
            if not syntax.is_compressed:
                raise
            cause = f"is compressed as {syntax.name}, and no installed decoder can read it"
            raise Unreadable(f"{frame.path} {cause}; run: {_DECODERS}") from None
        if stored.ndim != 2:
            raise Unreadable(f"{frame.path} is in colour, and so is no CT slice; save it as a picture to scan it")
        slope, intercept = (
            frame.value(name, "PixelValueTransformationSequence") for name in ("RescaleSlope", "RescaleIntercept")
        )
        values = stored.astype(np.float32) * float(slope or 1) + float(intercept or 0)
        if (padding := whole.get("PixelPaddingValue")) is not None:
            ends = np.array([padding, whole.get("PixelPaddingRangeLimit", padding)]).astype(stored.dtype)
            values[(ends.min() <= stored) & (stored <= ends.max())] = _AIR if _is_hounsfield(frame) else 0
    return values
