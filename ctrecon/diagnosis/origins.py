"""Where a truth has its axis. The radon functions of scikit-image and MATLAB turn an image about one of its pixels."""

from dataclasses import replace

from ctrecon.diagnosis import fits, truths
from ctrecon.scan.crop import ORIGINS, Crop
from ctrecon.scan.measured import cropped
from ctrecon.scan.scan import Source
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

_VIEWS = 16


def on_truths_grid(source: Source, index: int, sinogram: Array, center: float) -> Source:
    """The source with the origin under which the truth of one slice clearly gives its sinogram best; or a warning."""
    truth = source.readings.truth(index)
    views = fits.coarse_views(source.geometry.views, _VIEWS)
    if truth is None or max(truth.shape) >= source.geometry.largest_size:
        return source
    beam = replace(source.geometry.about(center), angles=source.geometry.angles[views])
    left = {origin: truths.match(truth, origin, beam, sinogram[views]).left for origin in ORIGINS}
    best = min(left, key=lambda origin: left[origin])
    if warning := truths.doubt(truth, source.options.origin or best, beam, sinogram[views]):
        return replace(source, notes=(*source.notes, warning))
    if source.options.origin or left[best] >= 0.9 * left["middle"]:
        return source
    text = f"the truth has the axis on a pixel, as {best}'s radon has; the image is on its grid (--origin {best})"
    rows, columns = source.crop.shape if source.crop else (source.geometry.size,) * 2
    decisions = replace(source.decisions, options=source.decisions.options | {"origin": best})
    source = replace(source, notes=(*source.notes, Note("origin", text)), decisions=decisions)
    return cropped(source, Crop(rows, columns, best))
