"""Timing of rivals in one run: warm up, then take turns, so that a busy moment hits both alike."""

import time
from typing import NamedTuple


class Row(NamedTuple):
    """A line of the table. `goal` is the least ratio, or the most if `at_most`."""

    case: str
    ours: str
    theirs: str
    ratio: float
    goal: float
    at_most: bool = False

    @property
    def met(self):
        return self.ratio <= self.goal if self.at_most else self.ratio >= self.goal


def stopwatch(function):
    """A rival that returns the seconds that `function` takes."""

    def timed():
        began = time.perf_counter()
        function()
        return time.perf_counter() - began

    return timed


def race(*rivals, repeats=5):
    """The least of the seconds that each rival returns. Noise only ever adds to a time."""
    rounds = [[rival() for rival in rivals] for _ in range(repeats + 1)][1:]
    return [min(times) for times in zip(*rounds, strict=True)]


def duration(seconds, cores):
    scale, unit = next(pair for pair in ((1, "s"), (1e3, "ms"), (1e6, "µs"), (1e9, "ns")) if seconds * pair[0] >= 1)
    return f"{seconds * scale:.3g} {unit}, {cores} core{'s' * (cores > 1)}"
