"""Slices as the solver sees them: the views that are used, the grid, the units, and the way back to an image."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ctrecon.projection.canvas import LANES
from ctrecon.projection.fbp import fbp
from ctrecon.projection.geometry import Geometry
from ctrecon.projection.projector import Projector
from ctrecon.reconstruction.examination import examine
from ctrecon.reconstruction.runs import Scores
from ctrecon.reconstruction.texture import Depth
from ctrecon.reconstruction.tuning import Tuning
from ctrecon.reconstruction.weight import Evidence
from ctrecon.sbp.system import relative_norm
from ctrecon.scan import sinograms
from ctrecon.scan.scan import Scan
from ctrecon.support.checks import Array
from ctrecon.support.workers import Rebuilt

# Pixels times views, for an error along the way. Rules are ranked by the holdout error, so that gets more.
_QUICK_RESIDUAL, _QUICK_HOLDOUT = 2e6, 1.5e7
_FEWEST_VIEWS = 12
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Slices(Rebuilt):
    """One slice, or up to LANES of one geometry that are solved together. `used` and `held` list views.

    Negative data are `flipped`, so that x >= 0 serves them too.
    """

    scans: Sequence[Scan]
    tuning: Tuning
    model: str
    used: Array
    held: Array
    flipped: bool = False
    depth: Depth = field(default_factory=Depth)
    threads: int = field(default=1, kw_only=True)
    wanted: range | None = None  # of the scans, if not all

    @property
    def one_sign(self) -> bool:
        """Whether the solver sees positive data."""
        return self.flipped or self.tuning.sign > 0

    @property
    def scale(self) -> float:
        """The line integral for a 1 in the solver."""
        return -self.tuning.scale if self.flipped else self.tuning.scale

    @property
    def first(self) -> Scan:
        """The slice that stands for all."""
        return self.scans[0]

    @property
    def lanes(self) -> int:
        """How many slices a canvas holds."""
        return 1 if len(self.scans) == 1 else LANES

    @property
    def count(self) -> int:
        """How many slices are solved for."""
        return len(self.scans)

    @property
    def kept(self) -> range:
        """Those of them that are wanted."""
        return self.wanted or range(len(self.scans))

    @property
    def unit(self) -> float:
        """The image's value for a 1 in the solver."""
        return self.scale / self.first.geometry.pixel

    @cached_property
    def beam(self) -> Geometry:
        """The used views on the whole grid, in pixels."""
        geometry = self.first.geometry
        return replace(geometry.in_pixels(), size=self.tuning.grid, angles=geometry.angles[self.used])

    @cached_property
    def projector(self) -> Projector:
        """Of `beam`."""
        return Projector(self.beam, self.model, self.threads)

    @cached_property
    def _held_projector(self) -> Projector:
        return Projector(replace(self.beam, angles=self.first.geometry.angles[self.held]), self.model)

    def equations(self, mu: float, dtype: DTypeLike = np.float32) -> tuple[Array, Array]:
        """b and the slack, [view, ray, lane]. Spare lanes have no equations."""
        b = np.full((len(self.used), self.beam.rays, self.lanes), np.nan, dtype)
        slack = np.full(b.shape, mu, dtype)
        for lane, scan in enumerate(self.scans):
            b[..., lane] = scan.sinogram[self.used] / self.scale
            if scan.weights is not None:
                slack[..., lane] *= self.tuning.typical_weight / scan.weights[self.used]
        return b, slack

    def grids(self, x: Array) -> Array:
        """A system's x as [slice, row, column], on the whole grid and in the solver's unit."""
        return np.moveaxis(x.reshape(self.beam.size, self.beam.size, -1), -1, 0)[: self.count]

    def cropped(self, grid: Array) -> Array:
        """The image in one of `grids`."""
        margin = (len(grid) - self.first.geometry.size) // 2
        return grid[margin : len(grid) - margin, margin : len(grid) - margin] * np.float64(self.unit) + 0.0

    def filtered(self, threads: int) -> Array:
        """`grids` by filtered back projection."""
        return fbp(sinograms.filled(self.first.sinogram[self.used]) / self.scale, self.beam, threads)[None]

    def measured(self, lane: int) -> Array:
        """The sinogram of a slice's own row, in the data's unit."""
        return self.scans[lane].sinogram

    def errors(self, grids: Array, hits: Array, threads: int | None) -> list[Scores]:
        """For each slice that is kept."""
        return [
            Scores(
                residual=self.residual(grids[lane], lane, hits, threads),
                holdout_error=self.holdout_error(grids[lane], lane, threads),
            )
            for lane in self.kept
        ]

    def residual(self, grid: Array, lane: int, hits: Array, threads: int | None) -> float:
        """Over the used rays that hit the grid. With no `threads`, over a sample of the views."""
        b = self.scans[lane].sinogram[self.used]
        return self._error(self.projector, grid, b, hits, threads, _QUICK_RESIDUAL)

    def holdout_error(self, grid: Array, lane: int, threads: int | None) -> float | None:
        """`residual` over the views held out."""
        b = self.scans[lane].sinogram[self.held]
        if not len(b):
            return None
        return self._error(self._held_projector, grid, b, np.ones(b.shape, bool), threads, _QUICK_HOLDOUT)

    def _error(
        self, projector: Projector, grid: Array, sinogram: Array, hits: Array, threads: int | None, quick: float
    ) -> float:
        stride = 1 if threads else math.ceil(len(sinogram) / max(quick / grid.size, _FEWEST_VIEWS))
        some = np.arange(0, len(sinogram), stride)
        b = sinogram[some] / self.scale
        known = ~np.isnan(b) & hits[some]
        return relative_norm((projector.forward(grid, threads or 1, some) - b)[known], b[known])


def split_views(geometry: Geometry, every: int | None, ordered: bool = True) -> tuple[Array, Array]:
    """The views to use, and those held out.

    If `ordered`, each is about a golden angle from the last, whatever their order in the file. Neighbours in
    angle say nearly the same, and a cyclic sweep through them would do too little to re-centre on.
    """
    views = np.arange(geometry.views)
    used = views[:: every or 1]
    if every and every > 1 and len(used) < 2:
        raise ValueError(f"--every {every} leaves one of the {geometry.views} views; use a smaller one")
    if ordered:
        used = used[np.argsort(np.round(geometry.angles[used], 4) % 360, kind="stable")]
        used = used[np.argsort(np.argsort(np.arange(len(used)) * _GOLDEN % 1))]
    return used, np.setdiff1d(views, used)


def tune_scan(scan: Scan, every: int | None, weigh: bool, threads: int = 1) -> Tuning:
    """The tuning that a slice's own used views give."""
    return examine_scan(scan, every, weigh, threads)[0]


def examine_scan(scan: Scan, every: int | None, weigh: bool, threads: int = 1) -> tuple[Tuning, Evidence]:
    """`tune_scan`, with what the weight was judged by."""
    used, _ = split_views(scan.geometry, every)
    geometry = replace(scan.geometry, angles=scan.geometry.angles[used])
    weights = None if scan.weights is None else scan.weights[used]
    return examine(scan.sinogram[used], weights, geometry, scan.truth, weigh, threads)
