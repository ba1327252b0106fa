"""The ways to solve a problem. A method is a `Solver`, listed in METHODS."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ctrecon.projection import fbp
from ctrecon.reconstruction import metrics
from ctrecon.reconstruction.operators import FreeViews
from ctrecon.reconstruction.problem import Problem
from ctrecon.reconstruction.runs import Effort, Run
from ctrecon.reconstruction.scan_problem import ScanProblem
from ctrecon.reconstruction.trial import Trial, run_trial
from ctrecon.sbp import driver
from ctrecon.sbp.rules import BlindRule, Rule, RuleLike, as_rule
from ctrecon.scan import sinograms
from ctrecon.support import checks, signatures
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note
from ctrecon.support.signatures import Setting
from ctrecon.support.workers import Place


@dataclass(frozen=True)
class Solver(ABC):
    """`rule` is None unless one was named. Only a solver that `uses_prior` needs the prior's weight found."""

    rule: Rule | None = None
    name = ""
    uses_prior = False

    @abstractmethod
    def solve(self, problem: ScanProblem, place: Place) -> tuple[Array, Effort]:
        """x for each slice, as in `Slices.grids`, and what it took."""

    def trial(self, problem: Problem, seed: int, place: Place) -> Trial:
        """Solve one slice, and score it."""
        assert isinstance(problem, ScanProblem)
        (grid, *_), effort = self.solve(problem, place)
        image, run = problem.slices.cropped(grid), Run(rule=self.name, **vars(effort) | vars(problem.errors_of(grid)))
        return Trial(metrics.against_truth(run, image, problem.truth), image)

    def prepare(self, problem: Problem) -> None:
        """Compile the kernels, and fail now if the pairing cannot work."""
        fbp.warm_up()

    def interleaves(self, problem: ScanProblem) -> bool:
        """Whether it can solve several slices in one pass."""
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
        rule, settings, watch = self.rule_for(problem), problem.settings, driver.Watch(cancel=place.cancel)
        system, interlude = problem.start(place.threads, rule)
        ended = driver.run(system, rule, settings.budget, settings.method.seed, watch, interlude)
        effort = Effort(steps=ended.steps, sweeps=ended.sweeps, seconds=ended.seconds, stop=ended.stop)
        return problem.slices.grids(system.primal()), effort

    def trial(self, problem: Problem, seed: int, place: Place) -> Trial:
        return run_trial(problem, self.rule_for(problem), seed, place)

    def prepare(self, problem: Problem) -> None:
        driver.Picker(problem.start(1)[0], self.rule_for(problem), np.random.default_rng(0))

    def interleaves(self, problem: ScanProblem) -> bool:
        return isinstance(problem.operator, FreeViews) and (self.rule is None or isinstance(self.rule, BlindRule))

    def label(self, problem: Problem) -> str:
        return str(self.rule_for(problem))

    def flags(self) -> dict[str, Setting]:
        return {"rule": str(self.rule) if self.rule else None}


class FilteredBackProjection(Solver):
    """FBP of the same views on the same grid."""

    name = "fbp"

    def solve(self, problem: ScanProblem, place: Place) -> tuple[Array, Effort]:
        slices = problem.slices
        sinogram = sinograms.filled(slices.first.sinogram[slices.used]) / slices.scale
        began, grid = time.perf_counter(), fbp.fbp(sinogram, slices.beam, place.threads)
        return grid[None], Effort(steps=0, sweeps=0, seconds=time.perf_counter() - began, stop="direct")

    def notes(self, problem: Problem) -> list[Note]:
        given = signatures.changed(replace(problem.settings.method, every=None, threads=None, seed=0, model=None))
        text = "filtered back projection with the ramp filter"
        if given:
            text += f", which has no use for {', '.join(map(signatures.flag, given))}"
        return [*(note for note in problem.notes if note.topic not in ("method", "weight")), Note("method", text)]

    def recorded(self, problem: Problem, trials: int) -> dict[str, Setting]:
        settings = super().recorded(problem, trials)
        return {name: settings[name] for name in ("method", "every", "grid")}


METHODS: dict[str, type[Solver]] = {"sbp": Bregman, "fbp": FilteredBackProjection}


def solver_of(method: str, rule: RuleLike | None) -> Solver:
    """What --method and --rule ask for."""
    return METHODS[checks.choice("method", method, METHODS)](None if rule is None else as_rule(rule))
