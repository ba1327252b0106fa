"""A safeguarded Newton method for the small dual problem of one step."""

from collections.abc import Callable

import numpy as np

from ctrecon.support.checks import Array

_ROUNDS = 60
_SEARCH_ROUNDS = 40
# A minimum this many safe steps away is taken to be at infinity: the bounds leave no solution.
_FARTHEST = 1e30


def minimise(
    descent: Callable[[Array], Array],
    hessian: Callable[[Array], Array] | None,
    rounding: float,
    first: Array,
    safe: float,
) -> Array:
    """Minimise a convex function of y from zero, given its negative gradient `descent`.

    `first` is descent(0), and 1 / `safe` bounds the curvature. Without `hessian`, differences stand in.
    The Hessian may be singular, so it is damped, and every step ends in a line search. Where there is no
    minimum, the result is the safe step.
    """
    y = np.zeros(len(first))
    slope = first
    start = float(np.linalg.norm(first))
    for _ in range(_ROUNDS):
        size = float(np.linalg.norm(slope))
        if size <= max(1e-12 * start, 4 * rounding):
            return y
        curvature = hessian(y) if hessian else _differences(descent, y, slope, safe * max(size * 1e-4, rounding * 1e6))
        values, vectors = np.linalg.eigh(curvature)
        damping = (1e-10 + 1e-3 * min(size / start, 1.0)) / safe
        direction = vectors @ (vectors.T @ slope / (np.maximum(values, 0) + damping))
        length, slope = _search(descent, y, direction, slope)
        if length == np.inf:
            return safe * first
        y = y + length * direction
    return y if np.linalg.norm(slope) <= 1e-3 * start else safe * first


def _differences(descent: Callable[[Array], Array], y: Array, slope: Array, width: float) -> Array:
    columns = np.array([slope - descent(y + width * unit) for unit in np.eye(len(y))]) / width
    return (columns + columns.T) / 2


def _search(descent: Callable[[Array], Array], y: Array, direction: Array, slope: Array) -> tuple[float, Array]:
    """A length at which the rate of descent along `direction` has nearly vanished, and the descent there."""
    initial = float(slope @ direction)
    low = 0.0
    low_rate = initial
    high = np.inf
    high_rate = 0.0
    length = 1.0
    for attempt in range(_SEARCH_ROUNDS):
        slope = descent(y + length * direction)
        rate = float(slope @ direction)
        if abs(rate) <= 0.1 * initial or attempt == _SEARCH_ROUNDS - 1:
            break
        if rate > 0:
            low = length
            low_rate = rate
        else:
            high = length
            high_rate = rate
        if high == np.inf:
            length *= 16
            if length > _FARTHEST:
                return np.inf, slope
        else:
            length = low + (high - low) * np.clip(low_rate / (low_rate - high_rate), 0.1, 0.9)
    return length, slope
