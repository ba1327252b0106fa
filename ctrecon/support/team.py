"""Threads that run one kernel together and meet at barriers inside it.

A view takes tens of microseconds, less than a hand-over between Python threads. So each thread stays in
the kernel for many views, and waits at `meet` by spinning, giving up its core when the wait grows long.
"""

import math
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from ctrecon.support.checks import Array
from ctrecon.support.jit import inlined, kernel

_ARRIVALS = 0
_ABANDONED = 1
_SPINS = 2_000
_PATIENCE = 2  # runs alone, before the team is tried again
_FIRST_TURNS = 3  # runs alone at the start; the very first has cold caches, and would set too slow a pace
_give_way = types.ExternalFunction("SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32())


class Member(NamedTuple):
    """One thread's place in a team."""

    rank: int
    size: int
    gate: Array


class Team:
    """Runs `function(*arguments, member)` on `size` threads, the caller's among them."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(max(size - 1, 1))
        self._alone = Member(0, 1, np.zeros(2, np.int64))
        self._pace_alone = math.inf
        self._turns_alone = _FIRST_TURNS
        self._patience = _PATIENCE

    def run(self, function: Callable[..., Any], *arguments: Any, work: int = 0) -> None:
        """Return once all have finished. `work` counts equal units, by which the team judges its pace.

        On a busy machine the members wait for each other more than they work. While the team is slower
        than one thread was, one thread does it all. So a kernel's result must not depend on the members.
        """
        began = time.perf_counter()
        alone = self.size == 1 or (self._turns_alone > 0 and (work or self._pace_alone < math.inf))
        if alone:
            function(*arguments, self._alone)
        else:
            self._together(function, arguments)
        if not work:
            return
        pace = (time.perf_counter() - began) / work
        if alone:
            self._pace_alone, self._turns_alone = pace, self._turns_alone - 1
        elif pace > 1.2 * self._pace_alone:
            self._turns_alone, self._patience = self._patience, min(2 * self._patience, 16 * _PATIENCE)
        else:
            self._patience = _PATIENCE

    def _together(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        gate = np.zeros(2, np.int64)
        try:
            members = [Member(rank, self.size, gate) for rank in range(self.size)]
            others = [self._pool.submit(function, *arguments, member) for member in members[1:]]
            function(*arguments, members[0])
            for other in others:
                other.result()
        finally:
            gate[_ABANDONED] = 1  # after Ctrl-C, nobody may be left waiting for this thread


@intrinsic
def _increment(context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(types.int64, 1), "seq_cst")

    return types.int64(array), generate


@intrinsic
def _peek(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.load_atomic(builder.gep(data, [arguments[1]]), "acquire", 8)

    return types.int64(array, types.int64), generate


@kernel
def meet(member: Member) -> None:
    """Wait until every member has called this as often."""
    if member.size == 1:
        return
    goal = (_increment(member.gate) // member.size + 1) * member.size
    spins = 0
    while _peek(member.gate, _ARRIVALS) < goal and not _peek(member.gate, _ABANDONED):
        spins += 1
        if spins > _SPINS:
            _give_way()


@inlined
def share(count: int, member: Member) -> tuple[int, int]:
    """This member's part of range(count)."""
    return count * member.rank // member.size, count * (member.rank + 1) // member.size
