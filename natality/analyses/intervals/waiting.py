"""The share of females still waiting for a birth: fitted, and by Kaplan and Meier."""

from dataclasses import replace

import numpy as np

from natality.analyses.intervals.clock import Clock
from natality.analyses.intervals.limits import limits_from
from natality.analyses.intervals.result import IntervalFit, Waiting
from natality.analyses.result import Estimate, band


def _median(waiting: np.ndarray, clock: Clock) -> np.ndarray:
    """When each row's share passes a half, with births spread evenly through a step. Else NaN."""
    step = np.argmax(waiting <= 0.5, axis=1)
    rows = np.arange(len(waiting))
    before, after = np.where(step > 0, waiting[rows, step - 1], 1), waiting[rows, step]
    share = (before - 0.5) / np.where(after <= 0.5, before - after, np.nan)
    return clock.years(step + 0.5 + share)


def add_waiting(result: IntervalFit, clock: Clock) -> None:
    """For a fit to spans. Kaplan and Meier's curve is the product over the same steps."""
    steps = np.arange(1, len(result.hazard) + 1)
    fitted = np.cumprod(1 - result.hazard)
    rows = np.where(result.observed_rows > 0, result.observed_rows, np.nan)
    observed = np.cumprod(1 - result.observed_births / rows)
    median, observed_median = _median(np.stack([fitted, observed]), clock).tolist()
    result.step, result.yspb = clock.step, clock.years(steps)
    result.median_interval = None if np.isnan(median) else Estimate(median)
    result.waiting = Waiting(
        years=steps * clock.length,
        typical=fitted,
        average=1 - np.cumsum(result.population_average.interval_probability),
        kaplan_meier=observed,
        kaplan_meier_median=None if np.isnan(observed_median) else observed_median,
    )


def add_waiting_limits(result: IntervalFit, clock: Clock, hazards: np.ndarray) -> None:
    """From the good draws of the hazard. A median that many draws never reach gets no limits."""
    assert result.waiting is not None
    waiting = np.cumprod(1 - hazards, axis=1)
    result.waiting = replace(result.waiting, typical_limits=band(waiting))
    medians = _median(waiting, clock)
    if result.median_interval and np.isnan(medians).mean() < 0.02:
        # The few that do not reach it lie beyond the upper limit, wherever they are put.
        medians = np.nan_to_num(medians, nan=result.waiting.years[-1])
        result.median_interval = limits_from(result, result.median_interval.estimate, medians)
