"""The errors that a real instrument adds to clean line integrals [view, slice, ray], beside a noise of `sigma`."""

import numpy as np
from beams import log_uniform
from scipy import ndimage


def some(rng, clean, sigma):
    """The sum of a few, as an instrument seldom has just one."""
    chances = {_stripes: 0.7, _coarse_noise: 0.4, _flicker: 0.3, _edge_gradient: 0.45, _wobble: 0.15}
    return sum(fault(rng, clean, sigma) for fault, chance in chances.items() if rng.random() < chance)


def _stripes(rng, clean, sigma):
    """The same in every view, and up to a few rays wide."""
    return rng.uniform(0.15, 1.2) * sigma * _blurred_noise(rng, clean.shape[1:], rng.uniform(0.1, 1.5))


def _coarse_noise(rng, clean, sigma):
    """Light that spreads far, or a beam whose pattern changes from view to view."""
    return rng.uniform(0.3, 1.5) * sigma * _blurred_noise(rng, clean.shape, log_uniform(rng, 0.8, 4))


def _flicker(rng, clean, sigma):
    """Of the whole beam."""
    return rng.uniform(0.1, 0.8) * sigma * rng.normal(size=(len(clean), 1, 1))


def _edge_gradient(rng, clean, sigma):
    """A detector blurs the light, not its logarithm. So the rays along an edge read too low."""
    attenuation = rng.uniform(1, 4) / (np.abs(clean).max() or 1)
    width = log_uniform(rng, 0.7, 3)
    seen = -np.log(ndimage.gaussian_filter1d(np.exp(-attenuation * clean), width)) / attenuation
    return seen - ndimage.gaussian_filter1d(clean, width)


def _wobble(rng, clean, sigma):
    """Each view is shifted by a part of a ray."""
    return log_uniform(rng, 0.03, 0.3) * rng.normal(size=(len(clean), 1, 1)) * np.gradient(clean, axis=-1)


def _blurred_noise(rng, shape, width):
    noise = ndimage.gaussian_filter1d(rng.normal(size=shape), width)
    return noise / noise.std()
