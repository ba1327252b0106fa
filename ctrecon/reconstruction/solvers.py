"""The ways to solve a problem. A method is a `Solver`, listed in METHODS."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

from msgspec import UNSET

from ctrecon.projection import fbp
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.problem import Problem, ScanProblem
from ctrecon.reconstruction.runs import Run
from ctrecon.reconstruction.simultaneous import CGLS, SIRT, Simultaneous
from ctrecon.sbp import driver
from ctrecon.sbp.acceleration import Acceleration
from ctrecon.sbp.flops import flops_per_step
from ctrecon.sbp.own.wrappers import Relaxed
from ctrecon.sbp.picker import Picker
from ctrecon.sbp.potentials import Separable
from ctrecon.sbp.rules import BlindRule, Cyclic, Quantile, Rule, RuleLike, Shuffle
from ctrecon.sbp.sketches import Row, View
from ctrecon.sbp.system import System
from ctrecon.sbp.variants import Variant, as_rule, as_variant, options_of
from ctrecon.support import checks, signatures
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note
from ctrecon.support.signatures import Setting
from ctrecon.support.workers import TaskContext

QUANTILE_START = 8  # sweeps of shuffle


@dataclass
class Observer:
    """Gives a solve its threads, hears of its progress, and can cancel it."""

    task: TaskContext

    def watch(self, system: System, budget: driver.Budget) -> driver.Watch:
        """How the driver is to report on a run that is about to begin."""
        return driver.Watch(progress=self.task.progress, cancel=self.task.cancel)


class Solved(NamedTuple):
    """The last x, the run without its scores, and how often each sketch was picked."""

    x: Array
    run: Run
    picks: Array | None = None


@dataclass(frozen=True)
class Solver(ABC):
    """`rule` is None unless one was named, and `changes` are the settings in its SPEC.

    Only a solver that `uses_prior` needs the prior's weight found.
    """

    rule: Rule | None = None
    changes: dict[str, Setting] = field(default_factory=dict)

    name = ""
    uses_prior = False

    @abstractmethod
    def solve(self, problem: Problem, observer: Observer, trial: int = 0) -> Solved:
        """One run. The number of the trial is added to the seed."""

    @abstractmethod
    def prepare(self, problem: Problem) -> bool:
        """Compile the kernels, and fail now if the pairing cannot work. Returns whether it will run as Python."""

    def asked(self, method: Method) -> Method:
        """What was asked of all runs, with the changes in this solver's own SPEC."""
        return method.changed(options_of(self.changes)) if self.changes else method

    def interleaves(self, problem: ScanProblem) -> bool:
        """Whether it can solve several slices in one pass."""
        return False

    def rule_name(self, problem: Problem) -> str:
        """What results.json has as the rule."""
        return self.name

    def label(self, problem: Problem) -> str:
        """What its run is called in every table and figure."""
        return self.name.upper()

    def flags(self) -> dict[str, Setting]:
        """The options that ask for this solver."""
        return {"method": self.name}

    def notes(self, problem: Problem) -> list[Note]:
        """The assumptions that hold for this solver."""
        return list(problem.notes)

    def recorded(self, problem: Problem) -> dict[str, Setting]:
        """The settings that hold for this solver."""
        return problem.settings.recorded() | {"method": self.name}


class Bregman(Solver):
    """Sketched Bregman projection under a sampling rule."""

    name = "sbp"
    uses_prior = True

    def rule_for(self, problem: Problem) -> Rule:
        """The rule that was named, or else the problem's own."""
        rule = self.rule or as_rule(problem.settings.rule)
        relaxation = problem.settings.method.relaxation
        return Relaxed(rule, relaxation) if callable(relaxation) else rule

    def solve(self, problem: Problem, observer: Observer, trial: int = 0) -> Solved:
        x, run, picks = self.swept(problem, observer, trial)
        if run.stop == "interrupted" or not problem.settings.prior.finishes:
            return Solved(x, run, picks)
        began = time.perf_counter()
        x = problem.finished(x, observer.task.threads)
        return Solved(x, replace(run, seconds=run.seconds + time.perf_counter() - began), picks)

    def swept(self, problem: Problem, observer: Observer, trial: int = 0) -> Solved:
        """The run's steps, before the prior finishes the image."""
        rule = self.rule_for(problem)
        budget = problem.settings.budget
        seed = problem.settings.method.seed + trial
        system, outer = _started(problem, rule, observer.task.threads).begin(observer.task.threads)
        picker = Picker(system, rule, seed)
        faster = Acceleration(picker, outer) if problem.settings.method.accelerate else None
        outcome = driver.run(picker, budget, observer.watch(system, budget), faster or outer)
        cost = None if system.refresh else _flops_per_step(problem, picker.rule)
        flops = cost and cost * int(outcome.picks.sum()) + (faster.flops if faster else 0)
        run = replace(_run(self.rule_name(problem), outcome), seed=seed, flops=flops)
        run = replace(run, no_solution=True) if faster and faster.has_no_solution else run
        return Solved(
            system.primal(),
            replace(run, refresh=picker.refresh or UNSET, in_python=picker.in_python or UNSET),
            outcome.picks,
        )

    def prepare(self, problem: Problem) -> bool:
        picker = Picker(problem.begin(1)[0], self.rule_for(problem))
        if problem.settings.method.accelerate:
            Acceleration(picker)
        return picker.in_python

    def interleaves(self, problem: ScanProblem) -> bool:
        is_by_views = problem.settings.operator == "matrix-free" and isinstance(problem.settings.sketch, View)
        return is_by_views and (self.rule is None or isinstance(self.rule, BlindRule))

    def rule_name(self, problem: Problem) -> str:
        return str(Variant(self.rule_for(problem), self.changes))

    def label(self, problem: Problem) -> str:
        prior = problem.settings.prior
        changes = self.changes.copy()
        if problem.settings.method.accelerate:
            changes.pop("accelerate", None)
        name = str(Variant(self.rule_for(problem), changes))
        if not (self.rule or problem.settings.is_plain):
            name = "SBP, least TV" if problem.settings.regime == "exact" else f"SBP, {prior.title}"
        return f"{name}, accelerated" if problem.settings.method.accelerate else name

    def flags(self) -> dict[str, Setting]:
        return {"rule": str(Variant(self.rule, self.changes)) if self.rule else None}


class FilteredBackProjection(Solver):
    """FBP of the same views on the same grid."""

    name = "fbp"

    def solve(self, problem: Problem, observer: Observer, trial: int = 0) -> Solved:
        assert isinstance(problem, ScanProblem)
        began = time.perf_counter()
        x = problem.operator.filtered(observer.task.threads)
        return Solved(x, Run(rule=self.name, steps=0, sweeps=0, seconds=time.perf_counter() - began, stop="direct"))

    def prepare(self, problem: Problem) -> bool:
        fbp.warm_up()
        return False

    def notes(self, problem: Problem) -> list[Note]:
        return _with_method(problem, problem.settings.method, "filtered back projection with the ramp filter")

    def recorded(self, problem: Problem) -> dict[str, Setting]:
        return {name: value for name, value in super().recorded(problem).items() if name in ("method", "every", "grid")}


@dataclass(frozen=True)
class Classic(Solver):
    """A method whose iteration takes all the equations at once. `iterations`, if set, overrides the budget."""

    iterations: int | None = None

    system: ClassVar[type[Simultaneous]]
    usual = 0  # iterations on noisy data, where stopping early is what holds the noise back

    def budget_for(self, problem: Problem) -> driver.Budget:
        """--sweeps and --steps both count iterations."""
        if self.iterations:
            return driver.Budget(sweeps=self.iterations)
        return problem.settings.method.budget or driver.Budget(sweeps=self.usual if problem.settings.has_slack else 100)

    def solve(self, problem: Problem, observer: Observer, trial: int = 0) -> Solved:
        system = self.system(problem.equations(observer.task.threads))
        budget = self.budget_for(problem)
        outcome = driver.run(Picker(system, Cyclic()), budget, observer.watch(system, budget))
        return Solved(system.primal(), _run(self.name, outcome))

    def prepare(self, problem: Problem) -> bool:
        problem.equations(1)
        return False

    def notes(self, problem: Problem) -> list[Note]:
        used = dict.fromkeys(("nonnegative", "upper", "steps", "sweeps", "seconds", "tol"))
        text = f"{self.name.upper()} from zero, with no prior; a sweep is one iteration"
        return _with_method(problem, replace(problem.settings.method, **used), text)  # type: ignore[arg-type]

    def recorded(self, problem: Problem) -> dict[str, Setting]:
        kept = ("method", "every", "grid", "model", "nonnegative", "upper")
        settings = {name: value for name, value in super().recorded(problem).items() if name in kept}
        return settings | vars(self.budget_for(problem))


class Sirt(Classic):
    """The simultaneous iterative reconstruction technique."""

    name = "sirt"
    system = SIRT
    usual = 100


class Cgls(Classic):
    """Conjugate gradients for least squares."""

    name = "cgls"
    system = CGLS
    usual = 15


METHODS: dict[str, type[Solver]] = {solver.name: solver for solver in (Bregman, FilteredBackProjection, Sirt, Cgls)}


def solver_of(method: str, rule: RuleLike | Variant | None) -> Solver:
    """What --method and --rule ask for."""
    return METHODS[checks.choice("method", method, METHODS)](*(() if rule is None else as_variant(rule)))


def _run(name: str, outcome: driver.Outcome) -> Run:
    return Run(rule=name, steps=outcome.steps, sweeps=outcome.sweeps, seconds=outcome.seconds, stop=outcome.stop)


def _started(problem: Problem, rule: Rule, threads: int) -> Problem:
    """At x = 0 the largest losses are the thickest rays, which `quantile` would never take. So it needs a start."""
    is_cold = isinstance(problem, ScanProblem) and not problem.settings.is_plain and problem.start is None
    if not (is_cold and isinstance(rule, Quantile)):
        return problem
    system, outer = problem.begin(threads)
    driver.run(Picker(system, Shuffle()), driver.Budget(sweeps=QUANTILE_START), driver.Watch(), outer)
    return replace(problem, start=system.primal())  # type: ignore[call-arg]


def _flops_per_step(problem: Problem, rule: Rule) -> float | None:
    """The paper's count of flops, where that applies."""
    potential = problem.settings.potential
    if not (isinstance(problem.settings.sketch, Row) and isinstance(potential, Separable)):
        return None
    return flops_per_step(rule, problem.summary.rows, problem.summary.columns, sparse=not potential.quadratic)


def _with_method(problem: Problem, method: Method, text: str) -> list[Note]:
    """The problem's notes with another method's, which names the options in `method` as unused."""
    if given := signatures.changed(replace(method, every=None, threads=None, seed=0, model=None)):
        text += f", which has no use for {', '.join(map(signatures.flag, given))}"
    return [
        *(note for note in problem.notes if note.topic not in ("method", "weight", "texture", "prior")),
        Note("method", text),
    ]
