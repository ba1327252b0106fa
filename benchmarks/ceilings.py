"""How near one thread's pass of a view comes to what this machine's memory and vector units allow."""

import numba
import numpy as np
from timing import longer, race, stopwatch

import ctrecon
from ctrecon.projection.projector import Projector
from ctrecon.reconstruction.priors.learned import network, weights
from ctrecon.support import vectors as v
from ctrecon.support.vectors import WIDTH

SIZE, VIEWS = 1024, 180


@numba.njit
def read(image, out):
    for _ in range(VIEWS):
        even = odd = v.splat(0)
        for k in range(0, len(image), 2 * WIDTH):
            even, odd = v.maximum(even, v.load(image, k)), v.maximum(odd, v.load(image, k + WIDTH))
        v.store(out, 0, v.load(out, 0) + even + odd)


@numba.njit
def update(image):
    for _ in range(VIEWS):
        for k in range(0, len(image), WIDTH):
            v.store(image, k, v.load(image, k) + v.splat(1))


def only(pick):
    """A loop that takes two neighbours for each pixel from one line in the first cache, and just adds them up."""

    @numba.njit
    def picks(line, step, out):
        index = v.truncate(v.ramp(step))
        for _ in range(VIEWS * SIZE):
            total = v.load(out, 0)
            for k in range(0, SIZE, WIDTH):
                total = total + (pick(line, k, index) + pick(line, k + 1, index))
            v.store(out, 0, total)

    return picks


@numba.njit(fastmath=True)
def multiply_adds(out, count):
    """Twelve independent chains of fused multiply-adds, in registers."""
    x = v.load(out, 0)
    a, b, c, d, e, f = x + v.splat(1), x + v.splat(2), x + v.splat(3), x + v.splat(4), x + v.splat(5), x + v.splat(6)
    g, h, i, j, k, m = a + f, b + f, c + f, d + f, e + f, f + f
    for _ in range(count):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
        g, h, i, j, k, m = g * x + x, h * x + x, i * x + x, j * x + x, k * x + x, m * x + x
    v.store(out, WIDTH, a + b + c + d + e + f + g + h + i + j + k + m)


def _network():
    trained = weights.load("slice")[0]
    adapted = trained.adapted(trained.gauge.limits.mean(axis=0))
    planes = np.random.default_rng(0).normal(size=(trained.inputs, 400, 400)).astype(np.float32)
    count = sum(layer.weights.size for layer in trained.layers) * 400**2 // (12 * WIDTH)
    out = np.full(2 * WIDTH, 0.5, np.float32)
    loops = lambda: network.apply(adapted, planes), lambda: multiply_adds(out, count)
    times = race(*map(stopwatch, loops), repeats=7)
    yield longer("a network on 400 x 400; the multiply-adds of plain convolutions alone", *times)


def _fan():
    scan = ctrecon.load_scan("shepp-logan", size=SIZE, views=VIEWS, rays=SIZE, geometry="fan")
    projector, line, out = (
        Projector(scan.geometry, "linear"),
        np.ones(2 * SIZE, np.float32),
        np.zeros(WIDTH, np.float32),
    )
    wide, near = only(v.pick), only(v.pick_near)
    loops = (
        lambda: projector.back(projector.forward(scan.truth)),
        lambda: (wide(line, 1.2, out), near(line, 0.8, out)),
    )
    yield longer("a fan's two passes; their permutes alone", *(one / VIEWS for one in race(*map(stopwatch, loops))))


def rows(setting):
    angles, rays = np.arange(VIEWS) * 180 / VIEWS, round(SIZE * 2**0.5)
    projector = Projector(ctrecon.ParallelBeam(size=SIZE, angles=angles, rays=rays), "linear")
    image, out = np.ones(SIZE * SIZE, np.float32), np.zeros(WIDTH, np.float32)
    sinogram, wide, near = np.ones((VIEWS, rays), np.float32), only(v.pick), only(v.pick_near)
    loops = (
        lambda: projector.forward(image.reshape(SIZE, SIZE)),
        lambda: read(image, out),
        lambda: wide(image, 1.2, out),
        lambda: projector.back(sinogram),
        lambda: update(image),
        lambda: near(image, 0.8, out),
    )
    forward, reads, wides, back, updates, nears = (one / VIEWS for one in race(*map(stopwatch, loops), repeats=7))
    yield longer("forward pass, 1024 x 1024; reading the image", forward, reads)
    yield longer("the same; its permutes alone", forward, wides)
    yield longer("back pass; reading and writing the image", back, updates)
    yield longer("the same; its permutes alone", back, nears)
    yield from _fan()
    yield from _network()
