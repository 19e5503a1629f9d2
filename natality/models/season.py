"""The birth season, from the pregnancy stages of sampled females (Moreira et al. 2009).

`conception` is each month's probability that a female conceives, from January: c, or their
lambda times pi. Counts describe the start of each month. With a gestation of G months,

    P(in month k of gestation at the start of month i) = c[i - k]
    P(not pregnant at the start of month i) = pi[i] = 1 - c[i - 1] - ... - c[i - G]

with months counted round the year. `gestation` is static under `jit`. A negative c, or one that
makes more than every female pregnant, gives NaN.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlogy
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from natality.errors import InputError, whole_number

Values = Array | np.ndarray
Monthly = Float[Values, "12"]
Stages = Float[Array, "12 gestation"]
"""The probability of being at each stage of pregnancy, at the start of each month."""

MID_MONTHS = np.arange(12) + 0.5
"""When each month's conceptions are taken to happen, in months since New Year."""
LAST_CONCEPTUS_DAY = 60
"""Moreira et al. fitted their Eq. 1 up to this day. At term the equation would give 34 kg."""
# No mammal carries its young for longer.
_MOST_MONTHS, _MOST_DAYS = 48, 1461
# A probability that was computed may pass its bound by this much, in single precision.
_ROUNDING = 1e-6


class SeasonCounts(NamedTuple):
    """Females sampled by each method at the start of each month, from January.

    The first method is taken as unbiased. Where no stage is known, `staged` is all zeros, and
    its shape still gives the gestation.
    """

    not_pregnant: Float[Values, "methods 12"]
    """The females that were not pregnant, of shape (methods, 12)."""
    staged: Float[Values, "methods 12 gestation"]
    """The pregnant, by month of gestation, of shape (methods, 12, gestation)."""
    unstaged: Float[Values, "methods 12"]
    """The pregnant whose stage is not known, of shape (methods, 12)."""

    @classmethod
    def from_states(cls, counts: Float[ArrayLike, "*methods 12 states"], gestation: int) -> Self:
        """From one array, as `season_log_likelihood` takes it.

        Args:
            counts: Of shape (12, states) or (methods, 12, states). The states are not pregnant,
                each month of gestation, and optionally an unknown stage.
            gestation: In whole months.
        """
        gestation = whole_number("gestation", gestation, 1, _MOST_MONTHS)
        counts = jnp.asarray(counts, float)
        if counts.shape[-2:] not in ((12, gestation + 1), (12, gestation + 2)):
            raise InputError(
                f"counts has shape {counts.shape}. With a gestation of {gestation} months it must "
                f"end in (12, {gestation + 1}), or in (12, {gestation + 2}) with unknown stages."
            )
        by_method = counts.reshape(-1, *counts.shape[-2:])
        not_pregnant, staged, unstaged = jnp.split(by_method, [1, gestation + 1], axis=-1)
        return cls(not_pregnant.sum(axis=-1), staged, unstaged.sum(axis=-1))

    def by_state(self) -> Float[Array, "methods 12 states"]:
        """As one array, for `season_log_likelihood`."""
        return jnp.dstack([self.not_pregnant, self.staged, self.unstaged])

    @property
    def methods(self) -> int:
        """How many methods of sampling there are."""
        return len(self.staged)

    @property
    def gestation(self) -> int:
        """In months."""
        return self.staged.shape[-1]

    @property
    def pregnant(self) -> Float[Values, "methods 12"]:
        """The pregnant females, staged or not, of shape (methods, 12)."""
        return self.staged.sum(axis=-1) + self.unstaged

    @property
    def females(self) -> Float[Values, "methods 12"]:
        """All the females, of shape (methods, 12)."""
        return self.not_pregnant + self.pregnant


def _nan_unless(valid: Bool[ArrayLike, "..."], values: Float[ArrayLike, "..."]) -> Array:
    # A product, unlike `where`, makes the gradient at a bad value NaN too, rather than zero.
    return jnp.where(valid, 1.0, jnp.nan) * values


def _vector(name: str, values: ArrayLike, size: int) -> Array:
    values = jnp.asarray(values)
    if values.shape != (size,):
        raise InputError(f"{name} has shape {values.shape}. It must be ({size},).")
    return values


def conception_months(gestation: int) -> Int[np.ndarray, "12 gestation"]:
    """For each month and stage, the month in which such a female conceived."""
    gestation = whole_number("gestation", gestation, 1, _MOST_MONTHS)
    return (np.arange(12)[:, None] - np.arange(1, gestation + 1)) % 12


def carrying_matrix(gestation: int) -> Float[np.ndarray, "12 12"]:
    """A, such that A c = 1 - pi: the proportion of females that are pregnant in each month."""
    return np.eye(12)[conception_months(gestation)].sum(axis=1)


def possible_stages(stages: Stages) -> Stages:
    """NaN if any is negative, or if they make more than every female pregnant."""
    valid = (stages.min() >= -_ROUNDING) & (stages.sum(axis=1).max() <= 1 + _ROUNDING)
    return _nan_unless(valid, stages)


def stage_probability(conception: Monthly, gestation: int) -> Stages:
    return possible_stages(_vector("conception", conception, 12)[conception_months(gestation)])


def not_pregnant_probability(conception: Monthly, gestation: int) -> Monthly:
    """The probability that a female is not pregnant at the start of each month.

    It is pi in Moreira et al. (2009): she conceived in none of the last `gestation` months.

    Args:
        conception: Each month's probability that a female conceives, from January, of shape (12,).
        gestation: In whole months. Static under `jit`.

    Returns:
        An array of shape (12,). NaN if a probability is negative, or if they make more than every
        female pregnant.
    """
    return 1 - stage_probability(conception, gestation).sum(axis=1)


def conception_from_rates(rates: Monthly, gestation: int) -> Monthly:
    """Each month's probability that a female conceives, from that of one who is not pregnant.

    As c = lambda pi and pi = 1 - A c, it solves (I + diag(lambda) A) c = lambda.

    Args:
        rates: Each month's probability of conceiving if she is not pregnant, from January, of shape
            (12,). It is lambda in Moreira et al. (2009).
        gestation: In whole months. Static under `jit`.

    Returns:
        An array of shape (12,). A rate outside 0 to 1 gives NaN.
    """
    rates = _vector("rates", rates, 12)
    system = jnp.eye(12) + rates[:, None] * carrying_matrix(gestation)
    valid = (rates.min() >= -_ROUNDING) & (rates.max() <= 1 + _ROUNDING)
    return _nan_unless(valid, jnp.linalg.solve(system, rates))


def sampled_pregnancy(stages: Stages, bias: Float[Array, " methods"]) -> Float[Array, "methods 12"]:
    """The proportion pregnant in a sample whose odds of taking a pregnant female are times `bias`.

    With p pregnant in the population and a bias w, it is w p / (1 - p + w p).
    """
    pregnant = stages.sum(axis=1)[None, :]
    favoured = _nan_unless(bias > 0, bias)[:, None] * pregnant
    return favoured / (1 - pregnant + favoured)


def stage_proportions(stages: Stages) -> Stages:
    """Among the pregnant. Sampling bias does not change it."""
    total = stages.sum(axis=1, keepdims=True)
    return stages / jnp.where(total > 0, total, 1)


def season_log_likelihood(
    conception: Monthly,
    counts: Float[ArrayLike, "*methods 12 states"],
    gestation: int,
    bias: Float[ArrayLike, "*methods"] = 1.0,
) -> Float[Array, ""]:
    """The log-likelihood of the pregnancies in each month's sample (Moreira et al. 2009).

    Args:
        conception: Each month's probability that a female conceives, from January, of shape (12,).
        counts: Of shape (12, states) or (methods, 12, states). The last axis holds the females that
            are not pregnant, then those in each month of gestation, and optionally those of unknown
            stage.
        gestation: In whole months. Static under `jit`.
        bias: How each method multiplies the odds of taking a pregnant female. Above zero.

    Returns:
        One number, without the multinomial constant. NaN if a count is negative.
    """
    counts = jnp.asarray(counts, float)
    sample = SeasonCounts.from_states(counts, gestation)
    bias = jnp.broadcast_to(jnp.asarray(bias), counts.shape[:-2]).ravel()
    total = stages_log_likelihood(stage_probability(conception, gestation), sample, bias)
    return _nan_unless((counts >= 0).all(), total)


def stages_log_likelihood(
    stages: Stages, sample: SeasonCounts, bias: Float[Array, " methods"]
) -> Float[Array, ""]:
    pregnant = sampled_pregnancy(stages, bias)

    def log_probability(females: Values, probability: Array) -> Array:
        # An outcome that nobody had may be impossible, and must not spoil the gradient.
        possible = (females > 0) | (probability > _ROUNDING)
        return xlogy(females, jnp.where(possible, probability, 1)).sum()

    # Whether a female is pregnant depends on the method. Her stage, if she is, does not.
    total = (
        log_probability(sample.not_pregnant, 1 - pregnant)
        + log_probability(sample.pregnant, pregnant)
        + log_probability(sample.staged.sum(axis=0), stage_proportions(stages))
    )
    return _nan_unless(~jnp.isnan(pregnant).any(), total)


def harmonic_curve(
    level: Float[Values, "*curves"],
    cosine: Float[Values, "*curves harmonics"],
    sine: Float[Values, "*curves harmonics"],
    months: Float[Values, " times"],
) -> Float[Values, "*curves times"]:
    """level + sum over h of cosine[h] cos(2 pi h t / 12) + sine[h] sin(2 pi h t / 12).

    The times t are in months since New Year. NumPy arrays give a NumPy array.
    """
    arrays = months.__array_namespace__()
    angles = 2 * np.pi / 12 * arrays.outer(np.arange(1, cosine.shape[-1] + 1), months)
    return level[..., None] + cosine @ arrays.cos(angles) + sine @ arrays.sin(angles)


def simulate_season(
    key: PRNGKeyArray,
    daily_conception: Float[ArrayLike, " 365"],
    gestation_days: int,
    day: Int[ArrayLike, " females"],
    bias: Float[ArrayLike, " females"],
) -> Int[Array, " females"]:
    """Simulate whether each sampled female is pregnant, and for how long she has been.

    Args:
        key: A JAX random key, such as `replicate_key(seed, index)`.
        daily_conception: Each day's probability that a female conceives, from 1 January, of shape
            (365,).
        gestation_days: In whole days. Static under `jit`.
        day: The day on which each female is taken, as an integer from 0 to 364, of shape
            (females,).
        bias: How her method multiplies the odds of taking a pregnant female: 1 for no bias. One for
            each female, or one for all.

    Returns:
        The age in days of each female's foetus, or 0 if she is not pregnant. It is -1 if her day is
        out of range, her `bias` is not positive, or `daily_conception` gives no probabilities for
        her.
    """
    daily_conception = _vector("daily_conception", daily_conception, 365)
    ages = np.arange(1, whole_number("gestation_days", gestation_days, 1, _MOST_DAYS) + 1)
    day, bias = jnp.asarray(day), jnp.asarray(bias)
    if day.ndim != 1 or not jnp.issubdtype(day.dtype, jnp.integer):
        raise InputError("day must be a vector of integers, one for each female.")
    bias = jnp.broadcast_to(bias, day.shape)

    # A foetus of age a on day d was conceived on day d - a.
    by_age = daily_conception[(np.arange(365)[:, None] - ages) % 365]
    up_to_age = jnp.cumsum(by_age, axis=1)[day]
    pregnant = up_to_age[:, -1]
    # Favouring the pregnant is the same as shrinking the rest, who lie below zero on this line.
    empty = (1 - pregnant) / bias
    point = jax.random.uniform(key, day.shape) * (empty + pregnant) - empty
    age = jnp.where(point < 0, 0, 1 + jnp.sum(up_to_age < point[:, None], axis=1))

    possible = (daily_conception.min() >= 0) & (pregnant <= 1 + _ROUNDING)
    return jnp.where(possible & (day >= 0) & (day < 365) & (bias > 0), age, -1)


def conceptus_age(grams: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """Days of gestation of a whole capybara conceptus; NaN past day 60.

    It inverts Eq. 1 of Moreira et al., sqrt(W) = 0.291778 + 5.45326e-5 t^3.
    """
    days = jnp.cbrt(jnp.maximum(jnp.sqrt(grams) - 0.291778, 0) / 5.45326e-5)
    return _nan_unless(days <= LAST_CONCEPTUS_DAY, days)


def foetus_age(grams: Float[Values, "..."]) -> Float[Array, "..."]:
    """Days of gestation of a capybara foetus alone.

    It inverts Eq. 2 of Moreira et al., W = -43.2513 + 4.41423e-4 t^3, which starts at day 46.
    """
    return _nan_unless(grams >= 0, jnp.cbrt((grams + 43.2513) / 4.41423e-4))


def cube_root_age(
    weight: Float[Values, "..."], birth_weight: float, gestation_days: float, onset: float
) -> Float[Array, "..."]:
    """Days of gestation, if the cube root of weight grows steadily from day `onset` to birth."""
    days = onset + (gestation_days - onset) * jnp.cbrt(jnp.divide(weight, birth_weight))
    valid = (weight >= 0) & (birth_weight > 0) & (onset >= 0) & (onset < gestation_days)
    return _nan_unless(valid, days)
