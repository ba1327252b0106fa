"""A greedy rule as plain numbers, the form in which compiled code takes it."""

from typing import NamedTuple

from ctrecon.support.checks import Array

# How the compiled code serves a rule, and the distributions that it can draw from.
BEST, CAPPED, PROPORTIONAL, SUBSET, QUANTILE, POWER = range(6)
BY_UNIFORM, BY_WEIGHT, BY_LOSS = range(3)


class Criteria(NamedTuple):
    """A case of Algorithm 2. Each distribution has a BY_ code and weights, the first's as running sums.

    `theta` is q for QUANTILE, and the exponent for POWER.
    """

    mode: int
    theta: float
    subset_by: int
    subset_sums: Array
    reference: Array
    pick_by: int
    pick_weights: Array
