"""The instructions of each vector operation on this processor, or on an emulated one, where time means nothing.

Each count is that of a small function, less that of one which only loads and stores a vector.
"""

import platform
import re

import numba
import numpy as np

from ctrecon.support import vectors as v

OPERATIONS = {
    "nothing": lambda data, x, index: x,
    "pick": lambda data, x, index: v.pick(data, 64, index),
    "pick_near": lambda data, x, index: v.pick_near(data, 64, index),
    "gather": lambda data, x, index: v.gather(data, 64, index),
    "multiply and add": lambda data, x, index: x * x + x,
    "maximum": lambda data, x, index: v.maximum(x, v.load(data, 64)),
    "clip": lambda data, x, index: v.clip(x, v.load(data, 64), v.load(data, 96)),
    "inverse_root": lambda data, x, index: v.inverse_root(x),
    "total": lambda data, x, index: v.splat(v.total(x)),
    "truncate, to_float": lambda data, x, index: v.to_float(index),
}


def mnemonics(operation):
    inner = numba.njit(inline="always")(operation)

    @numba.njit(no_cfunc_wrapper=True)
    def function(data):
        x = v.load(data, 0)
        v.store(data, 32, inner(data, x, v.truncate(x)))

    function(np.ones(128, np.float32))
    (text,) = function.inspect_asm().values()
    return re.findall(r"^\t([a-z][\w.]*)", text[: re.search(r"^\tretq?$", text, re.MULTILINE).start()], re.MULTILINE)


def main():
    counted = {name: mnemonics(operation) for name, operation in OPERATIONS.items()}
    least = counted.pop("nothing")
    print(f"{platform.machine()}, vectors of {v.WIDTH}")
    for name, found in counted.items():
        print(f"{name:20}{len(found) - len(least):3}  {' '.join(sorted(set(found) - set(least)))}")


if __name__ == "__main__":
    main()
