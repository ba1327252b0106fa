"""The matrix-free projector as a SciPy LinearOperator."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ctrecon.projection.geometry import Geometry
from ctrecon.projection.projector import Projector
from ctrecon.support import checks, limits
from ctrecon.support.checks import Array


def projection_operator(geometry: Geometry, *, model: str = "line", threads: int | None = None) -> LinearOperator:
    """`projection_matrix(geometry, model=model, keep_empty=True)` without the matrix, in float32.

    The "linear" model is several times as fast as "line". `threads` defaults to all cores.
    """
    projector, cores = Projector(geometry, model), limits.thread_count(threads)
    image_shape, sinogram_shape = (geometry.size,) * 2, (geometry.views, geometry.rays)

    def forward(image: Array) -> Array:
        return projector.forward(checks.real_array("the image", image).reshape(image_shape), cores).ravel()

    def back(sinogram: Array) -> Array:
        return projector.back(checks.real_array("the sinogram", sinogram).reshape(sinogram_shape), cores).ravel()

    return LinearOperator((geometry.views * geometry.rays, geometry.size**2), forward, back, dtype=np.float32)
