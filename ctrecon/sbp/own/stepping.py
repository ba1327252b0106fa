"""Steps that Python takes one at a time: a rule that is asked, several sketches averaged, and the hooks."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ctrecon.sbp.rules import Rule, RuleState
from ctrecon.sbp.system import System
from ctrecon.support import checks
from ctrecon.support.checks import Array


class Stepper:
    """Shows a system to a rule, and carries out what the rule says."""

    def __init__(self, system: System, rng: np.random.Generator) -> None:
        self._system = system
        self._rng = rng
        self._norms = read_only(system.norms)
        self._z, self._y, self._slack = system.variables
        self._has_slack = self._slack > 0
        self.last: int | None = None

    def state(self, step: int) -> RuleState:
        """What the rule sees after so many steps."""
        return RuleState(step, self._system.count, self._norms, self._rng, self._losses, _view=self)

    def x(self) -> Array:
        """The iterate."""
        return read_only(self._system.primal().ravel())

    def residual(self) -> Array:
        """Ax + w - b."""
        return read_only(self._system.misfit().ravel())

    def dual(self) -> Array:
        """z, and then the slack variables that there are."""
        return read_only(np.append(self._z, (self._slack * self._y)[self._has_slack]))

    @cached_property
    def equations(self) -> tuple[scipy.sparse.csr_array, Array]:
        """A and b, which cannot be written to."""
        A, b = self._system.stored()
        shown = scipy.sparse.csr_array((read_only(A.data), read_only(A.indices), read_only(A.indptr)), shape=A.shape)
        return shown, read_only(b)

    def row(self, index: int) -> Array:
        """One row of A, as a dense vector."""
        A, _ = self.equations
        index = checks.whole("the index of a row", index, 0, A.shape[0] - 1)
        entries = slice(A.indptr[index], A.indptr[index + 1])
        return np.bincount(A.indices[entries], A.data[entries], A.shape[1])

    def take(self, rule: Rule, step: int) -> Array:
        """Ask the rule, and step onto its sketch, or by the mean of the steps onto several. Returns them."""
        system = self._system
        chosen = rule.choose(self.state(step))
        picks = np.atleast_1d(chosen)
        if picks.dtype.kind not in "iu" or picks.ndim > 1 or not picks.size or not _are_below(picks, system.count):
            raise ValueError(
                f"the rule {rule} chose {chosen!r}; it must return an index below {system.count}, or several"
            )
        picks = picks.astype(np.int64)
        if len(picks) == 1:
            system.project(picks)
            return picks
        start = (self._z.copy(), self._y.copy())
        moves = (np.zeros_like(self._z), np.zeros_like(self._y))
        for place in range(len(picks)):
            system.project(picks[place : place + 1])
            for now, before, move in zip((self._z, self._y), start, moves, strict=True):
                move += now - before
                now[...] = before + move / len(picks) if place + 1 == len(picks) else before
            system.moved()
        return picks

    def move_to(self, dual: Any) -> None:
        """Take what a hook returned as the new `dual`."""
        count = self._z.size
        values = checks.vector("the result of after_step", dual, count + self._has_slack.sum(), "entry of state.dual")
        self._z[...] = values[:count].reshape(self._z.shape)
        self._y[self._has_slack] = values[count:] / self._slack[self._has_slack]
        self._system.moved()

    def _losses(self, indices: Array | None = None) -> Array:
        if indices is None:
            return self._system.losses()
        listed = np.asarray(indices).ravel()
        if listed.dtype.kind not in "iu" or (listed.size and not _are_below(listed, self._system.count)):
            raise ValueError(f"losses() takes whole indices from 0 to {self._system.count - 1}")
        return self._system.losses(listed.astype(np.int64))


def read_only(array: Array) -> Array:
    """A view that raises if it is written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def _are_below(indices: Array, count: int) -> bool:
    return bool(indices.min() >= 0 and indices.max() < count)
