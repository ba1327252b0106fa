"""Options that are the fields of dataclasses: in signatures, as flags, and as a command line."""

import dataclasses
import inspect
import itertools
import re
import shlex
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ctrecon.support import checks
from ctrecon.support.plain import scalar

Setting = str | bool | int | float | None


def show_fields(function: Callable[..., Any], groups: Sequence[type]) -> None:
    """Show the fields of `groups` in the function's signature, in place of **options."""
    signature = inspect.signature(function)
    shown = {name: p for name, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
    for field in (field for group in groups for field in dataclasses.fields(group)):
        kind = inspect.Parameter.KEYWORD_ONLY
        shown.setdefault(field.name, inspect.Parameter(field.name, kind, default=field.default, annotation=field.type))
    function.__signature__ = signature.replace(parameters=list(shown.values()))  # type: ignore[attr-defined]


def flag(name: str) -> str:
    """The flag of an option."""
    return "--lambda" if name == "lam" else "--" + name.replace("_", "-")


def names(group: type) -> list[str]:
    """The fields of a dataclass."""
    return [field.name for field in dataclasses.fields(group)]


def part(options: Mapping[str, Any], group: type) -> dict[str, Any]:
    """The options that are fields of `group`."""
    return {name: value for name, value in options.items() if name in names(group)}


def check_known(options: Collection[str], *groups: type) -> None:
    """Raise for an option that is a field of no group."""
    for name in options:
        try:
            checks.choice("option", name, dict.fromkeys(known for group in groups for known in names(group)))
        except ValueError as error:
            raise TypeError(str(error)) from None


def changed(*groups: Any) -> dict[str, Setting]:
    """The fields of these dataclasses that are not at their defaults. An array stands as a placeholder."""
    options: dict[str, Setting] = {}
    for group in groups:
        for field in dataclasses.fields(group):
            value = scalar(getattr(group, field.name))
            if not isinstance(value, str | Path | int | float | None):
                options[field.name] = field.name.upper()
            elif value != field.default:
                options[field.name] = str(value) if isinstance(value, Path) else value
    return options


def command_line(command: str, arguments: Sequence[object], options: Mapping[str, object]) -> str:
    """The line that repeats a run. A list repeats its flag. What came from Python's memory is shown in capitals."""
    words = ["ctrecon", command, *(str(word) if isinstance(word, str | Path) else "INPUT" for word in arguments)]
    for name, value in options.items():
        for one in value if isinstance(value, list) else [value]:
            if isinstance(one, bool):
                words.append(flag(name if one else f"no_{name}"))
            elif one is not None:
                words += [flag(name), str(one)]
    return " ".join(map(_for_cmd, words)) if sys.platform == "win32" else shlex.join(words)


class CommandLine(NamedTuple):
    """The words of a line, with the options by their names in Python. Of a repeated flag the last value stands."""

    command: str
    arguments: list[str]
    options: dict[str, str | bool]


def parse_command_line(line: str) -> CommandLine:
    """The inverse of `command_line`."""
    try:
        words = shlex.split(line)
    except ValueError:  # it was quoted for another system's shell
        words = line.split()
    arguments = list(itertools.takewhile(lambda word: not word.startswith("--"), words[2:]))
    options: dict[str, str | bool] = {}
    for word, following in itertools.pairwise([*words, "--"]):
        if not word.startswith("--"):
            continue
        name = "lam" if word == "--lambda" else word[2:].replace("-", "_")
        if following.startswith("--"):
            options[name.removeprefix("no_")] = not name.startswith("no_")
        else:
            options[name] = following
    return CommandLine("".join(words[1:2]), arguments, options)


def _for_cmd(word: str) -> str:
    """cmd.exe knows only double quotes, and expands a %NAME% even within them."""
    if re.fullmatch(r"[\w.:/\\+-]+", word):
        return word
    parts = (re.sub(r'(\\*)("|$)', r"\1\1\2\2", part) for part in word.split("%"))
    return "^%".join(f'"{part}"' for part in parts)
