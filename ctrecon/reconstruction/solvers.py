"""The ways to solve a problem. A method is a `Solver`, listed in METHODS."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ctrecon.projection import fbp
from ctrecon.reconstruction import metrics
from ctrecon.reconstruction.classics import CGLS, SIRT, Simultaneous
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.problem import Problem
from ctrecon.reconstruction.runs import Effort, Run
from ctrecon.reconstruction.scan_problem import ScanProblem
from ctrecon.reconstruction.trial import Started, Trial, run_trial
from ctrecon.sbp import driver
from ctrecon.sbp.rules import BlindRule, Cyclic, Rule, RuleLike, as_rule
from ctrecon.sbp.sketches import View
from ctrecon.support import checks, signatures
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note
from ctrecon.support.signatures import Setting
from ctrecon.support.workers import Place


@dataclass(frozen=True)
class Solver(ABC):
    """`rule` is None unless one was named. Only a solver that `uses_prior` needs the prior's weight found."""

    rule: Rule | None = None
    staged: bool = False  # keep the images at parts of the budget
    name = ""
    uses_prior = False

    @abstractmethod
    def solve(self, problem: ScanProblem, place: Place) -> tuple[Array, Effort]:
        """x for each slice, as in `Slices.grids`, and what it took."""

    def trial(self, problem: Problem, seed: int, place: Place) -> Trial:
        """Solve one slice, and score it."""
        assert isinstance(problem, ScanProblem)
        grids, effort = self.solve(problem, place)
        image = problem.slices.cropped(grids[problem.slices.kept[0]])
        run = Run(rule=self.name, **vars(effort) | vars(problem.errors_of(grids)[0]))
        return Trial(metrics.against_truth(run, image, problem.truth), image)

    def prepare(self, problem: Problem) -> None:
        """Compile the kernels, and fail now if the pairing cannot work."""
        fbp.warm_up()

    def interleaves(self, problem: ScanProblem) -> bool:
        """Whether it can solve several slices in one pass."""
        return False

    def joins(self, problem: ScanProblem) -> bool:
        """Whether it ties the slices of a volume to each other."""
        return False

    def label(self, problem: Problem) -> str:
        """What its runs are called."""
        return self.name

    def flags(self) -> dict[str, Setting]:
        """The options that ask for it."""
        return {"method": self.name}

    def notes(self, problem: Problem) -> list[Note]:
        """The assumptions that hold for it."""
        return problem.notes

    def recorded(self, problem: Problem, trials: int) -> dict[str, Setting]:
        """The settings that hold for it."""
        return problem.settings.recorded() | {"method": self.name, "trials": trials}


class Bregman(Solver):
    """Sketched Bregman projection under a sampling rule."""

    name, uses_prior = "sbp", True

    def rule_for(self, problem: Problem) -> Rule:
        """The one named, or else the problem's own."""
        return self.rule or as_rule(problem.settings.rule)

    def solve(self, problem: ScanProblem, place: Place) -> tuple[Array, Effort]:
        rule, settings, watch = (
            self.rule_for(problem),
            problem.settings,
            driver.Watch(progress=place.progress, cancel=place.cancel),
        )
        system, interlude = problem.start(place.threads, rule)
        ended = driver.run(system, rule, settings.budget, settings.method.seed, watch, interlude)
        effort = Effort(steps=ended.steps, sweeps=ended.sweeps, seconds=ended.seconds, stop=ended.stop)
        return problem.slices.grids(system.primal()), effort

    def trial(self, problem: Problem, seed: int, place: Place) -> Trial:
        rule = self.rule_for(problem)
        started = Started(*problem.start(place.threads, rule), rule, problem.settings.budget)
        return run_trial(problem, started, seed, place, self.staged)

    def prepare(self, problem: Problem) -> None:
        driver.Picker(problem.start(1)[0], self.rule_for(problem), np.random.default_rng(0))

    def interleaves(self, problem: ScanProblem) -> bool:
        is_by_views = problem.settings.operator == "matrix-free" and isinstance(problem.settings.sketch, View)
        return is_by_views and (self.rule is None or isinstance(self.rule, BlindRule))

    def joins(self, problem: ScanProblem) -> bool:
        return problem.settings.prior.joins and problem.settings.method.takes_views and bool(problem.settings.alpha)

    def label(self, problem: Problem) -> str:
        return str(self.rule_for(problem))

    def flags(self) -> dict[str, Setting]:
        return {"rule": str(self.rule) if self.rule else None}


class FilteredBackProjection(Solver):
    """FBP of the same views on the same grid."""

    name = "fbp"

    def solve(self, problem: ScanProblem, place: Place) -> tuple[Array, Effort]:
        began, grids = time.perf_counter(), problem.slices.filtered(place.threads)
        return grids, Effort(steps=0, sweeps=0, seconds=time.perf_counter() - began, stop="direct")

    def notes(self, problem: Problem) -> list[Note]:
        return _with_method(problem, problem.settings.method, "filtered back projection with the ramp filter")

    def recorded(self, problem: Problem, trials: int) -> dict[str, Setting]:
        settings = super().recorded(problem, trials)
        return {name: settings[name] for name in ("method", "every", "grid")}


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
        return problem.settings.method.budget or driver.Budget(sweeps=self.usual if problem.settings.mu else 100)

    def solve(self, problem: ScanProblem, place: Place) -> tuple[Array, Effort]:
        system = self.system(problem.equations(place.threads))
        ended = driver.run(system, Cyclic(), self.budget_for(problem), 0, driver.Watch(cancel=place.cancel))
        return problem.slices.grids(system.primal()), Effort(
            steps=ended.steps, sweeps=ended.sweeps, seconds=ended.seconds, stop=ended.stop
        )

    def trial(self, problem: Problem, seed: int, place: Place) -> Trial:
        started = Started(self.system(problem.equations(place.threads)), None, Cyclic(), self.budget_for(problem))
        trial = run_trial(problem, started, 0, place)
        return replace(trial, run=replace(trial.run, rule=self.name, seed=None, flops=None))

    def prepare(self, problem: Problem) -> None:
        problem.equations(1)

    def notes(self, problem: Problem) -> list[Note]:
        used = dict.fromkeys(("nonnegative", "upper", "steps", "sweeps", "seconds", "tol"))
        text = f"{self.name.upper()} from zero, with no prior; a sweep is one iteration"
        return _with_method(problem, replace(problem.settings.method, **used), text)  # type: ignore[arg-type]

    def recorded(self, problem: Problem, trials: int) -> dict[str, Setting]:
        settings = super().recorded(problem, trials) | vars(self.budget_for(problem))
        kept = ("method", "every", "grid", "model", "nonnegative", "upper", "steps", "sweeps", "seconds", "tol")
        return {name: value for name, value in settings.items() if name in kept}


class Sirt(Classic):
    """The simultaneous iterative reconstruction technique."""

    name, system, usual = "sirt", SIRT, 100


class Cgls(Classic):
    """Conjugate gradients for least squares."""

    name, system, usual = "cgls", CGLS, 15


def _with_method(problem: Problem, method: Method, text: str) -> list[Note]:
    """The problem's notes with another method's, which names the options in `method` as unused."""
    if given := signatures.changed(replace(method, every=None, threads=None, seed=0, model=None)):
        text += f", which has no use for {', '.join(map(signatures.flag, given))}"
    return [*(note for note in problem.notes if note.topic not in ("method", "weight")), Note("method", text)]


METHODS: dict[str, type[Solver]] = {solver.name: solver for solver in (Bregman, FilteredBackProjection, Sirt, Cgls)}


def solver_of(method: str, rule: RuleLike | None) -> Solver:
    """What --method and --rule ask for."""
    return METHODS[checks.choice("method", method, METHODS)](None if rule is None else as_rule(rule))
