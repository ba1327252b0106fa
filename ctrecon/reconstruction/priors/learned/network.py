"""A small convolutional network in float32 vectors: 3 x 3 layers with the DILATIONS, and ReLU between them."""

from typing import NamedTuple

import numpy as np

from ctrecon.projection.canvas import LANES, aligned
from ctrecon.support import vectors as v
from ctrecon.support.checks import Array
from ctrecon.support.jit import inlined, kernel
from ctrecon.support.vectors import WIDTH

DILATIONS = (1, 1, 2, 3, 2, 1, 1)
CHANNELS = 24
REACH = sum(DILATIONS)
_GROUP = 4  # outputs that are summed at once, each in three vectors: with the three inputs, that fills the registers
_RUN = 3 * WIDTH
_STRIP = 10 * 3 * LANES  # columns, so that the rows which a layer reads stay in the cache
_RING = 2 * max(DILATIONS) + 1  # rows that are kept of each layer's input


class Layer(NamedTuple):
    """`weights` are [output, input, row, column]."""

    weights: Array
    bias: Array


Network = list[Layer]


def apply(network: Network, planes: Array, rows: range) -> Array:
    """Some rows of the output for the inputs [channel, row, column]. Every layer sees zeros beyond their edges."""
    width = planes.shape[2]
    packed = _packed(network)
    output = np.empty((len(rows), width), np.float32)
    strips = -(-width // (_STRIP - 2 * REACH)) if width > _STRIP else 1
    for part in np.array_split(np.arange(width), strips):
        left = max(part[0] - REACH, 0)
        right = min(part[-1] + 1 + REACH, width)
        pitch = (-(-(right - left) // (3 * LANES)) * 3 + 1 | 1) * LANES  # an odd number of cache lines
        rings = aligned((len(DILATIONS) + 1) * (_RING + 1) * CHANNELS * pitch + 2 * LANES)
        strip = np.empty((len(rows), right - left), np.float32)
        _run(np.ascontiguousarray(planes[..., left:right]), packed, rings, pitch, rows.start, strip)
        output[:, part[0] : part[-1] + 1] = strip[:, part[0] - left : part[-1] + 1 - left]
    return output


def _packed(network: Network) -> Array:
    """[layer, group of outputs, ...]: the biases, then the weights as [row, input, column, output]."""
    packed = np.zeros((len(network), CHANNELS, 1 + 9 * CHANNELS), np.float32)
    for rows, (weights, bias) in zip(packed, network, strict=True):
        rows[: len(bias), 0] = bias
        rows[: len(bias), 1 : 1 + weights[0].size] = weights.transpose(0, 2, 1, 3).reshape(len(bias), -1)
    groups = (len(network), CHANNELS // _GROUP)
    return packed.reshape(*groups, _GROUP, -1).swapaxes(2, 3).reshape(*groups, -1)


@kernel
def _run(planes: Array, packed: Array, rings: Array, pitch: int, first: int, output: Array) -> None:
    """Each layer follows the one before it down the image, so only a ring of rows is kept of each.

    `rings` is [layer, row, channel, pitch], and the last row of each ring stays zero.
    """
    count, height, width = planes.shape
    line = CHANNELS * pitch
    stop = first + len(output)
    layers = len(DILATIONS)
    ring = (_RING + 1) * line
    for front in range(max(first - REACH, 0), stop + REACH):
        for channel in range(count if front < height else 0):
            at = LANES + front % _RING * line + channel * pitch
            for k in range(width):
                rings[at + k] = planes[channel, front, k]
        row = front
        reach = REACH
        for layer in range(layers):
            dilation = DILATIONS[layer]
            row, reach = row - dilation, reach - dilation
            if not max(first - reach, 0) <= row < min(stop + reach, height):
                continue
            base = LANES + layer * ring
            above = base + ((row - dilation) % _RING if row >= dilation else _RING) * line
            below = base + ((row + dilation) % _RING if row + dilation < height else _RING) * line
            sources = (above, base + row % _RING * line, below)
            target = base + ring + row % _RING * line
            is_last = layer == layers - 1
            inputs = CHANNELS if layer else count
            floor = np.float32(-np.inf if is_last else 0)
            for k in range(0, width, _RUN):
                for group in range(1 if is_last else CHANNELS // _GROUP):
                    place = target + group * _GROUP * pitch + k
                    _convolve(rings, sources, k, (inputs, pitch, dilation), packed[layer, group], place, floor)
            for channel in range(CHANNELS):
                v.store(rings, target + channel * pitch + width, v.splat(0))
            for k in range(width if is_last else 0):
                output[row - first, k] = rings[target + k]


@inlined
def _convolve(
    data: Array,
    sources: tuple[int, int, int],
    k: int,
    form: tuple[int, int, int],
    weights: Array,
    place: int,
    floor: float,
) -> None:
    """_RUN columns from k, of _GROUP outputs: 12 fused multiply-adds for each 7 loads."""
    inputs, pitch, dilation = form
    a0 = a1 = a2 = v.splat(weights[0])
    b0 = b1 = b2 = v.splat(weights[1])
    c0 = c1 = c2 = v.splat(weights[2])
    d0 = d1 = d2 = v.splat(weights[3])
    tap = _GROUP
    for source in sources:
        for at in range(source + k, source + k + inputs * pitch, pitch):
            for shift in (-dilation, 0, dilation):
                x0 = v.load(data, at + shift)
                x1 = v.load(data, at + shift + WIDTH)
                x2 = v.load(data, at + shift + 2 * WIDTH)
                factor = v.broadcast(weights, tap)
                a0 = a0 + factor * x0
                a1 = a1 + factor * x1
                a2 = a2 + factor * x2
                factor = v.broadcast(weights, tap + 1)
                b0 = b0 + factor * x0
                b1 = b1 + factor * x1
                b2 = b2 + factor * x2
                factor = v.broadcast(weights, tap + 2)
                c0 = c0 + factor * x0
                c1 = c1 + factor * x1
                c2 = c2 + factor * x2
                factor = v.broadcast(weights, tap + 3)
                d0 = d0 + factor * x0
                d1 = d1 + factor * x1
                d2 = d2 + factor * x2
                tap += _GROUP
    for first, second, third in ((a0, a1, a2), (b0, b1, b2), (c0, c1, c2), (d0, d1, d2)):
        v.store(data, place, v.maximum(first, v.splat(floor)))
        v.store(data, place + WIDTH, v.maximum(second, v.splat(floor)))
        v.store(data, place + 2 * WIDTH, v.maximum(third, v.splat(floor)))
        place += pitch
