"""The generalised logistic model, which counts animals and has no ages."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from natality.engine.logarithm import quick_log
from natality.engine.roots import find_root
from natality.models.demography import Number, Scalar, Values, nan_unless

_EMPTY = 1e-30  # Stands in for no animals under a logarithm, even in single precision.


class Logistic(eqx.Module):
    """The generalised logistic model, with no ages: N' = max(1, N + r N (1 - (N/K)^shape) - C)."""

    max_growth_rate: Number = 0.1
    """r: the share by which a nearly empty population grows in a year."""
    shape: Number = 2.39
    """The power of N / K. The default puts the greatest yield at 60% of carrying capacity."""

    def crowding(self, depletion: Number) -> Scalar:
        """(N / K)^shape: the share of the greatest growth that crowding takes away.

        Args:
            depletion: N / K: abundance over carrying capacity.
        """
        return jnp.exp(self.shape * quick_log(jnp.maximum(depletion, _EMPTY)))

    def capacity(self, year: Float[Values, "..."] | float) -> Float[Array, "..."]:
        """Carrying capacity as a multiple of its first value, which here is always one.

        Args:
            year: Calendar years, of any shape.
        """
        return jnp.ones(jnp.shape(year))


def msy_level(shape: Number) -> Scalar:
    """The share of carrying capacity that yields most: (1 + shape)^(-1 / shape)."""
    return jnp.exp(-jnp.log1p(shape) / shape)


def shape_for_msy_level(level: Number) -> Scalar:
    """The inverse of `msy_level`. NaN unless the level lies between 1 / e and 1."""
    valid = jnp.asarray((level > 1 / jnp.e) & (level < 1))
    # With no root to find, the search would run to its last step, and hold up a whole batch.
    level = jnp.where(valid, level, 0.5)
    log_shape = find_root(lambda log_shape: msy_level(jnp.exp(log_shape)) - level, 1.0)
    return nan_unless(valid, jnp.exp(log_shape))
