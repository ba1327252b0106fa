"""The offset of each detector column, from a sinogram alone.

The object's own shadow moves from view to view, so the typical bend (second difference) of a column is that of
the stripes. Integrating it twice gives them back, but for their slowest part, which a shadow could mimic. A real
circle about the axis does not move either, nor does a wire on it. So a column that stands out is the detector's only
if it is none of these: filled in toward the centre, as a circle's shadow is; mirrored about the centre; or on the axis.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import ndimage

from ctrecon.scan import air, sinograms
from ctrecon.support.checks import Array

GROUPS = 6  # of neighbouring angles, which must agree
_OF_NOISE, _OF_CONTRAST = 0.3, 0.0007  # the least stripes worth removing
_OUTLIER = 4.0
_STRETCHES = 12
_FILLED, _RIM = 0.25, 1.0  # of its peak: a thin circle's shadow steps up by twice the first, and a rim's by the second
_STEADY = 0.25  # of its typical bend, which a stripe keeps in every group of views
_AXIS = 2.5  # rays, within which a circle's two stripes merge


class Bends(NamedTuple):
    """For each inner column: its typical bend, the variance of the object's part in that, and whether it
    jumps about by itself, which no offset mends.
    """

    typical: Array
    doubt: Array
    erratic: Array
    weakest: Array  # its bend in the group of views where that is least like the typical one, over the typical one
    stripes: float  # the size of a typical stripe
    least: float  # that of one worth removing
    everywhere: bool  # stripes worth removing are in every stretch of the detector, even in the air

    @property
    def suspects(self) -> Array:
        """The columns that bend far more than the rest, and than the object could."""
        return self.typical**2 > _OUTLIER**2 * (6 * max(self.stripes, self.least) ** 2 + self.doubt)

    @property
    def telling(self) -> bool:
        """Whether there is anything to remove."""
        return bool(self.stripes > self.least or self.suspects.any() or self.erratic.any())


def bends_of(views: Array) -> Bends:
    """The bends of finite views [view, ray], which are in order of angle."""
    bends = np.diff(views, 2, axis=1)
    ranked = np.sort(bends, axis=0)
    quarter = len(bends) // 4
    tail = len(bends) // 16
    clipped = bends.clip(ranked[quarter], ranked[-1 - quarter]).astype(float)
    groups = np.array([group.mean(axis=0) for group in np.array_split(clipped, GROUPS)])
    typical = clipped.mean(axis=0)
    height = air.contrast(sinograms.sample(views, 32))
    wandering = ndimage.gaussian_filter1d(groups, 1.5, axis=1).var(axis=0)
    chance = (_spread(groups.std(axis=0, ddof=1)) / sinograms.MEDIAN_TO_SIGMA) ** 2 / GROUPS
    doubt = ndimage.maximum_filter1d(wandering, 3) + 0.1 * chance + (10 * height / views.shape[1] ** 2) ** 2 + 1e-300
    # Stripes are rough from column to column, where the bend of a shadow is smooth.
    stripes = np.sqrt(max(_spread(np.diff(typical)) ** 2 * 6 / 20 - 1.5 * chance, 0) / 6)
    by_chance = np.sqrt(chance / 6) * (1 + 12 / np.sqrt(len(typical)))  # few columns tell less
    least = max(_OF_NOISE * _spread(bends - typical) / np.sqrt(6), by_chance, _OF_CONTRAST * height, 1e-150)
    strong = np.abs(typical) > _OUTLIER * np.sqrt(6) * max(stripes, least)
    disputed = strong & (np.abs(typical) <= 2 * groups.std(axis=0))
    doubt = np.where(disputed, np.maximum(doubt, typical**2), doubt)
    scatter = (ranked[-1 - tail] - ranked[tail]).astype(float)
    return Bends(
        typical,
        doubt,
        _erratic(bends, scatter, float(least)),
        (groups * typical / (typical**2 + 1e-300)).min(axis=0),
        float(stripes),
        float(least),
        bool(stripes > least and _quietest(typical, views) > 0.25 * stripes),
    )


def _quietest(typical: Array, views: Array) -> float:
    """The size of the stripes in the quietest stretches. Columns that are copies of their neighbours do not count."""
    is_copy = ~np.diff(views, axis=1).any(axis=0) & (np.ptp(views[:, 1:], axis=0) > 0)
    rough = np.abs(np.diff(typical))[~is_copy[1:-1]]
    sizes = [np.median(part) for part in np.array_split(rough, _STRETCHES) if part.size]
    return float(sinograms.MEDIAN_TO_SIGMA * np.percentile(sizes or [0], 15) / np.sqrt(20))


def _erratic(bends: Array, scatter: Array, least: float) -> Array:
    """A column that errs alone bends both its neighbours the other way, in every view."""
    erratic = scatter > 3 * (ndimage.median_filter(scatter, 13) + least)
    erratic[[0, -1]] = False
    for column in np.flatnonzero(erratic):
        before, own, after = (bends[:, column - 1 : column + 2] - bends[:, column - 1 : column + 2].mean(axis=0)).T
        erratic[column] = max(np.linalg.norm(side + own / 2) for side in (before, after)) < 0.2 * np.linalg.norm(own)
    return erratic


class Offsets(NamedTuple):
    """One value for each column: zero where there is no evidence, and NaN for an erratic one.

    The detector is `faulty` if it has stripes all over. `on_axis` says that one there was left alone.
    """

    values: Array
    faulty: bool
    on_axis: bool


def offsets_of(bends: Bends, center: float, may_be_faulty: bool = True) -> Offsets:
    """The offsets that the evidence lays to the detector. On a sound one, each must also show in all the views."""
    rays = len(bends.typical) + 2
    suspects = np.pad(bends.suspects, 1)
    mirrored = ndimage.map_coordinates(bends.typical, [2 * (center - 1) - np.arange(rays - 2)], mode="nearest")
    lopsided = _spread(bends.typical - mirrored) / np.sqrt(12)  # many real circles are no stripes either
    faulty = (
        may_be_faulty
        and bends.everywhere
        and bool(min(bends.stripes, lopsided) > bends.least and lopsided > 0.5 * bends.stripes)
    )
    size = bends.stripes if faulty else 0.1 * bends.least
    first = _integrated(bends, size, bends.suspects, bends.doubt)
    rest = np.pad(bends.typical - np.diff(first, 2), 1)
    lone = _lone(bends.typical)
    features, count = ndimage.label(ndimage.binary_dilation(suspects, iterations=2))
    real = np.zeros(rays, bool)
    on_axis = False
    for columns in (np.flatnonzero(features == label) for label in range(1, count + 1)):
        peak = columns[np.abs(first[columns]).argmax()]
        own = columns[suspects[columns]] - 1
        step = abs((columns - columns.mean()) @ rest[columns] / first[peak])  # between the levels on its two sides
        is_mirrored = _is_mirrored(bends.typical, own, center - 1)
        is_passing = not faulty and bends.weakest[own[np.abs(bends.typical[own]).argmax()]] < _STEADY
        signs = int(step > _FILLED) + is_mirrored  # one will do, but on a faulty detector or for a lone column
        is_circle = signs == 2 or (not lone[peak] and (step > _RIM or signs > faulty))
        is_central = abs(peak - center) < _AXIS
        real[columns] = is_circle or is_passing or is_central
        on_axis = on_axis or is_central
    real = ndimage.binary_dilation(real, iterations=2)[1:-1]
    offsets = _integrated(bends, size, bends.suspects & ~real, bends.doubt + real * 1e4 * size**2)
    offsets[np.pad(real if faulty else ~ndimage.binary_dilation(bends.suspects & ~real), 1)] = 0
    if np.abs(offsets).max() < bends.least:
        offsets[:] = 0
    offsets[np.pad(bends.erratic & ~real, 1)] = np.nan
    return Offsets(offsets, faulty, on_axis)


def _integrated(bends: Bends, size: float, suspects: Array, doubt: Array) -> Array:
    """The likeliest offsets with these bends. Most are about `size`, but those near a suspect may be any."""
    near = np.pad(ndimage.binary_dilation(suspects), 1)
    variance = size**2 + near * np.pad(ndimage.maximum_filter1d(bends.typical**2, 3), 1)
    weights = np.pad(1 / doubt, 2)
    pulls = np.pad(bends.typical / doubt, 2)
    before = weights[:-2]
    own = weights[1:-1]
    after = weights[2:]
    for turn in range(6):
        bands = np.array([before + 4 * own + after + 1 / variance, -2 * (own + after), after])
        offsets = scipy.linalg.solveh_banded(bands, np.diff(pulls, 2), lower=True)
        # The first answer spreads a stripe over its neighbours, with the other sign. A median takes that out.
        sharp = offsets if turn else offsets - ndimage.median_filter(offsets, 7)
        variance = size**2 + near * np.maximum(sharp**2 - (2 * size) ** 2, 0)
    return offsets


def _lone(bends: Array) -> Array:
    """1 at and beside a column that stands out alone, and equally from both its neighbours."""
    before = bends[:-2]
    own = bends[1:-1]
    after = bends[2:]
    lone = (np.abs(before - after) < 0.25 * np.abs(own)) & (np.abs(before + own + after) < 0.3 * np.abs(own))
    strongest = np.abs(own) == ndimage.maximum_filter1d(np.abs(own), 5)
    return ndimage.binary_dilation(np.pad(lone & strongest, 2)).astype(float)


def _is_mirrored(bends: Array, columns: Array, center: float) -> bool:
    """Whether the bends of some columns recur, within a ray, on the other side of the centre."""
    own = bends[columns]
    places = np.arange(len(bends))
    opposites = (np.interp(2 * center - columns + shift, places, bends, 0, 0) for shift in np.linspace(-1, 1, 5))
    return any(one @ own > 0.4 * max(own @ own, one @ one) for one in opposites)


def _spread(values: Array) -> float:
    """A standard deviation about zero that outliers do not sway, nor air that is exactly constant."""
    sizes = np.abs(values if values.ndim == 1 else sinograms.sample(values, 64))
    return float(sinograms.MEDIAN_TO_SIGMA * sinograms.quantiles(sizes[sizes > 0], 0.5)) if sizes.any() else 0.0
