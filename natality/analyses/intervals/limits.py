"""Limits on the interval, fecundity and the hazard, from draws of the coefficients."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from natality.analyses.intervals.candidates import RANDOM
from natality.analyses.intervals.estimator import Draws, HazardFits
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.intervals.settings import Settings
from natality.analyses.resampling import Resampled
from natality.analyses.result import Estimate, band
from natality.engine import shapes
from natality.engine.batch import Batcher, replicate_key
from natality.engine.status import Status
from natality.fitting.intervals import IntervalCurves


def _standard_normal(index: Array, seed: Array, *, size: int) -> Array:
    return jax.random.normal(replicate_key(seed, index), (size,))


def normal_draws(
    batcher: Batcher, fits: HazardFits, chosen: np.ndarray, settings: Settings
) -> Iterator[tuple[int, Resampled[Draws]]]:
    """Coefficients from their normal approximation. A separated fit has none.

    A draw's leading values do not depend on how many are drawn, so one set of standard normals
    gives each study what it would get alone.
    """
    size = shapes.coarse(fits.coefficients.shape[1], 4)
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
        yield study, Resampled("coefficients", Draws(drawn, None, status), status, noun="draws")


def add_limits(
    result: IntervalFit, drawn: Resampled[Draws], curves: IntervalCurves
) -> Resampled[Draws]:
    """Set percentile limits from the good draws. Returns the draws with every failure marked."""
    interval = np.asarray(curves.leading(result.normalized))
    # A draw whose hazard is zero throughout has no interval.
    drawn = drawn.failing(~(interval > 0), Status.NOT_IDENTIFIED)
    result.bootstrap = drawn.counts
    result.warnings += drawn.warnings
    if not drawn.gives_limits:
        return drawn

    good = slice(None) if drawn.good.all() else drawn.good
    limits = Estimate.percentile(result.expected_interval.estimate, interval[good])
    assert limits.lower is not None and limits.upper is not None
    result.expected_interval = limits
    # Percentiles are interpolated, so those of 1 / interval would not be exact reciprocals.
    result.fecundity = replace(
        result.fecundity,
        se=float(np.std(1 / interval[good], ddof=1)),
        lower=1 / limits.upper,
        upper=1 / limits.lower,
    )
    result.hazard_limits = band(np.asarray(curves.hazard[good]))
    result.interval_probability_limits = band(np.asarray(curves.probability[good]))
    if (sd := drawn.replicates.sd) is not None:
        for name in result.random_sd_limits:
            values = sd[good, RANDOM.index(name)]
            result.random_sd_limits[name] = Estimate.percentile(result.random_sd[name], values)
    return drawn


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
    if (sd := drawn.replicates.sd) is not None:
        columns.update(zip((f"SD of {name}" for name in RANDOM), sd.T, strict=True))
    return pd.DataFrame(columns)
