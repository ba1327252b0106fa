"""A scan as a sketched system with no stored matrix: each sketch is one ray, traced when it is needed.

With s the ray's slack, a step takes t = (a.x + w - b) / (|a|^2 + s), and sets z -= t a and w -= t s.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ctrecon.projection.canvas import PAD, Canvas, Shape, blank
from ctrecon.projection.passes import lines_hit, second_share
from ctrecon.projection.projector import Projector
from ctrecon.sbp import selection, stale
from ctrecon.sbp.plan import Plan
from ctrecon.sbp.potentials import Separable
from ctrecon.sbp.selection import Board
from ctrecon.sbp.system import System, relative_norm
from ctrecon.support.checks import Array
from ctrecon.support.jit import inlined, kernel
from ctrecon.support.team import Team

# A ray's walk, its b - w, its slack, and 1 / sqrt(|a|^2 + slack). They lie together, as picks jump about.
_RAY = np.dtype(
    [(name, "f4") for name in ("start", "slope", "sharpness", "length", "target", "slack", "scale")]
    + [("sideways", "i4")]
)


class _State(NamedTuple):
    """`places`, `firsts` and `seconds` are room for the last ray traced: two pixels a line, and their shares."""

    canvas: Canvas
    rays: Array
    shape: Shape
    relaxation: float
    places: Array
    firsts: Array
    seconds: Array


class RaySystem(System):
    """The rays that are `kept`, view by view. `b`, `slack` and `kept` are [view, ray]."""

    def __init__(
        self, projector: Projector, kept: Array, b: Array, slack: Array, potential: Separable, relaxation: float
    ) -> None:
        size, rays = projector.geometry.size, np.zeros(int(kept.sum()), _RAY)
        self.canvas, self.team = blank(size), Team(1)
        self._projector, self._potential, self._kept, self._b = projector, potential, kept, b[kept]
        self.norms = projector.norms[kept].astype(float)
        for name in ("start", "slope", "sharpness", "length"):
            rays[name] = getattr(projector.rays, name)[:, : kept.shape[1]][kept]
        rays["sideways"] = np.repeat(projector.rays.bundles["sideways"], projector.rays.bundles["count"])[kept.ravel()]
        rays["target"], rays["slack"], rays["scale"] = self._b, slack[kept], (self.norms + slack[kept]) ** -0.5
        room = (np.empty(size, kind) for kind in (np.uint32, np.float32, np.float32))
        self._state = _State(self.canvas, rays, Shape(*potential.box, float(potential.lam)), relaxation, *room)

    def losses(self, indices: Array | None = None) -> Array:
        if indices is None:
            return np.square((self._predicted() - self._state.rays["target"]) * self._state.rays["scale"], dtype=float)
        _some_roots(self._state, indices, self.board.roots)
        return self.board.roots[indices] ** 2

    def project(self, indices: Array) -> None:
        _project(self._state, indices)

    def follow(self, plan: Plan, betas: Array, rng: np.random.Generator) -> Array:
        if not selection.looks_at_subset_only(plan) or np.any(betas >= self.count):
            return super().follow(plan, betas, rng)
        _follow_subsets(self._state, self.board, plan, betas, rng, picks := np.empty(len(betas), np.int64))
        return picks

    def follow_stale(self, plan: Plan, betas: Array, rng: np.random.Generator) -> Array:
        picks = np.empty(len(betas), np.int64)
        return picks[: _follow_stale(self._state, self.ranking, plan, betas, rng, picks)]

    def warm_up(self, plan: Plan | None) -> None:
        self.project(nothing := np.empty(0, np.int64))
        if plan is not None and selection.looks_at_subset_only(plan):
            self.follow(plan, nothing, np.random.default_rng(0))

    def primal(self) -> Array:
        """x as [row, column, 1]."""
        return self._potential.conjugate_gradient(self.canvas.pixels)

    def residual(self) -> float:
        return relative_norm(self._predicted() - self._b, self._b)

    def editing(self) -> contextlib.AbstractContextManager[None]:
        """As an `Easel`: the canvas is z itself."""
        return contextlib.nullcontext()

    def _predicted(self) -> Array:
        return self._projector.forward(self.primal()[..., 0])[self._kept]


@kernel
def _misfit(state: _State, index: int) -> tuple[float, int, int]:
    """a.x + w - b for one ray, in O(lines). It stays traced: the number of its lines, and the step along one."""
    ray, (data, size, stride, origin, _) = state.rays[index], state.canvas
    start, slope, sharpness = ray["start"], ray["slope"], ray["sharpness"]
    across, along = (1, stride) if ray["sideways"] else (stride, 1)
    first, last = lines_hit(start, slope, PAD - 1, PAD + size, 0, size)
    places, firsts, seconds, count = state.places, state.firsts, state.seconds, max(last - first, 0)
    base, zero = np.int32(origin - PAD * along), np.float32(0)
    for k in range(count):
        line = np.int32(first + k)
        position = start + np.float32(line) * slope
        pixel = np.int32(position)
        second = second_share(position - np.float32(pixel), sharpness)
        places[k] = base + line * np.int32(across) + pixel * np.int32(along)
        firsts[k] = np.float32(1) - second if PAD <= pixel < PAD + size else zero
        seconds[k] = second if PAD - 1 <= pixel < PAD + size - 1 else zero
    floor, ceiling, shrink = (
        np.float32(state.shape.floor),
        np.float32(state.shape.ceiling),
        np.float32(state.shape.shrink),
    )
    total, step = zero, np.uint32(along)
    if shrink == 0 and ceiling == np.inf:
        for k in range(count):
            total += firsts[k] * max(data[places[k]], floor) + seconds[k] * max(data[places[k] + step], floor)
    else:
        for k in range(count):
            left, right = data[places[k]], data[places[k] + step]
            total += firsts[k] * min(max(left - min(max(left, -shrink), shrink), floor), ceiling)
            total += seconds[k] * min(max(right - min(max(right, -shrink), shrink), floor), ceiling)
    return np.float64(total * ray["length"] - ray["target"]), count, along


@inlined
def _move(state: _State, index: int, misfit: float, count: int, along: int) -> None:
    """The step onto the ray that was traced last."""
    ray, data, step = state.rays[index], state.canvas.data, np.uint32(along)
    t = state.relaxation * misfit * ray["scale"] * ray["scale"]
    amount = np.float32(t * ray["length"])
    for k in range(count):
        place = state.places[k]
        data[place] -= amount * state.firsts[k]
        data[place + step] -= amount * state.seconds[k]
    ray["target"] += t * ray["slack"]


@kernel
def _project(state: _State, picks: Array) -> None:
    for index in picks:
        misfit, count, along = _misfit(state, index)
        _move(state, index, misfit, count, along)


@kernel
def _some_roots(state: _State, picks: Array, out: Array) -> None:
    for index in picks:
        out[index] = _misfit(state, index)[0] * state.rays[index]["scale"]


@kernel
def _follow_subsets(
    state: _State, board: Board, plan: Plan, betas: Array, rng: np.random.Generator, picks: Array
) -> None:
    """Greedy steps that compute the losses of their subsets alone, and keep no residual."""
    for k, beta in enumerate(betas):
        selection.draw_subset(board, plan, beta, rng)
        _some_roots(state, board.order[:beta], board.roots)
        picks[k] = selection.pick_in_subset(board, plan, beta, rng)
        _project(state, picks[k : k + 1])


@kernel
def _follow_stale(state: _State, board: Board, plan: Plan, betas: Array, rng: np.random.Generator, picks: Array) -> int:
    """`System.follow_stale`, compiled. Returns the number of picks."""
    for k, beta in enumerate(betas):
        chosen = traced = selection.SOLVED
        largest, misfit, count, along = -1.0, 0.0, 0, 0
        for _ in range(stale.TRIES):
            traced = stale.pick(board, plan, beta, rng)
            if traced == selection.SOLVED:
                break
            misfit, count, along = _misfit(state, traced)
            root = abs(misfit) * state.rays[traced]["scale"]
            if root > largest:
                chosen, largest = traced, root
            if stale.stands(board, plan, traced, root, rng):
                chosen = traced
                break
        if chosen == selection.SOLVED:
            return k
        if chosen != traced:
            misfit, count, along = _misfit(state, chosen)
        _move(state, chosen, misfit, count, along)
        stale.correct(board, plan, chosen, 0.0)
        picks[k] = chosen
    return len(betas)
