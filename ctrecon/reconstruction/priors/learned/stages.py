"""An image on its way through the networks. Before each, two sweeps say what the data still ask for."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ctrecon.reconstruction.calibration.noise import Grain
from ctrecon.reconstruction.priors.base import Ask
from ctrecon.reconstruction.priors.learned import inputs, network
from ctrecon.reconstruction.priors.learned.inputs import Context, State
from ctrecon.reconstruction.priors.learned.weights import Trained
from ctrecon.reconstruction.slices import Slices
from ctrecon.support.checks import Array

_HALO = network.REACH + 6  # rows; the inputs' own blur reaches the rest
_TILE = 2**19  # pixels, whose inputs take 25 MB
# The slack of the two sweeps, times k^2. The firm one fits each view in turn. The gentle one, whose slack is also over
# the density of the views, takes a tenth of each step, and so averages the noise of the views that overlap.
_FIRM, _GENTLE = 0.5, 5.0
_SOFTER = 4.0  # times the firm slack
_ROW = 4 / 3  # the squared norm of a ray through the middle of the object, over its radius


def radius_of(slices: Slices) -> float:
    """Of a disc as large as the object, in pixels."""
    return min(slices.calibration.norm / math.sqrt(math.pi), slices.beam.size / 2)


def density_of(slices: Slices) -> float:
    """The views for each pixel across the object."""
    return slices.beam.views / (2 * max(radius_of(slices), 1))


class Stages:
    """`start` is [slice, row, column]. `ask` gives the change that the data ask of such an image, under a slack.

    A `strength` above 1 makes the networks take the noise for larger, by its root.
    """

    def __init__(self, start: Array, ask: Ask, slices: Slices, grain: Grain, bounded: bool, strength: float) -> None:
        column = slices.calibration.column
        radius = radius_of(slices)
        density = density_of(slices)
        self._ask = ask
        self._slacks = (_FIRM * column**2, _GENTLE * column**2 / density)
        self._x = start
        self._gain = np.float32(math.sqrt(strength))
        self._asked: list[Array] = []
        self._first = (start, self._answers()[0])
        noise = grain.sigma * column / (_ROW * radius + self._slacks[0])
        self.context = Context(inputs.scales_of(self._first[1], radius), noise, grain, radius, density, bounded)

    @property
    def x(self) -> Array:
        """The image so far."""
        return self._x

    @property
    def state(self) -> State:
        """What the next network is to see."""
        asked, nudged = self._answers()
        return State(self._x, asked, nudged, *self._first)

    def advance(self, trained: Trained, threads: int, needed: range | None = None) -> None:
        """Add one network's output to the slices `needed`, by default to all."""
        state = self.state
        moved = self._x.copy()
        size = self._x.shape[1]
        seen = self.context._replace(scales=self.context.scales * self._gain)
        # Where the data ask for nothing, as zeros do, nothing is added.
        indices = [k for k in range(len(moved)) if (needed is None or k in needed) and state.first_asked[k].any()]
        networks = {index: trained.adapted(inputs.traits(state, self.context, index)) for index in indices}
        bands = max(math.ceil(size**2 / _TILE), 1)
        bands = bands if len(indices) > 1 else min(-(-bands // threads) * threads, max(size // (2 * _HALO), 1))

        def add(tile: tuple[int, int]) -> None:
            index = tile[0]
            top = size * tile[1] // bands
            bottom = size * (tile[1] + 1) // bands
            first = max(top - _HALO, 0)
            planes = inputs.channels(state, seen, index, trained.inputs, slice(first, bottom + _HALO))
            output = network.apply(networks[index], planes, range(top - first, bottom - first))
            moved[index, top:bottom] += seen.scales[index] * output

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(add, [(index, band) for index in indices for band in range(bands)]))
        self._x = np.maximum(moved, 0, out=moved) if self.context.bounded else moved
        self._asked = []

    def asked(self) -> Array:
        """What a sweep between the firm and the gentle one would add to the image so far."""
        return self._ask(self._x, _SOFTER * self._slacks[0])

    def _answers(self) -> list[Array]:
        self._asked = self._asked or [self._ask(self._x, slack) for slack in self._slacks]
        return self._asked
