"""One replicate of a study: simulate, sample, fit, and give the interval with its limits."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from natality.engine.batch import replicate_key
from natality.engine.laplace import MixedData
from natality.engine.linalg import cholesky_pair
from natality.engine.mixed import MixedFit, fit_mixed
from natality.engine.status import Status
from natality.fitting.intervals.hidden_kernels import HiddenData, Structure, fit_hidden
from natality.fitting.result import TAILS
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


def known_births(item: Replicate, shared: Shared, **size: int) -> Array:
    return sample(item, shared, **size).birth.sum()


def _design(years: int) -> np.ndarray:
    return np.vander((np.arange(1, years + 1) - 4) / 3, 3, increasing=True)


def _outcome(
    item: Replicate, shared: Shared, fit: MixedFit, rows: Rows, birth: Array
) -> tuple[Array, Array]:
    """The estimate and the limits of the coefficient draws; and a status."""
    horizon = jnp.where(shared.horizon > 0, shared.horizon, jnp.max(rows.yspb * rows.kept))
    key = jax.random.split(replicate_key(shared.seed, item.index), 3)[2]
    normals = jax.random.normal(key, (_DRAWS, 3), jnp.float32).astype(float)
    drawn = fit.coefficients[None, :] + (normals @ cholesky_pair(fit.covariance[:3, :3])[0].T).at[
        0
    ].set(0)
    values = jax.vmap(interval, (0, None, None))(
        drawn @ _design(len(birth)).T, horizon, shared.normalize
    )
    limits = jnp.where(
        fit.status == Status.SEPARATED, jnp.nan, jnp.quantile(values[1:], np.array(TAILS))
    )
    estimate = interval(_design(len(birth)) @ fit.coefficients, horizon, shared.normalize)
    return jnp.append(estimate, limits), jnp.where(
        jnp.any(rows.kept & birth), fit.status, Status.INVALID_DATA
    )


def by_rule(item: Replicate, shared: Shared, *, gaps: GapRule, **size: int) -> tuple[Array, Array]:
    seen, birth = sample(item, shared, **size)
    rows = interval_rows(seen, birth, gaps)
    data = MixedData(
        _design(len(seen)), jnp.maximum(rows.yspb - 1, 0), rows.kept, birth, jnp.ones(seen.shape[1])
    )
    return _outcome(
        item, shared, fit_mixed(data, jnp.append(jnp.ones(3, bool), shared.free)), rows, birth
    )


def by_model(
    item: Replicate, shared: Shared, *, structure: Structure, **size: int
) -> tuple[Array, Array]:
    seen, birth = sample(item, shared, **size)
    years, females = seen.shape
    data = HiddenData(
        jnp.asarray(_design(years))[None],
        jnp.zeros((years, 1), jnp.int32),
        seen,
        birth,
        jnp.ones(females),
        jnp.ones(3, bool),
    )
    return _outcome(
        item,
        shared,
        fit_hidden(data, structure=structure).fit,
        interval_rows(seen, birth, "fill"),
        birth,
    )
