"""Projecting a population through its catches, and calibrating its carrying capacity."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from natality.engine.linalg import require_float64
from natality.engine.roots import find_root
from natality.engine.status import Status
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
from natality.models.trajectory import (
    FEWEST,
    YOUNG,
    Logistic,
    Series,
    Trajectory,
    project_ages,
    project_cohorts,
    project_logistic,
)

Model = Demography | Logistic
HIT = 1e-7
"""The relative miss within which a calibration has hit its target, or the cliff."""
SAME_MORTALITY = 1e-12
"""Calves that survive as yearlings do have M0 = M1, up to rounding."""
# The root usually lies just above the cliff. Starting low, at the target and this share of all the
# catches, with the cliff's margin weighted to about the slope of the target's, takes the fewest
# steps. Neither figure can move the root.
_START = 0.1
_CLIFF_WEIGHT = 25


def _as_series(name: str, values: Float[Values, " years"]) -> Series:
    series = jnp.asarray(values, float)
    if series.ndim != 1 or not len(series):
        raise InputError(f"{name} has shape {series.shape}. Give one value a year.")
    return series


def _check_scalars(**values: Number) -> None:
    for name, value in values.items():
        if np.shape(value):
            raise InputError(f"{name} must be one number. For several, use jax.vmap.")


def _in_range(model: Model) -> Bool[Array, ""]:
    if isinstance(model, Demography):
        return rates_in_range(model)
    _check_scalars(max_growth_rate=model.max_growth_rate, shape=model.shape)
    return jnp.asarray((model.max_growth_rate >= 0) & (model.shape > 0))


def is_consistent(model: Model) -> Bool[Array, ""]:
    """Whether an equilibrium exists in which calves die at least as fast as yearlings."""
    in_range = _in_range(model)
    if isinstance(model, Logistic):
        return in_range
    balance = unchecked_equilibrium(model)
    calves_fare_no_better = balance.calf_mortality >= balance.yearling_mortality - SAME_MORTALITY
    return in_range & calves_fare_no_better & (balance.min_pregnancy <= model.max_pregnancy)


def is_among(year: Year, first_year: Year, count: int) -> Bool[Array, "..."]:
    """Whether a year is one of `count` from the first. JAX would wrap or clamp any other index."""
    place = jnp.asarray(year - first_year)
    return (place >= 0) & (place < count) & (place % 1 == 0)


def _years(first_year: Number, series: Series) -> Series:
    return jnp.arange(len(series), dtype=float) + first_year


def _project(
    model: Model, capacity: Number, catches: Series, first_year: Number, rates: Series
) -> Trajectory:
    if isinstance(model, Logistic):
        return project_logistic(model, capacity, catches, rates)
    return project_ages(model, capacity, _years(first_year, catches), catches, rates)


def project_population(
    model: Model,
    carrying_capacity: Number,
    catches: Float[Values, " years"],
    first_year: Number = 0,
    harvest_rates: Float[Values, " years"] | Number = 0.0,
) -> Trajectory:
    """Start at carrying capacity, and each year take the catch and a share of the catchable.

    A catch that is too large takes all that it can, so abundance is never negative.
    `first_year` matters only if carrying capacity changes. The path is NaN if a catch is negative,
    a harvest rate is not a share, or the capacity or a parameter is out of its range.
    """
    _check_scalars(carrying_capacity=carrying_capacity, first_year=first_year)
    catches = _as_series("catches", catches)
    rates = jnp.broadcast_to(jnp.asarray(harvest_rates, float), catches.shape)
    harvestable = (catches >= -ROUNDING) & (rates >= 0) & (rates <= 1)
    valid = _in_range(model) & harvestable.all() & (carrying_capacity > 0)
    return nan_unless(valid, _project(model, carrying_capacity, catches, first_year, rates))


class Calibration(NamedTuple):
    """If the target is `UNREACHABLE`, this is the smallest population that bears the catches."""

    carrying_capacity: Scalar
    abundance: Series
    status: Int[Array, ""]


def _margin(path: Trajectory, catches: Series, target: Number, place: Int[Array, ""]) -> Scalar:
    """The lesser of the margins over the target and over the cliff, as a share of the target.

    Past the cliff the population is gone, and its abundance has no slope. So there all the years'
    shortfalls are added up, which still leads the solver back.
    """
    spare = jnp.where(catches > 0, _CLIFF_WEIGHT * path.spare, jnp.inf)
    excess, shortfall = path.abundance[place] - target, jnp.minimum(spare, 0).sum()
    past_the_cliff = jnp.minimum(excess, 0) + shortfall
    return jnp.where(shortfall < 0, past_the_cliff, jnp.minimum(excess, spare.min())) / target


def _find_capacity(
    model: Model, catches: Series, target: Number, place: Int[Array, ""], first_year: Year
) -> Scalar:
    """The zero of `_margin`, in the logarithm of capacity."""

    def exact(log_capacity: Scalar) -> Scalar:
        path = _project(model, jnp.exp(log_capacity), catches, first_year, jnp.zeros_like(catches))
        return _margin(path, catches, target, place)

    start = jnp.log(target + _START * catches.sum())
    # The cohort shortcut needs old ages that breed alike, and enough of them to repay it.
    if (
        isinstance(model, Logistic)
        or model.fecundity_by_age is not None
        or model.max_age <= 3 * YOUNG
    ):
        return jnp.exp(find_root(exact, start))

    # A guide only finds a start, so no derivative may pass through it.
    fixed_model, fixed_catches, fixed_target = jax.tree.map(
        lambda leaf: lax.stop_gradient(leaf) if eqx.is_array(leaf) else leaf,
        (model, catches, target),
    )

    def quick(log_capacity: Scalar) -> Scalar:
        years = _years(first_year, catches)
        path = project_cohorts(fixed_model, jnp.exp(log_capacity), years, fixed_catches)
        return _margin(path, fixed_catches, fixed_target, place)

    return jnp.exp(find_root(exact, start, guide=quick))


def calibrate_capacity(
    model: Model,
    catches: Float[Values, " years"],
    target: Number,
    target_year: Year,
    first_year: Year = 0,
) -> Calibration:
    """Find the carrying capacity at which abundance in `target_year` is `target`.

    Just below the root lies a cliff, where some catch exceeds the catchable animals. The solver
    looks for the zero of the lesser of two margins, over the target and over the cliff, so it
    lands on whichever is higher, and the residual says which. Derivatives are implicit.
    """
    require_float64("calibrate_capacity")
    _check_scalars(target=target, target_year=target_year, first_year=first_year)
    catches = _as_series("catches", catches)
    valid = (
        is_consistent(model)
        & is_among(target_year, first_year, len(catches))
        & (catches.min() >= 0)
        & (target > 0)
    )
    place = jnp.asarray(target_year - first_year, int)
    capacity = _find_capacity(model, catches, target, place, first_year)
    path = _project(model, capacity, catches, first_year, jnp.zeros_like(catches))

    miss = path.abundance[place] / target - 1
    spare = jnp.min(jnp.where(catches > 0, path.spare, jnp.inf)) / capacity
    on_target = (jnp.abs(miss) < HIT) & (spare > -HIT)
    on_the_cliff = (miss > 0) & (jnp.abs(spare) < HIT)
    status = jnp.select(
        [~valid, on_target, on_the_cliff],
        [Status.INVALID_DATA, Status.CONVERGED, Status.UNREACHABLE],
        Status.NOT_CONVERGED,
    )
    return Calibration(capacity, path.abundance, status.astype(jnp.int32))


def period_growth_rate(
    abundance: Float[Values, " years"], start: Year, end: Year, first_year: Year = 0
) -> Scalar:
    """The slope of log abundance on year, from `start` to `end` inclusive.

    With t the year less the period's middle, it is sum(t ln N) / sum(t^2). NaN unless the period
    runs forward within the series, and no abundance is negative.
    """
    _check_scalars(start=start, end=end, first_year=first_year)
    abundance = _as_series("abundance", abundance)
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
