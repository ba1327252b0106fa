"""Sweeps of the default method, TV included, against those of ASTRA's SART."""

import numpy as np
from peers import Astra
from timing import faster, race, stopwatch

import ctrecon

SWEEPS = 10


def rows(setting):
    cores = setting.cores
    for name, options, projector, goal in (
        ("parallel", {}, "linear", 5),
        ("fan", {"geometry": "fan"}, "line_fanflat", 3),
    ):
        scan = ctrecon.load_scan("shepp-logan", size=512, views=180, rays=512, noise=0.01, **options)
        sart = Astra("SART", scan.geometry, scan.sinogram, projector)
        ours, theirs = race(
            lambda scan=scan: (
                ctrecon.reconstruct(scan, sweeps=SWEEPS, threads=cores, prior="tv").runs[0]["seconds"] / SWEEPS
            ),
            stopwatch(lambda sart=sart: sart.run(180)),
            repeats=3,
        )
        yield faster(f"sweep, 512 x 512, 180 views, {name}; SART, {projector}", ours, theirs, goal, (cores, 1))
    scan = ctrecon.load_scan("shepp-logan", size=256, views=60, rays=256, noise=0.01)
    stack, sart = np.repeat(scan.sinogram[:, None], 64, axis=1), Astra("SART", scan.geometry, scan.sinogram, "linear")

    def volume(sweeps):
        options = {"angles": scan.geometry.angles, "sweeps": sweeps, "threads": cores, "overwrite": True}
        options |= {"prior": "tv"}
        return lambda: ctrecon.reconstruct_volume(stack, setting.scratch / "volume", **options).record["wall_seconds"]

    # The difference of two wall times leaves out reading and writing, as ASTRA's figure does.
    short, long, theirs = race(volume(SWEEPS), volume(5 * SWEEPS), stopwatch(lambda: sart.run(60)), repeats=3)
    ours = (long - short) / (4 * SWEEPS * 64)
    yield faster("slice and sweep, 64 x 256 x 256, 60 views; SART, linear", ours, theirs, 30, (cores, 1))
