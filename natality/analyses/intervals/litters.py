"""The young in a birth, and so the young in a year."""

from dataclasses import replace

import numpy as np

from natality.analyses.inference.limits import on_log_scale
from natality.analyses.intervals.limits import limits_from
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.result import Estimate
from natality.tables.histories.records import Histories


def litter_sizes(histories: Histories) -> dict[int, Estimate]:
    """By study, the mean over the births whose size is known.

    A female's litters may be alike, so its variance is that of a ratio over the n females:

        n / (n - 1) * sum over females of (young - mean * litters)^2 / (all litters)^2.
    """
    if histories.litters is None:
        return {}
    cells, size = histories.litters
    # The grid has lost the births outside the years asked for, and those of males.
    known = (size > 0) & histories.birth[cells]
    runs, female, count = histories.runs, cells.female[known], len(histories.females.name)
    litters = np.bincount(female, minlength=count)
    young = np.bincount(female, size[known], minlength=count)
    total, mothers = runs.sum(litters), runs.sum(litters > 0)
    mean = runs.sum(young) / np.maximum(total, 1)
    squares = runs.sum((young - runs.spread(mean) * litters) ** 2)
    error = np.sqrt(squares * mothers / np.maximum(mothers - 1, 1)) / np.maximum(total, 1)
    return {
        study: _with_limits(float(mean[study]), float(error[study]))
        for study in np.flatnonzero(total).tolist()
    }


def _with_limits(mean: float, error: float) -> Estimate:
    """Normal on the log scale, and never below one young."""
    if not error > 0:
        return Estimate(mean)
    limits = on_log_scale(mean, error)
    return replace(limits, lower=max(1.0, limits.lower or 0))


def add_litters(
    result: IntervalFit, size: Estimate, intervals: np.ndarray | None, seed: int
) -> None:
    """`intervals` are the draws, with NaN for those that failed. Litters vary apart from them."""
    result.litter_size = size
    result.young_per_year = Estimate(size.estimate * result.fecundity.estimate)
    if intervals is not None:
        normal = np.random.default_rng(seed).standard_normal(len(intervals))
        drawn = size.estimate * np.exp(normal * (size.se or 0) / size.estimate)
        young = np.maximum(drawn, 1) / intervals
        result.young_per_year = limits_from(
            result, result.young_per_year.estimate, young[~np.isnan(young)]
        )
        if result.draws is not None:
            place = list(result.draws).index("fecundity") + 1
            result.draws.insert(place, "young_per_year", young)
