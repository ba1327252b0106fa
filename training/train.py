"""Train the learned prior's networks, and write their weights into the package.

    python training/train.py --data ../shared/data

It needs the extra `train`, and about an hour of two cores. It goes on from any checkpoints in --work.
Each network is trained on what the ones before it leave, and starts from the features of the last.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scans
import torch
from model import Model, descend
from threadpoolctl import threadpool_limits

from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.priors.learned import inputs, weights
from ctrecon.reconstruction.priors.learned.prior import QUIET, white_noise
from ctrecon.reconstruction.priors.learned.stages import Stages
from ctrecon.reconstruction.problem import build
from ctrecon.reconstruction.resolve import Purpose, resolve
from ctrecon.reconstruction.slices import Stack
from ctrecon.reconstruction.solvers import Bregman, Observer
from ctrecon.support.workers import TaskContext


class Course(NamedTuple):
    """The scans that are made, the range of `white_noise` in which they are kept, and each network's steps."""

    scans: int
    noise: tuple[float, float]
    steps: tuple[int, ...]


# A third network would add 0.02 dB on noisy scans and 0.06 on volumes, which is not worth its time.
COURSES = {
    "noisy": Course(4400, (0.6 * QUIET, 1.2), (21_000, 13_000)),
    "quiet": Course(2200, (0, 1.6 * QUIET), (12_000, 8_000, 6_000)),
    "volume": Course(220, (0, 1.2), (7_000, 3_500)),
}
CHAINS = (("noisy",), ("quiet", "volume"))  # one for each core. A kind starts from the first network of the one before
FIRST_RATE = 0.006
LATER_RATE = 0.005
VALIDATED = 60


class Sample(NamedTuple):
    """`planes` are the inputs, the wanted output and its lower bound. `weight` makes the loss a ratio of errors."""

    planes: np.ndarray
    traits: np.ndarray
    weight: float


class Example:
    """Scans of one slice or of neighbours, on their way through the networks."""

    def __init__(self, made, choice):
        first = choice.samples[0]
        method = choice.method
        stack = Stack(1.0, range(len(made))) if len(made) > 1 else None
        slices = choice.regime.slices(made, method, first.calibration, stack)
        problem = build(choice.weighed(), slices)
        x = np.ascontiguousarray(slices.grids(Bregman().swept(problem, Observer(TaskContext(1))).x))
        self.stages = Stages(x, problem.asked_by_data(1), slices, first.grain, method.nonnegative, 1.0)
        margin = (x.shape[1] - len(made[0].truth)) // 2
        self.truth = np.float32([np.pad(scan.truth, margin) / slices.unit for scan in made])
        self.first_errors = self.errors()

    def errors(self):
        """The mean squared error of each slice."""
        return np.mean((self.stages.x - self.truth) ** 2, axis=(1, 2)) + 1e-12

    def samples(self, channels):
        state = self.stages.state
        context = self.stages.context
        for index, (error, scale) in enumerate(zip(self.errors(), context.scales, strict=True)):
            wanted = (self.truth[index] - state.x[index]) / scale
            floor = -state.x[index] / scale if context.bounded else np.full_like(wanted, -6e4)
            planes = np.concatenate([inputs.channels(state, context, index, channels), [wanted, floor]])
            weight = float(scale**2 / (error + 0.1 * scale**2))
            yield Sample(planes.clip(-6e4, 6e4).astype(np.float16), inputs.traits(state, context, index), weight)


def examples_of(kind, numbers, folder, held_out=False):
    """Most stop their sweeps by themselves, and a few are given a budget or no bound."""
    least, most = COURSES[kind].noise
    for number in numbers:
        made = scans.scans(kind, number, folder, held_out)
        rng = np.random.default_rng(number)
        sweeps = int(rng.integers(3, 30)) if rng.random() < 0.15 else None
        method = Method(prior="learned", sweeps=sweeps, threads=1, nonnegative=rng.random() > 0.04)
        middle = len(made) // 2
        if made[middle].truth.any():
            choice = resolve(made[middle], method, Purpose.IMAGE)
            first = choice.samples[0]
            if least <= white_noise(first.grain, first) < most:
                yield Example(made, choice)


def next_network(samples, earlier, stage, steps, name):
    """The first network of a kind takes over `earlier` whole. A later one starts by changing nothing."""
    torch.manual_seed(stage)
    limits = np.percentile([one.traits for one in samples], [1, 99], axis=0).astype(np.float16).astype(np.float32)
    model = Model(len(samples[0].planes) - 2, limits)
    if earlier:
        model.start_from(earlier)
    with torch.no_grad():
        if stage <= 1:
            model.kernels()[0][:, inputs.HISTORY] = 0
        if stage:
            model.matrices[-1].zero_(), model.biases[-1].zero_()
    descend(model, samples, steps, LATER_RATE if earlier else FIRST_RATE, np.random.default_rng(stage), name)
    return model.trained()


def train_kind(kind, earlier, setting):
    course = COURSES[kind]
    networks = []
    examples = list(examples_of(kind, range(0, course.scans, setting.every), setting.data))
    checked = [] if kind == "volume" else list(examples_of(kind, range(VALIDATED), setting.data, held_out=True))
    channels = inputs.WITH_NEIGHBOURS if kind == "volume" else inputs.OWN
    print(f"{kind}: {len(examples)} scans", flush=True)
    for stage, steps in enumerate(course.steps):
        name = f"{kind}, network {stage + 1}"
        path = setting.work / f"{kind}-{stage}.npz"
        if not path.exists():
            samples = [sample for one in examples for sample in one.samples(channels)]
            weights.save(path, {kind: [next_network(samples, earlier, stage, math.ceil(steps / setting.every), name)]})
        networks.append(earlier := weights.load(kind, path)[0])
        for one in checked if stage == len(course.steps) - 1 and checked else examples + checked:
            one.stages.advance(earlier, 1)
        gains = [np.mean(10 * np.log10(one.first_errors / one.errors())) for one in checked or examples]
        print(f"{name}: {np.mean(gains):.2f} dB above the start", flush=True)
    return networks


def train_chain(setting, kinds):
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    trained = {}
    earlier = None
    with threadpool_limits(1):
        for kind in kinds:
            trained[kind] = train_kind(kind, earlier, setting)
            earlier = trained[kind][0]
    return trained


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="the folder with slices/ and objects/")
    parser.add_argument("--work", type=Path, default=Path("build/training"), help="where the checkpoints go")
    parser.add_argument("--output", type=Path, default=weights.PATH)
    parser.add_argument("--every", type=int, default=1, help="divides the scans and the steps, for a quick trial")
    setting = parser.parse_args()
    setting.work.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(len(CHAINS)) as pool:
        chains = list(pool.map(partial(train_chain, setting), CHAINS))
    weights.save(setting.output, {kind: networks for chain in chains for kind, networks in chain.items()})


if __name__ == "__main__":
    main()
