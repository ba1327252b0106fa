"""Round objects on the axis, with and without the detector's stripes; and stripes that should be removed.

`scan` gives (sinogram, angles, truth): 180 views of 140 rays with 1% noise, for an image of 128 pixels.
`stripes` are the columns' offsets, in standard deviations of the noise. `cut_slice` gives a clean scan.
"""

import numpy as np
import tifffile
from scipy import ndimage
from situations import HALF_TURN, N, picture, specimen

import ctrecon

RAYS = 140
X, Y = np.meshgrid(grid := (np.arange(4 * N) + 0.5) / 4 - N / 2, -grid)
RADIUS, ANGLE = np.hypot(X, Y), np.arctan2(Y, X)


def disc(radius, x=0.0, y=0.0):
    return 1.0 * (np.hypot(X - x, Y - y) < radius)


def tube(inner, outer):
    return disc(outer) - disc(inner)


def around(count, distance, radius):
    return sum(disc(radius, distance * np.cos(a), distance * np.sin(a)) for a in np.arange(count) * 2 * np.pi / count)


ROUND = {
    "tubes": tube(18, 19.5) + 0.7 * tube(33, 34) + tube(50, 52),
    "nut": (np.max([X * np.cos(a) + Y * np.sin(a) for a in np.arange(6) * np.pi / 3], axis=0) < 44) * (1 - disc(24)),
    "gear": (46 + 6 * (np.sin(24 * ANGLE) > 0) > RADIUS) * (1 - disc(10)),
    "bearing": tube(20, 26) + tube(42, 50) + around(9, 34, 7.8),
    "half_tube": tube(40, 41.5) * (Y > 0) + 0.3 * disc(15, 5, -10),
    "wound_cell": (0.3 + 0.7 * ((RADIUS / 4 - ANGLE / 2 / np.pi) % 1 < 0.35)) * tube(6, 54) + 1.2 * tube(54, 56),
}
ORDINARY = picture(specimen(200.0, 1.0), 4 * N, 1)
STRIPES = {
    "none": np.zeros(RAYS),
    "faint": np.random.default_rng(5).standard_normal(RAYS),
    "heavy_tailed": np.random.default_rng(2).standard_t(2, RAYS),
    "lone": 10.0 * np.isin(np.arange(RAYS), [31, 50, 77, 90, 101]),
}


def projected(image, angles, rays):
    """The sinogram of an image, and its truth, on a grid half as fine."""
    size = len(image) // 2
    beam = ctrecon.ParallelBeam(size=2 * size, angles=angles, rays=2 * rays)
    fine = ctrecon.projection_operator(beam, model="linear") @ image.ravel()
    return fine.reshape(len(angles), rays, 2).mean(axis=2) / 2, image.reshape(size, 2, size, 2).mean(axis=(1, 3))


def scan(image, stripes):
    k = len(image) // (2 * N)
    b, truth = projected(image.reshape(2 * N, k, 2 * N, k).mean(axis=(1, 3)), HALF_TURN, RAYS)
    errors = np.random.default_rng(0).standard_normal(b.shape) + stripes
    return b + 0.01 * np.sqrt(np.mean(b**2)) * errors, HALF_TURN, truth


CUT = [("neck", 0.6), ("neck", 0.8), ("sarcoma_007", 0.8)]


def cut_slice(path, part):
    """The middle `part` of a real slice, cut to a disc that ends two rays from the detector's ends."""
    whole = tifffile.imread(path)[0].astype(float)
    side = int(min(whole.shape) * part)
    top, left = ((length - side) // 2 for length in whole.shape)
    image = ndimage.zoom(
        whole[top : top + side, left : left + side], 512 / side, order=1, grid_mode=True, mode="nearest"
    )
    image *= np.clip(252 - np.hypot(*np.indices((512, 512)) - 255.5), 0, 1)
    beam = ctrecon.ParallelBeam(size=512, angles=(angles := np.arange(80) * 2.25), rays=512)
    b = (ctrecon.projection_operator(beam, model="linear") @ image.ravel()).reshape(80, 256, 2).mean(axis=2) / 2
    noise = np.random.default_rng(0).normal(0, 0.005 * np.sqrt(np.mean(b**2)), b.shape)
    return b + noise, angles, image.reshape(256, 2, 256, 2).mean(axis=(1, 3))
