"""A cone-beam scan of ellipsoids, from exact line integrals.

The half-angle is 10 degrees and the magnification 2. The volume spans [-1, 1] mm.
Slice 0 and detector row 0 are on top.
"""

import itertools

import numpy as np

# value, centre (x, y, z), half-axes, turn about z in degrees
ELLIPSOIDS = [
    (1.0, (0.02, -0.03, 0.0), (0.69, 0.85, 0.78), 10),
    (-0.8, (0.02, -0.045, 0.0), (0.64, 0.79, 0.73), 10),
    (-0.2, (0.24, 0.02, -0.2), (0.11, 0.31, 0.22), -18),
    (-0.2, (-0.22, -0.05, 0.1), (0.16, 0.38, 0.28), 18),
    (0.2, (0.05, 0.42, -0.15), (0.2, 0.17, 0.3), 0),
    (0.6, (0.3, -0.35, 0.35), (0.12, 0.08, 0.1), 40),
    (0.4, (-0.15, -0.55, -0.3), (0.06, 0.06, 0.09), 0),
    (0.1, (0.1, 0.15, 0.5), (0.15, 0.1, 0.08), -30),
]
BALL = [(1.0, (0.25, -0.15, 0.2), (0.4, 0.4, 0.4), 0)]


def _to_ball(axes, degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]]) / np.array(axes)[:, None]


def scan(size=128, views=60, noise=0.01, shift=0.0, ellipsoids=ELLIPSOIDS):
    """The arrays of a scan file, with the truth. The axis lies `shift` rays from the detector's middle."""
    source = 1 / np.tan(np.radians(10))
    pitch, angles, grid = 4 / size, np.arange(views) * 360 / views, np.arange(size) - (size - 1) / 2
    data, truth = np.zeros((views, size, size)), np.zeros((size,) * 3, np.float32)
    for view, t in enumerate(np.radians(angles)):
        u, w, up = np.array([np.cos(t), np.sin(t), 0]), np.array([-np.sin(t), np.cos(t), 0]), np.array([0, 0, 1])
        rays = 2 * source * w + pitch * (grid - shift)[None, :, None] * u - pitch * grid[:, None, None] * up
        rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
        for value, center, axes, turn in ellipsoids:
            M = _to_ball(axes, turn)
            start, along = M @ (-source * w - center), rays @ M.T
            a = (along * along).sum(-1)
            data[view] += 2 * value * np.sqrt(np.maximum((along @ start) ** 2 - a * (start @ start - 1), 0)) / a
    for dz, dy, dx in itertools.product((-1 / 3, 0, 1 / 3), repeat=3):
        x, y, z = (grid + dx) * 2 / size, -(grid + dy)[:, None] * 2 / size, -(grid + dz) * 2 / size
        for value, center, axes, turn in ellipsoids:
            M = _to_ball(axes, turn)
            r = sum((M[k, 0] * (x - center[0]) + M[k, 1] * (y - center[1])) ** 2 for k in (0, 1))
            truth += np.float32(value / 27) * (r <= (1 - ((z - center[2]) / axes[2]) ** 2)[:, None, None])
    data += np.random.default_rng(0).normal(size=data.shape) * noise * np.sqrt((data**2).mean())
    geometry = {"geometry": "cone", "source_distance": source, "detector_distance": 2 * source, "pitch": pitch}
    return {"sinogram": data.astype(np.float32), "angles": angles, "truth": truth, **geometry}
