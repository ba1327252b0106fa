"""The reweighted total variation: its steps against a convex solver, and its images."""

import math

import numpy as np
import pytest
import regimes
from helpers import psnr

import ctrecon
import phantoms
from ctrecon.projection.canvas import LANES, blank
from ctrecon.reconstruction.dual import Depth, DualImage
from ctrecon.reconstruction.priors.edges.steps import EdgeSteps
from ctrecon.support.team import Team


def stepped(image, threads, calls):
    """`image` is [row, column, slice]."""
    canvas = blank(len(image), 1 if image.shape[2] == 1 else LANES)
    canvas.pixels[..., : image.shape[2]] = image
    steps = EdgeSteps(DualImage(canvas, Team(threads), ctrecon.Euclidean(lower=0.0), Depth(image.shape[2], 0.5)))
    steps.reweigh(0.3, 2.0)
    for _ in range(calls):
        steps()
    return canvas.pixels[..., : image.shape[2]].clip(0)


def differences(image):
    """The matrix of the differences between neighbours, and the weight of each."""
    axial = math.sqrt(2) - 1
    ways = {(0, 1, 0): axial, (1, 0, 0): axial, (1, 1, 0): axial / 2**0.5, (1, -1, 0): axial / 2**0.5, (0, 0, 1): 0.5}
    numbers = dict(zip(np.ndindex(image.shape), np.eye(image.size), strict=True))
    pairs = [(here, tuple(np.add(here, way)), weight) for here in numbers for way, weight in ways.items()]
    pairs = [pair for pair in pairs if pair[1] in numbers]
    D = np.array([numbers[there] - numbers[here] for here, there, _ in pairs])
    return D, 0.3 * np.array([weight for *_, weight in pairs]) / (1 + 2 * np.abs(D @ image.clip(0).ravel()))


@pytest.mark.parametrize("shape", [(1, 1, 1), (19, 19, 1), (7, 7, 3)])
def test_the_steps_denoise_as_a_convex_solver_does(shape):
    cp = pytest.importorskip("cvxpy")
    image = np.random.default_rng(0).normal(0.5, 1, shape).astype("f4")
    x = cp.Variable(image.size, nonneg=True)
    value = cp.sum_squares(x - image.ravel()) / 2
    if image.size > 1:
        D, weights = differences(image)
        value += weights @ cp.abs(D @ x)
    cp.Problem(cp.Minimize(value)).solve(cp.CLARABEL)
    np.testing.assert_allclose(stepped(image, 1, 300).ravel(), x.value, atol=5e-4)


@pytest.mark.parametrize("shape", [(19, 19, 1), (2, 2, 3), (7, 7, 3)])
@pytest.mark.parametrize("threads", [1, 3])
def test_the_compiled_steps_equal_plain_ones(shape, threads):
    image = np.random.default_rng(1).normal(0.5, 1, shape).astype("f4")
    D, weights = differences(image)
    p = np.zeros(len(D))
    for _ in range(8):
        p = np.clip(p + 1.92 / (12 if shape[2] == 1 else 16) * D @ (image.ravel() - p @ D).clip(0), -weights, weights)
    np.testing.assert_allclose(stepped(image, threads, 2).ravel(), (image.ravel() - p @ D).clip(0), atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"rule": "skm"}, {"rule": "uniform", "sketch": "row"}], ids=str)
def test_under_any_rule_it_is_far_above_the_total_variation(options):
    b, beam, truth = regimes.published()
    scan = ctrecon.Scan(sinogram=b, geometry=beam)
    edges, tv = (ctrecon.reconstruct(scan, prior=prior, **options).image for prior in ("edges", "tv"))
    assert psnr(edges, truth) > psnr(tv, truth) + 5


def test_more_strength_leaves_fewer_edges():
    b, beam, _ = regimes.published()
    scan = ctrecon.Scan(sinogram=b, geometry=beam)
    images = [ctrecon.reconstruct(scan, prior="edges", strength=one).image for one in (0.3, 1, 4)]
    assert np.all(np.diff([np.sum(np.abs(np.diff(image)) > 0.02) for image in images]) < 0)


def test_a_volume_gains_from_its_neighbouring_slices(here):
    beam = ctrecon.ParallelBeam(size=48, angles=np.arange(20) * 9.0, rays=48)
    truth = phantoms.shepp_logan(48)
    clean = (ctrecon.projection_operator(beam, model="linear") @ truth.ravel()).reshape(20, 1, 48)
    frames = clean + np.random.default_rng(0).normal(0, 0.5, (20, 8, 48))
    options = {"angles": beam.angles, "center": 23.5, "prior": "edges", "kind": "attenuation", "corrections": False}
    together = ctrecon.reconstruct_volume(frames, "volume", **options).image
    assert psnr(together, truth) > psnr(ctrecon.reconstruct(frames[:, 4], **options).image, truth) + 2
