"""Choosing the settings: one step from a `Method` and the data to a value with nothing left automatic."""

import math
from dataclasses import dataclass, replace

from ctrecon.projection.geometry import Geometry
from ctrecon.projection.matrix import estimate_nonzeros
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.priors import PRIORS, Prior
from ctrecon.reconstruction.slices import Slices
from ctrecon.sbp.driver import Budget
from ctrecon.sbp.potentials import Potential, Separable
from ctrecon.sbp.sketches import Block, Gaussian, Sketch, View, as_sketch
from ctrecon.sbp.solver import DEFAULT_BUDGET
from ctrecon.scan.scan import Scan
from ctrecon.support import limits
from ctrecon.support.signatures import Setting

_TOLERANCE = 1e-3
_MATRIX_FREE = "use --sketch view with --step inexact, which stores no matrix, or --bin"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Those of any problem. `method` is what was asked for, and `rule` serves unless one is named."""

    method: Method
    prior: Prior
    potential: Potential
    step: str
    sketch: Sketch
    budget: Budget
    rule: str = "skm"
    mu: float = 0.0  # each equation's slack; with none this is the paper's method as it stands

    @property
    def lam(self) -> float:
        """The l1 weight."""
        return self.potential.lam if isinstance(self.potential, Separable) else 0.0

    @property
    def nonnegative(self) -> bool:
        """Whether x is kept at zero or above."""
        return isinstance(self.potential, Separable) and self.potential.box[0] >= 0

    def recorded(self) -> dict[str, Setting]:
        """As results.json has them."""
        prior = self.prior.name if self.method.potential is None else repr(self.potential)
        named: dict[str, Setting] = {"prior": prior, "lambda": self.lam or None, "nonnegative": self.nonnegative}
        named["upper"] = self.method.upper
        named |= {"step": self.step, "sketch": str(self.sketch), "relaxation": self.method.relaxation}
        return named | {"seed": self.method.seed} | vars(self.budget)


@dataclass(frozen=True, kw_only=True)
class ScanSettings(Settings):
    """`alpha` and `mu` are in the solver's units, those of `slices.tuning`."""

    slices: Slices
    operator: str
    strength: float | None
    alpha: float

    def recorded(self) -> dict[str, Setting]:
        scan, tuning, pixel = self.slices.first, self.slices.tuning, self.slices.first.geometry.pixel
        return super().recorded() | {
            "nonnegative": self.nonnegative and not self.slices.flipped,
            "sign": tuning.sign,
            "model": self.slices.model,
            "operator": self.operator,
            "every": self.method.every,
            "grid": tuning.grid,
            "strength": self.strength,
            "alpha": self.alpha * tuning.scale * pixel if self.prior.weighted else None,
            "mu": self.mu * pixel**2 or None,
            "noise_level": tuning.noise * tuning.scale if self.mu else None,
            "weighted": bool(self.mu) and scan.weights is not None,
        }


def prior_of(scan: Scan, method: Method) -> Prior:
    """The one named, or else TV; but the paper's l1 weight where b = Ax."""
    return PRIORS[method.implied_prior or ("sparse" if _fits_model(scan, method) else "tv")]


def is_consistent(scan: Scan, method: Method) -> bool:
    """Whether the scan is solved as it stands. Otherwise each ray has a slack variable."""
    return _fits_model(scan, method) and not prior_of(scan, method).weighted


def for_system(method: Method) -> Settings:
    """For a matrix: by default the Euclidean potential, and exact steps onto rows."""
    prior, sketch = PRIORS[method.implied_prior or "none"], as_sketch(method.sketch or "row")
    if prior.weighted or method.every or method.model or method.operator:
        raise ValueError("--prior tv, --strength, --every, --model and --operator need a scan, not a matrix")
    potential, step = method.potential or _potential(method, prior, False, 1.0), method.step or "exact"
    budget = method.budget or _plain_budget(sketch, 1)
    return Settings(method=method, prior=prior, potential=potential, step=step, sketch=sketch, budget=budget)


def for_scan(slices: Slices, method: Method) -> ScanSettings:
    """The paper's method where the data are consistent, and otherwise slack variables under x >= 0."""
    if method.potential is not None:
        raise ValueError("a scan takes prior, lam and nonnegative; for another potential pass (A, b)")
    prior, consistent = prior_of(slices.first, method), is_consistent(slices.first, method)
    strength = (1.0 if method.strength is None else method.strength) if prior.weighted else None
    alpha = (strength or 0.0) * slices.tuning.alpha
    potential = _potential(method, prior, not consistent and slices.one_sign, 1.0 if consistent else abs(slices.unit))
    sketch, operator = _operator(method, slices.beam, slices.model, potential, consistent)
    with_slack = ScanSettings(
        method=method,
        prior=prior,
        potential=potential,
        step=method.step or ("exact" if consistent and operator == "stored" else "inexact"),
        sketch=sketch,
        budget=method.budget or Budget(sweeps=prior.most_sweeps, tol=_TOLERANCE),
        rule="shuffle",
        mu=prior.slack(slices.tuning.column, alpha),
        slices=slices,
        operator=operator,
        strength=strength,
        alpha=alpha,
    )
    if not consistent:
        return with_slack
    budget = method.budget or _plain_budget(sketch, slices.beam.rays if isinstance(sketch, View) else 1)
    return replace(with_slack, budget=budget, rule="skm", mu=0.0)


def _fits_model(scan: Scan, method: Method) -> bool:
    return scan.model is not None and method.model in (None, scan.model)


def _potential(method: Method, prior: Prior, nonnegative: bool, lam: float) -> Separable:
    bounded = nonnegative if method.nonnegative is None else method.nonnegative
    return prior.potential(lam if method.lam is None else method.lam, 0.0 if bounded else None, method.upper)


def _plain_budget(sketch: Sketch, rows_a_sketch: float) -> Budget:
    """The default for a system with a solution: as many equations as 100,000 steps onto rows."""
    rows = sketch.size if isinstance(sketch, Block | Gaussian) else rows_a_sketch
    return Budget(steps=math.ceil((DEFAULT_BUDGET.steps or 0) / rows))


def _operator(method: Method, beam: Geometry, model: str, potential: Separable, consistent: bool) -> tuple[Sketch, str]:
    """A view without a matrix costs a fraction of its stored rows and no memory, so it serves whatever it can.

    Exact steps under bounds, and sketches other than views, need the rows.
    """
    wants_rows = method.operator == "stored" or (method.step == "exact" and not potential.quadratic)
    needed = 50 * estimate_nonzeros(beam, model)
    by_rows = method.operator != "matrix-free" and (wants_rows or (consistent and needed < limits.free_memory()))
    sketch = as_sketch(method.sketch or ("row" if by_rows else "view"))
    if method.operator == "matrix-free" and (wants_rows or not isinstance(sketch, View)):
        raise ValueError("--operator matrix-free takes inexact steps onto views; leave out --sketch and --step")
    if isinstance(sketch, View) and not by_rows:
        return sketch, "matrix-free"
    limits.require_memory(needed, "the stored matrix", _MATRIX_FREE)
    return sketch, "stored"
