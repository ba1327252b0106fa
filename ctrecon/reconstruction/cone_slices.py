"""The slices of a cone beam as the solver sees them: a slab, and the detector's rows that pass through it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctrecon.projection.cone import ConeProjector, in_lanes
from ctrecon.projection.fdk import fdk
from ctrecon.projection.geometry import ConeBeam
from ctrecon.reconstruction.runs import Scores
from ctrecon.reconstruction.slices import Slices
from ctrecon.sbp.system import relative_norm
from ctrecon.scan import sinograms
from ctrecon.scan.scan import Rows
from ctrecon.support.checks import Array

_QUICK_VIEWS = 8


def slab_for(beam: ConeBeam, rows: range, wanted: range) -> range:
    """The slices to solve for: those wanted, and all that the rows see, in whole vectors."""
    seen = beam.slices_along(rows)
    first, stop = min(seen.start, wanted.start), max(seen.stop, wanted.stop)
    count = in_lanes(stop - first)
    first -= (count - (stop - first)) // 2
    return range(first, first + count)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeSlices(Slices):
    """The one scan is the central row. A slice's errors are those of the row at its height."""

    rows: Rows

    @cached_property
    def cone(self) -> ConeProjector:
        """Between the slab and the rows, for the used views."""
        assert isinstance(self.beam, ConeBeam)
        return ConeProjector(self.beam, slab_for(self.beam, self.rows.rows, self.rows.wanted), self.rows.rows)

    @property
    def lanes(self) -> int:
        return len(self.cone.slices)

    @property
    def count(self) -> int:
        return self.lanes

    @property
    def kept(self) -> range:
        return range(self.rows.wanted.start - self.cone.slices.start, self.rows.wanted.stop - self.cone.slices.start)

    def views(self, mu: float) -> tuple[Array, Array]:
        """b and the slack [view, ray, row], divided through by the obliquity. A ray left out has infinite slack."""
        (sinogram, weights), count, obliquity = self.rows.slab, len(self.rows.rows), self.cone.obliquity
        b = np.zeros((len(self.used), *self.cone.view_shape), np.float32)
        slack = np.full(b.shape, np.inf, np.float32)
        for place, view in enumerate(self.used):
            frame = sinogram[view].T / (self.scale * obliquity)
            own = mu / obliquity**2 * (1 if weights is None else self.tuning.typical_weight / weights[view].T)
            b[place, :, :count], slack[place, :, :count] = np.nan_to_num(frame), np.where(np.isnan(frame), np.inf, own)
        return b, slack

    def filtered(self, threads: int) -> Array:
        frames = np.stack([sinograms.filled(self.rows.slab.sinogram[view]) / self.scale for view in self.used])
        return fdk(frames, self.cone, threads)

    def measured(self, lane: int) -> Array:
        return self.rows.slab.sinogram[:, self._row(lane)]

    def errors(self, grids: Array, hits: Array, threads: int | None) -> list[Scores]:
        residuals = self._errors(grids, self.used, threads)
        held = self._errors(grids, self.held, threads) if len(self.held) else [None] * len(residuals)
        return [Scores(residual=own, holdout_error=other) for own, other in zip(residuals, held, strict=True)]

    def _row(self, lane: int) -> int:
        return self.cone.slices[lane] - self.rows.rows.start

    def _errors(self, grids: Array, views: Array, threads: int | None) -> list[float]:
        views = views if threads else views[:: -(-len(views) // _QUICK_VIEWS)]
        beam = replace(self.cone.geometry, angles=self.first.geometry.angles[views])
        predicted, errors = ConeProjector(beam, self.cone.slices, self.rows.wanted).forward(grids, threads or 1), []
        for place, lane in enumerate(self.kept):
            b = self.measured(lane)[views] / self.scale
            errors.append(relative_norm((predicted[:, place] - b)[~np.isnan(b)], b[~np.isnan(b)]))
        return errors
