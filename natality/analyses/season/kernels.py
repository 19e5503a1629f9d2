"""The season's fits: twelve free months, a harmonic curve, and either with sampling bias."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import xlogy
from jaxtyping import Array

from natality.engine.batch import replicate_key
from natality.engine.concave import Maximum, maximize_log_forms
from natality.engine.least_squares import least_squares
from natality.engine.status import Status
from natality.models import season

LANES = 64
_MOST_LOG = 25.0


def forms(gestation: int) -> tuple[np.ndarray, np.ndarray]:
    """In c: c itself, pi, 1 - pi, and pi - c, which keeps lambda from passing one."""
    carrying = np.eye(12)[season.conception_months(gestation)].sum(axis=1)
    return np.vstack([np.eye(12), -carrying, carrying, -carrying - np.eye(12)]), np.repeat(
        [0.0, 1, 0, 1], 12
    )


def form_weights(counts: Any) -> Any:
    """The counts of all methods that go with each of the `forms`."""
    xp, pooled = counts.__array_namespace__(), counts.sum(axis=0)
    conceived = np.eye(12)[season.conception_months(counts.shape[-1] - 2)].reshape(-1, 12)
    return xp.concatenate(
        [pooled[:, 1:-1].ravel() @ conceived, pooled[:, 0], pooled[:, -1], xp.zeros(12)]
    )


def _level(counts: Array) -> Array:
    """A constant c that lies inside the constraints."""
    gestation = counts.shape[-1] - 2
    return jnp.clip(counts[..., 1:].sum() / counts.sum() / gestation, 1e-6, 0.8 / (gestation + 1))


def fit_months(counts: Array) -> Maximum:
    """The global optimum of twelve free months, with no sampling bias."""
    return maximize_log_forms(
        form_weights(counts), *forms(counts.shape[-1] - 2), jnp.full(12, _level(counts))
    )


class Found(NamedTuple):
    parameters: Any
    """The model's own, then the log bias of each method but the first."""
    conception: Any
    log_likelihood: Any
    information: Any
    status: Any


def _search(counts: Array, conception: Callable[[Array], Array], start: Array, lower: Any) -> Found:
    """Fisher scoring, with a fading barrier that keeps lambda under one."""
    gestation, size = counts.shape[-1] - 2, len(start) - len(counts) + 1
    females, staged = counts.sum(axis=-1).ravel(), counts[..., 1:-1].sum(axis=0)
    observed = jnp.concatenate(
        [counts[..., 0].ravel(), counts[..., 1:].sum(axis=-1).ravel(), staged.ravel()]
    )
    trials = jnp.concatenate([females, females, jnp.repeat(staged.sum(axis=1), gestation)])

    def split(x: Array) -> tuple[Array, Array]:
        return conception(x[:size]), jnp.exp(jnp.append(0.0, x[size:]))

    def probabilities(x: Array) -> Array:
        c, bias = split(x)
        pregnant, room = (
            season.sampled_pregnancy(c, gestation, bias).ravel(),
            season.not_pregnant_probability(c, gestation) - c,
        )
        return jnp.concatenate(
            [1 - pregnant, pregnant, season.stage_shares(c, gestation).ravel(), room]
        )

    def stage(x: Array, barrier: Array) -> tuple[Array, Any]:
        def loss(values: Array) -> tuple[Array, Array, Array]:
            p, room = jnp.maximum(values[:-12], 1e-100), values[-12:]
            half = (
                xlogy(observed, observed / jnp.maximum(trials, 1) / p).sum()
                - barrier * jnp.log(room).sum()
            )
            return (
                half + 1,
                jnp.append(-observed / p, -barrier / room),
                jnp.append(trials / p, barrier / room**2),
            )

        bounds = jnp.append(lower, jnp.full(len(counts) - 1, -_MOST_LOG / 2)), _MOST_LOG
        found = least_squares(
            probabilities, x, *bounds, loss=loss, tolerance=1e-10, max_iterations=400
        )
        return found.parameters, found

    x, stages = lax.scan(stage, start, jnp.array([1e-2, 1e-6]))
    c, bias = split(x)
    return Found(
        x,
        c,
        season.season_log_likelihood(c, counts, gestation, bias),
        stages.information[-1],
        stages.status[-1],
    )


def _harmonic(counts: Array, harmonics: int) -> Found:
    basis = season.harmonic_basis(np.arange(12) + 0.5, harmonics)
    start = jnp.zeros(basis.shape[1] + len(counts) - 1).at[0].set(jnp.log(_level(counts)))
    lower = np.append(-4 * _MOST_LOG, np.full(2 * harmonics, -_MOST_LOG))
    return _search(counts, lambda x: jnp.exp(basis @ x), start, lower)


def _months(counts: Array) -> tuple[Maximum, Found]:
    """The plain fit, and the fit that leads: corrected for bias, if there are several methods."""
    plain = fit_months(counts)
    if len(counts) == 1:
        return plain, Found(plain.point, plain.point, plain.value, None, plain.status)
    start = jnp.append(0.9 * plain.point + 0.1 * _level(counts), jnp.zeros(len(counts) - 1))
    return plain, _search(counts, lambda x: x, start, np.zeros(12))


class Solved(NamedTuple):
    plain: Maximum
    months: Found
    harmonic: Found
    constant: Found


def solve(counts: Array, *, harmonics: int) -> Solved:
    return Solved(*_months(counts), _harmonic(counts, harmonics), _harmonic(counts, 0))


def refit(index: Array, seed: Array, counts: Array, *, harmonics: int) -> tuple[Array, ...]:
    """Resample the females of each method and month."""
    females = counts.sum(axis=-1)
    shares = jnp.where(females[..., None] > 0, counts / females[..., None], 1 / counts.shape[-1])
    drawn = jax.random.multinomial(replicate_key(seed, index), females, shares)
    months, harmonic = _months(drawn)[1], _harmonic(drawn, harmonics)
    status = jnp.where(
        drawn[..., 1:].sum() > 0, jnp.maximum(months.status, harmonic.status), Status.INVALID_DATA
    )
    return months.parameters, harmonic.parameters, status
