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


@pytest.fixture
def train(monkeypatch):
    if os.environ.get("CI") != "true":
        pytest.importorskip("torch", reason="training needs the extra 'train'")
    return recipe(monkeypatch, "training", "train")


def lessons_of(train, examples, networks=()):
    return [lesson for example in examples for lesson in train.samples.lessons(networks, example)]


@pytest.mark.parametrize(("kind", "count"), [("slice", 6), ("volume", 3)])
def test_a_few_steps_of_training_give_a_network_that_the_product_runs(train, data, here, kind, count):
    examples = [train.samples.example(kind, data, False, number) for number in range(count)]
    trained = train.next_network(lessons_of(train, examples), train.COURSES[kind].channels, None, 0, 60, "quick")
    weights.save(here / "weights.npz", {kind: [trained]})
    before = lessons_of(train, examples)
    after = lessons_of(train, examples, weights.load(kind, here / "weights.npz"))
    assert (
        np.mean([np.sum(new.missing**2) / np.sum(old.missing**2) for old, new in zip(before, after, strict=True)]) < 1
    )


def test_our_gradients_are_those_of_pytorch(train, monkeypatch):
    torch = train.torch
    gradients = recipe(monkeypatch, "training", "gradients")
    rng = np.random.default_rng(0)
    trained = weights.load("slice")[0]
    network = trained.adapted(trained.gauge.limits.mean(axis=0))
    planes = rng.normal(size=(trained.inputs, 32, 32)).astype("f4")
    by_output = rng.normal(size=(32, 32)).astype("f4")
    pairs = list(zip(trained.layers, network.layers, strict=True))
    tape = gradients.Tape(32, trained.inputs)
    tape.forward(network, planes)
    reverses = [gradients.reversed_filter(layer.weights, adapted.dilation) for layer, adapted in pairs[1:]]
    ours = [tape.backward(network, reverses, by_output), *tape.taken()]

    changes = torch.zeros(ours[0].shape, requires_grad=True)
    kernels = [torch.tensor(layer.weights, requires_grad=True) for layer in trained.layers]
    head = torch.tensor(network.head, requires_grad=True)
    x = torch.tensor(planes)
    for kernel, adapted, (log_gain, offset) in zip(kernels, network.layers, changes, strict=True):
        x = torch.nn.functional.conv2d(x, kernel, padding=adapted.dilation, dilation=adapted.dilation)
        gain = torch.tensor(adapted.gain) * log_gain.exp()
        x = (x * gain[:, None, None] + (torch.tensor(adapted.bias) + offset)[:, None, None]).relu()
    torch.tensordot(head, x, 1).backward(torch.tensor(by_output))
    for own, parameter in zip(ours, [changes, *kernels, head], strict=True):
        assert np.linalg.norm(own - parameter.grad.numpy()) < 0.01 * np.linalg.norm(own)
