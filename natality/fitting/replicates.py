"""What the bootstraps of birth histories share: their draws, and what one replicate returns."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

METHODS = {"parametric": "parametric", "females": "units"}
"""From the released names of the bootstraps to those of `refit_model`."""


class Refit(NamedTuple):
    """The hazard of birth as fitted to one resample."""

    coefficients: Float[Array, " coefficients"]
    """The fixed effects on the logit scale, one for each column of the design."""
    sd: Float[Array, " groupings"]
    """The SD of the female effects, then of the years' or of each other grouping's, on the logit
    scale."""
    status: Int[Array, ""]
    """A code of `Status`."""


@jax.jit
def resampled_weights(
    key: PRNGKeyArray, weight: Float[Array, " females"]
) -> Float[Array, " females"]:
    """How often each female is drawn, with replacement, from those whose weight is above zero.

    A female of weight w stands for w alike, who are drawn together. Padding, which has no weight
    and comes last, does not change the draw.
    """
    present = weight > 0
    count = jnp.sum(present, dtype=jnp.int32)
    (places,) = jnp.nonzero(present, size=len(weight))
    drawn = places[jax.random.randint(key, weight.shape, 0, count, jnp.int32)]
    times = jnp.zeros_like(weight).at[drawn].add(jnp.arange(len(weight)) < count)
    return times * weight


def uniform_grid(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "years females"]:
    """Uniform numbers, drawn a year at a time so that padding does not change the draw."""
    years, females = shape

    def draw_year(year: Array) -> Array:
        # Single precision is ample for a coin, and takes half the random bits.
        return jax.random.uniform(jax.random.fold_in(key, year), (females,), jnp.float32)

    return jax.vmap(draw_year)(jnp.arange(years)).astype(float)


def uniform_cells(
    key: PRNGKeyArray, years: int, year: Int[Array, " cells"], female: Int[Array, " cells"]
) -> Float[Array, " cells"]:
    """`uniform_grid` at these cells alone, which is a fifth of the work.

    JAX's bits for place i are the two words of `fold_in(key, i)` combined, and the leading 23 of
    them are the uniform number's fraction.
    """
    by_year = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(years))
    words = jax.random.key_data(jax.vmap(jax.random.fold_in)(by_year[year], female))
    return ((words[:, 0] ^ words[:, 1]) >> 9).astype(float) / 2**23
