"""The ways to hold a scan's equations: as views or rays with no matrix, or as stored rows."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ctrecon.projection.matrix import projection_matrix
from ctrecon.reconstruction.interlude import CopiedEasel, Easel
from ctrecon.reconstruction.rays import RaySystem
from ctrecon.reconstruction.settings import ScanSettings
from ctrecon.reconstruction.views import ViewSystem
from ctrecon.sbp.potentials import Separable, Sparse
from ctrecon.sbp.sketches import Partition, Row, View
from ctrecon.sbp.stored import StoredProblem
from ctrecon.sbp.system import System
from ctrecon.support import limits
from ctrecon.support.checks import Array
from ctrecon.support.workers import Rebuilt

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

    @abstractmethod
    def residual(self, system: System, threads: int | None) -> float:
        """As in `Slices.residual`."""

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
        beam = self.slices.beam
        return self.slices.lanes * (24.0 * beam.size**2 + 32.0 * beam.views * beam.rays)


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

    def residual(self, system: System, threads: int | None) -> float:
        return self.slices.residual(self.slices.grids(system.primal())[0], 0, self.hits, threads)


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

    def residual(self, system: System, threads: int | None) -> float:
        return system.residual()

    @cached_property
    def _matrix(self) -> sparse.csr_array:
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


def operator_of(settings: ScanSettings) -> Operator:
    """The one that the settings name."""
    if settings.operator == "stored":
        return StoredRows(settings)
    return FreeRays(settings) if isinstance(settings.sketch, Row) else FreeViews(settings)
