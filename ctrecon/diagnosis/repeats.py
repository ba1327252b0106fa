"""Does the last view repeat the first? Of many views, a trial fit alone is too coarse to tell."""

import numpy as np
from scipy import ndimage

from ctrecon.scan import sinograms
from ctrecon.support.checks import Array


def seam(sinogram: Array, mirrored: bool) -> float:
    """How much the last view differs from the first, or its mirror image, over how much neighbours differ."""
    ends = sinograms.filled(sinogram[[0, 1, -2, -1]]).astype(float)
    first, second, before, last = ndimage.gaussian_filter1d(ends, 2.0, axis=1, mode="nearest")
    step = np.mean([(first - second) ** 2, (last - before) ** 2])
    across = _least_mirrored(first, last) if mirrored else np.mean((first - last) ** 2)
    return float(np.sqrt(across / step)) if step else 1.0


def _least_mirrored(one: Array, other: Array) -> float:
    """The least mean square difference between a view and the mirror image of another, over all centres."""
    rays = np.arange(len(one))

    def apart(shift: float) -> float:
        return float(np.mean((one - np.interp(rays + shift, rays, other[::-1])) ** 2))

    rough = min(np.linspace(-0.6, 0.6, 121) * len(one), key=apart)
    nearer = min(rough + np.linspace(-0.01, 0.01, 21) * len(one), key=apart)
    return min(map(apart, nearer + np.linspace(-0.001, 0.001, 21) * len(one)))
