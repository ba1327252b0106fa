"""The commands as Python functions. Their keyword options are the flags, with _ for - and `lam` for --lambda."""

import logging
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ctrecon.reconstruction.method import Method
from ctrecon.report import folders
from ctrecon.sbp.rules import RuleLike
from ctrecon.scan.options import ScanOptions
from ctrecon.scan.scan import Scan
from ctrecon.study import design, inputs, results, running, volumes
from ctrecon.study.folder import OutputFolder
from ctrecon.support import files, signatures
from ctrecon.support.checks import Array
from ctrecon.support.workers import Control


class Result:
    """The images and scores of `reconstruct`, `compare` or `load_results`. A notebook shows them."""

    def __init__(
        self, content: results.Results, pending: design.Study | None = None, read: Iterable[Path] = ()
    ) -> None:
        self._content, self._pending, self._read = content, pending, [path.absolute() for path in read]

    @property
    def image(self) -> Array:
        """The image of a single run, or the middle slice of a volume."""
        if len(images := self.images) != 1 and not (images and "slices" in self.record["problem"]):
            raise ValueError(f"there are {len(images)} images; take one from .images, by label: {', '.join(images)}")
        return next(iter(images.values()))

    @property
    def images(self) -> dict[str, Array]:
        """The median trial of each rule, by label."""
        return {
            panel["label"]: self._content.arrays[panel["image"]]
            for panel in self._content.panels
            if not panel["baseline"]
        }

    @property
    def runs(self) -> list[dict[str, Any]]:
        """The steps, seconds, scores and history of every trial."""
        return self.record["runs"]

    @property
    def assumptions(self) -> list[str]:
        """All that was chosen or assumed, a line each."""
        return self.record["assumptions"]

    @property
    def record(self) -> dict[str, Any]:
        """The content of results.json."""
        return self._content.record

    def save(self, folder: str | Path, *, overwrite: bool = False) -> Path:
        """Write a result folder, as the commands do."""
        if "slices" in self.record["problem"]:
            raise ValueError("a volume is in its folder already; copy that folder instead")
        output = OutputFolder(folder, overwrite)
        output.protect(self._read)
        folders.save(self._shown(), output)
        return output.path

    def export(self, path: str | Path, *, show: str | None = None, overwrite: bool = False, **layout: Any) -> Path:
        """Write one figure, table, page or GIF, as `ctrecon gallery` does; `layout` takes its other flags."""
        from ctrecon.report import style, writing

        signatures.check_known(layout, style.Layout)
        files.check_output(Path(path), writing.SUFFIXES, overwrite, self._read)
        writing.write_file([self._shown()], Path(path), style.Layout(**layout), show)
        return Path(path)

    def _shown(self) -> results.Results:
        """FBP is only a picture beside the others, so it waits until something is drawn."""
        if self._pending:
            running.add_baselines(self._pending, self._content)
            self._pending = None
        return self._content

    def _repr_html_(self) -> str:
        from ctrecon.report.writing import notebook_html

        return notebook_html(self._shown())

    def __repr__(self) -> str:
        return f"<Result of {self.record['problem']['name']}: {', '.join(self.images)}>"


@signatures.takes(ScanOptions)
def load_scan(source: Any = None, **options: Any) -> Scan:
    """One slice as line integrals in a known geometry, with its centre found.

    `source` is a file, a folder, an array, or a phantom's name; None gives the reference problem.
    The options `angles`, `flat`, `dark`, `mask` and `truth` take a path or an array.
    """
    signatures.check_known(options, ScanOptions)
    scan = inputs.scan_of(source, options)
    for note in scan.notes:
        _say(note)
    return scan


@signatures.takes(Method, ScanOptions)
def reconstruct(scan: Any = None, *, rule: RuleLike | None = None, method: str = "sbp", **options: Any) -> Result:
    """One image, from a `Scan` or from anything that `load_scan` takes. `method` is "sbp" or "fbp"."""
    chosen, subject = inputs.method_of(options), inputs.scan_of(scan, options)
    return _run(design.single("reconstruct", subject, chosen, rule, inputs.is_direct(method)), subject, None)


@signatures.takes(Method, ScanOptions)
def compare(
    problem: Any = None,
    *,
    rules: Sequence[RuleLike] | Mapping[str, RuleLike] | None = None,
    trials: int | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Several rules on one problem: a scan as in `reconstruct`, a system's file, (A, b) or (A, b, x).

    `rules` may be a dict whose keys are the labels; by default they are the paper's five. `vary` gives a list
    of values for one of "lam", "strength", "views" and "noise".
    """
    chosen, subject = inputs.method_of(options), inputs.subject_of(problem, None, options)
    return _run(design.comparison(subject, chosen, rules, trials, vary), subject, scheduler)


@signatures.takes(Method, ScanOptions)
def reconstruct_volume(
    source: Any,
    folder: str | Path,
    *,
    slices: str | range = "all",
    rule: RuleLike | None = None,
    method: str = "sbp",
    resume: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """A stack of two-dimensional slices, streamed into `folder`/slices as float32 TIFFs."""
    chosen, output = inputs.method_of(options), OutputFolder(folder, overwrite or resume)
    request = volumes.Request(inputs.source_of(source, options), slices, chosen, rule, inputs.is_direct(method))
    return Result(volumes.run_volume(request, output, resume, scheduler, Control(_say), folders.fill))


def load_results(folder: str | Path) -> Result:
    """Open a result folder."""
    return Result(results.load(Path(folder)))


def _run(study: design.Study, subject: Any, scheduler: str | None) -> Result:
    return Result(running.carry_out(study, scheduler, Control(_say), baseline=False), study, inputs.paths_of(subject))


def _say(note: str) -> None:
    if note.startswith("warning: "):
        warnings.warn(note.removeprefix("warning: "), stacklevel=3)
    else:
        logging.getLogger("ctrecon").info(note)
