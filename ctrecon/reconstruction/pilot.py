"""A short run with a weak prior, from which the weight is judged and the scan is checked."""

import math
from dataclasses import replace

import numpy as np

from ctrecon.projection.geometry import Geometry
from ctrecon.projection.projector import Projector
from ctrecon.reconstruction.interlude import Recentring
from ctrecon.reconstruction.texture import Depth, TextureSteps
from ctrecon.reconstruction.tv import DualSteps
from ctrecon.reconstruction.views import ViewSystem
from ctrecon.sbp import driver
from ctrecon.sbp.potentials import Euclidean
from ctrecon.sbp.rules import Cyclic, Rule, Shuffle
from ctrecon.support.checks import Array

_HELD, _SWEEPS = 6, 12
_RIVALS = ((1.0, 0.0), (0.43, 0.17))  # the weights of the gradient and of the Hessian


def column_norm(beam: Geometry) -> float:
    """k, for a pixel of 1 under the linear model."""
    return math.sqrt(beam.views * 2 / 3 * beam.magnification / beam.pitch)


def pilot(
    b: Array,
    weights: Array | None,
    beam: Geometry,
    alpha: float,
    lower: float | None,
    sweeps: int = 8,
    rule: Rule | None = None,
) -> tuple[Array, Array]:
    """The image of a short run with a weak prior, and what that leaves: the noise, and the pixel model's error."""
    system = _run(b, weights, Projector(beam, "linear"), (alpha, 0.0), lower, rule or Shuffle(), sweeps)
    return system.primal()[..., 0], system.predict()[..., 0] - b


def leaning(b: Array, weights: Array | None, beam: Geometry, most: int, strength: float, lower: float | None) -> float:
    """Where views that are held out put the truth: 0 at the total variation's image, 1 at that with the Hessian.

    At `most` the first views are used, and they must be spread over all directions. alpha is `strength` times k.
    """
    count = min(beam.views - beam.views // _HELD, most)
    used, held = slice(count), slice(count, 2 * count)
    if count == beam.views:
        return 0.0
    few, others = (Projector(replace(beam, angles=beam.angles[part]), "linear") for part in (used, held))
    alpha, trust = strength * column_norm(few.geometry), None if weights is None else weights[used]
    flat, curved = (
        others.forward(
            _run(b[used], trust, few, (alpha * slope, alpha * bend), lower, Cyclic(), _SWEEPS).primal()[..., 0]
        )
        for slope, bend in _RIVALS
    )
    change = (curved - flat).astype(float) * ~np.isnan(b[held])
    return float(np.nansum((b[held] - flat) * change) / (np.sum(change**2) + 1e-30))


def _run(
    b: Array,
    weights: Array | None,
    projector: Projector,
    alphas: tuple[float, float],
    lower: float | None,
    rule: Rule,
    sweeps: int,
) -> ViewSystem:
    """`alphas` weigh the gradient and the Hessian."""
    mu, potential = 0.3 * column_norm(projector.geometry) ** 2, Euclidean(lower=lower)
    slack = np.array(mu) if weights is None else mu / weights[..., None]
    system = ViewSystem(projector, b[..., None], slack, potential, 1.0, 1)
    held, (slope, bend) = (system.canvas, system.team, potential.box), (alpha / mu for alpha in alphas)
    smooth = TextureSteps(*held, (slope, bend), 0.0, Depth()) if bend else DualSteps(*held, slope) if slope else None
    driver.run(system, rule, driver.Budget(sweeps=sweeps), 0, driver.Watch(), Recentring(system, potential, smooth, 0))
    return system
