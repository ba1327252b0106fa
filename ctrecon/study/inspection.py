"""A look at a scan before it is reconstructed: its sinogram, its centre, and images about trial centres."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.slices import ScanProblem
from ctrecon.reconstruction.trials import check_direction
from ctrecon.scan import loading, sinograms
from ctrecon.scan.center import find_center
from ctrecon.scan.readers import open_file
from ctrecon.scan.scan import Source
from ctrecon.study import metrics, repeat
from ctrecon.study.results import Results, new_record
from ctrecon.study.trial import thumbnail
from ctrecon.support import limits

_OFFSETS = (-8, -3, -1, 0, 1, 3, 8)  # in rays, or in more where the picture is binned
_SIDE = 700
SINOGRAM = "sinogram"


def listing(given: str | None) -> list[str]:
    """The arrays in a file. It comes first, as it is most needed where the rest fails."""
    if given is None or not Path(given).is_file():
        return []
    contents = open_file(Path(given), colour=True)
    return [*contents.listing(), *(f"{name} (sparse matrix)" for name in contents.matrices), *contents.missing.values()]


def inspect(source: Source) -> Results:
    """Results with no runs, whose panels are FBP images about the trial centres."""
    scan = loading.load(source)
    found, binning = find_center(scan.sinogram, scan.geometry), scan.binning
    error = None if found.failure else found.error * binning
    confidence = "none" if error is None else "high" if error < 0.25 else "fair" if error < 0.75 else "low"
    problem = ScanProblem([scan], Method(prior="tv"))
    notes = [note for note in problem.notes if not note.startswith("method:")] + check_direction(scan)
    notes.append(
        f"confidence in the centre: {confidence}"
        + (f" ({found.failure})" if error is None else f" (standard error {error:.2f} rays)")
    )
    line = repeat.command_line("inspect", [source.given], repeat.changed(source.options))
    results = Results(
        new_record("inspect", line, problem.summary | {"slices_in_file": source.slices}, problem.settings, notes)
    )
    estimate = None if error is None else found.value * binning + (binning - 1) / 2
    results.record["center"] = {"used": scan.center, "estimate": estimate, "error": error, "confidence": confidence}
    order = np.argsort(scan.geometry.angles, kind="stable")
    results.arrays[SINOGRAM] = thumbnail(sinograms.filled(scan.sinogram)[order], 2 * _SIDE)
    results.record["problem"]["angle_range"] = scan.geometry.angles[order[[0, -1]]].tolist()
    small = loading.coarser(replace(scan, truth=None), -(-scan.geometry.size // _SIDE))
    for place, offset in enumerate(_OFFSETS):
        trial = replace(
            small,
            geometry=replace(
                small.geometry, center=float(np.clip(small.geometry.axis + offset, 0, small.geometry.rays))
            ),
        )
        shown = ScanProblem([trial], Method(prior="tv"), direct=True)
        results.arrays[f"center_{place}"] = metrics.as_saved(
            shown.cropped(shown.filtered_back_projection(limits.thread_count(None))[0])
        )
        label = f"centre {trial.center:.2f}" + " (used)" * (offset == 0)
        panel = {"label": label, "name": label, "rule": "fbp", "image": f"center_{place}", "baseline": False}
        results.panels.append(panel | {"trial": 0, "trials": 1} | dict.fromkeys(metrics.SCORES))
    return results
