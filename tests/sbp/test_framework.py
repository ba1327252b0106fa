"""The paper's lemmas and limits, for every rule, sketch and potential."""

import itertools

import cvxpy
import numpy as np
import pytest
import scipy.io
from scipy import linalg

import ctrecon
from ctrecon import BNorm, CustomPotential, Euclidean, Sparse, theory
from ctrecon.sbp.rules import RULES

RNG = np.random.default_rng(0)
ROWS, COLUMNS = 12, 18
MATRICES = [RNG.standard_normal((ROWS, width)) for width in (1, 2, 3, 4, 3)]
SPD = np.cov(RNG.standard_normal((COLUMNS, 60)))
CUSTOM = CustomPotential(
    value=lambda x: np.sum(x**2 + np.abs(x) ** 3 / 3),
    conjugate_gradient=lambda z: np.sign(z) * (np.sqrt(1 + np.abs(z)) - 1),
    modulus=2,
)
SKETCHES = {"row": "row", "block": "block:size=5", "gaussian": "gaussian:size=3", "own": MATRICES}
POTENTIALS = {
    "euclidean": Euclidean(),
    "sparse": Sparse(0.8),
    "bounded": Sparse(0.3, lower=-3, upper=3),
    "diagonal": BNorm(RNG.uniform(0.5, 3, COLUMNS)),
    "dense": BNorm(SPD),
    "custom": CUSTOM,
}


def system(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((ROWS, COLUMNS)), rng.uniform(-2, 2, COLUMNS) * (rng.random(COLUMNS) < 0.5)
    A[3] = A[1] - 2 * A[0]
    return A, A @ x, x


@pytest.mark.parametrize("potential", POTENTIALS)
@pytest.mark.parametrize("sketch", SKETCHES)
def test_an_exact_step_keeps_the_papers_lemmas(sketch, potential):
    options = {"sketch": SKETCHES[sketch], "potential": (f := POTENTIALS[potential])}
    for seed, rule in enumerate(RULES):
        (A, b, solution), before = system(seed), None
        for step in range(4):
            after = ctrecon.solve(A, b, rule=rule, steps=1, seed=step, start=before, **options)
            x, dual = (before.x, before.dual) if before else (np.zeros(COLUMNS),) * 2
            loss, left = (
                theory.sketched_losses(A, b, at, sketch=options["sketch"])[after.picks.argmax()] for at in (x, after.x)
            )
            fall = theory.bregman_distance(f, x, solution, dual=dual) - theory.bregman_distance(
                f, after.x, solution, dual=after.dual
            )
            assert left < 1e-14
            assert fall >= f.modulus / 2 * loss - 1e-8
            assert np.abs(linalg.null_space(A).T @ after.dual).max() < 1e-9
            before = after


def test_sketched_losses_are_the_h_norm():
    A, b, _ = system(0)
    x = np.ones(COLUMNS)
    expected = [(A @ x - b) @ S @ np.linalg.pinv(S.T @ A @ A.T @ S) @ S.T @ (A @ x - b) for S in MATRICES]
    np.testing.assert_allclose(theory.sketched_losses(A, b, x, sketch=MATRICES), expected)


@pytest.mark.parametrize(("sketch", "step"), list(itertools.product(SKETCHES, ["exact", "inexact"])))
def test_the_limit_has_the_least_potential(sketch, step):
    A, b, _ = system(1)
    x, spread = cvxpy.Variable(COLUMNS), np.linalg.solve(SPD, A.T)
    cvxpy.Problem(cvxpy.Minimize(0.8 * cvxpy.norm1(x) + cvxpy.sum_squares(x) / 2), [A @ x == b]).solve()
    limits = {"euclidean": np.linalg.pinv(A) @ b, "dense": spread @ np.linalg.pinv(A @ spread) @ b, "sparse": x.value}
    for name, limit in limits.items():
        found = ctrecon.solve(
            A, b, rule="shuffle", potential=POTENTIALS[name], sketch=SKETCHES[sketch], step=step, tol=1e-7
        )
        assert found.stop == "tol"
        np.testing.assert_allclose(found.x, limit, atol=1e-4)


def test_ash958_gives_the_least_norm_solution(data):
    tall = scipy.io.loadmat(data / "ash958.mat")["Problem"]["A"].item()
    for A in (tall, tall.T):
        b = A @ np.random.default_rng(0).standard_normal(A.shape[1])
        np.testing.assert_allclose(ctrecon.solve(A, b, tol=1e-12).x, np.linalg.pinv(A.toarray()) @ b, atol=1e-9)


def test_slack_gives_the_ridge_solution():
    A, b = RNG.standard_normal((30, 5)), RNG.standard_normal(30)
    for sketch in ("row", "block:size=4"):
        found = ctrecon.solve(A, b, rule="max-distance", sketch=sketch, slack=3.0, steps=2_500)
        np.testing.assert_allclose(found.x, np.linalg.solve(A.T @ A + 3 * np.eye(5), A.T @ b), atol=1e-7)


@pytest.mark.parametrize("potential", ["euclidean", "sparse", "bounded"])
@pytest.mark.parametrize("rule", ["uniform", "max-distance", "capped"])
def test_blocks_of_one_reproduce_the_row_kernel(rule, potential):
    A, b, _ = system(2)
    row, block = (
        ctrecon.solve(A, b, rule=rule, potential=POTENTIALS[potential], sketch=sketch, steps=40).x
        for sketch in ("row", "block:size=1")
    )
    np.testing.assert_allclose(row, block, atol=1e-8)


def test_b_equal_to_a_is_coordinate_descent():
    b, x = RNG.standard_normal(COLUMNS), np.zeros(COLUMNS)
    for i in range(COLUMNS):
        x[i] += (b[i] - SPD[i] @ x) / SPD[i, i]
    np.testing.assert_allclose(ctrecon.solve(SPD, b, rule="cyclic", potential=BNorm(SPD), sweeps=1).x, x, atol=1e-10)


@pytest.mark.parametrize("potential", ["euclidean", "sparse"])
def test_blocks_of_dependent_and_zero_rows_work(potential):
    A, b, _ = system(3)
    A[4:8], b[4:8] = 0, 0
    assert (
        ctrecon.solve(A, b, rule="max-distance", potential=POTENTIALS[potential], sketch="block:size=4", tol=1e-9).stop
        == "tol"
    )


def test_the_spectral_constant_has_its_closed_forms():
    A = system(4)[0]
    unit = A / np.linalg.norm(A, axis=1, keepdims=True)
    assert theory.spectral_constant(A) == pytest.approx(linalg.svdvals(unit)[10] ** 2 / ROWS)
    assert theory.spectral_constant(A, probabilities="norm") == pytest.approx(linalg.svdvals(A)[10] ** 2 / (A**2).sum())
    assert theory.spectral_constant(A, sketch="block:size=12") == pytest.approx(1)
    gain = (1 - theory.rate_bound(A)) * 0.5 / (2 * (0.5 + 2))
    assert theory.rate_bound(A, potential=Sparse(1), solution=[0.5, -3] + [0] * 16) == pytest.approx(1 - gain)


@pytest.mark.parametrize("rule", ["uniform", "norm", "proportional", "capped", "max-distance", "skm"])
def test_the_rate_bound_holds(rule):
    A, x = np.random.default_rng(1).standard_normal((20, 6)), np.ones(6)
    errors = [
        ctrecon.solve(A, A @ x, rule=rule, steps=20, seed=seed, truth=x, record_every=20).history["relative_mse"][-1]
        for seed in range(60)
    ]
    assert np.mean(errors) < theory.rate_bound(A, rule=rule) ** 20 < 0.5


def test_the_flop_table_is_the_papers():
    extra = {name: value - 17 * 50 - 50 * np.log(50) for name, value in theory.flop_table(1000, 50).items()}
    assert extra == pytest.approx(
        {"uniform": 200, "norm": 200, "max-distance": 1000, "proportional": 2000, "capped": 5000, "skm": 500}
    )
    assert theory.flops_per_step("quantile", 10, 10) is None


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: {"potential": BNorm(np.diag([1.0, -1.0]))}, "not positive definite"),
        (lambda: {"potential": BNorm([[1, 2], [0, 1]])}, "not symmetric"),
        (lambda: {"potential": BNorm(np.ones(3))}, "B has size 3"),
        (lambda: {"sketch": [np.ones((5, 2))]}, "needs 12 rows"),
        (lambda: {"sketch": "view"}, "needs a scan"),
        (lambda: {"potential": Sparse(1), "relaxation": 1.5}, "can diverge"),
        (lambda: {"potential": CUSTOM, "start": np.ones(COLUMNS)}, "earlier Solution"),
    ],
)
def test_what_cannot_work_is_refused_before_any_step(make, words):
    with pytest.raises(ValueError, match=words):
        ctrecon.solve(*system(0)[:2], callback=lambda now: pytest.fail("the run began"), **make())
