"""A folder of projections, one picture each, in numeric order."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from ctrecon.scan.readers.contents import ONLY, Contents, Form, Key, Stored, Unreadable, in_memory
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

NUMBERING = "frame numbers"
_SUFFIXES = (".tif", ".tiff", ".png")
# A dash is a minus sign only after a space, an underscore or a bracket.
_NUMBER = re.compile(r"(?:(?<![^_ (\[])[-+])?\d+(?:\.\d+)?")
_ROLES = {"flat": re.compile("flat|white"), "dark": re.compile("dark")}

Reader = Callable[[Path], Contents]


def read(path: Path, read_file: Reader, skip: Collection[Path]) -> Contents:
    """The longest numbered series, with flats, darks and angles where their names say so."""
    files = sorted(p for p in path.iterdir() if p.is_file() and p.name[0] != "." and p.resolve() not in skip)
    series = defaultdict(list)
    for file in files:
        if file.suffix.lower() in _SUFFIXES:
            series[_NUMBER.sub("#", file.stem.lower())].append(file)
    if not series:
        raise Unreadable(f"the folder {path} has no TIFF or PNG files; name the scan's file, or its own folder")
    plain = [name for name in series if not any(role.search(name) for role in _ROLES.values())]
    longest, *others = sorted(plain or series, key=lambda name: -len(series[name]))
    if others and len(series[others[0]]) > max(len(series[longest]) // 2, 1 - (len(series[longest]) == 1)):
        examples = f"{series[longest][0].name} and {series[others[0]][0].name}"
        raise Unreadable(f"{path} holds more than one series ({examples}); put each in a folder of its own")
    frames = sorted(series.pop(longest), key=_numbers)
    contents = Contents(Form.FOLDER, {ONLY: _stack(frames, read_file)}, paths=list(frames))
    order = f"{len(frames)} frames in numeric order, {frames[0].name} to {frames[-1].name}"
    contents.notes.append(Note("folder", order))
    numbers = np.array([_numbers(frame) for frame in frames])
    contents.name_numbers = numbers
    if (varying := np.flatnonzero(np.ptp(numbers, axis=0))).size == 1:
        contents.arrays[NUMBERING] = in_memory(NUMBERING, numbers[:, varying[0]])
        if (twice := np.flatnonzero(np.diff(numbers[:, varying[0]]) == 0)).size:
            pair = f"{frames[twice[0]].name} and {frames[twice[0] + 1].name}"
            raise Unreadable(f"{pair} in {path} have the same number; remove one")
    for role, pattern in _ROLES.items():
        if plain and (found := [file for name in series if pattern.search(name) for file in series[name]]):
            contents.arrays[role] = _stack(found, read_file)
            contents.paths += found
    for file in files:
        if file.stem.lower() in ("angles", "theta") and file.suffix.lower() in (".txt", ".csv"):
            listed = read_file(file).arrays
            table = listed.get("angles", listed[ONLY])
            contents.arrays["angles"] = table if table.column is None else in_memory(table.name, table.column)
            contents.paths.append(file)
    if stray := sorted({file.name for file in files} - {file.name for file in contents.paths}):
        contents.notes.append(Note("folder", f"ignored {len(stray)} other file(s): {', '.join(stray[:4])}"))
    return contents


def _numbers(file: Path) -> list[float]:
    return [float(number) for number in _NUMBER.findall(file.stem)]


def _stack(files: list[Path], read_file: Reader) -> Stored:
    frames = [read_file(file).arrays[ONLY] for file in files]
    for file, frame in zip(files, frames, strict=True):
        if frame.shape != frames[0].shape:
            raise Unreadable(
                f"frames differ in size: {file} is {frame.shape} and {files[0].name} is {frames[0].shape}; "
                "move the odd one out of the folder"
            )

    def fetch(key: Key) -> Array:
        return np.stack([frame.fetch(key[1:]).copy() for frame in frames[key[0]]])

    dtype = np.result_type(*{frame.dtype for frame in frames})
    return Stored(str(files[0].parent), (len(frames), *frames[0].shape), dtype, fetch)
