"""One writer at a time in a folder."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from ctrecon.results import swap
from ctrecon.results.record import SLICES
from ctrecon.support import files

PARTIAL_INDEX = files.PARTIAL + "index-"
_LOCK = ".ctrecon.lock"


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder and hold its lock, which the system releases if this process dies.

    What a killed writer left is put right first. A folder that was made for nothing is removed again.
    """
    import filelock  # slow to import, and most readers need no lock

    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        cure = "wait until it ends, or choose another folder with -o"
        raise FileExistsError(f"another run is writing to {folder}; {cure}") from None
    try:
        _recover(folder)
        yield
    finally:
        # Before the release, or another writer's lock could go. Windows refuses, and there the release removes it.
        with contextlib.suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()
        swap.prune(made)


def tidy(folder: Path) -> None:
    """Put right what a killed writer left in a folder. Raises if the writer is still there."""
    with claimed(folder):
        pass


def settle(folder: Path) -> None:
    """Before a folder is read: finish the replacing of its files, if a kill broke that off."""
    if (folder / swap.INCOMING).exists():
        tidy(folder)


def _recover(folder: Path) -> None:
    """Any other half-written file may belong to a command that needs no lock, such as one that draws a figure."""
    swap.finish(folder)
    for stage in folder.glob(files.PARTIAL + "*/"):
        shutil.rmtree(stage, ignore_errors=True)
    for partial in (*folder.glob(f"{PARTIAL_INDEX}*"), *(folder / SLICES).glob(f"{files.PARTIAL}*")):
        partial.unlink(missing_ok=True)
