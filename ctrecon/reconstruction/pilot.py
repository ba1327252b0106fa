"""A short run with a weak prior, from which the weight is judged and the scan is checked."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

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
from ctrecon.scan import sinograms
from ctrecon.support.checks import Array

_FEWEST_RAYS = 300  # held out; fewer would tell nothing but their noise
_HELD, _SWEEPS, _LARGEST = 6, 12, 288


class _Prior(NamedTuple):
    """The weights of the gradient and of the Hessian."""

    slope: float
    bend: float = 0.0


_RIVALS = (_Prior(1.0), _Prior(0.43, 0.17), _Prior(0.143, 0.057))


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
    threads: int = 1,
) -> tuple[Array, Array]:
    """The image of a short run with a weak prior, and what that leaves: the noise, and the pixel model's error."""
    system = _run(
        b, weights, Projector(beam, "linear", threads), _Prior(alpha), lower, rule or Shuffle(), sweeps, threads
    )
    return system.primal()[..., 0], system.predict()[..., 0] - b


def coarsening(size: int) -> int:
    """The binning of the rival runs. On a larger image they would be slow, and far from settled when they end."""
    return math.ceil(size / _LARGEST)


class Leanings(NamedTuple):
    """Where views that are held out put the truth between two images: 0 at the first, 1 at the second."""

    curved: float = 0.0  # from the total variation to a prior with the Hessian
    weak: float = 1.0  # from that to the same with a third of the weight, which held-out views usually prefer


class Rivals(NamedTuple):
    """Short runs under different priors, on the first `most` views, which must be spread over all directions.

    alpha is `strength` times k.
    """

    b: Array
    weights: Array | None
    beam: Geometry
    most: int
    strength: float
    lower: float | None

    def binned(self, factor: int) -> "Rivals":
        """The same on a coarser copy."""
        if factor == 1:
            return self
        return self._replace(
            b=sinograms.binned(self.b, factor) / factor,
            weights=None if self.weights is None else sinograms.binned(self.weights, factor),
            beam=self.beam.binned(factor).in_pixels(),
            strength=self.strength / factor**1.5,
        )

    def leanings(self, threads: int) -> Leanings:
        """Of all three."""
        return Leanings(*itertools.starmap(_between, itertools.pairwise(self._misses(_RIVALS, threads))))

    def curved(self, threads: int) -> float:
        """The first of the `leanings` alone."""
        return _between(*self._misses(_RIVALS[:2], threads))

    def _misses(self, rivals: tuple[_Prior, ...], threads: int) -> list[Array]:
        """Each one's error on the views that are held out, or nothing if those are too few."""
        b, weights, beam = self.b, self.weights, self.beam
        count = min(beam.views - beam.views // _HELD, self.most)
        used, held = slice(count), slice(count, 2 * count)
        if b[held].size < _FEWEST_RAYS:
            return []
        few, others = (Projector(replace(beam, angles=beam.angles[part]), "linear") for part in (used, held))
        alpha, trust = self.strength * column_norm(few.geometry), None if weights is None else weights[used]

        def missed(rival: _Prior) -> Array:
            prior = rival._replace(slope=alpha * rival.slope, bend=alpha * rival.bend)
            system = _run(b[used], trust, few, prior, self.lower, Cyclic(), _SWEEPS)
            error = np.nan_to_num(b[held] - others.forward(system.primal()[..., 0])).astype(float)
            return error if weights is None else error * np.sqrt(weights[held])

        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(missed, rivals))


def _between(first: Array, second: Array) -> float:
    """The blend of two errors that is least."""
    return float(np.sum(first * (first - second)) / (np.sum((first - second) ** 2) + 1e-30))


def _run(
    b: Array,
    weights: Array | None,
    projector: Projector,
    prior: _Prior,
    lower: float | None,
    rule: Rule,
    sweeps: int,
    threads: int = 1,
) -> ViewSystem:
    mu, potential = 0.3 * column_norm(projector.geometry) ** 2, Euclidean(lower=lower)
    slack = np.array(mu) if weights is None else mu / weights[..., None]
    system = ViewSystem(projector, b[..., None], slack, potential, 1.0, threads)
    held, (slope, bend) = (system.canvas, system.team, potential.box), (prior.slope / mu, prior.bend / mu)
    smooth = TextureSteps(*held, (slope, bend), 0.0, Depth()) if bend else DualSteps(*held, slope) if slope else None
    driver.run(system, rule, driver.Budget(sweeps=sweeps), 0, driver.Watch(), Recentring(system, potential, smooth, 0))
    return system
