"""The verdict on an image, as a value. `verdict` reaches it."""

from dataclasses import dataclass

from ctrecon.support.notes import Note

_ROUGH = 0.02  # a misfit, as a part of the data's spread


@dataclass(frozen=True)
class Trust:
    """The verdict on an image. `misfit` is that of a trial fit, and `noise` what noise alone would leave of it.

    `warning` is None if nothing speaks against the image.
    """

    trusted: bool = True
    misfit: float | None = None
    noise: float | None = None
    warning: str | None = None

    @property
    def is_unchecked(self) -> bool:
        """Whether it is trusted only because there was too little to check."""
        return self.trusted and self.misfit is None

    @property
    def note(self) -> Note:
        """The verdict in a line."""
        if self.warning:
            return Note("verdict", self.warning, "warning")
        if self.misfit is None or self.noise is None:
            return Note("verdict", "the scan is too small to be checked against itself")
        agree = "agree only roughly" if self.misfit > max(_ROUGH, self.noise) else "agree"
        return Note("verdict", f"the views {agree} with each other (misfit {self.misfit:.1%}, noise {self.noise:.1%})")
