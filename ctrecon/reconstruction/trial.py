"""One run of one rule on one problem, with its history and its scores."""

from dataclasses import dataclass, field, replace

from ctrecon.reconstruction import metrics
from ctrecon.reconstruction.problem import Problem
from ctrecon.reconstruction.runs import Run
from ctrecon.sbp import driver
from ctrecon.sbp.flops import flops_per_step
from ctrecon.sbp.potentials import Separable
from ctrecon.sbp.rules import Rule
from ctrecon.sbp.sketches import Row
from ctrecon.support.checks import Array
from ctrecon.support.thumbnails import thumbnail
from ctrecon.support.workers import Place

_FRAMES, _FRAME_SIDE = 12, 192
# With more unknowns a record costs a good part of a sweep, so there are fewer.
_LARGE = 20_000


@dataclass(frozen=True)
class Trial:
    """A run, its last image, some small earlier ones by step, and the map of its picks."""

    run: Run
    image: Array
    frames: dict[int, Array] = field(default_factory=dict)
    picks: Array | None = None


def run_trial(problem: Problem, rule: Rule, seed: int, place: Place) -> Trial:
    """Solve, keeping the observations off the clock."""
    system, interlude = problem.start(place.threads, rule)
    history: dict[str, list[float | None]] = {}
    frames: dict[int, Array] = {}

    def record(step: int, seconds: float) -> None:
        image, errors = problem.image(system), problem.errors(system, True)
        if problem.truth is not None:
            errors = replace(errors, relative_mse=metrics.relative_mse(image, problem.truth))
        for name, value in {"steps": step, "seconds": seconds, **vars(errors)}.items():
            if value is not None:
                history.setdefault(name, []).append(value if name == "steps" else float(f"{value:.5g}"))
        if image.ndim == 2 and step >= max(1.6 * max(frames, default=0), system.count / 50):
            frames[step] = thumbnail(image, _FRAME_SIDE)

    watch = driver.Watch(record, progress=place.progress, cancel=place.cancel)
    if problem.summary.columns > _LARGE:
        watch.points, watch.growth, watch.first = 12, 1.5, -(-system.count // 4)
    outcome = driver.run(system, rule, problem.settings.budget, seed, watch, interlude)
    image, cost = problem.image(system), _flops_per_step(problem, rule)
    run = Run(rule=str(rule), steps=outcome.steps, sweeps=outcome.sweeps, seconds=outcome.seconds, stop=outcome.stop)
    run = replace(run, seed=seed, flops=cost and cost * outcome.steps, history=history)
    if outcome.stop != "interrupted":  # scoring a large image would hold up the exit
        run = metrics.against_truth(replace(run, **vars(problem.errors(system, False))), image, problem.truth)
    if image.ndim == 2:
        frames[outcome.steps] = thumbnail(image, _FRAME_SIDE)
    return Trial(run, image, dict(list(frames.items())[-_FRAMES:]), problem.pick_map(outcome.picks))


def _flops_per_step(problem: Problem, rule: Rule) -> float | None:
    """Where the paper's count applies."""
    potential, summary = problem.settings.potential, problem.summary
    if not (isinstance(problem.settings.sketch, Row) and isinstance(potential, Separable)):
        return None
    return flops_per_step(rule, summary.rows, summary.columns, sparse=not potential.quadratic)
