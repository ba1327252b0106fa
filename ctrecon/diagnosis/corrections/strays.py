"""Single readings that cannot be right: saturated by a stray photon, or clamped to a limit."""

import math

import numpy as np

from ctrecon.diagnosis.corrections.defect import Correction, Defect, Samples
from ctrecon.projection.geometry import Geometry
from ctrecon.scan import air, sinograms
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

_SIGMAS = 8.0
_OF_CONTRAST = 0.05
_OF_SPREAD = 4.0
_MOST = 0.02  # of the readings. Of more spikes than that, only the highest are taken for strays
_BESIDE = np.array([-3, -2, -1, 1, 2, 3])
_NEAR = np.arange(-2, 3)


def find(samples: Samples) -> Defect | None:
    """How many there are in the samples. Each slice has its own."""
    count = sum(int(np.logical_or(*_strays(sinogram, samples.geometry)).sum()) for sinogram in samples.sinograms)
    total = sum(sinogram.size for sinogram in samples.sinograms)
    text = f"{count:,} of {total:,} readings ({count / total:.2%}) are stray, saturated or clamped; mended"
    return Defect(Note("corrected", text), []) if count else None


def mend(sinogram: Array, values: Array, geometry: Geometry) -> Array:
    """A spike takes its neighbours' value. Clamped readings may be many in a row, and are left out."""
    spikes, clamped = _strays(sinogram, geometry)
    if not (spikes.any() or clamped.any()):
        return sinogram
    without = np.where(spikes | clamped, np.nan, sinogram)
    return np.where(spikes & ~clamped, sinograms.filled(without), without)


def _strays(sinogram: Array, geometry: Geometry) -> Array:
    """[2, view, ray]: the spikes, and the clamped readings."""
    found = np.zeros((2, *sinogram.shape), bool)
    if min(sinogram.shape) < 8 or np.isnan(sinogram).all():
        return found
    order = np.argsort(geometry.angles, kind="stable")
    views = sinograms.filled(sinogram)[order]
    upright = -views if sinograms.sign_of(views) < 0 else views
    # From one view to the next, a point at the rim moves so many rays.
    motion = np.radians(np.median(np.diff(geometry.angles[order]))) * geometry.rays / 2
    found[:, order] = _spikes(upright, float(motion)), _clamped(upright)
    return found & ~np.isnan(sinogram)


def _spikes(views: Array, motion: float) -> Array:
    """Readings far from those on both sides, in the view and across the views.

    A grain of the object moves on by up to `motion` rays, and keeps its mass; a spike adds to its view's.
    In few views a dense grain looks the same, so a spike upward must then exceed all else by far.
    """
    few = sinograms.sample(views)
    least = _SIGMAS * sinograms.noise_level(views) + _OF_CONTRAST * air.contrast(few)
    steps = np.abs(np.diff(views, axis=0, prepend=views[1:2], append=views[-2:-1])) > least
    view, ray = np.divmod(np.flatnonzero(steps[1:] | steps[:-1]), views.shape[1])
    value = views[view, ray]
    found = np.zeros(views.shape, bool)
    if not len(view):
        return found
    beside = views[view[:, None], _mirrored(ray[:, None] + _BESIDE, views.shape[1])]
    near = _mirrored(ray[:, None] + _NEAR, views.shape[1])  # a crack or a grain moves on to these
    around = np.hstack([views[_mirrored(view[:, None] + step, len(views)), near] for step in (-1, 1)])
    one = value - np.median(beside, axis=1)
    other = value - np.where(one < 0, around.min(axis=1), around.max(axis=1))
    ranked = np.sort(beside, axis=1)
    spread = np.where(one < 0, ranked[:, 4] - ranked[:, 2], ranked[:, 3] - ranked[:, 1])
    far = ((one > 0) == (other > 0)) & (np.minimum(np.abs(one), np.abs(other)) > least + _OF_SPREAD * spread)
    far[far] = np.abs(_gained(views, view[far], ray[far], motion)) > 0.5 * np.abs(one[far])
    if motion >= 2:
        highest = np.percentile(few, 99)
        far &= (one < 0) | ((value > 2 * highest) & (np.median(beside, axis=1) > 0.1 * highest))
    highest_first = np.flatnonzero(far)[np.argsort(-np.abs(one[far]), kind="stable")]
    taken = highest_first[: math.ceil(_MOST * views.size)]
    found[view[taken], ray[taken]] = True
    return found


def _gained(views: Array, view: Array, ray: Array, motion: float) -> Array:
    """How much more mass lies around each of these readings than there in the views before and after."""
    width = np.clip(2 * motion, 3, 12)
    beside = np.arange(-round(3 * width), round(3 * width) + 1)
    near = _mirrored((ray[:, None] + beside).clip(1 - views.shape[1], 2 * views.shape[1] - 2), views.shape[1])
    before, own, after = (
        views[_mirrored(view[:, None] + step, len(views)), near] @ np.exp(-0.5 * (beside / width) ** 2)
        for step in (-1, 0, 1)
    )
    return np.asarray(own - (before + after) / 2)


def _clamped(views: Array) -> Array:
    """Many readings at exactly the highest value, where the next highest values are each rare."""
    top = views == views.max()
    if not 4 <= top.sum() <= 0.2 * top.size:
        return np.zeros(views.shape, bool)
    rest = np.sort(views[~top])[-4 * int(top.sum()) :]
    return top & (top.sum() > 5 * np.unique(rest, return_counts=True)[1][-5:].max())


def _mirrored(index: Array, length: int) -> Array:
    return length - 1 - np.abs(length - 1 - np.abs(index))


STRAYS = Correction("stray readings", find, mend, own=lambda samples: [])
