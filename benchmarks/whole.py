"""The time from Enter to the picture, beside the first release."""

from commands import command, first_release
from timing import at_most, race


def rows(setting):
    old, cores, out = first_release(setting), (setting.cores,) * 2, ("-o", setting.scratch / "whole")

    def both(*words):
        return [lambda source=source: command(*words, *out, source=source).seconds for source in (None, old)]

    ours, theirs = race(*both("compare", setting.data / "tooth.h5"), repeats=3, warm_up=0)
    yield at_most("compare tooth.h5; the first release", ours, theirs, 2 / 3, cores)
