"""Stated limits on sizes, and a check of memory that comes before any large allocation."""

from pathlib import Path

import psutil

MAX_SIZE = 32_768  # pixels a side, and rays a view
MAX_VIEWS = 100_000
MAX_SLICES = 100_000
MAX_UNKNOWNS = 2_000_000_000  # rows or columns of a system; the kernels index with 32 bits
MAX_TRIALS = 10_000
MAX_THREADS = 1_024
MAX_STEPS = 10**15

SMALLER_SCAN = "use --bin, a smaller --size, or fewer --slices or --threads"
_NEGLIGIBLE_BYTES = 2**24
_CGROUP = Path("/sys/fs/cgroup")


def free_memory() -> float:
    """Bytes that this process can still take, within its container's limit if it has one."""
    free = float(psutil.virtual_memory().available)
    try:
        limit = int((_CGROUP / "memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - psutil.Process().memory_info().rss)


def require_memory(needed: float, what: str, way_out: str = SMALLER_SCAN) -> None:
    """Refuse `what` if it needs more bytes than are free."""
    if needed > _NEGLIGIBLE_BYTES and needed > (free := free_memory()):
        raise ValueError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is free; {way_out}"
        )
