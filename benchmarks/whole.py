"""The time from Enter to the picture, beside a plain script and beside the first release."""

import compileall
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from commands import command, first_release
from timing import Row, at_most, faster, race, stopwatch

SCRIPT = """
import sys, numpy, tifffile
from matplotlib import pyplot
from skimage.transform import iradon
scan = numpy.load(sys.argv[1])
image = iradon(scan["sinogram"].T, scan["angles"])
tifffile.imwrite(sys.argv[2] + ".tif", image)
figure, panels = pyplot.subplots(1, 2)
panels[0].imshow(scan["truth"]), panels[1].imshow(image)
figure.savefig(sys.argv[2] + ".png")
"""


def rows(setting):
    old, cores, scratch = first_release(setting), (setting.cores,) * 2, setting.scratch
    for source in (old, Path(__file__).parents[1] / "ctrecon"):
        compileall.compile_dir(source, quiet=1)  # as an installation does, and as the script's libraries are
    small, large = setting.data / "sparse60.npz", scratch / "large.h5"

    def run(*words, source=None):
        return lambda: command(*words, "-o", scratch / "whole", source=source).seconds

    def holdout(path, source):
        done = command("reconstruct", path, "--every", 2, "-o", scratch / "whole", source=source)
        return done.record["runs"][0]["holdout_error"]

    def cold(source):
        def seconds():
            cache = tempfile.mkdtemp(dir=scratch)
            return command("reconstruct", small, "-o", scratch / "whole", source=source, NUMBA_CACHE_DIR=cache).seconds

        return seconds

    script = stopwatch(lambda: subprocess.run([sys.executable, "-c", SCRIPT, small, scratch / "plain"], check=True))
    ours, theirs = race(run("reconstruct", small), script, repeats=7)
    yield at_most("reconstruct sparse60.npz; a script around iradon", ours, theirs, 1.7, cores)
    for source in (None, old):  # these compile
        run("reconstruct", setting.data / "measured" / "sino_0010.tif", "--sweeps", 1, source=source)()
    command("simulate", "--size", 1024, "--rays", 1024, "--views", 1000, "--noise", 0.01, "-o", large)
    for name, path in (("sino_0010.tif", setting.data / "measured" / "sino_0010.tif"), ("1024 x 1024", large)):
        rivals = (
            run("reconstruct", path),
            run("reconstruct", path, "--prior", "tv"),
            run("reconstruct", path, source=old),
        )
        default, plain, theirs = race(*rivals, repeats=3, warm_up=0)
        yield faster(f"reconstruct {name}; the first release", default, theirs, 1.5, cores)
        yield faster("the same with --prior tv; the first release", plain, theirs, 2, cores)
        ours, theirs = holdout(path, None), holdout(path, old)
        case = "its holdout error with --every 2; the first release's"
        yield Row(case, f"{ours:.4g}", f"{theirs:.4g}", np.array([ours / theirs]), 1, at_most=True)
    ours, theirs = race(cold(None), cold(old), repeats=3, warm_up=0)
    yield faster("sparse60.npz with an empty cache; the first release", ours, theirs, 1.5, cores)
    tooth = ("compare", setting.data / "tooth.h5")
    ours, theirs = race(run(*tooth), run(*tooth, source=old), repeats=3, warm_up=0)
    yield at_most("compare tooth.h5; the first release", ours, theirs, 2 / 3, cores)
