"""Cone-beam scans of random ellipsoids, from exact line integrals. Lengths are in pixels, and z points up."""

from typing import NamedTuple

import numpy as np
import objects
from beams import view_count
from scipy.spatial.transform import Rotation

import ctrecon

ROWS = 32
WANTED = range(8, 24)  # slices, all of whose rays meet the detector


class Ellipsoid(NamedTuple):
    """`to_ball` takes a place, less the `middle`, into the unit ball."""

    value: float
    middle: np.ndarray
    to_ball: np.ndarray


def any_cone(rng, size):
    """Its rows lie in the orbit's plane, or some way from it."""
    views = min(view_count(rng, size), 2 * size)
    distance = size * rng.uniform(2.5, 8)
    return ctrecon.ConeBeam(
        size=size,
        angles=np.arange(views) * 360 / views,
        rays=size + 2,
        rows=ROWS,
        center_row=rng.uniform(-8, ROWS + 8),
        source_distance=distance,
        detector_distance=distance,
    )


def ellipsoids(rng, beam):
    """A body, which may have a wall, with inclusions about the wanted slices."""
    level = beam.heights(WANTED).mean()
    axes = beam.size * rng.uniform(0.3, 0.47, 3)
    middle = np.array([0, 0, level + axes[2] * rng.uniform(-0.85, 0.85)])
    turn = Rotation.from_rotvec([0, 0, rng.uniform(0, np.pi)]).as_matrix()
    shapes = [Ellipsoid(1.0, middle, turn / axes[:, None])]
    inside = rng.uniform(0.1, 0.6) if rng.random() < 0.6 else 1
    shapes.append(Ellipsoid(inside - 1, middle, turn / (axes - rng.uniform(1, 5, 3))[:, None]))
    for _ in range(rng.integers(3, 14)):
        place = np.array([*(0.45 * axes[:2] * rng.uniform(-1, 1, 2)), level + rng.uniform(-10, 10)])
        halves = beam.size * np.exp(rng.uniform(np.log(0.02), np.log(0.17), 3))
        value = objects.contrast(rng) * inside
        is_within = np.linalg.norm(shapes[1].to_ball @ (place - middle)) + halves.max() / axes.min() < 1
        value = max(value, -inside / 2) if is_within else abs(value)
        shapes.append(Ellipsoid(value, place, Rotation.random(random_state=rng).as_matrix() / halves[:, None]))
    return shapes


def integrals(shapes, beam, count):
    """[view, row, ray], with `count` x `count` lines through each cell of the detector."""
    across = _finer(beam.positions, count)
    heights = _finer(beam.heights(range(ROWS)), count)
    views = np.zeros((beam.views, len(heights), len(across)))
    for view, angle in zip(views, np.radians(beam.angles), strict=True):
        along = np.array([np.cos(angle), np.sin(angle), 0])
        source = beam.source_distance * np.array([np.sin(angle), -np.cos(angle), 0])
        rays = across[:, None] * along + heights[:, None, None] * np.array([0, 0, 1]) - source
        rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
        for value, middle, to_ball in shapes:
            start = to_ball @ (source - middle)
            headings = rays @ to_ball.T
            speed = np.einsum("...k,...k", headings, headings)
            view += 2 * value * np.sqrt(np.maximum((headings @ start) ** 2 - speed * (start @ start - 1), 0)) / speed
    return views.reshape(beam.views, ROWS, count, beam.rays, count).mean(axis=(2, 4))


def voxels(shapes, beam):
    """The WANTED slices, with 27 points in each voxel."""
    x = _finer(np.arange(beam.size) - (beam.size - 1) / 2, 3)
    heights = _finer(beam.heights(WANTED), 3)
    volume = np.zeros((len(heights), len(x), len(x)), np.float32)
    for value, middle, to_ball in shapes:
        in_plane = to_ball[:, 0, None, None] * (x - middle[0]) + to_ball[:, 1, None, None] * (-x[:, None] - middle[1])
        squared = np.sum(in_plane**2, axis=0)
        crossed = 2 * np.tensordot(to_ball[:, 2], in_plane, 1)
        for plane, z in zip(volume, heights - middle[2], strict=True):
            plane[squared + z * crossed < 1 - z**2 * np.sum(to_ball[:, 2] ** 2)] += value
    return volume.reshape(len(WANTED), 3, beam.size, 3, beam.size, 3).mean(axis=(1, 3, 5)).clip(0)


def _finer(places, count):
    return (places[:, None] + (np.arange(count) - (count - 1) / 2) / count).ravel()
