"""Problems, which nothing changes once they are built. `build` makes that of a scan, for every kind of run."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from msgspec import UNSET

from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.notes import assumptions
from ctrecon.reconstruction.operators.base import Operator
from ctrecon.reconstruction.operators.matrix_free import ConeViews, FreeRays, FreeViews
from ctrecon.reconstruction.operators.stored import StoredRows
from ctrecon.reconstruction.outer import Outer, Recentring, Schedule, Stop
from ctrecon.reconstruction.priors import CLASSICAL_PRIOR, prior_named
from ctrecon.reconstruction.priors.base import Ask, Prior
from ctrecon.reconstruction.runs import ScanSummary, Summary, SystemSummary, fingerprint
from ctrecon.reconstruction.scores import Scores
from ctrecon.reconstruction.settings import ScanSettings, Settings, for_scan, for_system
from ctrecon.reconstruction.simultaneous import Equations
from ctrecon.reconstruction.slices import Slices
from ctrecon.reconstruction.warm_start import warm_settings
from ctrecon.sbp.driver import OuterLoop
from ctrecon.sbp.potentials import Euclidean, Separable
from ctrecon.sbp.sketches import Row
from ctrecon.sbp.stored import StoredProblem
from ctrecon.sbp.system import System, relative_norm
from ctrecon.scan.systems import LinearSystem
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note
from ctrecon.support.workers import Rebuilt

_LEAST_NORM = 0.3  # of a typical slice's


@dataclass(frozen=True, eq=False)
class Problem(ABC, Rebuilt):
    """A system with all its settings chosen. Runs share it, across threads too. An x is as its `System` gives it."""

    settings: Settings
    truth: Array | None
    notes: tuple[Note, ...]

    @property
    @abstractmethod
    def summary(self) -> Summary:
        """What results.json says of the problem."""

    @property
    def memory(self) -> float:
        """Roughly the bytes of one run, where they matter."""
        return 1.0

    @abstractmethod
    def begin(self, threads: int) -> tuple[System, OuterLoop | None]:
        """A new run, ready for its first step."""

    @abstractmethod
    def equations(self, threads: int) -> Equations:
        """All the equations at once, for the methods that take no sketches."""

    @abstractmethod
    def image(self, x: Array) -> Array:
        """x in the shape and the unit of the truth."""

    @abstractmethod
    def errors(self, x: Array, quick: bool = False) -> list[Scores]:
        """The residual and the holdout error of each wanted slice. If `quick`, a sample of the views may serve."""

    def finished(self, x: Array, threads: int) -> Array:
        """x after whatever follows the last step."""
        return x

    def pick_map(self, picks: Array) -> Array:
        """How often each equation was picked, as [view, ray], or as one row."""
        return picks[None, :]


@dataclass(frozen=True, eq=False)
class ScanProblem(Problem):
    """One slice, or several of one geometry. `start` is the first x and the first centre; with None they are zero."""

    settings: ScanSettings
    start: Array | None

    @property
    def slices(self) -> Slices:
        """The data."""
        return self.settings.slices

    @cached_property
    def operator(self) -> Operator:
        """The operator that the settings name."""
        if self.slices.first.rows:
            return ConeViews(self.settings)
        if self.settings.operator == "stored":
            return StoredRows(self.settings)
        return FreeRays(self.settings) if isinstance(self.settings.sketch, Row) else FreeViews(self.settings)

    @cached_property
    def summary(self) -> ScanSummary:
        slices, scan, geometry = self.slices, self.slices.first, self.slices.first.geometry

        def digest(views: Array) -> str:
            return fingerprint(scan.sinogram, geometry.angles, views, geometry.size, geometry.pixel)

        return ScanSummary(
            name=scan.name,
            rows=int(self.operator.kept.sum()),
            columns=slices.beam.size**2,
            center=scan.center,
            unit=scan.unit,
            fingerprint=digest(slices.used),
            data_fingerprint=digest(np.sort(slices.used)),
            size=scan.shape[1],
            height=UNSET if scan.shape[0] == scan.shape[1] else scan.shape[0],
            views=len(slices.used),
            held_out=len(slices.held),
            rays=geometry.rays,
            bin=scan.binning,
            left_out=int(np.isnan(scan.sinogram).sum()),
            geometry=geometry.kind,
            pitch=geometry.pitch,
            pixel=geometry.pixel,
            **geometry.distances,
        )

    @property
    def memory(self) -> float:
        return self.operator.memory

    def begin(self, threads: int) -> tuple[System, Outer | None]:
        settings, (system, dual) = self.settings, self.operator.begin(threads)
        system.refresh = settings.refresh
        if settings.is_plain:
            return system, None
        if self.start is not None:
            with dual.editing():
                dual.canvas.pixels[:] = self.start.reshape(dual.canvas.pixels.shape)
        steps = settings.prior.steps(dual, settings.radius) if settings.radius else None
        schedule = Schedule(system.count, settings.prior_calls if steps else 1)
        judged = self.slices.wanted if self.slices.first.rows and self.slices.lanes > 1 else None
        least = _LEAST_NORM * self.slices.calibration.norm * math.sqrt(len(judged or self.slices.solved))
        stop = Stop(least, looks_ahead=settings.method.budget is None and not settings.prior.is_exact)
        return system, Outer(dual, steps, schedule, Recentring(dual, settings.gain, judged), stop)

    def equations(self, threads: int) -> Equations:
        return self.operator.equations(threads)

    def finished(self, x: Array, threads: int) -> Array:
        settings, slices = self.settings, self.slices
        if not (settings.prior.finishes and settings.strength):
            return x
        start, ask = np.ascontiguousarray(slices.grids(x), np.float32), self.asked_by_data(threads)
        grids = settings.prior.finished(start, ask, slices, settings.nonnegative, settings.strength, threads)
        return np.moveaxis(grids.clip(*self.operator.potential.box), 0, -1)

    def asked_by_data(self, threads: int) -> Ask:
        """For images [slice, row, column]: the change by one sweep through the views, with slack and with no bound."""
        plain = replace(self.settings, method=replace(self.settings.method, relaxation=1.0), potential=Euclidean())

        @cache
        def operator(slack: float) -> Operator:
            return (ConeViews if self.slices.first.rows else FreeViews)(replace(plain, mu=slack))

        def ask(x: Array, slack: float) -> Array:
            system, dual = operator(slack).begin(threads)
            dual.canvas.pixels[..., : len(x)] = np.moveaxis(x, 0, -1)
            system.project(np.arange(system.count))
            return np.subtract(self.slices.grids(dual.canvas.pixels), x, order="C")

        return ask

    def image(self, x: Array) -> Array:
        return self.slices.image(x, self.slices.wanted[0])

    def errors(self, x: Array, quick: bool = False) -> list[Scores]:
        return self.operator.errors(self.slices.grids(x), quick)

    def pick_map(self, picks: Array) -> Array:
        tally = self.operator.tally(picks)
        return picks[None, :] if tally is None else tally[np.argsort(self.slices.beam.angles, kind="stable")]


def chosen_prior(slices: Slices, method: Method) -> Prior:
    """The method's prior; but the classical one in place of a default that does not suit the data."""
    prior = method.prior_for(slices.first)
    reason = None if method.prior else prior.unsuited(slices)
    return replace(prior_named(CLASSICAL_PRIOR), reason=reason) if reason else prior


def build(slices: Slices, method: Method, prior: Prior | None = None) -> ScanProblem:
    """Put the data, the operator, the prior and the start together. By default the prior is weighed on `slices`."""
    prior = prior or chosen_prior(slices, method).weighed([slices], slices.threads)
    settings, start = for_scan(slices, method, prior), None
    if warm := warm_settings(settings):
        settings, start = warm, prior.pilot
    return ScanProblem(settings, slices.first.truth, assumptions(settings, start is not None), start)


@dataclass(frozen=True, eq=False)
class SystemProblem(Problem):
    """Ax = b as it stands."""

    system: LinearSystem

    @classmethod
    def of(cls, system: LinearSystem, method: Method) -> "SystemProblem":
        """The problem of a system, with the settings that `method` leaves open chosen."""
        slack, truth = system.best_slack if method.slack == "auto" else float(method.slack or 0), system.truth
        settings, truth = for_system(method, slack), None if truth is None else system.shaped(truth)
        chosen = Note("method", f"{settings.potential}, {settings.step} steps, sketch {settings.sketch}")
        reason = "which predicts held-out equations best" if method.slack == "auto" else "as given"
        notes = [Note("slack", f"{slack:g} for each equation, {reason}")] if slack else []
        return cls(settings, truth, (*system.notes, chosen, *notes), system)

    @cached_property
    def summary(self) -> SystemSummary:
        system, (rows, columns) = self.system, self.system.A.shape
        digest = fingerprint(system.A.data, system.A.indices, system.b)
        return SystemSummary(
            name=system.name, rows=rows, columns=columns, order=system.shape and system.order, fingerprint=digest
        )

    def begin(self, threads: int) -> tuple[System, None]:
        system = self._stored.start()
        system.refresh = self.settings.refresh
        return system, None

    def equations(self, threads: int) -> Equations:
        A, potential = self.system.A, self.settings.potential
        box = potential.box if isinstance(potential, Separable) else (-math.inf, math.inf)
        return Equations(A.__matmul__, A.T.__matmul__, self.system.b, abs(A).sum(axis=1), abs(A).sum(axis=0), box)

    def image(self, x: Array) -> Array:
        return self.system.shaped(x)

    def errors(self, x: Array, quick: bool = False) -> list[Scores]:
        return [Scores(residual=relative_norm(self.system.A @ x - self.system.b, self.system.b))]

    @cached_property
    def _stored(self) -> StoredProblem:
        A, b, chosen = self.system.A, self.system.b, self.settings
        return StoredProblem(A, b, chosen.sketch, chosen.potential, chosen.step, chosen.method.factor, chosen.mu)
