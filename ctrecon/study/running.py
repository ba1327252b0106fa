"""Carrying out a study."""

from collections.abc import Sequence

from ctrecon.reconstruction.scan_problem import ScanProblem
from ctrecon.reconstruction.solvers import FilteredBackProjection
from ctrecon.reconstruction.trial import Trial
from ctrecon.study.design import Entry, Study
from ctrecon.support import limits
from ctrecon.support.workers import Control, Place, workers

Baselines = Sequence[tuple[Entry, Trial]]
Trials = dict[tuple[int, int], Trial]  # by the place of the entry, and the number of the trial


def carry_out(study: Study, control: Control) -> Trials:
    """Run every trial. After a cancel, those that had begun are returned."""
    first = study.entries[0].problem
    for note in study.notes:
        control.say(note)
    kept = 12.0 * first.summary.columns + 8.0 * first.summary.rows + 48.0 * min(first.summary.columns, 4e4) + 2e4
    tasks = [(index, trial) for trial in range(study.trials) for index in range(len(study.entries))]
    limits.require_memory(kept * len(tasks), "keeping every trial", "use fewer --trials, or --bin")
    with workers(first.settings.method.threads, control) as pool:
        prepare(study)
        return dict(pool.run(_task, study.entries, tasks, control, int(limits.free_memory() / first.memory)))


def prepare(study: Study) -> None:
    """Compile the kernels, and fail now if a pairing cannot work."""
    for entry in study.entries:
        entry.solver.prepare(entry.problem)


def baselines(study: Study) -> Baselines:
    """FBP of each distinct measured scan, to stand beside the runs."""
    distinct = {entry.problem.summary.fingerprint: entry for entry in reversed(study.entries)}
    solver, made = FilteredBackProjection(), []
    for label, name, own, problem, value in sorted(distinct.values(), key=lambda entry: entry.value or 0):
        if isinstance(problem, ScanProblem) and problem.slices.first.model is None and own.name != solver.name:
            entry = Entry("FBP", "FBP", solver, problem)
            if len(distinct) > 1:
                entry = entry._replace(label="FBP" + label.removeprefix(name), value=value)
            solver.prepare(problem)
            made.append((entry, solver.trial(problem, 0, Place(limits.thread_count(problem.settings.method.threads)))))
    return made


def _task(entries: list[Entry], task: tuple[int, int], place: Place) -> Trial:
    _, _, solver, problem, _ = entries[task[0]]
    return solver.trial(problem, problem.settings.method.seed + task[1], place)
