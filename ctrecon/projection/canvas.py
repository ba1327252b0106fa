"""The image as the matrix-free kernels hold it: flat float32, padded, and transposed as a view needs."""

from typing import NamedTuple

import numpy as np

from ctrecon.support import vectors
from ctrecon.support.checks import Array
from ctrecon.support.jit import kernel
from ctrecon.support.team import Member, meet
from ctrecon.support.vectors import TILE

# Zeros before and after each line, so that a window of two vectors never needs a bounds check.
PAD = 32
_LINE = 16  # floats in a cache line


class Canvas(NamedTuple):
    """Pixel (line, k) is data[PAD + line stride + k]. Every other entry is zero."""

    data: Array
    size: int
    stride: int

    @property
    def image(self) -> Array:
        """A writable view of the pixels."""
        return self.data[PAD : PAD + self.size * self.stride].reshape(self.size, -1)[:, : self.size]


def blank(size: int) -> Canvas:
    """A canvas of zeros whose lines start on cache lines."""
    side = -(-size // _LINE) * _LINE
    # An odd number of cache lines a row spreads a column over all the sets of the cache.
    stride = (side + PAD) | _LINE
    raw = np.zeros(2 * PAD + side * stride + _LINE, np.float32)
    skip = -raw.ctypes.data % 64 // 4
    return Canvas(raw[skip : skip + len(raw) - _LINE], size, stride)


@kernel
def turn(canvas: Canvas, sideways: bool, wanted: bool, member: Member) -> bool:
    """Transpose in place if `sideways` is not as `wanted`, and return `wanted`. All members call it."""
    if sideways == wanted:
        return wanted
    meet(member)
    data, stride = canvas.data, canvas.stride
    blocks = (canvas.size + _LINE - 1) // _LINE
    for row in range(member.rank, blocks, member.size):
        for column in range(row + 1):
            for i in range(row * _LINE, (row + 1) * _LINE, TILE):
                for j in range(column * _LINE, min((column + 1) * _LINE, i + 1), TILE):
                    vectors.swap_tiles(data, PAD + i * stride + j, PAD + j * stride + i, stride)
    meet(member)
    return wanted
