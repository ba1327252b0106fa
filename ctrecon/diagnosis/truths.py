"""Whether a truth is that of the data: its own projections must be the sinogram."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctrecon.projection.geometry import Geometry
from ctrecon.projection.projector import Projector
from ctrecon.scan import sinograms
from ctrecon.scan.crop import Crop
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

# They are compared on so few rays, each of at least so many, that the pixel model's error is gone.
_RAYS = 48
_MERGED = 4
_OTHER_SCALE = 1.25
_OTHER_SCALE_OF_CROP = 5.0  # a truth that is a crop of the object has less mass, but not by so much
_UNEXPLAINED = 0.05  # of the data's spread. Beam hardening leaves a true segmentation about half of that
_OF_PIXELS = 3.0  # over the truth's side: what its pixels may leave of a sharp object
_CLEARLY = 0.5
_TURNS: dict[str, Callable[[Array], Array]] = {
    "transposed (truth.T)": np.transpose,
    "mirrored left to right (np.fliplr)": np.fliplr,
    "upside down (np.flipud)": np.flipud,
    "turned a quarter anticlockwise (np.rot90)": np.rot90,
    "turned a half (np.rot90(truth, 2))": lambda image: np.rot90(image, 2),
    "turned a quarter clockwise (np.rot90(truth, -1))": lambda image: np.rot90(image, -1),
    "transposed and turned a half (np.rot90(truth.T, 2))": lambda image: np.rot90(image.T, 2),
}


class Match(NamedTuple):
    """The factor that takes a truth's projections nearest to a sinogram, and what they then leave of it.

    `misfit` is the coarse part of that which is not noise, over the sinogram's spread.
    """

    scale: float
    left: float
    misfit: float


def match(truth: Array, origin: str, beam: Geometry, sinogram: Array) -> Match:
    """How well a truth, with the axis at this origin, gives a sinogram."""
    crop = Crop(len(truth), truth.shape[1], origin)
    projector = Projector(replace(beam, size=crop.side).in_pixels(), "linear")
    known = ~np.isnan(sinogram)
    measured = np.where(known, sinogram, 0).astype(float)
    projected = beam.pixel * known * projector.forward(crop.in_square(truth, crop.side)).astype(float)
    scale = float(np.sum(projected * measured) / (np.sum(projected**2) + 1e-300))
    left = measured - scale * projected
    factor = min(max(beam.rays // _RAYS, _MERGED), beam.rays)
    excess = np.mean(sinograms.binned(left, factor) ** 2) - 1.5 * sinograms.noise_level(left) ** 2 / factor
    return Match(scale, float(np.linalg.norm(left)), float(np.sqrt(max(excess, 0)) / (measured.std() or 1.0)))


def doubt(truth: Array, origin: str, beam: Geometry, sinogram: Array) -> Note | None:
    """A warning, if the truth is turned, on another scale, or of something else."""
    if not truth.any():
        return None
    given = match(truth, origin, beam, sinogram)
    turned = {name: match(turn(truth), origin, beam, sinogram) for name, turn in _TURNS.items()}
    how = min(turned, key=lambda name: turned[name].left)
    is_crop = _is_crop(truth, beam, sinogram)
    is_comparable = 1 / _OTHER_SCALE_OF_CROP < given.scale < _OTHER_SCALE_OF_CROP
    most = _OTHER_SCALE_OF_CROP if is_crop else _OTHER_SCALE
    if turned[how].left < 0.9 * given.left and turned[how].misfit < min(_CLEARLY * given.misfit, 2 * _UNEXPLAINED):
        text = f"the truth fits the data only when it is {how}"
        cure = "save it so, or give the angles in the convention of docs/geometry.md"
    elif given.misfit > max(_UNEXPLAINED, _OF_PIXELS / max(truth.shape)) and is_comparable and not is_crop:
        text = f"the truth does not explain the data, as its projections miss them by {given.misfit:.0%}"
        cure = "check that it is this slice, on this grid, and not clipped to a window or shifted in value"
    elif not 1 / most < given.scale < most:
        text = f"the sinogram is {given.scale:.2g} times the truth's own"
        cure = "give a --truth in the image's unit and pixels, or set --pixel"
    else:
        return None
    return Note("truth", f"{text}, so the scores mean little; {cure}", "warning")


def _is_crop(truth: Array, beam: Geometry, sinogram: Array) -> bool:
    """Whether the object goes on beyond the truth's border."""
    border = np.concatenate([truth[[0, -1]].ravel(), truth[:, [0, -1]].ravel()])
    shadow = sinograms.extent(sinogram, beam)
    is_wider = shadow.truncated or shadow.radius > 0.5 * min(truth.shape) * beam.pixel
    return bool(is_wider and np.abs(border).max() > 0.02 * np.abs(truth).max())
