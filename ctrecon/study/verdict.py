"""What each rule needs to reach a common error, and which differences are within the noise."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from msgspec import UNSET, UnsetType

from ctrecon.reconstruction.runs import Run
from ctrecon.support.checks import Array

COSTS = ("steps", "flops", "seconds")
MARK = "default method"  # the label of what `reconstruct` does with no flags
_CONFIDENCE = 0.95
_ENOUGH_TRIALS = 9  # from so many, two intervals of one rule are apart less often than _CHANCE
_CHANCE = 0.02  # of calling two alike rules different, in one cost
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
    """What one rule takes to reach the common error, in each of COSTS. None if it does not, or that is not counted.

    `sweeps` is there only where the rules' steps are of different sizes. `reached` counts the trials that get there.
    """

    label: str
    steps: Interval | None
    flops: Interval | None
    seconds: Interval | None
    sweeps: Interval | UnsetType | None = UNSET
    reached: int | UnsetType = UNSET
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
    redrawn: bool | UnsetType = UNSET  # each trial had data of its own, so it holds for more than one problem

    @property
    def work(self) -> str:
        """The cost that counts the rules' work: "steps", or "sweeps" where their steps are of different sizes."""
        return "sweeps" if "sweeps" in self.ties else "steps"

    def medians(self, cost: str) -> dict[str, float]:
        """What each rule needs, of those that reach the target and have this cost."""
        return {rule.label: span.median for rule in self.rules if (span := getattr(rule, cost))}

    def tiers(self, cost: str) -> list[list[str]]:
        """The rules from the least cost up, in groups that tie."""
        return tiers(self.medians(cost), self.ties.get(cost, ()))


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


def verdict(
    labelled: Mapping[str, Sequence[Run]],
    metric: str,
    default: Run | None = None,
    redrawn: bool = False,
    fewest: int = 2,
) -> Verdict | None:
    """The verdict at the runs' target, or else at the least error that every moving rule keeps.

    There is none for less than the `fewest` rules.
    """
    traced = {
        label: runs
        for label, runs in labelled.items()
        if runs and all(len(run.history.get(metric, ())) > 1 for run in runs)
    }
    if len(traced) < fewest:
        return None
    target = _given_target(traced) or _common_error(traced, metric)
    costs = [*COSTS, "sweeps"] if have_unlike_steps([runs[0] for runs in traced.values()]) else list(COSTS)
    samples = {cost: _costs_to_reach(traced, metric, target, cost) for cost in costs}
    rules = []
    for label, runs in traced.items():
        needs = {cost: interval(samples[cost][label]) if label in samples[cost] else None for cost in costs}
        reached = sum(_errors(run, metric)[-1] <= target for run in runs)
        rules.append(Needs(label, **needs, reached=int(reached), refresh=runs[0].refresh, in_python=runs[0].in_python))
    return Verdict(
        metric=metric,
        target=float(target),
        trials=min(map(len, traced.values())),
        rules=rules,
        ties={cost: tied_pairs(samples[cost], cost) for cost in costs},
        mark=_mark(default, metric, target),
        redrawn=redrawn or UNSET,
    )


def with_last_point(run: Run) -> Run:
    """The run with its result as a last record, where the prior's networks changed the image after the last step."""
    final = {name: getattr(run, name) for name in run.history}
    metric = ranking_metric([run])
    last = run.history.get(metric, [None])[-1]
    near = 1e-3 if metric == "relative_mse" else 0.02  # the others are recorded on a sample of the views
    if (
        last is None
        or None in final.values()
        or math.isclose(last, final[metric], rel_tol=near, abs_tol=_FLOORS[metric])
    ):
        return run
    return replace(run, history={name: [*values, final[name]] for name, values in run.history.items()})


def have_unlike_steps(runs: Sequence[Run]) -> bool:
    """Whether a step is a different part of a sweep in some runs, so that their steps do not compare."""
    parts = [run.sweeps / run.steps for run in runs if run.steps]
    return bool(parts) and max(parts) > _TIE * min(parts)


def tied_pairs(samples: Mapping[str, Sequence[float]], cost: str) -> list[tuple[str, str]]:
    """The pairs of labels whose trials do not tell them apart."""
    return [
        (one, other)
        for one, other in itertools.combinations(samples, 2)
        if is_tie(interval(samples[one]), interval(samples[other]), cost) or not _differ(samples[one], samples[other])
    ]


def tiers(medians: Mapping[str, float], ties: Sequence[tuple[str, str]]) -> list[list[str]]:
    """The labels from the least median up. Each group has those that tie with its first."""
    tied = {frozenset(pair) for pair in ties}
    groups: list[list[str]] = []
    for label in sorted(medians, key=lambda label: (medians[label], label)):
        if groups and frozenset((label, groups[-1][0])) in tied:
            groups[-1].append(label)
        else:
            groups.append([label])
    return groups


def last_errors(labelled: Mapping[str, Sequence[Run]], metric: str) -> dict[str, list[float]]:
    """Each trial's error at its end. Those that are only rounding are all alike."""
    return {
        label: [_FLOORS[metric] if run.equals_truth else max(getattr(run, metric), _FLOORS[metric]) for run in runs]
        for label, runs in labelled.items()
    }


def _differ(one: Sequence[float], other: Sequence[float]) -> bool:
    """Whether Student's t-test tells the logarithms apart. Few trials leave a gap between their ranges by chance."""
    if min(len(one), len(other)) >= _ENOUGH_TRIALS:
        return True
    freedom = len(one) + len(other) - 2
    if min(len(one), len(other)) < 2:
        return False
    first, second = (np.log(np.maximum(values, 1e-300)) for values in (one, other))
    variance = (len(first) * first.var() + len(second) * second.var()) / freedom
    spread = math.sqrt(variance * (1 / len(first) + 1 / len(second)))
    return bool(abs(first.mean() - second.mean()) > scipy.special.stdtrit(freedom, 1 - _CHANCE / 2) * spread)


def _errors(run: Run, metric: str) -> Array:
    """A record that is not finite counts as infinite."""
    return np.nan_to_num(np.array(run.history[metric], float), nan=np.inf, posinf=np.inf)


def _given_target(labelled: Mapping[str, Sequence[Run]]) -> float | None:
    targets = (runs[0].settings.get("target") for runs in labelled.values() if runs[0].settings)
    return max((float(target) for target in targets if target), default=None)


def _common_error(labelled: Mapping[str, Sequence[Run]], metric: str) -> float:
    every = [run for runs in labelled.values() for run in runs]
    moving = [
        run
        for runs in labelled.values()
        if all(_errors(run, metric)[-1] <= _STUCK * _errors(run, metric)[0] for run in runs)
        for run in runs
    ]
    kept = [_least_telling(run, metric) for run in moving] or [
        _errors(run, metric)[-1].clip(max=1e300) for run in every
    ]
    return max(*kept, _FLOORS[metric])


def _costs_to_reach(
    labelled: Mapping[str, Sequence[Run]], metric: str, target: float, cost: str
) -> dict[str, list[float]]:
    """Each trial's cost, for the rules that have this cost and reach the target often enough to bound its median."""
    samples = {}
    for label, runs in labelled.items():
        axes = [along for run in runs if (along := axis(run, cost)) is not None]
        if len(axes) < len(runs) or (cost == "seconds" and runs[0].in_python):
            continue
        costs = [_reach(along, _errors(run, metric), target) for along, run in zip(axes, runs, strict=True)]
        if interval(costs).high < math.inf:
            samples[label] = costs
    return samples


def plateau(run: Run, metric: str) -> float | None:
    """The error at which a run has levelled off; None if it is still falling, or has risen again."""
    steps = np.array(run.history["steps"], float)
    errors = _errors(run, metric).clip(1e-300, 1e300)
    late = errors[np.searchsorted(steps, steps[-1] / 2, "right") - 1 :]
    if math.log(max(late[0], late[-1]) / errors.min()) > _LEVEL * math.log(errors[0] / errors.min()):
        return None
    return float(min(np.median(late), 2 * errors.min()))


def settling_point(run: Run, metric: str, cost: str) -> float:
    """The cost at which a run comes near its plateau or has only rounding left; else its whole cost."""
    along = np.array(axis(run, cost), float)
    errors = _errors(run, metric)
    level = max(1.1 * (plateau(run, metric) or 0), _FLOORS[metric] ** 1.4)
    return _reach(along, errors, level) if errors[-1] <= level < errors[0] else float(along[-1])


def _least_telling(run: Run, metric: str) -> float:
    """The least error to judge a run by. On a plateau, the moment at which an error is reached is chance."""
    errors = _errors(run, metric)
    level = plateau(run, metric)
    above = 0.0 if level is None else min(_ABOVE_PLATEAU * level, math.sqrt(level * errors[0]))
    return float(max(above, errors[-1]))


def _mark(run: Run | None, metric: str, target: float) -> Mark | UnsetType:
    if run is None or metric not in run.history:
        return UNSET
    run = with_last_point(run)
    seconds = _reach(np.array(run.history["seconds"], float), _errors(run, metric), target)
    return Mark(seconds if seconds < math.inf else None, getattr(run, metric), run.seconds)


def _reach(along: Array, errors: Array, target: float) -> float:
    """Where the error meets the target for good, with its logarithm linear between two records. Infinite if never."""
    above = np.flatnonzero(errors > target)
    if not len(above):
        return float(along[0])
    before = int(above[-1])
    after = before + 1
    if after == len(errors):
        return math.inf
    if errors[after] <= 0 or errors[before] == math.inf:
        return float(along[after])
    part = math.log(errors[before] / target) / math.log(errors[before] / errors[after])
    return float(along[before] + part * (along[after] - along[before]))
