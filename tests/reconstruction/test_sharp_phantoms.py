"""Thin walls and lone pixels, which the pixel model cannot fit, and which can pass for texture."""

import pytest

import ctrecon


@pytest.mark.parametrize(
    ("name", "size", "views", "noise", "first_release"),
    [
        ("shepp-logan", 64, 45, 0, 30.00),
        ("shepp-logan", 128, 45, 0, 33.01),
        ("shepp-logan", 128, 90, 0.002, 35.65),
        ("shepp-logan", 192, 90, 0, 38.69),
        ("shepp-logan", 256, 180, 0, 40.92),
        ("shepp-logan-original", 180, 90, 0, 39.12),
        ("sparse-random", 100, 180, 0, 46.85),
    ],
)
def test_a_clean_scan_is_as_good_as_in_the_first_release(name, size, views, noise, first_release):
    scan = ctrecon.load_scan(name, size=size, views=views, noise=noise, integrals="exact")
    assert ctrecon.reconstruct(scan).runs[0]["psnr"] >= first_release - 0.5
