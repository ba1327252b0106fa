"""An image on its way through the networks. Before each, two sweeps say what the data still ask for."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import ndimage

from ctrecon.projection.geometry import Geometry, coverage
from ctrecon.reconstruction.calibration.noise import Grain
from ctrecon.reconstruction.priors.base import Ask
from ctrecon.reconstruction.priors.learned import inputs, network
from ctrecon.reconstruction.priors.learned.inputs import Answer, Context, State, Units, Window
from ctrecon.reconstruction.priors.learned.weights import Trained
from ctrecon.reconstruction.slices import Slices
from ctrecon.support.checks import Array

_TILE = 560  # pixels a side at most, whose hidden channels take 90 MB
_SHARED = 200  # pixels a side, from which a lone slice is worth two threads
# The slack of the two sweeps, times k^2. The firm one fits each view in turn. The gentle one, whose slack is also over
# the density of the views, takes a tenth of each step, and so averages the noise of the views that overlap.
_FIRM, _GENTLE = 0.5, 5.0
_BROAD = 49  # pixels a side, whose mean has no noise to see
_ROW = 4 / 3  # the squared norm of a ray through the middle of the object, over its radius


def span_of(slices: Slices) -> float:
    """The share of a half turn that the views cover."""
    return coverage(slices.beam.angles, 180.0)[1] / 180


def distinct_share(beam: Geometry) -> float:
    """1 for evenly spread views, and less where they bunch. Opposite views of a parallel beam are one direction."""
    period = 360.0 if beam.distances else 180.0
    directions = np.sort(beam.angles % period)
    gaps = np.sort(np.diff(directions, append=directions[0] + period))[:-1]  # the widest may be a missing wedge
    return float(1 + gaps.sum() ** 2 / (np.sum(gaps**2) + 1e-12)) / beam.views


class Stages:
    """`start` is [slice, row, column]. `ask` gives the change that the data ask of such an image, under each slack.

    A `strength` above 1 makes the networks take the noise for larger, by its root.
    """

    def __init__(self, start: Array, ask: Ask, slices: Slices, grain: Grain, bounded: bool, strength: float) -> None:
        column = slices.calibration.column
        radius = min(slices.calibration.norm / math.sqrt(math.pi), slices.beam.size / 2)
        density = slices.beam.views / (2 * max(radius, 1))
        self._ask = ask
        self._slacks = (_FIRM * column**2, _GENTLE * column**2 / density)
        self._gain = math.sqrt(strength)
        response = column / (_ROW * radius + self._slacks[0])
        span = max(span_of(slices), 0.01)
        self.context = Context(grain, response, radius, density, span, distinct_share(slices.beam), bounded)
        self._x = start
        self._first = self._answer()
        self._now = self._first
        self._acted_on = self._first

    @property
    def x(self) -> Array:
        """The image so far."""
        return self._x

    @property
    def state(self) -> State:
        """What the next network is to see."""
        if self._now.x is not self._x:
            self._now = self._answer()
        return State(self._now, self._first)

    def advance(self, trained: Trained, threads: int, needed: range | None = None) -> None:
        """Add one network's output to the slices `needed`, by default to all."""
        state = self.state
        self._acted_on = state.now
        moved = self._x.copy()
        bounded = self.context.bounded
        # Where the data ask for nothing, as zeros do, nothing is added.
        indices = [k for k in range(len(moved)) if (needed is None or k in needed) and state.first.asked[k].any()]
        traits = {index: inputs.traits(state, self.context, index) for index in indices}

        def add(index: int, tile: Window) -> None:
            units = Units.of(self._gain * state.now.scales[index], trained.gauge.error(traits[index]))
            read, within_read = _widened(tile, network.REACH)
            blurred, within_blurred = _widened(read, inputs.REACH)
            planes = inputs.channels(state, index, units, bounded, trained.inputs, blurred)
            output = network.apply(trained.adapted(traits[index]), planes[:, *within_blurred])
            moved[index][tile] += units.error * output[within_read]

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda task: add(*task), itertools.product(indices, _tiles(*moved.shape[:2]))))
        self._x = np.maximum(moved, 0, out=moved) if bounded else moved

    def levelled(self) -> Array:
        """The image so far, with the broad levels that the last gentle sweep gave. The networks let those drift."""
        drift = self._x - (self._acted_on.x + self._acted_on.nudged)
        return self._x - ndimage.uniform_filter(drift, (1, _BROAD, _BROAD))

    def _answer(self) -> Answer:
        asked, nudged = self._ask(self._x, self._slacks)
        return Answer(self._x, asked, nudged, inputs.scales_of(asked, self.context.radius))


def _tiles(slices: int, size: int) -> list[Window]:
    """Windows that cover each of so many slices."""
    across = math.ceil(size / _TILE)
    down = across + across % 2 if slices == 1 and size >= _SHARED else across
    rows, columns = ([slice(size * k // n, size * (k + 1) // n) for k in range(n)] for n in (down, across))
    return list(itertools.product(rows, columns))


def _widened(window: Window, reach: int) -> tuple[Window, Window]:
    """The window with `reach` more pixels on each side, and where the window lies in that."""
    rows, columns = (slice(max(side.start - reach, 0), side.stop + reach) for side in window)
    top = window[0].start - rows.start
    left = window[1].start - columns.start
    height, width = (side.stop - side.start for side in window)
    return (rows, columns), (slice(top, top + height), slice(left, left + width))
