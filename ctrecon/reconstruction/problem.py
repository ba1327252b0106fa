"""What a study needs from a problem, and the problem of a plain system Ax = b."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

from ctrecon.reconstruction.classics import Equations
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.runs import Scores, Summary, SystemSummary, fingerprint
from ctrecon.reconstruction.settings import Settings, for_system
from ctrecon.sbp.driver import Interlude
from ctrecon.sbp.potentials import Separable
from ctrecon.sbp.rules import Rule
from ctrecon.sbp.stored import StoredProblem
from ctrecon.sbp.system import System
from ctrecon.scan.systems import LinearSystem
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note
from ctrecon.support.workers import Rebuilt


class Problem(ABC, Rebuilt):
    """A system with all its settings chosen. Runs share it, across threads too.

    `suffix` is that of a saved x, and `memory` roughly the bytes of one run where they matter.
    """

    settings: Settings
    truth: Array | None
    notes: list[Note]
    suffix = ".tif"
    memory = 1.0

    @property
    @abstractmethod
    def summary(self) -> Summary:
        """What results.json says of it."""

    @abstractmethod
    def start(self, threads: int, rule: Rule | None = None) -> tuple[System, Interlude | None]:
        """A new run: at z = 0, unless `rule` cannot begin there."""

    @abstractmethod
    def image(self, system: System) -> Array:
        """The run's x, in the shape and the unit of the truth."""

    @abstractmethod
    def equations(self, threads: int) -> Equations:
        """All of them at once, for the methods that take no sketches."""

    def errors(self, system: System, quick: bool) -> Scores:
        """The residual and the holdout error. If `quick`, they may come from a sample of the views."""
        return Scores(residual=system.residual())

    def pick_map(self, picks: Array) -> Array:
        """How often each equation was picked, as [view, ray], or as one row."""
        return picks[None, :]


class SystemProblem(Problem):
    """Ax = b as it stands."""

    def __init__(self, system: LinearSystem, method: Method) -> None:
        self.settings = settings = for_system(method)
        self._system, self.suffix = system, ".tif" if system.order else ".npy"
        self.truth = None if system.truth is None else self._shaped(system.truth)
        chosen = f"{settings.potential}, {settings.step} steps, sketch {settings.sketch}"
        self.notes = [*system.notes, Note("method", chosen)]

    @cached_property
    def summary(self) -> SystemSummary:
        system, (rows, columns) = self._system, self._system.A.shape
        digest = fingerprint(system.A.data, system.A.indices, system.b)
        return SystemSummary(name=system.name, rows=rows, columns=columns, order=system.order, fingerprint=digest)

    def start(self, threads: int, rule: Rule | None = None) -> tuple[System, None]:
        system = self._stored.start()
        system.refresh = self.settings.refresh
        return system, None

    def equations(self, threads: int) -> Equations:
        A, potential = self._system.A, self.settings.potential
        box = potential.box if isinstance(potential, Separable) else (-math.inf, math.inf)
        return Equations(A.__matmul__, A.T.__matmul__, self._system.b, abs(A).sum(axis=1), abs(A).sum(axis=0), box)

    def image(self, system: System) -> Array:
        return self._shaped(system.primal())

    @cached_property
    def _stored(self) -> StoredProblem:
        A, b, chosen = self._system.A, self._system.b, self.settings
        return StoredProblem(A, b, chosen.sketch, chosen.potential, chosen.step, chosen.method.relaxation)

    def _shaped(self, x: Array) -> Array:
        if self._system.order is None:
            return x
        square = x.reshape(math.isqrt(len(x)), -1)
        return square.T if self._system.order == "F" else square
