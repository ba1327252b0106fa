"""The greedy rules, compiled: from the losses of the sketches to the next pick.

Losses are kept in groups of 64 with each group's largest and sum, so a pick reads q / 64 + 64 numbers.
"""

from typing import NamedTuple

import numpy as np

from ctrecon.sbp.criteria import (
    BEST,
    BY_LOSS,
    BY_UNIFORM,
    BY_WEIGHT,
    CAPPED,
    POWER,
    PROPORTIONAL,
    QUANTILE,
    SUBSET,
    Criteria,
)
from ctrecon.support.checks import Array
from ctrecon.support.jit import inlined, kernel

GROUP = 64
SOLVED = -1  # in place of a pick, when every loss is zero
_UNSIGNED = 2**63 - 1


class Board(NamedTuple):
    """The losses' square roots, of either sign, padded with zeros to whole groups; and room to work.

    For single rows the roots are the scaled residual, which a step updates in place. `bits` is `roots` read as
    integers. Magnitudes sort as their bits do, and an integer maximum vectorises where a float one, which must
    mind NaN, does not. `tops` is in bits too.
    """

    roots: Array
    bits: Array
    tops: Array
    sums: Array
    capped_sums: Array
    order: Array
    taken: Array


def new_board(count: int) -> Board:
    """A board for `count` sketches."""
    groups = -(-count // GROUP)
    raw = np.zeros(groups * GROUP + 8)
    roots = raw[-raw.ctypes.data % 64 // 8 :][: groups * GROUP]  # on a cache line
    tops = np.zeros(groups, np.int64)
    taken = np.zeros((count, 2), np.int64)
    return Board(roots, roots.view(np.int64), tops, np.zeros(groups), np.zeros(groups), np.arange(count), taken)


@inlined
def _size(bits: Array, index: int) -> int:
    return bits[np.uint64(index)] & _UNSIGNED


@inlined
def _top(bits: Array, group: int) -> int:
    top = 0
    for k in range(GROUP):
        top = max(top, _size(bits, group * GROUP + k))
    return top


@inlined
def summarise(board: Board, group: int, mode: int) -> None:
    """Bring one group's largest root, and its sum of losses if `mode` needs it, up to date."""
    board.tops[group] = _top(board.bits, group)
    if mode != BEST:
        total = 0.0
        for k in range(GROUP):
            root = board.roots[np.uint64(group * GROUP + k)]
            total += root * root
        board.sums[group] = total


@kernel
def pick_afresh(board: Board, criteria: Criteria, beta: int, rng: np.random.Generator) -> int:
    """`pick`, after any of the losses have changed."""
    for group in range(len(board.tops)):
        summarise(board, group, criteria.mode)
    return pick(board, criteria, beta, rng)


@inlined
def pick(board: Board, criteria: Criteria, beta: int, rng: np.random.Generator) -> int:
    """The next sketch, or SOLVED."""
    count = len(board.order)
    top = 0
    for group in range(len(board.tops)):
        top = max(top, board.tops[group])
    if top == 0:
        return SOLVED
    # The walk down the ranks takes about count / beta rounds of GROUP reads; a subset takes beta draws.
    if criteria.mode == BEST and beta * beta >= min(4 * count, count * count):
        return _best_of_subset(board, beta, rng)
    if criteria.mode == PROPORTIONAL:
        return _by_loss(board, 0, rng)
    if criteria.mode == CAPPED:
        largest = np.int64(top).view(np.float64)
        cap = np.sqrt(criteria.theta * largest * largest + (1 - criteria.theta) * board.sums.sum() / count)
        return _by_loss(board, np.float64(min(cap, largest)).view(np.int64), rng)
    if criteria.mode == POWER:
        return _by_power(board, top, criteria.theta, rng)
    if criteria.mode == QUANTILE:
        return _below_quantile(board, criteria, rng)
    draw_subset(board, criteria, beta, rng)
    return pick_in_subset(board, criteria, beta, rng)


@inlined
def _best_of_subset(board: Board, beta: int, rng: np.random.Generator) -> int:
    """The best of a uniform subset, without the subset: rank r wins with chance beta / (q - r) in its turn."""
    count = len(board.order)
    bits = board.bits
    tops = board.tops
    taken = board.taken
    rank = 0
    while True:
        top = tops[0]
        group = 0
        for other in range(1, len(tops)):
            if tops[other] > top:
                top = tops[other]
                group = other
        offset = GROUP
        for k in range(GROUP):
            offset = min(offset, k if _size(bits, group * GROUP + k) == top else GROUP)
        best = group * GROUP + offset
        if top == 0 or beta >= count - rank or rng.random() * (count - rank) < beta:
            break
        taken[rank, 0] = best
        taken[rank, 1] = bits[best]
        bits[best] = 0
        tops[group] = _top(bits, group)
        rank += 1
    for k in range(rank):
        index = taken[k, 0]
        bits[index] = taken[k, 1]
        tops[index // GROUP] = max(tops[index // GROUP], _size(bits, index))
    while top == 0 and _size(bits, best):  # the subset has no loss, so the pick must have none
        best += 1
    return best


@kernel
def _by_loss(board: Board, least: int, rng: np.random.Generator) -> int:
    """Draw in proportion to the loss, among those whose bits are `least` or more."""
    roots = board.roots
    bits = board.bits
    sums = board.sums
    if least > 0:
        sums = board.capped_sums
        for group in range(len(sums)):
            total = 0.0
            if board.tops[group] >= least:
                for k in range(GROUP):
                    index = np.uint64(group * GROUP + k)
                    total += roots[index] * roots[index] * (_size(bits, index) >= least)
            sums[group] = total
    left = rng.random() * sums.sum()
    group = 0
    for other in range(len(sums)):
        if sums[other] > 0:
            group = other
            left = left - sums[other]
            if left < 0:
                break
    left = left + sums[group]
    chosen = 0
    for k in range(group * GROUP, (group + 1) * GROUP):
        if _size(bits, k) >= max(least, 1):
            chosen = k
            left = left - roots[k] * roots[k]
            if left < 0:
                break
    return chosen


@kernel
def _by_power(board: Board, top: int, power: float, rng: np.random.Generator) -> int:
    """By rejection: a group in proportion to the power of its largest root, and then any one of its sketches."""
    bounds = board.capped_sums
    total = 0.0
    for group in range(len(bounds)):
        total += (np.int64(board.tops[group]).view(np.float64) / np.int64(top).view(np.float64)) ** power
        bounds[group] = total
    while True:
        group = min(int(np.searchsorted(bounds, rng.random() * total, side="right")), len(bounds) - 1)
        index = group * GROUP + int(rng.random() * GROUP)
        if rng.random() < (abs(board.roots[index]) / np.int64(board.tops[group]).view(np.float64)) ** power:
            return index


@kernel
def _below_quantile(board: Board, criteria: Criteria, rng: np.random.Generator) -> int:
    """Draw until a loss ranks within the quantile. Empty sketches, whose loss is always zero, do not count."""
    count = len(board.order)
    sums = criteria.subset_sums
    empty = int(sums[0] == 0)
    for k in range(1, count):
        empty += sums[k] == sums[k - 1]
    while True:
        index = int(rng.random() * count)
        loss = _size(board.bits, index)
        below = 0
        for k in range(count):
            below += _size(board.bits, k) < loss
        if below - empty < criteria.theta * (count - empty):
            return index


@kernel
def draw_subset(board: Board, criteria: Criteria, beta: int, rng: np.random.Generator) -> None:
    """Put a random subset in order[:beta], in O(beta). `order` is 0, 1, 2 ... before.

    One member drawn by weight and the others uniformly give a subset in proportion to its total weight.
    """
    order = board.order
    taken = board.taken
    count = len(board.order)
    for k in range(beta):
        if k > 0 or criteria.subset_by == BY_UNIFORM:
            other = k + int(rng.random() * (count - k))
        elif criteria.subset_by == BY_LOSS:
            other = _by_loss(board, 0, rng)
        else:
            other = min(int(np.searchsorted(criteria.subset_sums, rng.random(), side="right")), count - 1)
        order[k], order[other] = order[other], order[k]
        taken[k, 0] = other


@kernel
def pick_in_subset(board: Board, criteria: Criteria, beta: int, rng: np.random.Generator) -> int:
    """Lines 5 and 6 of Algorithm 2 on order[:beta], whose losses are current. Puts `order` back."""
    roots = board.roots
    order = board.order
    chosen = order[0]
    largest = -1.0
    mean = 0.0
    mass = 0.0
    for index in order[:beta]:
        loss = roots[index] * roots[index]
        mean = mean + criteria.reference[index] * loss
        mass = mass + criteria.reference[index]
        if loss > largest or (loss == largest and index < chosen):
            chosen = index
            largest = loss
    if criteria.theta < 1 and mass > 0:
        cap = min(largest, criteria.theta * largest + (1 - criteria.theta) * mean / mass)
        total = 0.0
        for index in order[:beta]:
            loss = roots[index] * roots[index]
            if loss >= cap:
                weight = loss if criteria.pick_by == BY_LOSS else criteria.pick_weights[index]
                total += weight
                if rng.random() * total < weight:
                    chosen = index
    for k in range(beta - 1, -1, -1):
        other = board.taken[k, 0]
        order[k], order[other] = order[other], order[k]
    return chosen


def looks_at_subset_only(criteria: Criteria) -> bool:
    """Whether a step needs no losses but those of its subset."""
    return criteria.mode in (BEST, SUBSET) and criteria.subset_by in (BY_UNIFORM, BY_WEIGHT)
