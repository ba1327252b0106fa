"""Timing of rivals in one run: warm up, then take turns, so that a busy moment hits both alike."""

import time
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    """A line of the table. `ratios` has one for each round. `goal` is the least median, or the most if `at_most`."""

    case: str
    ours: str
    theirs: str
    ratios: np.ndarray
    goal: float | None
    at_most: bool = False

    @property
    def met(self):
        median = np.median(self.ratios)
        return self.goal is None or (median <= self.goal if self.at_most else median >= self.goal)


def faster(case, ours, theirs, goal, cores=(1, 1)):
    """A row for the seconds of each round, where we should be `goal` times as fast."""
    return Row(case, duration(ours, cores[0]), duration(theirs, cores[1]), theirs / ours, goal)


def at_most(case, ours, theirs, goal, cores=(1, 1)):
    """The same, where we may take `goal` times as long."""
    return Row(case, duration(ours, cores[0]), duration(theirs, cores[1]), ours / theirs, goal, at_most=True)


def stopwatch(function):
    """A rival that returns the seconds that `function` takes."""

    def timed():
        began = time.perf_counter()
        function()
        return time.perf_counter() - began

    return timed


def race(*rivals, repeats=5, warm_up=1):
    """What each rival returns in each round."""
    rounds = [[rival() for rival in rivals] for _ in range(repeats + warm_up)][warm_up:]
    return [np.array(times) for times in zip(*rounds, strict=True)]


def duration(times, cores):
    """The median."""
    seconds = np.median(times)
    scale, unit = next(pair for pair in ((1, "s"), (1e3, "ms"), (1e6, "µs"), (1e9, "ns")) if seconds * pair[0] >= 1)
    return f"{seconds * scale:.3g} {unit}, {cores} core{'s' if cores > 1 else ''}"
