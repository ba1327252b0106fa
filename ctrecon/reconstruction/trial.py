"""One run of one rule on one problem, with its history and its scores."""

import math
from dataclasses import dataclass, field, replace

from ctrecon.reconstruction.problem import Problem
from ctrecon.reconstruction.runs import Run
from ctrecon.reconstruction.scores import Scores, against_truth, as_saved, relative_mse
from ctrecon.reconstruction.solvers import Observer, Solver
from ctrecon.sbp import driver
from ctrecon.sbp.system import System
from ctrecon.support.checks import Array
from ctrecon.support.thumbnails import thumbnail
from ctrecon.support.workers import TaskContext

STAGES = (1 / 8, 1 / 4, 1 / 2)  # of the budget
_FRAMES = 12
_FRAME_SIDE = 192
# With more unknowns a record costs a good part of a sweep, so there are fewer.
_LARGE = 20_000


@dataclass(frozen=True)
class Stage:
    """The image after part of the budget, and its scores."""

    steps: int
    sweeps: float
    image: Array
    scores: Scores


@dataclass(frozen=True)
class Trial:
    """A run, its last image, some small earlier ones by step, the map of its picks, and its stages."""

    run: Run
    image: Array
    frames: dict[int, Array] = field(default_factory=dict)
    picks: Array | None = None
    stages: list[Stage] = field(default_factory=list)


@dataclass
class _Recorder(Observer):
    """Keeps the errors along the way and some small images; and the full images at the parts `at` of the budget."""

    problem: Problem
    at: tuple[float, ...]
    history: dict[str, list[float | None]] = field(default_factory=dict)
    frames: dict[int, Array] = field(default_factory=dict)
    stages: list[Stage] = field(default_factory=list)

    def watch(self, system: System, budget: driver.Budget) -> driver.Watch:
        problem = self.problem
        limit = budget.step_limit(system.count)[0]
        marks = tuple(math.ceil(limit * part) for part in self.at if limit < math.inf)

        def record(step: int, seconds: float) -> None:
            x = system.primal()
            image = problem.image(x)
            errors = problem.errors(x, quick=step not in marks)[0]
            if problem.truth is not None:
                errors = replace(errors, relative_mse=relative_mse(image, problem.truth))
            for name, value in {"steps": step, "seconds": seconds, **vars(errors)}.items():
                if value is not None:
                    self.history.setdefault(name, []).append(value if name == "steps" else float(f"{value:.5g}"))
            if image.ndim == 2 and step >= max(1.6 * max(self.frames, default=0), min(system.count, limit) / 50):
                self.frames[step] = thumbnail(image, _FRAME_SIDE)
            if step in marks:
                scores = against_truth(errors, image, problem.truth)
                self.stages.append(Stage(step, step / system.count, as_saved(image), scores))

        watch = replace(super().watch(system, budget), record=record, marks=marks)
        if problem.summary.columns > _LARGE:
            watch.points = 12
            watch.growth = 1.5
            watch.first = math.ceil(min(system.count / 4, limit / 64)) or 1
        return watch


def run_trial(
    solver: Solver, problem: Problem, task: TaskContext, number: int = 0, at: tuple[float, ...] = ()
) -> Trial:
    """Solve and score, with the observations off the clock. The images at the parts `at` of the budget are kept."""
    x, run, picks = solver.solve(problem, recorder := _Recorder(task, problem, at), number)
    image = problem.image(x)
    run = replace(run, history=recorder.history)
    frames = recorder.frames
    if run.stop != "interrupted":  # scoring a large image would hold up the exit
        run = against_truth(replace(run, **vars(problem.errors(x)[0])), image, problem.truth)
    if image.ndim == 2 and run.history:
        frames[run.steps] = thumbnail(image, _FRAME_SIDE)
    earlier = [stage for stage in recorder.stages if stage.steps < run.steps]
    pick_map = None if picks is None else problem.pick_map(picks)
    return Trial(run, image, dict(list(frames.items())[-_FRAMES:]), pick_map, earlier)
