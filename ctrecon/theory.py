"""The quantities of the paper's analysis. The spectral ones are dense computations, for small systems."""

from ctrecon.sbp.flops import flop_table, flops_per_step
from ctrecon.sbp.theory import bregman_distance, rate_bound, sketched_losses, spectral_constant

__all__ = [
    "bregman_distance",
    "flop_table",
    "flops_per_step",
    "rate_bound",
    "sketched_losses",
    "spectral_constant",
]
