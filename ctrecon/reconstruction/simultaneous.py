"""SIRT and CGLS from x = 0. To the driver each is a system of one sketch, whose step is an iteration."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ctrecon.sbp.system import System, relative_norm
from ctrecon.support.checks import Array

_Map = Callable[[Array], Array]


class Equations(NamedTuple):
    """Ax = b by A and its transpose, the sums of |A| along its rows and its columns, and the bounds on x."""

    forward: _Map
    back: _Map
    b: Array
    row_sums: Array
    column_sums: Array
    box: tuple[float, float]

    @classmethod
    def of_known(cls, forward: _Map, back: _Map, b: Array, box: tuple[float, float]) -> "Equations":
        """The equations without the rows whose b is NaN."""
        known = ~np.isnan(b)
        columns = back(known)
        rows = forward(np.ones(columns.shape)) * known
        return cls(lambda x: forward(x) * known, back, np.nan_to_num(b), rows, columns, box)


class Simultaneous(System):
    """A system whose one step takes all the equations. `_x` may be outside the bounds."""

    norms = np.ones(1)

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._x = np.zeros(equations.column_sums.shape)

    def losses(self, indices: Array | None = None) -> Array:
        return np.full(1 if indices is None else len(indices), 1.0)

    def primal(self) -> Array:
        return self._x.clip(*self._equations.box)

    def residual(self) -> float:
        return relative_norm(self._equations.forward(self.primal()) - self._equations.b, self._equations.b)


class SIRT(Simultaneous):
    """x <- clip(x + C A'R (b - Ax)), with R and C the inverse sums of the rows and the columns."""

    def project(self, indices: Array) -> None:
        forward, back, b, rows, columns, box = self._equations
        for _ in indices:
            self._x = (self._x + _over(back(_over(b - forward(self._x), rows)), columns)).clip(*box)


class CGLS(Simultaneous):
    """Conjugate gradients on A'A x = A'b. Bounds would spoil the conjugacy, so they clip only the result."""

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations)
        self._left, self._direction, self._size = equations.b.astype(float), np.zeros_like(self._x), np.inf

    def project(self, indices: Array) -> None:
        for _ in indices:
            gradient = self._equations.back(self._left).astype(float)
            size = float(np.sum(gradient**2))
            self._direction = gradient + size / self._size * self._direction
            self._size = size or np.inf
            seen = self._equations.forward(self._direction).astype(float)
            length = size / (float(np.sum(seen**2)) or np.inf)
            self._x += length * self._direction
            self._left -= length * seen


def _over(values: Array, sums: Array) -> Array:
    return np.divide(values, sums, out=np.zeros(values.shape), where=sums > 1e-6 * sums.max())
