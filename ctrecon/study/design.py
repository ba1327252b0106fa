"""What a study is to run: its rules, its problems and its number of trials."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.problem import Problem, SystemProblem
from ctrecon.reconstruction.slices import QUANTILE_START, ScanProblem
from ctrecon.reconstruction.trials import check_direction
from ctrecon.sbp.rules import PAPER_RULES, Quantile, Rule, RuleLike, as_rule
from ctrecon.scan import loading
from ctrecon.scan.scan import Scan
from ctrecon.scan.systems import LinearSystem
from ctrecon.study import budget, repeat
from ctrecon.support import checks, limits, signatures

PARAMETERS = ("lam", "strength", "views", "noise")
TRIALS = 5
FBP = "fbp"


class Entry(NamedTuple):
    """One rule on one problem: a panel of the gallery."""

    label: str
    name: str
    rule: Rule
    problem: Problem
    value: float | None = None


@dataclass
class Study:
    """All that is to be run. `command` is "compare", or "reconstruct" or "solve" for a single run."""

    command: str
    entries: list[Entry]
    trials: int
    repeat: str
    notes: list[str] = field(default_factory=list)
    parameter: str | None = None
    direct: bool = False  # FBP alone

    def file_of(self, entry: Entry) -> str:
        """Where an entry's image is saved."""
        suffix = ".tif" if isinstance(entry.problem, ScanProblem) or entry.problem.summary["order"] else ".npy"
        if self.command != "compare" and not self.parameter:
            return "image.tif" if suffix == ".tif" else "x.npy"
        slugs = [re.sub(r"[^\w=.+-]+", "_", other.label).strip("._")[:80] or "rule" for other in self.entries]
        place = next(k for k, other in enumerate(self.entries) if other is entry)
        clash = [slug.lower() for slug in slugs].count(slugs[place].lower()) > 1
        return f"images/{slugs[place]}{f'_{place + 1}' * clash}{suffix}"


def single(
    command: str,
    subject: Scan | LinearSystem,
    method: Method,
    rule: RuleLike | None,
    direct: bool = False,
    vary: Mapping[str, Sequence[float]] | None = None,
) -> Study:
    """One run, or FBP if `direct`; or one run for each value of a parameter."""
    parameter, values = _varied(vary)
    problems = [_problem(*_case(subject, method, parameter, value), direct) for value in values]
    chosen = as_rule(problems[0].default_rule if rule is None else rule)
    extra = {"method": FBP} if direct else {"rule": None if rule is None else str(chosen)}
    notes = direct_notes(problems[0]) if direct else [*problems[0].notes, *_direction(subject)]
    study = Study(command, [], 1, _repeat(command, subject, method, extra, vary), notes, parameter, direct)
    return _filled(study, {FBP if direct else str(chosen): chosen}, values, problems)


def direct_notes(problem: Problem) -> list[str]:
    """The assumptions that hold for FBP."""
    unused = [
        signatures.flag(name)
        for name in repeat.changed(problem.method)
        if name not in ("every", "threads", "seed", "model")
    ]
    method = (
        "method: filtered back projection with the ramp filter"
        + f", which has no use for {', '.join(unused)}" * bool(unused)
    )
    return [*(note for note in problem.notes if not note.startswith(("method:", "weight:"))), method]


def comparison(
    subject: Scan | LinearSystem,
    method: Method,
    rules: Sequence[RuleLike] | Mapping[str, RuleLike] | None,
    trials: int | None,
    vary: Mapping[str, Sequence[float]] | None,
) -> Study:
    """Several rules, and perhaps several values of one parameter."""
    named = named_rules(PAPER_RULES if rules is None else rules)
    parameter, values = _varied(vary)
    trials = None if trials is None else checks.whole("trials", trials, most=limits.MAX_TRIALS)
    extra = {"rule": [str(rule) for rule in named.values()] if rules else None, "trials": trials}
    line = _repeat("compare", subject, method, extra, vary)
    cases = [_case(subject, method, parameter, value) for value in values]
    notes: list[str] = []
    largest, first = max(cases, key=lambda case: case[0].sinogram.size if isinstance(case[0], Scan) else 0)
    if isinstance(largest, Scan) and (largest.model is None or first.implied_prior == "tv"):
        trials = trials or budget.TRIALS
        scan, fitted, notes = budget.fit(largest, first, list(named.values()), trials * len(cases))
        factor = scan.binning // largest.binning
        chosen = {name: getattr(fitted, name) for name in ("every", "sketch", "sweeps")}
        cases = [(loading.coarser(one, factor) if factor > 1 else one, replace(own, **chosen)) for one, own in cases]
    problems = [_problem(*case) for case in cases]
    study = Study("compare", [], trials or TRIALS, line, [*problems[0].notes, *_direction(subject), *notes], parameter)
    return _filled(study, named, values, problems)


def _filled(study: Study, rules: Mapping[str, Rule], values: list[Any], problems: list[Problem]) -> Study:
    flag = signatures.flag(study.parameter or "")
    for (name, rule), (value, problem) in itertools.product(rules.items(), zip(values, problems, strict=True)):
        study.entries.append(
            Entry(name if value is None else f"{name}, {flag[2:]} {value:g}", name, rule, problem, value)
        )
    if problems[0].settings.get("mu") and any(isinstance(rule, Quantile) for rule in rules.values()):
        study.notes.append(f"quantile: starts from {QUANTILE_START} sweeps of shuffle, which are not counted")
    if study.parameter:
        study.notes.append(f"study: {flag} takes the values {values}; the lines above are for the first")
    return study


def _problem(subject: Scan | LinearSystem, method: Method, direct: bool = False) -> Problem:
    return (
        ScanProblem([subject], method, direct=direct) if isinstance(subject, Scan) else SystemProblem(subject, method)
    )


def _direction(subject: Scan | LinearSystem) -> list[str]:
    return check_direction(subject) if isinstance(subject, Scan) else []


def named_rules(rules: Sequence[RuleLike] | Mapping[str, RuleLike]) -> dict[str, Rule]:
    """The rules by label."""
    if isinstance(rules, Mapping):
        named = {str(name): as_rule(rule) for name, rule in rules.items()}
    else:
        named = {}
        for given in [rules] if isinstance(rules, str) or not isinstance(rules, Sequence) else rules:
            name = given.strip() if isinstance(given, str) else str(as_rule(given))
            if name in named:
                raise ValueError(f"the rule {name} is given twice; give it once, or from Python a dict of labels")
            named[name] = as_rule(given)
    if not named:
        raise ValueError("there are no rules to compare; give at least one")
    return named


def _varied(vary: Mapping[str, Sequence[float]] | None) -> tuple[str | None, list[Any]]:
    if not vary:
        return None, [None]
    if len(vary) > 1:
        raise ValueError(
            f"only one parameter can take a list of values, not {' and '.join(map(signatures.flag, vary))}"
        )
    ((name, values),) = vary.items()
    name, listed = (checks.choice("parameter", name, PARAMETERS), checks.vector(signatures.flag(name), values).tolist())
    if len({f"{value:g}" for value in listed}) < len(listed):
        raise ValueError(f"{signatures.flag(name)} has a value twice; give each once")
    return name, [checks.whole(name, value) for value in listed] if name == "views" else listed


def _case(subject: Scan | LinearSystem, method: Method, parameter: str | None, value: Any) -> tuple[Any, Method]:
    if parameter is None or parameter in ("lam", "strength"):
        return subject, replace(method, **{parameter: value}) if parameter else method
    if not (isinstance(subject, Scan) and subject._origin and subject._origin.given is not None):
        raise ValueError(f"a list of {parameter} needs a phantom or a scan that load_scan has loaded")
    origin = subject._origin
    options = replace(origin.options, **{parameter: value})
    if origin.simulated and parameter == "noise":  # so that the case without noise has the same truth and method
        options = replace(options, integrals="exact")
    return loading.load(loading.open_source(origin.given, options)), method


def _repeat(
    command: str,
    subject: Scan | LinearSystem,
    method: Method,
    extra: Mapping[str, Any],
    vary: Mapping[str, Sequence[float]] | None,
) -> str:
    extra = dict(extra) | {name: ",".join(f"{value:.12g}" for value in values) for name, values in (vary or {}).items()}
    if isinstance(subject, LinearSystem):
        return repeat.command_line(command, subject.arguments or [None], repeat.changed(method) | extra)
    origin = subject._origin
    options = repeat.changed(origin.options, method) if origin else repeat.changed(method)
    return repeat.command_line(command, [origin.given if origin else None], options | extra)
