"""A rule of one's own, the better of two random rays, against two of the paper's."""

import ctrecon


def better_of_two(state):
    pair = state.rng.integers(state.count, size=2)
    return pair[state.losses(pair).argmax()]


result = ctrecon.compare(rules=["uniform", better_of_two, "skm"], trials=1, steps=10_000)
for run in result.runs:
    print(f"{run['label']:14} {run['psnr']:.1f} dB")
