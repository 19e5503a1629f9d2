"""Lognormal likelihoods of abundance estimates and of relative indices."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from natality.errors import InputError
from natality.models.demography import Scalar, Values, nan_unless

BySurvey = Float[Values, " surveys"]


def _check_shapes(predicted: BySurvey, observed: BySurvey, cv: BySurvey) -> None:
    """One number may serve every survey, but a column must not broadcast against a row."""
    for name, values in (("predicted", predicted), ("cv", cv)):
        if np.shape(values) not in ((), np.shape(observed)):
            raise InputError(
                f"{name} has shape {np.shape(values)}, and the surveys have {np.shape(observed)}. "
                "Give one value a survey."
            )


def abundance_log_likelihood(predicted: BySurvey, observed: BySurvey, cv: BySurvey) -> Scalar:
    """Each estimate's median is the predicted abundance, and its log variance ln(1 + CV^2).

    NaN unless the estimates and their CVs are above zero.
    """
    _check_shapes(predicted, observed, cv)
    variance = jnp.log1p(cv**2)
    error = jnp.log(observed / predicted)
    of_logarithms = -jnp.sum(error**2 / variance + jnp.log(2 * jnp.pi * variance)) / 2
    # The Jacobian makes this the density of the estimates themselves.
    return nan_unless(jnp.all(cv > 0), of_logarithms - jnp.log(observed).sum())


def catchability(predicted: BySurvey, index: BySurvey, cv: BySurvey) -> Scalar:
    """The maximum-likelihood q of one series, by which its index follows abundance.

    ln q is the mean of ln(index / predicted), weighted by the inverse of each log variance.
    """
    _check_shapes(predicted, index, cv)
    if np.ndim(index) != 1:
        raise InputError(f"index has shape {np.shape(index)}. Give one series.")
    weight = jnp.broadcast_to(1 / jnp.log1p(cv**2), np.shape(index))
    log_catchability = weight @ jnp.log(index / predicted) / weight.sum()
    return nan_unless(jnp.all(cv > 0), jnp.exp(log_catchability))


def index_log_likelihood(predicted: BySurvey, index: BySurvey, cv: BySurvey) -> Scalar:
    """Of one series of relative abundance, at its best catchability."""
    return abundance_log_likelihood(catchability(predicted, index, cv) * predicted, index, cv)
