"""The automatic weight of the total variation.

It starts from alpha = 1.7 sigma k, with sigma the noise and k the norm of a column of A. That is too weak
where the pixel model cannot fit the data, or the object is smooth beside the noise, and too strong where it
is finely textured. A short pilot run measures those, and `_FITTED` turns its ratios into a factor; see
docs/method.md. Everything here is in the solver's units, so the scale of the data drops out.
"""

import math

import numpy as np
from scipy import ndimage

from ctrecon.projection.geometry import Geometry
from ctrecon.projection.projector import Projector
from ctrecon.reconstruction.interlude import Recentring
from ctrecon.reconstruction.tv import DualSteps
from ctrecon.reconstruction.views import ViewSystem
from ctrecon.sbp import driver
from ctrecon.sbp.potentials import Euclidean
from ctrecon.sbp.rules import Shuffle
from ctrecon.scan import sinograms
from ctrecon.support.checks import Array

_BASE = 1.7
_FITTED = {
    "constant": 2.22,
    "misfit": 1.25,
    "misfit squared": -0.2,
    "model error": 0.65,
    "roughness": -1.21,
    "texture": -0.61,
    "detail": -1.41,
}
_CLEANEST = 0.05  # no level counts as lower than this
_SILENT, _WHITE, _SPIKY = 0.02, (0.85, 1.15), 2.4
_LARGEST_PILOT = 1e9  # pixels times views: about five seconds


def column_norm(beam: Geometry) -> float:
    """k, for a pixel of 1 under the linear model."""
    return math.sqrt(beam.views * 2 / 3 * beam.magnification / beam.pitch)


def automatic_alpha(b: Array, weights: Array | None, beam: Geometry, inside: Array, lower: float | None) -> float:
    """For line integrals [view, ray], weights near 1, and the rays `inside` the object's shadow."""
    seeming, per_noise = sinograms.noise_level(b, weights), _BASE * column_norm(beam)
    views, trust = sinograms.sample(b), None if weights is None else sinograms.sample(weights)
    finest = np.abs(_band(views, trust, 0, 6)[:, inside])
    if np.count_nonzero(finest > 0) < 8 * len(views):
        return per_noise * seeming
    if beam.size**2 * beam.views > _LARGEST_PILOT:  # spikes at the edges stand in for the pilot's misfit
        typical = sinograms.MEDIAN_TO_SIGMA * np.median(finest[finest > 0])
        return per_noise * _level(seeming) * (_level(_rms(finest)) / _level(typical)) ** 0.75
    # Fine texture passes for noise, except in the quietest rays, which are air if there is any.
    quiet = _quietest(_band(views, trust, 0, 2))
    if quiet < _SILENT * seeming:  # masked air, or emission: only noise is as strong in the finest band
        fine = sinograms.MEDIAN_TO_SIGMA * float(np.median(finest[finest > 0]))
        quiet = seeming if _WHITE[0] < fine / seeming < _WHITE[1] and _is_even(views, seeming) else quiet
    noise = min(seeming, math.hypot(1.1 * quiet, 0.3))
    image, residual = pilot(b, weights, beam, per_noise * noise / 2, lower)

    def ratio(level: float, low: float, high: float) -> float:
        """Its logarithm, kept within what the fit has seen."""
        return float(np.clip(math.log(_level(level) / _level(noise)), low, high))

    misfit = ratio(_rms(_band(residual, weights, 0, 2)[:, inside]), -1, 3)
    detail = ratio(_rms(_band(views, trust, 2, 4)[:, inside]), 0, 5)
    terms = {
        "constant": 1.0,
        "misfit": misfit,
        "misfit squared": misfit**2,
        # What exceeds the noise repeats from view to view, so more views do not average it away.
        "model error": math.log1p(min(beam.views, 1000) / 10 * max(math.expm1(2 * misfit), 0)) / 2,
        "roughness": min(math.log(_slope(image) / _slope(ndimage.gaussian_filter(image, 2))), 3.4),
        "texture": ratio(seeming, 0, 4),
        "detail": 1 - math.exp(-2 * detail),
    }
    return per_noise * _level(noise) * math.exp(sum(_FITTED[name] * value for name, value in terms.items()))


def _band(views: Array, weights: Array | None, smoothing: float, order: int) -> Array:
    """A band of frequencies along the detector, in which white noise keeps its size. NaN where it is not known."""

    def passed(values: Array) -> Array:
        smooth = ndimage.gaussian_filter1d(values, smoothing, mode="nearest") if smoothing else values
        return np.diff(smooth, order)

    band = np.full(views.shape, np.nan)
    band[:, order // 2 : -order // 2] = passed(sinograms.filled(views)) / np.linalg.norm(passed(np.eye(41)[20]))
    return np.where(np.isnan(views), np.nan, band if weights is None else band * np.sqrt(weights))


def _is_even(views: Array, noise: float) -> bool:
    """Noise has the same size throughout the shadow, and as a bell curve's; the bends of texture are spiky."""
    bends = np.abs(np.diff(views, 2))
    return bool(np.percentile(bends[bends > 0], 90) < _SPIKY * noise * math.sqrt(6))


def _quietest(band: Array) -> float:
    known = ~np.isnan(band)
    columns = np.sqrt(np.nanmean(band[:, known.any(axis=0)] ** 2, axis=0))
    return float(np.percentile(ndimage.uniform_filter1d(columns, 5), 3))


def pilot(
    b: Array, weights: Array | None, beam: Geometry, alpha: float, lower: float | None, sweeps: int = 8
) -> tuple[Array, Array]:
    """The image of a short run with a weak prior, and what that leaves: the noise, and the pixel model's error."""
    mu, potential = 0.3 * column_norm(beam) ** 2, Euclidean(lower=lower)
    slack = np.array(mu) if weights is None else mu / weights[..., None]
    system = ViewSystem(Projector(beam, "linear"), b[..., None], slack, potential, 1.0, 1)
    smooth = DualSteps(system.canvas, system.team, potential.box, alpha / mu) if alpha else None
    interlude = Recentring(system, potential, smooth, 0)
    driver.run(system, Shuffle(), driver.Budget(sweeps=sweeps), 0, driver.Watch(), interlude)
    return system.primal()[..., 0], system.predict()[..., 0] - b


def _slope(image: Array) -> float:
    return math.hypot(_rms(np.diff(image, axis=0)), _rms(np.diff(image, axis=1)), 1e-12)


def _rms(values: Array) -> float:
    known = values[~np.isnan(values)].astype(float)
    return float(np.sqrt(np.mean(known**2))) if known.size else 0.0


def _level(value: float) -> float:
    return math.hypot(value, _CLEANEST)
