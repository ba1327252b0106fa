"""The command line that repeats a run."""

import dataclasses
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ctrecon.support import signatures


def changed(*groups: Any) -> dict[str, Any]:
    """The fields of these dataclasses that are not at their defaults. An array stands as a placeholder."""
    options: dict[str, Any] = {}
    for group in groups:
        for field in dataclasses.fields(group):
            value = getattr(group, field.name)
            if not isinstance(value, str | Path | int | float | None):
                options[field.name] = field.name.upper()
            elif value != field.default:
                options[field.name] = str(value) if isinstance(value, Path) else value
    return options


def command_line(command: str, arguments: Sequence[Any], options: Mapping[str, Any]) -> str:
    """A list of values repeats its flag. What came from Python's memory is shown in capitals."""
    words = ["ctrecon", command, *(str(word) if isinstance(word, str | Path) else "INPUT" for word in arguments)]
    for name, value in options.items():
        for one in value if isinstance(value, list) else [value]:
            if isinstance(one, bool):
                words.append(signatures.flag(name if one else f"no_{name}"))
            elif one is not None:
                words += [signatures.flag(name), str(one)]
    return shlex.join(words)
