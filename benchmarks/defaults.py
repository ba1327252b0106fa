"""The automatic weight and centre on simulated scans, none of which the weight's formula was fitted to.

Run it by itself. `--random N` draws N other scans.
"""

import argparse

import numpy as np

import ctrecon

STRENGTHS = (1 / 8, 1 / 4, 1 / 2, 0.7, 1, 1.4, 2, 4, 8)
# phantom, pixels a side, views, noise, the axis's shift as a part of the detector, and other options
SCANS = [
    ("shepp-logan", 200, 20, 0.02, 0.1, {}),
    ("shepp-logan", 160, 360, 0, -0.07, {}),
    ("shepp-logan-original", 180, 90, 0.01, 0.03, {}),
    ("disc", 140, 45, 0.05, -0.1, {}),
    ("smooth", 150, 60, 0.01, 0.08, {}),
    ("smooth", 110, 720, 0.05, -0.02, {}),
    ("grains", 220, 120, 0, 0.1, {}),
    ("grains", 130, 720, 0.03, -0.09, {"span": 360}),
    ("three-phases", 240, 30, 0.005, 0.05, {}),
    ("three-phases", 170, 240, 0.05, -0.1, {"geometry": "fan"}),
    ("grains", 150, 72, 0, 0.06, {"geometry": "fan-arc", "photons": 3000}),
    ("sparse-random", 100, 180, 0.02, -0.04, {}),
]


def measure(name, size, views, noise, shift, options):
    """The default's PSNR, how far it is from the best strength's, that strength, and the centre's error."""
    rays = round(1.3 * size)
    center = (rays - 1) / 2 + shift * rays
    options = {
        "size": size,
        "views": views,
        "rays": rays,
        "noise": noise,
        "integrals": "exact",
        "seed": size,
        **options,
    }
    made = ctrecon.load_scan(name, center=center, **options)
    beam = {
        key: getattr(made.geometry, key, None) for key in ("source_distance", "detector_distance", "pitch", "angles")
    }
    found = ctrecon.load_scan(made.sinogram, geometry=options.get("geometry"), kind="attenuation", **beam).center
    scores = {strength: ctrecon.reconstruct(made, strength=strength).runs[0]["psnr"] for strength in STRENGTHS}
    best = max(scores, key=scores.get)
    return scores[1], scores[best] - scores[1], best, abs(found - center)


def drawn(count):
    rng, names = np.random.default_rng(1), sorted({scan[0] for scan in SCANS})
    for _ in range(count):
        views, noise = rng.choice([20, 40, 80, 160, 320, 720]), rng.choice([0, 0.003, 0.01, 0.02, 0.05])
        yield (
            str(rng.choice(names)),
            int(rng.integers(90, 220)),
            int(views),
            float(noise),
            round(rng.uniform(-0.1, 0.1), 2),
            {},
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--random", type=int, default=0)
    count = parser.parse_args().random
    print(
        "| phantom | size | views | noise | PSNR | below the best | best strength | centre off by |\n|:--"
        + "|--:" * 7
        + "|"
    )
    for scan in drawn(count) if count else SCANS:
        psnr, loss, best, miss = measure(*scan)
        name = ", ".join([scan[0], *(f"{key} {value}" for key, value in scan[5].items())])
        print(
            f"| {name} | {scan[1]} | {scan[2]} | {scan[3]:g} | {psnr:.1f} | {loss:.2f} | {best:g} | {miss:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
