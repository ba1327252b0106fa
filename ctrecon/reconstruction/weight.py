"""The automatic weight, and how textured the object is.

The weight starts from alpha = sigma k, with sigma the noise and k the norm of a column of A. That is too weak
where the pixel model cannot fit the data, and too strong where the object is finely textured. A pilot run
measures such signs, and FITTED weighs them; see docs/method.md. Everything here is in the solver's units, so
the scale of the data drops out.
"""

import json
import math
from dataclasses import replace
from importlib import resources
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ctrecon.projection.geometry import Geometry
from ctrecon.reconstruction.pilot import Rivals, coarsening, column_norm, pilot
from ctrecon.sbp.rules import Cyclic
from ctrecon.scan import sinograms
from ctrecon.support.checks import Array

# Written by fitting/fit.py.
FITTED: dict[str, dict[str, float]] = json.loads(resources.files(__package__).joinpath("fitted.json").read_bytes())
_CLEANEST = 0.05  # no level counts as lower than this
_SILENT, _WHITE, _SPIKY = 0.02, (0.85, 1.15), 2.4
_PILOT_VIEWS, _PILOT_STRENGTH = 96, 0.45
_USUAL = 1.7  # times sigma k: the weight where there is no other sign
# On very few pixels the model errs by a good part of the signal, and a weight to match would wipe the object out.
_MOST_OF_NOISE, _MOST_OF_SIGNAL = 4, 0.1
_MOST_MISFIT = 2.2  # of the pilot, in sigmas
_NOISY, _CLOSE = 5.0, (0.2, 1.0)  # a noise that hides how sharp edges are; leanings that decide nothing
_FLAT = 0.15  # a texture below this is none, which saves the Hessian's steps


class Evidence(NamedTuple):
    """`base` is sigma k, and `signs` are the terms of the fit, by name. Without a pilot run there are none."""

    base: float
    signs: dict[str, float]
    image: Array | None = None
    ceiling: float = math.inf

    @property
    def alpha(self) -> float:
        """The weight of the total variation."""
        return min(self.base * math.exp(self._weighed("weight")), self.ceiling)

    @property
    def texture(self) -> float:
        """From 0 to 1."""
        texture = self._weighed("texture")
        return round(min(texture, 1.0), 2) if texture > _FLAT else 0.0

    @property
    def gain(self) -> float:
        """The best weight with the Hessian's share, over `alpha`."""
        gain = math.exp(min(2 * self.texture, 1) * self._weighed("gain"))
        return gain if gain * self.alpha <= self.ceiling else self.ceiling / self.alpha

    @property
    def stack_gain(self) -> float:
        """The same for slices a pixel apart that are solved together, over that for one.

        In flat regions the differences across slices are zero too, so there it is 1.
        """
        return math.exp(min(2 * self.texture, 1) * self._weighed("stack"))

    def _weighed(self, what: str) -> float:
        return sum(factor * self.signs.get(name, 0.0) for name, factor in FITTED[what].items())


def evidence(
    b: Array, weights: Array | None, beam: Geometry, inside: Array, lower: float | None, threads: int
) -> Evidence:
    """For line integrals [view, ray], weights near 1, and the rays `inside` the object's shadow.

    The pilot takes the first views, which must be spread over all directions.
    """
    seeming, column = sinograms.noise_level(b, weights), column_norm(beam)
    views, trust = sinograms.sample(b), None if weights is None else sinograms.sample(weights)
    finest = np.abs(_band(views, trust, 0, 6)[:, inside])
    if np.count_nonzero(finest > 0) < 8 * len(views):
        return Evidence(_USUAL * column * seeming, {})
    # Fine texture passes for noise, except in the quietest rays, which are air if there is any.
    quiet = _quietest(_band(views, trust, 0, 2))
    if quiet < _SILENT * seeming:  # masked air, or emission: only noise is as strong in the finest band
        fine = sinograms.MEDIAN_TO_SIGMA * float(np.median(finest[finest > 0]))
        quiet = seeming if _WHITE[0] < fine / seeming < _WHITE[1] and _is_even(views, seeming) else quiet
    noise = _level(min(seeming, math.hypot(1.1 * quiet, 0.3)))
    some = slice(_PILOT_VIEWS)
    few, few_weights = replace(beam, angles=beam.angles[some]), None if weights is None else weights[some]
    alpha = _PILOT_STRENGTH * column_norm(few) * noise
    image, residual = pilot(b[some], few_weights, few, alpha, lower, rule=Cyclic(), threads=threads)

    air = math.log(math.hypot(quiet, 0.03) / noise)
    ceiling = column * max(_MOST_OF_NOISE * noise, _MOST_OF_SIGNAL * _rms(views[:, inside]))
    misfit, fine_misfit = _rms(residual[:, inside]), _rms(_band(residual, few_weights, 0, 2)[:, inside])
    noise = max(
        noise, min(misfit, fine_misfit) / _MOST_MISFIT
    )  # on a very clean scan the pixel model's error is the noise
    signs = {"constant": 1.0, "air": air} | _pilot_signs(
        image, _level(misfit) / noise, _level(fine_misfit) / noise, beam
    )
    strength = _USUAL * noise * math.exp(2 * signs["residual"])
    rivals, binning = Rivals(b, weights, beam, _PILOT_VIEWS, strength, lower), coarsening(beam.size)
    curved, weak = rivals.binned(binning).leanings(threads)
    if binning > 1 and noise < _NOISY and _CLOSE[0] < curved < _CLOSE[1]:
        curved = rivals.curved(threads)  # binned, the sharp edges of a clean scan can pass for soft ones
    signs |= {"curved": float(np.clip(curved, -0.5, 1.5)), "weak": float(np.clip(weak, -1, 3))}
    return Evidence(column * noise, signs, image, ceiling)


def _pilot_signs(image: Array, misfit: float, fine_misfit: float, beam: Geometry) -> dict[str, float]:
    """The misfits are in sigmas, whole and in the finest band. Each sign is kept within what the fit has seen."""
    residual, fine = np.log([misfit, fine_misfit]).clip(-1, 3).tolist()
    padded = np.pad(image, 8)  # so that the air about the object makes no difference
    roughness = min(math.log(_slope(padded) / _slope(ndimage.gaussian_filter(padded, 2))), 3.4)
    aliasing = max(fine, 0.0)  # edges that are sharper than a pixel leave it
    return {
        "residual": residual,
        "fine residual": fine,
        "aliasing": aliasing,
        "repeated aliasing": aliasing * math.log(np.clip(beam.views, 24, 180) / 60),  # views do not average it away
        "roughness": roughness,
        "specks": max(roughness - 2 - max(residual - fine, 0), 0.0),  # a coarse misfit roughens it too, by streaks
        "large": float(coarsening(beam.size) > 1),
    }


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


def _slope(image: Array) -> float:
    return math.hypot(_rms(np.diff(image, axis=0)), _rms(np.diff(image, axis=1)), 1e-12)


def _rms(values: Array) -> float:
    known = values[~np.isnan(values)].astype(float)
    return float(np.sqrt(np.mean(known**2))) if known.size else 0.0


def _level(value: float) -> float:
    return math.hypot(value, _CLEANEST)
