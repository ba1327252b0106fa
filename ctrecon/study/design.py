"""Designing an experiment: which solvers run on which problems, and how many times."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ctrecon.diagnosis import assessment
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.regimes import Plain
from ctrecon.reconstruction.resolve import Purpose, resolve
from ctrecon.reconstruction.solvers import METHODS, Bregman, Solver
from ctrecon.reconstruction.trial import STAGES
from ctrecon.sbp.rules import PAPER_RULES, RuleLike
from ctrecon.sbp.variants import Variant, as_variant
from ctrecon.scan import cones
from ctrecon.scan.scan import Scan
from ctrecon.scan.systems import LinearSystem
from ctrecon.study import budget, notes
from ctrecon.study.cases import WEIGHTS, Case, Subject, Vary, cases_of, checked_lists, value_words
from ctrecon.study.experiment import Entry, Experiment, Problems
from ctrecon.support import checks, limits, signatures
from ctrecon.support.notes import Note

TRIALS = 5
BASELINES = tuple(name for name, solver in METHODS.items() if not solver.uses_prior)
Rules = Sequence[RuleLike | Variant] | Mapping[str, RuleLike | Variant]


def single(command: str, subject: Subject, method: Method, solver: Solver, vary: Vary | None = None) -> Experiment:
    """One run, or one for each case of a series."""
    lists = checked_lists(vary)
    if not solver.uses_prior and (unused := [name for name in lists if name in WEIGHTS]):
        raise ValueError(f"--method {solver.name} has no use for a list of {signatures.flag(unused[0])}; leave one out")
    experiment = _outline(command, subject, method, solver.flags(), lists)
    purpose = Purpose.IMAGE if solver.uses_prior else Purpose.BASELINE
    problems = [experiment.problems.of(case, solver, purpose, solver.rule) for case in experiment.cases]
    labels = {solver.label(problem) for problem in problems}
    name = labels.pop() if len(labels) == 1 else solver.name.upper()
    entries = [
        Entry(", ".join(value_words(experiment.parameters, case.values)) or name, name, solver, problem, case.values)
        for case, problem in zip(experiment.cases, problems, strict=True)
    ]
    return _with_entries(experiment, subject, entries, [])


def comparison(
    subject: Subject,
    method: Method,
    rules: Rules | None,
    trials: int | None,
    vary: Vary | None,
    beside: Sequence[str] = (),
) -> Experiment:
    """Several rules, and perhaps several values of one or two parameters. `beside` names baseline methods."""
    beside = _checked_baselines(beside, subject)
    if isinstance(subject, Scan):
        subject = cones.as_fan(subject, "compare works on one slice")
    variants = named_rules(PAPER_RULES if rules is None else rules)
    trials = None if trials is None else checks.whole("trials", trials, most=limits.MAX_TRIALS)
    specs = [str(variant) for variant in variants.values()] if rules else None
    flags = {"rule": specs, "trials": trials, "baseline": beside}
    experiment = _outline("compare", subject, method, flags, checked_lists(vary))
    fitting = budget.Fitting()
    if noisy := _largest_noisy(experiment.cases):
        trials = trials or budget.TRIALS
        fitting = budget.fitted(*noisy, list(variants.values()), trials * len(experiment.cases))
    cases = [case._replace(method=replace(case.method, **fitting.options)) for case in experiment.cases]
    purpose = Purpose.EARLY_COMPARISON if fitting.is_early else Purpose.COMPARISON
    entries = []
    for name, variant in variants.items():
        solver = Bregman(*variant)
        for case in cases:
            problem = experiment.problems.of(case, solver, purpose, None if rules is None else variant.rule)
            is_spec = name.replace(" ", "") == solver.rule_name(problem)
            shown = solver.label(problem) if is_spec and problem.settings.method.accelerate else name
            label = ", ".join([shown, *value_words(experiment.parameters, case.values)])
            entries.append(Entry(label, name, solver, problem, case.values))
    has_outer_loop = isinstance(subject, Scan) and not all(entry.problem.settings.is_plain for entry in entries)
    experiment = replace(
        experiment,
        cases=cases,
        trials=trials or TRIALS,
        beside=tuple(beside),
        has_own_budget=method.budget is not None,
        stages=STAGES if has_outer_loop and not experiment.parameters else (),
    )
    return _with_entries(experiment, subject, entries, fitting.notes)


def named_rules(rules: Rules) -> dict[str, Variant]:
    """The rules by label."""
    if isinstance(rules, Mapping):
        named = {str(name): as_variant(rule) for name, rule in rules.items()}
    else:
        named = {}
        for given in [rules] if isinstance(rules, str) or not isinstance(rules, Sequence) else rules:
            name = given.strip() if isinstance(given, str) else str(as_variant(given))
            if name in named:
                raise ValueError(f"the rule {name} is given twice; give it once, or from Python a dict of labels")
            named[name] = as_variant(given)
    if not named:
        raise ValueError("there are no rules to compare; give at least one")
    return named


def _checked_baselines(names: Sequence[str], subject: Subject) -> list[str]:
    distinct = dict.fromkeys([names] if isinstance(names, str) else names)
    checked = [checks.choice("baseline", name, BASELINES) for name in distinct]
    if "fbp" in checked and not isinstance(subject, Scan):
        raise ValueError("--baseline fbp needs a scan, and this input is a matrix; use sirt or cgls")
    return checked


def _largest_noisy(cases: list[Case]) -> tuple[Scan, Method] | None:
    """The largest scan and its method, unless that is the paper's plain one, which has a budget of its own."""
    scans = [(case.subject, case.method) for case in cases if isinstance(case.subject, Scan)]
    if not scans:
        return None
    scan, method = max(scans, key=lambda pair: pair[0].sinogram.size)
    return None if isinstance(resolve(scan, method, Purpose.COMPARISON).regime, Plain) else (scan, method)


def _outline(command: str, subject: Subject, method: Method, flags: Mapping[str, object], lists: Vary) -> Experiment:
    """An experiment with its cases and the line that repeats it, but with no entries yet."""
    listed = {name: ",".join(f"{value:.12g}" for value in values) for name, values in lists.items()}
    arguments: Sequence[object]
    if isinstance(subject, LinearSystem):
        options = signatures.changed(method)
        arguments = subject.arguments or [None]
        paths = subject.paths
    else:
        options = signatures.changed(subject._origin.options, method)
        arguments = [] if subject.is_reference else [subject._origin.given]
        paths = subject._origin.paths
    return Experiment(
        command=command,
        repeat=signatures.command_line(command, arguments, {**options, **flags, **listed}),
        paths=paths,
        parameters=tuple(signatures.flag(name).removeprefix("--") for name in lists),
        cases=cases_of(subject, method, lists),
        problems=Problems(),
    )


def _with_entries(experiment: Experiment, subject: Subject, entries: list[Entry], more: Sequence[Note]) -> Experiment:
    trust = assessment.of_data([subject]) if isinstance(subject, Scan) else None
    said = [*notes.of_methods(entries), *more]
    if trust:
        said.append(trust.note)
    said += notes.of_rules(entries)
    if experiment.parameters:
        said += notes.of_series(experiment.parameters, experiment.cases, entries)
    return replace(experiment, entries=entries, trust=trust, notes=said)
