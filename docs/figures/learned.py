"""Two scans on which the learned prior misleads, or gains nothing over the classical one."""

import numpy as np
import tifffile
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont
from skimage import transform

import ctrecon


def lettered(data):
    """A slice that the networks have not seen."""
    stack, size = tifffile.imread(data / "slices" / "neck_arm.tif").astype(float), 192
    image, letters = transform.resize(stack[len(stack) // 2], (size, size)), Image.new("L", (size, size))
    ImageDraw.Draw(letters).text((62, 82), "B8 E6", 255, ImageFont.load_default(24))
    return (image - image.min()) / np.ptp(image) + 0.15 * np.asarray(letters) / 255


def draw(data, path):
    np.save(picture := path.with_name("lettered.npy"), lettered(data))
    scans = {
        "24 views, 3% noise": ctrecon.load_scan(picture, phantom=True, views=24, noise=0.03),
        "20 views, no noise": ctrecon.load_scan("shepp-logan", size=256, views=20),
    }
    figure = Figure(figsize=(8, 5.8), layout="constrained")
    for row, (name, scan) in zip(figure.subplots(2, 3), scans.items(), strict=True):
        results = {prior: ctrecon.reconstruct(scan, prior=prior) for prior in ("learned", "texture")}
        images = {f"{prior}, {one.runs[0]['psnr']:.1f} dB": one.image for prior, one in results.items()}
        for axes, (title, image) in zip(row, ({f"truth; {name}": scan.truth} | images).items(), strict=True):
            axes.imshow(image, "gray", vmin=0, vmax=0.7 * scan.truth.max())
            axes.set_title(title, size=10)
            axes.set_axis_off()
    figure.savefig(path, dpi=110)
