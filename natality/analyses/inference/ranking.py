"""Ranking models by Akaike's information criterion. Models lie along the last axis."""

import numpy as np
from numpy.typing import ArrayLike

from natality.engine.status import Status, usable


def aic(
    log_likelihood: ArrayLike, parameters: ArrayLike, status: ArrayLike = Status.CONVERGED
) -> np.ndarray:
    """Infinite where there is no valid fit."""
    return np.where(usable(np.asarray(status)), 2 * np.subtract(parameters, log_likelihood), np.inf)


def aicc(log_likelihood: float, parameters: int, observations: int) -> float | None:
    """AIC + 2 k (k + 1) / (n - k - 1), if there are enough observations for it."""
    spare = observations - parameters - 1
    return 2 * parameters * observations / spare - 2 * log_likelihood if spare > 0 else None


def akaike_weights(criteria: ArrayLike) -> np.ndarray:
    """They sum to one, and a model with no valid fit has none. NaN if no model has one."""
    criteria = np.asarray(criteria, float)
    with np.errstate(invalid="ignore"):
        support = np.exp((criteria.min(axis=-1, keepdims=True) - criteria) / 2)
    return support / support.sum(axis=-1, keepdims=True)
