"""TIFF, with one page or many, and PNG and the other everyday formats."""

import contextlib
import logging
import math
import threading
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import imageio.v3 as imageio
import numpy as np
import tifffile

from ctrecon.scan.readers.contents import ONLY, Contents, Form, Key, Stored, Unreadable, damaged, on_disk, reading
from ctrecon.support import limits
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

_LUMINANCE = np.array([0.2126, 0.7152, 0.0722])


def read_tiff(path: Path) -> Contents:
    """The pages as one array. Reading colour is an error; grey stored as RGB is not."""
    with _tiff(path) as file:
        series, page = file.series[0], file.pages.first
        shape, axes = tuple(series.shape), series.axes
        if len(file.series) > 1 and series.shape == page.shape:  # pages that were appended one by one
            shapes = [other.shape for other in file.pages if not other.is_reduced]
            if len(set(shapes)) > 1:
                raise Unreadable(f"the pages of {path} differ in size ({sorted(set(shapes))}); save them in one size")
            shape, axes = (len(shapes), *page.shape), "I" + page.axes
        if 0 in shape or series.dtype is None:
            raise ValueError("it has no pixels")
        if shape == series.shape and series.dataoffset is not None:
            stored = on_disk(str(path), path, series.dataoffset, shape, file.byteorder + series.dtype.char)
        else:
            stored = _paged(path, shape, page.shape, series.dtype)
        # A stack of three or four frames is often saved as colour planes, and never meant so.
        planes = "S" in axes[:-1] and series.dtype.itemsize > 1 and not _looks_grey(stored, axes.index("S"))
        coloured = "S" in axes and shape[axes.index("S")] <= 4 and not planes
    return _contents(Form.TIFF, stored, axes.index("S") if coloured else None)


def read_picture(path: Path) -> Contents:
    """A PNG, JPEG, BMP or GIF, with its values as stored."""
    with reading(path, "a picture"), warnings.catch_warnings(action="ignore"):
        header = imageio.improps(path, plugin="pillow", index=0)
    with path.open("rb") as file:
        start = file.read(26)
    deep_colour = start.startswith(b"\x89PNG") and start[24] == 16 and len(header.shape) == 3

    def fetch(key: Key) -> Array:
        limits.require_memory(8.0 * math.prod(header.shape), f"reading {path}", "make it smaller")
        with reading(path, "a picture"), warnings.catch_warnings(action="ignore"):
            if deep_colour:  # Pillow would drop the lower byte
                return imagecodecs.png_decode(path.read_bytes())[key]
            return imageio.imread(path, plugin="pillow", index=0)[key]

    stored = Stored(str(path), header.shape, np.dtype(np.uint16) if deep_colour else header.dtype, fetch)
    return _contents(Form.PICTURE, stored, 2 if len(header.shape) == 3 else None)


@contextlib.contextmanager
def _tiff(path: Path) -> Iterator[Any]:
    """tifffile logs a broken chain of pages and goes on with fewer. Here that is an error."""
    complaints, thread = [], threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        if record.levelno >= logging.ERROR or "offset" in record.getMessage():
            complaints.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        with reading(path, "TIFF"), tifffile.TiffFile(path) as file:
            yield file
    finally:
        logger.removeFilter(collect)
    if complaints:
        raise damaged(path, "TIFF", complaints[0][:200])


def _paged(path: Path, shape: tuple[int, ...], page_shape: tuple[int, ...], dtype: Any) -> Stored:
    leading = len(shape)
    while leading and (math.prod(shape[leading:]) < math.prod(page_shape) or shape[leading - 1] == 1):
        leading -= 1

    def fetch(key: Key) -> Array:
        limits.require_memory(2.0 * math.prod(page_shape) * dtype.itemsize, f"a page of {path}", "crop the pages")
        out = np.empty([part.stop - part.start for part in key], dtype)
        with _tiff(path) as file:
            for place in np.ndindex(out.shape[:leading]):
                index = 0
                for step, part, length in zip(place, key, shape, strict=False):
                    index = index * length + part.start + step
                if file.pages[index].shape != page_shape:
                    raise ValueError(
                        f"page {index} has the shape {file.pages[index].shape}, and the first {page_shape}"
                    )
                out[place] = file.pages[index].asarray(maxworkers=1).reshape(shape[leading:])[key[leading:]]
        return out

    return Stored(str(path), shape, dtype, fetch)


def _looks_grey(stored: Stored, axis: int) -> bool:
    middle = [slice(length // 2, length // 2 + 1) for length in stored.shape]
    middle[axis] = middle[-1] = slice(None)
    planes = np.moveaxis(stored.read(tuple(middle)), axis, 0)[:3]
    return bool((planes == planes[0]).all())


def _contents(form: Form, stored: Stored, axis: int | None) -> Contents:
    if axis is None:
        return Contents(form, {ONLY: stored})
    used = slice(0, 3 if stored.shape[axis] >= 3 else 1)  # without alpha

    def fetch(key: Key, colour: bool = False) -> Array:
        channels = np.moveaxis(stored.fetch((*key[:axis], used, *key[axis:])), axis, -1)
        if np.array_equal(channels, np.broadcast_to(channels[..., :1], channels.shape), equal_nan=True):
            return channels[..., 0]
        if colour:
            return channels @ _LUMINANCE
        raise Unreadable(f"{stored.name} is in colour, so its values are not measurements; save it as grey")

    grey = replace(stored, shape=stored.shape[:axis] + stored.shape[axis + 1 :], fetch=fetch)
    note = Note("", f"{stored.name} has colour channels; read as grey")
    return Contents(form, {ONLY: grey}, notes=[note], luminance=replace(grey, fetch=lambda key: fetch(key, True)))
