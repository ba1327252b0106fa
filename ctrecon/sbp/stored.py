"""From any matrix, sketch and potential to the stored system that serves them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from ctrecon.sbp.blocks import BlockSystem, SketchedMatrix
from ctrecon.sbp.potentials import BNorm, Potential, Separable
from ctrecon.sbp.rows import RowMatrix, RowSystem
from ctrecon.sbp.sketches import Row, Sketch
from ctrecon.support import checks
from ctrecon.support.checks import Array

STEPS = ("exact", "inexact", "gradient")


class StoredProblem:
    """A, b and the choices that all runs on them share. `A` has passed `as_matrix`."""

    def __init__(
        self,
        A: scipy.sparse.csr_array,
        b: Array,
        sketch: Sketch,
        potential: Potential,
        step: str = "exact",
        relaxation: float = 1.0,
        slack: Any = 0.0,
    ) -> None:
        rows, columns = A.shape
        if not isinstance(potential, Potential):
            raise TypeError(f"potential must be one such as Euclidean() or Sparse(1.0), not {potential!r}")
        if isinstance(potential, BNorm) and len(potential.B) != columns:
            raise ValueError(f"B has size {len(potential.B)}, but A has {columns} columns; they must agree")
        check_relaxation(relaxation)
        self._step = checks.choice("step", step, STEPS)
        if step == "exact" and relaxation > 1 and not _is_quadratic(potential):
            raise ValueError("relaxation above 1 can diverge with this potential's exact step; use the inexact")
        self._slack = checks.vector("slack", np.full(rows, slack) if np.ndim(slack) == 0 else slack, rows, "row")
        if self._slack.min() < 0:
            raise ValueError("slack must not be negative")
        self.b = b
        self._potential = potential
        self._relaxation = float(relaxation)
        compiled = isinstance(sketch, Row) and isinstance(potential, Separable)
        self.matrix = RowMatrix(A, self._slack) if compiled else SketchedMatrix(A, sketch, self._slack)

    def start(self) -> RowSystem | BlockSystem:
        """A new system at z = 0."""
        if isinstance(self.matrix, RowMatrix):
            assert isinstance(self._potential, Separable)
            return RowSystem(self.matrix, self.b, self._potential, self._step == "exact", self._relaxation)
        return BlockSystem(self.matrix, self.b, self._potential, self._step, self._relaxation)


def check_relaxation(relaxation: float) -> None:
    """Raise unless the factor on each step is one with which the steps converge."""
    if not 0 < checks.number("relaxation", relaxation) < 2:
        raise ValueError(f"relaxation must lie between 0 and 2, not {relaxation}")


def _is_quadratic(potential: Potential) -> bool:
    return isinstance(potential, BNorm) or (isinstance(potential, Separable) and potential.quadratic)
