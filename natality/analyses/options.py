"""An analysis's settings as a dataclass whose fields say what each option may be.

A field takes the argument of its own name, so an option's name and range are written once.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import field, fields
from typing import Any, TypeVar

from natality.errors import check_choice, check_range

Settings = TypeVar("Settings")
MAX_DRAWS = 10_000_000
MAX_SEED = 2**63 - 1


def _option(check: Callable[[str, Any], None], kind: type, default: Any) -> Any:
    return field(default=default, metadata={"check": check, "kind": kind})


def whole(low: float, high: float, default: int | None = None) -> Any:
    """A count or a year. It becomes an int, for R and pandas hand over 9 as 9.0."""
    return _option(lambda flag, value: check_range(flag, value, low, high, True), int, default)


def number(low: float, high: float, default: float | None = None) -> Any:
    return _option(lambda flag, value: check_range(flag, value, low, high), float, default)


def choice(choices: Iterable[str], default: str | None = None) -> Any:
    return _option(lambda flag, value: check_choice(flag, value, choices), str, default)


def checked(kind: type[Settings], arguments: Mapping[str, Any], **derived: Any) -> Settings:
    """From a public function's `arguments`, and from values `derived` in place of some.

    None, for an option that was not given, leaves the field its default.
    """
    given, values = {**arguments, **derived}, {}
    for option in fields(kind):  # type: ignore[arg-type]
        if (value := given.get(option.name)) is None:
            continue
        if option.metadata:
            option.metadata["check"](f"--{option.name.replace('_', '-')}", value)
            value = option.metadata["kind"](value)
        values[option.name] = value
    return kind(**values)
