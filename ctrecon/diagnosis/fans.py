"""The width of a fan, from trial fits. A parallel beam is a fan of no width."""

import functools
import math
from typing import Any, NamedTuple

from ctrecon.diagnosis import fits
from ctrecon.diagnosis.fits import Coarse, Fit
from ctrecon.projection.geometry import FanBeam, Geometry, coverage
from ctrecon.scan.center import LEAST_SPAN
from ctrecon.support.checks import Array

# A width is half the detector's length over its distance from the source. It is negative for a clockwise turn.
_PROBES, _WIDEST = (0.06, 0.25), 0.65
_PROMISING = 0.9  # of the parallel beam's misfit
_TWICE_SEEN = 270  # degrees. Over fewer, a width can mimic other faults, so it must explain all of the misfit
_FINE_RAYS = 128
_GOLDEN = (math.sqrt(5) - 1) / 2


class Fan(NamedTuple):
    """`distance` is from the source to the detector, in rays."""

    distance: float
    clockwise: bool
    fit: Fit


def best_fan(sinogram: Array, geometry: Geometry, as_read: Fit) -> Fan | None:
    """The fan that leaves the least misfit; None if none is clearly better than `as_read`, the fit of `geometry`."""
    if (span := coverage(geometry.angles)[1]) < LEAST_SPAN:  # any width would help to fill the missing views
        return None
    copy = fits.coarse(sinogram, geometry)
    fit = functools.cache(lambda width: fits.fit(_as_fan(copy, width)))
    signs = (1,) if geometry.distances else (1, -1)
    probe = min((sign * width for sign in signs for width in _PROBES), key=lambda width: _left(fit(width)))
    if not geometry.distances and _left(fit(probe)) > _PROMISING * _left(as_read):
        return None
    low = 0.0
    high = math.copysign(_WIDEST, probe)
    while abs(high - low) > 0.03:  # golden sections, whose rounded points recur
        near = round(high - _GOLDEN * (high - low), 6)
        far = round(low + _GOLDEN * (high - low), 6)
        low, high = (low, far) if _left(fit(near)) < _left(fit(far)) else (near, high)
    if not fit(width := (low + high) / 2).beats(as_read) or fit(width).misfit > fits.CURED * as_read.misfit:
        return None
    if span < _TWICE_SEEN and fit(width).is_suspect:
        return None
    used = copy.geometry.rays * copy.geometry.pitch / geometry.pitch
    return Fan(used / 2 / abs(_refined(fits.coarse(sinogram, geometry, _FINE_RAYS), width)), width < 0, fit(width))


def _refined(copy: Coarse, width: float) -> float:
    """The lowest point of a parabola through three fits."""
    step = min(0.025, abs(width) / 2)
    before, at, after = (_left(fits.fit(_as_fan(copy, width + shift))) ** 2 for shift in (-step, 0, step))
    bend = before - 2 * at + after
    return width + step * min(max((before - after) / (2 * bend), -1), 1) if bend > 0 else width


def _as_fan(copy: Coarse, width: float) -> Coarse:
    sinogram, geometry = copy
    distance = geometry.rays / 2 / abs(width)
    angles = math.copysign(1, width) * geometry.angles
    lengths: dict[str, Any] = {"source_distance": distance, "detector_distance": distance}
    fan = FanBeam(size=geometry.rays, rays=geometry.rays, angles=angles, center=geometry.axis, **lengths)
    return fits.centred(Coarse(sinogram, fan))


def _left(fit: Fit) -> float:
    return math.hypot(fit.misfit, fit.noise)
