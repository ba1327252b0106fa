"""What is assumed of the image. A prior is a small class, listed in PRIORS."""

from collections.abc import Callable

import numpy as np

from ctrecon.reconstruction.interlude import Easel
from ctrecon.reconstruction.tv import DualSteps
from ctrecon.sbp.potentials import Euclidean, Separable, Sparse

_TV_RADIUS = 0.3  # alpha / mu, in typical values of the image


class Prior:
    """No prior: the iterates go on to fit the noise, so stopping early is what regularises them.

    A `weighted` prior has a weight alpha, which a pilot run finds and --strength scales.
    """

    name, most_sweeps, weighted = "none", 15, False

    def potential(self, lam: float, lower: float | None, upper: float | None) -> Separable:
        """The part that the steps onto the data carry."""
        return Euclidean(lower=lower, upper=upper)

    def slack(self, column: float, alpha: float) -> float:
        """mu, where a column of A has the norm `column`."""
        return column**2

    def smoother(self, easel: Easel, box: tuple[float, float], radius: float) -> Callable[[], None] | None:
        """Its own steps, taken between those onto the data. `radius` is alpha / mu."""
        return None


class Sparsity(Prior):
    """lambda |x|_1."""

    name, most_sweeps = "sparse", 30

    def potential(self, lam: float, lower: float | None, upper: float | None) -> Separable:
        return Sparse(lam, lower=lower, upper=upper)

    def slack(self, column: float, alpha: float) -> float:
        return 0.1 * column**2


class TotalVariation(Prior):
    """alpha TV(x). mu sets only the speed, which is best where a few dual steps can cross the radius."""

    name, most_sweeps, weighted = "tv", 100, True

    def slack(self, column: float, alpha: float) -> float:
        return float(np.clip(alpha / _TV_RADIUS, 0.1 * column**2, 5 * column**2))

    def smoother(self, easel: Easel, box: tuple[float, float], radius: float) -> Callable[[], None] | None:
        return DualSteps(easel.canvas, easel.team, box, radius) if radius else None


PRIORS = {prior.name: prior for prior in (Prior(), Sparsity(), TotalVariation())}
