"""Phantoms that are sums of ellipses, whose line integrals have a closed form."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phantoms.grid import Image, axis, unit


class Ellipse(NamedTuple):
    """`value` is added inside. The half axes `a` and `b` lie along x and y before a turn of `angle` degrees."""

    value: float
    a: float
    b: float
    x: float = 0.0
    y: float = 0.0
    angle: float = 0.0


# Shepp and Logan (1974), with the higher contrasts of Toft (1996).
MODIFIED = (
    Ellipse(1.0, 0.69, 0.92),
    Ellipse(-0.8, 0.6624, 0.874, 0, -0.0184),
    Ellipse(-0.2, 0.11, 0.31, 0.22, 0, -18),
    Ellipse(-0.2, 0.16, 0.41, -0.22, 0, 18),
    Ellipse(0.1, 0.21, 0.25, 0, 0.35),
    Ellipse(0.1, 0.046, 0.046, 0, 0.1),
    Ellipse(0.1, 0.046, 0.046, 0, -0.1),
    Ellipse(0.1, 0.046, 0.023, -0.08, -0.605),
    Ellipse(0.1, 0.023, 0.023, 0, -0.606),
    Ellipse(0.1, 0.023, 0.046, 0.06, -0.605),
)
ORIGINAL = tuple(
    shape._replace(value=value) for shape, value in zip(MODIFIED, (2, -0.98, -0.02, -0.02, *[0.01] * 6), strict=True)
)
DISC = (Ellipse(1.0, 0.8, 0.8),)
# A column for each contrast, and a row for each radius.
LOW_CONTRAST = (
    Ellipse(1.0, 0.9, 0.9),
    *(
        Ellipse(contrast, radius, radius, x, y)
        for contrast, x in zip((0.08, 0.04, 0.02, 0.01), (-0.48, -0.16, 0.16, 0.48), strict=True)
        for radius, y in zip((0.12, 0.08, 0.05, 0.03), (0.42, 0.08, -0.2, -0.44), strict=True)
    ),
)
# The half axis along z, and the height of the middle, that make each ellipse an ellipsoid.
_DEPTHS = (0.81, 0.78, 0.22, 0.28, 0.41, 0.05, 0.05, 0.05, 0.02, 0.02)
_HEIGHTS = (0, 0, 0, 0, -0.15, 0.25, 0.25, 0, 0, 0)


def shepp_logan(size: int, *, modified: bool = True) -> Image:
    """The Shepp-Logan head.

    Parameters
    ----------
    size
        Pixels a side.
    modified
        With the higher contrasts, in [0, 1]; or else with the original faint ones, in [0, 2].

    Returns
    -------
    An image [row, column].

    Examples
    --------
    >>> float(phantoms.shepp_logan(50).max())
    1.0
    """
    return rasterise(MODIFIED if modified else ORIGINAL, size)


def disc(size: int) -> Image:
    """A centred disc of value 1 and radius 0.8.

    Parameters
    ----------
    size
        Pixels a side.

    Returns
    -------
    An image [row, column].

    Examples
    --------
    >>> phantoms.disc(5)[2]
    array([0., 1., 1., 1., 0.])
    """
    return rasterise(DISC, size)


def shepp_logan_3d(size: int, *, slices: int | None = None) -> Image:
    """The modified head as ellipsoids.

    Parameters
    ----------
    size
        Pixels a side.
    slices
        How many, from z = -1 to 1; by default `size`.

    Returns
    -------
    A volume [slice, row, column].

    Examples
    --------
    >>> phantoms.shepp_logan_3d(16, slices=4).shape
    (4, 16, 16)
    """
    return np.stack([rasterise(head_at(z), size) for z in axis(size if slices is None else slices)])


def head_at(z: float) -> tuple[Ellipse, ...]:
    """A cut through the three-dimensional head.

    Parameters
    ----------
    z
        The height, from -1 to 1.

    Returns
    -------
    A tuple of `Ellipse`.

    Examples
    --------
    >>> phantoms.head_at(0.9)
    ()
    """
    cut = []
    for shape, depth, height in zip(MODIFIED, _DEPTHS, _HEIGHTS, strict=True):
        if (left := 1 - ((z - height) / depth) ** 2) > 0:
            cut.append(shape._replace(a=shape.a * math.sqrt(left), b=shape.b * math.sqrt(left)))
    return tuple(cut)


def rasterise(shapes: Sequence[Ellipse], size: int, *, samples: int = 1) -> Image:
    """Draw the sum of some ellipses.

    Parameters
    ----------
    shapes
        Each an `Ellipse`.
    size
        Pixels a side.
    samples
        A pixel is the mean of so many points a side.

    Returns
    -------
    An image [row, column].

    Examples
    --------
    >>> phantoms.rasterise([phantoms.Ellipse(2.0, 0.5, 0.5)], 3)[1]
    array([0., 2., 0.])
    """
    fine = axis(size, samples)
    image = np.zeros((size, size))
    for shape in shapes:
        value, a, b, x0, y0, angle = shape
        cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
        columns = _reach(x0, math.hypot(a * cos, b * sin), size)
        rows = _reach(-y0, math.hypot(a * sin, b * cos), size)
        x = fine.reshape(size, samples)[columns] - x0
        y = -fine.reshape(size, samples)[rows] - y0
        level = _level(shape, x[:, 0], y[:, :1])
        inside = (level <= 1) * samples**2
        # Only where the outline may cross a pixel are its other samples looked at.
        row, column = np.nonzero(np.abs(np.sqrt(level) - 1) * min(a, b) * unit(size) < 1.5 * (samples > 1))
        inside[row, column] = sum(_level(shape, x[column, j], y[row, i]) <= 1 for i, j in np.ndindex(samples, samples))
        image[rows, columns] += value * inside / samples**2
    image[np.abs(image) < 1e-14] = 0  # 1 - 0.8 - 0.2
    return image


def line_integrals(shapes: Sequence[Ellipse], size: int, angles: ArrayLike, offsets: ArrayLike) -> Image:
    """The exact integrals of some ellipses along the lines x cos(angle) + y sin(angle) = offset.

    Parameters
    ----------
    shapes, size
        As in `rasterise`.
    angles, offsets
        In degrees and in pixels. A column of angles and a row of offsets give a parallel-beam sinogram.

    Returns
    -------
    The integrals in pixels, in the shape to which `angles` and `offsets` broadcast.

    Examples
    --------
    >>> float(phantoms.line_integrals([phantoms.Ellipse(1.0, 0.5, 0.5)], 101, 0, 0))
    50.0
    """
    turn = np.radians(np.asarray(angles, float))
    distance = np.asarray(offsets, float) / unit(size)
    total = np.zeros(np.broadcast_shapes(turn.shape, distance.shape))
    for value, a, b, x, y, angle in shapes:
        own = turn - math.radians(angle)
        width = (a * np.cos(own)) ** 2 + (b * np.sin(own)) ** 2
        miss = distance - x * np.cos(turn) - y * np.sin(turn)
        total += 2 * value * a * b * np.sqrt(np.maximum(width - miss**2, 0)) / width
    return total * unit(size)


def _level(shape: Ellipse, across: Image, up: Image) -> Image:
    """The squared distance from an ellipse's middle, in units that make its outline 1."""
    cos = math.cos(math.radians(shape.angle))
    sin = math.sin(math.radians(shape.angle))
    return ((across * cos + up * sin) / shape.a) ** 2 + ((up * cos - across * sin) / shape.b) ** 2


def _reach(middle: float, half: float, size: int) -> slice:
    low, high = ((size - 1) / 2 + (middle + sign * half) * unit(size) for sign in (-1, 1))
    return slice(max(math.floor(low), 0), max(math.ceil(high) + 1, 0))


def head_integrals(size: int, point: Sequence[ArrayLike], direction: Sequence[ArrayLike]) -> Image:
    """The exact integrals of the three-dimensional head along some lines.

    Parameters
    ----------
    size
        Pixels a side.
    point, direction
        A point on each line, and its direction. Both are (x, y, z), in pixels, with parts that broadcast.

    Returns
    -------
    The integrals in pixels.

    Examples
    --------
    >>> float(phantoms.head_integrals(64, (0, 0, 40), (1, 0, 0)))
    0.0
    """
    start, along = np.array(np.broadcast_arrays(*point, *direction), float).reshape(2, 3, -1).transpose(0, 2, 1)
    along = along / np.linalg.norm(along, axis=1, keepdims=True)
    total = np.zeros(len(start))
    for (value, a, b, x, y, angle), depth, height in zip(MODIFIED, _DEPTHS, _HEIGHTS, strict=True):
        cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
        to_ball = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) / [a, b, depth]
        p = (start / unit(size) - [x, y, height]) @ to_ball
        d = along @ to_ball
        dd, pd, pp = (np.einsum("ij,ij->i", *pair) for pair in ((d, d), (p, d), (p, p)))
        total += 2 * value * np.sqrt(np.maximum(pd**2 - dd * (pp - 1), 0)) / dd
    return total.reshape(np.broadcast_shapes(*map(np.shape, (*point, *direction)))) * unit(size)
