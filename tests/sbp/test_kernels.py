import numpy as np
import oracle
import pytest
from scipy import sparse

import ctrecon
from ctrecon import Euclidean, Sparse


def system(seed, rows=30, columns=45, density=0.4):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < density)
    A[np.arange(rows), rng.integers(columns, size=rows)] += 1
    return A, A @ (rng.uniform(0.1, 1.5, columns) * (rng.random(columns) < 0.5))


SHAPES = [{}, {"lam": 0.7}, {"lower": -0.1}, {"lam": 0.3, "lower": -0.2, "upper": 2.0}]


@pytest.mark.parametrize("rule", ["cyclic", "max-distance"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("step", ["exact", "inexact"])
@pytest.mark.parametrize("more", [{}, {"slack": 2.0, "relaxation": 0.8}], ids=str)
def test_the_kernels_follow_the_oracle_step_for_step(rule, shape, step, more):
    A, b = system(1)
    potential, seen = Sparse(**shape) if "lam" in shape else Euclidean(**shape), []
    options = {"rule": rule, "potential": potential, "step": step, "steps": 80, **more}
    ours = ctrecon.solve(sparse.csr_array(A), b, record_every=1, callback=lambda now: seen.append(now.x), **options)
    for steps in (1, 2, 7, 80):
        x, picks = oracle.kaczmarz(A, b, rule, steps, step == "exact", **more, **shape)
        np.testing.assert_allclose(seen[steps], x, atol=1e-9)
    np.testing.assert_array_equal(ours.picks, np.bincount(picks, minlength=len(b)))


@pytest.mark.parametrize(
    ("rows", "columns", "density"), [(1500, 400, 0.2), (1500, 1500, 0.0005)], ids=["float32 Gram", "local"]
)
def test_every_way_of_tracking_the_residual_picks_as_the_oracle(rows, columns, density):
    A, b = system(2, rows, columns, density)
    np.testing.assert_allclose(
        ctrecon.solve(A, b, rule="max-distance", steps=250).x, oracle.kaczmarz(A, b, "max-distance", 250)[0], atol=1e-9
    )


def test_a_float32_gram_matrix_does_not_limit_the_accuracy():
    A, b = system(3, 1500, 20, 1.0)
    assert ctrecon.solve(A, b, rule="max-distance", steps=600).residual < 1e-13


def test_the_reference_problem_reaches_the_expected_errors(reference):
    for rule, expected in {
        "uniform": 9e-3,
        "proportional": 2e-3,
        "max-distance": 2e-3,
        "capped": 2e-3,
        "skm": 2e-3,
    }.items():
        found = ctrecon.solve(reference.A, reference.b, rule=rule, potential=Sparse(1.0), truth=reference.x)
        assert (found.steps, found.stop) == (100_000, "steps")
        assert found.history["relative_mse"][-1] == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize("sketch", ["row", "block:size=2"])
def test_a_step_stays_finite_where_the_bounds_leave_no_solution(sketch):
    found = ctrecon.solve(
        [[1.0, 2.0], [1.0, 0.0]], [-1.0, 1.0], rule="cyclic", potential=Sparse(1.0, lower=0), sketch=sketch, steps=50
    )
    assert np.isfinite(found.dual).all()
    assert found.x.min() >= 0
