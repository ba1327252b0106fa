"""The work between the steps: the prior's dual steps, and re-centring after each sweep.

The iterate is z = c + div p - A'u / mu, with x = max(z, floor) and |p| <= alpha / mu at each pixel.
Moving the centre c to x after each sweep makes the limit the minimiser of |Ax - b|^2 / 2 + alpha TV(x),
whatever mu is. That is also momentum, which overshoots where a sweep leaves much undone, as one in cyclic
order does. So each time that the moves grow, c follows x half as fast; the limit is the same.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ctrecon.projection.canvas import Canvas, Shape, aligned, blank
from ctrecon.sbp.blocks import BlockSystem
from ctrecon.sbp.potentials import Separable
from ctrecon.sbp.rows import RowSystem
from ctrecon.support.checks import Array
from ctrecon.support.jit import inlined, kernel
from ctrecon.support.team import Team

CALLS_A_SWEEP = 4
_GROWTH, _LEAST_GAIN = 1.25, 1 / 16


class Easel(Protocol):
    """A system's z as an image."""

    canvas: Canvas
    team: Team

    @property
    def count(self) -> int:
        """The number of sketches."""

    def editing(self) -> contextlib.AbstractContextManager[None]:
        """Within this the canvas is z, and may be changed."""


class CopiedEasel:
    """The `Easel` of a stored system, whose z is a plain vector."""

    def __init__(self, system: RowSystem | BlockSystem) -> None:
        self._system, self.count = system, system.count
        self.canvas, self.team = blank(math.isqrt(len(system.z))), Team(1)

    @contextlib.contextmanager
    def editing(self) -> Iterator[None]:
        pixels = self.canvas.pixels[..., 0]
        pixels[:] = self._system.z.reshape(pixels.shape)
        yield
        self._system.z[:] = pixels.ravel()
        self._system.moved()


class Recentring:
    """The driver's interlude for a scan. `distance` is how far the last sweep moved x, relative to |x|.

    |x| counts as at least `least_norm`, so that an empty slice of a volume is judged on the scale of the others.
    """

    def __init__(self, easel: Easel, potential: Separable, smooth: Callable[[], None] | None, least_norm: float):
        self._easel, self._smooth, self._least_norm = easel, smooth, least_norm
        # An l1 weight is relative to |x|^2 / 2 about zero, so that centre stays.
        self._shape, self._follows = Shape(*potential.box, float(potential.lam)), potential.lam == 0
        self._center, self._gain, self._least_move = aligned(len(easel.canvas.data), 8), 1.0, math.inf
        self._calls = CALLS_A_SWEEP if smooth else 1
        self._pending = 0.0  # the gain of a move that is due
        self._measure()  # these compile, and change nothing while z is zero
        self.go_on()
        self.distance = self._least_move = math.inf

    def begin_at(self, other: "Recentring") -> None:
        """Start from the x of another run on the same grid, with that as the centre."""
        other.go_on()
        with self._easel.editing():
            self._center[:] = self._easel.canvas.data[:] = other._center

    def begin_with(self, image: Array, calls: int) -> None:
        """Start from an image of the grid, with that as the centre, and call the prior so many times a sweep."""
        self._calls = calls if self._smooth else 1
        with self._easel.editing():
            self._easel.canvas.pixels[..., 0] = image
            self._center[:] = self._easel.canvas.data

    def next_due(self, step: int) -> int:
        count, calls = self._easel.count, self._calls
        return -(-(step * calls // count + 1) * count // calls)

    def __call__(self, step: int) -> None:
        with self._easel.editing():
            if self._smooth:
                self._smooth()
            if step % self._easel.count == 0:
                self._measure()

    def go_on(self) -> None:
        """Move the centre. That throws x ahead, so it waits until another sweep is sure to follow."""
        if self._pending:
            with self._easel.editing():
                _recenter(self._easel.canvas.data, self._center, self._shape, self._pending, self._follows)
            self._pending = 0.0

    def _measure(self) -> None:
        moved, norm = _distances(self._easel.canvas.data, self._center, self._shape)
        self._pending = self._gain
        if self._follows and moved > _GROWTH**2 * self._least_move:
            self._gain, self._least_move = max(self._gain / 2, _LEAST_GAIN), moved
        self._least_move = min(self._least_move, moved)
        self.distance = math.sqrt(moved) / max(math.sqrt(norm), self._least_norm, 1e-30)


@inlined
def _primal(z: np.float32, shape: Shape) -> np.float32:
    low, high, dead = np.float32(shape.floor), np.float32(shape.ceiling), np.float32(shape.shrink)
    return min(max(z - min(max(z, -dead), dead), low), high)


@kernel
def _distances(z: Array, center: Array, shape: Shape) -> tuple[float, float]:
    """|x - c|^2 and |x|^2."""
    moved, norm = 0.0, 0.0
    for k in range(len(z)):
        x = _primal(z[k], shape)
        moved += (x - center[k]) * (x - center[k])
        norm += x * x
    return moved, norm


@kernel
def _recenter(z: Array, center: Array, shape: Shape, gain: float, follow: bool) -> None:
    """Move c toward x by `gain`, and z with it if `follow`."""
    part, along = np.float32(gain), np.float32(gain if follow else 0)
    for k in range(len(z)):
        change = _primal(z[k], shape) - center[k]
        center[k] += part * change
        z[k] += along * change
