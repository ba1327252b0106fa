"""Choosing the settings: one step from a `Method` and the data to a value with nothing left automatic."""

import math
from dataclasses import dataclass, replace

from ctrecon.projection.matrix import estimate_nonzeros
from ctrecon.reconstruction.calibration.scale import Calibration
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.priors import prior_named
from ctrecon.reconstruction.priors.base import Prior
from ctrecon.reconstruction.slices import Slices
from ctrecon.sbp.driver import Budget
from ctrecon.sbp.potentials import Potential, Separable
from ctrecon.sbp.sketches import Block, Gaussian, Row, Sketch, View, as_sketch
from ctrecon.sbp.solver import DEFAULT_BUDGET
from ctrecon.support import limits
from ctrecon.support.signatures import Setting

REFRESH = 128  # a sweep; with 32 the greedy rules lose much of their lead
PRIOR_CALLS = 4
_OF_NOISE, _OF_MODEL = 0.008, 7e-4  # see `_settled`
# The exact method stops near the rounding of float32. Its radius and gain set only its speed.
_EXACT_TOLERANCE, _EXACT_RADIUS, _EXACT_GAIN = 5e-7, 0.3, 0.5
_EXACT_WORK, _EXACT_SWEEPS = 8e7, 150  # where it creeps, it gets so many pixels times views, or at least these sweeps
_MATRIX_FREE = "use --step inexact with --sketch view, or with --sketch row and --refresh 128, which store no matrix"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of any problem. `method` is what was asked for, and `rule` serves unless one is named."""

    method: Method
    prior: Prior
    potential: Potential
    step: str
    sketch: Sketch
    budget: Budget
    rule: str = "skm"
    refresh: int | None = None  # times a sweep that a greedy rule's losses are recomputed; None for at every step
    mu: float = 0.0  # each equation's slack

    @property
    def has_slack(self) -> bool:
        """Whether each equation has a slack variable, as noisy data need."""
        return self.mu > 0

    @property
    def is_plain(self) -> bool:
        """Whether this is the paper's method as it stands, with no outer loop."""
        return not (self.has_slack or self.prior.is_exact)

    @property
    def lam(self) -> float:
        """The l1 weight."""
        return self.potential.lam if isinstance(self.potential, Separable) else 0.0

    @property
    def nonnegative(self) -> bool:
        """Whether x is kept at zero or above."""
        return isinstance(self.potential, Separable) and self.potential.box[0] >= 0

    def recorded(self) -> dict[str, Setting]:
        """The settings as results.json has them."""
        prior = self.prior.name if self.method.potential is None else repr(self.potential)
        named: dict[str, Setting] = {"prior": prior, "lambda": self.lam or None, "nonnegative": self.nonnegative}
        named |= {"upper": self.method.upper, "refresh": self.refresh or "exact"}
        named |= {"step": self.step, "sketch": str(self.sketch), "relaxation": self.method.factor}
        named |= {"accelerate": True} if self.method.accelerate else {}
        named |= {"mu": self.mu} if self.mu else {}
        return named | {"seed": self.method.seed} | vars(self.budget)


@dataclass(frozen=True, kw_only=True)
class ScanSettings(Settings):
    """`alpha` and `mu` are in the solver's units, those of `slices.calibration`."""

    slices: Slices
    operator: str
    strength: float | None
    alpha: float
    radius: float = 0.0  # of the prior's dual steps: alpha / mu, where there is slack
    gain: float = 1.0  # how far the centre moves to x after a sweep
    prior_calls: int = PRIOR_CALLS  # times a sweep that the prior takes its steps

    def recorded(self) -> dict[str, Setting]:
        scan, calibration, pixel = self.slices.first, self.slices.calibration, self.slices.first.geometry.pixel
        return super().recorded() | {
            "nonnegative": self.nonnegative and not self.slices.flipped,
            "sign": calibration.sign,
            "model": self.slices.model,
            "operator": self.operator,
            "every": self.method.every,
            "grid": calibration.grid,
            "strength": self.strength,
            "alpha": self.alpha * calibration.scale * pixel if self.prior.has_strength else None,
            "texture": None,
            **self.prior.recorded(),
            "mu": self.mu * pixel**2 or None,
            "noise_level": calibration.noise * calibration.scale if self.has_slack else None,
            **({"exact": True} if self.prior.is_exact else {}),
            "weighted": self.has_slack and scan.weights is not None,
        }


def for_system(method: Method, slack: float) -> Settings:
    """The settings for a matrix: by default the Euclidean potential, and exact steps onto rows."""
    prior, sketch = prior_named(method.implied_prior or "none"), as_sketch(method.sketch or "row")
    if prior.has_strength or method.every or method.model or method.operator:
        raise ValueError("a prior on an image, --strength, --every, --model and --operator need a scan, not a matrix")
    potential, step = method.potential or _potential(method, prior, False, 1.0), method.step or "exact"
    budget = method.budget or _plain_budget(sketch, 1)
    settings = Settings(method=method, prior=prior, potential=potential, step=step, sketch=sketch, budget=budget)
    return replace(settings, refresh=_refresh(method, False), mu=slack)


def for_scan(slices: Slices, method: Method, prior: Prior) -> ScanSettings:
    """The paper's method where the data are consistent, and otherwise slack variables under x >= 0."""
    if method.potential is not None:
        raise ValueError("a scan takes prior, lam and nonnegative; for another potential pass (A, b)")
    consistent = method.is_plain(slices.first)
    strength = (1.0 if method.strength is None else method.strength) if prior.has_strength else None
    alpha = (strength or 0.0) * prior.alpha(slices.depth)
    potential = _potential(method, prior, not consistent and slices.one_sign, 1.0 if consistent else abs(slices.unit))
    sketch, operator = _operator(method, slices, potential, consistent)
    mu = prior.slack(slices.calibration.column, alpha)
    if method.slack not in (None, "auto"):
        if (consistent or prior.is_exact) == bool(method.slack):
            reason = "these data are b = Ax, and need none" if method.slack else "noisy data need some"
            raise ValueError(f"--slack is {method.slack}, but {reason}; leave it out")
        mu = float(method.slack) / slices.first.geometry.pixel**2 or mu
    with_slack = ScanSettings(
        method=method,
        prior=prior,
        potential=potential,
        step=method.step or ("exact" if consistent and operator == "stored" else "inexact"),
        sketch=sketch,
        budget=method.budget or Budget(sweeps=prior.most_sweeps, tol=_settled(slices.calibration, prior)),
        rule="shuffle",
        refresh=_refresh(method, operator == "matrix-free" and isinstance(sketch, Row)),
        mu=mu,
        radius=alpha / mu,
        slices=slices,
        operator=operator,
        strength=strength,
        alpha=alpha,
    )
    if prior.is_exact:
        sweeps = round(_EXACT_WORK / slices.beam.views / slices.beam.size**2)
        budget = method.budget or Budget(
            sweeps=min(max(sweeps, _EXACT_SWEEPS), prior.most_sweeps), tol=_EXACT_TOLERANCE
        )
        return replace(with_slack, budget=budget, mu=0.0, radius=_EXACT_RADIUS, gain=_EXACT_GAIN)
    if not consistent:
        return with_slack
    budget = method.budget or _plain_budget(sketch, slices.beam.rays if isinstance(sketch, View) else 1)
    return replace(with_slack, budget=budget, rule="skm", mu=0.0)


def _settled(calibration: Calibration, prior: Prior) -> float:
    """The relative change in a sweep at which an image has stopped improving, whatever its size and kind.

    That is a small part of the error that stays. The noise leaves sigma / k in a pixel, and the pixel model a floor.
    """
    return float(
        f"{prior.looseness * math.hypot(_OF_NOISE * min(calibration.noise / calibration.column, 1), _OF_MODEL):.2g}"
    )


def _potential(method: Method, prior: Prior, nonnegative: bool, lam: float) -> Separable:
    bounded = nonnegative if method.nonnegative is None else method.nonnegative
    return prior.potential(lam if method.lam is None else method.lam, 0.0 if bounded else None, method.upper)


def _plain_budget(sketch: Sketch, rows_a_sketch: float) -> Budget:
    """The default for a system with a solution: as many equations as 100,000 steps onto rows."""
    rows = sketch.size if isinstance(sketch, Block | Gaussian) else rows_a_sketch
    return Budget(steps=math.ceil((DEFAULT_BUDGET.steps or 0) / rows))


def _refresh(method: Method, is_free: bool) -> int | None:
    if method.refresh is None:
        return REFRESH if is_free else None
    return None if method.refresh == "exact" else int(method.refresh)


def _operator(method: Method, slices: Slices, potential: Separable, consistent: bool) -> tuple[Sketch, str]:
    """Views and rays without a matrix cost a fraction of their stored rows and no memory, so they serve what they can.

    Exact steps under bounds, and other sketches, need the rows. So does keeping every ray's loss exact, which is
    the default on a phantom, as in the paper.
    """
    wants_rows = method.operator == "stored" or (method.step == "exact" and not potential.quadratic)
    if not (wants_rows or consistent) and method.takes_views:
        return View(), "matrix-free"
    needed = 50 * estimate_nonzeros(slices.beam, slices.model)
    may_store = method.operator != "matrix-free" and needed < limits.free_memory()
    sketch = as_sketch(method.sketch or ("row" if wants_rows or (consistent and may_store) else "view"))
    is_phantom = slices.first._origin.simulated or slices.first.model is not None
    exact_losses = method.refresh == "exact" or (method.refresh is None and is_phantom)
    if method.operator == "matrix-free" and (wants_rows or not isinstance(sketch, View | Row)):
        raise ValueError("--operator matrix-free takes inexact steps onto views or rows; leave out --sketch and --step")
    if isinstance(sketch, Row) and method.operator != "matrix-free":
        wants_rows |= method.refresh == "exact" or (exact_losses and may_store)
    if isinstance(sketch, View | Row) and not (wants_rows or (consistent and may_store)):
        return sketch, "matrix-free"
    limits.require_memory(needed, "the stored matrix", _MATRIX_FREE)
    return sketch, "stored"
