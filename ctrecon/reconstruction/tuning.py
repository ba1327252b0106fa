"""The numbers that the data decide. `examination` finds them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ctrecon.reconstruction.weight import Evidence


@dataclass(frozen=True)
class Tuning:
    """The numbers that the data decide, for one slice or for a whole volume.

    The solver works with a pixel of 1 on line integrals divided by `scale`, in which a typical value of the
    image is near 1. `noise` and `alpha` are in those units, for a ray of `typical_weight`. `grid` is the side
    of the image that is solved for, `norm` roughly its |x|, and `column` the norm of a column of A.
    `sign` is that of the data, or zero if they have both. `alpha` is the weight of the total variation, and
    `texture` runs from 0 for an object of flat regions to 1 for one with fine detail everywhere. The prior
    for that texture wants `gain` times the weight, and across slices `stack_gain` times that.
    """

    scale: float
    grid: int
    noise: float
    alpha: float
    column: float
    typical_weight: float
    norm: float
    truncated: bool
    sign: int = 1
    texture: float = 0.0
    gain: float = 1.0
    stack_gain: float = 1.0

    def weighed(self, found: "Evidence") -> "Tuning":
        """With the weights and the texture that `found` gives."""
        return replace(self, alpha=found.alpha, texture=found.texture, gain=found.gain, stack_gain=found.stack_gain)


@dataclass(frozen=True)
class Findings:
    """What a few slices decided for all. A resumed run takes it over. The centre of slice i is `center + tilt i`.

    `edges` are where the slabs of a cone beam meet.
    """

    tuning: Tuning
    center: float
    tilt: float
    edges: tuple[int, ...] = ()

    def center_of(self, slices: range) -> float:
        """That of their middle."""
        return self.center + self.tilt * (slices.start + slices.stop - 1) / 2
