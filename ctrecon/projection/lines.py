"""Linear interpolation along a line at even steps, and its transpose, in vectors.

A line that is read has MARGIN floats before it and after it: zeros, or whatever should hold beyond its ends.
"""

import numpy as np

from ctrecon.support import vectors as v
from ctrecon.support.checks import Array
from ctrecon.support.jit import inlined
from ctrecon.support.vectors import WIDTH

MARGIN = 96
_WIDEST = (2 * WIDTH - 2) / (WIDTH - 1)  # the step at which a vector of samples still lies in one window


@inlined
def add_samples(line: Array, count: int, first: float, step: float, gain: float, out: Array, at: int, n: int) -> None:
    """out.flat[at + k] += gain line(first + k step) for k < n, in whole vectors. The line has `count` values."""
    ramp = v.ramp(step)
    gains = v.splat(gain)
    last = np.float32(count + MARGIN)
    is_even = abs(step) < _WIDEST
    lowest = np.float32(MARGIN - 1 - WIDTH * abs(step))
    back = np.float32((WIDTH - 1) * min(step, 0))
    ramp = v.maximum(ramp - v.splat(back), v.splat(0))
    least = first + back + np.float32(MARGIN)
    for k in range(0, n if is_even else 0, WIDTH):
        start = min(max(least + np.float32(k) * step, lowest), last)
        base = np.int32(start)
        positions = v.splat(start - np.float32(base)) + ramp
        index = v.truncate(positions)
        if abs(step) < 1:
            left = v.pick_near(line, base, index)
            right = v.pick_near(line, base + 1, index)
        else:
            left = v.pick(line, base, index)
            right = v.pick(line, base + 1, index)
        value = left + (positions - v.to_float(index)) * (right - left)
        v.store(out, at + k, v.load(out, at + k) + gains * value)
    for k in range(0 if is_even else n):
        position = min(max(first + np.float32(k) * step + np.float32(MARGIN), np.float32(MARGIN - 1)), last)
        whole = np.int32(position)
        part = position - np.float32(whole)
        out.flat[at + k] += gain * (line[whole] + part * (line[whole + 1] - line[whole]))


@inlined
def spread(values: Array, at: int, n: int, first: float, step: float, line: Array, count: int) -> None:
    """line[:count] = the transpose of `add_samples` on the `n` values that follow a margin at values.flat[at].

    Each place sums the samples that are less than 1 from it, which are 2 / step at most.
    """
    reach = np.float32(1) / step
    zero = v.splat(0)
    two = v.splat(2)
    steps = v.splat(step)
    ramp = v.ramp(reach)
    taps = int(2 * reach) + 1
    last = np.float32(n + MARGIN)
    lowest = np.float32(MARGIN - 2) - np.float32(WIDTH + 2) * reach
    origin = (-1 - first) * reach + np.float32(MARGIN + 1)
    stride = np.float32(WIDTH) * reach
    for k in range(0, count if reach < _WIDEST else 0, WIDTH):
        start = min(max(np.float32(origin), lowest), last)
        base = np.int32(start)
        origin = origin + stride
        positions = v.splat(start - np.float32(base)) + ramp
        index = v.truncate(positions)
        rising = steps - (positions - v.to_float(index)) * steps
        tap = at + base
        if step > 1:  # two samples, the first of which may be past the place already
            total = v.pick_near(values, tap, index) * v.maximum(v.minimum(rising, two - rising), zero)
            total = total + v.pick_near(values, tap + 1, index) * v.maximum(two - steps - rising, zero)
        else:
            total = v.pick(values, tap, index) * rising
            for more in range(1, taps):
                rising = rising + steps
                total = total + v.pick(values, tap + more, index) * v.maximum(v.minimum(rising, two - rising), zero)
        v.store(line, k, total)
    for k in range(0 if reach < _WIDEST else count):
        line[k] = 0
        for sample in range(max(int((k - 1 - first) * reach), 0), min(int((k + 1 - first) * reach) + 1, n)):
            line[k] += values.flat[at + MARGIN + sample] * max(1 - abs(first + sample * step - k), 0)
