"""Simulated scans with a known truth, each made from its number alone.

The real objects are slices of the volumes in DATA/objects, never within AWAY slices of the middle, where the scored
ones lie. The rest are photographs that come with scikit-image, and shapes and textures that are drawn here.
"""

import numpy as np
import tifffile
from scipy import ndimage
from skimage import data, draw, transform

import ctrecon

AWAY = 16
VOLUMES = ("bone_128x128x128.tif", "fibers_150x150x150.tif", "shell_225x128x128.tif")
MIXED, TISSUE, LARGE, THIN, COUNT = 150, 190, 214, 264, 278  # where each kind ends; the last is dust
REAL_STACKS = 16
STACKS = 24
FINE = 2  # objects are projected from a grid that is this much finer


def real(rng, folder, depth=1):
    volume = tifffile.imread(folder / "objects" / rng.choice(VOLUMES)).astype(float)
    first = len(volume) // 2 + rng.choice([-1, 1]) * (AWAY + depth + rng.integers(len(volume) // 6))
    return ndimage.zoom(volume[first : first + depth], (1, FINE, FINE), order=3, grid_mode=True, mode="nearest")


def picture(rng, folder):
    name = rng.choice(["shell", "shell", "camera", "moon", "coins", "brick", "gravel", "grass"])
    image = np.load(folder / "objects" / "shellX.npy") if name == "shell" else getattr(data, name)()
    side = FINE * rng.choice([128, 160, 200])
    return transform.resize(image - 0.7 * image.min(), (side, side), 3, anti_aliasing=True, preserve_range=True)[None]


def shapes(rng, folder, sizes=(96, 128, 192, 256)):
    """Flat regions: a body with inclusions or holes, whose edges may be blurred and whose inside may be uneven."""
    side = 2 * FINE * rng.choice(sizes)
    is_binary = rng.random() < 0.35
    image = np.zeros((side, side))
    shape = (side, side)
    axes = side * rng.uniform(0.25, 0.46, 2)
    image[draw.ellipse(side / 2, side / 2, *axes, shape)] = 1
    if not is_binary and rng.random() < 0.5:
        image[draw.ellipse(side / 2, side / 2, *axes * rng.uniform(0.8, 0.95), shape)] = rng.uniform(0.15, 0.6)
    for _ in range(rng.choice([5, 10, 40])):
        place = side / 2 + axes * rng.uniform(-0.55, 0.55, 2)
        radii = axes * rng.uniform(0.02, 0.25, 2)
        inside = draw.ellipse(*place, *radii, shape, rng.uniform(0, np.pi))
        image[inside] = 0 if is_binary else image[inside] + rng.uniform(-0.2, 0.3)
    image = transform.downscale_local_mean(image.clip(0), 2)
    if rng.random() < 0.3:
        image = ndimage.gaussian_filter(image * (1 + rng.uniform(0, 0.1) * _field(rng, len(image))), rng.uniform(1, 3))
    return image[None]


def solids(rng, depth):
    """A few slices through a body of flat regions."""
    side = FINE * rng.choice([96, 128])
    z, y, x = np.ogrid[: FINE * depth, :side, :side]
    volume = np.zeros((FINE * depth, side, side))
    for number in range(rng.choice([6, 20])):
        middle = side * (rng.uniform(-0.2, 0.2, 3) * (number > 0) + [rng.uniform(-0.1, 0.1), 0.5, 0.5])
        axes = side * (rng.uniform(0.04, 0.2, 3) if number else rng.uniform(0.3, 0.45, 3))
        inside = sum(((at - place) / half) ** 2 for at, place, half in zip((z, y, x), middle, axes, strict=True)) < 1
        volume += inside * (rng.uniform(-0.4, 0.6) if number else 1)
    return transform.downscale_local_mean(volume, (FINE, 1, 1))


def tissue(rng, folder, **options):
    """Such regions as a scanner shows them: blurred by about a pixel, and with a faint grain."""
    image = ndimage.gaussian_filter(shapes(rng, folder, **options)[0], FINE * rng.uniform(0.4, 1.2))
    grain = ndimage.gaussian_filter(rng.normal(size=image.shape), FINE * rng.uniform(0.6, 2))
    return (image * (1 + rng.uniform(0.01, 0.06) * grain / grain.std()))[None]


def large(rng, folder):
    """Shapes or tissue, on so many pixels that the rival runs are binned."""
    return (shapes if rng.random() < 0.6 else tissue)(rng, folder, sizes=(320, 384, 512))


def thin(rng, folder):
    """Flat regions of a pixel or a few: a dense wall about a faint body, or specks and wires."""
    side = 2 * FINE * rng.choice([48, 64, 96, 128, 160, 200])
    image = np.zeros((side, side))
    shape = (side, side)
    pixel = 2 * FINE
    axes = side * rng.uniform(0.3, 0.46, 2)
    has_wall = rng.random() < 0.7
    if has_wall:
        image[draw.ellipse(side / 2, side / 2, *axes, shape)] = 1
        image[draw.ellipse(side / 2, side / 2, *axes - pixel * rng.uniform(1, 5, 2), shape)] = rng.uniform(0, 0.5)
    for _ in range(rng.choice([4, 10]) if has_wall else rng.choice([15, 60])):
        place = side / 2 + axes * rng.uniform(-0.55, 0.55, 2)
        radii = axes * rng.uniform(0.03, 0.3, 2) if has_wall else pixel * rng.uniform(0.6, [2, rng.choice([2, 12])])
        step = rng.uniform(-0.15, 0.15) if has_wall else rng.uniform(0.3, 1)
        image[draw.ellipse(*place, *radii, shape, rng.uniform(0, np.pi))] += step
    return transform.downscale_local_mean(image.clip(0), 2)[None]


def dust(rng, folder):
    """Lone pixels in the air, as in studies of sparse recovery."""
    shape = (rng.choice([48, 64, 96, 128]),) * 2
    image = rng.uniform(0.2, 1, shape) * (rng.random(shape) < rng.uniform(0.01, 0.08))
    return np.kron(image, np.ones((FINE, FINE)))[None]


def grains(rng, folder):
    field = _field(rng, FINE * rng.choice([96, 128, 200]))
    return (1.2 + np.tanh(rng.choice([0.3, 2, 10]) * field))[None]


def _field(rng, side):
    field = ndimage.gaussian_filter(rng.normal(size=(side, side)), rng.uniform(2, 9))
    return field / field.std()


def kind_of(number):
    mixed = (real, shapes, real, shapes, picture, shapes, real, picture, shapes, grains)
    ends = ((MIXED, mixed[number % 10]), (TISSUE, tissue), (LARGE, large), (THIN, thin), (COUNT, dust))
    return next(kind for end, kind in ends if number < end)


def scan(number, folder, depth=1):
    """A sinogram [view, slice, ray], its angles and the truth [slice, row, column]."""
    rng = np.random.default_rng([number, depth])
    if depth > 1:
        fine = real(rng, folder, depth) if number < REAL_STACKS else solids(rng, depth)
    else:
        fine = kind_of(number)(rng, folder)
    side = fine.shape[1]
    radius = _radius(side)
    fine = fine.clip(0) / fine.max() * (radius < 0.48 * side)
    fewest, most = (60, 500) if kind_of(number) is large else (24, 180 if number % 7 or depth > 1 else 500)
    views = round(np.exp(rng.uniform(np.log(fewest), np.log(most))))
    angles = np.arange(views) / views * (180 if number % 11 else rng.uniform(80, 140))
    averaged = FINE if rng.random() < 0.6 else 1  # a detector that is binned, or rays of no width
    size = side // FINE
    beam = ctrecon.ParallelBeam(size=side, angles=angles, rays=size * averaged, pitch=1 / averaged, pixel=1 / FINE)
    project = ctrecon.projection_operator(beam, model="linear", threads=1)
    clean = np.stack([(project @ one.ravel()).reshape(views, size, averaged).mean(axis=2) for one in fine], axis=1)
    is_clean = kind_of(number) in (thin, dust) and number % 4 == 0
    return clean if is_clean else _measured(rng, clean), angles, transform.downscale_local_mean(fine, (1, FINE, FINE))


def _radius(side):
    along = np.arange(side) - (side - 1) / 2
    return np.hypot(along, along[:, None])


def _measured(rng, clean):
    """With noise of 0.05% to 5%, which may grow with the depth, as that of counts does, or be blurred."""
    noise = rng.normal(size=clean.shape) * np.exp(rng.uniform(np.log(5e-4), np.log(0.05))) * np.sqrt(np.mean(clean**2))
    if rng.random() < 0.3:
        noise *= np.exp(clean / clean.max() - 0.5)
    if rng.random() < 0.15:
        noise = ndimage.gaussian_filter1d(noise, 0.6)
    return clean + noise
