"""What a run tells its user: each assumption that it made, and each doubt that it has."""

from dataclasses import dataclass
from typing import Literal

# A "default" is neither a guess nor a finding, so it is recorded and not printed.
Level = Literal["default", "info", "warning"]
COLOUR = "colour"  # the topic of a note that a picture is not grey
LIMITS = "limits"  # that of a note on what the data cannot show
PICTURE_HINT = "If this is a picture to scan, and no sinogram, add --phantom"
CONTRADICTED = "contradicted"  # the topic of a warning that the data disagree with what was stated


@dataclass(frozen=True)
class Note:
    """One line. `topic` says what it is about, such as "angles" or "centre"."""

    topic: str
    text: str
    level: Level = "info"

    def __str__(self) -> str:
        head = "warning" if self.level == "warning" else self.topic
        return f"{head}: {self.text}" if head else self.text


def parse_note(line: str) -> Note:
    """The note of a line that comes from outside: from results.json, or from a `Scan` that a user made."""
    head, colon, text = line.partition(": ")
    if not (head and colon):
        return Note("", line)
    return Note("", text, "warning") if head == "warning" else Note(head, text)
