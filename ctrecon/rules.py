"""The sampling rules as objects, and what a rule of your own is made from."""

from ctrecon.sbp.rules import (
    SKM,
    Adaptive,
    Capped,
    Cyclic,
    Fixed,
    MaxDistance,
    Norm,
    Proportional,
    Quantile,
    Rule,
    RuleState,
    Shuffle,
    Uniform,
)

__all__ = [
    "SKM",
    "Adaptive",
    "Capped",
    "Cyclic",
    "Fixed",
    "MaxDistance",
    "Norm",
    "Proportional",
    "Quantile",
    "Rule",
    "RuleState",
    "Shuffle",
    "Uniform",
]
