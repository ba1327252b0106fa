"""What each rule needs to reach a common error, and which differences are within the noise."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import UNSET, UnsetType

from ctrecon.reconstruction.runs import Run
from ctrecon.support.checks import Array

COSTS = ("steps", "flops", "seconds")
MARK = "default method"  # the label of what `reconstruct` does with no flags
_CONFIDENCE = 0.95
# Below these, errors are rounding and say nothing about a rule.
_FLOORS = {"relative_mse": 1e-20, "residual": 1e-10, "holdout_error": 1e-10}
# Costs that differ by less are a tie, however steady each is. Times depend on the machine too.
_TIE, _CLOCK = 1.02, 1.1
# A rule that keeps more than this of its first error does not set the common error, and may not reach it.
_STUCK = 0.5
# A curve has levelled off if its second half gains under this part of its whole fall, on a logarithmic scale.
_LEVEL, _ABOVE_PLATEAU = 0.02, 1.5


@dataclass(frozen=True)
class Interval:
    """A median, and order statistics around it."""

    median: float
    low: float
    high: float


@dataclass(frozen=True)
class Needs:
    """What one rule takes to reach the common error, in each of COSTS. None if it does not, or that is not counted."""

    label: str
    steps: Interval | None
    flops: Interval | None
    seconds: Interval | None
    refresh: int | UnsetType = UNSET
    in_python: bool | UnsetType = UNSET


@dataclass(frozen=True)
class Mark:
    """What the default method takes to reach the common error, if it does; and its own last error and time."""

    seconds: float | None
    error: float
    whole_seconds: float


@dataclass(frozen=True)
class Verdict:
    """`target` is the common error. `ties` has, for each cost, the pairs of labels that it cannot tell apart."""

    metric: str
    target: float
    trials: int
    rules: list[Needs]
    ties: dict[str, list[tuple[str, str]]]
    mark: Mark | UnsetType = UNSET


def ranking_metric(runs: Sequence[Run]) -> str:
    """The best error that all the runs have."""
    names = ("relative_mse", "holdout_error")
    return next((name for name in names if runs and all(getattr(run, name) is not None for run in runs)), "residual")


def interval(values: Sequence[float]) -> Interval:
    """The distribution-free 95% interval of the median; with fewer than nine values, their range."""
    ordered, count = sorted(values), len(values)
    tails = itertools.accumulate(math.comb(count, k) / 2**count for k in range(count // 2))
    cut = max(sum(2 * tail <= 1 - _CONFIDENCE for tail in tails) - 1, 0)
    return Interval(float(np.median(ordered)), float(ordered[cut]), float(ordered[-1 - cut]))


def level(one: Interval, other: Interval, margin: float = 1 + 1e-9) -> bool:
    """Whether two intervals overlap, or would if each were wider by the factor `margin`."""
    return one.low <= margin * other.high and other.low <= margin * one.high


def is_tie(one: Interval, other: Interval, cost: str) -> bool:
    """Whether a difference is within the spread, or too small to matter."""
    is_near = max(one.median, other.median) < _TIE * min(one.median, other.median)
    return is_near or level(one, other, _CLOCK if cost == "seconds" else 1 + 1e-9)


def axis(run: Run, cost: str) -> Array | None:
    """The steps, sweeps, flops or seconds at each record of a run."""
    if cost == "sweeps":
        return np.array(run.history["steps"], float) * run.sweeps / (run.steps or 1)
    if cost != "flops":
        return np.array(run.history[cost], float) if cost in run.history else None
    return np.array(run.history["steps"], float) * run.flops / run.steps if run.flops and run.steps else None


def verdict(labelled: Mapping[str, Sequence[Run]], metric: str, default: Run | None = None) -> Verdict | None:
    """The verdict at the least error that every trial of every moving rule reaches, if there are two rules."""
    traced = {label for label, runs in labelled.items() if all(len(run.history.get(metric, ())) > 1 for run in runs)}
    trials = {label: runs for label, runs in labelled.items() if runs and label in traced}
    if len(trials) < 2:
        return None
    errors = {label: [np.array(run.history[metric], float) for run in runs] for label, runs in trials.items()}
    least = {label: max(np.nanmin(curve) for curve in curves) for label, curves in errors.items()}
    moving = [label for label, error in least.items() if error <= _STUCK * errors[label][0][0]]
    telling = [_least_telling(run, metric) for label in moving for run in trials[label]]
    target = max(*(telling or least.values()), _FLOORS[metric])
    needs: dict[str, dict[str, Interval]] = {cost: {} for cost in COSTS}
    for (label, runs), cost in itertools.product(trials.items(), COSTS):
        axes = [along for run in runs if (along := axis(run, cost)) is not None]
        if len(axes) == len(runs) and least[label] <= target and not (cost == "seconds" and runs[0].in_python):
            needs[cost][label] = interval([_reach(*pair, target) for pair in zip(axes, errors[label], strict=True)])
    ties = {
        cost: [
            (one, other) for one, other in itertools.combinations(spans, 2) if is_tie(spans[one], spans[other], cost)
        ]
        for cost, spans in needs.items()
    }
    rules = [
        Needs(
            label,
            **{cost: needs[cost].get(label) for cost in COSTS},
            refresh=runs[0].refresh,
            in_python=runs[0].in_python,
        )
        for label, runs in trials.items()
    ]
    return Verdict(metric, float(target), min(map(len, trials.values())), rules, ties, _mark(default, metric, target))


def plateau(run: Run, metric: str) -> float | None:
    """The error at which a run has levelled off; None if it is still falling."""
    steps = np.array(run.history["steps"], float)
    errors = np.array(run.history[metric], float).clip(1e-300)
    late = errors[np.searchsorted(steps, steps[-1] / 2, "right") - 1 :]
    if math.log(late[0] / errors.min()) > _LEVEL * math.log(errors[0] / errors.min()):
        return None
    return float(min(np.median(late), 2 * errors.min()))


def settling_point(run: Run, metric: str, cost: str) -> float:
    """The cost at which a run comes near its plateau or has only rounding left; else its whole cost."""
    along = np.array(axis(run, cost), float)
    errors = np.array(run.history[metric], float)
    level = max(1.1 * (plateau(run, metric) or 0), _FLOORS[metric] ** 1.4)
    return _reach(along, errors, level) if errors.min() <= level < errors[0] else float(along[-1])


def _least_telling(run: Run, metric: str) -> float:
    """The least error to judge a run by. On a plateau, the moment at which an error is reached is chance."""
    errors = np.array(run.history[metric], float)
    level = plateau(run, metric)
    return float(errors.min()) if level is None else min(_ABOVE_PLATEAU * level, math.sqrt(level * errors[0]))


def _mark(run: Run | None, metric: str, target: float) -> Mark | UnsetType:
    if run is None or metric not in run.history:
        return UNSET
    errors = np.array(run.history[metric], float)
    seconds = np.array(run.history["seconds"], float)
    return Mark(_reach(seconds, errors, target) if errors.min() <= target else None, getattr(run, metric), run.seconds)


def _reach(along: Array, errors: Array, target: float) -> float:
    """Where the error first meets the target, with its logarithm linear between two records."""
    after = int(np.argmax(errors <= target))
    if after == 0 or errors[after] <= 0:
        return float(along[after])
    part = math.log(errors[after - 1] / target) / math.log(errors[after - 1] / errors[after])
    return float(along[after - 1] + part * (along[after] - along[after - 1]))
