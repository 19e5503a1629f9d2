"""The birth season, from the pregnancy stages of sampled females (Moreira et al. 2009).

`conception` is each month's probability that a female conceives, from January: the paper's
lambda times pi. Counts describe the start of each month. Their last axis holds the females that
are not pregnant, then those in each month of gestation, and optionally those of unknown stage.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlogy
from jaxtyping import Array, Float, Int, PRNGKeyArray

Monthly = Float[Any, "12"]
DAYS_A_MONTH = 365.25 / 12


def conception_months(gestation: int) -> np.ndarray:
    """For each month and stage, the month in which such a female conceived."""
    return (np.arange(12)[:, None] - np.arange(1, gestation + 1)) % 12


def not_pregnant_probability(conception: Monthly, gestation: int) -> Monthly:
    """The paper's pi: she conceived in none of the last `gestation` months."""
    return 1 - conception[conception_months(gestation)].sum(axis=1)


def conception_from_rates(rates: Monthly, gestation: int) -> Monthly:
    """From the paper's lambda, the probability of conceiving if she is not pregnant."""
    carrying = np.eye(12)[conception_months(gestation)].sum(axis=1)
    return jnp.linalg.solve(jnp.eye(12) + rates[:, None] * carrying, rates)


def birth_probability(conception: Monthly, gestation: int) -> Monthly:
    return jnp.roll(conception, gestation)


def sampled_pregnancy(
    conception: Monthly, gestation: int, bias: Float[Any, "*methods"]
) -> Float[Array, "*methods 12"]:
    """The share pregnant in a sample whose odds of taking a pregnant female are times `bias`."""
    pregnant = jnp.broadcast_to(
        conception[conception_months(gestation)].sum(axis=1), (*jnp.shape(bias), 12)
    )
    favoured = jnp.asarray(bias)[..., None] * pregnant
    return favoured / (1 - pregnant + favoured)


def stage_shares(conception: Monthly, gestation: int) -> Float[Array, "12 stages"]:
    """Among the pregnant. Sampling bias does not change it."""
    stages = conception[conception_months(gestation)]
    total = stages.sum(axis=1, keepdims=True)
    return stages / jnp.where(total > 0, total, 1)


def season_log_likelihood(
    conception: Monthly,
    counts: Float[Any, "*methods 12 states"],
    gestation: int,
    bias: Float[Any, "*methods"] = 1.0,
) -> Float[Array, ""]:
    """The multinomial log-likelihood without its constant. `gestation` is static under `jit`."""
    counts = jnp.asarray(counts, float)
    pregnant = sampled_pregnancy(conception, gestation, jnp.broadcast_to(bias, counts.shape[:-2]))
    staged = counts[..., 1 : gestation + 1].reshape(-1, 12, gestation).sum(axis=0)
    terms = (
        (counts[..., 0], 1 - pregnant),
        (counts[..., 1:].sum(axis=-1), pregnant),
        (staged, stage_shares(conception, gestation)),
    )
    return jnp.stack([xlogy(n, jnp.where(n > 0, p, 1)).sum() for n, p in terms]).sum()


def harmonic_basis(months: Any, harmonics: int) -> np.ndarray:
    """One, then a cosine and a sine for each harmonic, at times in months since New Year."""
    angles = 2 * np.pi / 12 * np.outer(months, np.arange(1, harmonics + 1))
    return np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])


def simulate_season(
    key: PRNGKeyArray,
    daily_conception: Float[Any, " 365"],
    gestation_days: int,
    day: Int[Any, " females"],
    bias: Float[Any, " females"],
) -> Int[Array, " females"]:
    """The foetal age in days of a female taken on each `day` of the year; 0 if not pregnant."""
    ages = np.arange(1, gestation_days + 1)
    by_age = jnp.cumsum(
        jnp.asarray(daily_conception)[(np.arange(365)[:, None] - ages) % 365], axis=1
    )[day]
    empty = (1 - by_age[:, -1]) / bias
    point = jax.random.uniform(key, day.shape) * (empty + by_age[:, -1]) - empty
    return jnp.where(point < 0, 0, 1 + jnp.sum(by_age < point[:, None], axis=1))


def conceptus_age(grams: Float[Any, "..."]) -> Float[Array, "..."]:
    """Days of gestation of a whole capybara conceptus: the paper's Eq. 1, valid to day 60."""
    return jnp.cbrt(jnp.maximum(jnp.sqrt(grams) - 0.291778, 0) / 5.45326e-5)


def foetus_age(grams: Float[Any, "..."]) -> Float[Array, "..."]:
    """Days of gestation of a capybara foetus alone: the paper's Eq. 2, which starts at day 46."""
    return jnp.cbrt((grams + 43.2513) / 4.41423e-4)


def cube_root_age(
    weight: Float[Any, "..."], birth_weight: float, gestation_days: float, onset: float
) -> Float[Array, "..."]:
    """Days of gestation, if the cube root of weight grows steadily from day `onset` to birth."""
    return onset + (gestation_days - onset) * jnp.cbrt(weight / birth_weight)
