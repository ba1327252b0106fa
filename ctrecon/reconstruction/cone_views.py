"""A cone beam as a sketched system: each sketch is a view.

A view's Gram matrix is at most that of the fan beam on each row, times the most rows that share a slice. So a step
is one tridiagonal solve a row, as in `views`, and never overshoots.
"""

import contextlib

import numpy as np

from ctrecon.projection.canvas import Shape
from ctrecon.projection.cone import ConeProjector
from ctrecon.reconstruction.views import RIDGE, TINY
from ctrecon.sbp.plan import Plan
from ctrecon.sbp.potentials import Separable
from ctrecon.sbp.system import System
from ctrecon.support.checks import Array
from ctrecon.support.jit import kernel
from ctrecon.support.team import Team


class ConeSystem(System):
    """`gram` is the fan's, and `equations` are b and the slack as from `ConeSlices.views`, which it takes over."""

    def __init__(
        self,
        projector: ConeProjector,
        gram: tuple[Array, Array],
        equations: tuple[Array, Array],
        potential: Separable,
        relaxation: float,
        threads: int,
    ) -> None:
        self.canvas, self.team, beam = projector.canvas(), Team(threads), projector.geometry
        self._projector, self._potential, self._relaxation = projector, potential, np.float32(relaxation)
        crowding = np.float32(1 / (1 - beam.size / 2 / beam.source_distance))
        self._diagonal = np.ascontiguousarray(crowding * (gram[0] + RIDGE * gram[0].max()), np.float32)
        self._beside = np.ascontiguousarray(crowding * gram[1], np.float32)
        (self._target, self._slack), self.norms = equations, gram[0].sum(axis=1, dtype=np.float64)
        self._size = np.sqrt(sum(np.square(view, dtype=float).sum() for view in self._target)) or 1.0
        self._room = np.empty((2, *projector.view_shape), np.float32)

    def losses(self, indices: Array | None = None) -> Array:
        return np.array([self._step(view)[1] for view in (range(self.count) if indices is None else indices)], float)

    def project(self, indices: Array) -> None:
        for view in indices:
            step = self._step(view)[0]
            _take(step, self._target[view], self._slack[view], self._relaxation)
            self._projector.back_view(self.canvas, view, step, self.team)

    def primal(self) -> Array:
        """x as [row, column, slice]."""
        return self._potential.conjugate_gradient(self.canvas.pixels)

    def editing(self) -> contextlib.AbstractContextManager[None]:
        """As an `Easel`: the canvas is z itself."""
        return contextlib.nullcontext()

    def residual(self) -> float:
        """That of the system with its slack variables."""
        misfits = (self._misfit(view)[np.isfinite(self._slack[view])] for view in range(self.count))
        return float(np.sqrt(sum(np.square(misfit, dtype=float).sum() for misfit in misfits)) / self._size)

    def warm_up(self, plan: Plan | None) -> None:
        step = 0 * self._step(0)[0]
        _take(step, self._target[0], self._slack[0], self._relaxation)
        self._projector.back_view(self.canvas, 0, step, self.team)
        super().warm_up(plan)

    def _misfit(self, view: int) -> Array:
        shape = Shape(*self._potential.box, float(self._potential.lam))
        seen = self._projector.forward_view(self.canvas, view, shape, self.team)
        return np.subtract(self._target[view], seen, out=seen)

    def _step(self, view: int) -> tuple[Array, float]:
        step = self._misfit(view)
        return step, _solve(step, self._slack[view], self._diagonal[view], self._beside[view], *self._room)


@kernel
def _solve(t: Array, slack: Array, diagonal: Array, beside: Array, pivot: Array, lower: Array) -> float:
    """Turn the misfit `t` [ray, row] into the step, and return the loss. Infinite slack gives a pivot of zero."""
    rays, rows = t.shape
    loss = 0.0
    for row in range(rows):
        pivot[0, row] = np.float32(1) / (diagonal[0] + slack[0, row])
    for ray in range(1, rays):
        link, own = beside[ray - 1], diagonal[ray]
        for row in range(rows):
            lower[ray, row] = link * pivot[ray - 1, row]
            pivot[ray, row] = np.float32(1) / (own + slack[ray, row] - link * lower[ray, row])
        for row in range(rows):
            t[ray, row] += np.float32(TINY) - lower[ray, row] * t[ray - 1, row]
    for ray in range(rays - 1, -1, -1):
        part = np.float32(0)
        for row in range(rows):
            part += t[ray, row] * t[ray, row] * pivot[ray, row]
            t[ray, row] *= pivot[ray, row]
        for row in range(rows if ray < rays - 1 else 0):
            t[ray, row] -= lower[ray + 1, row] * t[ray + 1, row]
        loss += float(part)
    return loss


@kernel
def _take(t: Array, target: Array, slack: Array, relaxation: np.float32) -> None:
    """Relax the step, and move the slack variables by it."""
    for ray in range(len(t)):
        for row in range(t.shape[1]):
            t[ray, row] *= relaxation * np.float32(abs(t[ray, row]) > np.float32(100 * TINY))
            target[ray, row] -= min(slack[ray, row], np.float32(1e30)) * t[ray, row]
