"""Large slices, which are judged on a binned copy and start from the pilot's image."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import draw, transform

import ctrecon


def holed_disc(size, views, noise, blur=0):
    """The arguments for a scan of it, made on a grid that is twice as fine."""
    rng, fine = np.random.default_rng(0), np.zeros((2 * size, 2 * size))
    fine[draw.disk((size, size), 0.8 * size)] = 1
    for _ in range(30):
        fine[draw.disk(size * rng.uniform(0.55, 1.45, 2), size * rng.uniform(0.02, 0.12))] = 0
    fine, angles = ndimage.gaussian_filter(fine, blur), np.arange(views) * 180 / views
    beam = ctrecon.ParallelBeam(size=2 * size, angles=angles, rays=2 * size, pitch=0.5, pixel=0.5)
    clean = (ctrecon.projection_operator(beam, model="linear") @ fine.ravel()).reshape(views, size, 2).mean(axis=2)
    noisy = clean + noise * rng.normal(size=clean.shape)
    return ctrecon.load_scan(noisy, angles=angles, truth=transform.downscale_local_mean(fine, 2))


@pytest.mark.parametrize(("blur", "least_gain"), [(0, -0.3), (5, 3)])
def test_binning_does_not_hide_whether_edges_are_sharp(blur, least_gain):
    scan = holed_disc(320, 90, 0.5, blur)
    textured, plain = (ctrecon.reconstruct(scan, prior=prior).runs[0]["psnr"] for prior in ("texture", "tv"))
    assert textured >= plain + least_gain


@pytest.mark.parametrize("noise", [0.3, 8])
def test_the_early_stop_loses_little(noise):
    scan = holed_disc(512, 200, noise)
    early, settled = (ctrecon.reconstruct(scan, prior="texture", **options).runs[0] for options in ({}, {"tol": 1e-3}))
    assert early["sweeps"] < 0.6 * settled["sweeps"]
    assert early["psnr"] >= settled["psnr"] - 0.5
