"""The rate bound for saved results. Their system is made again from the saved command, without its rules."""

from dataclasses import replace
from typing import Any

import numpy as np

from ctrecon.jobs.request import Request
from ctrecon.projection.matrix import projection_matrix
from ctrecon.reconstruction.problem import Problem, ScanProblem, SystemProblem, build
from ctrecon.reconstruction.resolve import Purpose, resolve
from ctrecon.reconstruction.runs import fingerprints_of
from ctrecon.results.record import Results
from ctrecon.scan.scan import Scan
from ctrecon.study import bounds
from ctrecon.support import signatures, specs
from ctrecon.support.checks import Array

_NOT_OF_THE_SYSTEM = ("rule", "trials", "baseline", "method", "redraw")


def with_bounds(results: Results, problem: Problem | None = None) -> Results:
    """The results with their bounds, each by its runs' own settings. `problem` saves making it again."""
    record = results.record
    found = []
    if record.is_redrawn:
        raise ValueError("--bound is for one system, and these runs drew one for each trial; run without --redraw")
    if results.metric == "relative_mse" and "sketch" in record.settings and not (record.parameters or record.slices):
        problem = problem or _made_again(results)
        shared = problem.settings.recorded()  # versions before 0.4 recorded a run's own only where they differed
        panels = [panel for panel in results.panels if not panel.baseline]
        runs = [bounds.Described(panel.label, panel.rule, panel.settings or shared) for panel in panels]
        if isinstance(problem, ScanProblem):
            runs = [run for run in runs if run.settings.get("sketch") == "row"]
        if system := _solved_system(problem):
            found = bounds.bounds_of(*system, runs)
    if not found:
        raise ValueError(f"--bound does not apply to these runs: {bounds.APPLIES}; leave it out")
    return replace(results, bounds=found)


def _solved_system(problem: Problem) -> tuple[Any, Array] | None:
    """A and x, if b = Ax for the truth x."""
    if isinstance(problem, SystemProblem):
        system = problem.system
        return None if system.truth is None or system.contradiction else (system.A, system.truth)
    assert isinstance(problem, ScanProblem)
    slices = problem.slices
    scan = slices.first
    if scan.square_truth is None or scan.model != slices.model:
        return None
    beam = replace(scan.geometry.in_pixels(), angles=scan.geometry.angles[np.sort(slices.used)])
    return projection_matrix(beam, model=slices.model), scan.square_truth.ravel()


def _made_again(results: Results) -> Problem:
    _, arguments, words = signatures.parse_command_line(results.record.repeat)
    if "INPUT" in arguments:
        raise ValueError("--bound needs the system, which came from Python's memory; export the figure from there")
    options: dict[str, object] = {}
    for name, word in words.items():
        if name == "shape":
            options[name] = [int(side) for side in str(word).split(",")]
        elif name not in _NOT_OF_THE_SYSTEM:
            options[name] = specs.value_of(word) if isinstance(word, str) else word
    given, right_side = [*arguments, None, None][:2]
    request = Request.of(given, options, right_side)
    subject = request.system() if results.record.command == "solve" else request.subject()
    choice = resolve(subject, request.method, Purpose.BASELINE)
    problem = build(choice) if isinstance(subject, Scan) else SystemProblem.of(subject, choice)
    if not fingerprints_of(problem.summary) & fingerprints_of(results.record.problem):
        raise ValueError("--bound needs the system, and its saved command now gives another; run that again")
    return problem
