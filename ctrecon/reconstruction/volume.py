"""A stack of two-dimensional slices with one tuning and a centre that may tilt: its plan, and its groups."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ctrecon.projection.canvas import LANES
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.runs import SliceRun
from ctrecon.reconstruction.scan_problem import ScanProblem
from ctrecon.reconstruction.settings import prior_of
from ctrecon.reconstruction.slices import tune_scan
from ctrecon.reconstruction.solvers import Solver
from ctrecon.reconstruction.tuning import Tuning
from ctrecon.scan import loading
from ctrecon.scan.scan import Axis, Scan, Slab, Source
from ctrecon.support import limits
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note
from ctrecon.support.workers import Place

# Interleaved slices share a centre, which may be this far from each one's own.
_CENTER_SLIP = 0.1
# A larger interleaved canvas leaves the caches, and gains nothing over parallel slices one by one.
_LARGEST_PARALLEL, _LARGEST_FAN = 640, 1280
_FEWEST_INTERLEAVED = 10


@dataclass(frozen=True)
class Findings:
    """What a few slices decided for all. A resumed run takes it over. The centre of slice i is `center + tilt i`."""

    tuning: Tuning
    center: float
    tilt: float


class VolumePlan(NamedTuple):
    """All that a worker needs besides the scan."""

    method: Method
    solver: Solver
    findings: Findings
    interleaved: bool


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
    extent = f"slices {slices.start} to {slices.stop - 1}, each solved as a 2-D slice; this is not cone beam"
    notes = [Note("volume", extent), Note("centre", reason)]
    if 2 * len(doubts) > len(axes):
        notes.append(doubts[len(doubts) // 2])
    scans = [loading.assemble(source, slab, k, Axis(center + tilt * k), notes) for k, slab in slabs.items()]
    tunings = [tune_scan(scan, method.every, False) for scan in scans]
    typical = scans[np.argsort([tuning.scale * tuning.norm**2 for tuning in tunings])[len(tunings) // 2]]  # by mass
    tuning = tune_scan(typical, method.every, solver.uses_prior and prior_of(typical, method).weighted)
    tuning = replace(tuning, grid=max(other.grid for other in tunings))
    problem = ScanProblem([typical], method, tuning)
    small = tuning.grid <= (_LARGEST_FAN if source.geometry.distances else _LARGEST_PARALLEL)
    upright = abs(tilt) * LANES / 2 <= _CENTER_SLIP * source.options.bin
    interleaved = solver.interleaves(problem) and small and upright
    return VolumePlan(method, solver, Findings(tuning, center, tilt), interleaved), problem, scans


def groups(plan: VolumePlan, slices: range, workers: int) -> list[range]:
    """The runs of slices that are read together. Those that are solved together never depend on `workers`."""
    length = LANES if plan.interleaved else int(np.clip(len(slices) // (2 * workers), 1, LANES // 2))
    return [slices[first : first + length] for first in range(0, len(slices), length)]


def solve_group(plan: VolumePlan, source: Source, group: range, wanted: set[int], place: Place) -> Iterator[Solved]:
    """Yield each wanted slice of a group, until cancelled."""
    slab, findings = source.readings.read(slice(group.start, group.stop)), plan.findings
    together = plan.interleaved and len(group) >= _FEWEST_INTERLEAVED
    for part in [group] if together else [range(index, index + 1) for index in group if index in wanted]:
        center = findings.center + findings.tilt * (part.start + part.stop - 1) / 2
        scans = [_scan(source, slab, index - group.start, index, center) for index in part]
        problem = ScanProblem(scans, replace(plan.method, threads=place.threads), findings.tuning)
        grids, effort = plan.solver.solve(problem, place)
        for lane, index in enumerate(part):
            if place.cancel.is_set():
                return
            if index in wanted:
                own = replace(effort, seconds=effort.seconds / len(part), **vars(problem.errors_of(grids[lane], lane)))
                left_out = int(np.isnan(slab.sinogram[:, index - group.start]).sum())
                energy = float(np.nansum(scans[lane].sinogram ** 2))
                run = SliceRun(slice=index, left_out=left_out, energy=energy, **vars(own))
                yield Solved(problem.slices.cropped(grids[lane]), scans[lane].truth, run)


def _scan(source: Source, slab: Slab, place: int, index: int, center: float) -> Scan:
    sinogram = slab.sinogram[:, place : place + 1]
    if np.isnan(sinogram).all():  # a dead row of the detector must not stop the volume; it is counted
        sinogram = np.zeros_like(sinogram)
    weights = None if slab.weights is None else slab.weights[:, place : place + 1]
    return loading.assemble(source, Slab(sinogram, weights), index, Axis(center), [])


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
        if abs(tilt) * np.ptp(places) > max(2 * _CENTER_SLIP, 4 * scatter):
            ends = [f"{start + tilt * index:.2f} at slice {index}" for index in (slices[0], slices[-1])]
            return start, tilt, f"{' to '.join(ends)}, a tilt found from {len(found)} slices"
    return level.center, 0.0, level.reason + "; the same for every slice"
