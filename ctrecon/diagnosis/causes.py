"""Likely causes of a misfit. Each function in CAUSES tries its cure on a coarse copy, and names the flags for it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ctrecon.diagnosis import fans, fits
from ctrecon.diagnosis.corrections.alignment import ALIGNMENT
from ctrecon.diagnosis.corrections.defect import Correction, Samples
from ctrecon.diagnosis.corrections.hardening import HARDENING
from ctrecon.diagnosis.fits import Coarse, Fit
from ctrecon.projection.geometry import coverage
from ctrecon.scan.center import LEAST_SPAN
from ctrecon.scan.options import ScanOptions
from ctrecon.scan.scan import Scan


class Cure(NamedTuple):
    """A cause with the flags that cure it, and the trial fit under those."""

    advice: str
    fit: Fit


def _jitter(copy: Coarse, scan: Scan, as_read: Fit) -> Iterator[Cure]:
    if not scan._origin.options.align and (mended := _mended(copy, ALIGNMENT, ScanOptions(align=True))):
        yield Cure("the views are out of line with each other; try --align", fits.fit(fits.centred(mended)))


def _hardening(copy: Coarse, scan: Scan, as_read: Fit) -> Iterator[Cure]:
    if not scan._origin.options.hardening and (mended := _mended(copy, HARDENING, ScanOptions(hardening="auto"))):
        yield Cure("the beam hardens in thick parts; try --hardening auto", fits.fit(mended))


def _center(copy: Coarse, scan: Scan, as_read: Fit) -> Iterator[Cure]:
    """Where the search for the centre failed, or was not trusted to override a stated one."""
    sinogram, geometry = copy
    if (estimate := scan._origin.estimate) and not estimate.failure and abs(estimate.value - scan.center) < 0.5:
        return
    shifts = np.array([-0.2, -0.1, -0.05, -0.02, 0.02, 0.05, 0.1, 0.2]) * geometry.rays
    centers = (
        [fits.centred(copy).geometry.axis] if coverage(geometry.angles)[1] >= LEAST_SPAN else geometry.axis + shifts
    )
    for center in centers:
        index = scan.center + (center - geometry.axis) * geometry.pitch / scan.geometry.pitch * scan.binning
        advice = f"the rotation axis is elsewhere; try --center {index:.1f}"
        yield Cure(advice, fits.fit(Coarse(sinogram, geometry.about(float(center)))))


def _fan_width(copy: Coarse, scan: Scan, as_read: Fit) -> Iterator[Cure]:
    """A fan's width is its detector's over the distance, so one pitch gives the width that fits."""
    if (lengths := scan.geometry.distances) and (found := fans.best_fan(scan.sinogram, scan.geometry, as_read)):
        pitch = lengths["detector_distance"] / found.distance / scan.binning
        yield Cure(f"the fan's width is wrong; check the distances, or try --pitch {pitch:.3g}", found.fit)


def _mended(copy: Coarse, correction: Correction, options: ScanOptions) -> Coarse | None:
    defect = correction.find(Samples([copy.sinogram], copy.geometry, options, lambda: copy.geometry.axis))
    if defect is None or defect.values is None:
        return None
    return Coarse(correction.mend(copy.sinogram, np.array(defect.values), copy.geometry), copy.geometry)


CAUSES = (_jitter, _hardening, _center, _fan_width)


def best_cure(copy: Coarse, scan: Scan, as_read: Fit) -> Cure | None:
    """The one that leaves the least misfit, of those that clearly lower the holdout error of the fit `as_read`."""
    tried = (cure for cause in CAUSES for cure in cause(copy, scan, as_read))
    helping = [cure for cure in tried if cure.fit.error < fits.CLEARLY * as_read.error]
    return min(helping, key=lambda cure: cure.fit.misfit, default=None)
