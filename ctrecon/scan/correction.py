"""From what a detector recorded to line integrals: the kind of data, flat and dark, the logarithm, rings."""

import warnings

import numpy as np
from scipy import ndimage

from ctrecon.scan.scan import Slab
from ctrecon.scan.sinograms import edge_width, filled
from ctrecon.support.checks import Array

# A line integral this large lets no photon through, unless it is in pixels.
_OPAQUE = 50
_BY_AIR = "judged by the air at the edges"


def recognise(values: Array, name: str) -> tuple[str, str]:
    """The kind of a slice [view, ray] that has no flat, and the reason. Air, at the edges, is brightest in counts."""
    values = filled(np.where(dead_columns(values), np.nan, values))
    width = edge_width(values)
    edge = _higher_edge(values)
    if (inner := values[:, width:-width]).size == 0 or edge <= 0:
        return "attenuation", _BY_AIR
    level, scatter = (inner.mean(), 1.5 * np.median(np.abs(np.diff(values, axis=0))) if len(values) > 1 else 0.0)
    brighter = edge - level > 6 * scatter / np.sqrt(width * len(values)) + 1e-4 * edge
    if brighter and np.percentile(values, 95) <= 1.1 * edge + 3 * scatter and np.percentile(values, 5) > -3 * scatter:
        return "transmission" if 0.8 < edge < 1.2 else "counts", _BY_AIR
    no_air = edge > max(0.3 * level, 3 * scatter)
    too_high = edge > _OPAQUE and (level < 1.1 * edge or edge > 4 * values.shape[1] or not np.any(values % 1))
    if brighter or (no_air and too_high):
        raise ValueError(
            f"cannot tell whether {name} holds counts or line integrals: its edges ({edge:.3g}) show no air "
            f"beside its middle ({level:.3g}). Say which with --kind counts, transmission or attenuation, "
            "or give --flat"
        )
    return "attenuation", "assumed, as the edges show no air (--kind changes it)" if no_air else _BY_AIR


def open_beam(counts: Array) -> float:
    """The count in air, from the brighter edge of a slice [view, ray], or its brightest rays if that is dim."""
    counts = filled(np.where(counts > 0, counts, np.nan))
    edge = _higher_edge(counts)
    bright = np.percentile(ndimage.uniform_filter(counts, 5), 98)
    return float(edge if edge > 0.9 * bright else bright) or 1.0


def _higher_edge(values: Array) -> float:
    width = edge_width(values)
    return max(np.median(values[:, :width]), np.median(values[:, -width:]))


def mean_frame(frames: Array) -> Array:
    """The mean [slice, ray] of flats or darks, without values that are not finite."""
    known = np.isfinite(frames)
    with np.errstate(all="ignore"):
        return np.where(known, frames, 0).sum(axis=0, dtype=np.float64) / known.sum(axis=0)


def logarithm(values: Array, flat: Array | float, dark: Array | float) -> Slab:
    """-log((values - dark) / (flat - dark)), with weights from the photon statistics.

    The variance of the result is 1 / transmission. Measured scans also err in ways that do not shrink with
    more photons, so the weight is the root of the transmission, smoothed so as not to follow the noise.
    """
    with np.errstate(all="ignore"):
        beam = np.where(np.asarray(flat - dark) > 0, flat - dark, np.nan).astype(values.dtype)
        transmission = (values - np.asarray(dark, values.dtype)) / beam
        transmission[~(np.isfinite(transmission) & (transmission > 0))] = np.nan
    sinogram = -np.log(transmission)
    weights = np.empty(sinogram.shape, np.float32)
    for index in range(sinogram.shape[1]):
        smooth = ndimage.uniform_filter1d(filled(sinogram[:, index]), 5, axis=1)
        weights[:, index] = np.exp(-smooth.clip(-1, 12) / 2)
    return Slab(sinogram, weights)


def dead_columns(sinogram: Array) -> Array:
    """Rays that read the same in every view, far from the live rays on both sides of them."""
    dead = np.zeros(sinogram.shape[1], bool)
    stuck = (sinogram == sinogram[0]).all(axis=0)
    live = np.flatnonzero(~stuck & np.isfinite(sinogram).any(axis=0))
    if len(sinogram) < 8 or len(live) < 2:
        return dead
    for ray in np.flatnonzero(stuck[live[0] : live[-1]]) + live[0]:
        sides = sinogram[:, live[np.searchsorted(live, ray) + np.array([-1, 0])]]
        apart = np.nanmedian(sides - sinogram[0, ray], axis=0)
        dead[ray] = apart[0] * apart[1] > 0 and np.abs(apart).min() > 0.2 * np.nanmedian(np.abs(sides))
    return dead


def remove_rings(sinogram: Array) -> Array:
    """Algotom's combined stripe filter (Vo, Atwood and Drakopoulos 2018) on one slice [view, ray]."""
    try:
        from algotom.prep import removal
    except ImportError:
        raise ValueError("--rings needs Algotom, the extra 'rings'; run: pip install algotom") from None
    views, rays = sinogram.shape
    if views < 10 or rays < 32:
        raise ValueError(f"--rings needs at least 10 views and 32 rays, not {views} and {rays}; leave it out")
    large, small = (max(min(most, rays // part), 3) | 1 for most, part in ((51, 12), (21, 30)))
    with warnings.catch_warnings(action="ignore"):
        cleaned = removal.remove_all_stripe(filled(sinogram), 3.0, large, small)
    return np.where(np.isnan(sinogram), np.nan, cleaned)
