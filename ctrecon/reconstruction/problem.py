"""What a study needs from a problem, and the problem of a plain system Ax = b."""

import hashlib
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ctrecon.reconstruction.method import Method
from ctrecon.sbp.driver import Budget, Interlude
from ctrecon.sbp.potentials import Euclidean, Potential, Separable, Sparse
from ctrecon.sbp.rules import Rule
from ctrecon.sbp.sketches import Block, Gaussian, Row, Sketch, as_sketch
from ctrecon.sbp.solver import DEFAULT_BUDGET
from ctrecon.sbp.stored import StoredProblem
from ctrecon.sbp.system import System
from ctrecon.scan.systems import LinearSystem
from ctrecon.support.checks import Array


class Problem(ABC):
    """A system with all its settings chosen. Runs share it, across threads too.

    `summary` and `settings` go into results.json. `notes` are the assumptions to print.
    """

    method: Method
    potential: Potential
    sketch: Sketch
    budget: Budget
    truth: Array | None
    summary: dict[str, Any]
    settings: dict[str, Any]
    notes: list[str]
    default_rule = "skm"

    @abstractmethod
    def start(self, threads: int, rule: Rule | None = None) -> tuple[System, Interlude | None]:
        """A new run: at z = 0, unless `rule` cannot begin there."""

    @abstractmethod
    def image(self, system: System) -> Array:
        """The run's x, in the shape and the unit of the truth."""

    def errors(self, system: System, quick: bool) -> dict[str, float | None]:
        """ "residual" and "holdout_error". If `quick`, they may come from a sample of the views."""
        return {"residual": system.residual(), "holdout_error": None}

    def pick_map(self, picks: Array) -> Array:
        """How often each equation was picked, as [view, ray], or as one row."""
        return picks[None, :]

    def __getstate__(self) -> dict[str, Any]:
        """A worker builds its own matrices, which is quicker than sending them."""
        lazy = {name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)}
        return {name: value for name, value in vars(self).items() if name not in lazy}

    def flop_model(self) -> tuple[int, int, bool] | None:
        """(m, n, whether x is thresholded), where the paper's count of flops applies."""
        if not (isinstance(self.sketch, Row) and isinstance(self.potential, Separable)):
            return None
        return self.summary["rows"], self.summary["columns"], not self.potential.quadratic


class SystemProblem(Problem):
    """Ax = b as it stands: no slack, and by default the Euclidean potential."""

    def __init__(self, system: LinearSystem, method: Method) -> None:
        if method.implied_prior == "tv" or method.every or method.model or method.operator:
            raise ValueError("--prior tv, --strength, --every, --model and --operator need a scan, not a matrix")
        self.method, self._system = method, system
        self.potential, self.sketch = (potential_of(method, "none", False, 1.0), as_sketch(method.sketch or "row"))
        rows, columns = system.A.shape
        self.budget = method.budget or plain_budget(self.sketch, 1)
        self.truth = None if system.truth is None else self._shaped(system.truth)
        self.summary = {"name": system.name, "rows": rows, "columns": columns, "center": None, "unit": None}
        self.summary |= {"order": system.order, "fingerprint": fingerprint(system.A.data, system.A.indices, system.b)}
        self.settings = common_settings(self, method.implied_prior or "none", method.step or "exact")
        self.notes = [*system.notes, f"method: {self.potential}, {self.settings['step']} steps, sketch {self.sketch}"]

    def start(self, threads: int, rule: Rule | None = None) -> tuple[System, None]:
        return self._stored.start(), None

    def image(self, system: System) -> Array:
        return self._shaped(system.primal())

    @cached_property
    def _stored(self) -> StoredProblem:
        A, b = self._system.A, self._system.b
        return StoredProblem(A, b, self.sketch, self.potential, self.settings["step"], self.method.relaxation)

    def _shaped(self, x: Array) -> Array:
        if self._system.order is None:
            return x
        square = x.reshape(math.isqrt(len(x)), -1)
        return square.T if self._system.order == "F" else square


def potential_of(method: Method, prior: str, nonnegative: bool, lam: float) -> Potential:
    """The potential that the method asks for, with these defaults."""
    if method.potential is not None:
        return method.potential
    lower = 0.0 if (nonnegative if method.nonnegative is None else method.nonnegative) else None
    if (method.implied_prior or prior) == "sparse":
        return Sparse(lam if method.lam is None else method.lam, lower=lower)
    return Euclidean(lower=lower)


def plain_budget(sketch: Sketch, rows_a_sketch: float) -> Budget:
    """The default for a system with a solution: as many equations as 100,000 steps onto rows."""
    rows = sketch.size if isinstance(sketch, Block | Gaussian) else rows_a_sketch
    return Budget(steps=math.ceil((DEFAULT_BUDGET.steps or 0) / rows))


def common_settings(problem: Problem, prior: str, step: str) -> dict[str, Any]:
    """The settings that every problem has."""
    potential, method = problem.potential, problem.method
    separable = potential if isinstance(potential, Separable) else None
    return {
        "prior": prior if method.potential is None else repr(potential),
        "lambda": separable.lam if separable and separable.lam else None,
        "nonnegative": bool(separable and separable.box[0] >= 0),
        "step": step,
        "sketch": str(problem.sketch),
        "relaxation": method.relaxation,
        "seed": method.seed,
        **vars(problem.budget),
    }


def fingerprint(*parts: Any) -> str:
    """A digest by which results of one problem know each other."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part, dtype=np.float32).data)
    return digest.hexdigest()[:16]
