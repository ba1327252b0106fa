"""The problem of a scan, put together from its slices, its settings, an operator and a prior."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ctrecon.projection.geometry import ConeBeam
from ctrecon.reconstruction.classics import Equations
from ctrecon.reconstruction.cone_slices import ConeSlices
from ctrecon.reconstruction.interlude import Recentring
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.operators import operator_of
from ctrecon.reconstruction.priors import Hold
from ctrecon.reconstruction.problem import Problem
from ctrecon.reconstruction.runs import ScanSummary, Scores, fingerprint
from ctrecon.reconstruction.settings import ScanSettings, for_scan, is_consistent
from ctrecon.reconstruction.slices import Slices, split_views
from ctrecon.reconstruction.texture import Depth
from ctrecon.reconstruction.tuning import Tuning
from ctrecon.reconstruction.warm_start import WarmStart, warm_start
from ctrecon.sbp import driver
from ctrecon.sbp.potentials import Sparse
from ctrecon.sbp.rules import Quantile, Rule, Shuffle
from ctrecon.sbp.system import System
from ctrecon.scan import cones
from ctrecon.scan.scan import Scan, notes_of
from ctrecon.support import limits
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

QUANTILE_START = 8  # sweeps of shuffle
_LEAST_NORM = 0.3  # of a typical slice's


class Stack(NamedTuple):
    """Says that the scans are neighbours, `spacing` apart, and which of them are wanted."""

    spacing: float
    wanted: range


class ScanProblem(Problem):
    """One slice, or several of one geometry that share a `tuning`."""

    settings: ScanSettings
    _warm: WarmStart | None

    def __init__(self, scans: Sequence[Scan], method: Method, tuning: Tuning, stack: Stack | None = None) -> None:
        self.slices = _slices(scans, method, tuning, stack)
        scan, self._warm = self.slices.first, None
        self.settings = for_scan(self.slices, method)
        self.operator = operator_of(self.settings)
        self.truth, self.memory = scan.truth, self.operator.memory
        self.notes = [*notes_of(scan), *_grid_notes(self.slices), *_method_notes(self.settings)]

    def offer(self, pilot: Array | None) -> None:
        """Start from the pilot run's image, if this is one large slice that runs to the automatic stop."""
        if pilot is not None and (warm := warm_start(self.settings, pilot)):
            self._warm, self.settings, self.operator = warm, warm.settings, operator_of(warm.settings)
            self.notes.append(Note("start", "from the image of the pilot run"))

    @cached_property
    def summary(self) -> ScanSummary:
        slices, scan, geometry = self.slices, self.slices.first, self.slices.first.geometry
        return ScanSummary(
            name=scan.name,
            rows=int(self.operator.kept.sum()),
            columns=slices.beam.size**2,
            center=scan.center,
            unit=scan.unit,
            fingerprint=fingerprint(scan.sinogram, geometry.angles, slices.used, geometry.size, geometry.pixel),
            size=geometry.size,
            views=len(slices.used),
            held_out=len(slices.held),
            rays=geometry.rays,
            bin=scan.binning,
            left_out=int(np.isnan(scan.sinogram).sum()),
            geometry=geometry.kind,
            pitch=geometry.pitch,
            pixel=geometry.pixel,
            **geometry.distances,
        )

    def start(self, threads: int, rule: Rule | None = None) -> tuple[System, Recentring | None]:
        settings, potential, (system, easel) = self.settings, self.operator.potential, self.operator.start(threads)
        system.refresh = settings.refresh
        if not settings.mu:
            return system, None
        hold = Hold(potential.box, settings.alpha / settings.mu, self.slices.tuning.texture, self.slices.depth)
        smoother = settings.prior.smoother(easel, hold)
        least_norm = _LEAST_NORM * self.slices.tuning.norm * math.sqrt(self.slices.count)
        interlude = Recentring(easel, potential, smoother, least_norm)
        if self._warm:
            interlude.begin_with(self._warm.image, self._warm.calls)
        elif isinstance(rule, Quantile):
            # At x = 0 the largest losses are the thickest rays, and it would never take them.
            first, reached = self.start(threads)
            driver.run(first, Shuffle(), driver.Budget(sweeps=QUANTILE_START), 0, driver.Watch(), reached)
            interlude.begin_at(reached or interlude)
        return system, interlude

    def equations(self, threads: int) -> Equations:
        return self.operator.equations(threads)

    def image(self, system: System) -> Array:
        return self.slices.cropped(self.slices.grids(system.primal())[self.slices.kept[0]])

    def errors(self, system: System, quick: bool) -> Scores:
        return self.operator.errors(system, None if quick else limits.thread_count(self.settings.method.threads))

    def errors_of(self, grids: Array) -> list[Scores]:
        """`errors` of any x, for each slice that is kept."""
        return self.slices.errors(grids, self.operator.hits, limits.thread_count(self.settings.method.threads))

    def pick_map(self, picks: Array) -> Array:
        tally = self.operator.tally(picks)
        return super().pick_map(picks) if tally is None else tally[np.argsort(self.slices.beam.angles, kind="stable")]


def _slices(scans: Sequence[Scan], method: Method, tuning: Tuning, stack: Stack | None) -> Slices:
    if not method.suits_cone:
        scans = [cones.as_fan(scan, "a cone takes inexact steps onto views, by the linear model") for scan in scans]
    scan, consistent = scans[0], is_consistent(scans[0], method)
    if consistent:
        tuning = replace(tuning, scale=1.0, grid=scan.geometry.size)
    views = split_views(scan.geometry, method.every, ordered=not consistent)
    flipped = tuning.sign < 0 and method.nonnegative is None and method.upper is None and not consistent
    common = (scans, tuning, method.model or scan.model or "linear", *views, flipped)
    threads = limits.thread_count(method.threads)
    if isinstance(scan.geometry, ConeBeam) and (rows := cones.rows_of(scan)):
        slab = ConeSlices(*common, rows=rows, threads=threads)
        return replace(slab, depth=Depth.of(slab.lanes, scan.geometry.pixel, scan.geometry.slice_spacing))
    if stack:
        return Slices(*common, Depth.of(len(scans), scan.geometry.pixel, stack.spacing), stack.wanted, threads=threads)
    return Slices(*common, threads=threads)


def _grid_notes(slices: Slices) -> list[Note]:
    scan, size, grid = slices.first, slices.first.geometry.size, slices.tuning.grid
    per = "attenuation per mm" if scan.unit == "1/mm" else "attenuation per pixel"
    if scan.unit != "1/mm" and scan.geometry.pixel != 1:
        per += f" of the detector, unbinned (an image pixel is {scan.geometry.pixel:.4g} of them)"
    notes = [Note("output", f"{size} x {size} pixels, unit {scan.unit}: {per}")]
    if grid > size:
        wider = f"the object is wider than {'the detector' if slices.tuning.truncated else 'the image'}"
        notes.append(Note("grid", f"{wider}, so {grid} x {grid} pixels are solved for and cropped"))
    if len(slices.held):
        notes.append(Note("holdout", f"{len(slices.used)} views are used and {len(slices.held)} held out and scored"))
    return notes


def _method_notes(settings: ScanSettings) -> list[Note]:
    scan, tuning = settings.slices.first, settings.slices.tuning
    parts = [f"prior {settings.prior.name}", f"{settings.slices.model} model", f"{settings.step} steps"]
    parts += [f"sketch {settings.sketch}", settings.operator]
    if settings.nonnegative:
        parts.append("x <= 0, as the data are negative" if settings.slices.flipped else "x >= 0")
    elif settings.mu and settings.method.nonnegative is None:
        parts.append("x of either sign, as the data are negative in part")
    if settings.method.upper is not None:
        parts.append(f"x <= {settings.method.upper:g}")
    if settings.mu:
        parts.append("slack variables" if scan.weights is None else "slack variables, rays weighted by their counts")
    notes = [Note("method", ", ".join(parts))]
    if settings.prior.weighted:
        noise = tuning.noise * tuning.scale
        origin = f"strength {settings.strength:g} times the automatic one, from noise of {noise:.3g}"
        if settings.prior.joins:
            origin += f"; texture {tuning.texture:.2f}, where 0 is flat regions and 1 is fine detail everywhere"
        notes.append(Note("weight", f"alpha {settings.alpha * tuning.scale * scan.geometry.pixel:.4g} ({origin})"))
    elif isinstance(settings.potential, Sparse):
        default = "a typical value of the image" if settings.mu else "the default"
        origin = default if settings.method.lam is None else "as given"
        notes.append(Note("weight", f"lambda {settings.lam:.4g} ({origin})"))
    return notes
