"""Importance sampling in two stages: from the prior, then from a proposal fitted to the first."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

_PRIOR_SHARE = 0.1
"""Kept in the proposal, so that no weight exceeds ten times its likelihood."""
_DEGREES = 5
"""Of the proposal's Student t, whose tails must be heavier than the posterior's."""
_LEAST_EFFECTIVE = 15
"""The effective draws, for each parameter, that the proposal is fitted to."""
_MOST_HALVINGS = 30
_LEAST_VARIANCE = 1e-6  # Keeps the proposal proper when a few draws carry all the weight.


class Weighted(NamedTuple):
    """Points of the unit cube, a row each, with weights that sum to one."""

    units: np.ndarray
    weights: np.ndarray


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: np.ndarray) -> float:
    """Kish's: the number of equal weights that would be as precise."""
    return float(1 / np.sum(weights**2))


def _flattened_weights(log_likelihood: np.ndarray, least_effective: int) -> np.ndarray:
    """Weights from the likelihood, its logarithm halved until enough draws carry some."""
    for power in 0.5 ** np.arange(_MOST_HALVINGS):
        weights = _normalised(power * log_likelihood)
        if effective_size(weights) > least_effective:
            break
    return weights


def importance_sample(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    prior_units: np.ndarray,
    prior_log_likelihood: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> Weighted:
    """`count` new points, given draws from the prior and their log-likelihoods.

    The proposal mixes the prior with a Student t on the logits, and a point's weight is
    likelihood * prior / proposal. If few prior draws carry weight, the t is fitted to a flattened
    likelihood, and so is wider.
    """
    from scipy.stats import multivariate_t  # Slow to load, and the other methods can do without.

    size, prior_logits = prior_units.shape[1], special.logit(prior_units)
    weights = _flattened_weights(prior_log_likelihood, _LEAST_EFFECTIVE * size)
    spread = np.cov(prior_logits.T, aweights=weights, ddof=0).reshape(size, size)
    fitted = multivariate_t(
        weights @ prior_logits, spread + _LEAST_VARIANCE * np.eye(size), _DEGREES
    )

    logits = fitted.rvs(count, random).reshape(count, size)
    from_prior = random.random(count) < _PRIOR_SHARE
    # The logit of a uniform number is logistic.
    logits[from_prior] = random.logistic(size=(from_prior.sum(), size))
    log_prior = np.sum(special.log_expit(logits) + special.log_expit(-logits), axis=1)
    log_proposal = np.logaddexp(
        np.log(_PRIOR_SHARE) + log_prior, np.log1p(-_PRIOR_SHARE) + fitted.logpdf(logits)
    )
    # Like draws take like numbers of Newton steps, and a batch waits for its slowest.
    order = np.argsort(from_prior, kind="stable")
    units = special.expit(logits[order])
    return Weighted(units, _normalised(log_likelihood(units) + (log_prior - log_proposal)[order]))
