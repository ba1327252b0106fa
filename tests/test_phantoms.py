import numpy as np
import pytest
import scipy.io

import phantoms


@pytest.mark.parametrize("size", [64, 65])
def test_shepp_logan_equals_air_tools(data, size):
    theirs = scipy.io.loadmat(data / "airtools_small.mat")[f"shepp_logan_{size}"].reshape(size, size, order="F")
    np.testing.assert_allclose(phantoms.shepp_logan(size), theirs, rtol=0, atol=1e-10)


def test_the_original_has_its_published_values():
    assert set(phantoms.shepp_logan(256, modified=False).round(6).ravel()) == {0, 1, 1.01, 1.02, 1.03, 1.04, 2}


def test_line_integrals_of_a_disc_are_its_chords():
    offsets = np.linspace(-60, 60, 31)
    chords = phantoms.line_integrals(phantoms.ellipses("disc"), 101, 33.0, offsets)
    np.testing.assert_allclose(chords, 2 * np.sqrt(np.maximum(40**2 - offsets**2, 0)), atol=1e-5)


def test_line_integrals_agree_with_sums_over_pixels():
    shapes, along = phantoms.ellipses("shepp-logan"), np.arange(200) - 99.5
    image = phantoms.rasterise(shapes, 200, samples=8)
    for angle, sums in ((0, image.sum(axis=0)), (90, image.sum(axis=1)[::-1])):
        assert np.median(np.abs(phantoms.line_integrals(shapes, 200, angle, along) - sums)) < 0.03


@pytest.mark.parametrize("name", phantoms.NAMES)
@pytest.mark.parametrize("size", [1, 2, 33])
def test_every_phantom_has_any_size(name, size):
    image = phantoms.make(name, size)
    assert image.shape == (size, size)
    assert 0 <= image.min() <= image.max() <= 2
    assert size < 33 or np.ptp(image) > 0.5


def test_the_head_narrows_toward_its_ends():
    areas = (phantoms.shepp_logan_3d(32, slices=9) > 0).sum(axis=(1, 2))
    assert areas[0] == areas[-1] == 0 < areas[1] < areas[3]


def test_bad_requests_are_named():
    with pytest.raises(ValueError, match="size must be"):
        phantoms.shepp_logan(0)
    with pytest.raises(ValueError, match="Choose from"):
        phantoms.make("cat", 8)
