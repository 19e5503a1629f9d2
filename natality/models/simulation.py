"""The two-step simulator of Arso Civil et al. (2017): lives first, then sightings."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

DOLPHIN_COEFFICIENTS = (-7.727, 2.6695, -0.21794)
"""The logit of the hazard on 1, t and t squared that gives the paper's Table 1."""


def quadratic_logits(
    coefficients: tuple[float, ...] = DOLPHIN_COEFFICIENTS, length: int = 100
) -> np.ndarray:
    """A polynomial in the years since a birth, at 1, 2, ... `length`."""
    return np.polynomial.polynomial.polyval(np.arange(1.0, length + 1), coefficients)


class Breeding(eqx.Module):
    """How females enter, breed and die. The defaults are the paper's bottlenose dolphins."""

    logits: Float[Any, " states"] = eqx.field(default_factory=quadratic_logits)
    """The hazard's logit 1, 2, ... years after a birth. The last holds for all later years."""
    female_sd: Float[Any, ""] = 0.0
    year_sd: Float[Any, ""] = 0.0
    recruitment: Float[Any, ""] = 0.04
    """The yearly probability that a female not yet in the population enters it."""
    first_birth: Float[Any, ""] = 0.25
    survival: Float[Any, ""] = 0.96
    survival_sd: Float[Any, ""] = 0.01


class Sampling(eqx.Module):
    """How likely a living female is to be seen in a year."""

    capture: Float[Any, ""] = 0.74
    year_cv: Float[Any, ""] = 0.19 / 0.74
    female_cv: Float[Any, ""] = 0.1


class Lives(NamedTuple):
    """What really happened."""

    alive: Bool[Array, "years females"]
    birth: Bool[Array, "years females"]


class Sightings(NamedTuple):
    """What was recorded: a birth only if she was seen that year."""

    seen: Bool[Array, "years females"]
    birth: Bool[Array, "years females"]


def _uniform(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    # Single precision halves the random bits, and a seed means the same in either JAX mode.
    return jax.random.uniform(key, shape, jnp.float32)


def _normal(key: PRNGKeyArray, size: int) -> Array:
    return jax.random.normal(key, (size,), jnp.float32).astype(float)


def simulate_lives(key: PRNGKeyArray, breeding: Breeding, females: int, years: int) -> Lives:
    """Recruit, breed and kill up to `females` animals over `years`."""
    keys = jax.random.split(key, 5)
    female_effect = breeding.female_sd * _normal(keys[0], females)
    year_effect = breeding.year_sd * _normal(keys[1], years)
    survival = breeding.survival + breeding.survival_sd * _normal(keys[2], years)
    logits = jnp.asarray(breeding.logits)

    def advance(state: tuple[Array, ...], year: tuple[Any, ...]) -> tuple[Any, Lives]:
        waiting, alive, yspb = state
        effect, survives, fate, chance = year
        recruited = waiting & (fate < breeding.recruitment)
        alive = recruited | (alive & (fate < survives))
        logit = logits.at[jnp.maximum(yspb - 1, 0)].get(mode="clip") + female_effect + effect
        hazard = jnp.where(yspb > 0, jax.nn.sigmoid(logit), breeding.first_birth)
        birth = alive & (chance < hazard)
        yspb = jnp.where(birth, 1, yspb + (yspb > 0).astype(yspb.dtype))
        return (waiting & ~recruited, alive, yspb), Lives(alive, birth)

    start = (jnp.ones(females, bool), jnp.zeros(females, bool), jnp.zeros(females, jnp.int32))
    fate, chance = (_uniform(key, (years, females)).astype(float) for key in keys[3:])
    return lax.scan(advance, start, (year_effect, survival, fate, chance))[1]


def simulate_sightings(key: PRNGKeyArray, lives: Lives, sampling: Sampling) -> Sightings:
    """Survey the population, with capture varying by year and by female."""
    years, females = lives.alive.shape
    keys = jax.random.split(key, 3)
    by_year = sampling.capture * (1 + sampling.year_cv * _normal(keys[0], years))
    by_female = 1 + sampling.female_cv * _normal(keys[1], females)
    chance = _uniform(keys[2], (years, females)).astype(float)
    seen = lives.alive & (chance < by_year[:, None] * by_female[None, :])
    return Sightings(seen, seen & lives.birth)


def simulate_study(
    key: PRNGKeyArray, breeding: Breeding, sampling: Sampling, females: int, years: int
) -> Sightings:
    """Both steps. `females` and `years` are static under `jit`."""
    lives_key, survey_key = jax.random.split(key)
    return simulate_sightings(
        survey_key, simulate_lives(lives_key, breeding, females, years), sampling
    )
