"""Limits on the interval, fecundity and the hazard, from draws of the coefficients."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy.special import ndtr, ndtri, stdtrit

from natality.analyses.inference.limits import reciprocal
from natality.analyses.inference.resampling import Resampled
from natality.analyses.intervals.candidates import RANDOM
from natality.analyses.intervals.clock import Clock
from natality.analyses.intervals.estimator import Draws, HazardFits
from natality.analyses.intervals.hazard import averages_of_draws, pooled_sds
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.intervals.settings import Settings
from natality.analyses.result import TAILS, Estimate, band
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher, replicate_key
from natality.engine.status import Status
from natality.errors import listed
from natality.fitting.intervals import IntervalCurves

# An average is a double quadrature, so it takes only about this many of the draws.
_AVERAGED_DRAWS = 1000
# A larger correction would put a limit among the few most extreme draws.
_USUAL_SHARE_BELOW = (0.3, 0.7)


def _standard_normal(index: Array, seed: Array, *, size: int) -> Array:
    return jax.random.normal(replicate_key(seed, index), (size,))


def normal_draws(
    batcher: Batcher, fits: HazardFits, chosen: np.ndarray, settings: Settings
) -> Iterator[tuple[int, Resampled[Draws]]]:
    """Coefficients and variances from their normal approximation. A separated fit has none.

    A draw's leading values do not depend on how many are drawn, so one set of standard normals
    gives each study what it would get alone.
    """
    groupings = len(fits.studies.groupings)
    size = shapes.coarse(fits.coefficients.shape[1] + groupings, 8)
    normals = batcher.map(
        _standard_normal,
        np.arange(settings.draws),
        settings.seed,
        size=size,
        label="Drawing",
        lanes=2048,
    )
    status = np.full(settings.draws, Status.CONVERGED)
    for study in chosen[fits.status[chosen] != Status.SEPARATED].tolist():
        width = fits.width(study)
        factor = np.linalg.cholesky(fits.covariance[study, :width, :width])
        drawn = fits.coefficients[study, :width] + normals[:, :width] @ factor.T
        sd = _drawn_sds(fits, study, factor, normals[:, : width + groupings])
        yield study, Resampled("coefficients", Draws(drawn, sd, status), status, noun="draws")


def _drawn_sds(fits: HazardFits, study: int, factor: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """With the coefficients drawn as L z, the variances are v + B'z + R w, where B = L^-1 C for
    their covariance C with the coefficients, and R R' is what B'B leaves of their own."""
    variances = fits.variances[study]
    if not variances.any():
        return np.zeros((len(normals), len(variances)))
    shared = np.linalg.solve(factor, fits.cross_covariance[study, : len(factor)])
    # A variance of zero has none of its own, so a Cholesky factor may not exist.
    values, vectors = np.linalg.eigh(fits.variance_covariance[study] - shared.T @ shared)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return np.sqrt((variances + normals @ np.vstack([shared, root])).clip(0))


def limits_from(result: IntervalFit, estimate: float, draws: np.ndarray) -> Estimate:
    """Percentiles of the draws. For spans they are Efron's bias-corrected ones.

    A flexible hazard's draws give a shorter interval than the estimate more often than not, and
    by as much the estimate is shorter than the truth. With b the normal quantile of the share of
    draws below it, the limits are at the normal probabilities of 2b - t and 2b + t, where t is
    Student's quantile for the number of births.
    """
    limits = Estimate.percentile(estimate, draws)
    if result.waiting is None or not limits.se:
        return limits
    below = np.mean(draws < estimate) + np.mean(draws == estimate) / 2
    bias = ndtri(np.clip(below, *_USUAL_SHARE_BELOW))
    reach = stdtrit(max(result.births - 1, 1), TAILS)
    lower, upper = np.quantile(draws, ndtr(2 * bias + reach)).tolist()
    # The draws' own SD would be set by the few whose extrapolated hazard runs wild.
    return Estimate(float(estimate), float((upper - lower) / np.ptp(reach)), lower, upper)


def _with_fecundity(
    result: IntervalFit, estimate: float, intervals: np.ndarray
) -> tuple[Estimate, Estimate]:
    """An interval and its reciprocal, with limits from these draws."""
    limits = limits_from(result, estimate, intervals)
    # As in `limits_from`, the SD of a span's draws cannot be trusted.
    return limits, reciprocal(limits, None if result.waiting else intervals)


def add_limits(
    result: IntervalFit, drawn: Resampled[Draws], curves: IntervalCurves
) -> Resampled[Draws]:
    """Set percentile limits from the good draws. Returns the draws with every failure marked."""
    interval = np.asarray(curves.leading(result.normalized))
    # A draw whose hazard is zero throughout has no interval.
    drawn = drawn.failing(~(interval > 0), Status.NOT_IDENTIFIED)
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
    if not drawn.gives_limits:
        return drawn

    good = slice(None) if drawn.good.all() else drawn.good
    result.expected_interval, result.fecundity = _with_fecundity(
        result, result.expected_interval.estimate, interval[good]
    )
    result.hazard_limits = band(np.asarray(curves.hazard[good]))
    result.interval_probability_limits = band(np.asarray(curves.probability[good]))
    # Normal draws would only repeat the SDs' Wald limits.
    if drawn.method != "coefficients":
        for name in result.random_sd_limits:
            values = drawn.replicates.sd[good, list(result.random_sd).index(name)]
            result.random_sd_limits[name] = Estimate.percentile(result.random_sd[name], values)
    return drawn


def add_average_limits(
    batcher: Batcher,
    result: IntervalFit,
    drawn: Resampled[Draws],
    design: np.ndarray,
    typical: np.ndarray,
    lasting: np.ndarray,
    clock: Clock,
) -> None:
    """`typical` is each draw's interval, which is the average's too if there are no effects."""
    if not drawn.gives_limits:
        return
    draws, intervals = drawn.kept(), typical[drawn.good]
    if draws.sd.any():
        # Spread through the draws, for a posterior's lie chain by chain.
        some = slice(None, None, max(1, len(intervals) // _AVERAGED_DRAWS))
        sd = pooled_sds(draws.sd[some], lasting)
        curves = averages_of_draws(batcher, design, draws.coefficients[some], sd, clock)
        intervals = np.asarray(curves.leading(result.normalized))
        intervals = intervals[intervals > 0]
    if len(intervals) > 1:
        average = result.population_average
        interval, fecundity = _with_fecundity(result, average.expected_interval, intervals)
        result.population_average = replace(
            average, expected_interval_limits=interval, fecundity_limits=fecundity
        )


def draws_table(
    result: IntervalFit, drawn: Resampled[Draws], interval: np.ndarray, transform: np.ndarray
) -> pd.DataFrame:
    """A row for each draw. One that failed has its status, and no interval."""
    interval = np.where(drawn.good, interval, np.nan)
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
