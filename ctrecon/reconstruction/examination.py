"""From a slice to its `Tuning`. docs/method.md gives the reasons."""

import math
from dataclasses import replace

import numpy as np

from ctrecon.projection.geometry import Geometry
from ctrecon.reconstruction.pilot import column_norm
from ctrecon.reconstruction.tuning import Tuning
from ctrecon.reconstruction.weight import Evidence, evidence
from ctrecon.scan import sinograms
from ctrecon.support.checks import Array


def tune(sinogram: Array, weights: Array | None, geometry: Geometry, truth: Array | None, weigh: bool) -> Tuning:
    """The tuning of one slice. Finding alpha takes a short run, so it is zero unless `weigh` is set."""
    return examine(sinogram, weights, geometry, truth, weigh)[0]


def examine(
    sinogram: Array, weights: Array | None, geometry: Geometry, truth: Array | None, weigh: bool, threads: int = 1
) -> tuple[Tuning, Evidence]:
    """`tune`, with what the weight was judged by."""
    beam, shadow = geometry.in_pixels(), sinograms.extent(sinogram, geometry)
    radius = max(shadow.radius / geometry.pixel, 1.0) if shadow.radius else float(np.abs(beam.offsets).max()) or 1.0
    inside = np.abs(beam.offsets) <= max(radius + 3, np.abs(beam.offsets).min())
    views = sinograms.filled(sinograms.sample(sinogram))
    sign = sinograms.sign_of(views)
    largest = float(np.abs(views).max()) or 1.0
    scale = largest * float(np.sqrt(np.mean((views[:, inside] / largest) ** 2))) / (1.5 * radius) or 1.0
    depth = np.nan_to_num((sign or 1) * sinogram / largest).clip(0) + 1e-9
    typical = 1.0 if weights is None else float(np.average(weights, weights=depth))
    fits = truth is not None and _holds_all(truth, views, geometry, shadow.truncated)
    grid = beam.size if fits else _grid(beam, radius if shadow.radius else 0.0, shadow.cut)
    b, relative = (sign or 1) * sinogram / scale, None if weights is None else weights / typical
    lower = 0.0 if sign else None
    found = evidence(b, relative, replace(beam, size=grid), inside, lower, threads) if weigh else Evidence(0.0, {})
    tuning = Tuning(
        scale=scale,
        grid=grid,
        noise=sinograms.noise_level(b, relative),
        alpha=0.0,
        column=column_norm(beam),
        typical_weight=typical,
        norm=math.sqrt(math.pi) * radius,
        truncated=shadow.truncated,
        sign=sign,
    )
    return tuning.weighed(found), found


def _holds_all(truth: Array, views: Array, geometry: Geometry, truncated: bool) -> bool:
    """Whether a truth is all of the object, as a phantom's is, and not a crop of it."""
    if not (truth[[0, -1]].any() or truth[:, [0, -1]].any()):
        return True
    mass = float(np.mean(views @ np.gradient(geometry.offsets))) if geometry.rays > 1 else 0.0
    return abs(float(truth.sum())) * geometry.pixel**2 >= (1.05 if truncated else 0.95) * abs(mass)


def _grid(beam: Geometry, radius: float, cut: float) -> int:
    """A grid that holds the whole object. What lay outside it would pile up in a bright rim."""
    # The shadow of a disc that is cut at this fraction of its peak ends this much further out.
    needed = 2 * radius * min(1.1 / math.sqrt(1 - min(cut, 0.99) ** 2), 2.0) if cut else 2 * radius - 2
    margin = math.ceil((min(needed, beam.largest_size - 1) - beam.size) / 2)
    return beam.size + 2 * max(margin, 0)
