"""Writing files so that a reader sees the old one or the whole new one, never a part."""

import contextlib
import os
import re
import uuid
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from ctrecon.support import checks

PARTIAL = ".partial-"


@contextlib.contextmanager
def atomic(path: Path, prefix: str = PARTIAL) -> Iterator[Path]:
    """Yield a hidden name beside `path` to write to. It takes the place of `path` if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = hidden_in(path.parent, prefix)
    try:
        yield partial
        sync(partial)
        with replacing(path):
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[None]:
    """Around a move to or from `path`. Windows refuses one while another program has the file open."""
    try:
        yield
    except PermissionError as error:
        cure = "close it, if it is open in another program"
        raise PermissionError(f"cannot replace {path} ({error.strerror or error}); {cure}") from None


def is_within(name: str) -> bool:
    """Whether a stored name is that of a visible file below the folder that stores it, on any system."""
    return bool(re.fullmatch(r"(?:[^./\\:][^/\\:]*/)*[^./\\:][^/\\:]*", name))


def sync(path: Path) -> None:
    """Wait until a file is on the disk. Some file systems report a full disk only then."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def try_writing(folder: Path) -> None:
    """Make a file in `folder` and remove it, or raise. On Windows `tempfile` would retry a refusal almost for ever."""
    probe = hidden_in(folder)
    probe.touch(exist_ok=False)
    probe.unlink(missing_ok=True)


def check_writable(folder: Path) -> None:
    """Raise unless files can be made in `folder`, which need not exist yet."""
    nearest = next((parent for parent in (folder.absolute(), *folder.absolute().parents) if parent.exists()), None)
    if nearest is None:
        raise FileNotFoundError(f"there is no drive {folder.absolute().anchor}; choose another place with -o")
    try:
        try_writing(nearest)
    except OSError as error:
        raise PermissionError(f"cannot write to {folder} ({error.strerror}); choose another place with -o") from None


def extension(path: Path) -> str:
    """In small letters. That of a compressed file has two parts, as in .nii.gz."""
    return "".join(path.suffixes[-2:] if path.suffix.lower() == ".gz" else path.suffixes[-1:]).lower()


def check_output(path: Path, suffixes: Collection[str], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Raise unless a single file may and can be written at `path`."""
    checks.choice("output extension", extension(path), suffixes)
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give a file's name with -o")
    if path.exists() and any(path.samefile(other) for other in inputs):
        raise FileExistsError(f"{path} is an input, and inputs are never replaced; choose another name with -o")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists; add --overwrite to replace it, or choose another name with -o")
    check_writable(path.parent)


def fresh(path: Path) -> Path:
    """`path`, or the first of name-2, name-3 ... that does not exist."""
    candidate = path
    number = 1
    while candidate.exists() or candidate.is_symlink():
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


def hidden_in(folder: Path, prefix: str = PARTIAL) -> Path:
    """A fresh name in `folder`, for what is still being written."""
    return folder / f"{prefix}{uuid.uuid4().hex[:12]}"
