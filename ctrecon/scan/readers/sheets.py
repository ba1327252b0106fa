"""The text file of settings that a laboratory scanner leaves beside its frames, and its log of the angles."""

import contextlib
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ctrecon.scan.readers import text
from ctrecon.scan.readers.contents import ONLY, Contents, Unreadable, in_memory
from ctrecon.support.notes import Note

LOGGED_ANGLES = "logged angles"
# By suffix: the maker, and words that such a file has. Many a .log is not a scanner's.
_MARKS = {".xtekct": ("Nikon", ""), ".log": ("Bruker", "object to source (mm)"), ".pca": ("Waygate", "voxelsizex")}
_ANGLE_LOGS = ("*_ctdata.txt", "*.ang")  # Nikon's
_LOGGED = re.compile(r"\s*\d+(?:[:;\s]+([-+]?\d+(?:[.,]\d+)?)(?:[;\s].*)?|:?,\s*([-+]?\d+(?:\.\d+)?)(?:,.*)?)")
_FIELD = re.compile(r"(?m)^[ \t]*([^=\n\[;#]+?)[ \t]*=([^;#\n]*)")
_LARGEST = 10**6


def scanner_of(path: Path) -> str | None:
    """The maker, if this is such a file."""
    if not (mark := _MARKS.get(path.suffix.lower())) or not path.is_file() or path.stat().st_size > _LARGEST:
        return None
    with contextlib.suppress(Unreadable):
        if mark[1] in text.decoded(path).lower():
            return mark[0]
    return None


def within(folder: Path) -> Path | None:
    """The first in a folder. Later ones are those of reconstructions, which repeat it."""
    return next((path for path in sorted(folder.iterdir(), key=lambda path: path.stem) if scanner_of(path)), None)


def read(path: Path, read_folder: Callable[[Path, list[Path]], Contents]) -> Contents:
    """The frames of its folder, and each of its numbers as an array. The first of a name counts."""
    fields = _FIELD.findall(text.decoded(path).replace('"', ""))
    logs = [log for pattern in _ANGLE_LOGS for log in sorted(path.parent.glob(pattern)) if log.name[0] != "."]
    try:
        contents = read_folder(path.parent, [path, *logs])
    except Unreadable as error:
        raise Unreadable(f"{path.name} must lie beside its projections, but {error}") from None
    for name, value in reversed(fields):
        with contextlib.suppress(ValueError):
            contents.arrays[name] = in_memory(name, np.array(float(value.replace(",", "."))))
    contents.texts["scanner"] = scanner_of(path) or ""
    contents.paths += [path, *logs]
    frames, listed = contents.arrays[ONLY].shape[0], {log.name: _logged_angles(log) for log in logs}
    if name := next((name for name, angles in listed.items() if len(angles) == frames), None):
        contents.arrays[LOGGED_ANGLES] = in_memory(name, np.array(listed[name]))
    elif listed:
        counts = " and ".join(f"{name} lists {len(angles)}" for name, angles in listed.items())
        contents.notes.append(Note("angles", f"{counts} for {frames} frames, so even steps are assumed", "warning"))
    origin = "the list beside it" if "angles" in contents.arrays else name or "its step"
    contents.notes.append(Note("scanner", f"the geometry is from {path.name}, and the angles from {origin}"))
    return contents


def _logged_angles(path: Path) -> list[float]:
    """The second number of each line below the last heading. The first counts the frames."""
    angles: list[float] = []
    for line in text.decoded(path).replace('"', "").splitlines():
        if entry := _LOGGED.fullmatch(line):
            angles.append(float((entry[1] or entry[2]).replace(",", ".")))
        elif re.search("(?i)angle", line):
            angles.clear()
    return angles
