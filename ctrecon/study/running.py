"""Carrying out an experiment."""

import functools
from dataclasses import replace
from typing import NamedTuple

from ctrecon.reconstruction.trial import Trial, run_trial
from ctrecon.study.cases import Case
from ctrecon.study.experiment import Entry, Experiment, Problems
from ctrecon.support import limits
from ctrecon.support.workers import Control, TaskContext, workers

Trials = dict[tuple[int, int], Trial]  # by the place of the entry, and the number of the trial


class _Task(NamedTuple):
    """One trial of some entries."""

    places: tuple[int, ...]
    trial: int


class _Shared(NamedTuple):
    entries: list[Entry]
    stages: tuple[float, ...]
    redraws: bool


def carry_out(experiment: Experiment, control: Control) -> Trials:
    """Run every trial. After a cancel, those that had begun are returned."""
    entries = experiment.entries
    for note in experiment.notes:
        control.say(note)
    total = experiment.trials * len(entries)
    kept = experiment.trials * sum(_bytes_of_trial(entry, len(experiment.stages)) for entry in entries)
    limits.require_memory(kept, "keeping every trial", "use fewer --trials, or --bin")
    shared = _Shared(entries, experiment.stages, experiment.redraws)
    done: Trials = {}
    with workers(entries[0].problem.settings.method.threads, control) as pool:
        in_python = [entry.solver.prepare(entry.problem) for entry in entries]
        # Python holds a lock that the compiled rules would wait for, so they are timed without it.
        for is_late in (False, True):
            places = [place for place in range(len(entries)) if in_python[place] == is_late]
            if not places or control.cancel.is_set():
                continue
            count = experiment.trials * len(places)
            part = replace(control, progress=functools.partial(_progress, control, len(done), count, total))
            control.working = True
            most = int(limits.free_memory() / max(entry.problem.memory for entry in entries))
            for task, trials in pool.run(_run, shared, _tasks(experiment, places), part, most):
                done |= {(place, task.trial): trial for place, trial in zip(task.places, trials, strict=False)}
    return done


def _bytes_of_trial(entry: Entry, stages: int) -> float:
    """Its images, its map of picks, its small frames and its history."""
    summary = entry.problem.summary
    return (16.0 + 4 * stages) * summary.columns + 8.0 * summary.rows + 48.0 * min(summary.columns, 4e4) + 2e4


def _tasks(experiment: Experiment, places: list[int]) -> list[_Task]:
    """Data that are drawn anew are drawn once for all the entries of a trial."""
    groups = [tuple(places)] if experiment.redraws else [(place,) for place in places]
    return [_Task(group, trial) for trial in range(experiment.trials) for group in groups]


def _progress(control: Control, before: int, count: int, total: int, part: float) -> None:
    control.progress((before + part * count) / total)


def _run(shared: _Shared, task: _Task, context: TaskContext) -> list[Trial]:
    problems = Problems()
    redrawn = functools.cache(Case.redrawn)
    trials = []
    for done, place in enumerate(task.places):
        if done and context.cancel.is_set():
            break

        def progress(part: float, done: int = done) -> None:
            context.progress((done + part) / len(task.places))

        entry = shared.entries[place]
        problem = entry.problem
        if shared.redraws and task.trial:
            problem = problems.of(entry.recipe._replace(case=redrawn(entry.recipe.case, task.trial)))
        trials.append(run_trial(entry.solver, problem, context._replace(progress=progress), task.trial, shared.stages))
    return trials
