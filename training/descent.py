"""The descent of a `Model` on random crops of its samples."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import torch
from gradients import Tape, reversed_filter
from pytorch_optimizer import SOAP

from ctrecon.reconstruction.priors.learned import inputs
from ctrecon.reconstruction.priors.learned.network import DILATIONS

CROP = 64
THREADS = 2
CROPS = 3  # for each thread in a step
_ENOUGH = 0.1  # of a slice's error. A crop that has less, as air has, counts less
_LEAK = 0.02  # of the bound x >= 0


def descend(model, samples, steps, rate, rng, name):
    """By SOAP, which is Adam in the eigenvectors of the gradients' covariances. The rate falls to zero.

    The layers keep their norms. Otherwise the values grow from layer to layer, the head's jitter outweighs what there
    is to gain, and the network learns to switch its channels off.
    """
    others = [{"params": [model.biases, model.head], "lr": 3e-4}, {"params": model.adapter.parameters(), "lr": 5e-4}]
    optimisers = (
        SOAP(model.matrices.parameters(), rate, betas=(0.95, 0.99), weight_decay=0, precondition_frequency=40),
        torch.optim.Adam(others, betas=(0.9, 0.99)),
    )
    paces = [
        torch.optim.lr_scheduler.LambdaLR(one, lambda step: min((step + 1) / 100, 1, 1.15 * (1 - step / steps)))
        for one in optimisers
    ]
    norms = [matrix.norm().item() for matrix in model.matrices]
    tapes = [Tape(CROP, len(samples[0].planes) - 2) for _ in range(THREADS)]
    usual = None
    losses = []
    with ThreadPoolExecutor(THREADS, initializer=torch.set_flush_denormal, initargs=(True,)) as pool:
        for step in range(steps):
            crops = [_crop(samples[k], rng) for k in rng.integers(len(samples), size=THREADS * CROPS)]
            losses.append(differentiate(model, crops, tapes, pool))
            size = torch.nn.utils.clip_grad_norm_(model.parameters(), 1.5 * (usual or np.inf)).item()
            usual = 0.98 * usual + 0.02 * min(size, 2 * usual) if usual else size
            for one in (*optimisers, *paces):
                one.step()
            for matrix, norm in zip(model.matrices, norms, strict=True):
                matrix.data *= norm / matrix.data.norm()
            if step % 2000 == 1999:
                print(f"{name}, step {step + 1}: loss {np.mean(losses[-2000:]):.4f}", flush=True)


def differentiate(model, crops, tapes, pool):
    """Set the model's gradients to those of the crops' summed loss, and return its mean."""
    trained = model.trained()
    networks = [trained.adapted(crop.traits) for crop in crops]
    later = zip(trained.layers[1:], DILATIONS[1:], strict=True)
    reverses = [reversed_filter(layer.weights, step) for layer, step in later]
    shares = np.array_split(np.arange(len(crops)), len(tapes))

    def run(tape, share):
        return [*map(partial(_learn, tape, reverses), [(networks[k], crops[k]) for k in share])], tape.taken()

    lessons, sums = zip(*pool.map(run, tapes, shares), strict=True)
    losses, by_changes = zip(*(one for share in lessons for one in share), strict=True)
    by_weights = [sum(parts) for parts in zip(*sums, strict=True)]
    model.set_gradients(by_weights, np.array([crop.traits for crop in crops]), np.array(by_changes))
    return float(np.mean(losses))


def _learn(tape, reverses, task):
    """The loss is the log of the error that is left, so that a decibel is worth the same in every scan."""
    network, crop = task
    planes = crop.planes.astype(np.float32)
    wanted, floor = planes[-2:]
    output = tape.forward(network, planes[:-2])
    slope = np.where(output > floor, np.float32(1), np.float32(_LEAK))
    missed = output + (1 - slope) * (floor - output) - wanted
    left = _ENOUGH + crop.weight * float(np.mean(missed**2))
    by_output = 2 * crop.weight / (left * missed.size) * slope * missed
    return np.log(left), tape.backward(network, reverses, np.ascontiguousarray(by_output))


def _crop(sample, rng):
    top, left = rng.integers(sample.planes.shape[1] - CROP + 1, size=2)
    planes = np.rot90(sample.planes[:, top : top + CROP, left : left + CROP], rng.integers(4), (1, 2))
    if len(planes) > inputs.OWN + 2 and rng.random() < 0.5:
        planes = _upside_down(planes)
    return sample._replace(planes=planes[:, ::-1] if rng.random() < 0.5 else planes)


def _upside_down(planes):
    """The two channels of each neighbouring slice change places with those of the opposite one."""
    opposite = [inputs.OWN + 2 * inputs.NEIGHBOURS.index(-step) + part for step in inputs.NEIGHBOURS for part in (0, 1)]
    return planes[[*range(inputs.OWN), *opposite, -2, -1]]
