"""Checking the priors that a scenario states."""

from collections.abc import Mapping

import numpy as np

from natality.errors import InputError
from natality.fitting.priors import KINDS, Prior
from natality.tables.settings import as_number, check_keys

_LARGEST = 1e15
_LARGEST_LOG = 100  # Far outside every range, and safe to exponentiate.


def read_prior(name: str, entry: object, low: float, high: float) -> Prior | float:
    """A fixed value, or a table such as `{ uniform = [0, 0.118] }`, from `low` to `high`."""
    if not isinstance(entry, Mapping):
        return as_number(name, entry, low, high)
    subject = f"The prior of {name}"
    check_keys(entry, KINDS, subject)
    kind, values = next(iter(entry.items()), ("", ()))
    if len(entry) != 1 or not isinstance(values, list | tuple) or len(values) != 2:
        raise InputError(f"{subject} must be one kind with two numbers, as {{ uniform = [0, 1] }}.")
    first, second = (as_number(subject, value, -_LARGEST, _LARGEST) for value in values)

    if kind in ("uniform", "loguniform"):
        ordered = first < second and (kind == "uniform" or first > 0)
        inside = low <= first and second <= high
    else:
        # The tails are cut to the range, so only the median need lie in it.
        median = first if kind == "normal" else np.exp(min(first, _LARGEST_LOG))
        ordered, inside = second > 0, low <= median <= high
    if not ordered:
        raise InputError(
            f"The {kind} prior of {name} is {list(values)}. Give limits in order, or a mean and a "
            "positive SD."
        )
    if not inside:
        raise InputError(
            f"The {kind} prior of {name}, {list(values)}, lies outside its range of {low:g} to "
            f"{high:g}."
        )
    return Prior(name, kind, first, second, float(low), float(high))
