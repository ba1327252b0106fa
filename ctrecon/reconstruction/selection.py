"""The trial of `edges` against the learned prior. Each solves from most of the views, and predicts the others.

The image that predicts best is not always the best: thin rays are sharper than any image, and one with sharp stairs
predicts them well. So `edges` must clearly gain a good part of what it would gain if its image were the truth.

The networks' weight follows the noise alone. Where the views contradict each other far beyond that, the rival is the
classical prior, whose weight follows the misfit too.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from ctrecon.projection.projector import Projector
from ctrecon.reconstruction.choice import Choice
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.priors import CLASSICAL_PRIOR, DEFAULT_PRIOR, prior_named
from ctrecon.reconstruction.priors.base import Prior
from ctrecon.reconstruction.priors.edges.prior import SettledEdges
from ctrecon.reconstruction.problem import build
from ctrecon.reconstruction.regimes import Regularised
from ctrecon.reconstruction.slices import Slices
from ctrecon.reconstruction.solvers import Bregman, Observer
from ctrecon.scan import cones
from ctrecon.scan.scan import Scan
from ctrecon.support.checks import Array
from ctrecon.support.workers import TaskContext

RIVAL = "edges"
MARGIN = 0.4  # the share that it must gain. training/margins.py shows what others would give
_CLEAR = 2.5  # standard errors
_RIVALS_SWEEPS = 12  # from the learned image. From zero it would need five times as many
_GROSS = 0.1  # of the data: a misfit beyond the noise that no pixel model's error comes near
_HELD = 6  # one view in so many
_MOST_VIEWS = 96  # that are solved from, and that are predicted
_LARGEST = 544  # pixels a side. On more a trial takes seconds, and in a binned copy no edge lies on the pixels
_NEIGHBOURS = 8  # rays, whose errors are not independent


@dataclass(frozen=True)
class Selection:
    """How the `rival` did on so many held-out `views`.

    It has its `error` over that of the learned prior, its gain as a `share` of what the true image would gain, and its
    `lead` in standard errors.
    """

    views: int = 0
    error: float = 1.0
    share: float = 0.0
    lead: float = 0.0
    rival: str = RIVAL
    obstacle: str | None = None  # to a trial

    def prior(self, margin: float = MARGIN) -> str:
        """The name of the one that is taken."""
        is_enough = self.share > margin or self.rival == CLASSICAL_PRIOR
        return self.rival if is_enough and self.lead > _CLEAR else DEFAULT_PRIOR

    def reason(self) -> str:
        """The evidence, and the flag that repeats the choice."""
        if self.obstacle:
            return f"as {self.obstacle}; --prior {RIVAL} may be better on data that are b = Ax + e"
        views = f"{self.views} held-out view{'s' * (self.views > 1)}"
        verdict = f"it predicts {views}" if self.prior() == self.rival else f"{self.rival} does not predict {views}"
        errors = f"{DEFAULT_PRIOR} 1, {self.rival} {self.error:.2f}"
        return f"as {verdict} clearly better (errors: {errors}); --prior {self.prior()} repeats this with no trial"


def select(slices: Slices, nonnegative: bool | None) -> Selection:
    """Try both on the first scan's used views. No rule, seed or budget of the run itself has a say."""
    if len(slices.used) < _HELD:
        return Selection(obstacle="the views are too few to hold any out")
    if slices.beam.size > _LARGEST:
        return Selection(obstacle="the image is too large for a quick trial on held-out views")
    used, held = _split(slices)
    is_bounded = bool(slices.calibration.sign) if nonnegative is None else nonnegative
    method = Method(nonnegative=is_bounded, model=slices.model, threads=slices.threads)
    tried = Regularised().slices([used], method)
    tried = replace(tried, calibration=replace(tried.calibration, grid=used.geometry.size))
    noise = tried.grain.sigma * tried.calibration.scale * math.sqrt(tried.calibration.typical_weight)
    projector = Projector(held.geometry, slices.model)

    def missed(x: Array) -> Array:
        errors = projector.forward(tried.grids(x)[0] * tried.scale) - held.sinogram
        return errors * (1 if held.weights is None else np.sqrt(held.weights)) / noise

    with threadpool_limits(1):
        usual = _solved(prior_named(DEFAULT_PRIOR), tried, method, None)
        if _is_contradictory(tried, usual):
            classical = _solved(prior_named(CLASSICAL_PRIOR), tried, method, None)
            return replace(_compared(missed(usual), missed(classical)), rival=CLASSICAL_PRIOR)
        rival = _solved(SettledEdges(RIVAL), tried, replace(method, sweeps=_RIVALS_SWEEPS), usual)
    return _compared(missed(usual), missed(rival))


def _split(slices: Slices) -> tuple[Scan, Scan]:
    """The views to solve from, and those to predict, in the solver's units. In their golden order both are spread."""
    b, weights, _ = slices.scaled()
    whole = cones.as_fan(Scan(sinogram=b, geometry=slices.beam), "the priors are tried on one slice").geometry
    count = min(len(b) - len(b) // _HELD, _MOST_VIEWS)

    def part(views: slice) -> Scan:
        geometry = replace(whole, angles=whole.angles[views])
        return Scan(sinogram=b[views], geometry=geometry, weights=None if weights is None else weights[views])

    return part(slice(count)), part(slice(count, count + _MOST_VIEWS))


def _solved(prior: Prior, slices: Slices, method: Method, start: Array | None) -> Array:
    problem = replace(build(Choice(method, Regularised(), prior, samples=(slices,)).weighed()), start=start)
    return Bregman().solve(problem, Observer(TaskContext(slices.threads))).x


def _is_contradictory(slices: Slices, x: Array) -> bool:
    """Whether x leaves much more of the views that it was solved from than their noise."""
    b = slices.first.sinogram[slices.used] / slices.scale
    left = np.nanmean((slices.projector.forward(slices.grids(x)[0]) - b) ** 2)
    return bool(left - slices.grain.sigma**2 > _GROSS**2 * np.nanmean(b**2))


def _losses(missed: Array) -> Array:
    """[view, ray], for errors in units of the noise. A ray that is left out has none.

    Fine detail counts more, as it does in the image's own error. A large error, as at a sharp edge, counts less.
    """
    rays = missed.shape[1]
    emphasis = (fft.rfftfreq(2 * rays) + 0.01) ** 0.7
    emphasis /= np.sqrt(np.mean(emphasis**2))
    filtered = fft.irfft(fft.rfft(np.nan_to_num(missed), 2 * rays) * emphasis)[:, :rays]
    return np.log1p((filtered / 2) ** 2)


def _compared(usual_errors: Array, rival_errors: Array) -> Selection:
    """From the errors [view, ray], in units of the noise."""
    usual = _losses(usual_errors)
    rival = _losses(rival_errors)
    pure_noise = np.random.default_rng(0).normal(size=usual.shape) + 0 * usual_errors
    # The most that the rival could gain, if it were the truth: all beyond the noise, and all in which the two differ.
    attainable = min(usual.sum() - _losses(pure_noise).sum(), _losses(usual_errors - rival_errors).sum())
    gains = np.add.reduceat(usual - rival, np.arange(0, usual.shape[1], _NEIGHBOURS), axis=1)
    return Selection(
        views=len(usual),
        error=math.sqrt((rival.sum() + 1e-30) / (usual.sum() + 1e-30)),
        share=float(gains.sum() / max(attainable, 1e-30)),
        lead=float(gains.sum() / (np.linalg.norm(gains) + 1e-30)),
    )
