"""Steps onto single rows of the reference problem."""

import kaczmarz
from peers import Astra
from timing import Row, duration, race, stopwatch

import ctrecon


def rows(setting):
    scan = ctrecon.load_scan()
    A = ctrecon.projection_matrix(scan.geometry)
    b = A @ scan.truth.ravel()

    def ours(rule, steps, **options):
        return lambda: ctrecon.solve(A, b, rule=rule, steps=steps, record_every=steps, **options).seconds / steps

    theirs = stopwatch(lambda: kaczmarz.MaxDistance.solve(A, b, maxiter=3_000, tol=None))
    greedy, skm, python = race(ours("max-distance", 100_000), ours("skm", 100_000), lambda: theirs() / 3_000, repeats=9)
    yield Row(
        "max-distance step; kaczmarz-algorithms' MaxDistance",
        duration(greedy, 1),
        duration(python, 1),
        python / greedy,
        100,
    )
    yield Row("skm step; our max-distance step", duration(skm, 1), duration(greedy, 1), skm / greedy, 1.3, at_most=True)
    art, rays = Astra("ART", scan.geometry, scan.sinogram, "line"), 10 * scan.sinogram.size
    plain, exact, ray = race(
        ours("cyclic", 200_000),
        ours("cyclic", 200_000, potential=ctrecon.Sparse(1.0)),
        lambda: stopwatch(lambda: art.run(rays))() / rays,
        repeats=50,
    )
    yield Row("cyclic step; a ray of ASTRA's ART", duration(plain, 1), duration(ray, 1), ray / plain, 6)
    yield Row(
        "exact sparse step; our plain step", duration(exact, 1), duration(plain, 1), exact / plain, 2.5, at_most=True
    )
