"""The matrix-free operator of a cone beam, on a canvas whose lanes are slices.

The rays of one detector column lie in one upright plane, so they share the fan beam's walk. At each step of it two
neighbouring z-lines are blended. The blends of a short run of steps are summed, and read at the heights that the rows
have in the middle of the run. Those are evenly spaced, `zoom` slices apart: the distance from the source over that of
the axis. The back projection is the exact transpose.

A view is [ray, row] here, and each ray counts by its length as seen from above. `obliquity` is the rest.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ctrecon.projection.canvas import LANES, Canvas, Shape, blank
from ctrecon.projection.geometry import ConeBeam, cos_sin
from ctrecon.projection.lines import MARGIN, add_samples, spread
from ctrecon.projection.walks import walks
from ctrecon.support import vectors as v
from ctrecon.support.checks import Array
from ctrecon.support.jit import allocating, inlined
from ctrecon.support.team import Member, Team, meet, share
from ctrecon.support.vectors import WIDTH

_BAND = 16  # lines, whose z-lines stay in the first cache from one column to the next
_MOST_CLIMB = 0.4  # slices, of the steepest ray over one run
UNBOUNDED = Shape(-np.inf, np.inf, 0.0)


class Columns(NamedTuple):
    """The walks [view, ray] in the plane, with the zoom on line 0 and its rise a line.

    The orbit's plane is at row `row` of a view, and at lane `lane` of the canvas. A run has `run` lines.
    """

    start: Array
    slope: Array
    length: Array
    sideways: Array
    zoom: Array
    rise: Array
    row: float
    lane: float
    run: int


def in_lanes(count: int) -> int:
    """`count`, rounded up to whole vectors."""
    return -(-count // LANES) * LANES


def slab_for(beam: ConeBeam, rows: range, wanted: range) -> range:
    """The slices to solve for: those wanted, and all that the rows see, in whole vectors."""
    seen = beam.slices_along(rows)
    first, stop = min(seen.start, wanted.start), max(seen.stop, wanted.stop)
    count = in_lanes(stop - first)
    first -= (count - (stop - first)) // 2
    return range(first, first + count)


def _run_length(geometry: ConeBeam) -> int:
    """The errors in height sum to zero over a run, and blur less than the interpolation between slices does."""
    climb = max(geometry.plane, geometry.rows - 1 - geometry.plane) * geometry.pixel / geometry.source_distance
    return max((run for run in (2, 4, 8, _BAND) if run * climb <= _MOST_CLIMB), default=1)


class ConeProjector:
    """Between some `slices` and some `rows` of a geometry. The slices may lie beyond the first row and the last."""

    def __init__(self, geometry: ConeBeam, slices: range, rows: range) -> None:
        self.geometry = geometry
        self.slices = slices
        self.rows = rows
        self.view_shape = (geometry.rays, in_lanes(len(rows)))
        traced = walks(geometry, "linear")
        middle = (geometry.size - 1) / 2
        cos, sin = (part[:, None] * geometry.pixel / geometry.source_distance for part in cos_sin(geometry.angles))
        along = np.where(traced.sideways, -cos, -sin)
        across = np.where(traced.sideways, -sin, -cos)
        zoom = 1 + along * (traced.start - middle) - across * middle
        rise = along * traced.slope + across
        parts = (traced.start, traced.slope, traced.length, zoom, rise)
        start, slope, length, zooms, rises = (np.array(part, np.float32, order="C") for part in parts)
        plane = float(geometry.plane - rows.start), float(geometry.plane - slices.start)
        sideways = np.array(traced.sideways, order="C")
        self._columns = Columns(start, slope, length, sideways, zooms, rises, *plane, _run_length(geometry))

    def canvas(self) -> Canvas:
        """A blank canvas for the slices."""
        return blank(self.geometry.size, in_lanes(len(self.slices)))

    @cached_property
    def obliquity(self) -> Array:
        """[ray, row]: each ray's length over that of its shadow on the orbit's plane."""
        return self.geometry.obliquity(self.rows).T.astype(np.float32)

    def forward_view(self, canvas: Canvas, view: int, shape: Shape, team: Team) -> Array:
        """One view of the x that `shape` makes of the canvas, with spare rows up to `view_shape`."""
        out = np.zeros(self.view_shape, np.float32)
        team.run(_forward, canvas, self._columns, int(view), shape, out)
        return out

    def back_view(self, canvas: Canvas, view: int, values: Array, team: Team) -> None:
        """Add the adjoint of `forward_view` to the canvas."""
        padded = np.zeros((self.view_shape[0], self.view_shape[1] + 2 * MARGIN), np.float32)
        np.multiply(values, self._columns.length[view, :, None], out=padded[:, MARGIN:-MARGIN])
        team.run(_back, canvas, self._columns, int(view), padded)

    def forward(self, volume: Array, threads: int = 1, views: Array | None = None) -> Array:
        """The line integrals [view, row, ray] of a volume [slice, row, column], for all views or those listed."""
        canvas = self.canvas()
        team = Team(threads)
        count = len(self.rows)
        canvas.pixels[..., : len(volume)] = np.moveaxis(volume, 0, -1)
        chosen = range(self.geometry.views) if views is None else views
        out = np.empty((len(chosen), count, self.geometry.rays), np.float32)
        for place, view in enumerate(chosen):
            out[place] = (self.forward_view(canvas, view, UNBOUNDED, team)[:, :count] * self.obliquity).T
        return out

    def back(self, sinogram: Array, threads: int = 1) -> Array:
        """The adjoint of `forward`."""
        canvas = self.canvas()
        team = Team(threads)
        values = np.zeros(self.view_shape, np.float32)
        for view, frame in enumerate(sinogram):
            values[:, : len(self.rows)] = frame.T * self.obliquity
            self.back_view(canvas, view, values, team)
        return np.moveaxis(canvas.pixels[..., : len(self.slices)], -1, 0)


@inlined
def _inside(canvas: Canvas, columns: Columns, view: int, ray: int, first: int) -> tuple[int, int]:
    """Those lines of the run from `first` on which a column is within a pixel of the grid."""
    start = columns.start[view, ray]
    slope = columns.slope[view, ray]
    stop = min(first + columns.run, canvas.size)
    while first < stop and not -1 < start + np.float32(first) * slope < canvas.size:
        first += 1
    while first < stop and not -1 < start + np.float32(stop - 1) * slope < canvas.size:
        stop -= 1
    return first, stop


@inlined
def _crossing(canvas: Canvas, columns: Columns, view: int, ray: int, line: int) -> tuple[int, int, Any, Any]:
    """The offsets of the two z-lines about a column's crossing of a line, and their shares. Outside, those are zero."""
    _, size, stride, origin, lanes = canvas
    position = columns.start[view, ray] + np.float32(line) * columns.slope[view, ray]
    pixel = min(int(position + np.float32(1)) - 1, size - 1)
    part = position - np.float32(pixel)
    along = 1
    across = stride
    if columns.sideways[view, ray]:
        along = stride
        across = 1
    first = (origin + line * across + max(pixel, 0) * along) * lanes
    second = (origin + line * across + min(pixel + 1, size - 1) * along) * lanes
    share_of_first = (np.float32(1) - part) * np.float32(pixel >= 0)
    other = part * np.float32(pixel + 1 < size)
    return first, second, v.splat(share_of_first), v.splat(other)


@inlined
def _ahead(columns: Columns, view: int, first: int, second: int) -> int:
    """The offset of the z-line that the next columns will cross."""
    gap = second - first
    return second + gap if columns.start[view, -1] > columns.start[view, 0] else first - gap


@inlined
def _heights(columns: Columns, view: int, ray: int, middle: float, rows: int, lanes: int) -> tuple[Any, Any, int, int]:
    """The lane at which row 0 crosses the line `middle`, the zoom, and the whole vectors that the rows touch."""
    zoom = max(columns.zoom[view, ray] + np.float32(middle) * columns.rise[view, ray], np.float32(1e-3))
    top = np.float32(columns.lane - columns.row * zoom)
    end = (int(top + np.float32(rows - 1) * zoom) + 1 + WIDTH) // WIDTH * WIDTH
    return top, zoom, max(int(top), 0) // WIDTH * WIDTH, min(end, lanes)


@allocating
def _forward(canvas: Canvas, columns: Columns, view: int, shape: Shape, out: Array, member: Member) -> None:
    """Each member takes some columns."""
    data = canvas.data
    size = canvas.size
    lanes = canvas.lanes
    rows = out.shape[1]
    low, high = v.splat(shape.floor), v.splat(shape.ceiling)
    above = v.splat(shape.shrink)
    below = v.splat(-shape.shrink)
    blend = np.zeros(lanes + 2 * MARGIN, np.float32)
    rays = share(len(out), member)
    for band in range(0, size, _BAND):
        for ray in range(rays[0], rays[1]):
            for run in range(band, min(band + _BAND, size), columns.run):
                entry, stop = _inside(canvas, columns, view, ray, run)
                if entry == stop:
                    continue
                top, zoom, begin, end = _heights(columns, view, ray, (entry + stop - 1) / 2, rows, lanes)
                for line in range(entry, stop):
                    first, second, share_of_first, other = _crossing(canvas, columns, view, ray, line)
                    ahead = _ahead(columns, view, first, second)
                    for k in range(begin, end, WIDTH):
                        v.prefetch(data, ahead + k)
                        left, right = v.load(data, first + k), v.load(data, second + k)
                        if shape.shrink:
                            left = left - v.clip(left, below, above)
                            right = right - v.clip(right, below, above)
                        total = v.load(blend, MARGIN + k) if line > entry else v.splat(0)
                        total = total + share_of_first * v.clip(left, low, high) + other * v.clip(right, low, high)
                        v.store(blend, MARGIN + k, total)
                add_samples(blend, lanes, top, zoom, columns.length[view, ray], out, ray * rows, rows)


@allocating
def _back(canvas: Canvas, columns: Columns, view: int, values: Array, member: Member) -> None:
    """Each member takes some runs of lines: first of the rows of the image, and then of its columns."""
    data = canvas.data
    lanes = canvas.lanes
    pitch = values.shape[1]
    blend = np.zeros(lanes, np.float32)
    rows = pitch - 2 * MARGIN
    runs = share(-(-canvas.size // columns.run), member)
    for sideways in range(2):
        for band in range(runs[0] * columns.run, runs[1] * columns.run, _BAND):
            for ray in range(len(values)):
                if columns.sideways[view, ray] != sideways:
                    continue
                for run in range(band, min(band + _BAND, runs[1] * columns.run), columns.run):
                    entry, stop = _inside(canvas, columns, view, ray, run)
                    if entry == stop:
                        continue
                    top, zoom, begin, end = _heights(columns, view, ray, (entry + stop - 1) / 2, rows, lanes)
                    spread(values, ray * pitch, rows, top - np.float32(begin), zoom, blend, end - begin)
                    for line in range(entry, stop):
                        first, second, share_of_first, other = _crossing(canvas, columns, view, ray, line)
                        ahead = _ahead(columns, view, first, second)
                        for k in range(begin, end, WIDTH):
                            v.prefetch(data, ahead + k)
                            value = v.load(blend, k - begin)
                            v.store(data, first + k, v.load(data, first + k) + share_of_first * value)
                            v.store(data, second + k, v.load(data, second + k) + other * value)
        meet(member)
