"""Bregman distances, sketched losses, the spectral constant and the rate bounds."""

from typing import Any

import numpy as np
import scipy

from ctrecon.sbp import rules
from ctrecon.sbp.blocks import SketchedMatrix
from ctrecon.sbp.potentials import Euclidean, Potential, Separable
from ctrecon.sbp.sketches import Row, SketchLike, as_sketch
from ctrecon.sbp.variants import as_rule
from ctrecon.support import checks, limits
from ctrecon.support.checks import Array
from ctrecon.support.matrices import as_matrix, as_right_side

_MOST_COLUMNS = 5_000


def bregman_distance(potential: Potential, x: Any, y: Any, *, dual: Any = None) -> float:
    """The Bregman distance from x to y.

    Parameters
    ----------
    potential, x, y, dual
        f, two vectors, and the subgradient z at x, such as `Solution.dual`; by default f's own choice.

    Returns
    -------
    f(y) - f(x) - <z, y - x>.

    Examples
    --------
    >>> ctrecon.theory.bregman_distance(ctrecon.Euclidean(), [0, 0], [3, 4])
    12.5
    """
    x = checks.vector("x", x)
    y = checks.vector("y", y, len(x), "entry of x")
    z = potential.subgradient(x) if dual is None else checks.vector("dual", dual, len(x), "entry of x")
    return potential.value(y) - potential.value(x) - float(z @ (y - x))


def sketched_losses(A: Any, b: Any, x: Any, *, sketch: SketchLike = "row") -> Array:
    """The loss of every sketch at x.

    Parameters
    ----------
    A, b, x, sketch
        The system and its sketches, as in `solve`, and a vector.

    Returns
    -------
    g_i(x) = |Ax - b|^2 in the norm H_i = S_i (S_i'AA'S_i)^+ S_i'.

    Examples
    --------
    >>> ctrecon.theory.sketched_losses(np.eye(2), [1, 2], [0, 0])
    array([1., 4.])
    """
    matrix = _sketched(A, sketch)
    residual = matrix.A @ checks.vector("x", x, matrix.A.shape[1], "column of A") - as_right_side(b, matrix.A.shape[0])
    return matrix.losses(matrix.mix @ residual)


def spectral_constant(A: Any, *, sketch: SketchLike = "row", probabilities: Any = "uniform") -> float:
    """sigma_p^2: the least eigenvalue, on the row space of A, of the mean projector E[A'H_iA].

    Parameters
    ----------
    A, sketch, probabilities
        As in `solve`; and "uniform", "norm", or a weight for each sketch.

    Returns
    -------
    A number from 0 to 1. Zero means that the sketches which can be drawn do not span the row space.

    Examples
    --------
    >>> ctrecon.theory.spectral_constant(np.eye(4))
    0.25
    """
    matrix = _sketched(A, sketch)
    return _least_eigenvalue(matrix, rules.distribution(probabilities, matrix.norms))


def rate_bound(
    A: Any,
    *,
    rule: rules.RuleLike = "uniform",
    potential: Potential | None = None,
    sketch: SketchLike = "row",
    solution: Any = None,
) -> float:
    """A factor by which each exact step at least shrinks the expected Bregman distance to the solution.

    It is 1 - sigma_p^2 for `Euclidean()`. For `Sparse(lam)` with single rows, sigma_p^2 is multiplied by
    m / (2 (m + 2 lam)), with m the least nonzero magnitude in `solution`. The paper's sharper bounds for the
    adaptive rules depend on the iterate (gamma_k) or are hard to compute (sigma_inf), and its factor 2 for
    `proportional` is not proved. Those rules get the bound of `uniform`, which none falls behind; `capped`
    gains its factor 1 + theta / (q - 1).

    Parameters
    ----------
    A, rule, potential, sketch, solution
        As in `solve`; and the limit, which only `Sparse` needs.

    Returns
    -------
    The factor, from 0 to 1.

    Examples
    --------
    >>> ctrecon.theory.rate_bound(np.eye(4))
    0.75
    """
    chosen = as_rule(rule)
    potential = potential or Euclidean()
    matrix = _sketched(A, sketch)
    greedy = isinstance(chosen, rules.Proportional | rules.MaxDistance | rules.Capped | rules.Power) or (
        isinstance(chosen, rules.SKM) and isinstance(chosen.subset, str) and chosen.subset == "uniform"
    )
    if not (greedy or isinstance(chosen, rules.Uniform | rules.Norm | rules.Fixed)):
        raise ValueError(f"no bound can be computed for the rule {chosen}; use one of the paper's table")
    if not (isinstance(potential, Separable) and potential.lower is None and potential.upper is None):
        raise ValueError("a bound can be computed only for Euclidean() and Sparse(lam) without bounds")
    weights = (
        chosen.probabilities if isinstance(chosen, rules.Fixed) else "norm" if chosen.name == "norm" else "uniform"
    )
    gain = _least_eigenvalue(matrix, rules.distribution(weights, matrix.norms))
    if isinstance(chosen, rules.Capped) and len(matrix.pieces) > 1:
        gain *= 1 + chosen.theta / (len(matrix.pieces) - 1)
    if potential.lam:
        if solution is None or not isinstance(as_sketch(sketch), Row):
            raise ValueError("the bound for Sparse needs single rows and the `solution`")
        sizes = np.abs(checks.vector("solution", solution, matrix.A.shape[1], "column of A"))
        least = sizes[sizes > 0].min(initial=sizes.max())
        gain *= least / (2 * (least + 2 * potential.lam))
    return 1 - gain


def _sketched(A: Any, sketch: SketchLike) -> SketchedMatrix:
    A = as_matrix(A)
    return SketchedMatrix(A, as_sketch(sketch), np.zeros(A.shape[0]))


def _least_eigenvalue(matrix: SketchedMatrix, probabilities: Array) -> float:
    """The square of singular value number rank(A) of the whitened sketches, each times the root of its probability."""
    rows, columns = matrix.A.shape
    whitening, owners = matrix.whitening
    checks.whole("the number of columns, for a spectral constant,", columns, most=_MOST_COLUMNS)
    limits.require_memory(40.0 * max(rows, columns) * columns, "a spectral constant", "use a smaller system")
    whitened = whitening @ matrix.M
    spread = np.sqrt(probabilities[owners])[:, None] * (
        whitened.toarray() if scipy.sparse.issparse(whitened) else whitened
    )
    values = scipy.linalg.svdvals(spread) if len(spread) else np.zeros(1)
    spans_all = len(matrix.pieces) == rows == matrix.mix.size and probabilities[owners].all()
    rank = (
        np.sum(values > values[0] * max(spread.shape) * np.finfo(float).eps)
        if spans_all
        else np.linalg.matrix_rank(matrix.A.toarray())
    )
    return float(values[rank - 1] ** 2) if 0 < rank <= len(values) else 0.0
