"""reconstruct, compare and solve."""

from collections.abc import Sequence
from typing import NamedTuple

from ctrecon.jobs.request import Request
from ctrecon.reconstruction.solvers import Solver
from ctrecon.report import folders
from ctrecon.report.painter import Painter, paint_here
from ctrecon.results import gathering
from ctrecon.results.folder import OutputFolder
from ctrecon.results.record import GIF, Results
from ctrecon.study import baselines, design, running
from ctrecon.study.cases import Vary
from ctrecon.study.design import Rules, Study
from ctrecon.support.workers import Control


class Job(NamedTuple):
    """A request, the values to vary, the caller's hold on the run, and where it is saved, if anywhere."""

    request: Request
    vary: Vary | None
    control: Control
    folder: OutputFolder | None = None
    gif: bool = False
    paint: Painter = paint_here


def reconstruct(job: Job, solver: Solver) -> tuple[Results, Study]:
    """Reconstruct one image."""
    return _run(job, design.single("reconstruct", job.request.scan(), job.request.method, solver, job.vary))


def solve(job: Job, solver: Solver) -> tuple[Results, Study]:
    """Solve one system."""
    return _run(job, design.single("solve", job.request.system(), job.request.method, solver, job.vary))


def compare(job: Job, rules: Rules | None, trials: int | None, beside: Sequence[str]) -> tuple[Results, Study]:
    """Several rules on a scan or a system."""
    return _run(job, design.comparison(job.request.subject(), job.request.method, rules, trials, job.vary, beside))


def _run(job: Job, study: Study) -> tuple[Results, Study]:
    if job.folder:
        images = [gathering.file_of(study, place) for place in range(len(study.entries))]
        job.folder.protect(study.paths)
        job.folder.expect(
            [*images, *folders.POSSIBLE, *(["trend.png"] if study.parameters else []), *([GIF] if job.gif else [])]
        )
    done = running.carry_out(study, job.control)
    beside = baselines.measured(study, max((trial.run.sweeps for trial in done.values()), default=0), job.control)
    results = gathering.gather(
        study, done, [*(baselines.pictured(study, job.control) if job.folder and job.folder.report else ()), *beside]
    )
    if results.record.trust and results.record.trust != study.trust:
        job.control.say(results.record.trust.note)
    for note in (note for note in results.record.assumptions if note.topic in ("acceleration", gathering.UNSOLVED)):
        job.control.say(note)
    if job.folder:
        folders.save(results, job.folder, job.gif, job.paint)
    return results, study
