"""Edits of the line integrals [view, ray] of one slice. Each is a function in CORRECTIONS."""

import warnings

import numpy as np

from ctrecon.scan.options import ScanOptions
from ctrecon.scan.sinograms import filled
from ctrecon.support.checks import Array


def remove_rings(sinogram: Array, options: ScanOptions) -> Array:
    """With --rings, Algotom's combined stripe filter (Vo, Atwood and Drakopoulos 2018)."""
    if not options.rings:
        return sinogram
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


CORRECTIONS = (remove_rings,)
