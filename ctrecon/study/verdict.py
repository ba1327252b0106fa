"""What each rule needs to reach a common error, and which differences are within the noise."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctrecon.study.results import Record, Results
from ctrecon.support.checks import Array

COSTS = ("steps", "flops", "seconds")
_CONFIDENCE = 0.95
# Below these, errors are rounding and say nothing about a rule.
_FLOORS = {"relative_mse": 1e-20, "residual": 1e-10, "holdout_error": 1e-10}
# Times that differ by less are level, however steady each is: they depend on the machine.
_CLOCK = 1.1
# A rule that keeps more than this of its first error does not set the common error, and may not reach it.
_STUCK = 0.5


class Interval(NamedTuple):
    """A median, and order statistics around it."""

    median: float
    low: float
    high: float


def interval(values: Sequence[float]) -> Interval:
    """The distribution-free 95% interval of the median; with fewer than nine values, their range."""
    ordered, count = sorted(values), len(values)
    tails = itertools.accumulate(math.comb(count, k) / 2**count for k in range(count // 2))
    cut = max(sum(2 * tail <= 1 - _CONFIDENCE for tail in tails) - 1, 0)
    return Interval(float(np.median(ordered)), float(ordered[cut]), float(ordered[-1 - cut]))


def level(one: Interval, other: Interval, cost: str = "") -> bool:
    """Whether two intervals overlap."""
    margin = _CLOCK if cost == "seconds" else 1 + 1e-9
    return one.low <= margin * other.high and other.low <= margin * one.high


def axis(run: Record, cost: str) -> Array | None:
    """The steps, flops or seconds at each record of a run."""
    if cost != "flops":
        return np.array(run["history"][cost], float) if cost in run["history"] else None
    return (
        np.array(run["history"]["steps"], float) * run["flops"] / run["steps"]
        if run.get("flops") and run["steps"]
        else None
    )


def verdict(results: Results) -> Record | None:
    """For the least error that every trial of every moving rule reaches. None if there is nothing to compare."""
    metric = results.metric
    trials = {panel["label"]: results.runs(panel["label"]) for panel in results.panels if not panel["baseline"]}
    trials = {
        label: runs
        for label, runs in trials.items()
        if runs and all(len(run["history"].get(metric, ())) > 1 for run in runs)
    }
    if len(trials) < 2 or not results.record["complete"]:
        return None
    errors = {label: [np.array(run["history"][metric], float) for run in runs] for label, runs in trials.items()}
    least = {label: max(np.nanmin(curve) for curve in curves) for label, curves in errors.items()}
    moving = [error for label, error in least.items() if error <= _STUCK * errors[label][0][0]]
    target = max(*(moving or least.values()), _FLOORS[metric])
    needs: dict[str, dict[str, Interval]] = {cost: {} for cost in COSTS}
    for (label, runs), cost in itertools.product(trials.items(), COSTS):
        axes = [along for run in runs if (along := axis(run, cost)) is not None]
        if len(axes) == len(runs) and least[label] <= target:
            needs[cost][label] = interval([_reach(*pair, target) for pair in zip(axes, errors[label], strict=True)])
    return {
        "metric": metric,
        "target": float(target),
        "trials": min(map(len, trials.values())),
        "rules": [
            {"label": label} | {cost: needs[cost][label]._asdict() if label in needs[cost] else None for cost in COSTS}
            for label in trials
        ],
        "ties": {
            cost: [
                list(pair) for pair in itertools.combinations(spans, 2) if level(spans[pair[0]], spans[pair[1]], cost)
            ]
            for cost, spans in needs.items()
        },
    }


def _reach(along: Array, errors: Array, target: float) -> float:
    """Where the error first meets the target, with its logarithm linear between two records."""
    after = int(np.argmax(errors <= target))
    if after == 0 or errors[after] <= 0:
        return float(along[after])
    part = math.log(errors[after - 1] / target) / math.log(errors[after - 1] / errors[after])
    return float(along[after - 1] + part * (along[after] - along[after - 1]))
