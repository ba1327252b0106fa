"""What stands beside the rules: FBP, the methods that were asked for, and the default method as the mark to beat."""

import math
from collections.abc import Sequence

from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.problem import Problem
from ctrecon.reconstruction.resolve import Purpose
from ctrecon.reconstruction.solvers import METHODS, Bregman, Classic, FilteredBackProjection, Solver
from ctrecon.reconstruction.trial import Trial, run_trial
from ctrecon.scan.scan import Scan
from ctrecon.study.cases import WEIGHT_FLAGS, Case, value_words
from ctrecon.study.experiment import Entry, Experiment
from ctrecon.study.verdict import MARK
from ctrecon.support import limits
from ctrecon.support.workers import Control, TaskContext

Baselines = Sequence[tuple[Entry, Trial]]
_FEWEST_ITERATIONS = 20  # where the budget was not the user's, and is too short for these to show anything


def pictured(experiment: Experiment, control: Control) -> Baselines:
    """FBP of each distinct scan, where it was not asked for. It is only a picture, so it can wait.

    A single image of data that are b = Ax goes without, as in the paper.
    """
    subject = experiment.cases[0].subject
    has_fbp = "fbp" in experiment.beside or any(entry.solver.name == "fbp" for entry in experiment.entries)
    if has_fbp or not isinstance(subject, Scan) or (subject.model and not experiment.parameters):
        return []
    return _run([_entry(experiment, case, FilteredBackProjection()) for case in _distinct(experiment)], control)


def measured(experiment: Experiment, sweeps: float, control: Control) -> Baselines:
    """The baselines that take part in a comparison whose rules ran so many sweeps."""
    iterations = max(math.ceil(sweeps), 1 if experiment.has_own_budget else _FEWEST_ITERATIONS)
    kinds = [METHODS[name] for name in experiment.beside]
    solvers = [kind(iterations=iterations) if issubclass(kind, Classic) else kind() for kind in kinds]
    entries = [_entry(experiment, case, solver) for case in _distinct(experiment) for solver in solvers]
    is_one_scan = isinstance(experiment.cases[0].subject, Scan) and not experiment.parameters
    has_slack = any(entry.problem.settings.has_slack for entry in experiment.entries)
    if experiment.command == "compare" and is_one_scan and has_slack:
        entries.append(Entry(MARK, MARK, Bregman(), _by_default(experiment)))
    return _run(entries, control)


def _by_default(experiment: Experiment) -> Problem:
    """What `reconstruct` does with the same views."""
    scan, asked, _ = experiment.cases[0]
    method = Method(every=asked.every, seed=asked.seed, threads=asked.threads)
    return experiment.problems.of(Case(scan, method), Bregman(), Purpose.IMAGE)


def _distinct(experiment: Experiment) -> list[Case]:
    """One case for each distinct set of data, by rising values."""
    by_data = {(case.subject, case.method.every): case for case in reversed(experiment.cases)}
    return sorted(by_data.values(), key=lambda case: case.values)


def _entry(experiment: Experiment, case: Case, solver: Solver) -> Entry:
    """Its label has the values that change the data, and no weight of a prior."""
    words = value_words(experiment.parameters, case.values)
    of_data = [word for word, flag in zip(words, experiment.parameters, strict=True) if flag not in WEIGHT_FLAGS]
    problem = _problem(experiment, case, solver)
    name = solver.label(problem)
    return Entry(", ".join([name, *of_data]), name, solver, problem, case.values if of_data else ())


def _problem(experiment: Experiment, case: Case, solver: Solver) -> Problem:
    """FBP needs only the data and the grid, so it shares those of a run with no settings of its own."""
    for entry in experiment.entries if solver.name == "fbp" else ():
        if entry.values == case.values and not entry.solver.changes:
            return entry.problem
    return experiment.problems.of(case, solver, Purpose.BASELINE)


def _run(entries: list[Entry], control: Control) -> Baselines:
    made = []
    for entry in entries:
        if control.cancel.is_set():
            return []
        method = entry.problem.settings.method
        entry.solver.prepare(entry.problem)
        # One thread, as each rule's trial has, so that the seconds compare.
        threads = limits.thread_count(method.threads) if entry.solver.name == "fbp" else 1
        made.append((entry, run_trial(entry.solver, entry.problem, TaskContext(threads, control.cancel))))
    return [] if control.cancel.is_set() else made
