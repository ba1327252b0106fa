"""Image quality with no tuning, on the reference data."""

import numpy as np
import pytest
import scipy.io
from skimage.filters import threshold_otsu

import ctrecon


@pytest.mark.parametrize("factor", [1, 1e-4, 1e4])
def test_sparse60(data, factor):
    with np.load(data / "sparse60.npz") as file:
        result = ctrecon.reconstruct(factor * file["sinogram"], angles=file["angles"], truth=factor * file["truth"])
    assert result.runs[0]["psnr"] >= 39
    assert result.runs[0]["psnr"] == pytest.approx(ctrecon.reconstruct(data / "sparse60.npz").runs[0]["psnr"], abs=0.1)
    assert result.runs[0]["stop"] == "tol"


def test_tooth(data):
    scan = ctrecon.load_scan(data / "tooth.h5", slice=0)
    assert scan.center == pytest.approx(295.7, abs=1)
    assert scan.sinogram.sum(axis=1).mean() == pytest.approx(289, abs=1)
    assert ctrecon.reconstruct(scan, every=6).runs[0]["holdout_error"] <= 0.020


def test_the_greedy_rules_see_the_tooth(data):
    scan = ctrecon.load_scan(data / "tooth.h5", center=296, bin=12)
    assert scan.center == pytest.approx(296)
    plain = ctrecon.reconstruct(scan, method="fbp").image
    for image in ctrecon.compare(scan, trials=1, sweeps=3, prior="none").images.values():
        assert np.corrcoef(image.ravel(), plain.ravel())[0, 1] > 0.95


@pytest.mark.parametrize(
    ("name", "segmented", "every", "least"),
    [("ta_full", "ta_full_recon_fbp_seg", 24, 0.99), ("01a_limited", "01a_recon_fbp_seg", None, 0.97)],
)
def test_helsinki(data, name, segmented, every, least):
    result = ctrecon.reconstruct(data / f"htc2022_{name}.mat", size=512, every=every)
    image = result.image.clip(0)
    theirs = (
        next(value for key, value in scipy.io.loadmat(data / f"htc2022_{segmented}.mat").items() if key[0] != "_") > 0
    )
    assert np.corrcoef(theirs.ravel(), (image > threshold_otsu(image)).ravel())[0, 1] >= least
    assert np.median(image[theirs]) == pytest.approx(0.0325, rel=0.03)
    assert result.record["problem"]["unit"] == "1/mm"
