"""One replicate of a simulation study: simulate, survey, fit, and give the interval its limits."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from natality.engine.batch.batcher import replicate_key
from natality.engine.crossed import MixedData
from natality.engine.linalg import cholesky_pair
from natality.engine.mixed import fit_mixed
from natality.engine.mixed_fit import MixedFit
from natality.engine.status import Status, invalid_unless
from natality.fitting.missed import MissedBirthsData, MissedBirthsModel, fit_missed_births
from natality.models.histories import GapRule, Rows, interval_rows
from natality.models.intervals import interval_probability, summarize_interval
from natality.models.simulation import (
    Breeding,
    Sampling,
    Sightings,
    simulate_lives,
    simulate_sightings,
)

Method = GapRule | MissedBirthsModel
"""How a replicate is fitted."""
COEFFICIENTS = 3
"""Every estimator fits a quadratic hazard."""
# The limits' own noise averages out over replicates, so they need fewer draws than one analysis.
_DRAWS = 1000
_TAILS = (0.025, 0.975)


class Replicate(NamedTuple):
    """One survey. Every scenario surveys the same population for the same `number`."""

    number: Int[ArrayLike, ""]
    capture: Float[ArrayLike, ""]
    length: Int[ArrayLike, ""]
    """How many of the most recent years were surveyed."""


class Conditions(NamedTuple):
    """What all of a study's replicates share."""

    seed: Int[ArrayLike, ""]
    breeding: Breeding
    horizon: Int[ArrayLike, ""] = 0
    """Zero for the longest wait in each replicate's rows."""
    normalize: Bool[ArrayLike, ""] = False
    female_effect: Bool[ArrayLike, ""] = True
    """Whether the gap rules fit one, like `year_effect`. Being traced, they share a kernel."""
    year_effect: Bool[ArrayLike, ""] = True


class Population(NamedTuple):
    """The static size of what is simulated."""

    females: int
    years: int


class Grid(NamedTuple):
    """The static size of what is fitted: the latest years, and the first of `columns_needed`."""

    years: int
    columns: int


class Outcome(NamedTuple):
    """An estimate of the birth interval, in years, with its 95% limits."""

    estimate: Float[Array, ""]
    lower: Float[Array, ""]
    upper: Float[Array, ""]
    status: Int[Array, ""]
    """INVALID_DATA if the rows hold no birth, or the grid was too small for them."""
    columns_needed: Int[Array, ""]


class _Keys(NamedTuple):
    lives: PRNGKeyArray
    survey: PRNGKeyArray
    limits: PRNGKeyArray


def _keys(replicate: Replicate, conditions: Conditions) -> _Keys:
    return _Keys(*jax.random.split(replicate_key(conditions.seed, replicate.number), 3))


@jax.jit
def scored_interval(
    logits: Float[ArrayLike, " years"], horizon: Int[ArrayLike, ""], normalize: Bool[ArrayLike, ""]
) -> Float[Array, ""]:
    """The mean interval up to a horizon that may be traced."""
    hazard = jax.nn.sigmoid(logits)
    hazard = jnp.where(jnp.arange(len(hazard)) < horizon, hazard, 0)
    summary = summarize_interval(interval_probability(hazard))
    return jnp.where(normalize, summary.expected, summary.truncated)


# Jitted, so that a study's several kernels trace the simulator once.
@partial(jax.jit, static_argnames="population")
def survey(replicate: Replicate, conditions: Conditions, population: Population) -> Sightings:
    """A replicate's sightings, blank before its surveys began."""
    keys, (females, years) = _keys(replicate, conditions), population
    lives = simulate_lives(keys.lives, conditions.breeding, females, years)
    seen, birth = simulate_sightings(keys.survey, lives, Sampling(replicate.capture))
    recent = (jnp.arange(years) >= years - replicate.length)[:, None]
    return Sightings(seen & recent, birth & recent)


def _columns(seen: Array, birth: Array, by: Method) -> Int[Array, ""]:
    """One for each known birth; or under a gap rule, for each female with rows."""
    if isinstance(by, MissedBirthsModel):
        return birth.sum()
    return interval_rows(seen, birth, by).kept.any(axis=0).sum()


def columns_needed(
    replicate: Replicate, conditions: Conditions, *, population: Population, by: Method
) -> Int[Array, ""]:
    """How wide a grid a fit needs."""
    seen, birth = survey(replicate, conditions, population)
    return _columns(seen, birth, by)


def quadratic_design(years: int) -> Float[np.ndarray, "years coefficients"]:
    """Centred and scaled on waits of 1 to 7 years, to keep the information well conditioned."""
    return np.vander((np.arange(1, years + 1) - 4) / 3, COEFFICIENTS, increasing=True)


def _interval_limits(
    key: PRNGKeyArray, fit: MixedFit, rows: Rows, conditions: Conditions, years: int
) -> tuple[Array, Array, Array]:
    """The estimate, and its percentiles over normal draws of the coefficients."""
    normals = jax.random.normal(key, (_DRAWS, COEFFICIENTS), jnp.float32).astype(float)
    factor, _ = cholesky_pair(fit.covariance[:COEFFICIENTS, :COEFFICIENTS])
    # The first draw is the estimate itself.
    drawn = fit.coefficients[None, :] + (normals @ factor.T).at[0].set(0)
    longest_wait = jnp.max(rows.yspb * rows.kept)
    horizon = jnp.where(jnp.greater(conditions.horizon, 0), conditions.horizon, longest_wait)
    intervals = jax.vmap(lambda logits: scored_interval(logits, horizon, conditions.normalize))(
        drawn @ quadratic_design(years).T
    )
    limits = jnp.quantile(intervals[1:], np.array(_TAILS))
    lower, upper = jnp.where(fit.status == Status.SEPARATED, jnp.nan, limits)
    return intervals[0], lower, upper


def _packed(rows: Rows, birth: Bool[Array, "years females"], grid: Grid) -> MixedData:
    """The females that have rows, moved to the left of a narrower grid."""
    has_rows = rows.kept.any(axis=0)
    (chosen,) = jnp.nonzero(has_rows, size=grid.columns)
    real = jnp.arange(grid.columns) < has_rows.sum()
    # A kept row's wait is at least one year, which leaves zero to mark the other cells.
    yspb = (rows.yspb * rows.kept)[:, chosen] * real[None, :]
    return MixedData(
        design=quadratic_design(grid.years),
        pattern=jnp.maximum(yspb - 1, 0),
        observed=yspb > 0,
        outcome=birth[:, chosen] & real[None, :],
        weight=real.astype(float),
    )


def fit_replicate(
    replicate: Replicate, conditions: Conditions, *, population: Population, grid: Grid, by: Method
) -> Outcome:
    """By the missed-births model, or by the mixed model on the rows that a gap rule keeps."""
    seen, birth = (each[-grid.years :] for each in survey(replicate, conditions, population))
    if isinstance(by, MissedBirthsModel):
        rows, data = (
            interval_rows(seen, birth, "fill"),
            MissedBirthsData(quadratic_design(grid.years), seen, birth),
        )
        fit = fit_missed_births(data, replace(by, max_births=grid.columns)).hazard
    else:
        rows, effects = (
            interval_rows(seen, birth, by),
            (conditions.female_effect, conditions.year_effect),
        )
        free = jnp.hstack([jnp.ones(COEFFICIENTS, bool), *effects])
        fit = fit_mixed(_packed(rows, birth, grid), free)
    needed = _columns(seen, birth, by)
    whole = (needed <= grid.columns) & jnp.less_equal(replicate.length, grid.years)
    status = invalid_unless(whole & jnp.any(rows.kept & birth), fit.status)
    key = _keys(replicate, conditions).limits
    return Outcome(*_interval_limits(key, fit, rows, conditions, population.years), status, needed)
