"""The automatic settings, each a small function of the data. docs/method.md gives their reasons."""

import math
from dataclasses import dataclass

import numpy as np

from ctrecon.projection.geometry import Geometry
from ctrecon.scan import sinograms
from ctrecon.support.checks import Array

K = dict(weight=1.7, floor=0.0, mu=1.0, power=0.0, tol=1e-3)


@dataclass(frozen=True)
class Tuning:
    """The numbers that the data decide, for one slice or for a whole volume.

    The solver works with a pixel of 1 on line integrals divided by `scale`, in which a typical value of the
    image is near 1. `noise`, `alpha` and `mu` are in those units; `typical_weight` is the weight of a ray
    with that noise. `grid` is the side of the image that is solved for, and `norm` roughly its |x|.
    """

    scale: float
    grid: int
    noise: float
    alpha: float
    mu: float
    typical_weight: float
    norm: float
    truncated: bool


def tune(sinogram: Array, weights: Array | None, geometry: Geometry, fits: bool) -> Tuning:
    """The tuning of one slice. `fits` says that the object is known to lie within the image."""
    beam, shadow = geometry.in_pixels(), sinograms.extent(sinogram, geometry)
    views = sinograms.filled(sinograms.sample(sinogram)).astype(float)
    radius = max(shadow.radius / geometry.pixel, 1.0)
    level = float(np.sqrt(np.mean(views[:, np.abs(beam.offsets) <= max(radius, np.abs(beam.offsets).min())] ** 2)))
    scale = level / (1.5 * radius) or 1.0
    typical = 1.0 if weights is None else _typical_weight(sinogram, weights)
    noise = sinograms.noise_level(sinogram, None if weights is None else weights / typical) / scale
    column = beam.views * 2 / 3 * beam.magnification / beam.pitch  # the squared norm of a column of A
    alpha = K["weight"] * math.hypot(noise, K["floor"]) * math.sqrt(column)
    return Tuning(
        scale=scale,
        grid=_grid(beam, radius, shadow.cut, fits),
        noise=noise,
        alpha=alpha,
        mu=K["mu"] * column,
        typical_weight=typical,
        norm=math.sqrt(math.pi) * radius,
        truncated=shadow.truncated,
    )


def _typical_weight(sinogram: Array, weights: Array) -> float:
    """The mean weight, in which each ray counts as much as it passes through."""
    mass = np.nan_to_num(sinogram).clip(0) + 1e-30
    return float(np.average(weights, weights=mass))


def _grid(beam: Geometry, radius: float, cut: float, fits: bool) -> int:
    """A grid that holds the whole object. What lay outside it would pile up in a bright rim."""
    if fits:
        return beam.size
    # The shadow of a disc that is cut at this fraction of its peak ends this much further out.
    needed = 2 * radius * min(1.1 / math.sqrt(1 - min(cut, 0.99) ** 2), 2.0) if cut else 2 * radius - 2
    margin = math.ceil((min(needed, beam.largest_size - 1) - beam.size) / 2)
    return beam.size + 2 * max(margin, 0)
