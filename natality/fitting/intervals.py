"""From a fitted hazard to the interval between births: for estimates, draws and quantities."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from natality.models.intervals import (
    Interval,
    average_interval_probability,
    average_over_steps,
    interval_probability,
    summarize_interval,
)

NEVER = -1e3
"""The logit of the years that pad a horizon: no birth."""
_NONE_WAITING = 1e-10
"""Once so few females are still waiting, their hazard is rounding error."""


class HazardDesign(NamedTuple):
    """Times the coefficients, the logits of a birth 1, 2, ... years after the last."""

    design: Float[ArrayLike, "horizon coefficients"]
    within_horizon: Bool[ArrayLike, " horizon"]
    """False for padding."""

    def logits(self, coefficients: Array) -> Float[Array, " horizon"]:
        return jnp.where(self.within_horizon, jnp.matmul(self.design, coefficients), NEVER)


class Logits(NamedTuple):
    """A fitted hazard, and how much it varies."""

    typical: Float[ArrayLike, " horizon"]
    """Padded with `NEVER`."""
    sd: Float[ArrayLike, " 2"]
    """Of the effects that last through an interval, and of those that are new each year."""


class IntervalCurves(NamedTuple):
    """A hazard, the interval distribution that it gives, and that distribution's summaries."""

    hazard: Float[Array, " horizon"]
    probability: Float[Array, " horizon"]
    interval: Interval

    def leading(self, normalize: bool) -> Array:
        """The interval that is reported first."""
        return self.interval.expected if normalize else self.interval.truncated


class PointCurves(NamedTuple):
    typical: IntervalCurves
    """Of a female, and years, whose effects are zero."""
    average: IntervalCurves
    """Of a female picked at random, in years picked at random."""


def _typical_curves(logits: Float[Array, " horizon"]) -> IntervalCurves:
    hazard = jax.nn.sigmoid(logits)
    probability = interval_probability(hazard)
    return IntervalCurves(hazard, probability, summarize_interval(probability))


def point_curves(fitted: Logits, *, steps_a_year: int = 1) -> PointCurves:
    logits, (female_sd, year_sd) = map(jnp.asarray, fitted)
    if steps_a_year == 1:
        probability = average_interval_probability(logits, female_sd, year_sd)
    else:
        probability = average_over_steps(logits, female_sd, year_sd, steps_a_year)
    # The hazard at t is P(t) over the proportion still waiting at t, which is 1 - sum of P(s < t).
    waiting = 1 - jnp.cumsum(probability) + probability
    hazard = jnp.where(waiting > _NONE_WAITING, probability / waiting, jnp.nan)
    average = IntervalCurves(hazard, probability, summarize_interval(probability))
    return PointCurves(_typical_curves(logits), average)


def drawn_curves(coefficients: Float[Array, " coefficients"], at: HazardDesign) -> IntervalCurves:
    """The typical female's curves under one draw."""
    hazard, probability, interval = _typical_curves(at.logits(coefficients))
    # These two only give percentiles, and are most of a large bootstrap's memory.
    return IntervalCurves(hazard.astype(jnp.float32), probability.astype(jnp.float32), interval)


class Reporting(eqx.Module):
    """What the quantities of a model of the hazard depend on, besides its parameters."""

    at: HazardDesign
    normalize: Bool[ArrayLike, ""]
    step_length: Float[ArrayLike, ""]
    offset: Float[ArrayLike, ""]
    """Step k of a wait stands for (k - `offset`) times `step_length` years."""
    transform: Float[ArrayLike, "coefficients coefficients"] | None = None
    """From the model's whitened coefficients to those of the `terms`."""
    terms: tuple[str, ...] = eqx.field(static=True, default=())
    groupings: tuple[str | None, ...] = eqx.field(static=True, default=())
    """The name of each SD, or None if the formula lacks it."""

    def interval(self, coefficients: Float[Array, " coefficients"]) -> Float[Array, ""]:
        """The typical female's, in years."""
        mass, truncated, expected = _typical_curves(self.at.logits(coefficients)).interval
        steps = jnp.where(self.normalize, expected - self.offset, truncated - self.offset * mass)
        return steps * self.step_length

    def quantities(self, coefficients: Array, sd: Float[Array, " groupings"]) -> dict[str, Array]:
        """Each is named by its path in the command's JSON."""
        assert self.transform is not None
        interval, named = self.interval(coefficients), jnp.matmul(self.transform, coefficients)
        return {
            "expected_interval": interval,
            "fecundity": 1 / interval,
            **{f"coefficients.{term}": named[place] for place, term in enumerate(self.terms)},
            **{f"random_sd.{name}": sd[place] for place, name in enumerate(self.groupings) if name},
        }
