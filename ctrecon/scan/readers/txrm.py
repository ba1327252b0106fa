"""Zeiss Xradia .txrm files: an OLE container with one stream for each frame and for each field."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.scan.readers.contents import ONLY, Contents, Form, Key, Stored, Unreadable, in_memory, reading
from ctrecon.support import limits
from ctrecon.support.checks import Array

MARK = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_TYPES = {3: "u1", 4: "<i2", 5: "<u2", 10: "<f4"}
SHIFTS = ("Y-Shifts", "X-Shifts")
_FRAMES_A_GROUP = 100
_FIELDS = ("Angles", "PixelSize", "StoRADistance", "DtoRADistance")


def read(path: Path) -> Contents:
    """The frames, the reference frames as "flat", and some fields under their own names."""
    with _opened(path) as file:
        if not file.exists("ImageInfo/ImageWidth"):
            raise Unreadable(f"{path} is an old Office file or the like, not a Zeiss scan; save a table as CSV")
        if not file.exists("ImageInfo/Angles"):
            raise Unreadable(f"{path} has no angles, so it is a reconstruction or one picture; give the scan's .txrm")

        def whole(name: str) -> int:
            return int(_values(file, name, "<u4")[0])

        shape = (whole("ImageInfo/ImageHeight"), whole("ImageInfo/ImageWidth"))
        count = whole("ImageInfo/NoOfImages")
        if file.exists("ImageInfo/ImagesTaken"):  # fewer, in a scan that was stopped
            count = min(count, whole("ImageInfo/ImagesTaken") or count)
        if not 0 < count <= limits.MAX_VIEWS:
            raise ValueError(f"it claims {count:,} frames")
        names = [f"ImageData{index // _FRAMES_A_GROUP + 1}/Image{index + 1}" for index in range(count)]
        contents = Contents(Form.TXRM, {ONLY: _frames(file, path, names, shape, whole("ImageInfo/DataType"))})
        for group in ("ReferenceData", "MultiReferenceData"):  # several references serve better than one
            listed = [entry[1] for entry in file.listdir() if len(entry) == 2 and entry[0].lower() == group.lower()]
            if found := sorted((name for name in listed if name.lower().rstrip("0123456789") == "image"), key=len):
                names = [f"{group}/{name}" for name in found]
                contents.arrays["flat"] = _frames(file, path, names, shape, whole(f"{group}/DataType"))
        for name in filter(lambda name: file.exists(f"ImageInfo/{name}"), _FIELDS):
            values = _values(file, f"ImageInfo/{name}", "<f4")[: count if name == "Angles" else 1]
            contents.arrays[name] = in_memory(f"{name} in {path}", values)
        if file.exists("ImageInfo/XrayGeometry"):
            contents.arrays["XrayGeometry"] = in_memory("XrayGeometry", np.array(whole("ImageInfo/XrayGeometry")))
        for name in filter(lambda name: file.exists(f"Alignment/{name}"), SHIFTS):
            contents.arrays[name] = in_memory(f"{name} in {path}", _values(file, f"Alignment/{name}", "<f4")[:count])
    return contents


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import olefile

    with reading(path, "a Zeiss scan"), path.open("rb") as raw:
        start = np.frombuffer(raw.read(76).ljust(76), "<u4")
        if start[7] >> 16 not in (9, 12) or int(start[[11, 16, 18]].max()) * 512 > path.stat().st_size:
            raise ValueError("its header lists more sectors than the file holds")
        with olefile.OleFileIO(raw, raise_defects=olefile.DEFECT_INCORRECT) as file:
            yield file


def _values(file: Any, name: str, dtype: str) -> Array:
    if file.get_size(name) > file._filesize:
        raise ValueError(f"{name} claims to be larger than the file")
    return np.frombuffer(file.openstream(name).read(), dtype)


def _frames(file: Any, path: Path, names: list[str], shape: tuple[int, int], code: int) -> Stored:
    if code not in _TYPES:
        raise ValueError(f"its data type {code} is unknown")
    dtype = np.dtype(_TYPES[code])
    length = shape[0] * shape[1] * dtype.itemsize
    if not 0 < length * len(names) <= path.stat().st_size:
        raise ValueError(f"it is too small for {len(names):,} frames of {shape[0]:,} x {shape[1]:,}")
    for name in names:
        if not file.exists(name) or file.get_size(name) != length:
            raise ValueError(f"{name} is missing, or is not {shape[0]} x {shape[1]} pixels")

    def fetch(key: Key) -> Array:
        with _opened(path) as again:
            return np.stack([_values(again, name, dtype.str).reshape(shape)[key[1:]].copy() for name in names[key[0]]])

    return Stored(str(path), (len(names), *shape), dtype, fetch)
