"""Fitting one curve to one padded schedule, and refitting it to a resample."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlogy
from jaxtyping import Array

from natality.engine import shapes
from natality.engine.batch import replicate_key
from natality.engine.least_squares import LeastSquares, Loss, least_squares
from natality.engine.linalg import restrict, solve_small
from natality.engine.status import Status
from natality.models.curves import CURVES, Curve, Sketch, schedule_log_likelihood
from natality.tables.schedules import Schedule

FIGURES = ("total_fertility", "age_at_maturity", "reproductive_span", "peak_age", "mean_age")
YEARS = 128
"""The most steps in a graduation."""
LANES = 32
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


class Padded(NamedTuple):
    """A padding class has no weight."""

    ages: Any
    """Classes by the ages that each is averaged over."""
    rate: Any
    weight: Any
    """The exposure for a likelihood, and one for least squares."""
    sketch: Sketch
    extent: Any
    """The youngest and oldest ages covered."""


class Solved(NamedTuple):
    search: Any
    values: Any
    """The parameters, then the `FIGURES`."""
    errors: Any
    fitted: Any
    graduated: Any
    log_likelihood: Any
    observed_share: Any
    """How much of total fertility lies within the ages of the data."""
    status: Any


def pad_schedule(schedule: Schedule, size: int, loss: str, average: bool) -> Padded:
    lower, upper, middle = schedule.classes[:3]
    rate, width = schedule.rate, upper - lower
    births = rate * width
    mean = births @ middle / births.sum()
    sd = np.sqrt(births @ ((middle - mean) ** 2 + width**2 / 12) / births.sum())
    breeding = middle[rate > 0]
    sketch = Sketch(
        births.sum(), mean, sd, rate.max(), breeding[0], breeding[-1], births @ width / births.sum()
    )
    ages = lower[:, None] + width[:, None] * _NODES if average else middle[:, None]
    weight = (
        np.ones_like(rate) if loss == "squares" or schedule.exposure is None else schedule.exposure
    )
    return Padded(
        shapes.pad(ages, (size,), mean),
        shapes.pad(rate, (size,)),
        shapes.pad(weight, (size,)),
        sketch,
        np.array([lower[0], upper[-1]]),
    )


def graduation(extent: Any, xp: Any = np) -> tuple[Any, Any]:
    """The first age and the step, a year unless the ages span more than `YEARS`."""
    first = xp.maximum(xp.floor(extent[0]), 0)
    return first, xp.ceil((extent[1] - first) / YEARS)


def _loss(data: Padded, loss: str) -> Loss:
    rate, weight = data.rate, data.weight

    def terms(mean: Array) -> tuple[Array, Array, Array]:
        if loss == "squares":
            return weight @ (mean - rate) ** 2 / 2, weight * (mean - rate), weight
        variance = jnp.maximum(mean if loss == "poisson" else mean * (1 - mean), 1e-200)
        half = xlogy(rate, rate) - xlogy(rate, mean)
        half += (
            mean - rate
            if loss == "poisson"
            else xlogy(1 - rate, 1 - rate) - xlogy(1 - rate, 1 - mean)
        )
        half = jnp.where((mean < 0) | ((mean > 1) & (loss == "binomial")), jnp.inf, half)
        return (
            jnp.sum(jnp.where(weight > 0, weight * half, 0)),
            weight * (mean - rate) / variance,
            weight / variance,
        )

    return terms


def predicted(curve: Curve, search: Array, ages: Array) -> Array:
    rates = curve.function(ages, *curve.from_search(*search))
    return rates[:, 0] if ages.shape[1] == 1 else rates @ _WEIGHTS


def _search(curve: Curve, data: Padded, loss: str, start: Array) -> LeastSquares:
    bounds = jnp.asarray(curve.lower), jnp.asarray(curve.upper)
    return least_squares(
        lambda x: predicted(curve, x, data.ages),
        start,
        *bounds,
        loss=_loss(data, loss),
        tolerance=1e-9,
    )


def _values(curve: Curve, search: Array, extent: Array) -> tuple[Array, Array]:
    parameters = curve.from_search(*search)
    step = (extent[1] - extent[0]) / 256
    ages = extent[0] + step * (jnp.arange(256) + 0.5)
    rates = curve.function(ages, *parameters)
    figures = {
        "total_fertility": rates.sum() * step,
        "peak_age": ages[rates.argmax()],
        "mean_age": rates @ ages / rates.sum(),
    }
    figures |= curve.figures(*parameters)
    values = jnp.stack([*parameters, *(figures.get(name, jnp.nan) for name in FIGURES)])
    return values, rates.sum() * step / figures["total_fertility"]


def _graduated(curve: Curve, search: Array, extent: Array) -> Array:
    first, step = graduation(extent, jnp)
    ages = first + step * (
        jnp.arange(YEARS)[:, None] + jnp.array([[0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5]])
    )
    return curve.function(ages, *curve.from_search(*search)) @ jnp.array([5, 8, 5]) / 18


def best_search(data: Padded, *, curve: Curve, loss: str) -> LeastSquares:
    """Search from every start. A start that did not converge wins only if it is clearly lower."""
    starts = jnp.array(curve.starts(data.sketch), float)
    if loss == "binomial" and curve in CURVES.values():  # Their first coordinate is a log level.
        peaks = jax.vmap(lambda start: predicted(curve, start, data.ages).max())(starts)
        starts = starts.at[:, 0].add(jnp.minimum(jnp.log(0.95 / peaks), 0))
    found = jax.lax.map(lambda start: _search(curve, data, loss, start), starts)
    best = jnp.argmin(found.deviance * jnp.where(found.status <= Status.SINGULAR, 1, 1 + 1e-6))
    return jax.tree.map(lambda leaf: leaf[best], found)


def solve(data: Padded, *, curve: Curve, loss: str) -> Solved:
    found = best_search(data, curve=curve, loss=loss)
    search, count = found.parameters, jnp.sum(data.weight > 0)
    fitted = predicted(curve, search, data.ages)
    free = (search > jnp.asarray(curve.lower)) & (search < jnp.asarray(curve.upper))
    information = restrict(found.information, free, 1.0)
    covariance = restrict(jax.vmap(solve_small, (None, 0))(information, jnp.eye(len(search))), free)
    if loss == "squares":
        covariance *= found.deviance / (count - len(search))
        log_likelihood = (
            -count / 2 * (1 + jnp.log(2 * jnp.pi * jnp.maximum(found.deviance, 1e-300) / count))
        )
    else:
        log_likelihood = schedule_log_likelihood(
            fitted, jnp.round(data.rate * data.weight), data.weight, loss
        )
    values, share = _values(curve, search, data.extent)
    slopes = jax.jacfwd(lambda x: _values(curve, x, data.extent)[0])(search)
    errors = jnp.sqrt(jnp.sum((slopes @ covariance) * slopes, axis=1))
    status = jnp.where(
        found.status <= Status.SINGULAR,
        jnp.where(free.all(), Status.CONVERGED, Status.SINGULAR),
        found.status,
    )
    status = jnp.where(status == Status.INVALID_DATA, Status.NOT_CONVERGED, status)
    return Solved(
        search,
        values,
        errors,
        fitted,
        _graduated(curve, search, data.extent),
        log_likelihood,
        share,
        status,
    )


def refit(
    index: Array, seed: Array, data: Padded, search: Array, *, curve: Curve, loss: str
) -> tuple[Array, ...]:
    """Counts are drawn from the fit. Rates get their own residuals back, with random signs."""
    key, fitted = replicate_key(seed, index), predicted(curve, search, data.ages)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(len(fitted)))
    if loss == "squares":
        count = data.weight.sum()
        residuals = (data.rate - fitted) * jnp.sqrt(count / (count - len(search)))
        rate = fitted + residuals * jnp.where(jax.vmap(jax.random.bernoulli)(keys), 1, -1)
    elif loss == "poisson":
        rate = jax.vmap(jax.random.poisson)(keys, fitted * data.weight) / jnp.where(
            data.weight > 0, data.weight, 1
        )
    else:
        trials = jnp.maximum(jnp.round(data.weight), 1)
        rate = jax.vmap(jax.random.binomial)(keys, trials, jnp.clip(fitted, 0, 1)) / trials
    found = _search(curve, data._replace(rate=rate), loss, search)
    graduated = _graduated(curve, found.parameters, data.extent).astype(jnp.float32)
    return _values(curve, found.parameters, data.extent)[0], graduated, found.status
