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
_CURVED = 0.3  # the least width at which a curved detector differs from a flat one


class Fan(NamedTuple):
    """`distance` is from the source to the detector, in rays. The `detector` is "flat" or "arc"."""

    distance: float
    clockwise: bool
    detector: str
    fit: Fit


def best_fan(sinogram: Array, geometry: Geometry, as_read: Fit) -> Fan | None:
    """The fan that leaves the least misfit; None if none is clearly better than `as_read`, the fit of `geometry`."""
    if (span := coverage(geometry.angles)[1]) < LEAST_SPAN:  # any width would help to fill the missing views
        return None
    copy = fits.coarse(sinogram, geometry)
    fit = functools.cache(lambda width: fits.fit(_as_fan(copy, width)))
    signs = (1,) if geometry.distances else (1, -1)
    probe = min((sign * width for sign in signs for width in _PROBES), key=lambda width: fit(width).left)
    if not geometry.distances and fit(probe).left > _PROMISING * as_read.left:
        return None
    width = fits.least(lambda width: fit(width).left, 0.0, math.copysign(_WIDEST, probe), 0.03)
    if not fit(width).beats(as_read) or fit(width).misfit > fits.CURED * as_read.misfit:
        return None
    if span < _TWICE_SEEN and fit(width).is_suspect:
        return None
    used = copy.geometry.rays * copy.geometry.pitch / geometry.pitch
    fine = fits.coarse(sinogram, geometry, _FINE_RAYS)
    flat = _refined(fine, width)
    if abs(flat) >= _CURVED:
        curved = functools.cache(lambda angle: fits.fit(_as_fan(fine, angle, "arc")).left)
        angle = fits.least(curved, 0.75 * flat, 1.2 * flat, 0.01)
        if curved(angle) < _PROMISING * fits.fit(_as_fan(fine, flat)).left:
            return Fan(used / 2 / abs(angle), angle < 0, "arc", fit(width))
    return Fan(used / 2 / abs(flat), flat < 0, "flat", fit(width))


def _refined(copy: Coarse, width: float) -> float:
    """The lowest point of a parabola through three fits."""
    step = min(0.025, abs(width) / 2)
    before, at, after = (fits.fit(_as_fan(copy, width + shift)).left ** 2 for shift in (-step, 0, step))
    bend = before - 2 * at + after
    return width + step * min(max((before - after) / (2 * bend), -1), 1) if bend > 0 else width


def _as_fan(copy: Coarse, width: float, detector: str = "flat") -> Coarse:
    sinogram, geometry = copy
    distance = geometry.rays / 2 / abs(width)
    angles = math.copysign(1, width) * geometry.angles
    lengths: dict[str, Any] = {"source_distance": distance, "detector_distance": distance, "detector": detector}
    fan = FanBeam(size=geometry.rays, rays=geometry.rays, angles=angles, center=geometry.axis, **lengths)
    return fits.centred(Coarse(sinogram, fan))
