"""Quick, coarse reconstructions that test an assumption about the geometry."""

from dataclasses import replace

import numpy as np

from ctrecon.projection.geometry import FanBeam
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.slices import ScanProblem
from ctrecon.sbp import driver
from ctrecon.sbp.rules import Shuffle
from ctrecon.scan.loading import coarser
from ctrecon.scan.scan import Scan

_RAYS, _VIEWS, _SWEEPS = 96, 120, 12
_CLEARLY = 0.7


def check_direction(scan: Scan) -> list[str]:
    """A warning, if a measured fan fits clearly better when it turns the other way."""
    if not isinstance(scan.geometry, FanBeam) or (scan._origin and scan._origin.simulated) or scan.geometry.views < 8:
        return []
    small = coarser(replace(scan, truth=None), max(min(scan.geometry.rays // _RAYS, scan.geometry.size), 1))
    stated, other = (
        _misfit(replace(small, geometry=replace(small.geometry, angles=sign * small.geometry.angles)))
        for sign in (1, -1)
    )
    if other >= _CLEARLY * stated:
        return []
    cure = "leave out" if scan._origin and scan._origin.options.clockwise else "try"
    return [
        f"warning: the other direction of rotation fits clearly better (residual {other:.2g} against {stated:.2g}); "
        f"{cure} --clockwise"
    ]


def _misfit(scan: Scan) -> float:
    every = int(np.ceil(scan.geometry.views / _VIEWS))
    problem = ScanProblem([scan], Method(prior="none", every=every, threads=1))
    system, prior = problem.start(1)
    driver.run(system, Shuffle(), driver.Budget(sweeps=_SWEEPS), 0, driver.Watch(), prior)
    return problem.errors(system, False)["residual"] or 0.0
