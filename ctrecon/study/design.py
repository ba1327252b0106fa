"""What a study is to run: its solvers, its problems and its number of trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ctrecon.diagnosis import assessment
from ctrecon.diagnosis.trust import Trust
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.priors import CLASSICAL_PRIOR
from ctrecon.reconstruction.priors.base import Prior
from ctrecon.reconstruction.problem import Problem, ScanProblem, SystemProblem, build, chosen_prior
from ctrecon.reconstruction.slices import slices_of
from ctrecon.reconstruction.solvers import METHODS, QUANTILE_START, Bregman, Solver
from ctrecon.reconstruction.trial import STAGES
from ctrecon.sbp.rules import PAPER_RULES, GreedyRule, Quantile, Rule, RuleLike
from ctrecon.sbp.variants import Variant, as_variant
from ctrecon.scan import cones
from ctrecon.scan.scan import Scan
from ctrecon.scan.systems import LinearSystem
from ctrecon.study import budget
from ctrecon.study.cases import WEIGHTS, Case, Subject, Vary, cases_of, checked_lists
from ctrecon.support import checks, limits, signatures
from ctrecon.support.notes import Note

TRIALS = 5
BASELINES = tuple(name for name, solver in METHODS.items() if not solver.uses_prior)
Rules = Sequence[RuleLike | Variant] | Mapping[str, RuleLike | Variant]


class Entry(NamedTuple):
    """One solver on one problem: a panel of the gallery. `values` are those of the parameters that are varied."""

    label: str
    name: str
    solver: Solver
    problem: Problem
    values: tuple[float, ...] = ()


@dataclass(frozen=True)
class Study:
    """All that is to be run. `command` is "compare", "reconstruct" or "solve"; `paths` are the files that were read."""

    command: str
    entries: list[Entry]
    trials: int
    repeat: str
    paths: tuple[Path, ...]
    notes: list[Note]
    parameters: tuple[str, ...]  # that are varied, as their flags name them
    trust: Trust | None = None
    beside: tuple[str, ...] = ()  # the baseline methods that were asked for
    has_own_budget: bool = False
    stages: tuple[float, ...] = ()  # the parts of the budget at which the images are kept too


def single(command: str, subject: Subject, method: Method, solver: Solver, vary: Vary | None = None) -> Study:
    """One run, or one for each case of a study."""
    cases = cases_of(subject, method, lists := checked_lists(vary))
    if not solver.uses_prior and (unused := [name for name in lists if name in WEIGHTS]):
        raise ValueError(f"--method {solver.name} has no use for a list of {signatures.flag(unused[0])}; leave one out")
    cases, notes = _with_slack(cases, solver.rule is None, [solver.rule] if solver.rule else [])
    cases = [one._replace(method=solver.method_for(one.subject, one.method)) for one in cases]
    problems, provenance = _problems(cases, solver), _provenance(command, subject, method, solver.flags(), lists)
    study = Study(command, [], 1, *provenance, [*solver.notes(problems[0]), *notes], _flags(lists))
    return _filled(_judged(study, subject), {solver.label(problems[0]): (solver, problems)}, cases)


def comparison(
    subject: Subject,
    method: Method,
    rules: Rules | None,
    trials: int | None,
    vary: Vary | None,
    beside: Sequence[str] = (),
) -> Study:
    """Several rules, and perhaps several values of one or two parameters. `beside` names baseline methods."""
    beside = [
        checks.choice("baseline", name, BASELINES)
        for name in dict.fromkeys([beside] if isinstance(beside, str) else beside)
    ]
    if "fbp" in beside and not isinstance(subject, Scan):
        raise ValueError("--baseline fbp needs a scan, and this input is a matrix; use sirt or cgls")
    if isinstance(subject, Scan):
        subject = cones.as_fan(subject, "compare works on one slice")
    named = named_rules(PAPER_RULES if rules is None else rules)
    trials = None if trials is None else checks.whole("trials", trials, most=limits.MAX_TRIALS)
    cases = cases_of(subject, method, lists := checked_lists(vary))
    flags = {"rule": [str(rule) for rule in named.values()] if rules else None, "trials": trials, "baseline": beside}
    solvers = {name: Bregman(*variant) for name, variant in named.items()}
    cases, notes = _with_slack(cases, rules is None, [variant.rule for variant in named.values()])
    largest, first, _ = max(cases, key=lambda case: case[0].sinogram.size if isinstance(case[0], Scan) else 0)
    if isinstance(largest, Scan) and not first.is_plain(largest):
        trials = trials or budget.TRIALS
        fitted, notes = _budgeted(largest, first, list(named.values()), trials * len(cases))
        cases = [
            one._replace(method=replace(fitted, lam=one.method.lam, strength=one.method.strength)) for one in cases
        ]
    by_changes: dict[str, list[Problem]] = {}
    for solver in (solver for solver in solvers.values() if str(solver.changes) not in by_changes):
        own = [one._replace(method=solver.method_for(one.subject, one.method)) for one in cases]
        if isinstance(subject, Scan):
            own = [one._replace(method=one.method.for_comparing(subject)) for one in own]
        by_changes[str(solver.changes)] = _problems(own, solver)
    problems = next(iter(by_changes.values()))
    notes = [*problems[0].notes, *notes]
    provenance = _provenance("compare", subject, method, flags, lists)
    study = Study("compare", [], trials or TRIALS, *provenance, notes, _flags(lists))
    study = replace(
        study, stages=STAGES if isinstance(subject, Scan) and not (problems[0].settings.is_plain or lists) else ()
    )
    study = replace(_judged(study, subject), beside=tuple(beside), has_own_budget=method.budget is not None)
    return _filled(study, {name: (one, by_changes[str(one.changes)]) for name, one in solvers.items()}, cases)


def _budgeted(scan: Scan, method: Method, variants: list[Variant], runs: int) -> tuple[Method, list[Note]]:
    """The method with a budget that all variants share. If one of them has a prior, the budget allows for its cost."""
    own = (method.changed(variant.options) for variant in variants)
    costly = next((one for one in own if one.implied_prior), method)
    costly = replace(method, prior=costly.prior, lam=costly.lam, strength=costly.strength)
    costly = costly.for_comparing(scan) if costly.implied_prior else costly
    fitted, notes = budget.fitted(scan, costly, [variant.rule for variant in variants], runs)
    return replace(fitted, prior=method.prior) if costly.implied_prior else fitted, notes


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


def _with_slack(cases: list[Case], is_open: bool, rules: Sequence[Rule] = ()) -> tuple[list[Case], list[Note]]:
    """A file's system that has no solution gets slack, unless a method was named. Then it gets a warning."""
    system, method, _ = cases[0]
    skips_corrupt = bool(rules) and all(isinstance(rule, Quantile) for rule in rules)
    if not isinstance(system, LinearSystem) or method.slack or skips_corrupt or not (found := system.contradiction):
        return cases, []
    if not (is_open and method.is_open and system.paths):
        return cases, [Note("slack", f"{found}, so the steps will stall; try --slack auto", "warning")]
    note = Note("slack", f"taken, as {found} (--slack auto)")
    return [one._replace(method=replace(one.method, slack="auto")) for one in cases], [note]


def _filled(study: Study, solvers: Mapping[str, tuple[Solver, list[Problem]]], cases: list[Case]) -> Study:
    entries, notes = [], list(study.notes)
    for name, (solver, problems) in solvers.items():
        is_spec = name.replace(" ", "") == solver.rule_name(problems[0]) and problems[0].settings.method.accelerate
        shown = solver.label(problems[0]) if is_spec else name
        for case, problem in zip(cases, problems, strict=True):
            words = value_words(study.parameters, case.values)
            label = ", ".join(words if words and study.command != "compare" else [shown, *words])
            entries.append(Entry(label, name, solver, problem, case.values))
    problems = [entry.problem for entry in entries]
    is_scan = isinstance(problems[0], ScanProblem)
    if (
        is_scan
        and not problems[0].settings.is_plain
        and any(isinstance(entry.solver.rule, Quantile) for entry in entries)
    ):
        notes.append(Note("quantile", f"starts from {QUANTILE_START} sweeps of shuffle, which are not counted"))
    greedy = any(isinstance(entry.solver.rule, GreedyRule) for entry in entries)
    if greedy and (refresh := problems[0].settings.refresh):
        text = f"greedy rules rank by losses that are recomputed {refresh} times a sweep, and step by the true ones"
        notes.append(Note("refresh", f"{text}; --refresh exact is the paper's rule"))
    if study.parameters:
        notes.append(_what_varies(study.parameters, cases))
    return replace(study, entries=entries, notes=notes)


def value_words(parameters: Sequence[str], values: Sequence[float]) -> list[str]:
    """Each value with its parameter's name, as in "views 16"."""
    return [f"{name} {value:g}" for name, value in zip(parameters, values, strict=False)]


def _flags(lists: Vary) -> tuple[str, ...]:
    return tuple(signatures.flag(name)[2:] for name in lists)


def _what_varies(parameters: tuple[str, ...], cases: list[Case]) -> Note:
    columns = dict(zip(parameters, zip(*(case.values for case in cases), strict=True), strict=True))
    beams = [case.subject.geometry for case in cases if isinstance(case.subject, Scan)]
    following = {name: [getattr(beam, name) for beam in beams] for name in ("views", "rays") if name not in columns}

    def listed(values: Sequence[float]) -> str:
        return ", ".join(f"{value:g}" for value in dict.fromkeys(values))

    text = " and ".join(f"--{name} takes the values {listed(values)}" for name, values in columns.items())
    text += "".join(f", with {listed(values)} {name}" for name, values in following.items() if len(set(values)) > 1)
    return Note(
        "study", f"{text}. The kind of data and the method are the same for all; the lines above are the first's"
    )


def _problems(cases: list[Case], solver: Solver) -> list[Problem]:
    """Cases of one scan share the prior's weights. If one case needs the classical prior, all get it."""
    priors: dict[Scan, Prior] = {}
    scans = [(one, own) for one, own, _ in cases if isinstance(one, Scan) and solver.uses_prior]
    if len(scans) > 1 and len({chosen_prior(slices_of([one], own), own).name for one, own in scans}) > 1:
        cases = [one._replace(method=replace(one.method, prior=CLASSICAL_PRIOR)) for one in cases]

    def problem_of(scan: Scan, method: Method) -> Problem:
        unweighed = None if solver.uses_prior else method.prior_for(scan)
        problem = build(slices_of([scan], method), method, priors.get(scan, unweighed))
        priors[scan] = problem.settings.prior
        return problem

    return [problem_of(one, own) if isinstance(one, Scan) else SystemProblem.of(one, own) for one, own, _ in cases]


def _judged(study: Study, subject: Subject) -> Study:
    trust = assessment.of_data([subject]) if isinstance(subject, Scan) else None
    return replace(study, trust=trust, notes=[*study.notes, trust.note]) if trust else study


def _provenance(
    command: str, subject: Subject, method: Method, flags: Mapping[str, object], vary: Vary
) -> tuple[str, tuple[Path, ...]]:
    """The line that repeats the study, and the files that it reads."""
    lists = {name: ",".join(f"{value:.12g}" for value in values) for name, values in vary.items()}
    if isinstance(subject, LinearSystem):
        options = {**signatures.changed(method), **flags, **lists}
        return signatures.command_line(command, subject.arguments or [None], options), subject.paths
    options = {**signatures.changed(subject._origin.options, method), **flags, **lists}
    arguments = [] if subject.is_reference else [subject._origin.given]
    return signatures.command_line(command, arguments, options), subject._origin.paths
