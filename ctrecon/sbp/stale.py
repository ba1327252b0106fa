"""Greedy picks from losses that are recomputed only now and then.

Neighbouring sketches have nearly the same loss, and one step mends them all. So the loss of a pick is checked
first. If it has fallen, the ranking is corrected and the rule picks again, up to _TRIES times.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ctrecon.sbp import selection
from ctrecon.sbp.criteria import POWER, PROPORTIONAL, QUANTILE, Criteria
from ctrecon.sbp.selection import GROUP, Board
from ctrecon.support.checks import Array
from ctrecon.support.jit import kernel, spliced

_TRIES = 8  # picks whose loss has fallen, after which the best of them is taken
_STILL = 0.8  # of its root in the ranking, a pick must still have


@spliced
def follow(
    state: Any,
    root_of: Callable[[Any, int], float],
    step_onto: Callable[[Any, int], None],
    ranking: tuple[Board, Criteria],
    betas: Array,
    rng: np.random.Generator,
    picks: Array,
) -> int:
    """Step for each subset size while a loss is left, and count the steps. `follow.py_func` runs it as Python."""
    board, criteria = ranking
    for k, beta in enumerate(betas):
        chosen = selection.SOLVED
        largest = -1.0
        for _ in range(_TRIES):
            index = _pick(board, criteria, beta, rng)
            if index == selection.SOLVED:
                break
            root = root_of(state, index)
            if root > largest:
                chosen = index
                largest = root
            if _stands(board, criteria, index, root, rng):
                chosen = index
                break
        if chosen == selection.SOLVED:
            return k
        step_onto(state, chosen)
        _correct(board, criteria, chosen, 0.0)
        picks[k] = chosen
    return len(betas)


@kernel
def rank_all(board: Board, criteria: Criteria) -> None:
    """Rank the sketches, after all the roots have been set."""
    for group in range(len(board.tops)):
        selection.summarise(board, group, criteria.mode)


@kernel
def _pick(board: Board, criteria: Criteria, beta: int, rng: np.random.Generator) -> int:
    return selection.pick(board, criteria, beta, rng)


@kernel
def _correct(board: Board, criteria: Criteria, index: int, root: float) -> None:
    """Put a true root in the ranking."""
    board.roots[index] = root
    selection.summarise(board, index // GROUP, criteria.mode)


@kernel
def _stands(board: Board, criteria: Criteria, index: int, root: float, rng: np.random.Generator) -> bool:
    """Whether a pick with this true root is good enough. The ranking is corrected either way."""
    ranked = abs(board.roots[index])
    _correct(board, criteria, index, root)
    if criteria.mode == PROPORTIONAL:  # rejection, which gives the true proportions where the losses have only fallen
        return rng.random() * ranked * ranked < root * root
    if criteria.mode == POWER:
        return rng.random() < (abs(root) / ranked) ** criteria.theta
    return criteria.mode == QUANTILE or abs(root) >= _STILL * ranked
