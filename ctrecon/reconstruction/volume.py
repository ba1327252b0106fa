"""A stack of two-dimensional slices with one tuning and a centre that may tilt: its plan, and its groups."""

import re
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ctrecon.projection.canvas import LANES
from ctrecon.projection.geometry import FanBeam
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.slices import ScanProblem, tune_scan
from ctrecon.reconstruction.tuning import Tuning
from ctrecon.sbp import driver
from ctrecon.sbp.rules import BlindRule, Rule
from ctrecon.scan import loading
from ctrecon.scan.options import ScanOptions
from ctrecon.scan.scan import Scan, Slab, Source
from ctrecon.support import limits
from ctrecon.support.checks import Array

_SAMPLES = 5
# Interleaved slices share a centre, which may be this far from each one's own.
_CENTER_SLIP = 0.1
# A larger interleaved canvas leaves the caches, and gains nothing over parallel slices one by one.
_LARGEST_INTERLEAVED = {False: 640, True: 1280}
_FEWEST_INTERLEAVED = 10


@dataclass(frozen=True)
class VolumePlan:
    """All that a worker needs besides the file. The centre of slice i is `center + tilt i`."""

    given: Any
    options: ScanOptions
    method: Method
    rule: Rule | None  # None for FBP
    tuning: Tuning
    center: float
    tilt: float
    interleaved: bool


class Solved(NamedTuple):
    """One slice, and how its run went."""

    number: int
    image: Array
    truth: Array | None
    run: dict[str, Any]


def parse_slices(slices: str | range, count: int) -> range:
    """ "all", or "A:B" with B left out, as in Python."""
    if isinstance(slices, str):
        if not (ends := re.fullmatch(r"(\d*):(\d*)|all", slices.strip())):
            raise ValueError(f"--slices takes all or A:B, as in 10:20, not {slices!r}")
        slices = range(int(ends[1] or 0), int(ends[2] or count))
    if not (isinstance(slices, range) and slices.step == 1 and 0 <= slices.start < slices.stop <= count):
        shown = f"{slices.start}:{slices.stop}" if isinstance(slices, range) else repr(slices)
        raise ValueError(
            f"--slices {shown} is empty or beyond the {count} slice(s) there are; use 0:{count} or part of it"
        )
    return slices


def plan_volume(
    source: Source, slices: range, method: Method, rule: Rule | None, fbp: bool
) -> tuple[VolumePlan, ScanProblem]:
    """Look at a few slices. Returns the plan, and the problem of a typical slice, whose notes are the volume's."""
    picks = np.unique((slices.start + (np.arange(_SAMPLES) + 0.5) * len(slices) / _SAMPLES).astype(int)).tolist()
    slabs = {index: source.read(slice(index, index + 1)) for index in picks}
    levels = {index: np.sqrt(np.mean(np.nan_to_num(slab.sinogram).astype(float) ** 2)) for index, slab in slabs.items()}
    slabs = {index: slab for index, slab in slabs.items() if levels[index] >= 0.25 * max(levels.values())}
    with threadpool_limits(1), ThreadPoolExecutor(limits.thread_count(method.threads)) as pool:
        axes = pool.map(lambda slab: loading.settle_axis(source, slab), slabs.values())
        center, tilt, note = _fit_axis(dict(zip(slabs, axes, strict=True)), slices)
    notes = [
        f"volume: slices {slices.start} to {slices.stop - 1}, each solved as a 2-D slice; this is not cone beam",
        note,
    ]
    scans = [loading.assemble(source, slab, index, center + tilt * index, notes) for index, slab in slabs.items()]
    tunings = [tune_scan(scan, method.every, False) for scan in scans]
    typical = int(np.argsort([tuning.scale * tuning.norm**2 for tuning in tunings])[len(tunings) // 2])  # by mass
    tuning = tune_scan(scans[typical], method.every, not fbp and method.implied_prior in (None, "tv"))
    tuning = replace(tuning, grid=max(other.grid for other in tunings))
    problem = ScanProblem([scans[typical]], method, tuning)
    fan = isinstance(source.geometry, FanBeam)
    interleaved = (
        not fbp
        and problem.matrix_free
        and (rule is None or isinstance(rule, BlindRule))
        and tuning.grid <= _LARGEST_INTERLEAVED[fan]
        and abs(tilt) * LANES / 2 <= _CENTER_SLIP * source.options.bin
    )
    return VolumePlan(source.given, source.options, method, rule, tuning, center, tilt, interleaved), problem


def groups(plan: VolumePlan, slices: range, workers: int) -> list[range]:
    """The runs of slices that are read together. Those that are solved together never depend on `workers`."""
    length = LANES if plan.interleaved else int(np.clip(len(slices) // (2 * workers), 1, LANES // 2))
    return [slices[first : first + length] for first in range(0, len(slices), length)]


def solve_group(
    plan: VolumePlan, source: Source, group: range, wanted: set[int], threads: int, cancel: threading.Event
) -> Iterator[Solved]:
    """Yield a `Solved` for each wanted slice of a group, until cancelled."""
    slab = source.read(slice(group.start, group.stop))
    together = plan.interleaved and len(group) >= _FEWEST_INTERLEAVED
    for part in [group] if together else [range(index, index + 1) for index in group if index in wanted]:
        center = plan.center + plan.tilt * (part.start + part.stop - 1) / 2
        scans = [_scan(source, slab, index - group.start, index, center) for index in part]
        problem = ScanProblem(scans, replace(plan.method, threads=threads), plan.tuning)
        if plan.rule is None:
            grid, run = problem.filtered_back_projection(threads)
            grids = grid[None]
        else:
            system, prior = problem.start(threads, plan.rule)
            outcome = driver.run(
                system, plan.rule, problem.budget, plan.method.seed, driver.Watch(cancel=cancel), prior
            )
            grids = problem.grids(system)
            run = {
                "steps": outcome.steps,
                "sweeps": outcome.steps / system.count,
                "seconds": outcome.seconds / len(part),
                "stop": outcome.stop,
            }
        for lane, index in enumerate(part):
            if cancel.is_set():
                return
            if index in wanted:
                left_out = int(np.isnan(slab.sinogram[:, index - group.start]).sum())
                scores = problem.errors_of(grids[lane], lane) | {"left_out": left_out}
                scores["energy"] = float(np.nansum(scans[lane].sinogram ** 2))
                yield Solved(index, problem.cropped(grids[lane]), scans[lane].truth, run | scores)


def _scan(source: Source, slab: Slab, place: int, index: int, center: float) -> Scan:
    sinogram = slab.sinogram[:, place : place + 1]
    if np.isnan(sinogram).all():  # a dead row of the detector must not stop the volume; it is counted
        sinogram = np.zeros_like(sinogram)
    weights = None if slab.weights is None else slab.weights[:, place : place + 1]
    return loading.assemble(source, Slab(sinogram, weights), index, center, [])


def _fit_axis(axes: dict[int, loading.Axis], slices: range) -> tuple[float, float, str]:
    """The centre at slice 0, its change a slice, and a note."""
    found = {index: axis.estimate for index, axis in axes.items() if axis.estimate and not axis.estimate.failure}
    typical = sorted([axes[index] for index in found] or axes.values(), key=lambda axis: axis.center)
    level = typical[len(typical) // 2]
    if len(found) >= 3:
        places, values = np.array(list(found)), np.array([center.value for center in found.values()])
        first, second = np.triu_indices(len(places), 1)
        tilt = float(np.median((values[second] - values[first]) / (places[second] - places[first])))
        start = float(np.median(values - tilt * places))
        scatter = np.median(np.abs(values - start - tilt * places)) + np.median(
            [center.error for center in found.values()]
        )
        if abs(tilt) * np.ptp(places) > max(2 * _CENTER_SLIP, 4 * scatter):
            ends = [f"{start + tilt * index:.2f} at slice {index}" for index in (slices[0], slices[-1])]
            return start, tilt, f"centre: {' to '.join(ends)}, a tilt found from {len(found)} slices"
    return level.center, 0.0, level.note + "; the same for every slice"
