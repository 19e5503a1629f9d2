"""Lognormal likelihoods of abundance estimates and of relative indices."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

Surveys = Float[Any, " surveys"]


def abundance_log_likelihood(
    predicted: Surveys, observed: Surveys, cv: Surveys
) -> Float[Array, ""]:
    """Each estimate's median is the predicted abundance, and its log variance ln(1 + CV^2)."""
    variance = jnp.log1p(cv**2)
    error = jnp.log(observed / predicted)
    return (
        -jnp.sum(error**2 / variance + jnp.log(2 * jnp.pi * variance)) / 2 - jnp.log(observed).sum()
    )


def catchability(predicted: Surveys, index: Surveys, cv: Surveys) -> Float[Array, ""]:
    """The maximum-likelihood q of one series, by which its index follows abundance."""
    weight = 1 / jnp.log1p(cv**2)
    return jnp.exp(weight @ jnp.log(index / predicted) / weight.sum())


def index_log_likelihood(predicted: Surveys, index: Surveys, cv: Surveys) -> Float[Array, ""]:
    """Of one series of relative abundance, at its best catchability."""
    return abundance_log_likelihood(catchability(predicted, index, cv) * predicted, index, cv)
