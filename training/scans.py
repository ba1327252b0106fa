"""Simulated scans of the kinds that users have, each made from its number alone."""

import numpy as np
import objects
from objects import FINE
from scipy import ndimage
from skimage import transform

import ctrecon
import phantoms
from ctrecon.projection.projector import Projector

DEPTH = 16
NOISY, QUIET = (0.003, 0.1), (0.0004, 0.006)  # the ranges of the noise, over the sinogram's root mean square
_SLICES = {
    objects.real_slice: 0.32,
    objects.real_volume: 0.22,
    objects.drawn: 0.22,
    objects.photograph: 0.06,
    None: 0.18,
}


def scans(kind, number, folder, held_out=False):
    """One `Scan` with its truth, for the kinds "noisy" and "quiet"; and DEPTH neighbours for a "volume"."""
    rng = np.random.default_rng([number, *kind.encode(), held_out])
    is_stack = kind == "volume"
    if kind == "quiet" and rng.random() < 0.33:
        return _clean(rng, folder, held_out)
    size = rng.choice([64, 96, 128, 192, 256], p=[0.1, 0.55, 0.27, 0.06, 0.02])
    size = 64 + 16 * rng.integers(3) if is_stack else size
    levels = QUIET if kind == "quiet" else NOISY
    levels = QUIET if is_stack and rng.random() < 0.15 else levels
    beam = _beam(rng, size, is_stack)
    made = rng.choice(list(_SLICES), p=list(_SLICES.values()))
    if is_stack:
        clean, truth = _projected(rng, rng.choice([objects.real_volume, objects.solid])(rng, folder, size, DEPTH), beam)
    elif held_out:
        clean, truth = _projected(rng, objects.real_slice(rng, folder, size, held_out), beam)
    elif made is None:
        clean, truth = _integrated(rng, objects.ellipses(rng), beam)
    else:
        clean, truth = _projected(rng, made(rng, folder, size), beam)
    sinograms, weights = _measured(rng, clean, levels)
    return [
        ctrecon.Scan(sinogram=one, geometry=beam, weights=None if weights is None else weights[k], truth=truth[k])
        for k, one in enumerate(sinograms)
    ]


def _clean(rng, folder, held_out):
    """Many views with little or no noise, as simulations have. Half are by `radon`'s projector."""
    size = int(rng.choice([80, 96, 127, 128]))
    views = round(size * np.exp(rng.uniform(np.log(0.35), np.log(1.5))))
    way = rng.random()
    beam = ctrecon.ParallelBeam(size=size, angles=np.arange(views) * 180 / views, rays=size + rng.choice([0, 0, 3, 4]))
    if way < 0.15 and not held_out:
        clean, truth = _integrated(rng, objects.ellipses(rng), beam)
    elif way < 0.4 and not held_out:
        kind = rng.choice([objects.real_slice, objects.real_volume, objects.drawn])
        clean, truth = _projected(rng, kind(rng, folder, size), beam)
    else:
        kind = rng.choice([objects.real_volume, objects.drawn, objects.photograph])
        fine = objects.real_slice(rng, folder, size, held_out) if held_out or way > 0.55 else kind(rng, folder, size)
        image = transform.downscale_local_mean(fine[0], FINE)
        along = np.arange(size) - (size - 1) / 2
        image = ndimage.gaussian_filter(image - rng.choice([0, 1]) * image.min(), rng.choice([0, 0, 0.45, 0.6])).clip(0)
        truth = (image * (np.hypot(along, along[:, None]) < size * rng.uniform(0.45, 0.495)) / (image.max() or 1))[None]
        clean = _on_its_own_grid(truth[0], beam, 1)[None]
    sigma = np.sqrt(np.mean(clean**2)) * np.exp(rng.uniform(np.log(2e-4), np.log(3e-3))) * (rng.random() < 0.3)
    return [ctrecon.Scan(sinogram=clean[0] + sigma * rng.normal(size=clean[0].shape), geometry=beam, truth=truth[0])]


def _beam(rng, size, is_stack):
    views = round(size * np.exp(rng.uniform(np.log(0.13), np.log(1.2 if is_stack or rng.random() < 0.6 else 2.0))))
    kind = rng.choice(["half", "full", "fan", "limited"], p=[0.72, 0.07, 0.16, 0.05])
    span = {"half": 180, "limited": rng.uniform(140, 175)}.get(kind, 360)
    angles = np.arange(views) * span / views
    center = rng.choice([0, 0, rng.uniform(-1, 1)])
    if kind != "fan":
        return ctrecon.ParallelBeam(size=size, angles=angles, rays=size + 4, center=(size + 3) / 2 + center)
    lengths = dict.fromkeys(("source_distance", "detector_distance"), size * rng.uniform(1.3, 5))
    return ctrecon.FanBeam(size=size, angles=angles, rays=size + 12, center=(size + 11) / 2 + center, **lengths)


def _lines_of(beam, count):
    """The same beam with `count` lines across each ray."""
    fields = vars(beam) | {"rays": beam.rays * count, "pitch": 1 / count, "center": (beam.axis + 0.5) * count - 0.5}
    return type(beam)(**fields)


def _integrated(rng, shapes, beam):
    count = rng.choice([1, 3])
    cos, sin, offsets = _lines_of(beam, count).lines()
    clean = phantoms.line_integrals(shapes, beam.size, np.degrees(np.arctan2(sin, cos)), offsets)
    truth = phantoms.rasterise(shapes, beam.size, samples=4)
    return clean.reshape(1, beam.views, beam.rays, count).mean(axis=3), truth[None]


def _projected(rng, fine, beam):
    """Sinograms [slice, view, ray] by one of several projectors, and the truth."""
    along = np.arange(fine.shape[1]) - (fine.shape[1] - 1) / 2
    inside = np.hypot(along, along[:, None]) < len(along) * rng.uniform(0.44, 0.495)
    fine = (fine - rng.choice([0, 0, 0.8]) * fine.min()).clip(0) * inside
    fine = objects.with_faint_marks(rng, fine) if rng.random() < 0.35 else fine
    fine = fine / (fine.max() or 1)
    way = rng.random()
    if rng.random() < 0.07:  # the fringes of phase contrast, which are negative in the air
        fine = fine - rng.uniform(0.3, 2) * FINE**2 * np.array([ndimage.gaussian_laplace(one, FINE) for one in fine])
    truth = transform.downscale_local_mean(fine, (1, FINE, FINE))
    if way < 0.13:
        return np.array([_on_its_own_grid(one, beam, way) for one in truth]), truth.clip(0)
    count = rng.choice([1, FINE, FINE])
    lines = _lines_of(beam, count)
    projector = Projector(
        type(beam)(**vars(lines) | {"size": FINE * beam.size, "pixel": 1 / FINE}).in_pixels(), "linear"
    )
    clean = np.array([projector.forward(one) / FINE for one in fine])
    return clean.reshape(len(fine), beam.views, beam.rays, count).mean(axis=3), truth.clip(0)


def _on_its_own_grid(image, beam, way):
    """By one of our two models, or by turning the image and summing its columns, as `radon` functions do."""
    if way < 0.06 or beam.distances:
        return Projector(beam, "line" if way < 0.03 else "linear").forward(image)
    middle = (beam.size - 1) / 2
    cos, sin, offsets = beam.lines()
    depth = np.arange(-beam.size // 2, beam.size // 2 + 1)[:, None]
    views = []
    for c, s in zip(cos[:, 0], sin[:, 0], strict=True):
        places = [middle - offsets * s - depth * c, middle + offsets * c - depth * s]
        views.append(ndimage.map_coordinates(image, places, order=1, mode="grid-constant").sum(axis=0))
    return np.array(views)


def _measured(rng, clean, levels):
    """With noise between the levels, which may be that of counts or be blurred; and perhaps with faint stripes."""
    least = levels[0]
    most = levels[1] * rng.choice([0.4, 1]) if levels == NOISY else levels[1]
    sigma = np.sqrt(np.mean(clean**2)) * np.exp(rng.uniform(np.log(least), np.log(most)))
    noise = rng.normal(size=clean.shape) * sigma * (rng.random() > (0.03 if levels == NOISY else 0.15))
    weights = None
    if rng.random() < 0.3:
        transmission = np.exp(-rng.uniform(0.5, 3) * clean / (clean.max() or 1))
        noise = noise * np.sqrt(transmission.mean() / transmission)
        weights = np.sqrt(transmission)
    if rng.random() < 0.2:
        noise = ndimage.gaussian_filter1d(noise, rng.uniform(0.4, 0.9))
    if rng.random() < 0.15:
        noise += rng.uniform(0.1, 0.5) * sigma * rng.normal(size=(len(clean), 1, clean.shape[2]))
    return clean + noise, weights
