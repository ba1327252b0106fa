"""What is assumed of the image. A prior is a small class, listed in PRIORS."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ctrecon.reconstruction.interlude import Easel
from ctrecon.reconstruction.pilot import coarsening
from ctrecon.reconstruction.texture import Depth, TextureSteps, arrays_needed
from ctrecon.reconstruction.tuning import Tuning
from ctrecon.reconstruction.tv import DualSteps
from ctrecon.sbp.potentials import Euclidean, Separable, Sparse

_TV_RADIUS = 0.3  # alpha / mu, in typical values of the image
_MOST_SHARE, _MOST_SOFTNESS = 0.28, 0.3


class Hold(NamedTuple):
    """How a prior holds the image: `radius` is alpha / mu, and `texture` the tuning's."""

    box: tuple[float, float]
    radius: float
    texture: float = 0.0
    depth: Depth = Depth()


class Prior:
    """No prior: the iterates go on to fit the noise, so stopping early is what regularises them.

    A `weighted` prior has a weight alpha, which a pilot run finds and --strength scales. One that `joins` slices
    ties each to its neighbours in a volume.
    """

    name, most_sweeps, weighted, joins = "none", 15, False, False

    def gain(self, tuning: Tuning, depth: Depth) -> float:
        """Its best weight, over that of the total variation of one slice."""
        return 1.0

    def arrays(self, texture: float, depth: Depth) -> int:
        """How many arrays of the image's size its steps keep."""
        return 2 if self.weighted else 0

    def potential(self, lam: float, lower: float | None, upper: float | None) -> Separable:
        """The part that the steps onto the data carry."""
        return Euclidean(lower=lower, upper=upper)

    def slack(self, column: float, alpha: float) -> float:
        """mu, where a column of A has the norm `column`."""
        return column**2

    def smoother(self, easel: Easel, hold: Hold) -> Callable[[], None] | None:
        """Its own steps, taken between those onto the data."""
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

    def smoother(self, easel: Easel, hold: Hold) -> Callable[[], None] | None:
        return DualSteps(easel.canvas, easel.team, hold.box, hold.radius) if hold.radius else None


class Texture(TotalVariation):
    """alpha ((1 - share) |grad x| + share |Hessian x|), summed over the pixels, across slices too.

    As the object's `texture` rises from 0 to 1/2 the Hessian gets its share. From there to 1 the norms soften.
    """

    name, joins = "texture", True

    def _share(self, texture: float) -> float:
        """The Hessian's part of the weight."""
        return _MOST_SHARE * min(2 * texture, 1)

    def _softness(self, texture: float) -> float:
        """The difference, in typical values of the image, below which a norm is a parabola."""
        return _MOST_SOFTNESS * max(2 * texture - 1, 0) ** 2

    def gain(self, tuning: Tuning, depth: Depth) -> float:
        joined = min(depth.closeness, 1.0) if depth.slices > 1 else 0.0
        return tuning.gain * tuning.stack_gain**joined

    def arrays(self, texture: float, depth: Depth) -> int:
        return arrays_needed(texture > 0, depth.slices > 1)

    def smoother(self, easel: Easel, hold: Hold) -> Callable[[], None] | None:
        box, radius, texture, depth = hold
        if not (radius and (texture or depth.slices > 1)):
            return super().smoother(easel, hold)
        radii = radius * (1 - self._share(texture)), radius * self._share(texture)
        softness = self._softness(texture) / coarsening(easel.canvas.size)  # it was judged on wider pixels
        return TextureSteps(easel.canvas, easel.team, box, radii, softness, depth)


PRIORS = {prior.name: prior for prior in (Prior(), Sparsity(), TotalVariation(), Texture())}
