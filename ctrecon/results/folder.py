"""The folder that results go to. It changes only the files that its own results.json lists."""

import contextlib
import shutil
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Self

from ctrecon.results.record import Record
from ctrecon.results.storage import RECORD, read_record
from ctrecon.support import files
from ctrecon.support.plain import as_json

SLICES = "slices"
JOURNAL = "extras/slices.jsonl"
_ASIDE = ".replaced"
_USUAL = ("metrics.csv", "gallery.png", "convergence.png", "report.html")


class OutputFolder:
    """Checks, before any work, that results may and can go to `path`; by default a fresh folder.

    Without `report` it gets no pictures and no page.
    """

    def __init__(
        self, path: Path | str | None, overwrite: bool, default: str = "ctrecon-results", report: bool = True
    ) -> None:
        self.report = report
        self._overwrite, self._claimed = overwrite, False
        self._inputs: set[Path] = set()
        self.path = Path(default if path is None else path)
        files.check_writable(self.path.parent if path is None else self.path)
        while path is None and not overwrite and not self._claimed:
            self.path = files.fresh(Path(default))
            with contextlib.suppress(FileExistsError):  # another run took that name just now
                self.path.mkdir()
                self._claimed = True
        self.expect(_USUAL)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._claimed:
            _prune([self.path])

    def protect(self, inputs: Iterable[Path]) -> None:
        """Raise if one of the inputs would be replaced."""
        self._inputs |= {path.resolve() for path in inputs}
        self.expect(())

    def expect(self, names: Iterable[str]) -> set[str]:
        """Raise unless these files can be written. Returns those of the earlier results, which will go."""
        old = self._earlier()
        for name in old if self._inputs else ():
            if (self.path / name).resolve() in self._inputs:
                raise FileExistsError(f"{self.path / name} is an input of this run; choose another folder with -o")
        for name in names:
            place = self.path / name
            blocked = [parent for parent in place.parents[: name.count("/")] if parent.is_symlink() or parent.is_file()]
            if blocked or (name not in old and (place.exists() or place.is_symlink())):
                raise FileExistsError(
                    f"{(blocked or [place])[0]} is in the way, and ctrecon did not write it; move it, "
                    "or choose another folder with -o"
                )
        return old

    def publish(self, record: Record, write: Callable[[Path], None]) -> None:
        """Let `write` fill a hidden folder, then put its files in the place of the earlier results, or none."""
        with self._staged(write) as (stage, names):
            record.files = names
            (stage / RECORD).write_text(as_json(record), encoding="utf-8")
            files.sync(stage / RECORD)
            try:
                old = self.expect(names)
            except FileExistsError as error:  # the folder changed during the run, whose work must not be lost
                rescue = files.fresh(self.path / "ctrecon-results")
                stage.rename(rescue)
                raise FileExistsError(f"{error}. The new results are in {rescue}") from None
            with self._replacing(old, [*names, RECORD]):
                _move(stage, self.path, [*names, RECORD])

    @contextlib.contextmanager
    def in_place(self, record: Record, resume: bool) -> Iterator[None]:
        """For a volume, which is written as it goes. The earlier results come back if this fails."""
        names = [RECORD, *owned(record)]
        strangers = [f"{SLICES}/{path.name}" for path in (self.path / SLICES).glob("*.tif*")]
        old = self.expect([*names, *strangers])
        self.path.mkdir(parents=True, exist_ok=True)
        with contextlib.nullcontext() if resume or not old else self._replacing(old, names):
            if resume:
                record.files = sorted({*record.files, *read_record(self.path).files})
            self._write_record(record)
            yield
        shutil.rmtree(self.path / _ASIDE, ignore_errors=True)  # left by a run that was killed
        for partial in (self.path / SLICES).glob(files.PARTIAL + "*") if record.complete else ():
            partial.unlink(missing_ok=True)

    def finish(self, record: Record, write: Callable[[Path], None]) -> None:
        """Add the last files of a volume, and its final record."""
        with self._staged(write) as (stage, names):
            self._overwrite = True
            self.expect(names)
            record.files = sorted({*record.files, *names})
            self._write_record(replace(record, complete=False))
            _move(stage, self.path, names)
            self._write_record(record)

    def _write_record(self, record: Record) -> None:
        with files.atomic(self.path / RECORD) as partial:
            partial.write_text(as_json(record), encoding="utf-8")

    def _earlier(self) -> set[str]:
        if not (self.path / RECORD).exists():
            return set()
        if not self._overwrite:
            raise FileExistsError(
                f"{self.path} holds results; add --overwrite to replace them, or choose another folder with -o"
            )
        try:
            return {RECORD, *owned(read_record(self.path))}
        except (ValueError, FileNotFoundError) as error:
            cause = str(error).partition("; ")[0]
            raise FileExistsError(
                f"{cause}, so it is not known which files to replace; remove it, or choose another with -o"
            ) from None

    @contextlib.contextmanager
    def _staged(self, write: Callable[[Path], None]) -> Iterator[tuple[Path, list[str]]]:
        stage = self.path / f"{files.PARTIAL}{uuid.uuid4().hex[:12]}"
        stage.mkdir(parents=True)
        try:
            write(stage)
            written = sorted(path for path in stage.rglob("*") if path.is_file())
            for path in written:
                files.sync(path)
            yield stage, [path.relative_to(stage).as_posix() for path in written]
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    @contextlib.contextmanager
    def _replacing(self, old: Collection[str], new: Collection[str]) -> Iterator[None]:
        """Set the old files aside, and bring them back on any failure. Renames need no room on the disk."""
        aside, cleared = self.path / _ASIDE / uuid.uuid4().hex[:12], False
        try:
            _move(self.path, aside, sorted(old, key=lambda name: name != RECORD))
            cleared = True
            yield
        except BaseException:
            for name in {*new, *self._listed_now()} if cleared else ():
                (self.path / name).unlink(missing_ok=True)
            _move(aside, self.path, sorted(old, key=lambda name: name == RECORD))
            shutil.rmtree(aside, ignore_errors=True)
            raise
        else:
            shutil.rmtree(aside, ignore_errors=True)
        finally:
            folders = {self.path / parent for name in (*old, *new) for parent in Path(name).parents[:-1]}
            _prune([aside.parent, *sorted(folders, reverse=True)])

    def _listed_now(self) -> list[str]:
        try:
            return owned(read_record(self.path))
        except (ValueError, OSError):
            return []


def slice_name(index: int) -> str:
    """Where slice `index` of the scan is saved."""
    return f"{SLICES}/{index:05d}.tif"


def owned(record: Record) -> list[str]:
    """The files that belong to a record."""
    return [*record.files, *map(slice_name, record.slices)]


def _move(source: Path, target: Path, names: Iterable[str]) -> None:
    for name in names:
        if (source / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).replace(target / name)


def _prune(folders: Iterable[Path]) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):  # it is not empty
            folder.rmdir()
