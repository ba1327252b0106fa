"""How time and memory grow, measured on whole runs of the command."""

import json
import os
import subprocess
import sys

import numpy as np
from timing import Row, duration

import ctrecon


def command(*words):
    """The results, and the peak memory in GB."""
    line = [sys.executable, "-m", "ctrecon", *map(str, words), "--json", "--quiet", "--overwrite"]
    with subprocess.Popen(line, stdout=subprocess.PIPE) as child:
        record = json.load(child.stdout)
        peak = os.wait4(child.pid, 0)[2].ru_maxrss
    return record, peak / (1e9 if sys.platform == "darwin" else 1e6)


def rows(setting):
    scratch, cores = setting.scratch, setting.cores
    sinogram = ctrecon.load_scan("shepp-logan", size=256, views=60, rays=256, noise=0.01).sinogram.astype(np.float32)
    for slices in (64, 640):
        np.save(scratch / f"{slices}.npy", np.repeat(sinogram[:, None], slices, axis=1))

    def volume(slices, threads):
        words = (
            "reconstruct",
            scratch / f"{slices}.npy",
            "--slices",
            "all",
            "--threads",
            threads,
            "-o",
            scratch / "stack",
        )
        record, peak = command(*words)
        return np.array([record["wall_seconds"], peak])

    (alone, _), (two, small) = np.min([(volume(64, 1), volume(64, 2)) for _ in range(5)], axis=0)
    many, large = np.min([volume(640, 2) for _ in range(2)], axis=0)
    yield Row("64 slices on two threads; on one", duration(two, 2), duration(alone, 1), alone / two, 1.7)
    yield Row("time for 640 slices; for 64", duration(many, 2), duration(two, 2), many / two, 11, at_most=True)
    yield Row("memory for 640 slices; for 64", f"{large:.2f} GB", f"{small:.2f} GB", large / small, 1.2, at_most=True)
    command("simulate", "--size", 2048, "--rays", 2048, "--views", 1500, "--noise", 0.01, "-o", scratch / "large.h5")
    record, peak = command("reconstruct", scratch / "large.h5", "--threads", cores, "-o", scratch / "large")
    run = record["runs"][0]
    ours = f"{peak:.2f} GB; {run['sweeps']:.0f} sweeps in {duration(run['seconds'], cores)}"
    yield Row("memory for 2048 x 2048 from 1,500 views; 1.5 GB", ours, "", peak / 1.5, 1, at_most=True)
