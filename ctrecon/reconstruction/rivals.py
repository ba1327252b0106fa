"""The candidates for the default prior, and what a trial on held-out views found of them.

The image that predicts best is not always the best: thin rays are sharper than any image, and one with sharp stairs
predicts them well. So a rival must clearly gain a good part of what it would gain if its image were the truth.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from ctrecon.reconstruction.priors import CLASSICAL_PRIOR, DEFAULT_PRIOR

MARGIN = 0.4  # the share that a rival must gain. training/margins.py shows what others would give
_CLEAR = 2.5  # standard errors


class Candidate(NamedTuple):
    """A prior, at its automatic weight unless it has a `strength`."""

    prior: str
    strength: float | None = None

    @property
    def name(self) -> str:
        """What the candidate is called in the printed list of errors."""
        return f"stronger {self.prior}" if self.strength else self.prior

    @property
    def flags(self) -> str:
        """The command-line flags that select this candidate with no trial."""
        return f"--prior {self.prior}" + (f" --strength {self.strength:g}" if self.strength else "")


USUAL = Candidate(DEFAULT_PRIOR)
EDGES = Candidate("edges")
SMOOTHER = Candidate(DEFAULT_PRIOR, 2.5)
CLASSICAL = Candidate(CLASSICAL_PRIOR)


class Showing(NamedTuple):
    """How a `rival` did.

    It has its `error` over that of the usual candidate, its gain as a `share` of what the true image would gain, and
    its `lead` in standard errors.
    """

    rival: Candidate
    error: float
    share: float
    lead: float

    def wins(self, margin: float = MARGIN) -> bool:
        """The classical prior is tried only on views that no image fits, so its lead is enough."""
        return self.lead > _CLEAR and (self.share > margin or self.rival == CLASSICAL)


@dataclass(frozen=True)
class Selection:
    """The `showings` of the rivals on so many held-out `views`, or the `obstacle` to a trial."""

    views: int = 0
    showings: tuple[Showing, ...] = ()
    obstacle: str | None = None

    def taken(self) -> Candidate:
        """The first rival that wins, or else the usual candidate."""
        return next((showing.rival for showing in self.showings if showing.wins()), USUAL)

    def of_priors_alone(self) -> Self:
        """The selection without the rivals that change the strength, for a run whose user has set that."""
        return replace(self, showings=tuple(showing for showing in self.showings if not showing.rival.strength))

    def reason(self) -> str:
        """The evidence, and the flags that repeat the choice."""
        if self.obstacle:
            return f"as {self.obstacle}; {EDGES.flags} may be better on data that are b = Ax + e"
        taken = self.taken()
        rival = f"at strength {taken.strength:g} it" if taken.strength else "it"
        winner = "no rival" if taken == USUAL else rival
        views = f"{self.views} held-out view{'s' * (self.views > 1)}"
        errors = ", ".join([f"{USUAL.name} 1", *(f"{one.rival.name} {one.error:.2f}" for one in self.showings)])
        evidence = f"{winner} predicts {views} clearly better (errors: {errors})"
        return f"as {evidence}; {taken.flags} repeats this with no trial"
