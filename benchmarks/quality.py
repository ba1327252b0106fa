"""PSNR against seconds on sparse60.npz, from arrays in memory, with all set-up on the clock."""

import time

import numpy as np
from matplotlib.figure import Figure
from peers import Astra, tuned_svmbir
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import iradon, iradon_sart
from timing import Row, duration

import ctrecon

SVMBIR = 37.9  # dB, tuned


def rows(setting):
    if not (path := setting.data / "sparse60.npz").exists():
        print(f"skipped PSNR against seconds: there is no {path}; name its folder with --data")
        return
    with np.load(path) as file:
        sinogram, angles, truth = file["sinogram"], file["angles"], file["truth"]
    geometry, cache = ctrecon.ParallelBeam(size=len(truth), angles=angles, rays=sinogram.shape[1]), str(setting.scratch)

    def point(make, budget, repeats):
        times = []
        for _ in range(repeats):
            began, image = time.perf_counter(), make(budget)
            times.append(time.perf_counter() - began)
        return np.array(times), peak_signal_noise_ratio(truth, image.astype(truth.dtype), data_range=np.ptp(truth))

    def scikit_sart(sweeps):
        image = None
        for _ in range(sweeps):
            image = iradon_sart(sinogram.T, angles, image, clip=(0, np.inf))
        return image

    def ours(sweeps):
        return ctrecon.reconstruct(sinogram, angles=angles, sweeps=sweeps, threads=setting.cores).image

    def svmbir(iterations):
        return tuned_svmbir(sinogram, angles, setting.cores, cache, max_iterations=iterations)

    svmbir(1)  # caches its matrix
    tools = {
        "ctrecon": (ours, (2, 3, 4, 5, 6, 7, 8, 10, 14, None), 3),
        "svmbir, tuned": (svmbir, (3, 6, 12, 25, 50, 100), 3),
        "ASTRA SART": (
            lambda sweeps: Astra("SART", geometry, sinogram, "linear").run(60 * sweeps),
            (1, 2, 4, 8, 16),
            3,
        ),
        "scikit-image SART": (scikit_sart, (1, 2), 3),
        "scikit-image FBP": (lambda _: iradon(sinogram.T, angles), (1,), 3),
    }
    curves = {
        name: [point(make, budget, repeats) for budget in budgets] for name, (make, budgets, repeats) in tools.items()
    }
    _plot(curves, setting.output / "psnr-against-seconds.png")
    reached = min((seconds for seconds, psnr in curves["ctrecon"] if psnr >= SVMBIR), key=np.median)
    (whole, best), (theirs, psnr) = curves["ctrecon"][-1], curves["svmbir, tuned"][-1]
    rival = f"{duration(theirs, setting.cores)}, {psnr:.1f} dB"
    yield Row(
        f"sparse60 to {SVMBIR} dB; tuned svmbir, matrix cached",
        duration(reached, setting.cores),
        rival,
        theirs / reached,
        "times as fast",
    )
    yield Row(
        "sparse60 to the automatic stop; the same",
        f"{duration(whole, setting.cores)}, {best:.1f} dB",
        rival,
        theirs / whole,
        "times as fast",
    )


def _plot(curves, path):
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="seconds, set-up included", ylabel="PSNR (dB)", title="sparse60.npz")
    for (name, points), marker in zip(curves.items(), "os^vD", strict=True):
        axes.plot(
            *zip(*((np.median(times), psnr) for times, psnr in points), strict=True),
            marker=marker,
            markersize=4,
            label=name,
        )
    axes.axhline(SVMBIR, color="grey", linewidth=0.6, linestyle=":")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=130)
    print(f"drew {path}")
