"""MATLAB files before v7.3. They cannot be read in part."""

import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ctrecon.scan.readers import probe
from ctrecon.scan.readers.contents import Contents, Form, damaged, dense_vector, in_memory, reading
from ctrecon.support import limits

_BEST_COMPRESSION = 2_100  # deflate's limit, twice over


def is_version_4(start: bytes) -> bool:
    """It has no mark, but opens with a type code, two lengths, a flag, and a name with its length."""
    for order in "<>":
        code, _, _, is_complex, length = struct.unpack(order + "5I", start[:20].ljust(20, b"x"))
        name = start[20 : 20 + length] if length < 65 else b""
        if code < 1053 and is_complex < 2 and name.endswith(b"\0") and name[:-1].decode("latin-1").isidentifier():
            return True
    return False


def read(path: Path, form: Form = Form.MATLAB_5) -> Contents:
    """Load the whole file, with its structs unfolded."""
    size = path.stat().st_size
    limits.require_memory(2.0 * size, f"reading {path}", "save it with -v7.3, which can be read in part")
    if cause := probe.failure(path, "scipy.io", min(limits.free_memory(), 3e8 + _BEST_COMPRESSION * size)):
        raise damaged(path, "MATLAB", cause)
    contents = Contents(form)
    with reading(path, "MATLAB"), warnings.catch_warnings(action="ignore"):
        for name, value in scipy.io.loadmat(path).items():
            _add(name, value, path, contents)
    return contents


def _add(name: str, value: Any, path: Path, contents: Contents) -> None:
    if scipy.sparse.issparse(value) and min(value.shape) == 1:  # a vector, such as b
        contents.arrays[name] = in_memory(f"{name} in {path}", dense_vector(value, name))
    elif scipy.sparse.issparse(value):
        contents.matrices[name] = lambda: value
    elif not isinstance(value, np.ndarray) or value.size == 0 or name.startswith("__"):
        return
    elif value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            _add(f"{name}/{key}", value[key].item(), path, contents)
    elif value.dtype.kind == "U":
        contents.texts[name] = str(value.flat[0])
    elif value.dtype.kind in "biufc":
        contents.arrays[name] = in_memory(f"{name} in {path}", value)
