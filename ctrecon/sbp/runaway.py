"""Noticing that accelerated iterates run away, as they do on a system with no solution."""

import math

import numpy as np

from ctrecon.sbp.consistency import ROUNDED
from ctrecon.sbp.potentials import Separable
from ctrecon.sbp.system import System
from ctrecon.support.checks import Array

# Times the least misfit so far. The steps lessen the error and not the misfit, which on an ill-conditioned system
# may rise far on the way to the solution. So a rise is only a reason to ask whether there is a solution.
_SUSPECT, _WILD = 3.0, 100.0
_WAVERING = 10.0  # as far as it goes up and down on a well-conditioned system
_IDLE = 6  # projections with no new least misfit are as suspect, once they are half of the run
_ROUNDING = 1e3  # times the precision, of the first misfit


class Guard:
    """Keeps the best iterates, and goes back to one if the later ones run away, or end with a larger misfit."""

    def __init__(self, system: System) -> None:
        z, y, slack = system.variables
        self._system = system
        self._has_slack = bool(slack.any())
        self._first = float(np.linalg.norm(system.misfit()))
        self._precision = float(np.finfo(z.dtype).eps)
        self._floor = _ROUNDING * self._precision * self._first
        norms = system.norms if system.count == y.size else np.ones(y.size)
        self._weights = np.divide(1, norms, out=np.zeros(y.size), where=norms > 0)
        self._least_misfit = _Best(system)
        self._least_loss = _Best(system)  # of those, the one that is nearest to the equations
        self._idle = 0
        self._noted = 0
        self._is_inconsistent: bool | None = None
        self.has_no_solution = False

    def turns_back(self, misfit: Array, sweeps: float) -> bool:
        """Take note of the misfit after so many sweeps. If the iterates are running away, go back to a good one."""
        size = self.note(misfit)
        least = self._least_misfit.value
        if not self._is_suspect(size):
            return False
        is_wild = size > _WILD * least
        if is_wild and least <= ROUNDED * self._first:  # it had solved the system, as far as the data have digits
            self._least_misfit.restore()
            return True
        is_overflowing = size * self._precision > self._first
        if not self._has_slack:
            self.has_no_solution = is_overflowing or (is_wild and self._is_bounded) or self._contradicts(sweeps)
        if self.has_no_solution or is_overflowing:
            self._least_loss.restore()
            return True
        return False

    def note(self, misfit: Array) -> float:
        """Keep the current iterate if it is the best so far. Returns the size of its misfit."""
        size = float(np.linalg.norm(misfit))
        size = max(size, self._floor) if math.isfinite(size) else math.inf
        self._noted += 1
        if self._least_misfit.offer(size):
            self._idle = 0
            self._least_loss.offer(float(np.square(misfit.ravel()) @ self._weights))
        else:
            self._idle += 1
        return size

    def end(self) -> None:
        """Leave the system at the least misfit.

        Where there is a solution the last iterate is the nearest to it, so a misfit that only wavers is left alone.
        """
        size = self.note(self._system.misfit())
        least = self._least_misfit.value
        if size > _WAVERING * least or (size > least and (self._is_inconsistent or self.has_no_solution)):
            self._least_misfit.restore()

    @property
    def _is_bounded(self) -> bool:
        """Whether x has bounds, which may leave no solution although least squares finds one."""
        potential = self._system.potential
        return isinstance(potential, Separable) and potential.box != (-math.inf, math.inf)

    def _is_suspect(self, size: float) -> bool:
        has_stalled = self._idle >= max(_IDLE, self._noted / 2) and size > self._floor
        return has_stalled or size > _SUSPECT * self._least_misfit.value

    def _contradicts(self, sweeps: float) -> bool:
        """Whether the system is shown to have no solution. It is asked once."""
        if self._is_inconsistent is None:
            self._is_inconsistent = self._system.contradiction(sweeps) is not None
        return self._is_inconsistent


class _Best:
    """The iterate of a system at which some value was least."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._z = system.variables.z.copy()
        self._y = system.variables.y.copy()
        self.value = math.inf

    def offer(self, value: float) -> bool:
        """Keep the current iterate if its value is the least so far, and say whether it is."""
        if value >= self.value:
            return False
        self.value = value
        self._z[...] = self._system.variables.z
        self._y[...] = self._system.variables.y
        return True

    def restore(self) -> None:
        """Put the system back at the iterate that is kept."""
        self._system.variables.z[...] = self._z
        self._system.variables.y[...] = self._y
        self._system.moved()
