"""Fitting the model of mothers and calves to one study, and refitting it to a resample."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from natality.engine.batch import shapes
from natality.engine.linalg import Matrix, check_shape, require_float64
from natality.engine.markov import EventHistories, complete
from natality.engine.multistart import Optimum, maximize, scattered
from natality.engine.status import invalid_unless
from natality.errors import InputError, check_choice
from natality.fitting.replicates import METHODS
from natality.fitting.vitals_likelihood import (
    VitalsData,
    VitalsModel,
    is_valid,
    log_likelihood,
    one_by_one,
    simulate_events,
)

MOST_STARTS = 32
USUAL_STARTS = 8
_SPREAD = 1.0
"""Of the starts, on the logit scale. It is shared among the coefficients of a rate."""
_COEFFICIENTS_A_RATE = 8


def _rough_covariance(data: VitalsData) -> Matrix:
    """As if each sighting told as much of each logit as a quarter of a coin's toss."""
    events, _, count = complete(data.histories)
    sightings = jnp.sum(events > 0, axis=0) @ count
    return 16 * jnp.eye(len(jnp.asarray(data.free))) / jnp.maximum(sightings, 1)


def _search(
    data: VitalsData, model: VitalsModel, starts: Array, covariance: Matrix, count: Array | int
) -> Optimum:
    likelihood = partial(log_likelihood, data=data, model=model)
    found = maximize(likelihood, starts, jnp.asarray(data.free), covariance, count)
    return found._replace(status=invalid_unless(is_valid(data), found.status))


@partial(jax.jit, static_argnames="model")
def _fit(data: VitalsData, start: Array, starts: Array, *, model: VitalsModel) -> Optimum:
    free = jnp.asarray(data.free)
    # A rate for each year has many coefficients, each of which moves every year's logit.
    spread = _SPREAD * jnp.minimum(_COEFFICIENTS_A_RATE / free.sum(), 1) ** 0.5
    # The key is fixed, so that an estimate never depends on a seed.
    points = scattered(jax.random.key(0), start, free, MOST_STARTS, spread)
    return _search(data, model, points, _rough_covariance(data), starts)


def fit_vitals(
    data: VitalsData,
    model: VitalsModel,
    start: Float[ArrayLike, " coefficients"] | None = None,
    starts: Int[ArrayLike, ""] = USUAL_STARTS,
) -> Optimum:
    """Estimate the coefficients of the model of mothers and calves, with their covariance.

    It needs 64-bit floats, and works under `jit` and `vmap` but not `grad`. Arrays of the wrong
    shape raise. Wrong values in them, and histories that the model cannot give, get the status
    INVALID_DATA.

    Args:
        data: The histories, and the design of each rate.
        model: The shape of the model. Static under `jit`.
        start: The first start, of shape (coefficients,); by default zeros. Coefficients that are
            not free keep it.
        starts: How many searches to make, up to 32, from points scattered around the first.

    Returns:
        The best of the searches, whose `parameters` are the coefficients, with a `status`.
    """
    require_float64("fit_vitals")
    width = len(jnp.asarray(data.free))
    start = jnp.zeros(width) if start is None else jnp.asarray(start, float)
    check_shape("start", start, coefficients=width)
    return _fit(data, start, jnp.asarray(starts), model=model)


def resampled(
    key: PRNGKeyArray,
    data: VitalsData,
    coefficients: Array,
    model: VitalsModel,
    method: str,
    animals: int,
) -> VitalsData:
    """A study like this one. If it has more than this many `animals`, the result is not valid."""
    events, first, count = complete(data.histories)
    total = count.sum()
    if method == "females":
        drawn = jnp.searchsorted(jnp.cumsum(count), total * jax.random.uniform(key, (animals,)))
        count = jnp.zeros_like(count).at[drawn].add(jnp.arange(animals) < total)
    else:
        data = one_by_one(data, animals)
        _, first, count = complete(data.histories)
        events = simulate_events(key, coefficients, data, model)
    return data._replace(
        histories=EventHistories(events, first, jnp.where(total > animals, -1, count))
    )


@partial(jax.jit, static_argnames=("model", "method", "animals"))
def _refit(
    key: PRNGKeyArray, data: VitalsData, fit: Optimum, model: VitalsModel, method: str, animals: int
) -> Optimum:
    valid, data = is_valid(data), resampled(key, data, fit.parameters, model, method, animals)
    # A search from a boundary's plateau would stay there, so such a fit is no place to begin.
    inland = fit.parameters - fit.flat @ fit.parameters
    start = jnp.where(jnp.asarray(data.free), inland, fit.parameters)
    guess = fit.covariance + fit.flat @ _rough_covariance(data)
    found = _search(data, model, start[None], guess, count=1)
    return found._replace(status=invalid_unless(valid, found.status))


def refit_vitals(
    key: PRNGKeyArray,
    data: VitalsData,
    fit: Optimum,
    *,
    model: VitalsModel,
    method: str = "parametric",
    animals: int | None = None,
) -> Optimum:
    """Fit the model of mothers and calves to one resample, starting from the fit to `data`.

    Args:
        key: The replicate's random key, such as `replicate_key(seed, index)`.
        data: What `fit_vitals` was given, with whole numbers for counts.
        fit: What it returned.
        model: Its model.
        method: "parametric" simulates a new history from each entry. "females" draws animals with
            replacement.
        animals: A bound on the sum of the counts, needed if they are traced. Static under `jit`.

    Returns:
        The fit to this replicate, with a `status`.
    """
    require_float64("refit_vitals")
    check_choice("method", method, METHODS)
    if animals is None:
        count = data.histories.count
        if isinstance(count, jax.core.Tracer):
            raise InputError("The counts are traced, so give animals, a bound on their sum.")
        with jax.ensure_compile_time_eval():
            size = jnp.shape(data.histories.events)[-1]
            animals = size if count is None else shapes.fine(int(jnp.sum(count)))
    return _refit(key, data, fit, model, method, animals)
