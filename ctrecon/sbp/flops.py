"""The paper's model of the cost of a step onto one row of a dense m x n system."""

import math

from ctrecon.sbp.rules import SKM, Adaptive, BlindRule, Capped, MaxDistance, Proportional, RuleLike, as_rule
from ctrecon.support import checks

FORMULAS = {
    "uniform": "21n + n ln n",
    "norm": "21n + n ln n",
    "max-distance": "m + 17n + n ln n",
    "proportional": "2m + 17n + n ln n",
    "capped": "5m + 17n + n ln n",
    "skm": "beta + 17n + n ln n",
}
_PER_LOSS = {MaxDistance: 1, SKM: 1, Proportional: 2, Capped: 5, Adaptive: 5}


def flops_per_step(rule: RuleLike, m: int, n: int, *, sparse: bool = True) -> float | None:
    """The flops that the paper charges for a step; None for a rule that its model does not cover.

    The table is for sparse Kaczmarz, and includes 12n + n ln n for the exact step and 5n for thresholding.
    Without `sparse` those are left out, and a rule that reads the losses pays 2n to update x instead.
    Keeping the residual current is not charged, although it is most of a greedy step's real cost.
    """
    chosen, m, n = as_rule(rule), checks.whole("m", m), checks.whole("n", n)
    if isinstance(chosen, BlindRule):
        return 4 * n + (17 * n + n * math.log(n) if sparse else 0.0)
    if not isinstance(chosen, MaxDistance | SKM | Proportional | Capped | Adaptive) or type(chosen) not in _PER_LOSS:
        return None
    if callable(getattr(chosen, "beta", None)):
        return None
    choosing = _PER_LOSS[type(chosen)] * int(chosen.subset_sizes(m, 0, 1)[0])
    return choosing + (17 * n + n * math.log(n) if sparse else 2.0 * n)


def flop_table(m: int, n: int, *, sparse: bool = True) -> dict[str, float]:
    """`flops_per_step` for each rule of the paper's table, with beta = m / 2 for skm."""
    return {name: flops_per_step(name, m, n, sparse=sparse) or 0.0 for name in FORMULAS}
