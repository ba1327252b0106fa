"""Rays as walks across the lines of the image, the form that every projector here works from.

A ray nearer to vertical crosses each row once, and one nearer to horizontal each column. On line k it is
at `start + k slope`, in pixel indices, and shares `length` between the two pixels around that point.
With f the fractional part, the second pixel gets clip((f - 1/2) sharpness + 1/2, 0, 1) of it.
Sharpness 1 is the linear (Joseph) model. Sharpness 1 / |slope| is the exact length in each pixel.
"""

from typing import NamedTuple

import numpy as np

from ctrecon.projection.geometry import MODELS, Geometry
from ctrecon.support import checks, limits
from ctrecon.support.checks import Array


class Walks(NamedTuple):
    """Arrays [view, ray]. `sideways` rays cross the columns, the others the rows."""

    start: Array
    slope: Array
    length: Array
    sharpness: Array
    sideways: Array


def walks(geometry: Geometry, model: str) -> Walks:
    """The walks of all rays under the "line" or the "linear" model."""
    checks.choice("model", model, MODELS)
    shape = (geometry.views, geometry.rays)
    limits.require_memory(100.0 * shape[0] * shape[1], f"tracing {shape[0]:,} x {shape[1]:,} rays")
    cos, sin, offset = geometry.lines()
    middle = (geometry.size - 1) / 2
    sideways = np.abs(sin) > np.abs(cos) + 1e-12
    across = np.where(sideways, -sin, cos)
    slope = np.where(sideways, -cos, sin) / across
    start = middle + offset / geometry.pixel / across - middle * slope
    sharpness = np.ones_like(slope)
    if model == "line":
        # A ray on a grid line belongs to the pixel to its right, or above it.
        snapped = np.where(sideways, np.ceil(start - 0.5 - 1e-11), np.floor(start + 0.5 + 1e-11))
        start = np.where(slope == 0, snapped, start)
        sharpness = 1 / np.where(slope == 0, 1.0, np.abs(slope))
    parts = (start, slope, geometry.pixel / np.abs(across), sharpness, sideways)
    return Walks(*(np.broadcast_to(part, shape) for part in parts))
