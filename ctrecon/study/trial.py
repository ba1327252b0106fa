"""One run of one rule on one problem, with its history and its scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrecon.reconstruction.problem import Problem
from ctrecon.sbp import driver
from ctrecon.sbp.flops import flops_per_step
from ctrecon.sbp.rules import Rule
from ctrecon.study import metrics
from ctrecon.study.results import Record
from ctrecon.support.checks import Array
from ctrecon.support.workers import Place

FRAMES, FRAME_SIDE = 12, 192
# With more unknowns a record costs a good part of a sweep, so there are fewer.
_LARGE = 20_000


@dataclass
class Trial:
    """An entry of "runs", the last image, some small earlier ones by step, and the map of picks."""

    run: Record
    image: Array
    frames: dict[int, Array]
    picks: Array


def run_trial(problem: Problem, rule: Rule, seed: int, place: Place) -> Trial:
    """Solve, keeping the observations off the clock."""
    system, prior = problem.start(place.threads, rule)
    history: list[dict[str, Any]] = []
    frames: dict[int, Array] = {}

    def record(step: int, seconds: float) -> None:
        image = problem.image(system)
        error = None if problem.truth is None else metrics.relative_mse(image, problem.truth)
        history.append({"steps": step, "seconds": seconds, "relative_mse": error} | problem.errors(system, True))
        if image.ndim == 2 and step >= max(1.6 * max(frames, default=0), system.count / 50):
            frames[step] = thumbnail(image, FRAME_SIDE)

    watch = driver.Watch(record, progress=place.progress, cancel=place.cancel)
    if problem.summary["columns"] > _LARGE:
        watch.points, watch.growth, watch.first = 12, 1.5, -(-system.count // 4)
    outcome = driver.run(system, rule, problem.budget, seed, watch, prior)
    image, model = problem.image(system), problem.flop_model()
    cost = flops_per_step(rule, model[0], model[1], sparse=model[2]) if model else None
    run: Record = {"rule": str(rule), "seed": seed, "steps": outcome.steps, "sweeps": outcome.steps / system.count}
    run |= {"seconds": outcome.seconds, "flops": cost and cost * outcome.steps, "stop": outcome.stop}
    run |= dict.fromkeys(metrics.SCORES)
    if outcome.stop != "interrupted":  # scoring a large image would hold up the exit
        run |= problem.errors(system, False) | metrics.against_truth(image, problem.truth)
    columns = {name: [entry[name] for entry in history] for name in history[0] if history[0][name] is not None}
    run["history"] = {
        name: values if name == "steps" else [float(f"{v:.5g}") for v in values] for name, values in columns.items()
    }
    if image.ndim == 2:
        frames[outcome.steps] = thumbnail(image, FRAME_SIDE)
    return Trial(run, image, dict(list(frames.items())[-FRAMES:]), problem.pick_map(outcome.picks))


def thumbnail(image: Array, side: int) -> Array:
    """Means over blocks, so that no side is longer than `side`."""
    for axis, length in enumerate(image.shape):
        if length > side:
            starts = np.arange(0, length, -(-length // side))
            counts = np.expand_dims(np.diff(starts, append=length), 1 - axis)
            image = np.add.reduceat(image, starts, axis) / counts
    with np.errstate(over="ignore"):  # `as_saved` reports that, for the image itself
        return np.asarray(image, np.float32)
