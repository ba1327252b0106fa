"""A stack of slices with one tuning and a centre that may tilt: its plan, and its groups."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ctrecon.projection.canvas import LANES
from ctrecon.projection.geometry import ConeBeam
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.runs import SliceRun
from ctrecon.reconstruction.scan_problem import ScanProblem, Stack
from ctrecon.reconstruction.settings import prior_of
from ctrecon.reconstruction.slices import examine_scan, tune_scan
from ctrecon.reconstruction.solvers import Solver
from ctrecon.reconstruction.stacking import CENTER_SLIP, Apart, ConeSlabs, Interleaved, Slabs, Stacking
from ctrecon.reconstruction.tuning import Findings, Tuning
from ctrecon.scan import cones, loading
from ctrecon.scan.scan import Axis, Scan, Source
from ctrecon.support import limits
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note
from ctrecon.support.workers import Place

# A larger interleaved canvas leaves the caches, and gains nothing over parallel slices one by one.
_LARGEST_PARALLEL, _LARGEST_FAN = 640, 1280


class VolumePlan(NamedTuple):
    """All that a worker needs besides the scan."""

    method: Method
    solver: Solver
    stacking: Stacking


class Solved(NamedTuple):
    """One slice, and how its run went."""

    image: Array
    truth: Array | None
    run: SliceRun


def plan_volume(
    source: Source, slices: range, method: Method, solver: Solver
) -> tuple[VolumePlan, ScanProblem, list[Scan]]:
    """Look at a few slices. Returns the plan, the problem of a typical one, whose notes are the volume's, and all."""
    slabs = dict(sorted(loading.sample_slices(source, slices).items()))

    def axis_of(index: int) -> Axis:
        return source.axes.get(index) or loading.settle_axis(source, slabs[index].sinogram[:, 0])

    with threadpool_limits(1), ThreadPoolExecutor(limits.thread_count(method.threads)) as pool:
        axes = dict(zip(slabs, pool.map(axis_of, slabs), strict=True))
    center, tilt, reason = _fit_axis(axes, slices)
    doubts = [axis.doubt for axis in axes.values() if axis.doubt]
    notes = [Note("centre", reason), *cones.fan_warnings(source, slices)]
    if 2 * len(doubts) > len(axes):
        notes.append(doubts[len(doubts) // 2])
    scans = [loading.assemble(source, slab, k, Axis(center + tilt * k), notes) for k, slab in slabs.items()]
    tunings = [tune_scan(scan, method.every, False) for scan in scans]
    typical = scans[np.argsort([tuning.scale * tuning.norm**2 for tuning in tunings])[len(tunings) // 2]]  # by mass
    tuning = _tuning(typical, scans, method, solver.uses_prior and prior_of(typical, method).weighted)
    tuning = replace(tuning, grid=max(other.grid for other in tunings))
    if isinstance(typical.geometry, ConeBeam):
        if not method.suits_cone:
            raise ValueError(
                "a cone takes inexact steps onto views; leave out --sketch, --step, --operator and --model"
            )
        typical = cones.with_rows(typical, source, range(source.middle, source.middle + 1))
    problem = ScanProblem([typical], method, tuning)
    stacking = _stacking(source, slices, solver, problem, Findings(tuning, center, tilt))
    if isinstance(stacking, Slabs):  # for the weight that the slabs will have
        problem = ScanProblem([typical] * 2, method, tuning, Stack(source.slice_spacing, range(1)))
    slabs_said = f", in {len(edges) + 1} overlapping slabs" if (edges := stacking.findings.edges) else ""
    problem.notes.append(Note("volume", f"slices {slices.start} to {slices.stop - 1}, {stacking.words}{slabs_said}"))
    return VolumePlan(method, solver, stacking), problem, scans


def _tuning(typical: Scan, samples: list[Scan], method: Method, weigh: bool) -> Tuning:
    """The typical slice's, but weighed by the mean signs of all the samples, as those of one are noisy."""
    with threadpool_limits(1), ThreadPoolExecutor(limits.thread_count(method.threads)) as pool:
        examined = list(pool.map(lambda scan: examine_scan(scan, method.every, weigh), samples))
    tuning, own = examined[samples.index(typical)]
    others = [evidence.signs for _, evidence in examined if evidence.signs]
    return tuning.weighed(own._replace(signs={name: fmean(one[name] for one in others) for name in own.signs}))


def _stacking(source: Source, slices: range, solver: Solver, problem: ScanProblem, findings: Findings) -> Stacking:
    if isinstance(source.geometry, ConeBeam):
        return ConeSlabs.fitted(findings, problem, slices)
    if solver.joins(problem) and source.slices > 1:
        return Slabs(findings, source.slices)
    small = findings.tuning.grid <= (_LARGEST_FAN if source.geometry.distances else _LARGEST_PARALLEL)
    upright = abs(findings.tilt) * LANES / 2 <= CENTER_SLIP * source.options.bin
    return Interleaved(findings) if solver.interleaves(problem) and small and upright else Apart(findings)


def solve_group(plan: VolumePlan, source: Source, group: range, wanted: set[int], place: Place) -> Iterator[Solved]:
    """Yield each wanted slice of a group, until cancelled."""
    for problem, part, lost in plan.stacking.problems(
        source, replace(plan.method, threads=place.threads), group, wanted
    ):

        def progress(fraction: float, part: range = part) -> None:
            place.progress((part.start - group.start + fraction * len(part)) / len(group))

        grids, effort = plan.solver.solve(problem, place._replace(progress=progress))
        if place.cancel.is_set():
            return
        for index, lane, errors, left_out in zip(
            part, problem.slices.kept, problem.errors_of(grids), lost, strict=True
        ):
            if index in wanted and not place.cancel.is_set():
                own = replace(effort, seconds=effort.seconds / len(part), **vars(errors))
                energy = float(np.nansum(problem.slices.measured(lane) ** 2, dtype=float))
                run = SliceRun(slice=index, left_out=left_out, energy=energy, **vars(own))
                image = problem.slices.cropped(grids[lane])
                yield Solved(image, loading.truth_of(source, index, len(image)), run)


def _fit_axis(axes: dict[int, Axis], slices: range) -> tuple[float, float, str]:
    """The centre at slice 0, its change a slice, and the reason."""
    found = {
        index: axis.estimate
        for index, axis in axes.items()
        if axis.estimate and not (axis.estimate.failure or axis.fixed)
    }
    typical = sorted([axes[index] for index in found] or axes.values(), key=lambda axis: axis.center)
    level = typical[len(typical) // 2]
    if len(found) >= 3:
        places, values = np.array(list(found)), np.array([center.value for center in found.values()])
        first, second = np.triu_indices(len(places), 1)
        tilt = float(np.median((values[second] - values[first]) / (places[second] - places[first])))
        start = float(np.median(values - tilt * places))
        error = np.median([center.error for center in found.values()])
        scatter = np.median(np.abs(values - start - tilt * places)) + error
        if abs(tilt) * np.ptp(places) > max(2 * CENTER_SLIP, 4 * scatter):
            ends = [f"{start + tilt * index:.2f} at slice {index}" for index in (slices[0], slices[-1])]
            return start, tilt, f"{' to '.join(ends)}, a tilt found from {len(found)} slices"
    return level.center, 0.0, level.reason + "; the same for every slice"
