"""NIfTI volumes, compressed or not."""

import contextlib
import gzip
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.scan.readers.contents import ONLY, Contents, Form, Key, Stored, Unreadable, Voxels, reading
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

_MILLIMETRES = {"meter": 1000.0, "micron": 0.001}
_GZIP = b"\x1f\x8b"


def is_nifti(start: bytes) -> bool:
    """Whether these first bytes are those of one, of version 1 or 2."""
    return _version(start) is not None


def read(path: Path) -> Contents:
    """[slice, row, column] is the file's [k, j, i], as stored, after its slope and intercept."""
    import nibabel

    with path.open("rb") as file:
        start = file.read(4096)
    kind: Any = nibabel.Nifti1Image if _version(start) == 1 else nibabel.Nifti2Image
    opener: Any = gzip.open if start.startswith(_GZIP) else open
    with reading(path, "NIfTI"), opener(path, "rb") as file, warnings.catch_warnings(action="ignore"):
        image = kind.from_stream(file)
        header = image.header
        unit = _MILLIMETRES.get(header.get_xyzt_units()[0], 1.0)
        sides = [unit * float(side) if side > 0 else None for side in (*header.get_zooms(), 0, 0)[:3]]
        is_placed = header["qform_code"] or header["sform_code"]
        codes = nibabel.aff2axcodes(image.affine) if is_placed else (None, None, None)
    if image.ndim < 2 or header.get_data_dtype().kind not in "iuf":
        raise Unreadable(f"{path} holds no image of real numbers; save it as float32")
    rank = min(image.ndim, 3)

    def fetch(key: Key) -> Array:
        with reading(path, "NIfTI"), opener(path, "rb") as file:
            values = kind.from_stream(file).dataobj[(*key[::-1], *[0] * (image.ndim - rank))]
        return np.asarray(values, np.float32).T

    stored = Stored(str(path), image.shape[:rank][::-1], np.dtype(np.float32), fetch)
    voxels = Voxels(sides[0], sides[1], sides[2], orientation=None if None in codes else "".join(map(str, codes)))
    notes = [Note("volume", "the file has several, and the first is read")] if np.prod(image.shape[3:]) > 1 else []
    return Contents(Form.NIFTI, {ONLY: stored}, notes=notes, voxels=voxels)


def _version(start: bytes) -> int | None:
    if start.startswith(_GZIP):
        with contextlib.suppress(zlib.error):
            start = zlib.decompressobj(31).decompress(start, 1024)
    return 1 if start[344:348] == b"n+1\0" else 2 if start[4:8] == b"n+2\0" else None
