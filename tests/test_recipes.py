"""The commands that make the fitted numbers and the trained weights still run, in small."""

import importlib
import os

import numpy as np
import pytest
from helpers import ROOT

from ctrecon.reconstruction.priors.learned import weights
from ctrecon.reconstruction.priors.variation.weight import FITTED


def recipe(monkeypatch, folder, name):
    monkeypatch.syspath_prepend(ROOT / folder)
    return importlib.import_module(name)


def test_a_case_of_the_fit_has_its_best_weight_near_the_fitted_one(monkeypatch, data, here):
    fit = recipe(monkeypatch, "fitting", "fit")
    cases = fit.Cases([fit.measure(0, 1, data, here)])
    numbers = np.array([FITTED[part][name] for part, names in fit.TERMS.items() for name in names])
    terms = [cases.terms(names) for names in fit.TERMS.values()]
    assert np.all(fit.scores(cases, numbers, terms) > -1)
    refitted = fit.fit(cases, np.ones(1), list(fit.TERMS.values()))
    assert np.all(fit.scores(cases, refitted, terms) > -0.5)


def test_a_few_steps_of_training_give_a_network_that_the_product_runs(monkeypatch, data, here):
    if os.environ.get("CI") != "true":
        pytest.importorskip("torch", reason="training needs the extra 'train'")
    train = recipe(monkeypatch, "training", "train")
    examples = list(train.examples_of("noisy", range(4), data))
    samples = [sample for example in examples for sample in example.samples(train.inputs.OWN)]
    weights.save(here / "weights.npz", {"noisy": [train.next_network(samples, None, 0, 60, "quick")]})
    for example in examples:
        example.stages.advance(weights.load("noisy", here / "weights.npz")[0], 1)
    assert np.mean([example.errors() / example.first_errors for example in examples]) < 1
