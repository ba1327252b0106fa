"""Carrying out an experiment."""

import functools
from dataclasses import replace

from ctrecon.reconstruction.trial import Trial, run_trial
from ctrecon.study.experiment import Entry, Experiment
from ctrecon.support import limits
from ctrecon.support.workers import Control, TaskContext, workers

Trials = dict[tuple[int, int], Trial]  # by the place of the entry, and the number of the trial


def carry_out(experiment: Experiment, control: Control) -> Trials:
    """Run every trial. After a cancel, those that had begun are returned."""
    first = experiment.entries[0].problem
    for note in experiment.notes:
        control.say(note)
    kept = 12.0 * first.summary.columns + 8.0 * first.summary.rows + 48.0 * min(first.summary.columns, 4e4) + 2e4
    kept += 4.0 * len(experiment.stages) * first.summary.columns
    tasks = [(index, trial) for trial in range(experiment.trials) for index in range(len(experiment.entries))]
    limits.require_memory(kept * len(tasks), "keeping every trial", "use fewer --trials, or --bin")
    with workers(first.settings.method.threads, control) as pool:
        in_python = prepare(experiment)
        done = Trials()
        # Python holds a lock that the compiled rules would wait for, so they are timed without it.
        for batch in ([task for task in tasks if (task[0] in in_python) == late] for late in (False, True)):
            part = replace(control, progress=functools.partial(_progress, control, len(done), len(batch), len(tasks)))
            if batch and not control.cancel.is_set():
                control.working = True
                most = int(limits.free_memory() / first.memory)
                done |= pool.run(_task, (experiment.entries, experiment.stages), batch, part, most)
    return done


def prepare(experiment: Experiment) -> set[int]:
    """Compile the kernels, and fail now if a pairing cannot work. Returns the entries that run as Python."""
    return {place for place, entry in enumerate(experiment.entries) if entry.solver.prepare(entry.problem)}


def _progress(control: Control, before: int, count: int, total: int, part: float) -> None:
    control.progress((before + part * count) / total)


def _task(shared: tuple[list[Entry], tuple[float, ...]], task: tuple[int, int], context: TaskContext) -> Trial:
    entries, stages = shared
    place, number = task
    return run_trial(entries[place].solver, entries[place].problem, context, number, stages)
