"""Real objects with a known truth, beside svmbir, which is tuned on each by its score."""

import itertools

import numpy as np
import tifffile
from matplotlib.figure import Figure
from peers import run_svmbir
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import downscale_local_mean
from timing import Row, faster, longer, race, stopwatch

import ctrecon

NAMES, TIMED = ("bone", "fibers", "shell", "abdomen", "bone3", "shell3"), ("abdomen", "bone3")
# Files of which no slice trained the networks, with their views and their relative noise.
HELD_OUT = {"head_phantom": (90, 0.01), "neck_arm": (60, 0.02), "sarcoma_027": (48, 0.005), "sarcoma_049": (32, 0.01)}
START, MOVES = {"snr_db": 35, "p": 1.2, "T": 1.0}, {"snr_db": range(20, 61, 5), "p": (1, 1.2, 1.6, 2), "T": (0.1, 1.0)}
SWEEPS = (3, 4, 5, 6, 8, 10, 13, 16, 20, 30, 50)


def held_out_scan(path, views, noise):
    """The middle slice of a file, cut to a disc and binned by two, with its sinogram from the finer grid."""
    stack = tifffile.imread(path).astype(float)
    side = min(stack.shape[1:]) // 2 * 2
    top, left = ((length - side) // 2 for length in stack.shape[1:])
    fine = stack[len(stack) // 2, top : top + side, left : left + side]
    along = np.arange(side) - (side - 1) / 2
    fine = fine * (np.hypot(along, along[:, None]) < 0.48 * side) / fine.max()
    angles = np.arange(views) * 180 / views
    beam = ctrecon.ParallelBeam(size=side, angles=angles, rays=side, pitch=0.5, pixel=0.5)
    clean = (ctrecon.projection_operator(beam, model="linear") @ fine.ravel()).reshape(views, -1, 2).mean(axis=2)
    noisy = clean + noise * np.sqrt(np.mean(clean**2)) * np.random.default_rng(0).normal(size=clean.shape)
    return noisy, angles, downscale_local_mean(fine, 2)


class Case:
    def __init__(self, name, setting):
        self.setting = setting
        if name in HELD_OUT:
            path = setting.data / "slices" / f"{name}.tif"
            self.sinogram, self.angles, self.truth = held_out_scan(path, *HELD_OUT[name])
            return
        with np.load(setting.data / "objects" / f"{name}.npz") as file:
            self.sinogram, self.angles, self.truth = file["sinogram"], file["angles"], file["truth"]

    def psnr(self, image):
        return peak_signal_noise_ratio(self.truth, image.astype(self.truth.dtype), data_range=np.ptp(self.truth))

    def svmbir(self, options):
        return run_svmbir(self.sinogram, self.angles, self.setting.cores, str(self.setting.scratch), **options)

    def ours(self, **options):
        if self.truth.ndim == 2:
            return ctrecon.reconstruct(self.sinogram, angles=self.angles, **options).image
        folder = self.setting.scratch / "objects"
        ctrecon.reconstruct_volume(self.sinogram, folder, angles=self.angles, overwrite=True, report=False, **options)
        return np.array([tifffile.imread(path) for path in sorted(folder.glob("slices/*.tif"))])

    def tuned(self):
        """Uphill, one step of one setting at a time."""
        best, score = START, self.psnr(self.svmbir(START))
        for (name, values), step in itertools.product(MOVES.items(), (1, -1)):
            while 0 <= (place := values.index(best[name]) + step) < len(values):
                if (tried := self.psnr(self.svmbir(best | {name: values[place]}))) <= score:
                    break
                best, score = best | {name: values[place]}, tried
        return best, score


def rows(setting):
    shown, cores = {}, (setting.cores,) * 2
    for name in (*HELD_OUT, *NAMES):
        case = Case(name, setting)
        (options, peer), image = case.tuned(), case.ours()
        score = case.psnr(image)
        yield Row(f"{name}; tuned svmbir", f"{score:.2f} dB", f"{peer:.2f} dB", np.array([score - peer]), "dB ahead")
        classical = case.psnr(case.ours(prior="texture"))
        yield Row(
            "the same; with --prior texture",
            f"{score:.2f} dB",
            f"{classical:.2f} dB",
            np.array([score - classical]),
            "dB ahead",
        )
        if case.truth.ndim == 2 and name in NAMES:
            images = {"FBP": case.ours(method="fbp"), "svmbir": case.svmbir(options), "ctrecon": image}
            shown[name] = {name: case.truth} | {f"{key}, {case.psnr(one):.1f} dB": one for key, one in images.items()}
        if name in TIMED:
            yield from _timed(name, case, options, peer, cores)
    _draw(shown, setting.output / "objects.png")


def _timed(name, case, options, peer, cores):
    sweeps = next((sweeps for sweeps in SWEEPS if case.psnr(case.ours(sweeps=sweeps)) >= peer), SWEEPS[-1])
    rivals = (lambda: case.ours(sweeps=sweeps), lambda: case.svmbir(options), case.ours, lambda: case.ours(prior="tv"))
    reached, theirs, default, plain = race(*map(stopwatch, rivals), repeats=3, warm_up=0)
    yield faster(f"{name} to svmbir's PSNR; tuned svmbir, matrix cached", reached, theirs, cores)
    yield longer(f"{name} to the automatic stop; with --prior tv", default, plain, cores)


def _draw(shown, path):
    figure = Figure(figsize=(8, 2.15 * len(shown)), layout="constrained")
    for row, images in zip(figure.subplots(len(shown), 4), shown.values(), strict=True):
        top = next(iter(images.values())).max()
        for axes, (title, image) in zip(row, images.items(), strict=True):
            axes.imshow(image, "gray", vmin=0, vmax=top)
            axes.set_title(title, size=9)
            axes.set_axis_off()
    figure.savefig(path, dpi=110)
