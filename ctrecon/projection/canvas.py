"""The image as the matrix-free kernels hold it: flat float32, padded, and transposed as a view needs.

A canvas holds one slice, or LANES slices of one geometry interleaved, so that a pixel is a vector.
"""

from typing import NamedTuple

import numpy as np

from ctrecon.support import vectors
from ctrecon.support.checks import Array
from ctrecon.support.jit import inlined, kernel
from ctrecon.support.team import Member, meet
from ctrecon.support.vectors import TILE

# Zeros before and after each line, so that a window of two vectors never needs a bounds check.
PAD = 32
# Floats in a cache line. It is the same on every processor, so that results are.
LANES = 16
_MARGIN = 2  # rows of zeros above and below, for interleaved slices, which are never transposed


class Canvas(NamedTuple):
    """Lane l of pixel (line, k) is data[(origin + line stride + k) lanes + l]. All else is zero."""

    data: Array
    size: int
    stride: int
    origin: int
    lanes: int

    @property
    def pixels(self) -> Array:
        """A writable view [row, column, lane]."""
        rows = self.data.reshape(-1, self.lanes)[self.origin : self.origin + self.size * self.stride]
        return rows.reshape(self.size, self.stride, self.lanes)[:, : self.size]


class Interleaved(Canvas):
    """A canvas of several lanes."""


class Shape(NamedTuple):
    """How a canvas's z gives x = clip(soft(z, shrink), floor, ceiling)."""

    floor: float
    ceiling: float
    shrink: float


@inlined
def shaped(z: np.float32, shape: Shape) -> np.float32:
    """One value of x."""
    low = np.float32(shape.floor)
    high = np.float32(shape.ceiling)
    dead = np.float32(shape.shrink)
    return min(max(z - min(max(z, -dead), dead), low), high)


def blank(size: int, lanes: int = 1) -> Canvas:
    """A canvas of zeros whose lines start on cache lines."""
    side = -(-size // LANES) * LANES
    # An odd number of cache lines a row spreads a column over all the sets of the cache.
    stride = (side + PAD) | LANES if lanes == 1 else (size + 2 * _MARGIN) | 1
    origin = PAD + _MARGIN * stride
    kind = Canvas if lanes == 1 else Interleaved
    return kind(aligned((2 * origin + side * stride) * lanes), size, stride, origin, lanes)


def aligned(length: int, place: int = 0) -> Array:
    """Float32 zeros that start `place` cache lines into a page.

    Arrays that are walked together need different places, or a load waits for the store to its twin.
    """
    raw = np.zeros(length + 1024, np.float32)
    return raw[(64 * place - raw.ctypes.data) % 4096 // 4 :][:length]


@kernel
def turn(canvas: Canvas, sideways: bool, wanted: bool, member: Member) -> bool:
    """Make the lines columns if `wanted`, else rows, and return `wanted`. All members call it."""
    if sideways == wanted:
        return wanted
    meet(member)
    data, size, stride, origin, lanes = canvas
    for row in range(member.rank * LANES, size if lanes == 1 else 0, member.size * LANES):
        for column in range(0, row + 1, LANES):
            for i in range(row, row + LANES, TILE):
                for j in range(column, min(column + LANES, i + 1), TILE):
                    vectors.swap_tiles(data, origin + i * stride + j, origin + j * stride + i, stride)
    meet(member)
    return wanted
