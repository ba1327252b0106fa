"""The cases of a series: one for each value of a parameter, or for each pair of values of two."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ctrecon.diagnosis.intake import examined
from ctrecon.reconstruction.method import Method
from ctrecon.scan import loading
from ctrecon.scan.opening import open_input
from ctrecon.scan.scan import Scan
from ctrecon.scan.systems import LinearSystem
from ctrecon.support import checks, limits, signatures

WEIGHTS = ("lam", "strength")
WEIGHT_FLAGS = ("lambda", "strength")
PARAMETERS = (*WEIGHTS, "views", "noise", "size")
Subject = Scan | LinearSystem
Vary = Mapping[str, Sequence[float]]


class Case(NamedTuple):
    """`values` has one for each parameter that is varied."""

    subject: Subject
    method: Method
    values: tuple[float, ...] = ()


def checked_lists(vary: Vary | None) -> dict[str, list[float]]:
    """The values of each parameter, the longest list first."""
    lists: dict[str, list[float]] = {}
    for name, given in (vary or {}).items():
        flag = signatures.flag(checks.choice("parameter", name, PARAMETERS))
        values = checks.vector(flag, given).tolist()
        if len({f"{value:g}" for value in values}) < len(values):
            raise ValueError(f"{flag} has a value twice; give each once")
        lists[name] = [checks.whole(name, value) for value in values] if name in ("views", "size") else values
    if len(lists) > 2:
        raise ValueError(f"at most two parameters can take a list, not {', '.join(map(signatures.flag, lists))}")
    if (count := math.prod(map(len, lists.values()))) > limits.MAX_CASES:
        raise ValueError(f"these lists make {count} cases, and the limit is {limits.MAX_CASES}; give fewer values")
    return dict(sorted(lists.items(), key=lambda item: -len(item[1])))


def cases_of(subject: Subject, method: Method, lists: Vary) -> list[Case]:
    """Every combination of the values. All have one kind of data and of truth."""
    of_data = {name: values for name, values in lists.items() if name not in WEIGHTS}
    subjects: Mapping[tuple[float, ...], Subject] = _scans(subject, of_data) if of_data else {(): subject}
    cases = []
    for values in itertools.product(*lists.values()):
        named = dict(zip(lists, values, strict=True))
        own = replace(method, **signatures.part(named, Method))
        cases.append(Case(subjects[tuple(named[name] for name in of_data)], own, values))
    return cases


def value_words(parameters: Sequence[str], values: Sequence[float]) -> list[str]:
    """Each value with its parameter's name, as in "views 16"."""
    return [f"{name} {value:g}" for name, value in zip(parameters, values, strict=False)]


def _scans(subject: Subject, lists: Vary) -> dict[tuple[float, ...], Scan]:
    if not isinstance(subject, Scan) or (subject._origin.given is None and not subject._origin.simulated):
        raise ValueError(f"a list of {next(iter(lists))} needs a phantom or a scan that load_scan has loaded")
    options = subject._origin.options
    opened = open_input(subject._origin.given, subject._origin.options)
    every = {
        values: replace(options, **dict(zip(lists, values, strict=True)))  # type: ignore[arg-type]
        for values in itertools.product(*lists.values())
    }
    sources = {values: examined(opened, own) for values, own in every.items()}
    if len({source.model for source in sources.values()}) > 1:  # only some would be b = Ax
        integrals = options.integrals or "exact"
        sources = {values: examined(opened, replace(own, integrals=integrals)) for values, own in every.items()}
        sources = {values: replace(source, model=None) for values, source in sources.items()}
    return {values: loading.load(source) for values, source in sources.items()}
