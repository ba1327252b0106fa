"""The PSNR of one case over a grid of weights and textures."""

from dataclasses import replace

import cases
import numpy as np

import ctrecon
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.priors import PRIORS
from ctrecon.reconstruction.scan_problem import ScanProblem, Stack
from ctrecon.reconstruction.slices import tune_scan
from ctrecon.reconstruction.texture import Depth
from ctrecon.sbp import driver
from ctrecon.sbp.rules import Shuffle

TEXTURES = (0, 0.15, 0.5, 0.75, 1)
RUNG, RUNGS = 1.7, np.arange(-12, 11)  # alpha is k RUNG ** rung


def slices(number, folder, depth=1):
    sinogram, angles, truth = cases.scan(number, folder, depth)
    beam = ctrecon.ParallelBeam(size=truth.shape[1], angles=angles, rays=sinogram.shape[2])
    return [ctrecon.Scan(sinogram=sinogram[:, k], geometry=beam, truth=truth[k]) for k in range(depth)]


def psnr(scans, tuning, alpha, texture):
    depth = Depth(len(scans))
    tuning = replace(tuning, alpha=alpha / PRIORS["texture"].gain(tuning, depth), texture=texture)
    problem = ScanProblem(scans, Method(prior="texture", sweeps=50, tol=1e-3), tuning, Stack(1.0, range(len(scans))))
    system, interlude = problem.start(1)
    driver.run(system, Shuffle(), problem.settings.budget, 0, driver.Watch(), interlude)
    images = [problem.slices.cropped(grid) for grid in problem.slices.grids(system.primal())]
    return -10 * np.log10(np.mean((np.array(images) - [scan.truth for scan in scans]) ** 2))


def table(number, folder, depth=1):
    """[texture, rung]. Only the rungs about each peak are solved, and the slopes go on from there."""
    scans = slices(number, folder, depth)
    tuning, rows = tune_scan(scans[depth // 2], None, False), []
    peak = round(np.log(tuning.noise + 0.1) / np.log(RUNG))
    for texture in TEXTURES:
        known, reach = {}, 1 if texture else 2
        while missing := [k for k in range(peak - reach, peak + reach + 1) if k not in known and k in RUNGS]:
            known |= {k: psnr(scans, tuning, tuning.column * RUNG**k, texture) for k in missing}
            peak = max(known, key=lambda k: round(known[k], 2) + 1e-4 * k)
        rungs, values = np.array(sorted(known.items())).T
        below, above = (rungs[0] - RUNGS).clip(0), (RUNGS - rungs[-1]).clip(0)
        falls = below * max(values[1] - values[0], 0.05), above * max(values[-2] - values[-1], 0.1)
        rows.append(np.interp(RUNGS, rungs, values) - 1.5 * sum(falls))
    return np.array(rows)
