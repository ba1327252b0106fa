"""A stored matrix under any sketches and any potential, with dense linear algebra on each sketch."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from ctrecon.sbp import consistency, newton
from ctrecon.sbp.potentials import BNorm, Potential, Separable
from ctrecon.sbp.sketches import Sketch
from ctrecon.sbp.system import System, Variables, relative_norm
from ctrecon.support import limits
from ctrecon.support.checks import Array

_DENSE_ENTRIES = 20_000  # below this, a dense product beats the overhead of a sparse one
_REFRESH_STEPS = 1_024
_WAY_OUT = "use smaller blocks or a smaller problem"


class Piece(NamedTuple):
    """One sketch S, on the columns and rows of A that it reaches.

    `M` is S'A there, and `mix` is S'. The rows of W [M, S' sqrt(slack)] are orthonormal, so that
    W'W is the pseudo-inverse in the paper's H, and `slack_gram` is W S' slack S W'.
    """

    columns: Array
    rows: Array
    M: Any
    mix: Any
    W: Array
    slack_gram: Array


class SketchedMatrix:
    """A matrix with its sketches, each factored once. Any number of systems may share it."""

    def __init__(self, A: scipy.sparse.csr_array, sketch: Sketch, slack: Array) -> None:
        self.A = A
        self.slack = slack
        self.mix, self.cuts = sketch.stack(A.shape[0])
        sizes = np.diff(self.cuts).astype(float)
        filled = 12.0 * A.nnz if scipy.sparse.issparse(self.mix) else 8.0 * self.mix.shape[0] * A.shape[1]
        limits.require_memory(
            3 * filled + 28 * sizes @ sizes + 40 * sizes.max() ** 2, "factoring the sketches", _WAY_OUT
        )
        self.M = self.mix @ A
        self.pieces = [self._factor(slice(*ends)) for ends in zip(self.cuts[:-1], self.cuts[1:], strict=True)]
        self.norms = np.array([(piece.M * piece.M).sum() for piece in self.pieces], float)

    @cached_property
    def whitening(self) -> tuple[scipy.sparse.csr_array, Array]:
        """All the W as one block-diagonal matrix, and the sketch that each of its rows belongs to."""
        owners = np.repeat(np.arange(len(self.pieces)), [len(piece.W) for piece in self.pieces])
        return scipy.sparse.csr_array(scipy.sparse.block_diag([piece.W for piece in self.pieces])), owners

    @cached_property
    def by_column(self) -> Any:
        """The stacked S'A, in the order that makes its columns cheap."""
        return self.M.tocsc() if scipy.sparse.issparse(self.M) else np.asfortranarray(self.M)

    @cached_property
    def spectral_norms(self) -> Array:
        """The largest eigenvalue of each sketch's Gram matrix, with its slack."""
        grams = (_dense(one.M @ one.M.T) + _dense((one.mix * self.slack[one.rows]) @ one.mix.T) for one in self.pieces)
        return np.array([np.linalg.eigvalsh(gram)[-1] for gram in grams])

    def losses(self, sketched: Array) -> Array:
        """The loss of every sketch, from the stacked S'(Ax - b)."""
        whitening, owners = self.whitening
        return np.bincount(owners, (whitening @ sketched) ** 2, len(self.pieces)).astype(float)

    def _factor(self, part: slice) -> Piece:
        columns, M = _support(self.M[part])
        rows, mix = _support(self.mix[part])
        slack_gram = _dense((mix * self.slack[rows]) @ mix.T)
        gram = _dense(M @ M.T) + slack_gram
        # Scaled to a unit diagonal first, so that a short row is not mistaken for a dependent one.
        scale = np.divide(1, np.sqrt(gram.diagonal()), out=np.zeros(len(gram)), where=gram.diagonal() > 0)
        values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
        kept = values > 1e-13 * len(gram) * max(values[-1], 1)
        W = (vectors[:, kept] / np.sqrt(values[kept])).T * scale
        return Piece(columns, rows, M, mix, W, W @ slack_gram @ W.T)


class BlockSystem(System):
    """The iterate of one run. `z` is the dual iterate; call `moved` after changing it from outside."""

    def __init__(self, matrix: SketchedMatrix, b: Array, potential: Potential, step: str, relaxation: float) -> None:
        self.matrix = matrix
        self.b = b
        self.potential = potential
        self.norms = matrix.norms
        self._step = step
        self.relaxation = relaxation
        self.z = np.zeros(matrix.A.shape[1])
        self._y = np.zeros(len(b))
        if step == "gradient":
            _ = matrix.spectral_norms  # off the clock
        self._inverses: dict[int, Array] = {}
        self.moved()

    @property
    def variables(self) -> Variables:
        return Variables(self.z, self._y, self.matrix.slack)

    def misfit(self) -> Array:
        return self.matrix.A @ self._x + self._w - self.b

    def stored(self) -> tuple[scipy.sparse.csr_array, Array]:
        return self.matrix.A, self.b

    def contradiction(self, sweeps: float) -> consistency.Contradiction | None:
        return consistency.contradiction(self.matrix.A, self.b, sweeps)

    def moved(self) -> None:
        self._w = self.matrix.slack * self._y
        self._x = np.array(self.potential.conjugate_gradient(self.z))
        self._tracked_steps_left = 0

    def losses(self, indices: Array | None = None) -> Array:
        matrix = self.matrix
        if indices is not None and len(indices) <= 8:
            return np.array([np.square(self._misfit(matrix.pieces[index])).sum() for index in indices])
        if self._tracked_steps_left <= 0:
            self._tracked = matrix.M @ self._x + matrix.mix @ (self._w - self.b)
            self._tracked_steps_left = _REFRESH_STEPS
        losses = matrix.losses(self._tracked)
        return losses if indices is None else losses[indices]

    def project(self, indices: Array) -> None:
        for index in indices:
            piece = self.matrix.pieces[index]
            if len(piece.W) and self._step == "gradient":
                self._move(piece, self.relaxation * self._gradient_step(index))
            elif len(piece.W):
                self._move(piece, self.relaxation * piece.W.T @ self._dual_step(index))

    def primal(self) -> Array:
        return self._x.copy()

    def residual(self) -> float:
        return relative_norm(self.matrix.A @ self._x - self.b, self.b)

    def _misfit(self, piece: Piece, x: Array | None = None) -> Array:
        x = self._x[piece.columns] if x is None else x
        return piece.W @ self._sketched_misfit(piece, x)

    def _sketched_misfit(self, piece: Piece, x: Array) -> Array:
        return piece.M @ x + piece.mix @ (self._w[piece.rows] - self.b[piece.rows])

    def _safe_length(self, piece: Piece) -> float:
        """The dual's curvature is at most the inverse of this, so a step of this length is always safe."""
        return min(self.potential.modulus, 1.0) if piece.slack_gram.any() else self.potential.modulus

    def _gradient_step(self, index: int) -> Array:
        """S'(Ax - b) / |S'A|_2^2, which needs no pseudo-inverse."""
        piece = self.matrix.pieces[index]
        misfit = self._sketched_misfit(piece, self._x[piece.columns])
        return self._safe_length(piece) * misfit / self.matrix.spectral_norms[index]

    def _dual_step(self, index: int) -> Array:
        """The y that minimises f*(z - A'S W'y) + <W S'b, y>, with the slack's share of both."""
        piece = self.matrix.pieces[index]
        potential = self.potential
        misfit = self._misfit(piece)
        safe = self._safe_length(piece)
        if self._step == "inexact" or (isinstance(potential, Separable) and potential.quadratic):
            return safe * misfit
        if isinstance(potential, BNorm):
            if index not in self._inverses:
                spread = np.zeros((len(self.z), len(piece.W)))
                spread[piece.columns] = piece.M.T @ piece.W.T
                self._inverses[index] = np.linalg.inv(
                    spread.T @ potential.conjugate_gradient(spread) + piece.slack_gram
                )
            return self._inverses[index] @ misfit
        return newton.minimise(*self._dual_problem(piece), misfit, safe)

    def _dual_problem(self, piece: Piece) -> tuple[Callable[[Array], Array], Callable[[Array], Array] | None, float]:
        """The dual's negative gradient, its Hessian where that is known, and the size of rounding errors."""
        potential = self.potential
        z = self.z[piece.columns]

        def primal_at(y: Array) -> Array:
            moved = z - piece.M.T @ (piece.W.T @ y)
            if isinstance(potential, Separable):
                return potential.conjugate_gradient(moved)
            whole = self.z.copy()
            whole[piece.columns] = moved
            return potential.conjugate_gradient(whole)[piece.columns]

        def misfit_at(y: Array) -> Array:
            return self._misfit(piece, primal_at(y)) - piece.slack_gram @ y

        rounding = 1e-15 * (np.linalg.norm(z) + np.linalg.norm(self._misfit(piece, np.zeros(len(z)))))
        if not isinstance(potential, Separable):
            return misfit_at, None, float(rounding)

        def hessian_at(y: Array) -> Array:
            x = primal_at(y)
            free = piece.M[:, (x > potential.box[0]) & (x < potential.box[1]) & ((x != 0) | (potential.lam == 0))]
            return piece.W @ _dense(free @ free.T) @ piece.W.T + piece.slack_gram

        return misfit_at, hessian_at, float(rounding)

    def _move(self, piece: Piece, y: Array) -> None:
        matrix = self.matrix
        self.z[piece.columns] -= piece.M.T @ y
        self._y[piece.rows] -= (change := piece.mix.T @ y)
        slack_change = -matrix.slack[piece.rows] * change
        self._w[piece.rows] += slack_change
        reached = piece.columns if isinstance(self.potential, Separable) else np.arange(len(self.z))
        x = self.potential.conjugate_gradient(self.z[reached])
        if self._tracked_steps_left > 0:
            changed = x != self._x[reached]
            self._tracked += matrix.by_column[:, reached[changed]] @ (x - self._x[reached])[changed]
            if slack_change.any():
                self._tracked += matrix.mix[:, piece.rows] @ slack_change
            self._tracked_steps_left -= 1
        self._x[reached] = x


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def _support(matrix: Any) -> tuple[Array, Any]:
    """The columns that are not zero, and the matrix on those."""
    if not scipy.sparse.issparse(matrix):
        return np.arange(matrix.shape[1]), matrix
    columns, places = np.unique(matrix.indices, return_inverse=True)
    packed = scipy.sparse.csr_array((matrix.data, places, matrix.indptr), shape=(matrix.shape[0], len(columns)))
    small = matrix.shape[0] * len(columns) <= max(_DENSE_ENTRIES * (matrix.shape[0] <= 16), 3 * matrix.nnz)
    return columns, packed.toarray() if small else packed
