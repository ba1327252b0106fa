"""Stated limits on sizes, and a check of memory that comes before any large allocation."""

import math
import os
from pathlib import Path

import psutil

from ctrecon.support import checks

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


def thread_count(asked: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    if asked is not None:
        return checks.whole("threads", asked, most=MAX_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = map(int, (_CGROUP / "cpu.max").read_text().split())
    except (OSError, ValueError):
        return cores
    return min(cores, math.ceil(quota / period))
