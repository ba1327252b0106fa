"""Test objects for tomography, and the exact line integrals of those made of ellipses.

An image is [row, column] with row 0 on top, and is sampled at `size` points from -1 to 1, ends included,
as in AIR Tools II. One unit of a phantom is therefore (size - 1) / 2 pixels.
"""

from phantoms.catalogue import NAMES, ellipses, make
from phantoms.shapes import (
    Ellipse,
    disc,
    head_at,
    head_integrals,
    line_integrals,
    rasterise,
    shepp_logan,
    shepp_logan_3d,
)
from phantoms.textures import grains, smooth, sparse_random, three_phases

__all__ = [
    "NAMES",
    "Ellipse",
    "disc",
    "ellipses",
    "grains",
    "head_at",
    "head_integrals",
    "line_integrals",
    "make",
    "rasterise",
    "shepp_logan",
    "shepp_logan_3d",
    "smooth",
    "sparse_random",
    "three_phases",
]
