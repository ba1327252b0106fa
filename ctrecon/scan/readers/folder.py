"""A folder of projections, one picture each, in numeric order."""

import contextlib
import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

import numpy as np

from ctrecon.scan.readers import unread
from ctrecon.scan.readers.contents import ONLY, Contents, Form, Key, Stored, Unreadable, as_list, in_memory
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

NUMBERING = "frame numbers"
_SUFFIXES = (".tif", ".tiff", ".png")
# A dash is a minus sign only after a space, an underscore or a bracket.
_NUMBER = re.compile(r"(?:(?<![^_ (\[])[-+])?\d+(?:\.\d+)?")
_ROLES = {
    "flat": re.compile(r"flat|white|open.?beam|(?<![a-z])ob(?![a-z])"),
    "dark": re.compile(r"dark|(?<![a-z])dc(?![a-z])"),
}
_ANGLES = re.compile(r"(angles|theta)\.(txt|csv)|.*\.(raw)?tlt")
_LISTS = ("angles", "theta")  # only these names are taken from the folder above

Reader = Callable[[Path], Contents]


def read(path: Path, read_file: Reader, skip: Collection[Path], nearby: bool) -> Contents:
    """The longest numbered series, with flats, darks and angles where their names say so.

    With `nearby`, each of these may also be one folder below, and all but the frames one folder above.
    """
    home = _home(path, skip) if nearby else path
    files = _files(home, skip)
    frames = _longest_series(home, files)
    contents = _stack(frames, read_file)
    order = f"{len(frames)} frames in numeric order, {frames[0].name} to {frames[-1].name}"
    contents.notes.append(Note("folder", order if home == path else f"{order}, in {home.name}"))
    if contents.arrays[ONLY].shape[0] == len(frames):
        _add_numbers(contents, frames)
    is_plain = _role(frames[0].stem) is None
    above = Path(os.path.normpath(home.absolute() / os.pardir))
    for role in _ROLES if is_plain else ():
        if own := [file for file in _pictures(files) if _role(file.stem) == role]:
            _add_frames(contents, role, _stack(own, read_file))
        elif nearby:
            _add_nearby(contents, role, (_named(place, role, skip) for place in (home, above)), read_file)
    lists = [file for file in files if _ANGLES.fullmatch(file.name.lower())]
    if not lists and nearby:
        lists = [
            file for file in _files(above, skip) if _ANGLES.fullmatch(file.name.lower()) and file.stem.lower() in _LISTS
        ]
        contents.notes += [Note("folder", f"the angles are from {file}") for file in lists[-1:]]
    if lists:
        contents.arrays["angles"] = as_list(read_file(lists[-1]))
        contents.paths.append(lists[-1])
    if stray := sorted({file.name for file in files} - {file.name for file in contents.paths}):
        contents.notes.append(Note("folder", f"ignored {len(stray)} other file(s): {', '.join(stray[:4])}"))
    return contents


def _entries(path: Path) -> list[Path]:
    try:
        return sorted(entry for entry in path.iterdir() if entry.name[0] != ".")
    except PermissionError:
        return []


def _files(path: Path, skip: Collection[Path]) -> list[Path]:
    return [file for file in _entries(path) if file.is_file() and file.resolve() not in skip]


def _pictures(files: list[Path]) -> list[Path]:
    return [file for file in files if file.suffix.lower() in _SUFFIXES]


def _role(name: str) -> str | None:
    return next((role for role, pattern in _ROLES.items() if pattern.search(name.lower())), None)


def _home(path: Path, skip: Collection[Path]) -> Path:
    """`path`, unless it has no frames of its own and just one of its folders has."""

    def has_frames(folder: Path) -> bool:
        return any(_role(file.stem) is None for file in _pictures(_files(folder, skip)))

    if has_frames(path):
        return path
    below = [one for one in _entries(path) if one.is_dir() and _role(one.name) is None and has_frames(one)]
    if len(below) > 1:
        raise Unreadable(f"{path} holds several folders of frames ({below[0].name} and {below[1].name}); name one")
    return below[0] if below else path


def _longest_series(path: Path, files: list[Path]) -> list[Path]:
    series = defaultdict(list)
    for file in _pictures(files):
        series[_NUMBER.sub("#", file.stem.lower())].append(file)
    if not series:
        if known := next((file for file in files if file.suffix.lower() in unread.SUFFIXES), None):
            raise Unreadable(f"{known} is {unread.SUFFIXES[known.suffix.lower()]}")
        raise Unreadable(f"the folder {path} has no TIFF or PNG files; name the scan's file, or its own folder")
    plain = [name for name in series if _role(name) is None]
    longest, *others = sorted(plain or series, key=lambda name: -len(series[name]))
    if others and len(series[others[0]]) > max(len(series[longest]) // 2, 1 - (len(series[longest]) == 1)):
        examples = f"{series[longest][0].name} and {series[others[0]][0].name}"
        raise Unreadable(f"{path} holds more than one series ({examples}); put each in a folder of its own")
    return sorted(series[longest], key=_numbers)


def _add_numbers(contents: Contents, frames: list[Path]) -> None:
    contents.name_numbers = numbers = np.array([_numbers(frame) for frame in frames])
    if (varying := np.flatnonzero(np.ptp(numbers, axis=0))).size == 1:
        contents.arrays[NUMBERING] = in_memory(NUMBERING, numbers[:, varying[0]])
        if (twice := np.flatnonzero(np.diff(numbers[:, varying[0]]) == 0)).size:
            pair = f"{frames[twice[0]].name} and {frames[twice[0] + 1].name}"
            raise Unreadable(f"{pair} in {frames[0].parent} have the same number; remove one")


def _named(place: Path, role: str, skip: Collection[Path]) -> list[Path]:
    """The pictures in a folder that are named for a role, or that are in a folder so named."""
    named = [entry for entry in _entries(place) if _role(entry.stem) == role and entry.resolve() not in skip]
    return _pictures([file for entry in named for file in (_files(entry, skip) if entry.is_dir() else [entry])])


def _add_nearby(contents: Contents, role: str, choices: Iterable[list[Path]], read_file: Reader) -> None:
    """The first choice whose frames have the projections' size."""
    for files in filter(None, choices):
        with contextlib.suppress(Unreadable):
            found = _stack(files, read_file)
            if found.arrays[ONLY].shape[1:] == contents.arrays[ONLY].shape[1:]:
                _add_frames(contents, role, found)
                contents.notes.append(Note("folder", f"{len(files)} {role} file(s) from {files[0].parent}"))
                return


def _add_frames(contents: Contents, role: str, found: Contents) -> None:
    contents.arrays[role] = found.arrays[ONLY]
    contents.paths += found.paths


def _numbers(file: Path) -> list[float]:
    return [float(number) for number in _NUMBER.findall(file.stem)]


def _stack(files: list[Path], read_file: Reader) -> Contents:
    """The frames of all the files, which may each hold several."""
    opened = [read_file(file) for file in files]
    parts = [one.arrays[ONLY] for one in opened]
    for file, part in zip(files, parts, strict=True):
        if part.shape[-2:] != parts[0].shape[-2:] or len(part.shape) > 3:
            raise Unreadable(
                f"frames differ in size: {file} is {part.shape} and {files[0].name} is {parts[0].shape}; "
                "move the odd one out of the folder"
            )
    places = [
        (part, (slice(k, k + 1),) if len(part.shape) == 3 else ())
        for part in parts
        for k in range(math.prod(part.shape[:-2]))
    ]

    def fetch(key: Key) -> Array:
        shape = [part.stop - part.start for part in key[1:]]
        return np.stack([part.fetch((*page, *key[1:])).reshape(shape).copy() for part, page in places[key[0]]])

    dtype = np.result_type(*{part.dtype for part in parts})
    stored = Stored(str(files[0].parent), (len(places), *parts[0].shape[-2:]), dtype, fetch)
    notes = [note for note in opened[0].notes if note.topic == "orientation"]
    return Contents(Form.FOLDER, {ONLY: stored}, notes=notes, paths=list(files))
