import numpy as np
import pytest
from scipy import sparse

import ctrecon
from ctrecon.sbp.rules import RULES

A = np.random.default_rng(0).standard_normal((20, 8))
X = np.arange(8.0)
B = A @ X


@pytest.mark.parametrize("rule", RULES)
def test_trivial_systems_end_cleanly(rule):
    nothing = ctrecon.solve(A, np.zeros(20), rule=rule)
    assert (nothing.stop, nothing.steps, nothing.x.any()) == ("solved", 0, False)
    np.testing.assert_allclose(ctrecon.solve(A, B, rule=rule, start=X, steps=10).x, X, atol=1e-12)
    with_zeros = ctrecon.solve(np.vstack([np.zeros((3, 8)), A]), np.append([0, 0, 0], B), rule=rule, steps=20_000)
    np.testing.assert_allclose(with_zeros.x, X, atol=1e-8)
    assert not ctrecon.solve(np.zeros((3, 2)), np.ones(3), rule=rule, steps=10).x.any()


def test_each_budget_says_why_it_stopped():
    assert [
        (found.stop, found.steps)
        for found in (ctrecon.solve(A, B, rule="uniform", **budget) for budget in ({"steps": 7}, {"sweeps": 2.5}))
    ] == [("steps", 7), ("sweeps", 50)]
    assert ctrecon.solve(A, B + 1, rule="uniform", seconds=0.02).stop == "seconds"
    found = ctrecon.solve(A, B, tol=1e-6)
    assert found.stop == "tol"
    assert 0 < found.residual <= 1e-6
    stopped = ctrecon.solve(A, B, record_every=5, callback=lambda now: now.steps >= 10)
    assert (stopped.stop, stopped.history["steps"].tolist()) == ("callback", [0, 5, 10])


def test_a_warm_start_goes_on_where_the_run_ended():
    options = {"rule": "cyclic", "potential": ctrecon.Sparse(2.0)}
    half = ctrecon.solve(A, B, sweeps=1, **options)
    np.testing.assert_allclose(
        ctrecon.solve(A, B, sweeps=1, start=half, **options).x, ctrecon.solve(A, B, sweeps=2, **options).x
    )


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        sparse.csc_matrix,
        sparse.coo_array,
        sparse.lil_array,
        lambda M: M.astype(">f8"),
    ],
)
def test_any_kind_of_matrix_gives_the_same_and_is_left_alone(form):
    given, b = form(A), B.copy()
    np.testing.assert_allclose(ctrecon.solve(given, b[:, None], steps=50).x, ctrecon.solve(A, B, steps=50).x)
    np.testing.assert_array_equal(
        sparse.csr_array(given, dtype=float).toarray() if sparse.issparse(given) else given, A
    )
    np.testing.assert_array_equal(b, B)


def out_of_range():
    damaged = sparse.csr_array(A)
    damaged.indices[5] = 10**6
    return damaged


@pytest.mark.parametrize(
    ("matrix", "b", "words"),
    [
        (A, B[:-1], "19 entries, but 20"),
        (A * np.nan, B, "A has 160 NaN"),
        (A, B * np.inf, "b has 20 NaN or infinite"),
        (A + 1j, B, "real numbers"),
        (B, B, "must be a matrix"),
        (A * 1e200, B, "rescale"),
        (out_of_range(), B, "damaged"),
    ],
)
def test_bad_systems_are_named(matrix, b, words):
    with pytest.raises(ValueError, match=words):
        ctrecon.solve(matrix, b)


def test_a_solution_shows_in_a_notebook():
    shown = ctrecon.solve(A, B, steps=1234)._repr_html_()
    assert "<polyline" in shown
    assert "<td>1,234</td>" in shown


@pytest.mark.parametrize(("key", "lam"), [("lambda=0.1", 0.1), ("prior=sparse", 0.3), ("prior=none", 0.0)])
def test_a_spec_changes_the_weight_of_a_potential_and_keeps_its_bounds(key, lam):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(10, 30))
    b, given = A @ rng.random(30), ctrecon.Sparse(0.3, lower=0, upper=1)
    expected = ctrecon.solve(A, b, potential=ctrecon.Sparse(lam, lower=0, upper=1), steps=300).x
    np.testing.assert_allclose(ctrecon.solve(A, b, potential=given, rule=f"skm:{key}", steps=300).x, expected)
    compared = ctrecon.compare((A, b), potential=given, rules=[f"skm:{key}"], steps=300, trials=1)
    np.testing.assert_allclose(compared.image, expected)
    assert expected.min() == 0
