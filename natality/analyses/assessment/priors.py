"""Priors, each as a map from the unit interval, which all three methods share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array

from natality.analyses.projection.parameters import as_number, check_keys
from natality.errors import InputError

KINDS = ("uniform", "loguniform", "normal", "lognormal")


class Prior(NamedTuple):
    """Two limits, or a mean and an SD; for a lognormal, those of the logarithm."""

    name: str
    kind: str
    first: float
    second: float
    low: float
    high: float
    """The parameter's range, to which a normal or lognormal prior is cut."""

    def quantile(self, unit: Array) -> Array:
        if self.kind == "uniform":
            return self.first + unit * (self.second - self.first)
        if self.kind == "loguniform":
            return self.first * (self.second / self.first) ** unit
        ends = np.array([self.low, self.high])
        low, high = ndtr(
            ((ends if self.kind == "normal" else np.log(ends.clip(1e-300))) - self.first)
            / self.second
        )
        value = self.first + self.second * ndtri(
            jnp.clip(low + unit * (high - low), 1e-15, 1 - 1e-15)
        )
        return value if self.kind == "normal" else jnp.exp(value)


def read_prior(name: str, entry: Any, low: float, high: float) -> Prior | float:
    """A fixed value, or a table such as `{ uniform = [0, 0.118] }`."""
    if not isinstance(entry, Mapping):
        return as_number(name, entry, low, high)
    check_keys(entry, KINDS, f"The prior of {name}")
    kind, values = next(iter(entry.items()), ("", ()))
    if len(entry) != 1 or not isinstance(values, list | tuple) or len(values) != 2:
        raise InputError(
            f"The prior of {name} must be one kind with two numbers, as {{ uniform = [0, 1] }}."
        )
    first, second = (as_number(f"The prior of {name}", value, -1e15, 1e15) for value in values)
    if kind.endswith("uniform"):
        ordered, inside = (
            first < second and (kind == "uniform" or first > 0),
            low <= first and second <= high,
        )
    else:
        ordered, inside = (
            second > 0,
            low <= (first if kind == "normal" else np.exp(min(first, 100))) <= high,
        )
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
    return Prior(name, kind, first, second, low, high)
