"""Inner products of rays with themselves and with their neighbours, without their lengths. O(rays x lines)."""

import numpy as np

from ctrecon.projection.canvas import PAD
from ctrecon.projection.passes import Bundle, lines_hit
from ctrecon.support import vectors as v
from ctrecon.support.checks import Array
from ctrecon.support.jit import inlined, kernel
from ctrecon.support.vectors import WIDTH


@kernel
def at_distance(size: int, rays: Bundle, distance: int, sums: Array) -> None:
    """sums[j] = the inner product of rays j and j + distance."""
    sums[: rays.number + WIDTH] = 0
    zero = v.splat(0)
    half = v.splat(0.5)
    one = v.splat(1)
    before = v.splat(PAD - 1)
    after = v.splat(PAD + size)
    for ray in range(0, rays.number - distance, WIDTH):
        start = v.load(rays.start, ray)
        slope = v.load(rays.slope, ray)
        sharp = v.load(rays.sharpness, ray)
        other = ray + distance
        start2, slope2 = v.load(rays.start, other), v.load(rays.slope, other)
        sharp2 = v.load(rays.sharpness, other)
        total = zero
        line = zero
        for _ in range(size):
            position, position2 = start + line * slope, start2 + line * slope2
            pixel = v.to_float(v.truncate(position))
            for _ in range(2):
                gap, gap2 = position - pixel, position2 - pixel
                part = half + (half - v.maximum(gap, zero - gap)) * sharp
                part2 = half + (half - v.maximum(gap2, zero - gap2)) * sharp2
                inside = v.minimum(v.minimum(pixel - before, after - pixel), one)
                part = v.maximum(v.minimum(part, inside), zero)
                total = total + part * v.maximum(v.minimum(part2, one), zero)
                pixel = pixel + one
            line = line + one
        v.store(sums, ray, total)
    sums[max(rays.number - distance, 0) : rays.number] = 0


@kernel
def of_even(size: int, rays: Bundle, diagonal: Array, beside: Array) -> None:
    """`at_distance` for 0 and 1 together, and faster, for rays that have a spacing.

    The next ray meets only the second of a ray's two pixels. Falling rays are mirrored, to make that so.
    """
    reach = np.float32(2 - max(abs(rays.spacing), 1.0))
    low = PAD - 1
    high = PAD + size
    for ray in range(rays.number):
        start, slope = rays.start[ray], rays.slope[ray]
        if rays.spacing < 0:
            start = np.float32(low + high) - start
            slope = -slope
        first, last = lines_hit(start, slope, low, high, 0, size)
        inner, outer = lines_hit(start, slope, low + 1, high - 1, first, last)
        outer = inner + max(outer - inner, 0) // WIDTH * WIDTH
        squares, products = _inside(start + np.float32(inner) * slope, slope, outer - inner, reach)
        for rest in (range(first, min(inner, last)), range(outer, last)):
            for line in rest:
                position = start + np.float32(line) * slope
                pixel = int(position)
                left = (pixel + 1 - position) * (low < pixel < high)
                right = position - pixel
                right *= low < pixel + 1 < high
                squares += left * left + right * right
                products += right * max(reach - right, 0)
        diagonal[ray], beside[ray] = squares, products if ray + 1 < rays.number else 0


@inlined
def _inside(start: float, slope: float, lines: int, reach: float) -> tuple[float, float]:
    """The two sums over whole vectors of lines on which both pixels lie in the image."""
    zero, one = v.splat(0), v.splat(1)
    lost = zero
    products = zero
    line = v.ramp(1)
    for _ in range(0, lines, WIDTH):
        position = v.splat(start) + line * v.splat(slope)
        right = position - v.to_float(v.truncate(position))
        lost = lost + right * (one - right)
        products = products + right * v.maximum(v.splat(reach) - right, zero)
        line = line + v.splat(WIDTH)
    return lines - 2.0 * v.total(lost), np.float64(v.total(products))
