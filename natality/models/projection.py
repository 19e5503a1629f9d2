"""Projecting a population through its catches, a year at a time or all at once."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from natality.errors import InputError
from natality.models.demography import (
    ROUNDING,
    Demography,
    Number,
    Scalar,
    Values,
    Year,
    nan_unless,
    rates_in_range,
    unchecked_equilibrium,
)
from natality.models.logistic import Logistic
from natality.models.trajectory import (
    FEWEST,
    Animals,
    Conditions,
    Model,
    Series,
    Trajectory,
    project,
    yearly_step,
)

SAME_MORTALITY = 1e-12
"""Calves that survive as yearlings do have M0 = M1, up to rounding."""


def as_series(name: str, values: Float[Values, " years"]) -> Series:
    series = jnp.asarray(values, float)
    if series.ndim != 1 or not len(series):
        raise InputError(f"{name} has shape {series.shape}. Give one value a year.")
    return series


def check_scalars(**values: Number) -> None:
    for name, value in values.items():
        if np.shape(value):
            raise InputError(f"{name} must be one number. For several, use jax.vmap.")


def in_range(model: Model) -> Bool[Array, ""]:
    """Whether each parameter makes sense alone."""
    if isinstance(model, Demography):
        return rates_in_range(model)
    check_scalars(max_growth_rate=model.max_growth_rate, shape=model.shape)
    return jnp.asarray((model.max_growth_rate >= 0) & (model.shape > 0))


def is_consistent(model: Model) -> Bool[Array, ""]:
    """Whether an equilibrium exists in which calves die at least as fast as yearlings."""
    valid = in_range(model)
    if isinstance(model, Logistic):
        return valid
    balance = unchecked_equilibrium(model)
    calves_fare_no_better = balance.calf_mortality >= balance.yearling_mortality - SAME_MORTALITY
    return valid & calves_fare_no_better & (balance.min_pregnancy <= model.max_pregnancy)


def is_among(year: Year, first_year: Year, count: int) -> Bool[Array, "..."]:
    """Whether a year is one of `count` from the first. JAX would wrap or clamp any other index."""
    place = jnp.asarray(year - first_year)
    return (place >= 0) & (place < count) & (place % 1 == 0)


def above_zero(animals: Number) -> Scalar:
    """One in place of a divisor that is refused anyway, whose NaN would reach every gradient."""
    return jnp.where(animals > 0, animals, 1.0)


def _years(first_year: Number, series: Series) -> Series:
    return jnp.arange(len(series), dtype=float) + first_year


def yearly_conditions(
    model: Model,
    catches: Float[Values, " years"],
    first_year: Number,
    harvest_rates: Float[Values, " years"] | Number = 0.0,
    deviations: Float[Values, " years"] | None = None,
) -> Conditions:
    """A caller's series as the recursions take them. One of the wrong shape raises."""
    catches = as_series("catches", catches)
    if deviations is not None and np.shape(deviations) != catches.shape:
        raise InputError(f"deviations has shape {np.shape(deviations)}. Give one for each catch.")
    return Conditions(
        relative_capacity=model.capacity(_years(first_year, catches)),
        catch=catches,
        harvest_rate=jnp.broadcast_to(jnp.asarray(harvest_rates, float), catches.shape),
        shock=None if deviations is None else jnp.exp(jnp.asarray(deviations, float)),
    )


def is_harvestable(conditions: Conditions) -> Bool[Array, ""]:
    """Whether no catch is negative, and each harvest rate is a proportion."""
    rate = conditions.harvest_rate
    return jnp.all((conditions.catch >= -ROUNDING) & (rate >= 0) & (rate <= 1))


def advance_population(
    model: Model,
    carrying_capacity: Number,
    animals: Float[Values, "*ages"] | float,
    catch: Number = 0.0,
    deviation: Number = 0.0,
    year: Number = 0,
) -> Animals:
    """Next year's animals: the step from which to build a state-space model of your own.

    NaN if the catch or a number of animals is negative, or a parameter is out of its range.

    Args:
        model: A `Logistic` or a `Demography`.
        carrying_capacity: In animals of age 1 and over.
        animals: This year's, before its catch. One number for a `Logistic`; for a `Demography`, one
            for each age, such as `carrying_capacity * equilibrium(model).structure`.
        catch: The animals taken this year. One that is too large takes all that it can.
        deviation: The year's process error. Next year's animals of every age are multiplied by
            exp(deviation).
        year: The calendar year, which matters only if carrying capacity changes.

    Returns:
        Next year's animals before its catch, in the shape of `animals`.
    """
    check_scalars(carrying_capacity=carrying_capacity, catch=catch, deviation=deviation, year=year)
    shape = () if isinstance(model, Logistic) else (model.max_age,)
    if np.shape(animals) != shape:
        raise InputError(f"animals has shape {np.shape(animals)}, and this model needs {shape}.")
    animals = jnp.asarray(animals, float)
    conditions = Conditions(
        model.capacity(year), jnp.asarray(catch, float), jnp.zeros(()), jnp.exp(deviation)
    )
    valid = in_range(model) & is_harvestable(conditions) & (carrying_capacity > 0)
    following, _ = yearly_step(model, above_zero(carrying_capacity))(animals, conditions)
    return nan_unless(valid & jnp.all(animals >= 0), following)


def project_population(
    model: Model,
    carrying_capacity: Number,
    catches: Float[Values, " years"],
    first_year: Number = 0,
    harvest_rates: Float[Values, " years"] | Number = 0.0,
    *,
    deviations: Float[Values, " years"] | None = None,
    initial_abundance: Number | None = None,
) -> Trajectory:
    """Start at carrying capacity, and each year take the catch and a proportion of the catchable.

    A catch that is too large takes all that it can, so abundance is never negative. The path is
    NaN if a catch is negative, a harvest rate is not a proportion, or the capacity or a parameter
    is out of its range.

    Args:
        model: A `Logistic` or a `Demography`.
        carrying_capacity: In animals of age 1 and over.
        catches: The animals taken in each year, of shape (years,).
        first_year: The calendar year of the first catch. It matters only if capacity changes.
        harvest_rates: The proportion of the catchable animals taken besides, in each year or all.
        deviations: Each year's process error, as in `advance_population`.
        initial_abundance: Start with this many animals instead, in the ages of an unexploited
            population.

    Returns:
        Each year's animals, and those that its catch left to be caught.
    """
    start = carrying_capacity if initial_abundance is None else initial_abundance
    check_scalars(
        carrying_capacity=carrying_capacity, first_year=first_year, initial_abundance=start
    )
    conditions = yearly_conditions(model, catches, first_year, harvest_rates, deviations)
    valid = in_range(model) & is_harvestable(conditions) & (carrying_capacity > 0) & (start > 0)
    return nan_unless(
        valid, project(model, above_zero(carrying_capacity), conditions, initial_abundance)
    )


def period_growth_rate(
    abundance: Float[Values, " years"], start: Year, end: Year, first_year: Year = 0
) -> Scalar:
    """The yearly rate of increase over a period: the slope of log abundance on year.

    With t the year less the period's middle, it is sum(t ln N) / sum(t^2).

    Args:
        abundance: The animals in each year, of shape (years,).
        start: The first calendar year of the period.
        end: Its last calendar year, which is included.
        first_year: The calendar year of the first abundance.

    Returns:
        One number. NaN unless the period runs forward within the series, and no abundance is
        negative.
    """
    check_scalars(start=start, end=end, first_year=first_year)
    abundance = as_series("abundance", abundance)
    year = _years(first_year, abundance)
    centred = jnp.where((year >= start) & (year <= end), year - (start + end) / 2, 0)
    valid = (
        is_among(start, first_year, len(year))
        & is_among(end, first_year, len(year))
        & (start < end)
        & (abundance >= -ROUNDING).all()
    )
    squares = jnp.where(valid, centred @ centred, 1)
    return nan_unless(valid, centred @ jnp.log(jnp.maximum(abundance, FEWEST)) / squares)
