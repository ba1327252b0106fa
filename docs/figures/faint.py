"""How much contrast faint discs and fine bars keep, beside FBP with a Hann filter. It prints the manual's table."""

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

import ctrecon
import phantoms

SCAN = {"size": 256, "views": 360, "noise": 0.02}
METHODS = {
    "the default": {},
    "--strength 0.5": {"strength": 0.5},
    "--prior texture": {"prior": "texture"},
    "--method fbp:filter=hann": {"method": "fbp:filter=hann"},
}
WINDOWS = {"low-contrast": (0.95, 1.1), "line-pairs": (0.3, 1.2)}


def kept(image, truth, region):
    """The slope of the image against the truth, within a region."""
    return np.polyfit(truth[region], image[region], 1)[0]


def regions(name, truth):
    """By their labels: the discs of each contrast with their surroundings, or the groups of bars of each period."""
    if name == "low-contrast":
        _, *discs = phantoms.ellipses(name)
        contrasts = dict.fromkeys(disc.value for disc in discs)
        drawn = {
            one: phantoms.rasterise([disc for disc in discs if disc.value == one], len(truth)) for one in contrasts
        }
        return {f"discs of {one:.0%}": ndimage.binary_dilation(image > 0, iterations=6) for one, image in drawn.items()}
    groups = ndimage.find_objects(ndimage.label(ndimage.binary_closing(truth > 0.55, np.ones((1, 9))))[0])
    widest_first = sorted(groups, key=lambda box: box[1].start - box[1].stop)
    masks = {}
    for period, box in zip((16, 12, 8, 6, 4, 3), widest_first, strict=True):
        masks[f"bars of {period} px"] = mask = np.zeros(truth.shape, bool)
        mask[box] = True
    return masks


def draw(path):
    figure = Figure(figsize=(9.6, 5.2), layout="constrained")
    print("| contrast kept |", " | ".join(METHODS), "|")
    for row, (name, window) in zip(figure.subplots(2, len(METHODS)), WINDOWS.items(), strict=True):
        scan = ctrecon.load_scan(name, **SCAN)
        images = [ctrecon.reconstruct(scan, **options).image for options in METHODS.values()]
        for label, region in regions(name, scan.truth).items():
            print("|", label, "|", " | ".join(f"{kept(image, scan.truth, region):.0%}" for image in images), "|")
        for axes, title, image in zip(row, METHODS, images, strict=True):
            axes.imshow(image, "gray", vmin=window[0], vmax=window[1])
            axes.set_title(title, size=10)
            axes.set_axis_off()
    figure.savefig(path, dpi=110)
