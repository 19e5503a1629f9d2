"""Priors as maps from the unit interval, on which every prior is uniform."""

import math

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri

from natality.errors import check_choice
from natality.models.demography import Number, Scalar, nan_unless

KINDS = ("uniform", "loguniform", "normal", "lognormal")
_LEAST_TAIL = 1e-15  # About 8 SDs: the ends of the unit interval must map to finite values.
_NEARLY_ZERO = 1e-300  # A lognormal's range may start at zero, or below.


class Prior(eqx.Module):
    """The prior of one parameter of an assessment, as `Prior("target", "uniform", 500, 40_000)`."""

    name: str = eqx.field(static=True)
    """A field of the model, or the logistic's "msy_level"; "target", "carrying_capacity" or
    "initial_abundance"; "process_variance" or "additional_cv"; "catch_position", or the name of a
    catch multiplier."""
    kind: str = eqx.field(static=True)
    """uniform, loguniform, normal or lognormal."""
    first: Number
    """The lower limit, or the mean; for a lognormal, the mean of the logarithm."""
    second: Number
    """The upper limit, or the SD; for a lognormal, the SD of the logarithm."""
    low: Number = -math.inf
    """The parameter's least possible value, at which a normal or lognormal prior is cut."""
    high: Number = math.inf
    """Its greatest possible value, likewise."""

    def __check_init__(self) -> None:
        check_choice(f"The prior of {self.name}", self.kind, KINDS)

    @property
    def is_bounded(self) -> bool:
        """Whether it is flat between two limits, on its own scale."""
        return self.kind in ("uniform", "loguniform")

    def log_kernel(self, unit: Number) -> Scalar:
        """The log density at `quantile(unit)` on the prior's own scale, less that at its centre.

        Args:
            unit: A proportion of the prior, from 0 to 1.
        """
        if self.is_bounded:
            return jnp.zeros(())
        return -(self._score(jnp.asarray(unit, float)) ** 2) / 2

    def quantile(self, unit: Number) -> Scalar:
        """The value below which lies the proportion `unit` of the prior.

        NaN if that is not a proportion, the limits are out of order, or the SD is not positive.

        Args:
            unit: One number, from 0 to 1.
        """
        unit, first, second = jnp.asarray(unit, float), self.first, self.second
        if self.kind == "uniform":
            valid, value = first < second, first + unit * (second - first)
        elif self.kind == "loguniform":
            valid, value = (first > 0) & (first < second), first * jnp.divide(second, first) ** unit
        else:
            valid, value = (second > 0) & (self.low < self.high), self._cut_normal(unit)
        return nan_unless((unit >= 0) & (unit <= 1) & valid, jnp.asarray(value))

    def _cut_normal(self, unit: Scalar) -> Scalar:
        value = jnp.asarray(self.first + self.second * self._score(unit))
        return jnp.exp(value) if self.kind == "lognormal" else value

    def _score(self, unit: Scalar) -> Scalar:
        """Phi^-1(a + unit (b - a)), where a and b are Phi at the ends of the range."""
        mean, sd, ends = self.first, self.second, jnp.array([self.low, self.high], float)
        if self.kind == "lognormal":
            ends = jnp.log(jnp.maximum(ends, _NEARLY_ZERO))
        below, within = ndtr((ends - mean) / sd)
        return ndtri(jnp.clip(below + unit * (within - below), _LEAST_TAIL, 1 - _LEAST_TAIL))
