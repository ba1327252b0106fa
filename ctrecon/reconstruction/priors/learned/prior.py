"""The prior `learned`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

from ctrecon.reconstruction.calibration.noise import Grain
from ctrecon.reconstruction.dual import Depth, DualImage
from ctrecon.reconstruction.priors import CLASSICAL_PRIOR
from ctrecon.reconstruction.priors.base import Ask, PriorWeights, WeightedPrior
from ctrecon.reconstruction.priors.learned import inputs, weights
from ctrecon.reconstruction.priors.learned.stages import Stages, span_of
from ctrecon.reconstruction.priors.variation.texture import TextureSteps, arrays_needed
from ctrecon.reconstruction.priors.variation.tv import TVSteps
from ctrecon.reconstruction.slices import Slices
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

_WEIGHT = 0.75  # times sigma k. It is weak, as the networks can smooth what is left and cannot bring back what is lost
_ALIASED = 0.3  # of what edges add to the finest band of the sinogram
_IN_AIR = 0.85  # the usual `Grain.in_air` and `Grain.coarse` of noise
_CLOSE = 0.6  # a pixel over the spacing of slices that show each other's detail
_STRENGTH = 0.68  # the strength at which the networks act, for the sake of what is faint
# Its sweeps stop at this many times the usual tolerance. Fewer views leave more to each sweep, and a cheaper one.
_LOOSEST = 6.0
_AMPLE_VIEWS = 150


class Learned(WeightedPrior):
    """A weak total variation for the sweeps, and then the networks."""

    joins_slices = finishes = True

    def looseness(self, slices: Slices) -> float:
        return _LOOSEST * min(slices.beam.views / _AMPLE_VIEWS, 1) * span_of(slices) ** 2

    def notes(self) -> list[Note]:
        text = (
            "learned: small neural networks, trained on other objects, finish the image and may misjudge faint detail, "
            f"or draw heavy noise as texture; --prior {CLASSICAL_PRIOR} is the classical one"
        )
        return [Note("prior", text)]

    def weighed(self, samples: Sequence[Slices], threads: int) -> Self:
        grain = samples[0].grain
        alpha = _WEIGHT * samples[0].calibration.column * with_aliasing(grain).sigma
        return replace(self, weights=PriorWeights(alpha=alpha, grain=grain))

    def arrays(self, depth: Depth) -> int:
        return max(arrays_needed(False, depth.slices > 1), 5)

    def steps(self, dual: DualImage, radius: float) -> Callable[[], None]:
        return TextureSteps(dual, (radius, 0.0), 0.0) if dual.depth.slices > 1 else TVSteps(dual, radius)

    def finished(self, x: Array, ask: Ask, slices: Slices, bounded: bool, strength: float, threads: int) -> Array:
        grain = with_aliasing(self.weights.grain or slices.grain)
        networks = weights.load("volume" if slices.depth.slices > 1 and slices.depth.closeness >= _CLOSE else "slice")
        stages = Stages(x, ask, slices, grain, bounded, _STRENGTH * strength)
        for stage, trained in enumerate(networks, 1):
            later = (len(networks) - stage) * max(inputs.NEIGHBOURS)  # slices on each side, which later networks read
            stages.advance(trained, threads, range(slices.wanted.start - later, slices.wanted.stop + later))
        return stages.levelled()


def with_aliasing(grain: Grain) -> Grain:
    """An edge that is sharper than the pixels gives rays an error that no image explains, which acts as noise does."""
    aliasing = _ALIASED * math.sqrt(max(grain.sharpness**2 - 1, 0))
    more = math.hypot(1, aliasing)
    return replace(
        grain,
        sigma=grain.sigma * more,
        sharpness=grain.sharpness / more,
        in_air=math.hypot(grain.in_air, _IN_AIR * aliasing) / more,
        coarse=math.hypot(grain.coarse, _IN_AIR * aliasing) / more,
    )
