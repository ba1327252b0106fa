"""The decorator of every compiled kernel, with a disk cache that is never stale and never fatal."""

import functools
import hashlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_digests: dict[str, str] = {}


def kernel(function: Callable[..., Any], *, inline: bool = False) -> Any:
    """Compile `function` on first use, without the GIL, and keep the result on disk where possible.

    Numba's cache watches the kernel's own file alone. The cache file is named after the function, so a
    digest of the files that it calls into goes into that name.
    """
    function.__qualname__ += "_" + _digest(function.__module__)
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": inline}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere is writable
        return numba.njit(**options)(function)


inlined = functools.partial(kernel, inline=True)


def _digest(name: str) -> str:
    """A digest of a module's source and of the compiled modules that it has imported."""
    if name not in _digests:
        module = sys.modules[name]
        used = {
            value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
            for value in vars(module).values()
        }
        helpers = [_digests[other] for other in sorted(used & _digests.keys())]
        source = Path(inspect.getfile(module)).read_bytes()
        _digests[name] = hashlib.sha256(source + "".join(helpers).encode()).hexdigest()[:8]
    return _digests[name]


def watch(name: str) -> None:
    """Make the kernels that use module `name`, which has none of its own, recompile when it changes."""
    _digest(name)
