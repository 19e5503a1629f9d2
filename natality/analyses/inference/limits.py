"""Limits on a scale other than a quantity's own, so that they stay within its possible values."""

from collections.abc import Callable, Sequence
from dataclasses import replace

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


# Limits for an SD.

_FIRST_TRY = 0.3
"""For the upper limit of an SD that was estimated at zero, on the logit scale."""
# In the root of the deviance. A secant from this near is good to about a thousandth of an error.
_NEAR = 0.02
_MOST_TRIES = 8


def profiled(
    wald: Sequence[Estimate], fall: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> list[Estimate]:
    """Many SDs' limits by the profile likelihood, from a model's own batched fits.

    `fall(which, sd)` is how much the log-likelihood falls when those SDs are held at `sd`. The root
    of the deviance is nearly linear in the SD, so secants from Wald's limits soon reach 1.96. An SD
    whose limit is not found keeps Wald's.
    """
    estimate = np.repeat([each.estimate for each in wald], 2)
    is_upper = np.tile([False, True], len(wald))
    sd = np.ravel([(each.lower or 0, each.upper or _FIRST_TRY) for each in wald])
    last_sd, last_root = estimate.copy(), np.zeros(len(sd))
    limit = np.where((estimate == 0) & ~is_upper, 0, np.nan)
    pending = np.flatnonzero(np.isnan(limit))
    for _ in range(_MOST_TRIES):
        if not len(pending):
            break
        at, centre = sd[pending], estimate[pending]
        root = np.sqrt(2 * fall(pending // 2, at).clip(0))
        with np.errstate(all="ignore"):
            step = (Z95 - root) * (at - last_sd[pending]) / (root - last_root[pending])
        # Each try stays on its side of the estimate, and at most triples its distance.
        distance = at - centre
        following = (centre + distance * np.clip(1 + step / distance, 1 / 3, 3)).clip(0)
        is_found = (np.abs(root - Z95) < _NEAR) | ((at == 0) & (root < Z95))
        limit[pending[is_found]] = np.where(at == 0, 0, following)[is_found]
        last_sd[pending], last_root[pending], sd[pending] = at, root, following
        pending = pending[~is_found & np.isfinite(following)]
    return [
        replace(each, lower=lower, upper=upper) if np.isfinite(lower + upper) else each
        for each, (lower, upper) in zip(wald, limit.reshape(-1, 2).tolist(), strict=True)
    ]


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
