"""What is recorded of a problem and of a run on it. The fields are the keys of results.json."""

import hashlib
from dataclasses import dataclass, field

import numpy as np
from msgspec import UNSET, UnsetType
from numpy.typing import ArrayLike

from ctrecon.support import signatures


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Of any problem. Results with one `fingerprint` can be compared."""

    name: str
    rows: int
    columns: int
    center: float | None = None
    unit: str | None = None
    fingerprint: str


@dataclass(frozen=True, kw_only=True)
class SystemSummary(Summary):
    """`order` is "C" or "F" if x is a square image."""

    order: str | None


@dataclass(frozen=True, kw_only=True)
class ScanSummary(Summary):
    """The sizes and the geometry, after binning."""

    size: int
    views: int
    held_out: int
    rays: int
    bin: int
    left_out: int
    geometry: str
    pitch: float
    pixel: float
    source_distance: float | UnsetType = UNSET
    detector_distance: float | UnsetType = UNSET


@dataclass(frozen=True, kw_only=True)
class Scores:
    """docs/results.md defines them. One that does not exist is None."""

    residual: float | None = None
    relative_mse: float | None = None
    mse: float | None = None
    psnr: float | None = None
    ssim: float | None = None
    holdout_error: float | None = None


SCORES = signatures.names(Scores)


@dataclass(frozen=True, kw_only=True)
class Effort(Scores):
    """What it took to reach those scores, and why it stopped."""

    steps: int
    sweeps: float
    seconds: float
    stop: str


@dataclass(frozen=True, kw_only=True)
class Run(Effort):
    """One trial. `history` has a list for the steps, for the seconds, and for each error that exists."""

    label: str = ""
    rule: str
    trial: int = 0
    value: int | float | None = None
    seed: int | None = None
    flops: float | None = None
    refresh: int | UnsetType = UNSET  # times a sweep, if the rule did not see the true losses
    history: dict[str, list[int | float | None]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class SliceRun(Effort):
    """One slice of a volume. `energy` is |b|^2, and `truth_power` the mean square of the truth."""

    slice: int
    left_out: int
    energy: float
    truth_power: float | None = None
    is_zero: bool = False


def fingerprint(*parts: ArrayLike) -> str:
    """A digest of some numbers."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part, dtype=np.float32).data)
    return digest.hexdigest()[:16]
