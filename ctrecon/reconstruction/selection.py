"""The trial of the learned prior against its rivals. Each solves from most of the views, and predicts the others.

The networks' weight follows the noise alone. So where the predictions miss by far more than that, a greater weight is
tried too. Where the views contradict each other, so is the classical prior, whose weight follows such a misfit.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage
from threadpoolctl import threadpool_limits

from ctrecon.projection.projector import Projector
from ctrecon.reconstruction.choice import Choice
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.priors import prior_named
from ctrecon.reconstruction.priors.base import Prior
from ctrecon.reconstruction.priors.edges.prior import SettledEdges
from ctrecon.reconstruction.priors.learned.prior import with_aliasing
from ctrecon.reconstruction.problem import build
from ctrecon.reconstruction.regimes import Regularised
from ctrecon.reconstruction.rivals import CLASSICAL, EDGES, SMOOTHER, USUAL, Candidate, Selection, Showing
from ctrecon.reconstruction.slices import Slices
from ctrecon.reconstruction.solvers import Bregman, Observer
from ctrecon.scan import cones
from ctrecon.scan.scan import Scan
from ctrecon.support.checks import Array
from ctrecon.support.workers import TaskContext

_EDGES_SWEEPS = 12  # from the learned image. From zero it would need five times as many
_BROAD = 9  # rays
_CONTRADICTORY = 2.0  # times what noise leaves in the mean of so many. Clean scans stay below 1.4
_UNEXPLAINED = 0.25  # of the error. Where nearly all is noise, more weight would only take what is faint
_HELD = 6  # one view in so many
_MOST_VIEWS = 96  # that are solved from, and that are predicted
# Pixels times views. On more a trial takes seconds, and in a binned copy no edge lies on the pixels.
_MOST_WORK = 544**2 * _MOST_VIEWS
_NEIGHBOURS = 8  # rays, whose errors are not independent


def select(slices: Slices, nonnegative: bool | None) -> Selection:
    """Try the learned prior and its rivals on the first scan. No rule, seed or budget of the run has a say."""
    if len(slices.used) < _HELD:
        return Selection(obstacle="the views are too few to hold any out")
    if slices.beam.size**2 * min(len(slices.used), _MOST_VIEWS) > _MOST_WORK:
        return Selection(obstacle="the scan is too large for a quick trial on held-out views")
    used, held = _split(slices)
    is_bounded = bool(slices.calibration.sign) if nonnegative is None else nonnegative
    method = Method(nonnegative=is_bounded, model=slices.model, threads=slices.threads)
    tried = Regularised().slices([used], method)
    tried = replace(tried, calibration=replace(tried.calibration, grid=used.geometry.size))
    noise = tried.grain.sigma * tried.calibration.scale * math.sqrt(tried.calibration.typical_weight)
    projector = Projector(held.geometry, slices.model)

    def missed(x: Array) -> Array:
        errors = projector.forward(tried.grids(x)[0] * tried.scale) - held.sinogram
        errors -= _stripes_in(_residual(tried, x)) * tried.scale
        return errors * (1 if held.weights is None else np.sqrt(held.weights)) / noise

    def solved(candidate: Candidate) -> Array:
        return _solved(prior_named(candidate.prior), tried, replace(method, strength=candidate.strength), None)

    def showing(rival: Candidate, x: Array) -> Showing:
        return _compared(rival, usual_errors, missed(x))

    with threadpool_limits(1):
        usual = solved(USUAL)
        usual_errors = missed(usual)
        showings = []
        if _is_contradictory(tried, usual):
            showings.append(showing(CLASSICAL, solved(CLASSICAL)))
        flat = _solved(SettledEdges(EDGES.prior), tried, replace(method, sweeps=_EDGES_SWEEPS), usual)
        showings.append(showing(EDGES, flat))
        if _beyond_noise(usual_errors) > _UNEXPLAINED * _losses(usual_errors).sum():
            showings.append(showing(SMOOTHER, solved(SMOOTHER)))
    return Selection(held.geometry.views, tuple(showings))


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


def _residual(slices: Slices, x: Array) -> Array:
    """Ax - b in the views that x was solved from, in the solver's units."""
    return slices.projector.forward(slices.grids(x)[0]) - slices.first.sinogram[slices.used] / slices.scale


def _stripes_in(residual: Array) -> Array:
    """Each column's mean. The held-out views have the same stripes, and no image may win by drawing their rings."""
    return np.nansum(residual, axis=0) / len(residual)


def _is_contradictory(slices: Slices, x: Array) -> bool:
    """Whether x leaves a broad misfit in the views that it was solved from. The pixel model's own error is narrow."""
    _, weights, _ = slices.scaled()
    residual = _residual(slices, x)
    varying = (residual - _stripes_in(residual)) * (1 if weights is None else np.sqrt(weights))
    broad = ndimage.uniform_filter1d(np.nan_to_num(varying), _BROAD).std() * math.sqrt(_BROAD)
    return bool(broad > _CONTRADICTORY * with_aliasing(slices.grain).sigma)


def _losses(missed: Array) -> Array:
    """[view, ray], for errors in units of the noise. A ray that is left out has none.

    Fine detail counts more, as it does in the image's own error. A large error, as at a sharp edge, counts less.
    """
    rays = missed.shape[1]
    emphasis = (fft.rfftfreq(2 * rays) + 0.01) ** 0.7
    emphasis /= np.sqrt(np.mean(emphasis**2))
    filtered = fft.irfft(fft.rfft(np.nan_to_num(missed), 2 * rays) * emphasis)[:, :rays]
    return np.log1p((filtered / 2) ** 2)


def _beyond_noise(errors: Array) -> float:
    """The loss of these errors, less that of pure noise in the same rays."""
    pure_noise = np.random.default_rng(0).normal(size=errors.shape) + 0 * errors
    return float(_losses(errors).sum() - _losses(pure_noise).sum())


def _compared(rival: Candidate, usual_errors: Array, rival_errors: Array) -> Showing:
    """From the errors [view, ray], in units of the noise."""
    usual_losses = _losses(usual_errors)
    rival_losses = _losses(rival_errors)
    # The most that the rival could gain, if it were the truth: all beyond the noise, and all in which the two differ.
    attainable = min(_beyond_noise(usual_errors), _losses(usual_errors - rival_errors).sum())
    gains = np.add.reduceat(usual_losses - rival_losses, np.arange(0, usual_errors.shape[1], _NEIGHBOURS), axis=1)
    return Showing(
        rival=rival,
        error=math.sqrt((rival_losses.sum() + 1e-30) / (usual_losses.sum() + 1e-30)),
        share=float(gains.sum() / max(attainable, 1e-30)),
        lead=float(gains.sum() / (np.linalg.norm(gains) + 1e-30)),
    )
