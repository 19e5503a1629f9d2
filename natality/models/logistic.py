"""The generalised logistic model, which counts animals and has no ages."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from natality.engine.roots import find_root
from natality.models.demography import Number, Scalar, Values, nan_unless

_EMPTY = 1e-30  # Stands in for no animals under a logarithm, even in single precision.
_MANTISSA_BITS, _BIAS = 52, 1023
_ROOT_HALF = 0x3FE6A09E667F3BCD  # The bits of the square root of a half.
_LAST_POWER = 21  # With |s| under 0.172, the next term is below the last bit.


@jax.custom_jvp
def _quick_log(value: Array) -> Array:
    """ln of a positive, finite number, to rounding. Anything else gives nonsense.

    A CPU can vectorise it, whereas in 64 bits XLA calls the C library for each number.
    The value is 2^n m, with m between 1 / sqrt(2) and sqrt(2). With s = (m - 1) / (m + 1),
    ln m = 2 (s + s^3 / 3 + s^5 / 5 + ...).
    """
    if value.dtype != jnp.float64:
        return jnp.log(value)
    bits = lax.bitcast_convert_type(value, jnp.int64)
    exponent = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    # Inside a scan, reverse mode drops the rule below, and a Hessian differentiates these lines.
    # So the mantissa is a product: one cut from the bits would have no slope.
    mantissa = value * lax.bitcast_convert_type((_BIAS - exponent) << _MANTISSA_BITS, jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = jnp.zeros_like(ratio)
    for power in range(_LAST_POWER, 0, -2):
        series = series * ratio**2 + 2 / power
    # Only 32-bit integers have a vector instruction that turns them into floats.
    return exponent.astype(jnp.int32).astype(float) * math.log(2) + ratio * series


_quick_log.defjvps(lambda tangent, _, value: tangent / value)


class Logistic(eqx.Module):
    """The generalised logistic model, with no ages: N' = max(1, N + r N (1 - (N/K)^shape) - C)."""

    max_growth_rate: Number = 0.1
    """r: the proportion by which a nearly empty population grows in a year."""
    shape: Number = 2.39
    """The power of N / K. The default puts the greatest yield at 60% of carrying capacity."""

    def crowding(self, depletion: Number) -> Scalar:
        """(N / K)^shape: the proportion of the greatest growth that crowding takes away.

        Args:
            depletion: N / K: abundance over carrying capacity.
        """
        return jnp.exp(self.shape * _quick_log(jnp.maximum(depletion, _EMPTY)))

    def capacity(self, year: Float[Values, "..."] | float) -> Float[Array, "..."]:
        """Carrying capacity as a multiple of its first value, which here is always one.

        Args:
            year: Calendar years, of any shape.
        """
        return jnp.ones(jnp.shape(year))


def msy_level(shape: Number) -> Scalar:
    """The proportion of carrying capacity that yields most: (1 + shape)^(-1 / shape)."""
    return jnp.exp(-jnp.log1p(shape) / shape)


def shape_for_msy_level(level: Number) -> Scalar:
    """The inverse of `msy_level`. NaN unless the level lies between 1 / e and 1."""
    valid = jnp.asarray((level > 1 / jnp.e) & (level < 1))
    # With no root to find, the search would run to its last step, and hold up a whole batch.
    level = jnp.where(valid, level, 0.5)
    log_shape = find_root(lambda log_shape: msy_level(jnp.exp(log_shape)) - level, 1.0)
    return nan_unless(valid, jnp.exp(log_shape))
