"""The commands as Python functions. Their keyword options are the flags, with _ for - and `lam` for --lambda."""

import logging
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ctrecon.jobs import studies, volumes
from ctrecon.jobs.request import Request
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.solvers import solver_of
from ctrecon.report import folders
from ctrecon.results import gathering, storage
from ctrecon.results.folder import OutputFolder
from ctrecon.results.record import Results
from ctrecon.sbp.rules import RuleLike
from ctrecon.scan.options import ScanOptions
from ctrecon.scan.scan import Scan, notes_of
from ctrecon.study import baselines
from ctrecon.study.design import Study
from ctrecon.support import files, signatures
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note
from ctrecon.support.plain import plain
from ctrecon.support.workers import Control


class Result:
    """The images and scores of `reconstruct`, `compare` or `load_results`. A notebook shows them."""

    def __init__(self, content: Results, pending: Study | None = None, read: Iterable[Path] = ()) -> None:
        self._content, self._pending, self._read = content, pending, [path.absolute() for path in read]
        self._plain: dict[str, Any] = plain(content.record)

    @property
    def image(self) -> Array:
        """The image of a single run, or the middle slice of a volume."""
        if len(images := self.images) != 1 and not (images and self._content.record.slices):
            raise ValueError(f"there are {len(images)} images; take one from .images, by label: {', '.join(images)}")
        return next(iter(images.values()))

    @property
    def images(self) -> dict[str, Array]:
        """The median trial of each rule, by label."""
        return {panel.label: self._content.arrays[panel.image] for panel in self._content.panels if not panel.baseline}

    @property
    def runs(self) -> list[dict[str, Any]]:
        """The steps, seconds, scores and history of every trial."""
        return self._plain["runs"]

    @property
    def assumptions(self) -> list[str]:
        """All that was chosen or assumed, a line each."""
        return self._plain["assumptions"]

    @property
    def record(self) -> dict[str, Any]:
        """The content of results.json."""
        return self._plain

    def save(self, folder: str | Path, *, overwrite: bool = False) -> Path:
        """Write a result folder, as the commands do."""
        if self._content.record.slices:
            raise ValueError("a volume is in its folder already; copy that folder instead")
        output = OutputFolder(folder, overwrite)
        output.protect(self._read)
        folders.save(self._shown(), output)
        self._plain |= plain(self._content.record)
        return output.path

    def export(self, path: str | Path, *, show: str | None = None, overwrite: bool = False, **layout: Any) -> Path:
        """Write one figure, table, page or GIF, as `ctrecon gallery` does; `layout` takes its other flags."""
        from ctrecon.report import style, writing

        signatures.check_known(layout, style.Layout)
        files.check_output(Path(path), writing.SUFFIXES, overwrite, self._read)
        writing.write_file([self._shown()], Path(path), style.Layout(**layout), show)
        return Path(path)

    def _shown(self) -> Results:
        """The baselines wait until something is drawn."""
        if self._pending:
            gathering.add_baselines(self._content, baselines.pictured(self._pending, Control()))
            self._plain |= plain(self._content.record)
            self._pending = None
        return self._content

    def _repr_html_(self) -> str:
        from ctrecon.report.writing import notebook_html

        return notebook_html(self._shown())

    def __repr__(self) -> str:
        return f"<Result of {self._content.record.problem.name}: {', '.join(self.images)}>"


@signatures.takes(ScanOptions)
def load_scan(source: object = None, **options: object) -> Scan:
    """One slice as line integrals in a known geometry, with its centre found.

    `source` is a file, a folder, an array, or a phantom's name; None gives the reference problem.
    The options `angles`, `flat`, `dark`, `mask` and `truth` take a path or an array.
    """
    signatures.check_known(options, ScanOptions)
    scan = Request.of(source, options).scan()
    for note in notes_of(scan):
        _say(note)
    return scan


@signatures.takes(Method, ScanOptions)
def reconstruct(scan: object = None, *, rule: RuleLike | None = None, method: str = "sbp", **options: object) -> Result:
    """One image, from a `Scan` or anything that `load_scan` takes. `method` is "sbp", "fbp", "sirt" or "cgls"."""
    job = studies.Job(Request.of(scan, options), None, Control(_say))
    results, study = studies.reconstruct(job, solver_of(method, rule))
    return Result(results, study, study.paths)


@signatures.takes(Method, ScanOptions)
def compare(
    problem: object = None,
    *,
    rules: Sequence[RuleLike] | Mapping[str, RuleLike] | None = None,
    trials: int | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    baseline: Sequence[str] = (),
    scheduler: str | None = None,
    **options: object,
) -> Result:
    """Several rules on one problem: a scan as in `reconstruct`, a system's file, (A, b) or (A, b, x).

    `rules` may be a dict whose keys are the labels; by default they are the paper's five. `vary` gives a list
    of values for one of "lam", "strength", "views" and "noise". `baseline` lists any of "fbp", "sirt" and "cgls".
    """
    job = studies.Job(Request.of(problem, options), vary, Control(_say, scheduler=scheduler))
    results, study = studies.compare(job, rules, trials, baseline)
    return Result(results, study, study.paths)


@signatures.takes(Method, ScanOptions)
def reconstruct_volume(
    source: object,
    folder: str | Path,
    *,
    slices: str | range = "all",
    rule: RuleLike | None = None,
    method: str = "sbp",
    resume: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    report: bool = True,
    **options: object,
) -> Result:
    """A volume, streamed into `folder`/slices as float32 TIFFs. Without `report` no pictures are drawn."""
    request, solver = Request.of(source, options), solver_of(method, rule)
    output, control = OutputFolder(folder, overwrite or resume, report=report), Control(_say, scheduler=scheduler)
    return Result(volumes.reconstruct_volume(request, slices, solver, output, resume, control))


def load_results(folder: str | Path) -> Result:
    """Open a result folder."""
    return Result(storage.load(Path(folder)))


def _say(note: Note) -> None:
    if note.level == "warning":
        warnings.warn(note.text, stacklevel=3)
    else:
        logging.getLogger("ctrecon").info(str(note))
