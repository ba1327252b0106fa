"""Does the fan turn the other way?"""

from dataclasses import replace

import numpy as np

from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.scan_problem import ScanProblem
from ctrecon.reconstruction.slices import tune_scan
from ctrecon.sbp import driver
from ctrecon.sbp.rules import Shuffle
from ctrecon.scan.loading import coarser
from ctrecon.scan.scan import Scan
from ctrecon.support.notes import Note

_RAYS, _VIEWS, _SWEEPS = 96, 120, 12
_CLEARLY = 0.7


def check_direction(scan: Scan) -> list[Note]:
    """A warning, if a measured fan fits clearly better when it turns the other way."""
    if not scan.geometry.distances or scan._origin.simulated or scan.geometry.views < 8:
        return []
    small = coarser(replace(scan, truth=None), max(min(scan.geometry.rays // _RAYS, scan.geometry.size), 1))
    stated, other = (
        _misfit(replace(small, geometry=replace(small.geometry, angles=sign * small.geometry.angles)))
        for sign in (1, -1)
    )
    if other >= _CLEARLY * stated:
        return []
    cure = "leave out" if scan._origin.options.clockwise else "try"
    text = f"the other direction of rotation fits clearly better (residual {other:.2g} against {stated:.2g})"
    return [Note("angles", f"{text}; {cure} --clockwise", "warning")]


def _misfit(scan: Scan) -> float:
    every = int(np.ceil(scan.geometry.views / _VIEWS))
    problem = ScanProblem([scan], Method(prior="none", every=every, threads=1), tune_scan(scan, every, False))
    system, prior = problem.start(1)
    driver.run(system, Shuffle(), driver.Budget(sweeps=_SWEEPS), 0, driver.Watch(), prior)
    return problem.errors(system, False).residual or 0.0
