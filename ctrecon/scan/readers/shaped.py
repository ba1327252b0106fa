"""Numbers that state no shape of their own: a raw file, or one long column. --shape gives it."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctrecon.scan.readers.contents import ONLY, Contents, Form, Unreadable, in_memory, on_disk
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

_TYPES = {1: "u1", 2: "u2", 4: "f4", 8: "f8"}  # by their bytes
_SAMPLE = 20_000
_ABSURD = 70.0  # a natural logarithm, either way: thirty powers of ten


def read_raw(path: Path, shape: tuple[int, ...]) -> Contents:
    """The file's length tells the type, and the smoother values the order of the bytes."""
    size = path.stat().st_size
    count = math.prod(shape)
    if size % count or size // count not in _TYPES:
        cure = "that needs 1, 2, 4 or 8 bytes for each, and no header"
        raise Unreadable(f"{path} has {size:,} bytes, which are not the {count:,} numbers of --shape: {cure}")
    skipped = max(count - _SAMPLE, 0) // 2 * (size // count)
    types = [np.dtype(order + _TYPES[size // count]) for order in "<>"]
    dtype = min(types, key=lambda one: _roughness(np.fromfile(path, one, min(count, _SAMPLE), offset=skipped)))
    order = "big-endian " if dtype is types[1] else ""
    note = Note("shape", f"{path.name} is read as raw {order}{dtype.name}, row by row, as its length suggests")
    return Contents(Form.RAW, {ONLY: on_disk(str(path), path, 0, shape, dtype)}, notes=[note], paths=[path])


def reshaped(contents: Contents, shape: tuple[int, ...]) -> Contents:
    """The contents, with the one list of that many numbers folded row by row."""
    lists = [key for key, one in contents.arrays.items() if one.size == math.prod(shape) and not one.is_wide]
    if len(lists) != 1:
        if any(one.shape == shape for one in contents.arrays.values()):
            return contents
        held = ", ".join(contents.listing()[:4])
        raise ValueError(f"--shape needs one list of {math.prod(shape):,} numbers, and the input holds: {held}")
    listed = contents.arrays[lists[0]]
    note = Note("shape", f"{listed.name} is folded into {' x '.join(map(str, shape))}, row by row")
    arrays = contents.arrays | {lists[0]: in_memory(listed.name, listed.read().reshape(shape))}
    return replace(contents, arrays=arrays, notes=[*contents.notes, note])


def _roughness(values: Array) -> float:
    """How much the logarithm changes from value to value. Swapped bytes make that large, or the values absurd."""
    with np.errstate(all="ignore"):
        logarithms = np.log(np.abs(values[values != 0].astype(float)))
        is_absurd = ~(np.abs(logarithms) < _ABSURD)
    return float(np.abs(np.diff(logarithms[~is_absurd])).sum() + _ABSURD * is_absurd.sum())
