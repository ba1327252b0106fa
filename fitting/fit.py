"""Fit the automatic weight and texture, and write ctrecon/reconstruction/priors/variation/fitted.json.

    .venv/bin/python fitting/fit.py --data ../shared/data

It maximises the mean PSNR of --prior texture and of --prior tv over the cases, and prints what is lost against
each case's best settings, in five-fold cross-validation. It takes about 15 minutes on two cores.
"""

import argparse
import functools
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import curves
import numpy as np
from cases import COUNT, STACKS, kind_of
from scipy import interpolate, ndimage, optimize

from ctrecon.reconstruction.priors.variation import weight
from ctrecon.reconstruction.regimes import Regularised

DEPTH = 12
TERMS = {
    "weight": ("constant", "fine residual", "residual", "curved", "weak", "specks", "repeated aliasing"),
    "texture": ("constant", "curved", "aliasing"),
    "gain": ("constant", "air", "roughness", "curved"),
}
STACK_TERMS = ("constant", "air")
# What the short runs cannot see of a large scan. These are fitted last, on top of the others.
BEYOND = {"weight": "large", "texture": "large"}
REAL = 3  # times that a slice of a real volume counts, or a large one
RIDGE = 0.002


class Cases:
    """For each, the dB below its best over [texture, rung], the signs, and the rung of sigma k."""

    def __init__(self, measured):
        tables, self.signs, bases = zip(*measured, strict=True)
        self.bases = np.array(bases)
        self.textures = np.linspace(0, 1, 21)
        fine = interpolate.pchip_interpolate(curves.TEXTURES, np.array(tables), self.textures, axis=1)
        self.tables = fine - fine.max(axis=(1, 2), keepdims=True)

    def terms(self, names):
        return np.array([[signs[name] for name in names] for signs in self.signs])

    def score(self, log_alpha, texture):
        place = [np.arange(len(self.tables)), 20 * texture, self.bases + log_alpha / np.log(curves.RUNG)]
        place[2] = place[2] - curves.RUNGS[0]
        return ndimage.map_coordinates(self.tables, place, order=1, mode="nearest")


def measure(number, depth, folder, cache):
    if not (path := cache / f"{number}-{depth}.npy").exists():
        np.save(path, curves.table(number, folder, depth))
    middle = Regularised().slices([curves.slices(number, folder, depth)[depth // 2]], curves.METHOD)
    evidence = weight.evidence(middle)
    return np.load(path), evidence.signs, np.log(evidence.base / middle.calibration.column) / np.log(curves.RUNG)


def scores(cases, numbers, terms, more=0.0, nudge=0.0):
    """Of the texture prior, and of the total variation against its own best. `more` is added to log alpha."""
    parts = np.split(numbers, np.cumsum([len(one.T) for one in terms[:-1]]))
    log_alpha, texture, gain = (one @ part for one, part in zip(terms, parts, strict=True))
    texture = (texture + nudge).clip(0, 1)
    plain = cases.score(log_alpha + more, 0 * texture) - cases.tables[:, 0].max(axis=1)
    return np.array([cases.score(log_alpha + more + np.minimum(2 * texture, 1) * gain, texture), plain])


def blend(numbers, terms):
    """How much of its share the Hessian has in each case."""
    return (2 * terms[1] @ numbers[len(terms[0].T) : -len(terms[2].T)]).clip(0, 1)


def tempered(score):
    """The same near zero. A few very clean cases can lose many dB, and would otherwise decide the fit."""
    return -2 * np.log1p(-score.clip(max=0) / 2)


def fit(cases, counts, names):
    """From least squares on each case's best settings, uphill on the PSNR itself."""
    terms = [cases.terms(part) for part in names]
    best_alpha = (curves.RUNGS[cases.tables[:, 0].argmax(axis=1)] - cases.bases) * np.log(curves.RUNG)
    goals = (best_alpha, cases.tables.max(axis=2).argmax(axis=1) / 20, np.full(len(counts), -0.4))
    start = np.hstack(
        [np.linalg.lstsq(one[counts > 0], goal[counts > 0])[0] for one, goal in zip(terms, goals, strict=True)]
    )
    weights = np.ones((2, 1)) * counts / counts.sum()

    def loss(numbers):
        def at(more, nudge):
            return weights * tempered(scores(cases, numbers, terms, more, nudge))

        by_alpha = (at(0.1, 0) - at(-0.1, 0)) / 0.2
        by_texture = (at(0, 0.05) - at(0, -0.05)) / 0.1
        by_gain = blend(numbers, terms) * by_alpha[0]
        slope = np.hstack([by_alpha.sum(0) @ terms[0], by_texture[0] @ terms[1], by_gain @ terms[2]])
        return RIDGE * numbers @ numbers - at(0, 0).sum(), 2 * RIDGE * numbers - slope

    return optimize.minimize(loss, start, jac=True, method="BFGS", options={"maxiter": 80}).x


def cross_validated(cases, counts, names):
    folds = np.arange(len(cases.tables)) // 10 % 5
    terms = [cases.terms(part) for part in names]
    return sum(scores(cases, fit(cases, counts * (folds != fold), names), terms) * (folds == fold) for fold in range(5))


def fit_beyond(cases, counts, numbers, terms):
    """The coefficients of BEYOND, and the scores with them."""

    def scored(own):
        return scores(cases, numbers, terms, *(cases.terms(BEYOND.values()) * own).T)

    def loss(own):
        return RIDGE * own @ own - np.average(tempered(scored(own)).sum(axis=0), weights=counts)

    best = optimize.minimize(loss, np.zeros(len(BEYOND)), method="Powell").x
    return best, scored(best)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds objects/")
    parser.add_argument("--cache", type=Path, default=Path("build/fitting"), help="empty it when a prior changes")
    setting = parser.parse_args()
    setting.cache.mkdir(parents=True, exist_ok=True)
    one = functools.partial(measure, folder=setting.data, cache=setting.cache)
    with ProcessPoolExecutor() as pool:
        slices = Cases(pool.map(one, range(COUNT), [1] * COUNT))
        stacks = Cases(pool.map(one, range(STACKS), [DEPTH] * STACKS))
    names = list(TERMS.values())
    kinds = np.array([kind_of(number).__name__ for number in range(COUNT)])
    every = np.where(np.isin(kinds, ("real", "large")), REAL, 1)
    small = kinds != "large"
    counts = every * small
    numbers = fit(slices, counts, names)
    terms = [stacks.terms(part) for part in names]

    def stack_loss(own):
        more = blend(numbers, terms) * (stacks.terms(STACK_TERMS) @ own)
        return 10 * RIDGE * own @ own - tempered(scores(stacks, numbers, terms, more)[0]).mean()

    joined = optimize.minimize(stack_loss, np.full(len(STACK_TERMS), -0.2), method="Powell").x
    values = iter(np.round([*numbers, *joined], 3).tolist())
    fitted = {part: {name: next(values) for name in own} for part, own in (TERMS | {"stack": STACK_TERMS}).items()}
    beyond, last = fit_beyond(slices, every, numbers, [slices.terms(part) for part in names])
    for (part, name), value in zip(BEYOND.items(), beyond, strict=True):
        fitted[part][name] = round(value, 3)
    Path(weight.__file__).with_name("fitted.json").write_text(json.dumps(fitted, indent=2) + "\n")
    default, plain = cross_validated(slices, counts, names)
    print(f"large, mean dB below the best: {-last[0, ~small].mean():.2f}; {-default[~small].mean():.2f} without BEYOND")
    default, plain = np.where(small, (default, plain), last)
    ahead = default - plain - slices.tables[:, 0].max(axis=1)
    print("median dB: texture below its best, tv below its own best, and texture above tv")
    for kind in np.unique(kinds):
        print(f"{kind:8}", *(f"{np.median(one[kinds == kind]):6.2f}" for one in (-default, -plain, ahead)))


if __name__ == "__main__":
    main()
