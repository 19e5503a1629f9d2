"""Limits on a scale other than a quantity's own, so that they stay within its possible values."""

import numpy as np
from numpy.typing import ArrayLike

from natality.analyses.result import Z95, Estimate

# SciPy has these two, but importing it would add a twentieth to a whole run.


def expit(logits: ArrayLike) -> np.ndarray:
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(np.negative(logits)))


def to_logit(probabilities: ArrayLike) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(probabilities) - np.log1p(np.negative(probabilities))


def from_logit(logit: float, error: float) -> Estimate:
    """A probability, from its logit and that logit's standard error."""
    value = float(expit(logit))
    lower, upper = expit([logit - Z95 * error, logit + Z95 * error]).tolist()
    return Estimate(value, error * value * (1 - value), lower, upper)


def on_log_scale(value: float, error: float) -> Estimate:
    """A quantity above zero, from its own standard error."""
    factor = float(np.exp(Z95 * error / value))
    return Estimate(value, error, value / factor, value * factor)


def reciprocal(limits: Estimate, draws: np.ndarray | None = None) -> Estimate:
    """As fecundity is of the interval. With no draws its error is by the delta method.

    Percentiles are interpolated, so those of 1 / draws would not be exact reciprocals.
    """
    if limits.se is None or limits.lower is None or limits.upper is None:
        return Estimate(1 / limits.estimate)
    error = limits.se / limits.estimate**2 if draws is None else float(np.std(1 / draws, ddof=1))
    return Estimate(1 / limits.estimate, error, 1 / limits.upper, 1 / limits.lower)


# Limits for a proportion.


def wilson_limits(
    share: np.ndarray | float, size: np.ndarray | float, reach: float = Z95
) -> tuple[np.ndarray, np.ndarray]:
    """The two p for which (share - p)^2 = reach^2 p (1 - p) / size. They stay between 0 and 1."""
    pull = reach**2 / size
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    # Rounding must not carry a limit past a share of exactly zero or one.
    return np.clip(centre - half, 0, share), np.clip(centre + half, share, 1)
