"""What must be unchanged for a volume or a study to resume. Every input counts by its content."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from ctrecon.jobs.plans import Planned
from ctrecon.jobs.request import Request
from ctrecon.reconstruction.scores import as_saved
from ctrecon.results import storage
from ctrecon.sbp.own.files import FileRule, rule_files
from ctrecon.sbp.rules import Rule
from ctrecon.scan.options import SIDES
from ctrecon.study import design
from ctrecon.support import digests, signatures
from ctrecon.support.plain import scalar


def of_inputs(request: Request, paths: Iterable[Path], rules: Iterable[Rule | None]) -> str:
    """The digest of what no flag can spell out: the files at `paths`, arrays, functions and rules."""
    read = [path for path in paths if path.is_file()]
    is_folder = isinstance(request.given, str | Path) and Path(request.given).is_dir()
    frames = [path.name for path in read] if is_folder else []  # the names give their order, and their angles
    sides = {name: _unless_file(getattr(request.options, name)) for name in SIDES}
    method = {field.name: getattr(request.method, field.name) for field in fields(request.method)}
    objects = {name: value for name, value in method.items() if not isinstance(scalar(value), signatures.Setting)}
    given = [_unless_file(request.given), _unless_file(request.right_side)]
    own_rules = [rule.content if isinstance(rule, FileRule) else rule for rule in rules]
    return digests.digest([read, frames, given, sides, objects, own_rules])


def of_problem(planned: Planned, paths: Iterable[Path]) -> str:
    """The digest of all that a plan asks of one problem, which reads the files at `paths`."""
    request = planned.request
    options = signatures.changed(request.options, replace(request.method, threads=None))
    options = {name: value for name, value in options.items() if name not in SIDES}
    lineup = planned.lineup
    inputs = of_inputs(request, paths, (variant.rule for variant in lineup.variants.values()))
    changes = [(label, variant.changes) for label, variant in lineup.variants.items()]
    others = {name: value for name, value in lineup.flags().items() if name != "rule"}
    return digests.digest([inputs, options, request.sparsity, changes, others])


def is_unchanged(planned: Planned, paths: list[Path], stored: str, folder: Path) -> bool:
    """Whether the results in `folder`, which have the digest `stored`, answer this problem."""
    if stored.startswith(digests.PREFIX):
        return stored == of_problem(planned, paths)
    if planned.lineup.methods or planned.lineup.redraw or planned.request.sparsity:  # no such plan had these keys
        return False
    return stored == _before_0_4(planned) and (not paths or _has_same_data(planned, folder))


def _unless_file(given: object) -> object:
    """An array, or the name of a phantom or of an array in a file. A file or a folder counts by what is read."""
    if isinstance(given, str | Path):
        return "file" if Path(given).exists() else str(given)
    return None if given is None else np.asarray(given)


def _before_0_4(planned: Planned) -> str:
    """The digest in a study.json of those versions, which knew a file by its name and its size."""
    request = planned.request
    lineup = planned.lineup
    variants = lineup.variants
    options = signatures.changed(request.options, replace(request.method, threads=None))
    options.pop("shape", None)
    rules = {label: [*rule_files([variant.rule]).values(), variant.changes] for label, variant in variants.items()}
    given = Path(str(request.given))
    stamp = [given.name, given.stat().st_size] if given.is_file() else given.name
    specs = [str(variant).rpartition("/")[2] for variant in variants.values()]
    asked = [stamp, options, rules, specs, lineup.trials, [solver.spec for solver in lineup.baselines]]
    return hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()[:16]


def _has_same_data(planned: Planned, folder: Path) -> bool:
    """Whether the problem, built again, has the saved fingerprint and the saved truth."""
    request = planned.request
    saved = storage.load(folder)
    comparison = design.comparison(request.subject(), request.method, planned.lineup)
    problem = comparison.entries[0].problem
    if problem.summary.fingerprint != saved.record.problem.fingerprint:
        return False
    if problem.truth is None or saved.truth is None:
        return problem.truth is saved.truth
    return problem.truth.shape == saved.truth.shape and np.allclose(as_saved(problem.truth), saved.truth, atol=0)
