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
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys
from numba.extending import intrinsic

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}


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


class _Part(JITCodeLibrary):
    """Code that only other kernels call. Each of them optimises and translates a copy, so here neither is done."""

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _PartCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _Part(target.codegen(), "part"), *rest)


class Kernel:
    """A function that is compiled on first use, runs without the GIL, and is kept on disk where possible.

    Numba's cache watches the kernel's own file alone. The cache file is named after the function, so a
    digest of the files that it calls into goes into that name. References to arrays are not counted,
    which in a loop of short steps costs more than the steps; a kernel that makes an array must be
    `allocating`. One that returns an array, even a slice, must be `spliced`.
    """

    def __init__(self, function: Callable[..., Any], *, inline: bool = False, counted: bool = False) -> None:
        function.__qualname__ += "_" + _digest(function.__module__)
        functools.update_wrapper(self, function)
        self._function = function
        self._options = _OPTIONS | {"forceinline": inline, "_nrt": counted}

    def __call__(self, *arguments: Any) -> Any:
        return self._for_python(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """What Numba sees where another kernel names this one."""
        return numba.typeof(self._for_kernels)

    @functools.cached_property
    def _for_python(self) -> Any:
        compiled = numba.njit(nogil=True, **self._options)(self._function)
        with contextlib.suppress(RuntimeError):  # nowhere is writable
            compiled._cache = _Cache(self._function)
        return compiled

    @functools.cached_property
    def _for_kernels(self) -> Any:
        """Without the code that unpacks Python's objects, which takes longer to compile than most kernels do."""
        return numba.njit(no_cpython_wrapper=True, pipeline_class=_PartCompiler, **self._options)(self._function)


kernel = Kernel
inlined = functools.partial(Kernel, inline=True)
allocating = functools.partial(Kernel, counted=True)
# Compiled as lines of its caller, so it counts references just if the caller does. A count that only one of
# the two keeps would hold the array for ever, or free it too soon.
spliced = numba.njit(inline="always")


def choice(choose: Callable[[type, type], Kernel]) -> Any:
    """For use in kernels: the kernel that `choose` names for the classes of two named tuples. No other is compiled."""

    def infer(context: Any, first: Any, second: Any) -> Any:
        chosen = numba.typeof(choose(first.instance_class, second.instance_class))
        return chosen(first, second), lambda context, *_: context.get_dummy_value()

    return intrinsic(infer)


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
