"""Limits from draws of the coefficients; and, with theirs, the waits and the young in a year."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from natality.analyses.inference.limits import on_log_scale, reciprocal
from natality.analyses.inference.resampling import Resampled, standard_normals, symmetric_root
from natality.analyses.intervals.candidates import RANDOM
from natality.analyses.intervals.estimator import Estimator, hazard_draws
from natality.analyses.intervals.hazard import averages_of_draws, curves_of_draws
from natality.analyses.intervals.result import IntervalFit, Waiting
from natality.analyses.intervals.rows import Clock
from natality.analyses.result import TAILS, Estimate, band
from natality.engine.status import Status
from natality.errors import listed
from natality.fitting.replicates import Refit
from natality.tables.histories.records import Histories

# An average is a double quadrature, so it takes only about this many of the draws.
_AVERAGED_DRAWS = 1000
# A larger correction would put a limit among the few most extreme draws.
_USUAL_PROPORTION_BELOW = (0.3, 0.7)


def normal_draws(fits: Estimator, chosen: np.ndarray) -> Iterator[tuple[int, Resampled[Refit]]]:
    """Coefficients and variances from their normal approximation. A separated fit has none.

    A draw's leading values do not depend on how many are drawn, so one set of standard normals
    gives each study what it would get alone.
    """
    settings, groupings = fits.settings, len(fits.studies.groupings)
    size = fits.coefficients.shape[1] + groupings
    normals = standard_normals(fits.batcher, settings.draws, settings.seed, size)
    for study in chosen[fits.status[chosen] != Status.SEPARATED].tolist():
        width = fits.width(study)
        factor = np.linalg.cholesky(fits.covariance[study, :width, :width])
        drawn = fits.coefficients[study, :width] + normals[:, :width] @ factor.T
        sd = _drawn_sds(fits, study, factor, normals[:, : width + groupings])
        yield study, hazard_draws("coefficients", drawn, sd)


def _drawn_sds(fits: Estimator, study: int, factor: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """With the coefficients drawn as L z, the variances are v + B'z + R w, where B = L^-1 C for
    their covariance C with the coefficients, and R R' is what B'B leaves of their own."""
    variances = fits.variances[study]
    if not variances.any():
        return np.zeros((len(normals), len(variances)))
    shared = np.linalg.solve(factor, fits.cross_covariance[study, : len(factor)])
    # A variance of zero has none of its own, so a Cholesky factor may not exist.
    root = symmetric_root(fits.variance_covariance[study] - shared.T @ shared)
    return np.sqrt((variances + normals @ np.vstack([shared, root])).clip(0))


def _limits_from(result: IntervalFit, estimate: float, draws: np.ndarray) -> Estimate:
    """Percentiles of the draws. For spans they are Efron's bias-corrected ones.

    A flexible hazard's draws give a shorter interval than the estimate more often than not, and
    by as much the estimate is shorter than the truth. With b the normal quantile of the proportion
    of draws below it, the limits are at the normal probabilities of 2b - t and 2b + t, where t is
    Student's quantile for the number of births.
    """
    limits = Estimate.percentile(estimate, draws)
    if result.waiting is None or not limits.se:
        return limits
    below = np.mean(draws < estimate) + np.mean(draws == estimate) / 2
    bias = scipy.special.ndtri(np.clip(below, *_USUAL_PROPORTION_BELOW))
    reach = scipy.special.stdtrit(max(result.births - 1, 1), TAILS)
    lower, upper = np.quantile(draws, scipy.special.ndtr(2 * bias + reach)).tolist()
    # The draws' own SD would be set by the few whose extrapolated hazard runs wild.
    return Estimate(float(estimate), float((upper - lower) / np.ptp(reach)), lower, upper)


def _with_fecundity(
    result: IntervalFit, estimate: float, intervals: np.ndarray
) -> tuple[Estimate, Estimate]:
    """An interval and its reciprocal, with limits from these draws."""
    limits = _limits_from(result, estimate, intervals)
    # As in `_limits_from`, the SD of a span's draws cannot be trusted.
    return limits, reciprocal(limits, None if result.waiting else intervals)


def add_limits(
    fits: Estimator, study: int, result: IntervalFit, drawn: Resampled[Refit], design: np.ndarray
) -> np.ndarray:
    """Set percentile limits from the good draws. Returns each draw's interval, or NaN."""
    clock, (coefficients, sd, _) = fits.studies.rows.clock, map(np.asarray, drawn.replicates)
    curves = clock.in_years(curves_of_draws(fits.batcher, design, coefficients))
    intervals = np.asarray(curves.leading(result.normalized))
    # A draw whose hazard is zero throughout has no interval.
    drawn = drawn.failing(~(intervals > 0), Status.NOT_IDENTIFIED)
    intervals = np.where(drawn.good, intervals, np.nan)
    _describe_draws(result, drawn)
    if not fits.settings.grouped:
        result.draws = _draws_table(result, drawn, intervals, fits.transform(study))
    if not drawn.gives_limits:
        return intervals

    good = slice(None) if drawn.good.all() else drawn.good
    result.expected_interval, result.fecundity = _with_fecundity(
        result, result.expected_interval.estimate, intervals[good]
    )
    hazards = np.asarray(curves.hazard[good])
    result.hazard_limits = band(hazards)
    result.interval_probability_limits = band(np.asarray(curves.probability[good]))
    # Normal draws would only give the SDs Wald's limits.
    if drawn.method != "coefficients":
        for name in result.random_sd_limits:
            values = sd[good, list(result.random_sd).index(name)]
            result.random_sd_limits[name] = Estimate.percentile(result.random_sd[name], values)
    _add_waiting_limits(result, clock, hazards)

    # With no effects, the average female is the typical one.
    averages = intervals[good]
    if sd[good].any():
        # Spread through the draws, for a posterior's lie chain by chain.
        some = np.flatnonzero(drawn.good)[:: max(1, len(averages) // _AVERAGED_DRAWS)]
        curves = averages_of_draws(fits, study, coefficients[some] @ design.T, sd[some])
        averages = np.asarray(curves.leading(result.normalized))
        averages = averages[averages > 0]
    if len(averages) > 1:
        average = result.population_average
        interval, fecundity = _with_fecundity(result, average.expected_interval, averages)
        result.population_average = replace(
            average, expected_interval_limits=interval, fecundity_limits=fecundity
        )
    return intervals


def _describe_draws(result: IntervalFit, drawn: Resampled[Refit]) -> None:
    result.bootstrap = drawn.counts
    result.warnings += drawn.warnings
    shared = [name for name, sd in result.random_sd.items() if sd > 0 and name not in RANDOM]
    if drawn.method == "females" and shared:
        result.warnings.append(
            f"--bootstrap females does not resample {listed(shared)}, so its limits hold only for "
            "the levels in this table. --bootstrap parametric allows for their variation."
        )
    if drawn.method == "parametric" and any(result.random_sd.values()):
        result.assumptions.append(
            "An SD is underestimated when females have few births, and --bootstrap parametric "
            "repeats that error, so its limits on an SD lie too low. --posterior does not."
        )


def _draws_table(
    result: IntervalFit, drawn: Resampled[Refit], interval: np.ndarray, transform: np.ndarray
) -> pd.DataFrame:
    """A row for each draw. One that failed has its status, and no interval."""
    labels = pd.Index([status.label for status in Status])
    columns = {
        "status": pd.Categorical.from_codes(drawn.status, labels),
        "expected_interval": interval,
        "fecundity": 1 / interval,
    }
    columns.update(
        zip(result.coefficients, transform @ drawn.replicates.coefficients.T, strict=True)
    )
    if drawn.method != "coefficients":
        columns.update(
            zip((f"SD of {name}" for name in result.random_sd), drawn.replicates.sd.T, strict=True)
        )
    return pd.DataFrame(columns)


# The proportion of females still waiting for a birth: fitted, and by Kaplan and Meier.


def _median(waiting: np.ndarray, clock: Clock) -> np.ndarray:
    """When each row falls past a half, with births spread evenly through a step. Else NaN."""
    step = np.argmax(waiting <= 0.5, axis=1)
    rows = np.arange(len(waiting))
    before, after = np.where(step > 0, waiting[rows, step - 1], 1), waiting[rows, step]
    fraction = (before - 0.5) / np.where(after <= 0.5, before - after, np.nan)
    return clock.years(step + 0.5 + fraction)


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


def _add_waiting_limits(result: IntervalFit, clock: Clock, hazards: np.ndarray) -> None:
    """From the good draws of the hazard. A median that many draws never reach gets no limits."""
    if result.waiting is None:
        return
    waiting = np.cumprod(1 - hazards, axis=1)
    result.waiting = replace(result.waiting, typical_limits=band(waiting))
    medians = _median(waiting, clock)
    if result.median_interval and np.isnan(medians).mean() < 0.02:
        # The few that do not reach it lie beyond the upper limit, wherever they are put.
        medians = np.nan_to_num(medians, nan=result.waiting.years[-1])
        result.median_interval = _limits_from(result, result.median_interval.estimate, medians)


# The young in a birth, and so the young in a year.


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
        study: _mean_litter(float(mean[study]), float(error[study]))
        for study in np.flatnonzero(total).tolist()
    }


def _mean_litter(mean: float, error: float) -> Estimate:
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
        result.young_per_year = _limits_from(
            result, result.young_per_year.estimate, young[~np.isnan(young)]
        )
        if result.draws is not None:
            place = list(result.draws).index("fecundity") + 1
            result.draws.insert(place, "young_per_year", young)
