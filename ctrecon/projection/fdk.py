"""The method of Feldkamp, Davis and Kress: the fan's filtered back projection of each row, along its own tilt."""

from collections.abc import Iterable

import numpy as np

from ctrecon.projection.canvas import Canvas
from ctrecon.projection.cone import ConeProjector, in_lanes
from ctrecon.projection.fbp import ray_weights
from ctrecon.projection.geometry import cos_sin
from ctrecon.projection.lines import MARGIN, add_samples
from ctrecon.projection.ramp import RAMP, Filter, ramp_filtered
from ctrecon.support import vectors as v
from ctrecon.support.checks import Array
from ctrecon.support.jit import allocating
from ctrecon.support.team import Member, Team, share
from ctrecon.support.vectors import WIDTH


def fdk(sinogram: Iterable[Array], projector: ConeProjector, threads: int = 1, filter: Filter = RAMP) -> Array:
    """The projector's slices [slice, row, column] from its rows, finite, [view, row, ray].

    Beyond the first row and the last those are repeated, so that an object that goes on keeps its value.
    """
    geometry = projector.geometry
    canvas = projector.canvas()
    team = Team(threads)
    beam = geometry.in_pixels()
    cos, sin = cos_sin(geometry.angles)
    rows = len(projector.rows)
    weights = np.array(np.broadcast_to(ray_weights(geometry) / geometry.pixel, (beam.views, beam.rays)), np.float32)
    plane = float(geometry.plane - projector.rows.start), float(geometry.plane - projector.slices.start)
    for view, frame in enumerate(sinogram):
        filtered, axis, spacing = ramp_filtered(frame * weights[view] / projector.obliquity.T, beam, filter)
        columns = np.pad(filtered.T, ((0, 0), (MARGIN, MARGIN + in_lanes(rows) - rows)), "edge")
        place = (axis, cos[view] / spacing, sin[view] / spacing, spacing / beam.source_distance, *plane)
        team.run(_smear, canvas, np.ascontiguousarray(columns, np.float32), place)
    return np.moveaxis(canvas.pixels[..., : len(projector.slices)], -1, 0)


@allocating
def _smear(canvas: Canvas, columns: Array, place: tuple[float, ...], member: Member) -> None:
    """Each z-line gets the view's column at its place, over the square of its distance from the source."""
    data, size, stride, origin, lanes = canvas
    axis, cos, sin, closeness, row, lane = place
    pitch = columns.shape[1]
    middle = (size - 1) / 2
    lines = share(size, member)
    blend = np.empty(pitch, np.float32)
    for i in range(lines[0], lines[1]):
        for j in range(size):
            x, y = j - middle, middle - i
            nearness = 1 / (1 + closeness * (y * cos - x * sin))
            position = min(max(axis + (x * cos + y * sin) * nearness, 0), len(columns) - 2)
            at = int(position) * pitch
            part = v.splat(position - int(position))
            for k in range(MARGIN - 3 * WIDTH, pitch - MARGIN + 3 * WIDTH, WIDTH):
                left = v.load(columns, at + k)
                v.store(blend, k, left + part * (v.load(columns, at + pitch + k) - left))
            first = np.float32(row - lane * nearness)
            step = np.float32(nearness)
            gain = np.float32(nearness**2)
            add_samples(blend, pitch - 2 * MARGIN, first, step, gain, data, (origin + i * stride + j) * lanes, lanes)
