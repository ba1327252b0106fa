"""How time and memory grow, measured on whole runs of the command."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from commands import command
from timing import Row, duration, faster, longer, race, stopwatch

import ctrecon
from ctrecon.projection.projector import Projector


def unrelated():
    """Two projections that share nothing, in turn and at once: what a second thread can give on this machine."""
    beam = ctrecon.ParallelBeam(size=256, angles=np.linspace(0, 180, 18_000), rays=256)
    projectors, image = [Projector(beam, "linear") for _ in range(2)], np.ones((256, 256), np.float32)

    def project(threads):
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda one: one.forward(image), projectors))

    return stopwatch(lambda: project(1)), stopwatch(lambda: project(2))


def memory_of_default(setting):
    """A real object, on which the default is the learned prior."""
    with np.load(setting.data / "objects/bone3.npz") as file:
        for copies in (3, 30):
            stack = np.tile(file["sinogram"], (1, copies, 1))
            np.savez(setting.scratch / f"{copies}.npz", sinogram=stack, angles=file["angles"])

    def memory(copies):
        path = setting.scratch / f"{copies}.npz"
        return command("reconstruct", path, "--slices", "all", "-o", setting.scratch / "stack").memory

    small, large = race(lambda: memory(3), lambda: memory(30), repeats=3, warm_up=0)
    return memory_row("memory for 360 slices under the learned prior; for 36", large, small)


def memory_row(case, large, small):
    return Row(case, *(f"{np.median(one):.2f} GB" for one in (large, small)), large / small, "times as much")


def rows(setting):
    scratch, cores = setting.scratch, setting.cores
    sinogram = ctrecon.load_scan("shepp-logan", size=256, views=60, rays=256, noise=0.01).sinogram.astype(np.float32)
    for slices in (64, 640):
        np.save(scratch / f"{slices}.npy", np.repeat(sinogram[:, None], slices, axis=1))

    def volume(slices, threads):
        flags = ("--slices", "all", "--prior", "tv", "--threads", threads, "-o", scratch / "stack")
        done = command("reconstruct", scratch / f"{slices}.npy", *flags)
        return done.record["wall_seconds"], done.memory

    rivals = (lambda: volume(64, 1)[0], lambda: volume(64, 2)[0], *unrelated())
    alone, two, in_turn, at_once = race(*rivals, repeats=7)
    yield faster("64 slices on two threads; on one", two, alone, (2, 1))
    yield faster("two unrelated projections at once; in turn", at_once, in_turn, (2, 1))
    runs = race(lambda: volume(64, 2), lambda: volume(640, 2), repeats=3, warm_up=0)
    (two, small), (many, large) = (one.T for one in runs)
    yield longer("time for 640 slices; for 64", many, two, (2, 2))
    yield memory_row("memory for 640 slices; for 64", large, small)
    yield memory_of_default(setting)
    command("simulate", "--size", 2048, "--rays", 2048, "--views", 1500, "--noise", 0.01, "-o", scratch / "large.h5")
    done = command("reconstruct", scratch / "large.h5", "--threads", cores, "-o", scratch / "large")
    run = done.record["runs"][0]
    ours = f"{done.memory:.2f} GB; {run['sweeps']:.0f} sweeps in {duration(run['seconds'], cores)}"
    raw = 4e-9 * 2048 * (2048 + 1500)
    case = "memory for 2048 x 2048 from 1,500 views; the image and its data"
    yield Row(case, ours, f"{raw:.3f} GB", np.array([done.memory / raw]), "times as much")
