"""The back pass of a fan on a flat detector, in closed form.

Its rays are a pencil through the source, so on each line ray j is at x = x0 + j reach / (1 + bend j), with x0 and
reach linear in the line. For pixel p, put n = p - x0 and e = reach - bend n. The ray through it is j = n / e, and
ray j gives it max(0, 1 - |x - p|) = max(0, 1 + bend j - |j e - n|) / (1 + bend j). The divisor goes into the values
once, so a pixel needs one division to find its first ray, and then only the values of a few rays.
"""

import math

import numpy as np

from ctrecon.projection.canvas import PAD, Canvas
from ctrecon.support import vectors as v
from ctrecon.support.checks import Array
from ctrecon.support.jit import allocating, kernel
from ctrecon.support.vectors import WIDTH

# The rays count in rising order of x. On line k, x0 = start + k slope and reach = spread + k widening.
PENCIL = np.dtype(
    [*((name, "f8") for name in ("start", "slope", "spread", "widening", "bend")), ("reversed", "?"), ("fits", "?")],
    align=True,
)
_CLOSEST = 0.2  # pixels between rays; where they are denser, it is faster to go along each ray


def pencils(start: Array, slope: Array, firsts: Array, counts: Array, size: int) -> Array:
    """One PENCIL for each bundle of the flat arrays `start` and `slope`, from three of its rays."""
    made = np.zeros(len(firsts), PENCIL)
    last = firsts + counts - 1
    made["reversed"] = start[last] < start[firsts]
    low = np.where(made["reversed"], last, firsts)
    high = np.where(made["reversed"], firsts, last)
    middle = (low + high) // 2
    far = counts - 1.0
    with np.errstate(all="ignore"):
        near = np.abs(middle - low)
        part = (slope[middle] - slope[low]) / (slope[high] - slope[low])
        bend = (near - part * far) / (near * far * (part - 1))
        made["start"] = start[low]
        made["slope"] = slope[low]
        made["bend"] = bend
        made["spread"], made["widening"] = ((one[high] - one[low]) * (1 + bend * far) / far for one in (start, slope))
        made["fits"] = counts >= 3
        for line in (0, size - 1):
            reach = made["spread"] + line * made["widening"]
            x0 = made["start"] + line * made["slope"]
            made["fits"] &= reach / np.maximum(1 + bend * far, 1) ** 2 > _CLOSEST
            for pixel in (PAD - 1, PAD + size + WIDTH):
                made["fits"] &= reach - bend * (pixel - x0) > 1e-3
    return made


@allocating
def back(canvas: Canvas, pencil: Array, count: int, top: int, bottom: int, values: Array) -> None:
    """Add the back projection of `count` values to the lines from `top` to `bottom`."""
    divided = np.zeros(count + 3 * PAD, np.float32)
    for ray in range(count):
        divided[PAD + ray] = values[count - 1 - ray if pencil["reversed"] else ray] / (1 + pencil["bend"] * ray)
    for line in range(top, bottom):
        x0 = pencil["start"] + line * pencil["slope"] - PAD
        reach = pencil["spread"] + line * pencil["widening"]
        _add_line(canvas.data[canvas.origin + line * canvas.stride :], canvas.size, x0, reach, pencil["bend"], divided)


@kernel
def _add_line(line: Array, size: int, x0: float, reach: float, bend: float, divided: Array) -> None:
    last = len(divided) - 3 * PAD - 1
    closest = reach / max(1 + bend * last, 1) ** 2
    end = x0 + last * reach / (1 + bend * last)
    taps = math.ceil(2 / closest)
    is_near = closest > 1.001
    is_within = closest > 0.501
    zero = v.splat(0)
    one = v.splat(1)
    bends = v.splat(bend)
    reaches = v.splat(reach)
    lowest = v.splat(PAD - 2)
    highest = v.splat(PAD + last + 1)
    margin = v.splat(PAD + 1)
    begin = max(int(min(x0, size)) - 1, 0) // WIDTH * WIDTH
    n = v.splat(begin - x0) + v.ramp(1)
    stride = v.splat(WIDTH)
    pad = v.splat(PAD)
    for pixel in range(begin, min(int(end) + 2, size), WIDTH):
        e = reaches - bends * n
        rays = v.truncate(v.clip((n - one) / (e + bends) + margin, lowest, highest))  # the first beyond pixel - 1
        j = v.to_float(rays) - pad
        base = v.first(rays)
        index = rays - v.splat_int(base)
        whole = one + bends * j
        miss = j * e - n
        rising = whole + miss
        falling = whole - miss
        total = v.load(line, pixel)
        if is_near:
            total = total + v.maximum(v.minimum(rising, falling), zero) * v.pick_near(divided, base, index)
            rising, falling = rising + (bends + e), falling + (bends - e)
            total = total + v.maximum(v.minimum(rising, falling), zero) * v.pick_near(divided, base + 1, index)
        else:
            for tap in range(base, base + taps):
                value = v.pick(divided, tap, index) if is_within else v.gather(divided, tap, index)
                total = total + v.maximum(v.minimum(rising, falling), zero) * value
                rising, falling = rising + (bends + e), falling + (bends - e)
        v.store(line, pixel, total)
        n = n + stride
    v.store(line, size, zero)
