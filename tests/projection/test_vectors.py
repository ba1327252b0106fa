"""The vector operations against NumPy. Each processor has its own instructions for them."""

import numba
import numpy as np
import pytest

from ctrecon.support import vectors as v

WIDTH = v.WIDTH
RNG = np.random.default_rng(0)


def picking(operation):
    @numba.njit
    def picked(data, indices, out):
        v.store(out, 0, operation(data, 3, v.truncate(v.load(indices, 0))))

    return picked


@pytest.mark.parametrize(("operation", "window"), [(v.pick, 2 * WIDTH), (v.pick_near, WIDTH)])
def test_a_pick_is_indexing_and_stays_in_its_window(operation, window):
    picked = picking(operation)
    data = RNG.normal(size=3 + 2 * WIDTH).astype("f4")
    out = np.empty(WIDTH, "f4")
    for indices in RNG.integers(window, size=(50, WIDTH)):
        picked(data, indices.astype("f4"), out)
        np.testing.assert_array_equal(out, data[3 + indices])
    for indices in RNG.integers(-1000, 1000, size=(50, WIDTH)):
        picked(data, indices.astype("f4"), out)
        assert np.isin(out, data[3 : 3 + window]).all()
    (code,) = picked.inspect_asm().values()
    assert ("\ttbl" in code) == v.IS_ARM


@pytest.mark.parametrize(("low", "high"), [(0, np.inf), (-np.inf, np.inf), (-0.5, 0.25)])
def test_clipping_turns_nan_into_the_lower_bound(low, high):
    @numba.njit
    def clip(data, low, high):
        v.store(data, 0, v.clip(v.load(data, 0), v.splat(low), v.splat(high)))

    data = np.float32([np.nan, np.inf, -np.inf, *RNG.normal(size=WIDTH - 3)])
    expected = np.where(np.isnan(data), low, data.clip(low, high))
    clip(data, float(low), float(high))
    np.testing.assert_array_equal(data, expected)
