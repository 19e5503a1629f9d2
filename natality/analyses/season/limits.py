"""The limits of a `SeasonFit`, from the refits of its bootstrap."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from natality.analyses.resampling import Resampled
from natality.analyses.result import Estimate
from natality.analyses.season.assemble import exact_zeros
from natality.analyses.season.peak import find_peaks
from natality.analyses.season.result import SeasonFit, as_births
from natality.fitting.season import SeasonRefit
from natality.models.season import carrying_matrix

_HALF_A_YEAR = 365 / 2


def _month_limits(estimate: float, draws: np.ndarray, witnesses: float) -> Estimate:
    """`witnesses` is how many females would have shown it, had they conceived in this month."""
    if np.isnan(estimate):
        return Estimate(estimate)
    limits = Estimate.percentile(estimate, draws)
    if limits.upper == 0 and witnesses:
        # No resample can find a conception that the sample lacks. So a zero out of n gets the
        # exact binomial limit: the p for which (1 - p)^n = 0.025.
        return Estimate(0.0, None, 0.0, float(1 - 0.025 ** (1 / witnesses)))
    return limits


def _conception_limits(result: SeasonFit, draws: Float[np.ndarray, "draws 12"]) -> list[Estimate]:
    witnesses = result.sampled @ carrying_matrix(result.gestation)
    return [
        _month_limits(value.estimate, draws[:, month], witnesses[month])
        for month, value in enumerate(result.conception_probability)
    ]


def _day_limits(day: float, draws: np.ndarray) -> Estimate:
    """Days go round, so each draw is taken in the year that puts it nearest to the estimate."""
    nearest = day + (draws - day + _HALF_A_YEAR) % 365 - _HALF_A_YEAR
    limits = Estimate.percentile(day, nearest)
    return replace(limits, lower=(limits.lower or 0) % 365, upper=(limits.upper or 0) % 365)


def add_limits(result: SeasonFit, resampled: Resampled[SeasonRefit]) -> None:
    result.bootstrap = resampled.counts
    result.warnings += resampled.warnings
    if not resampled.gives_limits:
        return
    refits = resampled.kept()
    if result.model == "harmonic":
        conception, log_bias = np.asarray(refits.harmonic.conception), refits.harmonic.log_bias
    else:
        conception, log_bias = exact_zeros(refits.monthly.conception), refits.monthly.log_bias

    result.conception_probability = _conception_limits(result, conception)
    result.birth_probability = as_births(result.conception_probability, result.gestation)
    for (method, bias), draws in zip(result.method_bias.items(), np.exp(log_bias).T, strict=True):
        result.method_bias[method] = Estimate.percentile(bias.estimate, draws)
    if result.amplitude:
        peaks = find_peaks(refits.harmonic, result.gestation)
        if result.peak_day:
            result.peak_day = _day_limits(result.peak_day.estimate, peaks.day)
        result.amplitude = Estimate.percentile(result.amplitude.estimate, peaks.amplitude)
