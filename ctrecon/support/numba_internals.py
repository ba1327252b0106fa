"""Kernels that compile, load and run more quickly, by Numba's private parts. `jit` does without if it must."""

import contextlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

from ctrecon.support import files

# Were one of these renamed, what is written here would be passed over without an error.
_RELIED_ON = (FunctionCache._load_overload, FunctionCache._impl_class, JITCodeLibrary._optimize_final_module)


class _Probing:
    """For a locator of the cache. Numba's own probe is by `tempfile`, which `files.try_writing` avoids."""

    get_cache_path: Callable[[], str]

    def ensure_cache_path(self) -> None:
        folder = Path(self.get_cache_path())
        folder.mkdir(parents=True, exist_ok=True)
        files.try_writing(folder)


class _Files(CompileResultCacheImpl):
    _locator_classes = tuple(type(one.__name__, (_Probing, one), {}) for one in CompileResultCacheImpl._locator_classes)


class _Cache(FunctionCache):
    """Numba's, but a file that is empty or torn counts as missing, and is written again."""

    _impl_class = _Files

    def load_overload(self, signature: object, context: object) -> object:
        # Numba's own would first load all that its compiler needs, which takes half a second.
        rtsys.initialize(context)
        try:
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


def for_python(function: Callable[..., Any], counted: bool, options: dict[str, Any]) -> Any:
    """Compiled on first use, and kept on disk where possible. References to arrays are `counted`, or are not."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, _nrt=counted, **options)(function)
    with contextlib.suppress(RuntimeError):  # nowhere is writable
        compiled._cache = _Cache(function)
    return compiled


def for_kernels(function: Callable[..., Any], counted: bool, options: dict[str, Any]) -> Any:
    """Without the code that unpacks Python's objects, which takes longer to compile than most kernels do."""
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": counted}
    return numba.njit(pipeline_class=_PartCompiler, **bare, **options)(function)


def check() -> None:
    """Raise unless a kernel that calls another compiles, or loads, and is right."""
    if for_python(_quadrupled, False, {})(3) != 12:
        raise RuntimeError("a kernel gave a wrong answer")


def _doubled(value: int) -> int:
    return 2 * value


_doubling = for_kernels(_doubled, False, {})


def _quadrupled(value: int) -> int:
    return _doubling(_doubling(value))
