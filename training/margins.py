"""What the trial on held-out views gains over the learned prior alone, under several margins.

    python training/margins.py --data ../shared/data

The scans are drawn as those for training are, under numbers that training does not use.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import scans

import ctrecon
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.regimes import Regularised
from ctrecon.reconstruction.selection import MARGIN, RIVAL, select

FIRST = 100_000


def measure(folder, number):
    """The trial's evidence, and the gain of the rival over the learned prior in dB."""
    (scan,), (truth,) = scans.made("slice", number, folder)
    if not truth.any():
        return None
    scan = replace(scan, truth=truth)
    usual, rival = (ctrecon.reconstruct(scan, prior=name, threads=1).runs[0]["psnr"] for name in ("learned", RIVAL))
    return select(Regularised().slices([scan], Method(threads=1)), None), rival - usual


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="the folder with slices/ and objects/")
    parser.add_argument("--scans", type=int, default=300)
    setting = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        measured = list(filter(None, pool.map(partial(measure, setting.data), range(FIRST, FIRST + setting.scans))))
    print("margin", "chosen", "mean gain", "worst", sep="\t")
    for margin in sorted({-np.inf, 0.1, 0.2, 0.3, MARGIN, 0.6}):
        gains = [gain for selection, gain in measured if selection.prior(margin) == RIVAL]
        print(margin, len(gains), f"{sum(gains) / len(measured):.2f}", f"{min(gains, default=0):.1f}", sep="\t")


if __name__ == "__main__":
    main()
