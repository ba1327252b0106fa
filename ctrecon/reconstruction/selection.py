"""The trial of `edges` against a scan's usual prior. Each solves from most of the views, and predicts the others.

The image that predicts best is not always the best: thin rays are sharper than any image, and one with sharp stairs
predicts them well. So `edges` must clearly account for a good part of what the usual prior misses beyond the noise.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from ctrecon.projection.projector import Projector
from ctrecon.reconstruction.choice import Choice
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.priors import prior_named
from ctrecon.reconstruction.problem import build
from ctrecon.reconstruction.regimes import Regularised
from ctrecon.reconstruction.slices import Slices
from ctrecon.reconstruction.solvers import Bregman, Observer
from ctrecon.scan import cones, sinograms
from ctrecon.scan.scan import Scan
from ctrecon.support.checks import Array
from ctrecon.support.workers import TaskContext

RIVAL = "edges"
MARGIN = 0.3  # the share that it must account for. training/margins.py shows what others would give
_CLEAR = 2.0  # standard errors
_HELD = 6  # one view in so many
_MOST_VIEWS = 96  # that are solved from, and that are predicted
_LARGEST = 544  # pixels a side. A larger image is tried on a binned copy,
_BINNED = 224  # of at most this size
_NEIGHBOURS = 8  # rays, whose errors are not independent


@dataclass(frozen=True)
class Selection:
    """How the rival did on so many held-out `views`: its `error` over that of the `usual` prior, the `share` of that
    one's excess over the noise which it accounts for, and its `lead` in standard errors.
    """

    usual: str
    views: int = 0
    error: float = 1.0
    share: float = 0.0
    lead: float = 0.0

    def prior(self, margin: float = MARGIN) -> str:
        """The name of the one that is taken."""
        return RIVAL if self.share > margin and self.lead > _CLEAR else self.usual

    def reason(self) -> str:
        """The evidence, and the flag that repeats the choice."""
        if not self.views:
            return f"as the views are too few to hold any out and try {RIVAL}"
        views = f"{self.views} held-out view{'s' * (self.views > 1)}"
        verdict = f"it predicts {views}" if self.prior() == RIVAL else f"{RIVAL} does not predict {views}"
        errors = f"{self.usual} 1, {RIVAL} {self.error:.2f}"
        return f"as {verdict} clearly better (errors: {errors}); --prior {self.prior()} repeats this with no trial"


def select(slices: Slices, usual: str, nonnegative: bool | None) -> Selection:
    """Try both on the first scan's used views. No rule, seed or budget of the run itself has a say."""
    if len(slices.used) < _HELD:
        return Selection(usual)
    used, held = _split(slices)
    is_bounded = bool(slices.calibration.sign) if nonnegative is None else nonnegative
    method = Method(nonnegative=is_bounded, model=slices.model, threads=1)
    tried = Regularised().slices([used], method)
    tried = replace(tried, calibration=replace(tried.calibration, grid=used.geometry.size))
    noise = tried.grain.sigma * tried.calibration.scale * math.sqrt(tried.calibration.typical_weight)
    projector = Projector(held.geometry, slices.model)

    def losses(name: str) -> Array:
        missed = projector.forward(_image(name, tried, method)) - held.sinogram
        return _losses(missed * (1 if held.weights is None else np.sqrt(held.weights)) / noise)

    with threadpool_limits(1), ThreadPoolExecutor(slices.threads) as pool:
        usual_losses, rival_losses = pool.map(losses, [usual, RIVAL])
    pure_noise = np.random.default_rng(0).normal(size=held.sinogram.shape) + 0 * held.sinogram
    return _compared(usual, usual_losses, rival_losses, float(_losses(pure_noise).sum()))


def _split(slices: Slices) -> tuple[Scan, Scan]:
    """The views to solve from, and those to predict, in the solver's units. In their golden order both are spread."""
    b, weights, _ = slices.scaled()
    whole = cones.as_fan(Scan(sinogram=b, geometry=slices.beam), "the priors are tried on one slice").geometry
    factor = 1 if whole.size <= _LARGEST else min(math.ceil(whole.size / _BINNED), whole.rays)
    count = min(len(b) - len(b) // _HELD, _MOST_VIEWS)

    def part(views: slice) -> Scan:
        return Scan(
            sinogram=sinograms.binned(b[views], factor) / factor,
            geometry=replace(whole, angles=whole.angles[views]).binned(factor).in_pixels(),
            weights=None if weights is None else sinograms.binned(weights[views], factor),
        )

    return part(slice(count)), part(slice(count, count + _MOST_VIEWS))


def _image(name: str, slices: Slices, method: Method) -> Array:
    """Under one prior. One that needs some sweeps to take effect gets just those."""
    prior = prior_named(name)
    method = replace(method, sweeps=prior.fewest_sweeps or None)
    problem = build(Choice(method, Regularised(), prior, samples=(slices,)).weighed())
    return slices.grids(Bregman().solve(problem, Observer(TaskContext(1))).x)[0] * slices.scale


def _losses(missed: Array) -> Array:
    """[view, ray], for errors in units of the noise. A ray that is left out has none.

    Fine detail counts more, as it does in the image's own error. A large error, as at a sharp edge, counts less.
    """
    rays = missed.shape[1]
    emphasis = (fft.rfftfreq(2 * rays) + 0.01) ** 0.7
    emphasis /= np.sqrt(np.mean(emphasis**2))
    filtered = fft.irfft(fft.rfft(np.nan_to_num(missed), 2 * rays) * emphasis)[:, :rays]
    return np.log1p((filtered / 2) ** 2)


def _compared(name: str, usual: Array, rival: Array, floor: float) -> Selection:
    gains = np.add.reduceat(usual - rival, np.arange(0, usual.shape[1], _NEIGHBOURS), axis=1)
    return Selection(
        name,
        views=len(usual),
        error=math.sqrt((rival.sum() + 1e-30) / (usual.sum() + 1e-30)),
        share=float(gains.sum() / max(usual.sum() - floor, 1e-30)),
        lead=float(gains.sum() / (np.linalg.norm(gains) + 1e-30)),
    )
