"""The birth season when the gestation is g months, and g is not whole.

With c(t) the rate of conceiving at time t, a female that is taken at time t has a foetus of age a
with density c(t - a). A stage's probability is the integral of that over its ages. Each of the G
stages lasts a month but the last, which runs from G - 1 to g. Births are c shifted by g.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from natality.models.season import (
    Monthly,
    Stages,
    Values,
    carrying_matrix,
    conception_months,
    possible_stages,
)

NOONS = np.arange(365) + 0.5
"""In days since New Year. The year has 365 of them, and goes round."""
HALF_A_YEAR = 365 / 2


class SeasonTiming(NamedTuple):
    """What makes a fit exact to the day. Both are in months of 365.25 / 12 days."""

    last_stage: Float[Values, ""]
    """How long the last stage of gestation lasts: above 0, and at most 2."""
    delay: Monthly
    """How long after the start of each month its females were taken, on average."""


def gestation_months(gestation: int, timing: SeasonTiming | None) -> Any:
    """g, from the number of stages."""
    return gestation - 1 + (1 if timing is None else timing.last_stage)


def days_after(days: Any, start: Any) -> Any:
    """By the shorter way round the year, and so negative for days that come before the `start`."""
    return (days - start + HALF_A_YEAR) % 365 - HALF_A_YEAR


def last_stage_matrix(gestation: int, timing: SeasonTiming) -> Float[Values, "12 12"]:
    """L, such that L c is the probability of the last stage, if c is level within each month."""
    usual, earlier = np.eye(12)[conception_months(gestation + 1)[:, -2:].T]
    beyond = (timing.last_stage - 1) * (timing.last_stage > 1)
    return (timing.last_stage - beyond) * usual + beyond * earlier


def timed_carrying_matrix(gestation: int, timing: SeasonTiming | None) -> Float[Values, "12 12"]:
    """A, such that A c is the proportion of females that are pregnant."""
    if timing is None:
        return carrying_matrix(gestation)
    earlier_stages = np.eye(12)[conception_months(gestation)[:, :-1]].sum(axis=1)
    return last_stage_matrix(gestation, timing) + earlier_stages


def monthly_stages(conception: Monthly, gestation: int, timing: SeasonTiming) -> Stages:
    """Twelve free months say nothing of the days within one, so the delay has no part."""
    whole = jnp.asarray(conception)[conception_months(gestation)]
    return possible_stages(whole.at[:, -1].set(last_stage_matrix(gestation, timing) @ conception))


def harmonic_stages(
    level: Float[Values, ""],
    cosine: Float[Values, " harmonics"],
    sine: Float[Values, " harmonics"],
    gestation: int,
    timing: SeasonTiming,
) -> Stages:
    """Each stage's length times the curve at its middle, just as for whole months."""
    lengths = jnp.ones(gestation).at[-1].set(timing.last_stage)
    ages = jnp.arange(gestation) + lengths / 2
    conceived = (jnp.arange(12) + timing.delay)[:, None] - ages[None, :]
    waves = jnp.arange(1, len(cosine) + 1)
    angles: Array = 2 * np.pi / 12 * conceived[..., None] * waves[None, None, :]
    curve = level + jnp.cos(angles) @ cosine + jnp.sin(angles) @ sine
    return possible_stages(lengths[None, :] * jnp.exp(curve))


def as_births(conceptions: Float[Values, "... 12"], months: Any) -> Any:
    """Each month's births are the conceptions of so many `months` before, which may span two."""
    arrays, part = conceptions.__array_namespace__(), months % 1
    births = arrays.roll(conceptions, arrays.asarray(months // 1, int), axis=-1)
    spanning = (1 - part) * births + part * arrays.roll(births, 1, axis=-1)
    # A month that is not known must not blank the next one for nothing.
    return arrays.where(part > 0, spanning, births)
