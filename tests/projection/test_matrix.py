import numpy as np
import pytest
import scipy.io
from helpers import SHAPES, exact

import ctrecon
import phantoms
from ctrecon import FanBeam, ParallelBeam


def by_column(A, size):
    return A.toarray().reshape(-1, size, size).transpose(0, 2, 1).reshape(A.shape)


def test_the_reference_problem_equals_air_tools(data, reference):
    theirs = scipy.io.loadmat(data / "airtools_2049x2500.mat")
    assert reference.A.nnz == 102_138
    np.testing.assert_allclose(by_column(reference.A, 50), theirs["A"].toarray(), rtol=0, atol=1e-10)
    np.testing.assert_allclose(reference.b, theirs["b"].ravel(), rtol=0, atol=1e-10)
    np.testing.assert_allclose(reference.x.reshape(50, 50).ravel("F"), theirs["x"].ravel(), rtol=0, atol=1e-10)
    x = ctrecon.solve(reference.A, reference.b, rule="cyclic", sweeps=3).x
    np.testing.assert_allclose(x.reshape(50, 50).ravel("F"), theirs["x_kaczmarz_3"].ravel(), rtol=0, atol=1e-10)


FAN = {"size": 16, "angles": 180 + 30 * np.arange(12), "rays": 22, "source_distance": 32, "detector_distance": 48}
SMALL = {
    "parallel_even": ParallelBeam(size=16, angles=15 * np.arange(24), rays=23),
    "parallel_odd": ParallelBeam(size=15, angles=[0, 10, 45, 90, 135, 180, 270], rays=20, pitch=21 / 19),
    "fan_flat": FanBeam(**FAN, pitch=40 / 22),
    "fan_arc": FanBeam(**FAN, pitch=np.radians(36 / 21) * 48, detector="arc"),
}


@pytest.mark.parametrize("name", SMALL)
def test_small_matrices_equal_air_tools(data, name):
    geometry, theirs = SMALL[name], scipy.io.loadmat(data / "airtools_small.mat")[name].toarray()
    ours = by_column(ctrecon.projection_matrix(geometry, keep_empty=True), geometry.size)
    if name.startswith("fan"):
        ours = ours.reshape(12, 22, -1)[:, ::-1].reshape(ours.shape)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-10)


@pytest.mark.parametrize("model", ["line", "linear"])
@pytest.mark.parametrize("detector", [None, "flat", "arc"])
def test_projections_approach_the_closed_form_in_physical_units(model, detector):
    common = {"size": 120, "angles": [0, 17, 45, 133, 270], "rays": 150, "center": 80.3, "pixel": 0.05}
    fan = {"pitch": 0.1, "source_distance": 12, "detector_distance": 24, "detector": detector}
    geometry = FanBeam(**common, **fan) if detector else ParallelBeam(**common, pitch=0.05)
    ours = (
        ctrecon.projection_matrix(geometry, model=model, keep_empty=True)
        @ phantoms.rasterise(SHAPES, 120, samples=4).ravel()
    )
    assert np.linalg.norm(ours - exact(geometry).ravel()) < 0.01 * np.linalg.norm(ours)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"size": 0}, "size must be"),
        ({"angles": [0, np.nan]}, "NaN"),
        ({"detector_distance": 10}, "measure it from the source"),
        ({"size": 100}, "would pass through"),
        ({"size": 10**9}, "32,768"),
    ],
)
def test_impossible_geometries_are_refused(change, words):
    with pytest.raises(ValueError, match=words):
        FanBeam(**FAN | change)
