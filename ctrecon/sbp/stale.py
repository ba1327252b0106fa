"""Greedy picks from losses that are recomputed only now and then.

Neighbouring sketches have nearly the same loss, and one step mends them all. So the loss of a pick is checked
first. If it has fallen, the ranking is corrected and the rule picks again, up to TRIES times.
"""

import numpy as np

from ctrecon.sbp import selection
from ctrecon.sbp.plan import PROPORTIONAL, QUANTILE, Plan
from ctrecon.sbp.selection import GROUP, Board
from ctrecon.support.jit import kernel

TRIES = 8
_STILL = 0.8  # of its root in the ranking, a pick must still have


@kernel
def rank_all(board: Board, plan: Plan) -> None:
    """After all the roots have been set."""
    for group in range(len(board.tops)):
        selection.summarise(board, group, plan.mode)


@kernel
def pick(board: Board, plan: Plan, beta: int, rng: np.random.Generator) -> int:
    """By the ranking as it stands."""
    return selection.pick(board, plan, beta, rng)


@kernel
def correct(board: Board, plan: Plan, index: int, root: float) -> None:
    """Put a true root in the ranking."""
    board.roots[index] = root
    selection.summarise(board, index // GROUP, plan.mode)


@kernel
def stands(board: Board, plan: Plan, index: int, root: float, rng: np.random.Generator) -> bool:
    """Whether a pick with this true root is good enough. The ranking is corrected either way."""
    ranked = abs(board.roots[index])
    correct(board, plan, index, root)
    if plan.mode == PROPORTIONAL:  # rejection, which gives the true proportions where the losses have only fallen
        return rng.random() * ranked * ranked < root * root
    return plan.mode == QUANTILE or abs(root) >= _STILL * ranked
