"""Functions whose keyword options are the fields of dataclasses."""

import dataclasses
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

from ctrecon.support import checks

F = TypeVar("F", bound=Callable[..., Any])


def takes(*groups: Any) -> Callable[[F], F]:
    """Show the fields of `groups` in the signature, in place of **options."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        shown = {name: p for name, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        for field in (field for group in groups for field in dataclasses.fields(group)):
            option = inspect.Parameter(
                field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type
            )
            shown.setdefault(field.name, option)
        function.__signature__ = signature.replace(parameters=list(shown.values()))  # type: ignore[attr-defined]
        return function

    return decorate


def flag(name: str) -> str:
    """The flag of an option."""
    return "--lambda" if name == "lam" else "--" + name.replace("_", "-")


def names(group: Any) -> list[str]:
    """The fields of a dataclass."""
    return [field.name for field in dataclasses.fields(group)]


def part(options: Mapping[str, Any], group: Any) -> dict[str, Any]:
    """The options that are fields of `group`."""
    return {name: value for name, value in options.items() if name in names(group)}


def check_known(options: Collection[str], *groups: Any) -> None:
    """Raise for an option that is a field of no group."""
    for name in options:
        try:
            checks.choice("option", name, dict.fromkeys(known for group in groups for known in names(group)))
        except ValueError as error:
            raise TypeError(str(error)) from None
