"""A logarithm that a CPU can vectorise. In 64 bits, XLA calls the C library for each number."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

_MANTISSA_BITS = 52
_ROOT_HALF = 0x3FE6A09E667F3BCD  # The bits of the square root of a half.
_LAST_POWER = 21  # With |s| under 0.172, the next term is below the last bit.


@jax.custom_jvp
def quick_log(value: Array) -> Array:
    """ln of a positive, finite number, to rounding. Anything else gives nonsense.

    The value is 2^n m, with m between 1 / sqrt(2) and sqrt(2). With s = (m - 1) / (m + 1),
    ln m = 2 (s + s^3 / 3 + s^5 / 5 + ...).
    """
    if value.dtype != jnp.float64:
        return jnp.log(value)
    bits = lax.bitcast_convert_type(value, jnp.int64)
    exponent = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = jnp.zeros_like(ratio)
    for power in range(_LAST_POWER, 0, -2):
        series = series * ratio**2 + 2 / power
    # Only 32-bit integers have a vector instruction that turns them into floats.
    return exponent.astype(jnp.int32).astype(float) * math.log(2) + ratio * series


quick_log.defjvps(lambda tangent, _, value: tangent / value)
