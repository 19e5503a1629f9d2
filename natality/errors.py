"""The errors that users see, and the checks of arguments that raise the first."""

from collections.abc import Collection, Iterable
from itertools import islice
from numbers import Real
from typing import overload


class InputError(ValueError):
    """The data or an option cannot be used. The message says where, why and what to do."""


class ClusterError(RuntimeError):
    """The workers cannot be used. The run itself is sound, so its checkpoint is kept."""


class FitError(RuntimeError):
    """The input was understood, but no valid fit exists."""


def printable(text: str) -> str:
    """Users' text without the control characters that could steer a terminal."""
    return "".join(" " if c.isspace() else c if c.isprintable() else "?" for c in text)


def listed(items: Collection[object], most: int = 6) -> str:
    """A few of the items, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, islice(items, most))) + more


def check_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Refuse anything but one of the `choices`, spelled exactly."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f'{option} is "{value}". Use one of: {", ".join(choices)}.')


def check_range(
    option: str, value: float | None, low: float, high: float, whole: bool = False
) -> None:
    """Refuse an option that is given and out of range."""
    if value is None:
        return
    is_number: bool = isinstance(value, Real)
    if not (is_number and low <= value <= high and not (whole and value % 1)):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{option} is {value}. It must be {kind} from {low:,} to {high:,}.")


@overload
def whole_number(option: str, value: float, low: float, high: float) -> int: ...
@overload
def whole_number(option: str, value: None, low: float, high: float) -> None: ...
def whole_number(option: str, value: float | None, low: float, high: float) -> int | None:
    """A count or a year as an int, for R and pandas hand over 9 as 9.0. None stays None."""
    check_range(option, value, low, high, whole=True)
    return None if value is None else int(value)
