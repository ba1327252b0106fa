"""Train the learned prior's networks, and write their weights into the package.

    python training/train.py --data ../shared/data

It needs the extra `train`, and an hour and a half of two cores. It goes on from any checkpoints in --work.
Each network is trained on what the ones before it leave, and starts from the features of the last.
"""

import argparse
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import samples
import torch
from descent import THREADS, descend
from model import Model, as_kernel
from threadpoolctl import threadpool_limits

from ctrecon.reconstruction.priors.learned import inputs, weights


class Course(NamedTuple):
    """The scans that are made, the channels that are read, and each network's steps."""

    scans: int
    channels: int
    steps: tuple[int, ...]


COURSES = {
    "slice": Course(9600, inputs.OWN, (54_000, 36_000)),
    "volume": Course(480, inputs.WITH_NEIGHBOURS, (12_000, 8_000)),
}
FIRST_RATE = 0.003
LATER_RATE = 0.0025
VALIDATED = 60  # of the training scans' number, one in so many more are made to check on


def next_network(lessons, channels, earlier, stage, steps, name):
    """The first network of a kind takes over `earlier` whole. A later one starts by changing nothing."""
    torch.manual_seed(stage)
    gauge = samples.gauge_for(lessons)
    taught = [samples.sample(lessons.pop(), gauge, channels) for _ in range(len(lessons))]
    model = Model(channels, gauge)
    if earlier:
        model.start_from(earlier)
    with torch.no_grad():
        if stage <= 1:
            as_kernel(model.matrices[0])[:, inputs.HISTORY] = 0
        if stage:
            model.head.zero_()
    descend(model, taught, steps, LATER_RATE if earlier else FIRST_RATE, np.random.default_rng(stage), name)
    return model.trained()


def train_kind(kind, earlier, setting, pool):
    course = COURSES[kind]

    def examples_of(count, held_out):
        made = pool.map(partial(samples.example, kind, setting.data, held_out), range(count), chunksize=8)
        return list(filter(None, made))

    def lessons_of(examples):
        return [one for some in pool.map(partial(samples.lessons, networks), examples, chunksize=32) for one in some]

    def decibels(examples):
        return np.mean([10 * np.log10(np.mean(lesson.missing**2) + 1e-12) for lesson in lessons_of(examples)])

    networks = []
    examples = examples_of(math.ceil(course.scans / setting.every), held_out=False)
    checked = examples_of(math.ceil(course.scans / VALIDATED), held_out=True)
    at_start = decibels(checked)
    for stage, steps in enumerate(course.steps):
        name = f"{kind}, network {stage + 1}"
        path = setting.work / f"{kind}-{stage}.npz"
        if not path.exists():
            steps = math.ceil(steps / setting.every)
            weights.save(
                path, {kind: [next_network(lessons_of(examples), course.channels, earlier, stage, steps, name)]}
            )
        networks.append(earlier := weights.load(kind, path)[0])
        print(f"{name}: {at_start - decibels(checked):.2f} dB above the start", flush=True)
    return networks


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="the folder with slices/ and objects/")
    parser.add_argument("--work", type=Path, default=Path("build/training"), help="where the checkpoints go")
    parser.add_argument("--output", type=Path, default=weights.PATH)
    parser.add_argument("--every", type=int, default=1, help="divides the scans and the steps, for a quick trial")
    setting = parser.parse_args()
    setting.work.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    workers = ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn"), threadpool_limits, (1,))
    with threadpool_limits(1), workers as pool:
        for_slices = train_kind("slice", None, setting, pool)
        for_volumes = train_kind("volume", for_slices[0], setting, pool)
    weights.save(setting.output, {"slice": for_slices, "volume": for_volumes})


if __name__ == "__main__":
    main()
