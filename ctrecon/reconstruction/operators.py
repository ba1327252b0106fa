"""The ways to hold a scan's equations: as views or rays with no matrix, or as stored rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy

from ctrecon.projection.matrix import projection_matrix
from ctrecon.reconstruction.classics import Equations
from ctrecon.reconstruction.cone_slices import ConeSlices
from ctrecon.reconstruction.cone_views import ConeSystem
from ctrecon.reconstruction.interlude import CopiedEasel, Easel
from ctrecon.reconstruction.rays import RaySystem
from ctrecon.reconstruction.runs import Scores
from ctrecon.reconstruction.settings import ScanSettings
from ctrecon.reconstruction.texture import Depth
from ctrecon.reconstruction.views import ViewSystem
from ctrecon.sbp.potentials import Separable, Sparse
from ctrecon.sbp.sketches import Partition, Row, View
from ctrecon.sbp.stored import StoredProblem
from ctrecon.sbp.system import System
from ctrecon.support import limits
from ctrecon.support.checks import Array
from ctrecon.support.workers import Rebuilt

_Map = Callable[[Array], Array]
_GRAZING = 1e-9  # a smaller |a|^2 is the rounding of float32


class Operator(ABC, Rebuilt):
    """Makes the systems that runs step on. `potential` is in the solver's unit."""

    def __init__(self, settings: ScanSettings) -> None:
        self.settings, self.slices, potential = settings, settings.slices, settings.potential
        assert isinstance(potential, Separable)
        if isinstance(potential, Sparse):
            potential = replace(potential, lam=potential.lam / abs(self.slices.unit))
        if potential.upper is not None:
            potential = replace(potential, upper=potential.upper / self.slices.unit)  # type: ignore[type-var]
        self.potential = potential

    @abstractmethod
    def start(self, threads: int) -> tuple[System, Easel]:
        """A new system at z = 0."""

    @property
    @abstractmethod
    def hits(self) -> Array:
        """[view, ray]: whether a ray meets the grid."""

    @abstractmethod
    def tally(self, picks: Array) -> Array | None:
        """The picks of each sketch as [view, ray], unless a sketch mixes rays."""

    def errors(self, system: System, threads: int | None) -> Scores:
        """Those of the first slice that is kept. With no `threads`, over a sample of the views."""
        return self.slices.errors(self.slices.grids(system.primal()), self.hits, threads)[0]

    def equations(self, threads: int) -> Equations:
        """All of them at once, with x as `Slices.grids` takes it."""
        projector, b = self.slices.projector, self.slices.equations(0.0)[0][..., 0]
        forward, back = partial(projector.forward, threads=threads), partial(projector.back, threads=threads)
        return _known_equations(forward, back, b, self.potential.box)

    @cached_property
    def kept(self) -> Array:
        """[view, ray]: whether a ray is an equation."""
        kept = self.hits & ~np.isnan(self.slices.first.sinogram[self.slices.used])
        if not kept.any():
            raise ValueError("no ray that is used meets the image; check --center, --size, --pitch and --mask")
        return kept

    @property
    def memory(self) -> float:
        """Roughly the bytes that one run takes, besides a stored matrix."""
        beam, arrays = self.slices.beam, self.settings.prior.arrays(self.slices.tuning.texture, self.slices.depth)
        return self.slices.lanes * (4.0 * (4 + arrays) * beam.size**2 + 32.0 * beam.views * beam.rays)


class FreeViews(Operator):
    """Steps onto whole views, which are traced each time."""

    def start(self, threads: int) -> tuple[System, Easel]:
        size, relaxation = self.slices.beam.size, self.settings.method.relaxation
        limits.require_memory(self.memory, f"solving for {size:,} x {size:,} pixels")
        b, slack = self.slices.equations(self.settings.mu)
        system = ViewSystem(self.slices.projector, b, slack, self.potential, relaxation, threads)
        return system, system

    @cached_property
    def hits(self) -> Array:
        return self.slices.projector.gram[0] > 0

    def tally(self, picks: Array) -> Array:
        return picks[:, None] * self.kept


class ConeViews(FreeViews):
    """Steps onto the views of a cone beam."""

    slices: ConeSlices

    def start(self, threads: int) -> tuple[System, Easel]:
        slices, size, relaxation = self.slices, self.slices.beam.size, self.settings.method.relaxation
        limits.require_memory(self.memory, f"solving for {slices.lanes} slices of {size:,} x {size:,} pixels")
        equations = slices.views(self.settings.mu)
        system = ConeSystem(slices.cone, slices.projector.gram, equations, self.potential, relaxation, threads)
        return system, system

    @property
    def memory(self) -> float:
        return self.memory_for(self.slices.lanes, len(self.slices.rows.rows))

    def memory_for(self, lanes: int, rows: int) -> float:
        """The bytes for another slab of the same scan: z, the centre, x and the duals; the data, and their slack."""
        geometry, arrays = self.slices.first.geometry, self.settings.prior.arrays(self.slices.tuning.texture, Depth(2))
        return 4.0 * (
            (3 + arrays) * lanes * (self.slices.beam.size + 5) ** 2 + 4 * rows * geometry.views * geometry.rays
        )

    def equations(self, threads: int) -> Equations:
        cone, b = self.slices.cone, self.slices.rows.slab.sinogram[self.slices.used] / self.slices.scale

        def forward(x: Array) -> Array:
            return cone.forward(np.moveaxis(x, -1, 0), threads)

        def back(sinogram: Array) -> Array:
            return np.moveaxis(cone.back(sinogram, threads), 0, -1)

        return _known_equations(forward, back, b, self.potential.box)


class FreeRays(FreeViews):
    """Steps onto single rays, which are traced each time."""

    def start(self, threads: int) -> tuple[System, Easel]:
        size, relaxation = self.slices.beam.size, self.settings.method.relaxation
        limits.require_memory(self.memory, f"solving for {size:,} x {size:,} pixels")
        b, slack = (part[..., 0] for part in self.slices.equations(self.settings.mu))
        system = RaySystem(self.slices.projector, self.kept, b, slack, self.potential, float(relaxation))
        return system, system

    @cached_property
    def hits(self) -> Array:
        return self.slices.projector.norms > _GRAZING

    def tally(self, picks: Array) -> Array:
        tally = np.zeros(self.kept.shape)
        tally[self.kept] = picks
        return tally


class StoredRows(Operator):
    """Steps of any kind on a sparse matrix."""

    def start(self, threads: int) -> tuple[System, Easel]:
        system = self._stored.start()
        return system, CopiedEasel(system)

    @cached_property
    def hits(self) -> Array:
        return (np.diff(self._matrix.indptr) > 0).reshape(len(self.slices.used), -1)

    def tally(self, picks: Array) -> Array | None:
        tally = np.zeros(self.kept.shape)
        if isinstance(self.settings.sketch, Row):
            tally[self.kept] = picks
        elif isinstance(self.settings.sketch, View):
            tally[self.kept.any(axis=1)] = picks[:, None]
        else:
            return None
        return tally * self.kept

    def errors(self, system: System, threads: int | None) -> Scores:
        held = self.slices.holdout_error(self.slices.grids(system.primal())[0], 0, threads)
        return Scores(residual=system.residual(), holdout_error=held)

    @cached_property
    def _matrix(self) -> scipy.sparse.csr_array:
        return projection_matrix(self.slices.beam, model=self.slices.model, keep_empty=True)

    @cached_property
    def _stored(self) -> StoredProblem:
        settings, kept, sketch = self.settings, self.kept, self.settings.sketch
        b, slack = (part[kept, 0] for part in self.slices.equations(settings.mu, np.float64))
        if isinstance(sketch, View):
            sketch = Partition(np.unique(np.append(0, kept.sum(axis=1).cumsum())))
        A = self._matrix[np.flatnonzero(kept)]
        del self._matrix
        return StoredProblem(A, b, sketch, self.potential, settings.step, settings.method.relaxation, slack)


def _known_equations(forward: _Map, back: _Map, b: Array, box: tuple[float, float]) -> Equations:
    """Without the rays that are left out."""
    known = ~np.isnan(b)
    columns = back(known)
    return Equations(
        lambda x: forward(x) * known, back, np.nan_to_num(b), forward(np.ones(columns.shape)) * known, columns, box
    )


def operator_of(settings: ScanSettings) -> Operator:
    """The one that the settings name."""
    if isinstance(settings.slices, ConeSlices):
        return ConeViews(settings)
    if settings.operator == "stored":
        return StoredRows(settings)
    return FreeRays(settings) if isinstance(settings.sketch, Row) else FreeViews(settings)
