"""One run of one rule on one problem, with its history and its scores."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from msgspec import UNSET

from ctrecon.reconstruction import metrics
from ctrecon.reconstruction.classics import Simultaneous
from ctrecon.reconstruction.problem import Problem
from ctrecon.reconstruction.runs import Run, Scores
from ctrecon.sbp import driver
from ctrecon.sbp.flops import flops_per_step
from ctrecon.sbp.potentials import Separable
from ctrecon.sbp.rules import Rule
from ctrecon.sbp.sketches import Row
from ctrecon.sbp.system import System
from ctrecon.support.checks import Array
from ctrecon.support.thumbnails import thumbnail
from ctrecon.support.workers import Place

STAGES = (1 / 8, 1 / 4, 1 / 2)  # of the budget
_FRAMES, _FRAME_SIDE = 12, 192
# With more unknowns a record costs a good part of a sweep, so there are fewer.
_LARGE = 20_000


@dataclass(frozen=True)
class Stage:
    """The image after part of the budget, and its scores."""

    steps: int
    sweeps: float
    image: Array
    scores: Scores


@dataclass(frozen=True)
class Trial:
    """A run, its last image, some small earlier ones by step, the map of its picks, and its stages."""

    run: Run
    image: Array
    frames: dict[int, Array] = field(default_factory=dict)
    picks: Array | None = None
    stages: list[Stage] = field(default_factory=list)


class Started(NamedTuple):
    """A run that is ready for its first step."""

    system: System
    interlude: driver.Interlude | None
    rule: Rule
    budget: driver.Budget


def run_trial(problem: Problem, started: Started, seed: int, place: Place, staged: bool = False) -> Trial:
    """Solve, keeping the observations off the clock. If `staged`, the images at parts of the budget are kept."""
    system, interlude, rule, budget = started
    history: dict[str, list[float | None]] = {}
    frames: dict[int, Array] = {}
    stages: list[Stage] = []
    limit = budget.step_limit(system.count)[0]
    marks = tuple(sorted({math.ceil(limit * part) for part in STAGES})) if staged and limit < math.inf else ()

    def record(step: int, seconds: float) -> None:
        image, errors = problem.image(system), problem.errors(system, step not in marks)
        if problem.truth is not None:
            errors = replace(errors, relative_mse=metrics.relative_mse(image, problem.truth))
        for name, value in {"steps": step, "seconds": seconds, **vars(errors)}.items():
            if value is not None:
                history.setdefault(name, []).append(value if name == "steps" else float(f"{value:.5g}"))
        if image.ndim == 2 and step >= max(1.6 * max(frames, default=0), min(system.count, limit) / 50):
            frames[step] = thumbnail(image, _FRAME_SIDE)
        if step in marks:
            scores = metrics.against_truth(errors, image, problem.truth)
            stages.append(Stage(step, step / system.count, metrics.as_saved(image), scores))

    watch = driver.Watch(record, marks=marks, progress=place.progress, cancel=place.cancel)
    if problem.summary.columns > _LARGE:
        watch.points, watch.growth, watch.first = 12, 1.5, math.ceil(min(system.count / 4, limit / 64)) or 1
    outcome = driver.run(system, rule, budget, seed, watch, interlude)
    image, cost = problem.image(system), None if system.refresh else _flops_per_step(problem, rule)
    run = Run(rule=str(rule), steps=outcome.steps, sweeps=outcome.sweeps, seconds=outcome.seconds, stop=outcome.stop)
    run = replace(run, seed=seed, flops=cost and cost * outcome.steps, history=history)
    run = replace(run, refresh=driver.refreshes(system, rule) or UNSET)
    if outcome.stop != "interrupted":  # scoring a large image would hold up the exit
        run = metrics.against_truth(replace(run, **vars(problem.errors(system, False))), image, problem.truth)
    if image.ndim == 2:
        frames[outcome.steps] = thumbnail(image, _FRAME_SIDE)
    picks = problem.pick_map(outcome.picks) if not isinstance(system, Simultaneous) else None
    earlier = [stage for stage in stages if stage.steps < outcome.steps]
    return Trial(run, image, dict(list(frames.items())[-_FRAMES:]), picks, earlier)


def _flops_per_step(problem: Problem, rule: Rule) -> float | None:
    """Where the paper's count applies."""
    potential, summary = problem.settings.potential, problem.summary
    if not (isinstance(problem.settings.sketch, Row) and isinstance(potential, Separable)):
        return None
    return flops_per_step(rule, summary.rows, summary.columns, sparse=not potential.quadratic)
