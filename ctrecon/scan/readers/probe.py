"""A first reading of a file in a process of its own.

The HDF5 library and SciPy's MATLAB reader are C code that can crash, hang or fill the memory on a damaged
file. So a child walks the file first. This file is also that child's script, and imports nothing of ours.
"""

import contextlib
import subprocess
import sys
from pathlib import Path
from typing import Any

_OUT_OF_MEMORY = 3
_SECONDS = 15
_BYTES_A_SECOND = 5e6
_SMALL = 10**6

_passed: set[tuple[str, int, int]] = set()


def failure(path: Path, library: str, memory: float) -> str | None:
    """What went wrong in the child, if it did not end in order. An ordinary exception is left to the caller."""
    status = path.stat()
    identity = (str(path.resolve()), status.st_size, status.st_mtime_ns)
    if identity in _passed:
        return None
    command = [sys.executable, "-P", __file__, library, str(path), str(int(memory))]
    patience = _SECONDS + min(status.st_size / _BYTES_A_SECOND, 600)
    try:
        child = subprocess.run(command, capture_output=True, timeout=patience, start_new_session=True, check=False)
    except subprocess.TimeoutExpired:
        return "reading it never ends"
    if child.returncode == _OUT_OF_MEMORY:
        return f"its header asks for more than the {memory / 1e9:.1f} GB of memory that it can have"
    if child.returncode not in (0, 1):
        return f"it crashes {library}"
    _passed.add(identity)
    return None


def _touch(name: str, item: Any) -> None:
    with contextlib.suppress(Exception):
        [item.attrs[key] for key in ("units", "unit", "axes", "MATLAB_class") if key in item.attrs]
    with contextlib.suppress(Exception):
        item[()] if item.size <= _SMALL else item[(-1,) * item.ndim]


def _walk(library: str, path: str, memory: int) -> None:
    if library == "h5py":
        import h5py
    else:
        from scipy import io
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        with contextlib.suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_AS, (used + memory,) * 2)
    try:
        h5py.File(path, locking=False).visititems(_touch) if library == "h5py" else io.loadmat(path)
    except MemoryError:
        sys.exit(_OUT_OF_MEMORY)


if __name__ == "__main__":
    _walk(sys.argv[1], sys.argv[2], int(sys.argv[3]))
