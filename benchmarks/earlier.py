"""Whole commands beside those of an earlier version, whose checkout is given by --earlier."""

import compileall

from commands import command
from timing import faster, longer, race

VOLUME = ("shepp-logan-3d", "--size", 256, "--rays", 256, "--views", 256, "--slices", "64:192", "--noise", 0.01)


def rows(setting):
    if not setting.earlier:
        print("skipped the earlier version: name its checkout with --earlier")
        return
    compileall.compile_dir(setting.earlier / "ctrecon", quiet=1)
    data, cores, volume = setting.data, (setting.cores,) * 2, setting.scratch / "volume.npz"

    def both(*words):
        line = ("reconstruct", *words, "-o", setting.scratch / "earlier")
        path = str(setting.earlier.resolve())
        return race(lambda: command(*line).seconds, lambda: command(*line, PYTHONPATH=path).seconds, repeats=3)

    command("simulate", *VOLUME, "-o", volume)
    times = both(volume, "--slices", "all", "--method", "fbp", "--threads", 1)
    yield faster("FBP of a file of 128 slices, 256 x 256, 256 views; the earlier version", *times)
    yield longer("sparse60.npz; the earlier version", *both(data / "sparse60.npz"), cores)
    yield longer("tooth.h5; the earlier version", *both(data / "tooth.h5"), cores)
    yield longer("sino_0010.tif; the earlier version", *both(data / "measured/sino_0010.tif"), cores)
    yield longer("bone3.npz; the earlier version", *both(data / "objects/bone3.npz", "--slices", "all"), cores)
