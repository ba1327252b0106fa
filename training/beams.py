"""Random beams, and the projectors by which users' sinograms come about. The pixel is 1."""

import numba
import numpy as np
from objects import FINE

import ctrecon
import phantoms
from ctrecon.projection.projector import Projector

# The share of each range of the views, over the pixels a side.
_DENSITIES = {(0.05, 0.15): 0.13, (0.15, 1.5): 0.73, (1.5, 5): 0.14}
_MOST_VIEWS = 600


def one_of(rng, shares):
    """A key of the dictionary, whose values are the chances."""
    return list(shares)[rng.choice(len(shares), p=list(shares.values()))]


def log_uniform(rng, least, most):
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def view_count(rng, size):
    return int(np.clip(size * log_uniform(rng, *one_of(rng, _DENSITIES)), 5, _MOST_VIEWS))


def any_beam(rng, size, width):
    """A parallel beam or a fan, over a whole turn, a half or less, whose detector is `width` pixels wide."""
    kind = one_of(rng, {"half": 0.6, "full": 0.09, "fan": 0.14, "limited": 0.12, "limited fan": 0.05})
    span = 360 if kind in ("full", "fan") else 180
    views = view_count(rng, size)
    if kind.startswith("limited"):
        span = rng.triangular(25, 120, 178)
        views = max(round(views * (span / 180) ** 0.5), 8)
    places = np.arange(views) + (rng.random() < 0.03) * rng.uniform(-0.5, 0.5, views)
    angles = places * span / views + rng.choice([0, rng.uniform(0, 180)])
    pitch = rng.uniform(0.7, 1.3) if rng.random() < 0.08 else 1
    rays = round((width + (8 if "fan" in kind else 0)) / pitch) + rng.choice([0, 0, 1, 3, 4])
    center = (rays - 1) / 2 + rng.choice([0, 0, rng.uniform(-1, 1)])
    shared = {"size": size, "angles": angles, "rays": rays, "center": center, "pitch": pitch, "pixel": 1}
    if "fan" not in kind:
        return ctrecon.ParallelBeam(**shared)
    distance = size * rng.uniform(1.5, 5)
    return ctrecon.FanBeam(**shared, source_distance=distance, detector_distance=distance)


def integrated(shapes, beam, count):
    """The exact sinogram of some ellipses, with `count` lines across each ray."""
    cos, sin, offsets = _lines_of(beam, count).lines()
    clean = phantoms.line_integrals(shapes, beam.size, np.degrees(np.arctan2(sin, cos)), offsets)
    return clean.reshape(beam.views, beam.rays, count).mean(axis=2)


def projected(fine, beam, count):
    """The sinograms of images on the FINE grid, which may be wider than the beam's, with `count` lines in each ray."""
    lines = type(beam)(**vars(_lines_of(beam, count)) | {"size": fine.shape[1], "pixel": 1 / FINE})
    projector = Projector(lines.in_pixels(), "linear")
    clean = np.array([projector.forward(one) / FINE for one in fine])
    return clean.reshape(len(fine), beam.views, beam.rays, count).mean(axis=3)


def on_its_own_grid(image, beam, model):
    """By the model "line" or "linear", or "radon": turning the image and summing its columns, as such functions do."""
    if model != "radon" or beam.distances:
        return Projector(beam, "line" if model == "line" else "linear").forward(image)
    middle = (beam.size - 1) / 2 + 1  # in the padded image
    cos, sin, offsets = beam.lines()
    reach = round(0.75 * beam.size)
    depths = np.arange(-reach, reach + 1) + beam.axis % 1
    return _turned_and_summed(np.pad(image, 1).astype(float), middle, cos[:, 0], sin[:, 0], offsets.ravel(), depths)


@numba.njit(fastmath=True)
def _turned_and_summed(image, middle, cos, sin, offsets, depths):
    views = np.zeros((len(cos), len(offsets)))
    for view, ray in np.ndindex(views.shape):
        for depth in depths:
            y = middle - offsets[ray] * sin[view] - depth * cos[view]
            x = middle + offsets[ray] * cos[view] - depth * sin[view]
            if 0 <= y < len(image) - 1 and 0 <= x < len(image) - 1:
                row = int(y)
                column = int(x)
                upper = image[row, column] + (x - column) * (image[row, column + 1] - image[row, column])
                lower = image[row + 1, column] + (x - column) * (image[row + 1, column + 1] - image[row + 1, column])
                views[view, ray] += upper + (y - row) * (lower - upper)
    return views


def _lines_of(beam, count):
    """The same beam with `count` lines across each ray."""
    lines = {"rays": beam.rays * count, "pitch": beam.pitch / count, "center": (beam.axis + 0.5) * count - 0.5}
    return type(beam)(**vars(beam) | lines)
