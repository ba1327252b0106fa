"""The experiments of the paper's numerical section, and its claims beside what they measure."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.problem import SystemProblem
from ctrecon.scan import loading
from ctrecon.scan.options import ScanOptions
from ctrecon.scan.systems import GaussianSystem, LinearSystem
from ctrecon.study import design, repeat, running
from ctrecon.study.results import Results
from ctrecon.study.trial import Trial, run_trial
from ctrecon.study.verdict import Interval, interval, level
from ctrecon.support import checks, limits
from ctrecon.support.workers import Control, Place, Threads, workers

TRIALS, QUICK_TRIALS = 100, 3
SPARSITY = 30
SHAPES = ((300, 200), (200, 300), (1000, 300), (300, 1000))
CT = "ct"


class Experiment(NamedTuple):
    """Gaussian systems, a new one for each trial; or the reference problem if there is no `system`."""

    name: str
    method: Method
    system: GaussianSystem | None = None


class Finding(NamedTuple):
    """A claim about two rules, what each needs or reaches, and whether that bears the claim out."""

    claim: str
    experiment: str
    measure: str
    first: Interval
    second: Interval
    outcome: str


def run_all(trials: int, method: Method, scheduler: str | None, control: Control) -> dict[str, Results]:
    """Each experiment under the paper's five rules, by name, until a cancel. `method` gives seed and threads."""
    trials = checks.whole("trials", trials, most=limits.MAX_TRIALS)
    experiments, measured = _experiments(method), {}
    line = repeat.command_line("paper", [], {"trials": trials} | repeat.changed(method))

    def advance(place: int, done: float) -> None:
        control.progress((place + done) / len(experiments))

    with workers(scheduler, method.threads, control) as pool:
        for place, experiment in enumerate(experiments):
            control.say(f"{experiment.name}: {trials} trials")
            part = replace(control, progress=functools.partial(advance, place))
            measured[experiment.name] = _run(experiment, trials, pool, part, control)
            measured[experiment.name].record["repeat"] = line
            if control.cancel.is_set():
                break
    return measured


def _experiments(method: Method) -> list[Experiment]:
    """Each has steps enough for the slowest rule to gain many digits."""
    listed = [Experiment(CT, method)]
    for prior, (rows, columns) in itertools.product(("none", "sparse"), SHAPES):
        name = f"{'sparse' if prior == 'sparse' else 'kaczmarz'}-{rows}x{columns}"
        steps = 20_000 if prior == "none" and rows + columns < 1000 else 10_000
        system = GaussianSystem(rows=rows, columns=columns, sparsity=SPARSITY)
        listed.append(Experiment(name, replace(method, prior=prior, steps=steps), system))
    return listed


def _run(experiment: Experiment, trials: int, pool: Threads, part: Control, control: Control) -> Results:
    system, method = experiment.system, experiment.method
    subject = _drawn(system, method, 0) if system else loading.load(loading.open_source(None, ScanOptions()))
    study = design.comparison(subject, method, None, trials, None)
    running.warm_up(study)
    control.working = True
    done: dict[tuple[int, int], Trial] = {}
    for number, batch in pool.run(_all_rules, (experiment, study.entries), range(trials), part, trials):
        done |= {(index, number): trial for index, trial in enumerate(batch)}
    if not system:
        return running.gather(study, done, False)
    study.notes.append("trials: each draws a new system; the pictures are of the first")
    results = running.gather(study, {key: trial for key, trial in done.items() if key[1] == 0}, False)
    every = running.gather(study, done, False).record
    results.record |= {name: every[name] for name in ("runs", "verdict", "complete")}
    return results


def _drawn(system: GaussianSystem, method: Method, trial: int) -> LinearSystem:
    """Plain Kaczmarz tends to the solution of least norm, so where there are many, that one is the truth."""
    drawn = system.draw(method.seed + trial)
    if method.prior == "sparse" or system.rows >= system.columns:
        return drawn
    A = drawn.A.toarray()
    note = "truth: the solution of least norm, which is the limit of this method"
    return replace(drawn, truth=A.T @ np.linalg.solve(A @ A.T, drawn.b), notes=(*drawn.notes, note))


def _all_rules(shared: tuple[Experiment, list[design.Entry]], trial: int, place: Place) -> list[Trial]:
    (_, method, system), entries = shared
    problem = SystemProblem(_drawn(system, method, trial), method) if system else entries[0].problem
    quiet = place._replace(progress=lambda fraction: None)
    return [run_trial(problem, entry.rule, method.seed + trial, quiet) for entry in entries]


def findings(measured: dict[str, Results]) -> Iterator[Finding]:
    """Each claim, as comparisons of two rules, on each experiment that it is about."""
    order = ("skm", "max-distance", "capped", "proportional", "uniform")
    for name, results in measured.items():
        rows, columns = (results.record["problem"][side] for side in ("rows", "columns"))
        if name.startswith("kaczmarz"):
            yield _compare(name, results, "max-distance", "skm", "steps")
            yield _compare(name, results, "skm", "max-distance", "flops")
        elif name.startswith("sparse"):
            for first, second in itertools.pairwise(order):
                yield _compare(name, results, first, second, "steps", alike=rows < columns and first == "max-distance")
            yield _compare(name, results, _extreme(results, order[:-1], "flops", max), "uniform", "flops")
            yield _compare(name, results, "skm", _extreme(results, order[1:-1], "flops", min), "flops")
        else:
            for measure in ("steps", "flops", "relative_mse"):
                yield _compare(name, results, "skm", _extreme(results, order[1:], measure, min), measure)


def _span(results: Results, rule: str, measure: str) -> Interval:
    if measure == "relative_mse":
        return interval([run[measure] for run in results.runs(rule)])
    return Interval(**next(entry[measure] for entry in results.record["verdict"]["rules"] if entry["label"] == rule))


def _extreme(results: Results, rules: tuple[str, ...], measure: str, pick: Any) -> str:
    return pick(rules, key=lambda rule: _span(results, rule, measure).median)


def _compare(name: str, results: Results, first: str, second: str, measure: str, alike: bool = False) -> Finding:
    one, other = _span(results, first, measure), _span(results, second, measure)
    if alike:
        outcome = "confirmed" if level(one, other) else "not reproduced"
    else:
        outcome = "tied" if level(one, other) else "confirmed" if one.median < other.median else "not reproduced"
    return Finding(f"{first} {'is like' if alike else 'beats'} {second}", name, measure, one, other, outcome)
