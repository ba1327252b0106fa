"""One pass of a bundle of rays over the lines of a single slice, forward or back.

A bundle is a run of neighbouring rays of one view that cross the same lines. Each pass costs
O(rays x lines), and has a vector form and a scalar form, which takes any rays.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ctrecon.projection import pencils
from ctrecon.projection.canvas import PAD, Canvas, Shape, shaped
from ctrecon.support import vectors as v
from ctrecon.support.checks import Array
from ctrecon.support.jit import allocating, inlined, kernel
from ctrecon.support.vectors import WIDTH

WINDOW = 2 * WIDTH - 2.5  # the pixels that WIDTH rays may span, for `pick`
_BAND = 16  # lines that stay in the first cache while all the rays cross them
_ONE = 2.0**32  # positions on the scalar side are fixed-point numbers
_HALF = np.float32(0.5)
_ZERO = np.float32(0)
_UNIT = np.float32(1)


class Bundle(NamedTuple):
    """The walks of `number` rays, in float32. `start` counts from the canvas's padding.

    The arrays go on for at least PAD entries beyond `number`. `ordered` says that they follow the linear
    model and do not cross within the image. Parallel rays one to two pixels apart have a `spacing`, with the
    first at `origin`; for others it is zero. `pencil` is a record of `pencils.PENCIL`.
    """

    start: Array
    slope: Array
    sharpness: Array
    number: int
    sideways: bool
    ordered: bool
    origin: float
    spacing: float
    pencil: Any


@inlined
def second_share(fraction: Any, sharpness: Any) -> Any:
    return min(max((fraction - _HALF) * sharpness + _HALF, _ZERO), _UNIT)


@inlined
def lines_hit(start: float, slope: float, low: float, high: float, top: int, bottom: int) -> tuple[int, int]:
    """The lines from `top` to `bottom` on which a ray lies between `low` and `high`."""
    if abs(slope) < 1e-9:
        return (top, bottom) if low <= start <= high else (top, top)
    enter, leave = (low - start) / slope, (high - start) / slope
    return max(top, math.ceil(min(enter, leave))), min(bottom, math.floor(max(enter, leave)) + 1)


@kernel
def forward(canvas: Canvas, rays: Bundle, top: int, bottom: int, shape: Shape, sums: Array) -> None:
    """sums[j] = the sum over lines of ray j's sample of the x that `shape` makes of the canvas."""
    if rays.ordered:
        forward_ordered(canvas, rays, top, bottom, shape, sums)
    else:
        _forward_scalar(canvas, rays, top, bottom, shape, sums)


@kernel
def forward_ordered(canvas: Canvas, rays: Bundle, top: int, bottom: int, shape: Shape, sums: Array) -> None:
    """`forward` for ordered rays."""
    sums[: rays.number + WIDTH] = 0
    data = canvas.data[canvas.origin - PAD :]
    size = canvas.size
    stride = canvas.stride
    floors = v.splat(shape.floor)
    above = v.splat(shape.shrink)
    below = v.splat(-shape.shrink)
    one = v.splat(1)
    ceilings = v.splat(shape.ceiling)
    is_shaped = shape.shrink > 0 or shape.ceiling < np.inf
    rising = rays.start[0] <= rays.start[rays.number - 1]
    ahead = 3 * PAD if rising else -2 * PAD  # a band is too many streams for the processor to foresee
    for band in range(top, bottom, _BAND):
        for ray in range(0, rays.number, WIDTH):
            lowest = ray if rising else min(ray + WIDTH, rays.number) - 1
            if not rays.spacing and _span(rays, ray, band) > WINDOW:
                _forward_apart(canvas, rays, ray, range(band, min(band + _BAND, bottom)), shape, sums)
                continue
            # The window opens a little early, so that float32 rounding cannot put a lane before it.
            step = np.int64(rays.slope[lowest] * _ONE)
            window = np.int64((rays.start[lowest] - 0.25) * _ONE) + band * step
            start, slope = v.load(rays.start, ray), v.load(rays.slope, ray)
            total = v.load(sums, ray)
            line = v.splat(band)
            for offset in range(band * stride, min(band + _BAND, bottom) * stride, stride):
                base = window >> 32
                if np.uint64(base) < np.uint64(size + PAD):
                    v.prefetch(data, offset + base + ahead)
                    position = start + line * slope
                    pixel = v.truncate(position)
                    index = pixel - v.splat_int(base)
                    left = v.pick(data, offset + base, index)
                    right = v.pick(data, offset + base, index + v.splat_int(1))
                    if is_shaped:
                        left = v.minimum(left - v.clip(left, below, above), ceilings)
                        right = v.minimum(right - v.clip(right, below, above), ceilings)
                    left, right = v.maximum(left, floors), v.maximum(right, floors)
                    total = total + (left + (position - v.to_float(pixel)) * (right - left))
                window += step
                line = line + one
            v.store(sums, ray, total)


@inlined
def _span(rays: Bundle, ray: int, band: int) -> float:
    """The most pixels that WIDTH rays span on a band of lines."""
    last = min(ray + WIDTH, rays.number) - 1
    apart = rays.start[last] - rays.start[ray]
    widening = rays.slope[last] - rays.slope[ray]
    return max(abs(apart + band * widening), abs(apart + (band + _BAND) * widening))


@kernel
def _forward_apart(canvas: Canvas, rays: Bundle, ray: int, lines: range, shape: Shape, sums: Array) -> None:
    """For WIDTH rays that are too far apart for one window."""
    data = canvas.data[canvas.origin - PAD :]
    start = v.load(rays.start, ray)
    slope = v.load(rays.slope, ray)
    floors = v.splat(shape.floor)
    ceilings = v.splat(shape.ceiling)
    above = v.splat(shape.shrink)
    below = v.splat(-shape.shrink)
    total = v.load(sums, ray)
    for line in lines:
        position = v.clip(start + v.splat(line) * slope, v.splat(PAD - 1), v.splat(PAD + canvas.size))
        pixel = v.truncate(position)
        left = v.gather(data, line * canvas.stride, pixel)
        right = v.gather(data, line * canvas.stride + 1, pixel)
        left = v.clip(left - v.clip(left, below, above), floors, ceilings)
        right = v.clip(right - v.clip(right, below, above), floors, ceilings)
        total = total + (left + (position - v.to_float(pixel)) * (right - left))
    v.store(sums, ray, total)


@kernel
def _forward_scalar(canvas: Canvas, rays: Bundle, top: int, bottom: int, shape: Shape, sums: Array) -> None:
    sums[: rays.number] = 0
    data = canvas.data[canvas.origin - PAD :]
    size = canvas.size
    stride = canvas.stride
    for band in range(top, bottom, 2 * _BAND):
        for ray in range(rays.number):
            start = rays.start[ray]
            slope = rays.slope[ray]
            total = _ZERO
            first, last = lines_hit(start, slope, PAD - 1, PAD + size, band, min(band + 2 * _BAND, bottom))
            for line in range(first, last):
                position = start + np.float32(line) * slope
                pixel = np.int32(position)
                left = data[np.uint64(line * stride + pixel)]
                right = data[np.uint64(line * stride + pixel + 1)]
                left, right = shaped(left, shape), shaped(right, shape)
                total += left + second_share(position - np.float32(pixel), rays.sharpness[ray]) * (right - left)
            sums[ray] += total


@allocating
def back(canvas: Canvas, rays: Bundle, top: int, bottom: int, values: Array) -> None:
    """Add the adjoint of `forward`, applied to `values`, to the lines from `top` to `bottom`."""
    if rays.spacing:
        back_even(canvas, rays, top, bottom, values)
    elif rays.pencil["fits"]:
        pencils.back(canvas, rays.pencil, rays.number, top, bottom, values)
    elif not (rays.ordered and _back_uneven(canvas, rays, top, bottom, values)):
        _back_scalar(canvas, rays, top, bottom, values)


@allocating
def back_even(canvas: Canvas, rays: Bundle, top: int, bottom: int, values: Array) -> None:
    """`back` for rays that have a spacing."""
    count = rays.number
    padded = np.zeros(count + 2 * PAD, np.float32)
    for ray in range(count):
        padded[PAD + ray] = values[ray if rays.spacing > 0 else count - 1 - ray]
    _back_parallel(canvas, rays, top, bottom, padded)


@kernel
def _back_parallel(canvas: Canvas, rays: Bundle, top: int, bottom: int, values: Array) -> None:
    """Rays a pixel or more apart: each pixel collects from the two around it, so nothing is scattered."""
    data = canvas.data[canvas.origin - PAD :]
    size = canvas.size
    stride = canvas.stride
    origin = min(rays.origin, rays.origin + (rays.number - 1) * rays.spacing)
    spacing = max(abs(rays.spacing), 1.0)
    lanes = v.ramp(1 / spacing)
    zero = v.splat(0)
    one = v.splat(1)
    apart = v.splat(spacing)
    overlap = v.splat(1 - spacing)
    unit = v.splat(2.0**-19)
    step = np.int64(WIDTH / spacing * _ONE)
    for line in range(top, bottom):
        window = np.int64((PAD + (PAD - origin - line * np.float64(rays.slope[0])) / spacing) * _ONE)
        begin = PAD + line * stride
        for offset in range(begin, begin + size, WIDTH):
            base = window >> 32
            if np.uint64(base) < np.uint64(rays.number + PAD):
                # 19 bits of the fraction: added to 15 in float32, it still rounds to less than 16.
                position = v.splat(np.int32(window >> 13 & 0x7FFFF)) * unit + lanes
                index = v.truncate(position)
                beyond = position - v.to_float(index)
                total = v.load(data, offset)
                total = total + v.maximum(one - beyond * apart, zero) * v.pick_near(values, base, index)
                total = total + v.maximum(overlap + beyond * apart, zero) * v.pick_near(values, base + 1, index)
                v.store(data, offset, total)
            window += step
        v.store(data, begin + size, zero)


@allocating
def _back_uneven(canvas: Canvas, rays: Bundle, top: int, bottom: int, values: Array) -> bool:
    """Any ordered rays, gathered: each pixel tries a few rays around the place where even spacing would put its own.

    Returns False, with nothing done, if the rays are too dense or too uneven for that.
    """
    size = canvas.size
    count = rays.number
    if count < 3:
        return False
    # In rising order, and continued straight on at both ends by rays of no value.
    walk = np.zeros((4, (count // PAD + 6) * PAD), np.float32)
    rising = rays.start[0] <= rays.start[count - 1]
    start = walk[0]
    slope = walk[1]
    value = walk[2]
    for k in range(len(start)):
        ray = k - 2 * PAD if rising else count - 1 + 2 * PAD - k
        inner = min(max(ray, 0), count - 2)
        near = min(max(ray, 0), count - 1)
        start[k] = rays.start[near] + (ray - near) * (rays.start[inner + 1] - rays.start[inner])
        slope[k] = rays.slope[near] + (ray - near) * (rays.slope[inner + 1] - rays.slope[inner])
        value[k] = values[near] if ray == near else 0
    closest = np.inf
    bend = 0.0
    for edge in (0, size - 1):
        for k in range(2 * PAD, 2 * PAD + count):
            after = start[k + 1] - start[k] + edge * (slope[k + 1] - slope[k])
            before = start[k] - start[k - 1] + edge * (slope[k] - slope[k - 1])
            closest = min(closest, after)
            bend = max(bend, abs(after - before))
    doubt = 0.02 + 0.5 * WIDTH * WIDTH * bend / closest  # in rays: the most by which even spacing is off
    if closest <= 0 or doubt > 1 or (WIDTH + 1) / closest + 2 * doubt + 2 > 2 * WIDTH:
        return False
    firsts = np.empty(-(-size // WIDTH), np.int64)
    _gather(canvas, walk, firsts, top, bottom, math.ceil(2 / closest + 2 * doubt), doubt)
    return True


@kernel
def _gather(canvas: Canvas, walk: Array, firsts: Array, top: int, bottom: int, tries: int, doubt: float) -> None:
    """`firsts` keeps, for each run of WIDTH pixels, its first ray on the line before."""
    data = canvas.data[canvas.origin - PAD :]
    size = canvas.size
    stride = canvas.stride
    start = walk[0]
    slope = walk[1]
    value = walk[2]
    place = walk[3]
    span = WIDTH + WIDTH // 4
    last = len(start) - 2 * WIDTH - 1
    zero = v.splat(0)
    one = v.splat(1)
    lanes = v.ramp(1)
    k = 0
    for run in range(len(firsts)):
        while k < last and start[k] + top * slope[k] < PAD + run * WIDTH - 1:
            k += 1
        firsts[run] = k
    for line in range(top, bottom):
        for k in range(0, len(place), WIDTH):
            v.store(place, k, v.load(start, k) + v.splat(line) * v.load(slope, k))
        begin = PAD + line * stride
        for run in range(len(firsts)):
            left = np.float32(PAD + run * WIDTH)
            known = np.uint64(firsts[run])
            density = np.float32(span) / (place[known + np.uint64(span)] - place[known])
            ray = (left - _UNIT - place[known]) * density + np.float32(1 - doubt)
            whole = np.floor(ray)
            base = np.int64(known) + np.int64(whole)
            firsts[run] = min(max(base, 0), last)
            if np.uint64(base) < np.uint64(last):
                index = v.truncate(v.splat(ray - whole) + lanes * v.splat(density))
                pixels = v.splat(left) + lanes
                total = v.load(data, begin + run * WIDTH)
                for _ in range(tries):
                    miss = v.pick(place, base, index) - pixels
                    total = total + v.maximum(one - v.maximum(miss, zero - miss), zero) * v.pick(value, base, index)
                    index = index + v.splat_int(1)
                v.store(data, begin + run * WIDTH, total)
        v.store(data, begin + size, zero)


@kernel
def _back_scalar(canvas: Canvas, rays: Bundle, top: int, bottom: int, values: Array) -> None:
    data = canvas.data[canvas.origin - PAD :]
    size = canvas.size
    stride = canvas.stride
    for band in range(top, bottom, 2 * _BAND):
        end = min(band + 2 * _BAND, bottom)
        for ray in range(rays.number):
            start = rays.start[ray]
            slope = rays.slope[ray]
            value = values[ray]
            first, last = lines_hit(start, slope, PAD - 1, PAD + size, band, end)
            for line in range(first, last):
                position = start + np.float32(line) * slope
                pixel = np.int32(position)
                second = value * second_share(position - np.float32(pixel), rays.sharpness[ray])
                data[np.uint64(line * stride + pixel)] += value - second
                data[np.uint64(line * stride + pixel + 1)] += second
        for line in range(band, end):  # what spilled into the padding
            data[line * stride + PAD - 2 : line * stride + PAD] = 0
            data[line * stride + PAD + size : line * stride + PAD + size + 2] = 0
