"""The automatic weight of the total variation.

It starts from alpha = 1.7 sigma k, with sigma the noise and k the norm of a column of A. That is too weak
where the pixel model cannot fit the data, or the object is smooth beside the noise, and too strong where it
is finely textured. Five ratios measure those, and `_EXPONENTS` were fitted to the best weights of 280
simulated scans (docs/method.md). Everything here is in the solver's units, so the data's scale drops out.
"""

import math

import numpy as np
from scipy import ndimage

from ctrecon.projection.geometry import Geometry
from ctrecon.projection.projector import Projector
from ctrecon.reconstruction.prior import Prior
from ctrecon.reconstruction.views import ViewSystem
from ctrecon.sbp import driver
from ctrecon.sbp.potentials import Euclidean
from ctrecon.sbp.rules import Shuffle
from ctrecon.scan import sinograms
from ctrecon.support.checks import Array

_BASE = 1.7
_EXPONENTS = {
    "constant": 2.05,
    "misfit": 1.74,
    "detail": -1.42,
    "detail by views": 0.12,
    "noise": -0.41,
    "texture": -0.77,
}
_QUIET = 0.05  # no data count as cleaner than this
_PILOT_SWEEPS = 8
_LARGEST_PILOT = 2e8  # pixels times views: about a second


def column_norm(beam: Geometry) -> float:
    """k, for a pixel of 1 under the linear model."""
    return math.sqrt(beam.views * 2 / 3 * beam.magnification / beam.pitch)


def automatic_alpha(b: Array, weights: Array | None, beam: Geometry, inside: Array) -> float:
    """For line integrals [view, ray], weights near 1, and the rays `inside` the object's shadow."""
    plain = _BASE * sinograms.noise_level(b, weights) * column_norm(beam)
    if np.count_nonzero(inside[3:-3]) < 8:
        return plain
    views, trust = sinograms.sample(b), None if weights is None else sinograms.sample(weights)
    finest, middle = _band(views, trust, inside, 0, 6), _band(views, trust, inside, 2, 4)
    if not finest.any():
        return plain
    noise = _level(sinograms.MEDIAN_TO_SIGMA * np.median(np.abs(finest[finest != 0])))
    if beam.size**2 * beam.views <= _LARGEST_PILOT:
        misfit = _level(_rms(_band(_pilot_residual(b, weights, beam, plain / 2), weights, inside, 0, 2)))
    else:  # what the pilot runs of smaller scans find on average
        misfit = noise * (_level(_rms(finest)) / noise) ** 0.55
    detail = max(_level(_rms(middle)) / noise, 1.0)
    logs = {
        "constant": 1.0,
        "misfit": math.log(misfit / noise),
        "detail": 1 - detail**-2,
        "detail by views": math.log(detail) * math.log(min(beam.views, 720) / 100),
        "noise": math.log(min(noise, 15)),
        "texture": math.log(_level(sinograms.MEDIAN_TO_SIGMA * np.median(np.abs(middle))) / noise),
    }
    factor = math.exp(sum(_EXPONENTS[name] * value for name, value in logs.items()))
    return _BASE * noise * float(np.clip(factor, 0.1, 8 * max(misfit / noise, 1))) * column_norm(beam)


def _band(views: Array, weights: Array | None, inside: Array, smoothing: float, order: int) -> Array:
    """A band of frequencies along the detector, scaled so that white noise keeps its size."""

    def passed(values: Array) -> Array:
        return np.diff(ndimage.gaussian_filter1d(values, smoothing, mode="nearest") if smoothing else values, order)

    kept = slice(order // 2, -order // 2)
    band = passed(sinograms.filled(views)) / np.linalg.norm(passed(np.eye(41)[20]))
    band = band if weights is None else band * np.sqrt(weights[:, kept])
    return band[inside[kept] & ~np.isnan(views[:, kept])]


def _pilot_residual(b: Array, weights: Array | None, beam: Geometry, alpha: float) -> Array:
    """What a short run with a weak prior leaves unexplained: the noise, and the error of the pixel model."""
    mu, potential = 0.3 * column_norm(beam) ** 2, Euclidean(lower=0.0)
    slack = np.array(mu) if weights is None else mu / weights[..., None]
    system = ViewSystem(Projector(beam, "linear"), b[..., None], slack, potential, 1.0, 1)
    driver.run(
        system,
        Shuffle(),
        driver.Budget(sweeps=_PILOT_SWEEPS),
        0,
        driver.Watch(),
        Prior(system, potential, alpha / mu, 0),
    )
    return system.predict()[..., 0] - b


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if values.size else 0.0


def _level(value: float) -> float:
    return math.hypot(value, _QUIET)
