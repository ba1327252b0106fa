"""Typed values as plain dicts, lists and strings, and as JSON."""

import dataclasses
import json
import math
import re
from typing import Any

import numpy as np
from msgspec import UNSET

from ctrecon.support.notes import Note


def plain(value: object) -> Any:
    """A field that is UNSET is left out, a note is its sentence, and a number that is not finite is None."""
    if isinstance(value, Note):
        return str(value)
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if item is not UNSET}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = scalar(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def scalar(value: Any) -> Any:
    """One of NumPy's numbers, truth values or texts as Python's own. Anything else stays as it is."""
    return value.item() if isinstance(value, np.generic) else value


def as_json(value: object) -> str:
    """Strict JSON, with each list of numbers on one line."""
    text = json.dumps(plain(value), indent=1, allow_nan=False)
    return re.sub(r"\[\n[-\d\s.,enul+]*\]", lambda numbers: re.sub(r"\s+", "", numbers[0]), text) + "\n"
