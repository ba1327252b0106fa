"""The passes of `passes` over interleaved slices: a ray is traced once, and each sample is a vector."""

import numpy as np

from ctrecon.projection.canvas import LANES, PAD, Canvas, Shape
from ctrecon.projection.passes import Bundle, lines_hit, second_share
from ctrecon.support import vectors as v
from ctrecon.support.checks import Array
from ctrecon.support.jit import inlined, kernel
from ctrecon.support.vectors import WIDTH

_BAND = 48


@inlined
def _steps(canvas: Canvas, sideways: bool) -> tuple[int, int, int]:
    """Offsets in `data`: of position 0 on line 0, to the next line, and to the next pixel on a line."""
    across, along = (1, canvas.stride) if sideways else (canvas.stride, 1)
    return (canvas.origin - PAD * along) * LANES, across * LANES, along * LANES


@inlined
def _ahead(rays: Bundle, along: int) -> int:
    """The offset to a pixel that a later ray will need, and that the processor would not foresee."""
    return 4 * along if rays.start[0] <= rays.start[rays.number - 1] else -3 * along


@kernel
def forward(canvas: Canvas, sideways: bool, rays: Bundle, top: int, bottom: int, shape: Shape, sums: Array) -> None:
    """sums[ray, lane], flat, = the sum over lines of the samples of the x that `shape` makes of the canvas."""
    data, (origin, across, along) = canvas.data, _steps(canvas, sideways)
    ahead = _ahead(rays, along)
    floors, above, below = v.splat(shape.floor), v.splat(shape.shrink), v.splat(-shape.shrink)
    ceilings, shaped = v.splat(shape.ceiling), shape.shrink > 0 or shape.ceiling < np.inf
    sums[: rays.number * LANES] = 0
    for band in range(top, bottom, _BAND):
        for ray in range(rays.number):
            start, slope, sharpness = rays.start[ray], rays.slope[ray], rays.sharpness[ray]
            first, last = lines_hit(start, slope, PAD - 1, PAD + canvas.size, band, min(band + _BAND, bottom))
            for lane in range(0, LANES, WIDTH):
                total, count = v.load(sums, ray * LANES + lane), np.float32(first)
                for line in range(first, last):
                    position = start + count * slope
                    pixel = np.int32(position)
                    offset = origin + lane + line * across + pixel * along
                    v.prefetch(data, offset + ahead)
                    left, right = v.load(data, offset), v.load(data, offset + along)
                    if shaped:
                        left = v.minimum(left - v.clip(left, below, above), ceilings)
                        right = v.minimum(right - v.clip(right, below, above), ceilings)
                    left, right = v.maximum(left, floors), v.maximum(right, floors)
                    part = position - np.float32(pixel)
                    if sharpness != 1:
                        part = second_share(part, sharpness)
                    total = total + (left + v.splat(part) * (right - left))
                    count += np.float32(1)
                v.store(sums, ray * LANES + lane, total)


@kernel
def back(canvas: Canvas, sideways: bool, rays: Bundle, top: int, bottom: int, values: Array) -> None:
    """Add the adjoint of `forward`, applied to values[ray, lane], to the lines from `top` to `bottom`."""
    data, (origin, across, along) = canvas.data, _steps(canvas, sideways)
    ahead = _ahead(rays, along)
    for band in range(top, bottom, _BAND):
        end = min(band + _BAND, bottom)
        for ray in range(rays.number):
            start, slope, sharpness = rays.start[ray], rays.slope[ray], rays.sharpness[ray]
            first, last = lines_hit(start, slope, PAD - 1, PAD + canvas.size, band, end)
            for lane in range(0, LANES, WIDTH):
                value, count = v.load(values, ray * LANES + lane), np.float32(first)
                for line in range(first, last):
                    position = start + count * slope
                    pixel = np.int32(position)
                    offset = origin + lane + line * across + pixel * along
                    v.prefetch(data, offset + ahead)
                    part = position - np.float32(pixel)
                    if sharpness != 1:
                        part = second_share(part, sharpness)
                    second = value * v.splat(part)
                    v.store(data, offset, v.load(data, offset) + (value - second))
                    v.store(data, offset + along, v.load(data, offset + along) + second)
                    count += np.float32(1)
        for line in range(band, end):  # what spilled into the padding
            for spilled in (PAD - 2, PAD - 1, PAD + canvas.size, PAD + canvas.size + 1):
                for lane in range(0, LANES, WIDTH):
                    v.store(data, origin + lane + line * across + spilled * along, v.splat(0))
