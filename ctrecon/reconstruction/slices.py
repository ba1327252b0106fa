"""The problem of a scan: which views, which method, stored or matrix-free, and the way back to an image."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ctrecon.projection import fbp
from ctrecon.projection.canvas import LANES
from ctrecon.projection.geometry import Geometry
from ctrecon.projection.matrix import estimate_nonzeros, projection_matrix
from ctrecon.projection.projector import Projector
from ctrecon.reconstruction import tuning as auto
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.prior import Prior
from ctrecon.reconstruction.problem import Problem, common_settings, fingerprint, plain_budget, potential_of
from ctrecon.reconstruction.views import ViewSystem
from ctrecon.sbp import driver
from ctrecon.sbp.driver import Budget
from ctrecon.sbp.potentials import Separable, Sparse
from ctrecon.sbp.rules import Quantile, Rule, Shuffle
from ctrecon.sbp.sketches import Partition, Row, View, as_sketch
from ctrecon.sbp.stored import StoredProblem
from ctrecon.sbp.system import System, relative_norm
from ctrecon.scan import beam, sinograms
from ctrecon.scan.scan import Scan
from ctrecon.support import limits
from ctrecon.support.checks import Array

_QUICK_PIXELS = 3e7  # times views, for an error along the way
QUANTILE_START = 8  # sweeps of shuffle
_GOLDEN = (math.sqrt(5) - 1) / 2
_MATRIX_FREE = "use --sketch view with --step inexact, which stores no matrix, or --bin"


class ScanProblem(Problem):
    """One slice, or up to LANES slices of one geometry that are solved together and share a `tuning`.

    Where b = Ax exactly and the prior is not TV, this is the paper's method as it stands. Otherwise each ray
    has a slack variable. `direct` says that only FBP is wanted, which needs no weight.
    """

    def __init__(
        self, scans: Sequence[Scan], method: Method, tuning: auto.Tuning | None = None, direct: bool = False
    ) -> None:
        scan = scans[0]
        if method.potential is not None:
            raise ValueError("a scan takes prior, lam and nonnegative; for another potential pass (A, b)")
        self.method, self.truth, self.scans = method, scan.truth, scans
        self._model = method.model or scan.model or "linear"
        self._prior = method.implied_prior or ("sparse" if self._model == scan.model else "tv")
        self._exact_data = self._model == scan.model and self._prior != "tv"
        self._used, self._held = split_views(scan.geometry, method.every, ordered=not self._exact_data)
        if tuning is None:
            tuning = tune_scan(scan, method.every, self._prior == "tv" and not direct)
        self.tuning = replace(tuning, scale=1.0, grid=scan.geometry.size) if self._exact_data else tuning
        self._unit = self.tuning.scale / scan.geometry.pixel  # of the image, for a 1 in the solver
        self._beam = replace(scan.geometry.in_pixels(), size=self.tuning.grid, angles=scan.geometry.angles[self._used])
        strength = 1.0 if method.strength is None else method.strength
        self._alpha = strength * self.tuning.alpha if self._prior == "tv" else 0.0
        self._mu = 0.0 if self._exact_data else auto.slack(self.tuning, self._prior, self._alpha)
        self.potential = potential_of(
            method, self._prior, not self._exact_data, 1.0 if self._exact_data else self._unit
        )
        step = self._choose_operator()
        if self._exact_data:
            self.budget = method.budget or plain_budget(
                self.sketch, self._beam.rays if isinstance(self.sketch, View) else 1
            )
        else:
            self.budget = method.budget or Budget(sweeps=auto.MOST_SWEEPS[self._prior], tol=auto.TOLERANCE)
            self.default_rule = "shuffle"
        self.settings = common_settings(self, self._prior, step) | self._own_settings(strength)
        self.notes = [*scan.notes, *self._own_notes()]

    @cached_property
    def summary(self) -> dict[str, Any]:  # type: ignore[override]
        """The sizes, the geometry and the unit."""
        scan, geometry = self.scans[0], self.scans[0].geometry
        sizes = {"rows": int(self._kept.sum()), "columns": self._beam.size**2, "size": geometry.size}
        sizes |= {"views": len(self._used), "held_out": len(self._held), "rays": geometry.rays, "bin": scan.binning}
        left_out = int(np.isnan(scan.sinogram).sum())
        identity = fingerprint(scan.sinogram, geometry.angles, self._used, geometry.size, geometry.pixel)
        rest = {"center": scan.center, "unit": scan.unit, "left_out": left_out, "fingerprint": identity}
        return {"name": scan.name, **sizes, **beam.fields_of(geometry), **rest}

    def start(self, threads: int, rule: Rule | None = None) -> tuple[System, Prior | None]:
        potential = self._inner_potential
        system: Any
        if self.matrix_free:
            limits.require_memory(self.memory, f"solving for {self._beam.size:,} x {self._beam.size:,} pixels")
            system = ViewSystem(self._projector, *self._equations(), potential, self.method.relaxation, threads)
        else:
            system = self._stored.start()
        if self._exact_data:
            return system, None
        least_norm = auto.LEAST_NORM * self.tuning.norm * np.sqrt(len(self.scans))
        prior = Prior(system, potential, self._alpha / self._mu, least_norm)
        if isinstance(rule, Quantile):
            # At x = 0 the largest losses are the thickest rays, and it would never take them.
            first, reached = self.start(threads)
            driver.run(first, Shuffle(), Budget(sweeps=QUANTILE_START), 0, driver.Watch(), reached)
            prior.begin_at(reached or prior)
        return system, prior

    def image(self, system: System) -> Array:
        return self.cropped(self.grids(system)[0])

    def grids(self, system: System) -> Array:
        """x on the whole grid, as [slice, row, column] in the solver's unit."""
        side = self._beam.size
        return np.moveaxis(system.primal().reshape(side, side, -1), -1, 0)[: len(self.scans)]

    def cropped(self, grid: Array) -> Array:
        """The image in one of `grids`."""
        margin = (len(grid) - self.scans[0].geometry.size) // 2
        return grid[margin : len(grid) - margin, margin : len(grid) - margin] * np.float64(self._unit)

    def errors(self, system: System, quick: bool) -> dict[str, float | None]:
        if self.matrix_free:
            return self.errors_of(self.grids(system)[0], 0, quick)
        held = self._error(self.grids(system)[0], 0, True, quick) if len(self._held) else None
        return {"residual": system.residual(), "holdout_error": held}

    def errors_of(self, grid: Array, lane: int = 0, quick: bool = False) -> dict[str, float | None]:
        """`errors` of any x on the grid, against one of the slices."""
        held = self._error(grid, lane, True, quick) if len(self._held) else None
        return {"residual": self._error(grid, lane, False, quick), "holdout_error": held}

    def filtered_back_projection(self, threads: int) -> tuple[Array, dict[str, Any]]:
        """FBP of the same views on the same grid, and how its run went."""
        sinogram = sinograms.filled(self.scans[0].sinogram[self._used]) / self.tuning.scale
        fbp.warm_up()
        began, grid = time.perf_counter(), fbp.fbp(sinogram, self._beam, threads)
        return grid, {"steps": 0, "sweeps": 0, "seconds": time.perf_counter() - began, "stop": "direct"}

    def pick_map(self, picks: Array) -> Array:
        tally = np.zeros(self._kept.shape)
        if isinstance(self.sketch, Row):
            tally[self._kept] = picks
        elif isinstance(self.sketch, View):
            tally[slice(None) if self.matrix_free else self._kept.any(axis=1)] = picks[:, None]
        else:
            return super().pick_map(picks)
        return (tally * self._kept)[np.argsort(self._beam.angles, kind="stable")]

    @property
    def memory(self) -> float:
        """Roughly the bytes that one matrix-free run takes."""
        return self._lanes * (24.0 * self._beam.size**2 + 32.0 * self._beam.views * self._beam.rays)

    def _choose_operator(self) -> str:
        """Set `sketch` and `matrix_free`, and return the kind of step.

        A view without a matrix costs a fraction of its stored rows and no memory, so it serves whatever it
        can. Exact steps under bounds, and sketches other than views, need the rows.
        """
        method, quadratic = self.method, self._inner_potential.quadratic
        wants_rows = method.operator == "stored" or (method.step == "exact" and not quadratic)
        fits = 50 * estimate_nonzeros(self._beam, self._model) < limits.free_memory()
        by_rows = method.operator != "matrix-free" and (wants_rows or (self._exact_data and fits))
        self.sketch = as_sketch(method.sketch or ("row" if by_rows else "view"))
        self.matrix_free = isinstance(self.sketch, View) and not by_rows
        if method.operator == "matrix-free" and (wants_rows or not self.matrix_free):
            raise ValueError("--operator matrix-free takes inexact steps onto views; leave out --sketch and --step")
        if not self.matrix_free:
            limits.require_memory(50 * estimate_nonzeros(self._beam, self._model), "the stored matrix", _MATRIX_FREE)
        return method.step or ("exact" if self._exact_data and not self.matrix_free else "inexact")

    @property
    def _lanes(self) -> int:
        return 1 if len(self.scans) == 1 else LANES

    @property
    def _inner_potential(self) -> Separable:
        potential = self.potential
        assert isinstance(potential, Separable)
        return replace(potential, lam=potential.lam / self._unit) if isinstance(potential, Sparse) else potential

    @cached_property
    def _projector(self) -> Projector:
        return Projector(self._beam, self._model)

    @cached_property
    def _held_projector(self) -> Projector:
        return Projector(replace(self._beam, angles=self.scans[0].geometry.angles[self._held]), self._model)

    @cached_property
    def _hits(self) -> Array:
        """[view, ray]: whether a ray meets the grid."""
        if self.matrix_free:
            return self._projector.gram[0] > 0
        return (np.diff(self._matrix.indptr) > 0).reshape(len(self._used), -1)

    @cached_property
    def _kept(self) -> Array:
        kept = self._hits & ~np.isnan(self.scans[0].sinogram[self._used])
        if not kept.any():
            raise ValueError("no ray that is used meets the image; check --center, --size, --pitch and --mask")
        return kept

    @cached_property
    def _matrix(self) -> Any:
        return projection_matrix(self._beam, model=self._model, keep_empty=True)

    @cached_property
    def _stored(self) -> StoredProblem:
        kept, (b, slack) = self._kept, self._equations(np.float64)
        sketch = (
            Partition(np.unique(np.append(0, kept.sum(axis=1).cumsum())))
            if isinstance(self.sketch, View)
            else self.sketch
        )
        A = self._matrix[np.flatnonzero(kept)]
        vars(self).pop("_matrix", None)
        return StoredProblem(
            A, b[kept, 0], sketch, self._inner_potential, self.settings["step"], self.method.relaxation, slack[kept, 0]
        )

    def _equations(self, dtype: Any = np.float32) -> tuple[Array, Array]:
        """b and the slack, [view, ray, lane]. Spare lanes have no equations."""
        b = np.full((len(self._used), self._beam.rays, self._lanes), np.nan, dtype)
        slack = np.full(b.shape, self._mu, dtype)
        for lane, scan in enumerate(self.scans):
            b[..., lane] = scan.sinogram[self._used] / self.tuning.scale
            if scan.weights is not None:
                slack[..., lane] *= self.tuning.typical_weight / scan.weights[self._used]
        return b, slack

    def _error(self, grid: Array, lane: int, held: bool, quick: bool) -> float:
        views, projector = (self._held, self._held_projector) if held else (self._used, self._projector)
        some = np.arange(0, len(views), math.ceil(len(views) / max(_QUICK_PIXELS / grid.size, 16)) if quick else 1)
        b = self.scans[lane].sinogram[views[some]] / self.tuning.scale
        known = ~np.isnan(b) & (True if held else self._hits[some])
        threads = 1 if quick or len(self.scans) > 1 else limits.thread_count(self.method.threads)
        return relative_norm((projector.forward(grid, threads, some) - b)[known], b[known])

    def _own_settings(self, strength: float) -> dict[str, Any]:
        pixel, tv = self.scans[0].geometry.pixel, self._prior == "tv"
        return {
            "model": self._model,
            "operator": "matrix-free" if self.matrix_free else "stored",
            "every": self.method.every,
            "grid": self.tuning.grid,
            "strength": strength if tv else None,
            "alpha": self._alpha * self.tuning.scale * pixel if tv else None,
            "mu": self._mu * pixel**2 or None,
            "noise_level": None if self._exact_data else self.tuning.noise * self.tuning.scale,
            "weighted": self.scans[0].weights is not None and not self._exact_data,
        }

    def _own_notes(self) -> list[str]:
        scan, settings, notes = self.scans[0], self.settings, []
        size, grid = scan.geometry.size, self.tuning.grid
        per = "attenuation per mm" if scan.unit == "1/mm" else "attenuation per pixel"
        if scan.unit != "1/mm" and scan.geometry.pixel != 1:
            per += f" of the detector, unbinned (an image pixel is {scan.geometry.pixel:.4g} of them)"
        notes.append(f"output: {size} x {size} pixels, unit {scan.unit}: {per}")
        if grid > size:
            wider = "the detector" if self.tuning.truncated else "the image"
            notes.append(
                f"grid: the object is wider than {wider}, so {grid} x {grid} pixels are solved for and cropped"
            )
        if len(self._held):
            notes.append(f"holdout: {len(self._used)} views are used and {len(self._held)} held out and scored")
        parts = [
            f"prior {self._prior}",
            f"{self._model} model",
            f"{settings['step']} steps",
            f"sketch {self.sketch}",
            settings["operator"],
        ]
        parts += ["x >= 0"] * settings["nonnegative"] + ["slack variables"] * (not self._exact_data)
        notes.append("method: " + ", ".join(parts + ["rays weighted by their counts"] * settings["weighted"]))
        if self._prior == "tv":
            origin = (
                f"strength {settings['strength']:g} times the automatic one, "
                f"from noise of {settings['noise_level']:.3g}"
            )
            notes.append(f"weight: alpha {settings['alpha']:.4g} ({origin})")
        elif self._prior == "sparse":
            default = "the default" if self._exact_data else "a typical value of the image"
            origin = default if self.method.lam is None else "as given"
            notes.append(f"weight: lambda {settings['lambda'] or 0:.4g} ({origin})")
        return notes


def split_views(geometry: Geometry, every: int | None, ordered: bool = True) -> tuple[Array, Array]:
    """The views to use, and those held out.

    If `ordered`, each is about a golden angle from the last, whatever their order in the file. Neighbours in
    angle say nearly the same, and a cyclic sweep through them would do too little to re-centre on.
    """
    views = np.arange(geometry.views)
    used = views[:: every or 1]
    if every and every > 1 and len(used) < 2:
        raise ValueError(f"--every {every} leaves one of the {geometry.views} views; use a smaller one")
    if ordered:
        used = used[np.argsort(np.round(geometry.angles[used], 4) % 360, kind="stable")]
        used = used[np.argsort(np.argsort(np.arange(len(used)) * _GOLDEN % 1))]
    return used, np.setdiff1d(views, used)


def tune_scan(scan: Scan, every: int | None, tv: bool) -> auto.Tuning:
    """The tuning that a slice's own used views give."""
    used, _ = split_views(scan.geometry, every)
    geometry = replace(scan.geometry, angles=scan.geometry.angles[used])
    return auto.tune(
        scan.sinogram[used], None if scan.weights is None else scan.weights[used], geometry, scan.truth, tv
    )
