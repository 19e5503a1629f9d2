"""The limits of a `SeasonFit`, from the refits of its bootstrap."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from natality.analyses.inference.resampling import Resampled
from natality.analyses.result import Estimate
from natality.analyses.season.assemble import VAGUE_AMPLITUDE, exact_zeros
from natality.analyses.season.days import days_after
from natality.analyses.season.peak import find_peaks
from natality.analyses.season.result import SeasonFit
from natality.analyses.season.samples import Sample
from natality.fitting.season import SeasonRefit
from natality.models.season_days import as_births, timed_carrying_matrix

# An SD of the refits' amplitudes.
_NO_SPREAD = 0.1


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


def _year_limits(
    estimates: list[Estimate], draws: Float[np.ndarray, "draws 12"], witnesses: np.ndarray
) -> list[Estimate]:
    return [
        _month_limits(value.estimate, draws[:, month], witnesses[month])
        for month, value in enumerate(estimates)
    ]


def _day_limits(day: float, draws: np.ndarray) -> Estimate:
    """Days go round, so each draw is taken in the year that puts it nearest to the estimate."""
    limits = Estimate.percentile(day, day + days_after(draws, day))
    return replace(limits, lower=(limits.lower or 0) % 365, upper=(limits.upper or 0) % 365)


def add_limits(result: SeasonFit, sample: Sample, resampled: Resampled[SeasonRefit]) -> None:
    result.bootstrap = resampled.counts
    result.warnings += resampled.warnings
    if not resampled.gives_limits:
        return
    refits = resampled.kept()
    if result.model == "harmonic":
        conception, log_bias = np.asarray(refits.harmonic.conception), refits.harmonic.log_bias
    else:
        conception, log_bias = exact_zeros(refits.monthly.conception), refits.monthly.log_bias

    carrying = timed_carrying_matrix(result.gestation, sample.timing)
    witnesses = np.asarray(result.sampled @ carrying)
    result.conception_probability = _year_limits(
        result.conception_probability, conception, witnesses
    )
    result.birth_probability = _year_limits(
        result.birth_probability,
        as_births(conception, sample.months),
        as_births(witnesses, sample.months),
    )
    for (method, bias), draws in zip(result.method_bias.items(), np.exp(log_bias).T, strict=True):
        result.method_bias[method] = Estimate.percentile(bias.estimate, draws)
    if result.amplitude:
        peaks = find_peaks(refits.harmonic, sample.months)
        if result.peak_day:
            result.peak_day = _day_limits(result.peak_day.estimate, peaks.day)
            result.peak_limits = "bootstrap"
        # Refits that all run to the search's bound agree only on where it is.
        if peaks.amplitude.min() < VAGUE_AMPLITUDE or peaks.amplitude.std() > _NO_SPREAD:
            result.amplitude = Estimate.percentile(result.amplitude.estimate, peaks.amplitude)
