"""The `name:key=value,key=value` notation for rules, sketches and generated problems."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

from ctrecon.support import checks

T = TypeVar("T")


def parse(kind: str, spec: str, registry: Mapping[str, type[T]]) -> T:
    """Build the dataclass that `spec` names. It checks its own values."""
    name, _, listed = spec.strip().partition(":")
    made = registry[checks.choice(kind, name, registry)]
    known = [field.name for field in dataclasses.fields(made)]  # type: ignore[arg-type]
    values: dict[str, Any] = {}
    for item in filter(None, listed.split(",")):
        key, equals, text = (part.strip() for part in item.partition("="))
        if key not in known:
            takes = f"its parameters are {', '.join(known)}" if known else "it takes none"
            raise ValueError(f"the {kind} {name!r} has no parameter {key!r}; {takes}")
        if not (equals and text) or key in values:
            raise ValueError(f"give {key} once and with a value, as in {name}:{key}=VALUE")
        values[key] = _value(text)
    return made(**values)


def describe(name: str, instance: Any) -> str:
    """The spec of a dataclass, with the parameters that differ from their defaults."""
    changed = []
    for field in dataclasses.fields(instance):
        value = getattr(instance, field.name)
        if not isinstance(value, str | int | float | None):
            changed.append(f"{field.name}=custom")
        elif value != field.default:
            changed.append(f"{field.name}={value}")
    return f"{name}:{','.join(changed)}" if changed else name


def _value(text: str) -> int | float | str:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return text
