"""The two-step simulator of Arso Civil et al. (2017): lives first, then sightings."""

import math
from numbers import Integral
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from natality.errors import InputError
from natality.models.intervals import is_probability

DOLPHIN_COEFFICIENTS = (-7.727, 2.6695, -0.21794)
"""The logit of the hazard on 1, t and t squared that gives Table 1 of Arso Civil et al."""
# A bound this many SDs away is passed too rarely to move a mean.
_FAR_BOUND = 3.5


def quadratic_logits(
    coefficients: tuple[float, ...] = DOLPHIN_COEFFICIENTS, length: int = 100
) -> np.ndarray:
    """A polynomial in the years since a birth, at 1, 2, ... `length`."""
    return np.polynomial.polynomial.polyval(np.arange(1.0, length + 1), coefficients)


class Breeding(eqx.Module):
    """How females enter, breed and die.

    The defaults are those of the bottlenose dolphins of Arso Civil et al. (2017).
    """

    logits: Float[ArrayLike, " states"] = eqx.field(default_factory=quadratic_logits)
    """The hazard's logit 1, 2, ... years after a birth. The last holds for all later years."""
    female_sd: Float[ArrayLike, ""] = 0.0
    """The SD of that logit among females."""
    year_sd: Float[ArrayLike, ""] = 0.0
    """Its SD among years."""
    recruitment: Float[ArrayLike, ""] = 0.04
    """The yearly probability that a female not yet in the population enters it."""
    first_birth: Float[ArrayLike, ""] = 0.25
    """The yearly probability of a birth for a female that has had none."""
    survival: Float[ArrayLike, ""] = 0.96
    """The mean probability that a female survives a year."""
    survival_sd: Float[ArrayLike, ""] = 0.01
    """Its SD among years, on the scale of the probability."""


class Sampling(eqx.Module):
    """How likely a living female is to be seen in a year."""

    capture: Float[ArrayLike, ""] = 0.74
    """The probability, as a mean over years and females."""
    year_cv: Float[ArrayLike, ""] = 0.19 / 0.74
    """Its SD among years, over its mean. The default is that of Arso Civil et al. (2017). It
    shrinks as capture nears 1."""
    female_cv: Float[ArrayLike, ""] = 0.1
    """Its SD among females, over the year's mean. It too shrinks as capture nears 1."""


class Lives(NamedTuple):
    """What really happened."""

    alive: Bool[Array, "years females"]
    birth: Bool[Array, "years females"]


class Sightings(NamedTuple):
    """What was recorded: a birth only if she was seen that year."""

    seen: Bool[Array, "years females"]
    """Whether she was seen, of shape (years, females)."""
    birth: Bool[Array, "years females"]
    """Whether a birth was recorded, in the same shape."""


class _Females(NamedTuple):
    """The pool, between one year and the next."""

    waiting: Bool[Array, " females"]
    """Not yet recruited."""
    alive: Bool[Array, " females"]
    yspb: Int[Array, " females"]
    """Zero before her first birth."""


class _Year(NamedTuple):
    """What decides one year."""

    effect: Float[Array, ""]
    survival: Float[Array, ""]
    fate_draw: Float[Array, " females"]
    """Decides both recruitment and survival, for no female faces both in a year."""
    birth_draw: Float[Array, " females"]


def _uniform(key: PRNGKeyArray, years: int, females: int) -> Float[Array, "years females"]:
    # Single precision halves the random bits, and a seed means the same in either JAX mode.
    return jax.random.uniform(key, (years, females), jnp.float32).astype(float)


def _normal(key: PRNGKeyArray, size: int) -> Float[Array, " size"]:
    return jax.random.normal(key, (size,), jnp.float32).astype(float)


def _valid(name: str, probabilities: list[ArrayLike], spreads: list[ArrayLike]) -> Bool[Array, ""]:
    """Whether the rates can be simulated. Those that are not traced raise if they cannot."""
    if any(jnp.ndim(value) for value in (*probabilities, *spreads)):
        raise InputError(f"Each rate of {name} must be one number. Use jax.vmap for several.")
    valid = is_probability(jnp.array(probabilities)).all() & jnp.isfinite(jnp.array(spreads)).all()
    if not isinstance(valid, jax.core.Tracer) and not valid:
        raise InputError(f"In {name}, probabilities must be from 0 to 1, and SDs and CVs finite.")
    return valid


def simulate_lives(key: PRNGKeyArray, breeding: Breeding, females: int, years: int) -> Lives:
    """Recruit, breed and kill up to `females` animals over `years`."""
    for name, size in (("females", females), ("years", years)):
        if not (isinstance(size, Integral) and size >= 0):
            raise InputError(f"{name} is {size!r}. It must be an integer, and static under jit.")
    logits = jnp.asarray(breeding.logits)
    if logits.ndim != 1 or not logits.size:
        raise InputError("Breeding.logits must hold one value for each year since a birth.")
    valid = ~jnp.isnan(logits).any() & _valid(
        "Breeding",
        probabilities=[breeding.recruitment, breeding.first_birth, breeding.survival],
        spreads=[breeding.female_sd, breeding.year_sd, breeding.survival_sd],
    )
    female_key, year_key, survival_key, fate_key, birth_key = jax.random.split(key, 5)
    female_effect = breeding.female_sd * _normal(female_key, females)

    def advance(pool: _Females, year: _Year) -> tuple[_Females, Lives]:
        recruited = pool.waiting & (year.fate_draw < breeding.recruitment)
        alive = recruited | (pool.alive & (year.fate_draw < year.survival))
        has_bred = pool.yspb > 0
        typical = logits.at[jnp.maximum(pool.yspb - 1, 0)].get(mode="clip")
        later_birth = jax.nn.sigmoid(typical + female_effect + year.effect)
        birth = alive & (year.birth_draw < jnp.where(has_bred, later_birth, breeding.first_birth))
        yspb = jnp.where(birth, 1, pool.yspb + has_bred.astype(pool.yspb.dtype))
        return _Females(pool.waiting & ~recruited, alive, yspb), Lives(alive, birth)

    start = _Females(
        waiting=jnp.full(females, valid),
        alive=jnp.zeros(females, bool),
        yspb=jnp.zeros(females, jnp.int32),
    )
    each_year = _Year(
        effect=_normal(year_key, years) * breeding.year_sd,
        survival=_normal(survival_key, years) * breeding.survival_sd + breeding.survival,
        fate_draw=_uniform(fate_key, years, females),
        birth_draw=_uniform(birth_key, years, females),
    )
    _, lives = lax.scan(advance, start, each_year)
    return lives


class _Clipped(NamedTuple):
    """The moments of max(centre + z, 0), with z standard normal, for rising centres."""

    centre: np.ndarray
    mean: np.ndarray
    sd: np.ndarray


def _clipped_moments() -> _Clipped:
    centre = np.linspace(-5, _FAR_BOUND + 0.5, 901)
    above = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in centre])
    mean = centre * above + np.exp(-(centre**2) / 2) / math.sqrt(2 * math.pi)
    return _Clipped(centre, mean, np.sqrt(centre * mean + above - mean**2))


def _vary(mean: ArrayLike, cv: ArrayLike, normal: Array) -> Array:
    """Probabilities with this mean and CV, from standard normal draws.

    Clipping a normal at 0 or 1 would move its mean, so it is first shifted and stretched to have
    the right moments once clipped at the nearer bound. The SD is held to half the largest that the
    mean allows, beyond which the probabilities would be little but zeros and ones.
    """
    mean = jnp.asarray(mean, float)
    sd = jnp.minimum(mean * jnp.abs(cv), jnp.sqrt(mean * (1 - mean)) / 2)
    room, moments = jnp.minimum(mean, 1 - mean), _clipped_moments()
    near = room < _FAR_BOUND * sd
    centre = jnp.interp(room / jnp.where(near, sd, 1), moments.mean / moments.sd, moments.centre)
    scale = room / jnp.interp(centre, moments.centre, moments.mean)
    shifted = jnp.where(mean < 0.5, scale * (centre + normal), 1 - scale * (centre - normal))
    return jnp.clip(jnp.where(near, shifted, mean + sd * normal), 0, 1)


def simulate_sightings(key: PRNGKeyArray, lives: Lives, sampling: Sampling) -> Sightings:
    """Survey the population, with capture varying by year and by female."""
    years, females = lives.alive.shape
    valid = _valid("Sampling", [sampling.capture], spreads=[sampling.year_cv, sampling.female_cv])
    year_key, female_key, sighting_key = jax.random.split(key, 3)
    by_year = _vary(sampling.capture, sampling.year_cv, _normal(year_key, years))
    by_year = jnp.where(valid, by_year, 0)[:, None]
    capture = _vary(by_year, sampling.female_cv, _normal(female_key, females)[None, :])
    seen = lives.alive & (_uniform(sighting_key, years, females) < capture)
    return Sightings(seen, seen & lives.birth)


def simulate_study(
    key: PRNGKeyArray, breeding: Breeding, sampling: Sampling, females: int, years: int
) -> Sightings:
    """Simulate a population's lives, and then its surveys.

    An impossible rate raises. If it is traced, or a logit is NaN, no female is ever seen, which any
    fit refuses.

    Args:
        key: A JAX random key, such as `replicate_key(seed, index)`.
        breeding: How females enter, breed and die.
        sampling: How likely they are to be seen.
        females: The size of the pool that recruits come from. Static under `jit`.
        years: The length of the study. Static under `jit`.

    Returns:
        The sightings and recorded births, each of shape (years, females).
    """
    lives_key, survey_key = jax.random.split(key)
    lives = simulate_lives(lives_key, breeding, females, years)
    return simulate_sightings(survey_key, lives, sampling)
