"""One replicate of a study: simulate, sample, fit, and give the interval with its limits."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from natality.analyses.result import TAILS
from natality.engine.batch import replicate_key
from natality.engine.laplace import MixedData
from natality.engine.linalg import cholesky_pair
from natality.engine.mixed import MixedFit, fit_mixed
from natality.engine.shapes import Shape
from natality.engine.status import Status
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

_DRAWS = 1000


class Replicate(NamedTuple):
    """Every scenario samples the same population for the same `index`."""

    index: Any
    capture: Any
    length: Any


class Shared(NamedTuple):
    seed: Any
    breeding: Breeding
    horizon: Any
    """Zero for the longest wait in the rows."""
    normalize: Any
    free: Any
    """Which of the female and year effects the paper's estimators fit."""


class Outcome(NamedTuple):
    values: Any
    """The estimate and its limits."""
    status: Any
    needed: Any
    """As `columns_needed`. The outcome is void if the grid was narrower."""


def interval(logits: Array, horizon: Any, normalize: Any) -> Array:
    hazard = jnp.where(jnp.arange(len(logits)) < horizon, jax.nn.sigmoid(logits), 0)
    summary = summarize_interval(interval_probability(hazard))
    return jnp.where(normalize, summary.expected, summary.truncated)


def sample(item: Replicate, shared: Shared, *, females: int, years: int) -> Sightings:
    keys = jax.random.split(replicate_key(shared.seed, item.index), 3)
    varies = item.capture < 1
    sampling = Sampling(item.capture, varies * Sampling.year_cv, varies * Sampling.female_cv)
    seen, birth = simulate_sightings(
        keys[1], simulate_lives(keys[0], shared.breeding, females, years), sampling
    )
    recent = (jnp.arange(years) >= years - item.length)[:, None]
    return Sightings(seen & recent, birth & recent)


def columns_needed(item: Replicate, shared: Shared, *, estimator: Any, **size: int) -> Array:
    """How wide a grid the fit needs: a column for each known birth, or each female with rows."""
    seen, birth = sample(item, shared, **size)
    if estimator == "model":
        return birth.sum()
    return interval_rows(seen, birth, estimator).kept.any(axis=0).sum()


def _design(years: int) -> np.ndarray:
    return np.vander((np.arange(1, years + 1) - 4) / 3, 3, increasing=True)


def _outcome(
    item: Replicate, shared: Shared, fit: MixedFit, rows: Rows, birth: Array, years: int
) -> tuple[Array, Array]:
    """The estimate and the limits of the coefficient draws; and a status."""
    horizon = jnp.where(shared.horizon > 0, shared.horizon, jnp.max(rows.yspb * rows.kept))
    key = jax.random.split(replicate_key(shared.seed, item.index), 3)[2]
    normals = jax.random.normal(key, (_DRAWS, 3), jnp.float32).astype(float)
    errors = normals @ cholesky_pair(fit.covariance[:3, :3])[0].T
    # The first draw is the estimate itself.
    drawn = fit.coefficients[None, :] + errors.at[0].set(0)
    values = jax.vmap(interval, (0, None, None))(
        drawn @ _design(years).T, horizon, shared.normalize
    )
    limits = jnp.quantile(values[1:], np.array(TAILS))
    limits = jnp.where(fit.status == Status.SEPARATED, jnp.nan, limits)
    status = jnp.where(jnp.any(rows.kept & birth), fit.status, Status.INVALID_DATA)
    return jnp.append(values[0], limits), status


def by_rule(
    item: Replicate, shared: Shared, *, gaps: GapRule, shape: Shape, **size: int
) -> Outcome:
    """Only the last `shape[0]` years and the first `shape[1]` females with rows are fitted."""
    seen, birth = (grid[-shape[0] :] for grid in sample(item, shared, **size))
    rows = interval_rows(seen, birth, gaps)
    has_rows = rows.kept.any(axis=0)
    (chosen,) = jnp.nonzero(has_rows, size=shape[1])
    real = jnp.arange(shape[1]) < has_rows.sum()
    cells = (2 * rows.yspb * rows.kept + birth)[:, chosen] * real[None, :]
    data = MixedData(
        _design(shape[0]), jnp.maximum(cells // 2 - 1, 0), cells > 1, cells % 2 == 1, 1.0 * real
    )
    fit = fit_mixed(data, jnp.append(jnp.ones(3, bool), shared.free))
    return Outcome(*_outcome(item, shared, fit, rows, birth, size["years"]), has_rows.sum())


def by_model(
    item: Replicate, shared: Shared, *, effects: tuple[bool, bool], shape: Shape, **size: int
) -> Outcome:
    """Only the last `shape[0]` years and the first `shape[1]` known births are fitted."""
    seen, birth = (grid[-shape[0] :] for grid in sample(item, shared, **size))
    years = len(seen)
    model = MissedBirthsModel(max_births=shape[1], female_effect=effects[0], year_effect=effects[1])
    fit = fit_missed_births(MissedBirthsData(_design(years), seen, birth), model).hazard
    rows = interval_rows(seen, birth, "fill")
    return Outcome(*_outcome(item, shared, fit, rows, birth, size["years"]), birth.sum())
