"""The work between the steps: dual steps on the total variation, and re-centring after each sweep.

The iterate is z = c + div p - A'u / mu, with x = max(z, floor) and |p| <= alpha / mu at each pixel.
Moving the centre c to x after each sweep makes the limit the minimiser of |Ax - b|^2 / 2 + alpha TV(x),
whatever mu is.
"""

import math

import numpy as np

from ctrecon.projection.canvas import LANES, Canvas, blank
from ctrecon.reconstruction.views import ViewSystem
from ctrecon.sbp.blocks import BlockSystem
from ctrecon.sbp.potentials import Separable
from ctrecon.sbp.rows import RowSystem
from ctrecon.support import vectors as v
from ctrecon.support.checks import Array
from ctrecon.support.jit import allocating, kernel
from ctrecon.support.team import Member, Team, meet, share
from ctrecon.support.vectors import WIDTH

_CALLS_A_SWEEP = 4
_ROUNDS = 5
_STEP = 0.24  # below 2 / |grad|^2 = 1 / 4


class Prior:
    """The driver's interlude for a scan. `distance` is how far the last sweep moved x, relative to |x|.

    `radius` is alpha / mu, or zero for no total variation. |x| counts as at least `least_norm`, so that an
    empty slice of a volume is judged on the scale of the others.
    """

    def __init__(
        self,
        system: ViewSystem | RowSystem | BlockSystem,
        potential: Separable,
        radius: float,
        least_norm: float,
    ) -> None:
        self._system, self._radius, self._least_norm = system, float(radius), least_norm
        # An l1 weight is relative to |x|^2 / 2 about zero, so that centre stays.
        self._shape = (potential.box[0], float(potential.lam), potential.lam == 0)
        if isinstance(system, ViewSystem):
            self._canvas, self._team = system.canvas, system.team
        else:
            self._canvas, self._team = blank(math.isqrt(len(system.z))), Team(1)
        self._center, self._across, self._down = (blank(self._canvas.size, self._canvas.lanes).data for _ in range(3))
        self.distance = math.inf
        self._work(0, True)  # compiles, and changes nothing while z is zero
        self.distance = math.inf

    def next_due(self, step: int) -> int:
        count = self._system.count
        calls = _CALLS_A_SWEEP if self._radius else 1
        return -(-(step * calls // count + 1) * count // calls)

    def __call__(self, step: int) -> None:
        system, whole_sweep = self._system, step % self._system.count == 0
        if isinstance(system, ViewSystem):
            self._work(_ROUNDS, whole_sweep)
            return
        pixels = self._canvas.pixels[..., 0]
        pixels[:] = system.z.reshape(pixels.shape)
        self._work(_ROUNDS, whole_sweep)
        system.z[:] = pixels.ravel()
        system.moved()

    def _work(self, rounds: int, whole_sweep: bool) -> None:
        if self._radius:
            self._team.run(_smooth, self._canvas, self._across, self._down, self._shape[0], self._radius, rounds)
        if whole_sweep:
            moved, norm = _recenter(self._canvas.data, self._center, *self._shape)
            self.distance = math.sqrt(moved) / max(math.sqrt(norm), self._least_norm, 1e-30)


@allocating
def _smooth(
    canvas: Canvas, across: Array, down: Array, floor: float, radius: float, rounds: int, member: Member
) -> None:
    """p <- project(p + _STEP grad x) and z += div(change in p), `rounds` times, in one pass each.

    The gradient takes forward differences, and is zero across the last row and the last column.
    """
    z, size, stride, origin, lanes = canvas
    top, bottom = share(size, member)
    width, pitch = size * lanes, stride * lanes
    inside = np.zeros(width + 2 * LANES, np.float32)
    inside[:width] = _STEP
    below, from_left = np.zeros_like(inside), np.zeros_like(inside)
    from_above, to_below = np.zeros_like(inside), np.zeros_like(inside)
    floors, limit, zero = v.splat(floor), v.splat(radius), v.splat(0)
    for _ in range(rounds):
        meet(member)
        end = origin * lanes + bottom * pitch
        for k in range(0, width, WIDTH):  # the next member's first row, before that member changes it
            v.store(below, k, v.load(z, end + k))
            v.store(from_above, k, zero)
        meet(member)
        for row in range(top, bottom):
            start = origin * lanes + row * pitch
            source, under = (z, start + pitch) if row + 1 < bottom else (below, 0)
            if row + 1 == size:
                source, under = z, start
            for k in range(0, width, WIDTH):
                here = v.load(z, start + k)
                x = v.maximum(here, floors)
                old_across, old_down = v.load(across, start + k), v.load(down, start + k)
                p = old_across + v.load(inside, k + lanes) * (v.maximum(v.load(z, start + k + lanes), floors) - x)
                q = old_down + v.load(inside, k) * (v.maximum(v.load(source, under + k), floors) - x)
                factor = limit / v.maximum(v.sqrt(p * p + q * q), limit)
                p, q = p * factor, q * factor
                v.store(across, start + k, p)
                v.store(down, start + k, q)
                v.store(z, start + k, here + (p - old_across) + (q - old_down))
                v.store(to_below, k, q - old_down)
                v.store(from_left, k + lanes, p - old_across)
            for k in range(0, width, WIDTH):
                v.store(z, start + k, v.load(z, start + k) - v.load(from_left, k) - v.load(from_above, k))
            from_above, to_below = to_below, from_above
        meet(member)
        for k in range(0, width, WIDTH):
            v.store(z, end + k, v.load(z, end + k) - v.load(from_above, k))
    meet(member)


@kernel
def _recenter(z: Array, center: Array, floor: float, shrink: float, follow: bool) -> tuple[float, float]:
    """c = x, and z += x - c if `follow`. Returns |x - c|^2 and |x|^2."""
    low, dead, gain = np.float32(floor), np.float32(shrink), np.float32(follow)
    moved, norm = 0.0, 0.0
    for k in range(len(z)):
        x = max(z[k] - min(max(z[k], -dead), dead), low)
        change = x - center[k]
        center[k] = x
        z[k] += gain * change
        moved += change * change
        norm += x * x
    return moved, norm
