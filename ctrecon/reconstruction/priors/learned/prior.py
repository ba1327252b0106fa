"""The prior `learned`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

from scipy import ndimage

from ctrecon.projection.geometry import ConeBeam, coverage
from ctrecon.reconstruction.calibration.noise import Grain
from ctrecon.reconstruction.dual import Depth, DualImage
from ctrecon.reconstruction.priors import CLASSICAL_PRIOR
from ctrecon.reconstruction.priors.base import Ask, PriorWeights, WeightedPrior
from ctrecon.reconstruction.priors.learned import weights
from ctrecon.reconstruction.priors.learned.stages import Stages, density_of
from ctrecon.reconstruction.priors.variation.texture import TextureSteps, arrays_needed
from ctrecon.reconstruction.priors.variation.tv import TVSteps
from ctrecon.reconstruction.slices import Slices
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

_WEIGHT = 0.65  # times sigma k. It is weak, as the networks can smooth what is left and cannot bring back what is lost
# The least that the networks have seen, in degrees and in views for each pixel across the object.
_LEAST_SPAN, _LEAST_DENSITY = 140.0, 0.13
_DENSE, _WHITE = 1.0, 0.65  # the density of many views, and the `whiteness` from which detail is mostly noise
_NOISIEST = 0.8  # the noise of a pixel, in typical values of the image
_CLOSE = 0.6  # a pixel over the spacing of slices that show each other's detail
_STRENGTH = 0.68  # the strength at which the networks act, for the sake of what is faint
_RETURNED, _BLUR = 0.9, 1.5  # of what the data still ask for after the networks; in pixels
_FAINT = 0.35  # the noise of a pixel, in typical values of the image, at which half of that is noise, and is left out
# Its sweeps stop at this many times the usual tolerance. Fewer views leave more to each sweep, and a cheaper one.
_LOOSEST = 6.0
_AMPLE_VIEWS = 150
QUIET = 0.065  # below this `white_noise`, the object's own detail limits a scan, and other networks serve


class Learned(WeightedPrior):
    """A weak total variation for the sweeps, and then the networks."""

    joins_slices = finishes = True

    def unsuited(self, slices: Slices) -> str | None:
        """Kinds of scan that the networks have not seen, and on which they may lose to the classical prior."""
        if isinstance(slices.beam, ConeBeam):
            return "the learned one has seen no cone beam"
        if slices.calibration.truncated:
            return "the learned one has seen no object that is wider than the detector"
        density = density_of(slices)
        if coverage(slices.beam.angles, 180.0)[1] < _LEAST_SPAN or density < _LEAST_DENSITY:
            return "the views are too few, or span too small an angle, for the learned one"
        if density > _DENSE and slices.grain.whiteness > _WHITE:
            return "the learned one shows no steady gain on so many views whose finest detail is like noise"
        if slices.grain.sigma > _NOISIEST * slices.calibration.column:
            return "the learned one has not seen so much noise"
        return None

    def looseness(self, slices: Slices) -> float:
        span = coverage(slices.beam.angles, 180.0)[1] / 180
        return _LOOSEST * min(slices.beam.views / _AMPLE_VIEWS, 1) * span**2

    def notes(self) -> list[Note]:
        text = (
            "learned: small neural networks, trained on other objects, finish the image and may misjudge faint detail"
        )
        return [Note("prior", f"{text}; --prior {CLASSICAL_PRIOR} is the classical one")]

    def weighed(self, samples: Sequence[Slices], threads: int) -> Self:
        grain = samples[0].grain
        return replace(
            self, weights=PriorWeights(alpha=_WEIGHT * samples[0].calibration.column * grain.sigma, grain=grain)
        )

    def arrays(self, depth: Depth) -> int:
        return max(arrays_needed(False, depth.slices > 1), 5)

    def steps(self, dual: DualImage, radius: float) -> Callable[[], None]:
        return TextureSteps(dual, (radius, 0.0), 0.0) if dual.depth.slices > 1 else TVSteps(dual, radius)

    def finished(self, x: Array, ask: Ask, slices: Slices, bounded: bool, strength: float, threads: int) -> Array:
        grain = self.weights.grain or slices.grain
        kind = "quiet" if white_noise(grain, slices) < QUIET else "noisy"
        networks = weights.load("volume" if slices.depth.slices > 1 and slices.depth.closeness >= _CLOSE else kind)
        stages = Stages(x, ask, slices, grain, bounded, _STRENGTH * strength)
        for stage, trained in enumerate(networks, 1):
            later = len(networks) - stage  # each later network reads one more slice on each side
            stages.advance(trained, threads, range(slices.wanted.start - later, slices.wanted.stop + later))
        # The networks shrink what is faint toward its surroundings. Blurred, what is missing has little noise.
        returned = _RETURNED / (1 + (grain.sigma / slices.calibration.column / _FAINT) ** 2)
        return stages.x + returned * ndimage.gaussian_filter(stages.asked(), (0, _BLUR, _BLUR))


def white_noise(grain: Grain, slices: Slices) -> float:
    """The most white noise that a pixel may have, in typical values of the image."""
    return grain.whiteness * grain.sigma / slices.calibration.column
