"""What a network sees. All is over `scale`, the size of what the data first ask for, so their own scale drops out."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ctrecon.reconstruction.calibration.noise import Grain
from ctrecon.support.checks import Array

OWN, WITH_NEIGHBOURS = 7, 11  # channels
HISTORY = slice(5, 7)  # the channels that are zero for the first network
_LEAST_SCALE = 1e-4  # of a typical value of the image
_SAMPLED = 128  # rows and columns, at least, that the traits are measured on
_STEPS = (1, 2, 5)  # pixels, of the Laplacians among the traits


class State(NamedTuple):
    """Images [slice, row, column]: x, and the changes that the data ask of it in a firm sweep and in a gentle one.

    `start` and `first_asked` are x and `asked` as they were before any network.
    """

    x: Array
    asked: Array
    nudged: Array
    start: Array
    first_asked: Array


class Context(NamedTuple):
    """`scales` has one for each slice, and `noise` is about the part of them that the noise accounts for.

    `radius` is that of a disc as large as the object, and `density` is the views over the pixels across that.
    """

    scales: Array
    noise: float
    grain: Grain
    radius: float
    density: float
    bounded: bool


def scales_of(asked: Array, radius: float) -> Array:
    """The root mean square of each slice, within `radius` pixels of the axis."""
    along = np.arange(asked.shape[-1]) - (asked.shape[-1] - 1) / 2
    inside = np.hypot(along, along[:, None]) <= max(radius, 2)
    return np.hypot([np.sqrt(np.mean(one[inside] ** 2)) for one in asked], _LEAST_SCALE).astype(np.float32)


def channels(state: State, context: Context, index: int, count: int, rows: slice = slice(None)) -> Array:
    """[channel, row, column] for some rows of one slice. At the ends of a stack, a slice is its own neighbour."""
    x, asked, nudged, start, first_asked = (part[index, rows] for part in state)
    over = np.float32(1 / context.scales[index])
    made = np.empty((count, *x.shape), np.float32)
    for place, width in enumerate((3, 13)):
        made[place] = _compressed((x - ndimage.uniform_filter(x, width, mode="nearest")) * over)
    made[2] = x / (x + 3 / over) if context.bounded else 1
    made[3] = asked * over
    made[4] = nudged * (3 * over)
    made[HISTORY] = (first_asked - asked) * over, _compressed((x - start) * over)
    for place, step in zip(range(OWN, count, 2), (-1, 1), strict=False):
        other = min(max(index + step, 0), len(state.x) - 1)
        made[place] = _compressed((state.x[other, rows] - x) * over)
        made[place + 1] = state.asked[other, rows] * over
    return made


def traits(state: State, context: Context, index: int) -> Array:
    """A few numbers that describe a whole slice: how it was scanned, and how sharp and how textured it is.

    At each of three sizes they give the strength and the sparsity of the image's detail, the strength of what the data
    ask for, and how far that is more of the same detail.
    """
    scale = float(context.scales[index])
    grain = context.grain
    size = state.x.shape[1]
    stride = max(size // _SAMPLED, 1)
    places = np.arange(0, size, stride)
    share = stride**2 / (np.pi * max(context.radius, 1) ** 2)
    found = [*np.log([context.density, scale, context.noise / scale, max(grain.sharpness, 0.3)]), grain.whiteness]
    for step in _STEPS:
        detail, asked = (_laplacian(image[index], places, step) / scale for image in (state.x, state.asked))
        even = _compressed(detail)
        sums = np.array([np.sum(detail**2), np.sum(np.sqrt(np.abs(detail))), np.sum(asked**2)])
        found += [*np.log(share * sums + 1e-3), np.sum(even * asked) / np.sqrt(np.sum(even**2) * sums[2] + 1e-9)]
    return np.array(found, np.float32)


def _laplacian(image: Array, places: Array, step: int) -> Array:
    """At the rows and columns `places`, from the pixels that are `step` away."""
    before = np.maximum(places - step, 0)
    after = np.minimum(places + step, len(image) - 1)
    rows = image[places]
    around = (image[before] + image[after]).take(places, 1) + rows.take(before, 1) + rows.take(after, 1)
    return rows.take(places, 1) - around / 4


def _compressed(values: Array) -> Array:
    """Linear near zero and a root far from it, as an edge may be a thousand times the noise."""
    return values / np.sqrt(4 + np.abs(values))
