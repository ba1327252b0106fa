"""Steps onto single rows of the reference problem, and onto single rays with no matrix."""

import kaczmarz
import numpy as np
import scipy
from peers import Astra
from threadpoolctl import threadpool_limits
from timing import faster, longer, race, stopwatch

import ctrecon


@ctrecon.rules.compiled
def uniform(state):
    return state.rng.integers(state.count)


@ctrecon.rules.compiled
def better_of_two(state):
    pair = state.rng.integers(state.count, size=2)
    return pair[state.losses(pair).argmax()]


def rows(setting):
    scan = ctrecon.load_scan()
    A = ctrecon.projection_matrix(scan.geometry)
    b = A @ scan.truth.ravel()

    def ours(rule, steps, **options):
        return lambda: ctrecon.solve(A, b, rule=rule, steps=steps, record_every=steps, **options).seconds / steps

    def art(scan, projector, rays):
        algorithm = Astra("ART", scan.geometry, scan.sinogram, projector)
        return lambda: stopwatch(lambda: algorithm.run(rays))() / rays

    theirs = stopwatch(lambda: kaczmarz.MaxDistance.solve(A, b, maxiter=3_000, tol=None))
    greedy, skm, python = race(ours("max-distance", 100_000), ours("skm", 100_000), lambda: theirs() / 3_000)
    yield faster("max-distance step; kaczmarz-algorithms' MaxDistance", greedy, python)
    yield longer("skm step; our max-distance step", skm, greedy)
    sparse = ours("cyclic", 200_000, potential=ctrecon.Sparse(1.0))
    plain, exact, ray = race(ours("cyclic", 200_000), sparse, art(scan, "line", 10 * scan.sinogram.size), repeats=15)
    yield faster("cyclic step; a ray of ASTRA's ART", plain, ray)
    yield longer("exact sparse step; our plain step", exact, plain)

    for name, own, built_in in (("uniform", uniform, "uniform"), ("best-of-two", better_of_two, "skm:beta=2")):
        yield longer(f"compiled copy of {name}; the built-in step", *race(ours(own, 200_000), ours(built_in, 200_000)))
    yield from _accelerated(A, b, scan.truth.ravel())

    large = ctrecon.load_scan("shepp-logan", size=512, views=180, rays=512, noise=0.01)
    free = {"rule": "cyclic", "prior": "none", "sketch": "row", "operator": "matrix-free", "sweeps": 1}
    rays = large.sinogram.size
    traced, ray = race(lambda: ctrecon.reconstruct(large, **free).runs[0]["seconds"] / rays, art(large, "linear", rays))
    yield faster("matrix-free ray step, 512 x 512, 180 views; ART, linear", traced, ray)


def _accelerated(A, b, truth):
    """Whole calls. An earlier call of each rival has found the steps that it needs."""

    def ours(rule, decibels, most):
        options = {"rule": rule, "potential": ctrecon.Sparse(1.0)}
        history = ctrecon.solve(A, b, steps=most, record_every=most // 400, truth=truth, **options).history
        steps = int(history["steps"][history["relative_mse"] * np.mean(truth**2) < 10 ** (-decibels / 10)][0])
        return stopwatch(lambda: ctrecon.solve(A, b, steps=steps, **options))

    def has_arrived(x):
        if np.mean((x - truth) ** 2) < 1e-6:
            raise StopIteration

    rules = {"shuffle:step=inexact,accelerate=true": 500_000, "skm:accelerate=true": 80_000}
    rules |= {"max-distance:accelerate=true": 80_000, "skm": 4_000_000, "max-distance": 4_000_000}
    with threadpool_limits(1):
        pair = race(ours("skm:accelerate=true", 39.3, 20_000), ours("skm", 39.3, 120_000), repeats=15)
        yield faster("accelerated skm to 39.3 dB; plain skm", *pair)
        iterations = _lbfgs(A, b, 15_000, has_arrived).nit
        rivals = [ours(rule, 60, most) for rule, most in rules.items()]
        theirs, *times = race(stopwatch(lambda: _lbfgs(A, b, iterations)), *rivals)
    for rule, own in zip(rules, times, strict=True):
        yield faster(f"{rule} to 60 dB; SciPy's L-BFGS-B on the dual", own, theirs)


def _lbfgs(A, b, iterations, watch=None):
    """On unit rows. `watch` gets each x."""
    norms = scipy.sparse.linalg.norm(A, axis=1)
    rows = (scipy.sparse.diags_array(1 / norms) @ A).tocsr()
    columns = rows.T.tocsr()
    sides = b / norms

    def primal(y):
        return (z := columns @ y) - z.clip(-1, 1)

    def dual(y):
        x = primal(y)
        return x @ x / 2 - sides @ y, rows @ x - sides

    callback = watch and (lambda y: watch(primal(y)))
    options = {"ftol": 0, "gtol": 0, "maxiter": iterations}
    return scipy.optimize.minimize(
        dual, np.zeros(len(b)), jac=True, method="L-BFGS-B", callback=callback, options=options
    )
