"""Lognormal likelihoods of abundance estimates and of relative indices."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from natality.errors import InputError
from natality.models.demography import Number, Scalar, Values, nan_unless

BySurvey = Float[Values, " surveys"]
Covariance = Float[Values, "surveys surveys"]


class SurveyFit(NamedTuple):
    """How one series of surveys lies about a path."""

    log_likelihood: Scalar
    """Of the whole series."""
    catchability: Scalar
    """q, by which an index follows abundance. It is one for estimates of abundance."""
    residuals: Float[Array, " surveys"]
    """Each logarithm's error, in its standard deviations."""
    misfit: Scalar
    """The squared errors, weighted by their covariance: chi-squared if the path is true."""


def _log_density(misfit: Scalar, variances: Array, observed: BySurvey) -> Scalar:
    of_logarithms = -(misfit + jnp.log(2 * jnp.pi * variances).sum()) / 2
    # The Jacobian makes this the density of the estimates themselves.
    return of_logarithms - jnp.log(observed).sum()


def _independent(
    predicted: BySurvey, observed: BySurvey, cv: BySurvey, additional_cv: Number, is_index: bool
) -> SurveyFit:
    """An index's ln q is the mean of ln(index / predicted), weighted by the inverse variances."""
    variance = jnp.broadcast_to(jnp.log1p(cv**2) + additional_cv**2, np.shape(observed))
    error = jnp.log(observed / predicted)
    log_catchability = jnp.average(error, weights=1 / variance) if is_index else jnp.zeros(())
    residuals = (error - log_catchability) / jnp.sqrt(variance)
    misfit = jnp.sum(residuals**2)
    fit = SurveyFit(
        _log_density(misfit, variance, observed), jnp.exp(log_catchability), residuals, misfit
    )
    return nan_unless(jnp.all(cv > 0) & (additional_cv >= 0), fit)


def _correlated(
    predicted: BySurvey, index: BySurvey, covariance: Covariance, additional_cv: Number
) -> SurveyFit:
    """With S the covariance, ln(index) ~ N(ln(q N) - diag(S) / 2, S), and

        ln q = 1' S^-1 ln(index / N) / 1' S^-1 1.

    An additional variance moves S's eigenvalues alone, so a whole batch shares one decomposition.
    """
    if np.shape(covariance) != (len(index), len(index)):
        raise InputError(
            f"log_covariance has shape {np.shape(covariance)}, for {len(index)} surveys."
        )
    eigenvalues, axes = jnp.linalg.eigh(jnp.asarray(covariance, float))
    variances = eigenvalues + additional_cv**2
    diagonal = jnp.diag(covariance) + additional_cv**2
    log_ratio, ones = jnp.log(index / predicted), axes.sum(axis=0)
    log_catchability = (ones / variances) @ (log_ratio @ axes) / ((ones / variances) @ ones)
    error = log_ratio - log_catchability + diagonal / 2
    misfit = jnp.sum((error @ axes) ** 2 / variances)
    fit = SurveyFit(
        _log_density(misfit, variances, index),
        jnp.exp(log_catchability),
        error / jnp.sqrt(diagonal),
        misfit,
    )
    return nan_unless((eigenvalues[0] > 0) & (additional_cv >= 0), fit)


def fit_surveys(
    predicted: BySurvey,
    observed: BySurvey,
    cv: BySurvey,
    additional_cv: Number,
    log_covariance: Covariance | None,
    is_index: bool,
) -> SurveyFit:
    """One number may serve every survey, but a column must not broadcast against a row."""
    for name, values in (("predicted", predicted), ("cv", cv)):
        if np.shape(values) not in ((), np.shape(observed)):
            raise InputError(
                f"{name} has shape {np.shape(values)}, and the surveys have {np.shape(observed)}. "
                "Give one value a survey."
            )
    if is_index and np.ndim(observed) != 1:
        raise InputError(f"index has shape {np.shape(observed)}. Give one series.")
    if log_covariance is None:
        return _independent(predicted, observed, cv, additional_cv, is_index)
    if not is_index:
        raise InputError("Only an index can have a log_covariance.")
    return _correlated(predicted, observed, log_covariance, additional_cv)


def draw_errors(
    key: PRNGKeyArray,
    predicted: BySurvey,
    cv: BySurvey,
    additional_cv: Number,
    log_covariance: Covariance | None,
) -> Float[Array, " surveys"]:
    """ln(survey / (q * predicted)) for a new series, as its likelihood has it."""
    if log_covariance is None:
        sd = jnp.sqrt(jnp.log1p(cv**2) + additional_cv**2)
        return sd * jax.random.normal(key, predicted.shape)
    covariance = log_covariance + additional_cv**2 * jnp.eye(len(predicted))
    return jax.random.multivariate_normal(key, -jnp.diag(covariance) / 2, covariance)


def abundance_log_likelihood(
    predicted: BySurvey, observed: BySurvey, cv: BySurvey, *, additional_cv: Number = 0.0
) -> Scalar:
    """The log-likelihood of estimates of abundance, each lognormal about the model's as median.

    Args:
        predicted: The model's animals in each survey's year, of shape (surveys,).
        observed: Each survey's estimate, in animals.
        cv: Each estimate's coefficient of variation. Its logarithm has variance ln(1 + cv^2).
        additional_cv: Error that the CVs leave out. Its square is added to that variance.

    Returns:
        The sum over the surveys. NaN unless the estimates and their CVs are above zero.
    """
    return fit_surveys(predicted, observed, cv, additional_cv, None, is_index=False).log_likelihood


def index_log_likelihood(
    predicted: BySurvey,
    index: BySurvey,
    cv: BySurvey,
    *,
    additional_cv: Number = 0.0,
    log_covariance: Covariance | None = None,
) -> Scalar:
    """The log-likelihood of a series in proportion to abundance, at the proportion that fits best.

    Args:
        predicted: The model's animals in each survey's year, of shape (surveys,).
        index: Each survey's value, in any unit.
        cv: Each value's coefficient of variation. Its logarithm has variance ln(1 + cv^2).
        additional_cv: Error that the CVs leave out. Its square is added to that variance.
        log_covariance: The covariance of the index's logarithms, of shape (surveys, surveys), in
            place of `cv`. The predicted abundance is then in proportion to the index's mean, and
            not to its median.

    Returns:
        One number, for the whole series.
    """
    fit = fit_surveys(predicted, index, cv, additional_cv, log_covariance, is_index=True)
    return fit.log_likelihood
