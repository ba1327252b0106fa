"""The paper's rate bound as a curve of the relative MSE, for the runs that it applies to."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ctrecon.sbp import theory
from ctrecon.sbp.potentials import Euclidean, Sparse
from ctrecon.sbp.variants import KEYS
from ctrecon.support import specs
from ctrecon.support.checks import Array
from ctrecon.support.signatures import Setting

_AS_UNIFORM = ("uniform", "proportional", "max-distance", "capped", "skm", "power")
APPLIES = (
    "the bound is for exact steps of uniform, norm or the paper's greedy rules, on b = Ax with a known x, "
    "with no slack, no bounds on x and no relaxation"
)


class Bound(NamedTuple):
    """After k steps the expected relative MSE of these rules is at most `floor` + `start` `rate`^k."""

    rules: tuple[str, ...]
    rate: float
    start: float
    floor: float

    def at(self, steps: Array) -> Array:
        """The bound after so many steps."""
        return np.asarray(self.floor + self.start * self.rate**steps)


class Described(NamedTuple):
    """A run's label, its rule's SPEC, and its settings as they are recorded."""

    label: str
    rule: str
    settings: Mapping[str, Setting]


class _Theorem(NamedTuple):
    """All that a bound depends on, besides the system."""

    rule: str
    lam: float
    sketch: str


def bounds_of(A: Any, x: Array, runs: Sequence[Described]) -> list[Bound]:
    """The bounds that apply to some of the runs. Runs with the same bound share it."""
    served: dict[_Theorem, list[str]] = {}
    for run in runs if x.any() else ():
        if theorem := _theorem_for(run):
            served.setdefault(theorem, []).append(run.label)
    return [_bound(A, x, theorem, labels) for theorem, labels in sorted(served.items())]


def _theorem_for(run: Described) -> _Theorem | None:
    settings = run.settings
    name, _, listed = run.rule.partition(":")
    if name not in (*_AS_UNIFORM, "norm") or not specs.parameters(name, listed).keys() <= {"beta", "theta", "p", *KEYS}:
        return None
    is_plain = settings["prior"] in ("none", "sparse") and not settings.get("mu")
    is_unrelaxed = settings["relaxation"] == 1 and not settings.get("accelerate")
    is_free = not settings["nonnegative"] and settings.get("upper") is None
    lam = float(settings.get("lambda") or 0)
    is_covered = not lam or (settings["step"] == "exact" and settings["sketch"] == "row")
    if not (is_plain and is_unrelaxed and is_free and is_covered):
        return None
    return _Theorem("norm" if name == "norm" else "uniform", lam, str(settings["sketch"]))


def _bound(A: Any, x: Array, theorem: _Theorem, labels: list[str]) -> Bound:
    potential = Sparse(theorem.lam) if theorem.lam else Euclidean()
    energy = float(x @ x)
    floor = 0.0
    if not theorem.lam:  # the limit is the solution of least norm, and the rest of x stays as an error
        floor = float(np.sum((x - np.linalg.lstsq(A.toarray(), A @ x)[0]) ** 2)) / energy
    rate = theory.rate_bound(A, rule=theorem.rule, potential=potential, sketch=theorem.sketch, solution=x)
    return Bound(tuple(labels), rate, 2 * potential.value(x) / energy - floor, floor)
