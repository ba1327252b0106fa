"""The decorator of every compiled kernel, with a disk cache that is never stale and never fatal."""

import contextlib
import functools
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}


class _Cache(FunctionCache):
    """Numba's, but a file that is empty or torn counts as missing, and is written again."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            # Numba's own would first load all that its compiler needs, which takes half a second.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, result: object) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, result)


def kernel(function: Callable[..., Any], *, inline: bool = False, counted: bool = False) -> Any:
    """Compile `function` on first use, without the GIL, and keep the result on disk where possible.

    Numba's cache watches the kernel's own file alone. The cache file is named after the function, so a
    digest of the files that it calls into goes into that name. References to arrays are not counted,
    which in a loop of short steps costs more than the steps; a kernel that makes or returns an array,
    even a slice, must be `allocating`.
    """
    function.__qualname__ += "_" + _digest(function.__module__)
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": inline}
    options["_nrt"] = counted
    compiled = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # nowhere is writable
        compiled._cache = _Cache(function)
    return compiled


inlined = functools.partial(kernel, inline=True)
allocating = functools.partial(kernel, counted=True)


@functools.cache
def _digest(name: str) -> str:
    """A digest of a module's source and of all that it has imported from this package."""
    module = sys.modules[name]
    used = {
        value.__name__ if inspect.ismodule(value) else str(getattr(value, "__module__", ""))
        for value in vars(module).values()
    }
    helpers = [_digest(other) for other in sorted(used - {name}) if other.startswith("ctrecon.")]
    source = Path(inspect.getfile(module)).read_bytes()
    return hashlib.sha256(source + "".join(helpers).encode()).hexdigest()[:8]
