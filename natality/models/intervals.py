"""From the yearly probability of birth to the interval between births."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Scalar = Float[Array, ""]


class Interval(NamedTuple):
    """Summaries of the distribution of the interval up to a horizon."""

    mass: Scalar
    """The probability of another birth within the horizon."""
    truncated: Scalar
    """Eq. 3 of Arso Civil et al., which counts the missing mass as intervals of zero years."""
    expected: Scalar
    """The mean interval of the females that do breed again. Fecundity is its reciprocal."""


def interval_probability(hazard: Float[Array, " horizon"]) -> Float[Array, " horizon"]:
    """The probability that the next birth falls in each year after the last.

    What is missing from a total of one belongs to females with no birth by the horizon.
    """
    no_birth_yet = jnp.cumprod(1 - hazard)
    return hazard * jnp.append(jnp.ones_like(hazard[:1]), no_birth_yet[:-1])


def summarize_interval(probability: Float[Array, " horizon"]) -> Interval:
    """The mass and the two means of an interval distribution over years 1, 2, ..."""
    mass = jnp.sum(probability)
    truncated = probability @ jnp.arange(1, len(probability) + 1, dtype=probability.dtype)
    return Interval(mass, truncated, truncated / mass)


def expected_interval(hazard: Float[Array, " horizon"]) -> Scalar:
    """The mean years between births, given another birth within the horizon."""
    return summarize_interval(interval_probability(hazard)).expected


def normal_quadrature(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite nodes and weights for a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()


def average_interval_probability(
    logits: Float[Array, " horizon"], female_sd: Float[Any, ""], year_sd: Float[Any, ""]
) -> Float[Array, " horizon"]:
    """The interval distribution of a female picked at random, in years picked at random.

    Her effect lasts through the interval, so it is averaged outside the product over years.
    Each year's effect is new, so it is averaged inside.
    """
    nodes, weights = normal_quadrature(24)

    def given(female_effect: Any) -> Float[Array, " horizon"]:
        year_odds = jnp.exp(-year_sd * nodes)[:, None]
        against = jnp.exp(jnp.minimum(-logits - female_effect, 60))[None, :] * year_odds
        return interval_probability(weights @ (1 / (1 + against)))

    return weights @ jax.vmap(given)(female_sd * jnp.asarray(nodes))
