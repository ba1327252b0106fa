"""Randomised Kaczmarz with averaging: each step is the mean of those onto `size` random rays, and is made longer."""

import ctrecon


class Averaged(ctrecon.rules.Rule):
    flops = 0  # of a choice; the rows that it averages are counted

    def __init__(self, size=8):
        self.size = size

    def choose(self, state):
        return state.rng.integers(state.count, size=self.size)

    def relaxation(self, step):
        return self.size / 2


if __name__ == "__main__":
    for run in ctrecon.compare(rules=["uniform", Averaged], step="inexact", trials=1, steps=2_000).runs:
        print(f"{run['label']:9} {run['psnr']:.1f} dB")
