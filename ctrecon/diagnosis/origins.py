"""Where a truth has its axis. The radon functions of scikit-image and MATLAB turn an image about one of its pixels."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctrecon.diagnosis import fits
from ctrecon.projection.geometry import Geometry
from ctrecon.projection.projector import Projector
from ctrecon.scan.crop import ORIGINS, Crop
from ctrecon.scan.measured import cropped
from ctrecon.scan.scan import Source
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

_VIEWS = 16
_OTHER_SCALE = 5.0  # a truth that is a crop of the object has less mass, but not by so much


class _Match(NamedTuple):
    """The factor that takes a truth's projections nearest to a sinogram, and what they then leave of it."""

    scale: float
    left: float


def on_truths_grid(source: Source, index: int, sinogram: Array, center: float) -> Source:
    """The source with the origin under which the truth of one slice clearly gives its sinogram best."""
    truth = source.readings.truth(index)
    views = fits.coarse_views(source.geometry.views, _VIEWS)
    if truth is None or max(truth.shape) >= source.geometry.largest_size:
        return source
    beam = replace(source.geometry.about(center), angles=source.geometry.angles[views])
    crops = {origin: Crop(len(truth), truth.shape[1], origin) for origin in ORIGINS}
    matches = {origin: _match(truth, crop, beam, sinogram[views]) for origin, crop in crops.items()}
    best = min(matches, key=lambda origin: matches[origin].left)
    if truth.any() and not 1 / _OTHER_SCALE < matches[best].scale < _OTHER_SCALE:
        text = f"the sinogram is {matches[best].scale:.2g} times the truth's own, so the scores mean little"
        note = Note("truth", f"{text}; give a --truth in the image's unit and pixels, or set --pixel", "warning")
        return replace(source, notes=(*source.notes, note))
    if source.options.origin or matches[best].left >= 0.9 * matches["middle"].left:
        return source
    text = f"the truth has the axis on a pixel, as {best}'s radon has; the image is on its grid (--origin {best})"
    rows, columns = source.crop.shape if source.crop else (source.geometry.size,) * 2
    decisions = replace(source.decisions, options=source.decisions.options | {"origin": best})
    source = replace(source, notes=(*source.notes, Note("origin", text)), decisions=decisions)
    return cropped(source, Crop(rows, columns, best))


def _match(truth: Array, crop: Crop, beam: Geometry, sinogram: Array) -> _Match:
    projector = Projector(replace(beam, size=crop.side).in_pixels(), "linear")
    known = ~np.isnan(sinogram)
    seen = projector.forward(crop.in_square(truth, crop.side))
    measured = sinogram[known].astype(float)
    projected = beam.pixel * seen[known].astype(float)
    scale = float(projected @ measured / (projected @ projected + 1e-300))
    return _Match(scale, float(np.linalg.norm(measured - scale * projected)))
