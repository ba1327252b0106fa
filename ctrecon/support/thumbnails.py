"""Small copies of images."""

import numpy as np

from ctrecon.support.checks import Array


def thumbnail(image: Array, side: int) -> Array:
    """Means over blocks, so that no side is longer than `side`."""
    for axis, length in enumerate(image.shape):
        if length > side:
            starts = np.arange(0, length, -(-length // side))
            counts = np.expand_dims(np.diff(starts, append=length), 1 - axis)
            image = np.add.reduceat(image, starts, axis) / counts
    with np.errstate(over="ignore"):  # `as_saved` reports that, for the image itself
        return np.asarray(image, np.float32)
