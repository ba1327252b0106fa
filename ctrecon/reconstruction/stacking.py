"""How the slices of a volume are put into problems: apart, in overlapping slabs, or as slabs of a cone beam."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ctrecon.projection.canvas import LANES
from ctrecon.projection.geometry import ConeBeam
from ctrecon.reconstruction.cone_slices import slab_for
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.operators import ConeViews
from ctrecon.reconstruction.scan_problem import ScanProblem, Stack
from ctrecon.reconstruction.tuning import Findings
from ctrecon.scan import cones, loading, sinograms
from ctrecon.scan.scan import Axis, Scan, Slab, Source
from ctrecon.support import limits

CENTER_SLIP = 0.1  # slices that are solved together share a centre, which may be this far from each one's own
_FEWEST_INTERLEAVED = 10
_OVERLAP = 3
_SLAB_BYTES = 3e9


class Part(NamedTuple):
    """A problem, the slices that it keeps, and how many rays of each one's row are left out."""

    problem: ScanProblem
    slices: range
    left_out: list[int]


@dataclass(frozen=True)
class Stacking(ABC):
    """`words` describe it. At most `at_once` groups are solved side by side on one machine."""

    findings: Findings
    words: ClassVar[str]
    interleaved: ClassVar[bool] = False
    at_once: ClassVar[int] = limits.MAX_SLICES

    @abstractmethod
    def groups(self, slices: range, workers: int) -> list[range]:
        """The runs of slices that make a task. Those that are solved together never depend on `workers`."""

    @abstractmethod
    def problems(self, source: Source, method: Method, group: range, wanted: set[int]) -> Iterator[Part]:
        """Those of a group."""

    def memory(self, problem: ScanProblem, source: Source, group: range) -> float:
        """The bytes that a group takes, judged by the typical problem."""
        return problem.memory + 40.0 * len(group) * source.geometry.views * source.geometry.rays


class Apart(Stacking):
    """One slice after another."""

    words = "each solved as a 2-D slice; this is not cone beam"

    def groups(self, slices: range, workers: int) -> list[range]:
        return _runs(slices, int(np.clip(len(slices) // (2 * workers), 1, LANES // 2)))

    def problems(self, source: Source, method: Method, group: range, wanted: set[int]) -> Iterator[Part]:
        slab = source.readings.read(slice(group.start, group.stop))
        for part in self._parts(group, wanted):
            scans = [_scan(source, slab, index - group.start, index, self.findings.center_of(part)) for index in part]
            yield Part(ScanProblem(scans, method, self.findings.tuning), part, _left_out(slab, part, group))

    def _parts(self, group: range, wanted: set[int]) -> list[range]:
        return [range(index, index + 1) for index in group if index in wanted]


class Interleaved(Apart):
    """Independent slices, LANES of which share each pass."""

    interleaved = True

    def groups(self, slices: range, workers: int) -> list[range]:
        return _runs(slices, LANES)

    def memory(self, problem: ScanProblem, source: Source, group: range) -> float:
        return (LANES - 1) * problem.memory + super().memory(problem, source, group)

    def _parts(self, group: range, wanted: set[int]) -> list[range]:
        return [group] if len(group) >= _FEWEST_INTERLEAVED else super()._parts(group, wanted)


@dataclass(frozen=True)
class Slabs(Stacking):
    """LANES neighbours under one prior, of which those near an inner end are solved for and dropped."""

    count: int  # the slices in the scan
    words = "each tied to its neighbours by the prior; this is not cone beam"
    interleaved = True

    def groups(self, slices: range, workers: int) -> list[range]:
        """The edges are those of the whole volume, so a slice is the same whichever others are asked for."""
        inner = range(LANES - _OVERLAP, self.count - _OVERLAP, LANES - 2 * _OVERLAP)
        return _between(slices, tuple(inner))

    def problems(self, source: Source, method: Method, group: range, wanted: set[int]) -> Iterator[Part]:
        core = next(core for core in self.groups(range(self.count), 1) if group.start in core)
        first = max(min(core.start - _OVERLAP, self.count - LANES), 0)
        window = range(first, min(first + LANES, self.count))
        slab, center = source.readings.read(slice(window.start, window.stop)), self.findings.center_of(window)
        for place, index in enumerate(window):
            if abs(slip := (index - (window.start + window.stop - 1) / 2) * self.findings.tilt) > CENTER_SLIP / 10:
                slab.sinogram[:, place] = sinograms.shifted(slab.sinogram[:, place], -slip)
        scans = [_scan(source, slab, place, index, center) for place, index in enumerate(window)]
        stack = Stack(source.slice_spacing, range(group.start - first, group.stop - first))
        yield Part(ScanProblem(scans, method, self.findings.tuning, stack), group, _left_out(slab, group, window))

    def memory(self, problem: ScanProblem, source: Source, group: range) -> float:
        return problem.memory + 40.0 * LANES * source.geometry.views * source.geometry.rays


class ConeSlabs(Stacking):
    """Each slab has all the rows that see its slices, and all the slices that those rows see. It takes every core."""

    words, at_once = "solved as a cone beam", 1

    @classmethod
    def fitted(cls, findings: Findings, problem: ScanProblem, slices: range) -> "ConeSlabs":
        """With the fewest slabs that each fit in _SLAB_BYTES; or in more, where a single slice needs that."""
        edges, least = [slices.start], max(_slab_bytes(problem, slices[k:][:1]) for k in (0, -1))
        limits.require_memory(least, "one slice of this cone beam", "use --bin, a smaller --size, or --prior tv")
        budget = max(min(max(_SLAB_BYTES, 1.3 * least), 0.8 * limits.free_memory()), least)
        for stop in slices[1:]:
            if _slab_bytes(problem, range(edges[-1], stop + 1)) > budget:
                edges.append(stop)
        return cls(replace(findings, edges=tuple(edges[1:])))

    def groups(self, slices: range, workers: int) -> list[range]:
        return _between(slices, self.findings.edges)

    def problems(self, source: Source, method: Method, group: range, wanted: set[int]) -> Iterator[Part]:
        central = source.readings.read(slice(source.middle, source.middle + 1))
        scan = cones.with_rows(_scan(source, central, 0, source.middle, self.findings.center), source, group)
        rows = scan._origin.rows
        assert rows is not None
        yield Part(ScanProblem([scan], method, self.findings.tuning), group, _left_out(rows.slab, group, rows.rows))

    def memory(self, problem: ScanProblem, source: Source, group: range) -> float:
        return _slab_bytes(problem, group)


def _slab_bytes(problem: ScanProblem, wanted: range) -> float:
    operator, geometry = problem.operator, problem.slices.first.geometry
    assert isinstance(operator, ConeViews) and isinstance(geometry, ConeBeam)
    rows = cones.rows_needed(geometry, wanted)
    return operator.memory_for(len(slab_for(operator.slices.cone.geometry, rows, wanted)), len(rows))


def _runs(slices: range, length: int) -> list[range]:
    return [slices[first : first + length] for first in range(0, len(slices), length)]


def _between(slices: range, edges: tuple[int, ...]) -> list[range]:
    inner = [edge for edge in edges if slices.start < edge < slices.stop]
    return [range(*ends) for ends in itertools.pairwise([slices.start, *inner, slices.stop])]


def _left_out(slab: Slab, slices: range, read: range) -> list[int]:
    return [int(np.isnan(slab.sinogram[:, index - read.start]).sum()) for index in slices]


def _scan(source: Source, slab: Slab, place: int, index: int, center: float) -> Scan:
    sinogram = slab.sinogram[:, place : place + 1]
    weights = None if slab.weights is None else slab.weights[:, place : place + 1]
    if np.isnan(sinogram).all():  # a dead row of the detector must not stop the volume; its neighbours may fill it
        sinogram, weights = np.zeros_like(sinogram), np.full_like(sinogram, 1e-9)
    return loading.assemble(source, Slab(sinogram, weights), index, Axis(center), [])
