"""Importance sampling in two stages: from the prior, then from a proposal fitted to the first."""

from collections.abc import Callable

import numpy as np
from scipy import special

_PRIOR_SHARE = 0.1
"""Kept in the proposal, so that no weight exceeds ten times its likelihood."""
_DEGREES = 5
_LEAST_EFFECTIVE = 15
"""A parameter, to fit the proposal to."""


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: np.ndarray) -> float:
    return float(1 / np.sum(weights**2))


def importance_sample(
    score: Callable[[np.ndarray], np.ndarray],
    units: np.ndarray,
    values: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """New points in the unit cube with their weights, given prior draws and their log-likelihoods.

    The proposal is a Student t on the logits. If few prior draws carry weight, it is fitted to a
    flattened likelihood, and so is wider.
    """
    from scipy.stats import multivariate_t

    size, logits = units.shape[1], special.logit(units)
    for power in 0.5 ** np.arange(30):
        weights = normalised(power * values)
        if effective_size(weights) > _LEAST_EFFECTIVE * size:
            break
    spread = np.cov(logits.T, aweights=weights, ddof=0).reshape(size, size) + 1e-6 * np.eye(size)
    proposal = multivariate_t(weights @ logits, spread, _DEGREES)
    points = proposal.rvs(count, random).reshape(count, size)
    from_prior = random.random(count) < _PRIOR_SHARE
    points[from_prior] = random.logistic(size=(from_prior.sum(), size))
    log_prior = np.sum(special.log_expit(points) + special.log_expit(-points), axis=1)
    log_proposal = np.logaddexp(
        np.log(_PRIOR_SHARE) + log_prior, np.log1p(-_PRIOR_SHARE) + proposal.logpdf(points)
    )
    # Like draws take like numbers of Newton steps, and a batch waits for its slowest.
    order = np.argsort(from_prior, kind="stable")
    units = special.expit(points[order])
    return units, normalised(score(units) + (log_prior - log_proposal)[order])
