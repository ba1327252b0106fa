"""The work between the steps: dual steps on the total variation, and re-centring after each sweep.

The iterate is z = c + div p - A'u / mu, with x = max(z, floor) and |p| <= alpha / mu at each pixel.
Moving the centre c to x after each sweep makes the limit the minimiser of |Ax - b|^2 / 2 + alpha TV(x),
whatever mu is. That is also momentum, which overshoots where a sweep leaves much undone, as one in cyclic
order does. So each time that the moves grow, c follows x half as fast; the limit is the same.
"""

import math
from typing import Any

import numpy as np

from ctrecon.projection.canvas import LANES, Canvas, aligned, blank
from ctrecon.reconstruction.views import ViewSystem
from ctrecon.sbp.blocks import BlockSystem
from ctrecon.sbp.potentials import Separable
from ctrecon.sbp.rows import RowSystem
from ctrecon.support import vectors as v
from ctrecon.support.checks import Array
from ctrecon.support.jit import kernel
from ctrecon.support.team import Member, Team, meet, share
from ctrecon.support.vectors import WIDTH

_CALLS_A_SWEEP = 4
_ROUNDS = 5
_GROWTH, _LEAST_GAIN = 1.25, 1 / 16
_STEP = 0.24  # below 2 / |grad|^2 = 1 / 4


class Prior:
    """The driver's interlude for a scan. `distance` is how far the last sweep moved x, relative to |x|.

    `radius` is alpha / mu, or zero for no total variation. |x| counts as at least `least_norm`, so that an
    empty slice of a volume is judged on the scale of the others.
    """

    def __init__(
        self, system: ViewSystem | RowSystem | BlockSystem, potential: Separable, radius: float, least_norm: float
    ) -> None:
        self._system, self._radius, self._least_norm = system, float(radius), least_norm
        # An l1 weight is relative to |x|^2 / 2 about zero, so that centre stays.
        self._shape, self._follows = (potential.box[0], float(potential.lam)), potential.lam == 0
        self._gain, self._least_move = 1.0, math.inf
        if isinstance(system, ViewSystem):
            self._canvas, self._team = system.canvas, system.team
        else:
            self._canvas, self._team = blank(math.isqrt(len(system.z))), Team(1)
        self._center, self._across, self._down = (aligned(len(self._canvas.data), place) for place in (8, 21, 42))
        row = (self._canvas.size * self._canvas.lanes // LANES + 3 | 1) * LANES
        self._room = aligned(self._team.size * (_ROUNDS + 4) * row, 10).reshape(self._team.size, _ROUNDS + 4, row)
        self._work(0, True)  # compiles, and changes nothing while z is zero
        self.distance = self._least_move = math.inf

    def begin_at(self, other: "Prior") -> None:
        """Start from the x of another run on the same grid, with that as the centre."""
        self._center[:] = self._canvas.data[:] = other._center
        if not isinstance(self._system, ViewSystem):
            self._system.z[:] = self._canvas.pixels.ravel()
            self._system.moved()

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
            self._team.run(
                _smooth, self._canvas, (self._across, self._down), self._room, self._shape[0], self._radius, rounds
            )
        if whole_sweep:
            moved, norm = _recenter(self._canvas.data, self._center, *self._shape, self._gain, self._follows)
            if self._follows and moved > _GROWTH**2 * self._least_move:
                self._gain, self._least_move = max(self._gain / 2, _LEAST_GAIN), moved
            self._least_move = min(self._least_move, moved)
            self.distance = math.sqrt(moved) / max(math.sqrt(norm), self._least_norm, 1e-30)


@kernel
def _smooth(
    canvas: Canvas, dual: tuple[Array, Array], rooms: Array, floor: float, radius: float, rounds: int, member: Member
) -> None:
    """p <- project(p + _STEP grad x) and z += div(change in p), `rounds` times.

    The gradient takes forward differences, and is zero across the last row and the last column.
    """
    z, size, stride, origin, lanes = canvas
    top, bottom = share(size, member)
    width, pitch = size * lanes, stride * lanes
    room = rooms[member.rank]
    room[:] = 0
    steps, beside, lower, below, carried = room[0], room[1], room[2], room[3], room[4:]
    steps[:width] = _STEP
    shared = (steps, beside, lower, lanes, width, floor, radius)
    if member.size == 1:  # each round follows one row behind the last, so the image is read once
        for front in range(size + rounds - 1):
            for turn in range(max(front - size + 1, 0), min(front + 1, rounds)):
                start = origin * lanes + (front - turn) * pitch
                _smooth_row(z, dual, start, z, start + pitch * (front - turn + 1 < size), carried[turn], shared)
        return
    end = origin * lanes + bottom * pitch
    for turn in range(rounds):
        meet(member)
        for k in range(0, width, WIDTH):  # the next member's first row, before that member changes it
            v.store(below, k, v.load(z, end + k - pitch * (bottom == size)))
        meet(member)
        for start in range(origin * lanes + top * pitch, end, pitch):
            last = start + pitch == end
            _smooth_row(z, dual, start, below if last else z, 0 if last else start + pitch, carried[turn], shared)
        meet(member)
        for k in range(0, width if bottom < size else 0, WIDTH):
            v.store(z, end + k, v.load(z, end + k) - v.load(carried[turn], k))
    meet(member)


@kernel
def _smooth_row(
    z: Array, dual: tuple[Array, Array], start: int, source: Array, under: int, carried: Array, shared: Any
) -> None:
    """One round on the row at `start`, with the next row at source[under]. `carried` takes the change downward."""
    (across, down), (steps, beside, lower, lanes, width, floor, radius) = dual, shared
    floors, limit, tiny, one = v.splat(floor), v.splat(radius), v.splat(1e-30), v.splat(1)
    for k in range(0, width, WIDTH):
        x = v.maximum(v.load(z, start + k), floors)
        old_across, old_down = v.load(across, start + k), v.load(down, start + k)
        p = old_across + v.load(steps, k + lanes) * (v.maximum(v.load(z, start + k + lanes), floors) - x)
        q = old_down + v.load(steps, k) * (v.maximum(v.load(source, under + k), floors) - x)
        factor = v.minimum(limit * v.inverse_root(p * p + q * q + tiny), one)
        p, q = p * factor, q * factor
        v.store(across, start + k, p)
        v.store(down, start + k, q)
        v.store(beside, k + lanes, p - old_across)
        v.store(lower, k, q - old_down)
    for k in range(0, width, WIDTH):
        change = v.load(lower, k)
        own = v.load(z, start + k) + (v.load(beside, k + lanes) - v.load(beside, k) + change)
        v.store(z, start + k, own - v.load(carried, k))
        v.store(carried, k, change)


@kernel
def _recenter(z: Array, center: Array, floor: float, shrink: float, gain: float, follow: bool) -> tuple[float, float]:
    """Move c toward x by `gain`, and z with it if `follow`. Returns |x - c|^2 and |x|^2."""
    low, dead, part, along = np.float32(floor), np.float32(shrink), np.float32(gain), np.float32(gain * follow)
    moved, norm = 0.0, 0.0
    for k in range(len(z)):
        x = max(z[k] - min(max(z[k], -dead), dead), low)
        change = x - center[k]
        center[k] += part * change
        z[k] += along * change
        moved += change * change
        norm += x * x
    return moved, norm
