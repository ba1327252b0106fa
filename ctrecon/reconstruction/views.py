"""A scan as a sketched system with no stored matrix: each sketch is a view.

With G the view's Gram matrix (`Projector.gram`) and D its rays' slack, a step solves the tridiagonal
system (G + D) t = A x + w - b, and sets z -= A't and w -= D t. The loss is t'(G + D) t.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ctrecon.projection.canvas import Canvas, Shape, blank, turn
from ctrecon.projection.projector import Projector, Rays, back_view, forward_view
from ctrecon.sbp.potentials import Separable
from ctrecon.sbp.system import System, relative_norm
from ctrecon.support.checks import Array
from ctrecon.support.jit import allocating, inlined, kernel
from ctrecon.support.team import Member, meet

# Relative to the longest ray. It keeps G definite, and a ray that grazes a corner from taking a huge step.
RIDGE = 1e-4
# Far from any misfit the recurrences would decay into denormal numbers, which are slow, but for this floor.
TINY = 1e-15
_MEASURE, _PROJECT, _PREDICT = range(3)


class Equations(NamedTuple):
    """Arrays [view, ray and lane]. G + D = L diag(1 / pivot) L', with `lower` below L's unit diagonal.

    `target` is b - w. A ray that is left out has a pivot of zero.
    """

    target: Array
    slack: Array
    pivot: Array
    lower: Array


class ViewSystem(System):
    """One slice, or LANES slices that take the same picks. `b` and `slack` are [view, ray, lane]."""

    def __init__(
        self, projector: Projector, b: Array, slack: Array, potential: Separable, relaxation: float, threads: int
    ) -> None:
        views, _, lanes = b.shape
        self.canvas, self.team = blank(projector.geometry.size, lanes), projector.team(threads)
        self._projector, self._potential, self._relaxation = projector, potential, relaxation
        self._partial = projector.partial_sums(self.team, lanes)
        diagonal, beside = projector.gram
        self.norms = diagonal.sum(axis=1, dtype=np.float64)
        self._b = b.reshape(views, -1)
        flat = np.array(np.broadcast_to(slack, b.shape), np.float32, order="C").reshape(views, -1)
        target = np.array(self._b, np.float32, order="C")
        self._equations = Equations(target, flat, np.empty_like(target), np.empty_like(target))
        _factor(self._equations, diagonal, beside, RIDGE * float(diagonal.max()))

    def losses(self, indices: Array | None = None) -> Array:
        indices = np.arange(self.count) if indices is None else indices
        return self._visit(indices, _MEASURE, 1)[:, 0].astype(float)

    def project(self, indices: Array) -> None:
        self._visit(indices, _PROJECT, 1)

    def primal(self) -> Array:
        """x as [row, column, lane]."""
        return self._potential.conjugate_gradient(self.canvas.pixels)

    def editing(self) -> contextlib.AbstractContextManager[None]:
        """As an `Easel`: the canvas is z itself."""
        return contextlib.nullcontext()

    def predict(self) -> Array:
        """Ax as [view, ray, lane]."""
        return self._visit(np.arange(self.count), _PREDICT, self._b.shape[1]).reshape(self.count, -1, self.canvas.lanes)

    def residual(self) -> float:
        known = ~np.isnan(self._b)
        return relative_norm((self.predict().reshape(self._b.shape) - self._b)[known], self._b[known])

    def _visit(self, views: Array, task: int, width: int) -> Array:
        order = np.arange(len(views))
        if task != _PROJECT:  # any order will do, so the canvas need turn only once
            order = np.argsort(self._projector.sideways[views], kind="stable")
        out = np.empty((len(views), width), np.float32)
        step = (Shape(*self._potential.box, float(self._potential.lam)), self._relaxation)
        arguments = (self.canvas, self._projector.rays, self._equations, views, order, task, step, out, self._partial)
        self.team.run(_visit, *arguments, work=len(views) if task == _PROJECT else 0)
        return out


@kernel
def _factor(equations: Equations, diagonal: Array, beside: Array, ridge: float) -> None:
    """Fill `pivot` and `lower`, and clear the NaN in `target` that mark the rays left out."""
    target, slack, pivot, lower = equations
    rays = diagonal.shape[1]
    lanes = target.shape[1] // rays
    for view in range(len(target)):
        for ray in range(rays):
            link = beside[view, ray - 1] if ray else np.float32(0)
            for k in range(ray * lanes, (ray + 1) * lanes):
                if np.isnan(target[view, k]) or diagonal[view, ray] <= 0:
                    target[view, k] = pivot[view, k] = lower[view, k] = 0
                    continue
                lower[view, k] = link * pivot[view, k - lanes] if ray else 0
                own = diagonal[view, ray] + max(slack[view, k], ridge)
                pivot[view, k] = 1 / max(own - link * lower[view, k], ridge)


@inlined
def _solve(t: Array, pivot: Array, lower: Array, lanes: int) -> np.float32:
    """Turn the misfit `t` into the step, in O(rays), and return the loss."""
    tiny, loss = np.float32(TINY), np.float32(0)
    if lanes == 1:
        carried = np.float32(0)
        for k in range(len(t)):
            carried = t[k] + tiny - lower[k] * carried
            loss += carried * carried * pivot[k]
            t[k] = carried * pivot[k]
        carried = np.float32(0)
        for k in range(len(t) - 1, -1, -1):
            t[k] -= carried
            carried = lower[k] * t[k]
        return loss
    for first in range(lanes, len(t), lanes):
        for k in range(np.uint64(first), np.uint64(first + lanes)):
            t[k] += tiny - lower[k] * t[k - np.uint64(lanes)]
    for k in range(len(t)):
        loss += t[k] * t[k] * pivot[k]
        t[k] *= pivot[k]
    for first in range(len(t) - lanes, 0, -lanes):
        for k in range(np.uint64(first), np.uint64(first + lanes)):
            t[k - np.uint64(lanes)] -= lower[k] * t[k]
    return loss


@allocating
def _visit(
    canvas: Canvas,
    rays: Rays,
    equations: Equations,
    views: Array,
    order: Array,
    task: int,
    step: tuple[Shape, float],
    out: Array,
    partial: Array,
    member: Member,
) -> None:
    """Do `task` for each view, in O(pixels) each, and leave the canvas upright."""
    shape, relaxation = step
    sideways, t = np.bool_(False), np.empty(equations.target.shape[1], np.float32)
    for place in order:
        view = views[place]
        sideways = forward_view(canvas, sideways, rays, view, shape, t, partial, member)
        if task == _PREDICT:
            for k in range(len(t) if member.rank == 0 else 0):
                out[place, k] = t[k]
            continue
        target, slack = equations.target[view], equations.slack[view]
        for k in range(len(t)):
            t[k] = target[k] - t[k]
        out[place, 0] = _solve(t, equations.pivot[view], equations.lower[view], canvas.lanes)
        if task == _PROJECT:
            for k in range(len(t)):
                t[k] *= np.float32(relaxation) * (abs(t[k]) > np.float32(100 * TINY))
            meet(member)  # all have read the target
            for k in range(len(t) if member.rank == 0 else 0):
                target[k] -= slack[k] * t[k]
            sideways = back_view(canvas, sideways, rays, view, t, member)
    turn(canvas, sideways, np.bool_(False), member)
