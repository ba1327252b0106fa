"""The passes of `passes` over interleaved slices: a ray is traced once, and each sample is a vector.

Where a vector holds half the lanes, a second one goes beside it, so that the tracing still serves them all.
"""

from typing import Any

import numpy as np

from ctrecon.projection.canvas import LANES, PAD, Canvas, Shape
from ctrecon.projection.passes import Bundle, lines_hit, second_share
from ctrecon.support import vectors as v
from ctrecon.support.checks import Array
from ctrecon.support.jit import inlined, kernel
from ctrecon.support.vectors import WIDTH

_BAND = 48
_IS_HALVED = WIDTH < LANES


@inlined
def _steps(canvas: Canvas, sideways: bool) -> tuple[int, int, int]:
    """Offsets in `data`: of position 0 on line 0, to the next line, and to the next pixel on a line."""
    across, along = (1, canvas.stride) if sideways else (canvas.stride, 1)
    return (canvas.origin - PAD * along) * LANES, across * LANES, along * LANES


@inlined
def _ahead(rays: Bundle, along: int) -> int:
    """The offset to a pixel that a later ray will need, and that the processor would not foresee."""
    return 4 * along if rays.start[0] <= rays.start[rays.number - 1] else -3 * along


@inlined
def _sample(data: Array, offset: int, along: int, part: Any, shape: Shape) -> Any:
    """x between two neighbouring pixels."""
    left = v.load(data, offset)
    right = v.load(data, offset + along)
    floors = v.splat(shape.floor)
    if shape.shrink > 0 or shape.ceiling < np.inf:
        above = v.splat(shape.shrink)
        below = v.splat(-shape.shrink)
        ceilings = v.splat(shape.ceiling)
        left = v.minimum(left - v.clip(left, below, above), ceilings)
        right = v.minimum(right - v.clip(right, below, above), ceilings)
    left, right = v.maximum(left, floors), v.maximum(right, floors)
    return left + part * (right - left)


@inlined
def _spread(data: Array, offset: int, along: int, part: Any, value: Any) -> None:
    """The adjoint of `_sample`."""
    second = value * part
    v.store(data, offset, v.load(data, offset) + (value - second))
    v.store(data, offset + along, v.load(data, offset + along) + second)


@kernel
def forward(canvas: Canvas, rays: Bundle, top: int, bottom: int, shape: Shape, sums: Array) -> None:
    """sums[ray, lane], flat, = the sum over lines of the samples of the x that `shape` makes of the canvas."""
    data = canvas.data
    origin, across, along = _steps(canvas, rays.sideways)
    ahead = _ahead(rays, along)
    sums[: rays.number * LANES] = 0
    for band in range(top, bottom, _BAND):
        for ray in range(rays.number):
            start = rays.start[ray]
            slope = rays.slope[ray]
            sharpness = rays.sharpness[ray]
            first, last = lines_hit(start, slope, PAD - 1, PAD + canvas.size, band, min(band + _BAND, bottom))
            low = v.load(sums, ray * LANES)
            high = v.load(sums, (ray + 1) * LANES - WIDTH)
            count = np.float32(first)
            for line in range(first, last):
                position = start + count * slope
                pixel = np.int32(position)
                offset = origin + line * across + pixel * along
                v.prefetch(data, offset + ahead)
                part = position - np.float32(pixel)
                if sharpness != 1:
                    part = second_share(part, sharpness)
                low = low + _sample(data, offset, along, v.splat(part), shape)
                if _IS_HALVED:
                    high = high + _sample(data, offset + WIDTH, along, v.splat(part), shape)
                count += np.float32(1)
            v.store(sums, ray * LANES, low)
            if _IS_HALVED:
                v.store(sums, ray * LANES + WIDTH, high)


@kernel
def back(canvas: Canvas, rays: Bundle, top: int, bottom: int, values: Array) -> None:
    """Add the adjoint of `forward`, applied to values[ray, lane], to the lines from `top` to `bottom`."""
    data = canvas.data
    origin, across, along = _steps(canvas, rays.sideways)
    ahead = _ahead(rays, along)
    for band in range(top, bottom, _BAND):
        end = min(band + _BAND, bottom)
        for ray in range(rays.number):
            start = rays.start[ray]
            slope = rays.slope[ray]
            sharpness = rays.sharpness[ray]
            first, last = lines_hit(start, slope, PAD - 1, PAD + canvas.size, band, end)
            low = v.load(values, ray * LANES)
            high = v.load(values, (ray + 1) * LANES - WIDTH)
            count = np.float32(first)
            for line in range(first, last):
                position = start + count * slope
                pixel = np.int32(position)
                offset = origin + line * across + pixel * along
                v.prefetch(data, offset + ahead)
                part = position - np.float32(pixel)
                if sharpness != 1:
                    part = second_share(part, sharpness)
                _spread(data, offset, along, v.splat(part), low)
                if _IS_HALVED:
                    _spread(data, offset + WIDTH, along, v.splat(part), high)
                count += np.float32(1)
        for line in range(band, end):  # what spilled into the padding
            for spilled in (PAD - 2, PAD - 1, PAD + canvas.size, PAD + canvas.size + 1):
                for lane in range(0, LANES, WIDTH):
                    v.store(data, origin + lane + line * across + spilled * along, v.splat(0))
