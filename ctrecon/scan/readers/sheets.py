"""The text file of settings that a laboratory scanner leaves beside its frames: Nikon's .xtekct, Bruker's .log."""

import contextlib
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ctrecon.scan.readers import text
from ctrecon.scan.readers.contents import Contents, Unreadable, in_memory
from ctrecon.support.notes import Note

_MARKS = {".xtekct": ("Nikon", "srctoobject"), ".log": ("Bruker", "object to source (mm)")}
_LARGEST = 10**6


def scanner_of(path: Path) -> str | None:
    """The maker, if this is such a file. Many a .log is not."""
    if not (mark := _MARKS.get(path.suffix.lower())) or not path.is_file() or path.stat().st_size > _LARGEST:
        return None
    with contextlib.suppress(Unreadable):
        if mark[0] == "Nikon" or mark[1] in text.decoded(path).lower():
            return mark[0]
    return None


def within(folder: Path) -> Path | None:
    """The first in a folder. Later ones are those of reconstructions, which repeat it."""
    return next((path for path in sorted(folder.iterdir(), key=lambda path: path.stem) if scanner_of(path)), None)


def read(path: Path, read_folder: Callable[[Path], Contents]) -> Contents:
    """The frames of its folder, and each of its numbers as an array. The first of a name counts."""
    fields = re.findall(r"(?m)^[ \t]*([^=\n\[;#]+?)[ \t]*=(.*)$", text.decoded(path).replace("\r", "\n"))
    try:
        contents = read_folder(path.parent)
    except Unreadable as error:
        raise Unreadable(f"{path.name} must lie beside its projections, but {error}") from None
    for name, value in reversed(fields):
        with contextlib.suppress(ValueError):
            contents.arrays[name] = in_memory(name, np.array(float(value.replace(",", "."))))
    contents.texts["scanner"] = scanner_of(path) or ""
    contents.paths.append(path)
    contents.notes.append(Note("scanner", f"the geometry and the angles are from {path.name}"))
    return contents
