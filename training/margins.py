"""What the trial on held-out views gains over the learned prior alone, under several margins.

    python training/margins.py --data ../shared/data

The scans are drawn as those for training are, under numbers that training does not use.
"""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import scans

import ctrecon
from ctrecon.reconstruction.method import Method
from ctrecon.reconstruction.regimes import Regularised
from ctrecon.reconstruction.rivals import EDGES, MARGIN, SMOOTHER, USUAL
from ctrecon.reconstruction.selection import select

FIRST = 100_000


def measure(folder, number):
    """Each rival's showing in the trial, with its gain over the usual candidate in dB."""
    (scan,), (truth,) = scans.made("slice", number, folder)
    if not truth.any():
        return []
    scan = replace(scan, truth=truth)

    def score(candidate):
        return ctrecon.reconstruct(scan, **candidate._asdict(), threads=1).runs[0]["psnr"]

    usual = score(USUAL)
    showings = select(Regularised().slices([scan], Method(threads=1)), None).showings
    return [(showing, score(showing.rival) - usual) for showing in showings]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="the folder with slices/ and objects/")
    parser.add_argument("--scans", type=int, default=300)
    setting = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        measured = pool.map(partial(measure, setting.data), range(FIRST, FIRST + setting.scans))
        pairs = [pair for of_scan in measured for pair in of_scan]
    print("rival", "margin", "wins", "mean gain", "worst", sep="\t")
    for rival, margin in itertools.product((EDGES, SMOOTHER), sorted({-np.inf, 0.1, 0.2, 0.3, MARGIN, 0.6})):
        gains = [gain for showing, gain in pairs if showing.rival == rival and showing.wins(margin)]
        figures = f"{sum(gains) / setting.scans:.2f}", f"{min(gains, default=0):.1f}"
        print(rival.name, margin, len(gains), *figures, sep="\t")


if __name__ == "__main__":
    main()
