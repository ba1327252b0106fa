"""Objects to train on, as [slice, row, column] on a grid that is FINE times as fine as their image.

No scored slice is among them, no built-in phantom and no measured scan. The files in HELD_OUT serve validation alone.
"""

import functools
import string

import numpy as np
import tifffile
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import color, data, transform

from phantoms import Ellipse, rasterise

FINE = 2
HELD_OUT = ("sarcoma_049", "sarcoma_027", "neck_arm", "head_phantom")
VOLUMES = ("bone_128x128x128.tif", "fibers_150x150x150.tif", "shell_225x128x128.tif")
AWAY = 16 + 6  # slices from the middle of a volume, about which twelve are scored
PHOTOGRAPHS = ("camera", "moon", "coins", "brick", "gravel", "grass", "astronaut", "coffee", "cell")


@functools.cache
def _stack(path):
    return tifffile.imread(path).astype(np.float32)


def real_slice(rng, folder, size, held_out=False):
    """A part of a real slice, at up to its own resolution."""
    paths = [path for path in sorted((folder / "slices").glob("*.tif")) if (path.stem in HELD_OUT) == held_out]
    shares = np.array([0.5 if "sarcoma" in path.name else 1 + 2 * (path.stem == "torso") for path in paths])
    stack = _stack(path := paths[rng.choice(len(paths), p=shares / shares.sum())])
    image = stack[rng.integers(len(stack))]
    least = 2 if path.stem in ("asphalt", "trabecular") else 1
    side = int(min(size * least * np.exp(rng.uniform(-0.1, 1.3)), *image.shape))
    return _resized(_part(rng, image, side), FINE * size)[None]


def real_volume(rng, folder, size, depth=1):
    """Neighbouring slices of a real volume, or every second one."""
    volume = _stack(folder / "objects" / rng.choice(VOLUMES))
    stride = rng.choice([1, 1, 1, 2])
    stride = stride if (depth - 1) * stride < 30 else 1
    away = AWAY + rng.integers(len(volume) // 2 - AWAY - (depth - 1) * stride - 4)
    chosen = volume[len(volume) // 2 + rng.choice([-1, 1]) * (away + stride * np.arange(depth))]
    side = min(round(size * rng.choice([1, 1, 1, 0.8, 1.3])), volume.shape[1])
    top, left = rng.integers(volume.shape[1] - side + 1, size=2)
    part = chosen[:, top : top + side, left : left + side] - rng.choice([0, volume.min()])
    return np.array([transform.resize(one, (FINE * size,) * 2, 3, anti_aliasing=False) for one in part])


def photograph(rng, folder, size):
    image = getattr(data, rng.choice(PHOTOGRAPHS))()
    image = color.rgb2gray(image) if image.ndim == 3 else image / 255
    return _resized(_part(rng, image, int(min(size * rng.uniform(1.5, 5), *image.shape))), FINE * size)[None]


def drawn(rng, folder, size):
    """Flat regions, which may be blurred, or have a grain."""
    image = transform.downscale_local_mean(_regions(rng, 2 * FINE * size), 2)
    if rng.random() < 0.5:
        image = ndimage.gaussian_filter(image, FINE * np.exp(rng.uniform(np.log(0.3), np.log(1.8))))
        image *= 1 + rng.uniform(0, 0.05) * _field(rng, image.shape, FINE * np.exp(rng.uniform(-0.5, 2.5)))
    return image[None]


def turned(rng, folder, size):
    """Tubes, bores and rods about one axis, which is the scanner's or is beside it; or the same in a square."""
    along = (np.arange(2 * FINE * size) + 0.5) / (FINE * size) - 1
    x, y = along - rng.choice([0, 0.01, 0.1]) * rng.normal(size=(2, 1))
    if rng.random() < 0.7:
        radius = np.hypot(x, y[:, None])
    else:
        radius = 1.4 * np.maximum(np.abs(x), np.abs(y[:, None]) * rng.uniform(1, 3))
    walls = np.sort(rng.uniform(0.02, 0.85, rng.choice([2, 4, 8, 20])))
    levels = rng.uniform(0.1, 1, len(walls)) * (rng.random(len(walls)) < 0.65)
    image = np.array([*levels[:-1], rng.uniform(0.2, 1), 0])[np.searchsorted(walls, radius)]
    return transform.downscale_local_mean(image, 2)[None]


def cloud(rng, folder, size):
    """A density with no edges."""
    side = FINE * size
    field = transform.resize(_field(rng, (32, 32), rng.uniform(1, 5)), (side, side), 3)
    along = np.linspace(-1, 1, side)
    fade = np.cos(np.pi / 2 * np.minimum(np.hypot(along, along[:, None]), 1)) ** rng.uniform(0.5, 2)
    return (np.exp(rng.uniform(0.1, 0.6) * field) * fade)[None]


def on_pixels(rng, size):
    """An image [row, column] on its own grid, whose edges lie between the pixels: regions, ellipses, or specks."""
    kind = rng.random()
    if kind < 0.45:
        return _regions(rng, 4 * size)[2::4, 2::4]
    if kind < 0.88:
        return rasterise(ellipses(rng), size, samples=1).clip(0)
    along = np.linspace(-1, 1, size)
    chosen = rng.random((size, size)) < np.exp(rng.uniform(np.log(0.003), np.log(0.1)))
    return rng.random((size, size)) * chosen * (np.hypot(along, along[:, None]) < 0.95)


def _regions(rng, side):
    """Of any outline, with walls, cracks and grains, on a grid four times as fine as the image."""
    image = np.zeros((side, side), np.float32)
    axes = side * rng.uniform(0.27, 0.47, 2)
    body = _outline(rng, side, np.full(2, side / 2), axes)
    image[body] = 1
    if rng.random() < 0.35:
        depth = ndimage.distance_transform_edt(body[::2, ::2]).repeat(2, 0).repeat(2, 1)
        image[depth > rng.uniform(2, 12)] = rng.uniform(0, 0.6)
    if rng.random() < 0.3:
        field = transform.resize(_field(rng, (side // 4, side // 4), rng.uniform(1, 6)), (side, side), 3)
        image[body & (field > rng.uniform(0, 1.5))] = rng.choice([0, rng.uniform(0, 2)])
    for _ in range(rng.choice([3, 8, 25])):
        radii = side * np.exp(rng.uniform(np.log(0.005), np.log(0.14), 2))
        part = _outline(rng, side, side / 2 + axes * rng.uniform(-0.6, 0.6, 2), radii)
        image[part] = 0 if rng.random() < 0.25 else image[part] + contrast(rng)
    return image.clip(0) * (1 - _cracks(rng, side))


def ellipses(rng):
    """A body with inclusions, or beads in air, whose line integrals have a closed form."""
    if rng.random() < 0.1:
        return [
            Ellipse(rng.uniform(0.3, 1), *rng.uniform(0.008, 0.05, 2), *rng.uniform(-0.6, 0.6, 2)) for _ in range(12)
        ]
    body = Ellipse(1.0, *rng.uniform(0.55, 0.93, 2), *rng.uniform(-0.03, 0.03, 2), rng.choice([0, rng.uniform(0, 180)]))
    shapes = [body]
    level = 1.0
    if rng.random() < 0.5:
        walls = rng.uniform(0.015, 0.09, 2)
        level = rng.choice([0, 1, 1, 1]) * rng.uniform(0.05, 0.6)
        shapes.append(body._replace(value=level - 1, a=body.a - walls[0], b=body.b - walls[1]))
    for _ in range(rng.integers(3, 14)):
        axes = np.exp(rng.uniform(np.log(0.02), np.log(0.33)) + rng.normal(0, 0.3, 2))
        place = rng.uniform(-0.4, 0.4, 2)
        value = max(contrast(rng) * (level or 1), -level)
        shapes.append(Ellipse(value, *axes.clip(0, 0.35), *place, rng.uniform(0, 180)))
    return shapes


def solid(rng, folder, size, depth):
    """Slices through ellipsoids or a two-phase material, which may be blurred."""
    side = FINE * size
    stride = rng.choice([0.5, 1, 1, 1, 2, 3])
    z, y, x = np.ogrid[: FINE * depth, :side, :side]
    volume = np.zeros((FINE * depth, side, side), np.float32)
    wall = rng.uniform(0.85, 0.96)
    middle = side * np.array([rng.uniform(-0.3, 0.3), 0.5, 0.5])
    axes = side * rng.uniform(0.33, 0.47, 3)
    parts = [(1.0, middle, axes), (rng.choice([0, -rng.uniform(0.4, 0.9)]), middle, wall * axes)]
    for _ in range(rng.choice([6, 20])):
        place = side * (rng.uniform(-0.2, 0.2, 3) * [0.5, 1, 1] + [0.05, 0.5, 0.5])
        parts.append((contrast(rng), place, side * np.exp(rng.uniform(np.log(0.02), np.log(0.2), 3))))
    for value, place, halves in parts:
        spans = zip((stride * z, y, x), place, halves, strict=True)
        volume += np.float32(value) * (sum(((at - mid) / half).astype(np.float32) ** 2 for at, mid, half in spans) < 1)
    if rng.random() < 0.35:
        width = FINE * rng.uniform(1, 4)
        volume *= 1 + rng.uniform(-1, 1) * (
            _field(rng, volume.shape, (width / stride, width, width)) > rng.uniform(0, 1)
        )
    if rng.random() < 0.5:
        volume = ndimage.gaussian_filter(volume, FINE * rng.uniform(0.3, 1.2))
    return transform.downscale_local_mean(volume.clip(0), (FINE, 1, 1))


def dense_parts(rng, size):
    """A few wires, pins or grains, far denser than a body of 1. The first may lie on the axis."""
    parts = []
    for place in rng.uniform(-0.4, 0.4, (rng.integers(1, 6), 2)):
        radius = 2 / size * np.exp(rng.uniform(np.log(0.6), np.log(4)))
        value = np.exp(rng.uniform(np.log(1.5), np.log(15)))
        place = 0 * place if not parts and rng.random() < 0.2 else place
        parts.append(
            Ellipse(value, radius, radius * rng.choice([1, 1, rng.uniform(1, 3)]), *place, rng.uniform(0, 180))
        )
    return parts


def with_faint_marks(rng, fine):
    """Small discs, gratings and letters of low contrast, so that what is faint is not always noise."""
    side = fine.shape[-1]
    pen = ImageDraw.Draw(marks := Image.new("F", (side, side)))
    for x, y in side * rng.uniform(0.2, 0.75, (rng.integers(5, 20), 2)):
        value = rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.015), np.log(0.2)))
        width = FINE * rng.uniform(2, 9)
        kind = rng.random()
        if kind < 0.55:
            pen.ellipse([x, y, x + width, y + width], value)
        elif kind < 0.68:
            _grating(rng, pen, np.array([x, y]), 2 * value)
        else:
            letter = Image.new("L", (side, side))
            font = ImageFont.load_default(2 * width + 8)
            ImageDraw.Draw(letter).text((x, y), rng.choice(list(string.ascii_uppercase)), 255, font, stroke_width=1)
            marks.paste(value, mask=letter.point(lambda level: 255 * (level > 127)))
    return (fine + np.asarray(marks) * fine.max() * (fine > 0.1 * fine.max())).clip(0)


def _grating(rng, pen, corner, value):
    period = FINE * np.exp(rng.uniform(np.log(2.5), np.log(8)))
    turn = rng.choice([0, rng.uniform(0, np.pi)])
    across = np.array([np.cos(turn), np.sin(turn)])
    along = FINE * rng.uniform(6, 20) * np.array([-np.sin(turn), np.cos(turn)])
    for start in corner + period * np.arange(rng.integers(3, 7))[:, None] * across:
        pen.line([*start, *(start + along)], value, round(period / 2))


def _part(rng, image, side):
    """The fullest of a few random squares, lest most be air."""
    corners = rng.integers(np.array(image.shape) - side + 1, size=(3, 2))
    return max((image[top : top + side, left : left + side] for top, left in corners), key=np.mean)


def _resized(image, side):
    return transform.resize(image, (side, side), 3, anti_aliasing=len(image) > side, preserve_range=True)


def _field(rng, shape, width):
    field = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), width)
    return field / field.std()


def contrast(rng):
    """What an inclusion adds to a body of 1."""
    return rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.04), np.log(1.2)))


def _outline(rng, side, middle, radii):
    """An ellipse, a box or a polygon."""
    turn = rng.choice([0, rng.uniform(0, np.pi)], p=[0.2, 0.8])
    kind = rng.random()
    corners = np.arange(64) / 64 if kind < 0.55 else np.arange(4) / 4 + 0.125 if kind < 0.8 else np.sort(rng.random(7))
    points = radii * np.column_stack([np.cos(2 * np.pi * corners), np.sin(2 * np.pi * corners)])
    points = middle + points @ np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    ImageDraw.Draw(mask := Image.new("1", (side, side))).polygon(points.ravel().tolist(), 1)
    return np.asarray(mask)


def _cracks(rng, side):
    cracks = np.zeros((side, side), np.float32)
    for _ in range(rng.choice([0, 0, 2, 5])):
        headings = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.3, 12))
        path = side * (rng.uniform(0.3, 0.7, 2) + 0.03 * np.cumsum([np.cos(headings), np.sin(headings)], axis=1).T)
        ImageDraw.Draw(line := Image.new("F", (side, side))).line(path.ravel().tolist(), 1.0, rng.integers(1, 8))
        cracks = np.maximum(cracks, np.asarray(line) * rng.uniform(0.3, 1))
    return cracks
