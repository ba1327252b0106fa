"""Whether two saved results are of the same data, so that their runs can be compared."""

import numpy as np

import phantoms
from ctrecon.reconstruction.runs import ScanSummary, fingerprints_of
from ctrecon.results.record import Record, Results
from ctrecon.scan.options import SIDES, ScanOptions
from ctrecon.support import signatures

_SIZES = ("size", "views", "rays")


def have_same_data(one: Results, other: Results) -> bool:
    """A volume and an inspection stand alone. A list of values must have the same cases."""
    if any(results.record.slices or not results.record.runs for results in (one, other)):
        return False
    if one.cases != other.cases:
        return False
    shared = fingerprints_of(one.record.problem) & fingerprints_of(other.record.problem)
    return bool(shared) or _are_one_simulation(one, other)


def _are_one_simulation(one: Results, other: Results) -> bool:
    """Simulated data differ in their last digits between versions and processors, and so do their fingerprints."""
    recipe = _recipe(one.record)
    if recipe is None or recipe != _recipe(other.record) or one.truth is None or other.truth is None:
        return False
    return one.truth.shape == other.truth.shape and np.allclose(one.truth, other.truth, atol=1e-5)


def _recipe(record: Record) -> tuple[object, ...] | None:
    """All that makes the scan of a built-in phantom; None for data that come from anywhere else."""
    problem = record.problem
    line = signatures.parse_command_line(record.repeat)
    is_phantom = all(argument == problem.name for argument in line.arguments) and problem.name in phantoms.NAMES
    if not (isinstance(problem, ScanSummary) and is_phantom) or line.options.keys() & SIDES:
        return None
    options = {name: value for name, value in signatures.part(line.options, ScanOptions).items() if name not in _SIZES}
    return problem.name, problem.size, problem.views, problem.held_out, problem.rays, options
