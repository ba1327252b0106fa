"""The rate bound for saved results. Their system is made again from the saved command, without its rules."""

from dataclasses import replace

from ctrecon.jobs.request import Request
from ctrecon.projection.matrix import projection_matrix
from ctrecon.reconstruction.problem import Problem, ScanProblem, SystemProblem, build
from ctrecon.reconstruction.slices import slices_of
from ctrecon.results.record import Results
from ctrecon.scan.scan import Scan
from ctrecon.study import bounds
from ctrecon.support import signatures, specs

_NOT_OF_THE_SYSTEM = ("rule", "trials", "baseline", "method")


def with_bounds(results: Results, problem: Problem | None = None) -> Results:
    """The results with their bounds. `problem` saves making it again."""
    record, found = results.record, []
    if results.metric == "relative_mse" and "sketch" in record.settings and not (record.parameters or record.slices):
        problem, rules = problem or _made_again(results), list(dict.fromkeys(run.rule for run in record.runs))
        if isinstance(problem, SystemProblem) and problem.system.truth is not None and not problem.system.contradiction:
            found = bounds.bounds_of(problem.system.A, problem.system.truth, record.settings, rules)
        elif isinstance(problem, ScanProblem) and problem.settings.is_plain and record.settings["sketch"] == "row":
            A = projection_matrix(problem.slices.beam, model=problem.slices.model)
            found = bounds.bounds_of(A, problem.slices.first.truth.ravel(), record.settings, rules)  # type: ignore[union-attr]
    if not found:
        raise ValueError(f"--bound does not apply to these runs: {bounds.APPLIES}; leave it out")
    return replace(results, bounds=found)


def _made_again(results: Results) -> Problem:
    _, arguments, words = signatures.parse_command_line(results.record.repeat)
    options: dict[str, object] = {
        name: specs.value_of(word) if isinstance(word, str) else word for name, word in words.items()
    }
    if "shape" in words:
        options["shape"] = [int(side) for side in str(words["shape"]).split(",")]
    if "INPUT" in arguments:
        raise ValueError("--bound needs the system, which came from Python's memory; export the figure from there")
    given, right_side = [*arguments, None, None][:2]
    request = Request.of(given, {name: options[name] for name in options.keys() - _NOT_OF_THE_SYSTEM}, right_side)
    subject, method = request.system() if results.record.command == "solve" else request.subject(), request.method
    if isinstance(subject, Scan):
        problem: Problem = build(slices_of([subject], method), method, method.prior_for(subject))
    else:
        problem = SystemProblem.of(subject, method)
    if problem.summary.fingerprint != results.record.problem.fingerprint:
        raise ValueError("--bound needs the system, and its saved command now gives another; run that again")
    return problem
