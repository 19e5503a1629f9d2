"""Solving a catch history for its carrying capacity, and one replicate of its recalibration."""

from dataclasses import replace
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from natality.engine.status import Status, first_status, invalid_unless
from natality.errors import InputError
from natality.models.calibration import Course, calibrate_course
from natality.models.demography import Demography, Number, Scalar, Values, Year, max_growth_rate
from natality.models.logistic import Logistic
from natality.models.projection import (
    is_consistent,
    period_growth_rate,
    project_population,
    yearly_conditions,
)
from natality.models.trajectory import Conditions, Model, Series

Periods = Int[Values, "periods 2"]
LANES = 128
"""The width of `vmap` at which a CPU projects fastest, when no Jacobian is kept."""
_LEAST_MORTALITY = 1e-12  # Keeps a survival of exactly one from dividing by zero.


class Scenario(eqx.Module):
    """A population and its catches. Give `carrying_capacity`, or `target` with `target_year`."""

    model: Model
    """A `natality.models.Demography` or a `natality.models.Logistic`."""
    catches: Float[Values, " years"]
    """The animals known to be caught in each year. Zeros extend the projection past the data."""
    first_year: Year = 0
    """The calendar year of the first catch."""
    carrying_capacity: Number | None = None
    """In animals of age 1 and over."""
    target: Number | None = None
    """Animals of age 1 and over in `target_year`, to which carrying capacity is calibrated."""
    target_year: Year | None = None
    """A calendar year among those of the catches."""
    future_catches: Float[Values, " years"] | None = None
    """The animals taken in each year besides `catches`. From `target_year` on, they may exhaust the
    population."""
    future_rates: Float[Values, " years"] | None = None
    """Likewise, each year's proportion of the catchable animals."""
    deviations: Float[Values, " years"] | None = None
    """Each year's process error: the next year's animals are multiplied by exp(deviation)."""
    initial_abundance: Number | None = None
    """With `carrying_capacity`, the animals of the first year. By default, that capacity."""

    @property
    def anchor(self) -> Number:
        """The abundance that sets the population's scale: the target, or else the capacity."""
        if self.target is not None and self.carrying_capacity is None:
            return self.target
        if self.carrying_capacity is not None and self.target is None:
            return self.carrying_capacity
        raise InputError("A scenario needs one of carrying_capacity and target.")

    def anchored_at(self, anchor: Number) -> Self:
        """The same scenario with another target, or another capacity.

        Args:
            anchor: In animals of age 1 and over.
        """
        if self.target is None:
            return replace(self, carrying_capacity=anchor)
        return replace(self, target=anchor)


def failing(status: Int[Array, ""], marked: Bool[Array, ""], cause: Status) -> Int[Array, ""]:
    """The status, which becomes `cause` if it is `marked` and has not already failed."""
    return jnp.where((status == Status.CONVERGED) & marked, jnp.int32(cause), status)


def _future(name: str, values: Float[Values, " years"] | None, catches: Series) -> Series:
    if values is None:
        return jnp.zeros_like(catches)
    if np.shape(values) != catches.shape:
        raise InputError(f"{name} has shape {np.shape(values)}. Give a value for each catch.")
    return jnp.asarray(values, float)


def scenario_conditions(scenario: Scenario) -> Conditions:
    """Each year's catch, known or future, with its harvest rate and its process error."""
    catches = jnp.asarray(scenario.catches, float)
    return yearly_conditions(
        scenario.model,
        catches + _future("future_catches", scenario.future_catches, catches),
        scenario.first_year,
        _future("future_rates", scenario.future_rates, catches),
        scenario.deviations,
    )


def follow_scenario(scenario: Scenario) -> Course:
    """Calibrate carrying capacity if it is not given, and project through all the years."""
    model, first_year = scenario.model, scenario.first_year
    conditions, anchor = scenario_conditions(scenario), jnp.asarray(scenario.anchor, float)
    if scenario.target is None:
        path = project_population(
            model,
            anchor,
            conditions.catch,
            first_year,
            conditions.harvest_rate,
            deviations=scenario.deviations,
            initial_abundance=scenario.initial_abundance,
        )
        # A projection refuses its arguments by being NaN from the start.
        invalid = ~is_consistent(model) | jnp.isnan(path.abundance[0])
        return Course(anchor, path, first_status((invalid, Status.INVALID_DATA)))
    if scenario.target_year is None:
        raise InputError("A scenario's target needs its target_year.")
    if scenario.initial_abundance is not None:
        raise InputError("initial_abundance needs carrying_capacity, and not a target.")
    place = scenario.target_year - first_year
    before_target = jnp.arange(len(conditions.catch)) < place
    borne = (jnp.asarray(scenario.catches) > 0) | (before_target & (conditions.catch > 0))
    return calibrate_course(model, conditions, borne, anchor, place)


def steady_growth_rate(model: Model) -> Scalar:
    """The growth rate of an empty population, under either model."""
    if isinstance(model, Logistic):
        return jnp.asarray(model.max_growth_rate, float)
    return max_growth_rate(model)


def growth_by_period(
    abundance: Series, periods: Periods, first_year: Year
) -> Float[Array, " periods"]:
    def growth_rate(start: Year, end: Year) -> Scalar:
        return period_growth_rate(abundance, start, end, first_year)

    return jax.vmap(growth_rate)(*periods.T)


class ScenarioFit(NamedTuple):
    """A solved scenario. Abundance counts ages 1 and over, before each year's catch."""

    carrying_capacity: Scalar
    """In animals: as given, or as calibrated."""
    max_growth_rate: Scalar
    """The yearly ln(lambda) of a nearly empty population; r in the logistic model."""
    growth_rates: Float[Array, " periods"]
    """Each period's slope of log abundance on year. NaN for one outside the years."""
    abundance: Series
    """The animals in each year, of shape (years,)."""
    spare: Series
    """The catchable animals that each year's catch leaves. If negative, it was not all taken."""
    status: Int[Array, ""]
    """A code of `Status`: `UNREACHABLE` for too low a target, and `EXHAUSTED` for too low a given
    capacity."""


def solve_scenario(scenario: Scenario, periods: Periods | None = None) -> ScenarioFit:
    """Find a scenario's carrying capacity, its path and its growth rates.

    Args:
        scenario: The population, its catches, and its capacity or target.
        periods: A row for each growth rate that is wanted: its first and last calendar years.

    Returns:
        The capacity, path and growth rates, with a `status`.
    """
    spans = jnp.zeros((0, 2), int) if periods is None else jnp.asarray(periods)
    if spans.ndim != 2 or spans.shape[1] != 2:
        raise InputError(f"periods has shape {spans.shape}. Give a row of two years for each.")
    capacity, path, status = follow_scenario(scenario)
    if scenario.target is None:  # A calibration has already kept clear of the cliff.
        exhausted = jnp.any((jnp.asarray(scenario.catches) > 0) & (path.spare < 0))
        status = failing(status, exhausted, Status.EXHAUSTED)
    return ScenarioFit(
        carrying_capacity=capacity,
        max_growth_rate=steady_growth_rate(scenario.model),
        growth_rates=growth_by_period(path.abundance, spans, scenario.first_year),
        abundance=path.abundance,
        spare=path.spare,
        status=status,
    )


class ScenarioUncertainty(eqx.Module):
    """How well the inputs of a scenario are known. By default, exactly."""

    cv: Number = 0.0
    """The coefficient of variation of the target, or of a given capacity. Draws are lognormal, with
    that value as their median."""
    survival_se: Number = 0.0
    """The standard error of the yearly survival exp(-`min_mortality`). A draw shifts every
    mortality alike."""
    fecundity: Float[Values, " draws"] | Float[Values, "draws ages"] | None = None
    """Draws of `max_pregnancy`, or of `fecundity_by_age`, of which a replicate picks one."""


class ScenarioRefit(NamedTuple):
    """A `ScenarioFit` to one draw of the inputs. It omits `spare`, which would double its size."""

    carrying_capacity: Scalar
    """In animals of age 1 and over."""
    max_growth_rate: Scalar
    """The yearly ln(lambda) of a nearly empty population; r in the logistic model."""
    growth_rates: Float[Array, " periods"]
    """Each period's slope of log abundance on year."""
    abundance: Series
    """The animals in each year, before its catch, of shape (years,)."""
    status: Int[Array, ""]
    """A code of `Status`."""


def _with_drawn_survival(model: Demography, survival_se: Number, noise: Scalar) -> Demography:
    """Lognormal mortality keeps survival under one, with about the standard error asked for.

    Survival is S = exp(-M), so by the delta method M has a CV of se / (S M).
    """
    mortality = model.min_mortality
    cv = survival_se * jnp.exp(mortality) / jnp.maximum(mortality, _LEAST_MORTALITY)
    extra = mortality * jnp.expm1(_log_sd(cv) * noise)
    return replace(
        model,
        min_mortality=mortality + extra,
        max_mortality=model.max_mortality + extra,
        calf_mortality=None if model.calf_mortality is None else model.calf_mortality + extra,
    )


def _with_drawn_fecundity(model: Demography, draws: Array, key: PRNGKeyArray) -> Demography:
    if draws.ndim not in (1, 2) or not len(draws):
        raise InputError(f"The draws of fecundity have shape {draws.shape}. Give a row for each.")
    drawn = jax.random.choice(key, draws)
    if draws.ndim == 1:
        return replace(model, max_pregnancy=drawn)
    return replace(model, fecundity_by_age=drawn)


def _log_sd(cv: Number) -> Scalar:
    return jnp.sqrt(jnp.log1p(cv**2))


def refit_scenario(
    key: PRNGKeyArray,
    scenario: Scenario,
    uncertainty: ScenarioUncertainty,
    periods: Periods | None = None,
) -> ScenarioRefit:
    """Draw a scenario's uncertain inputs once, and solve it again.

    Args:
        key: The replicate's random key, such as `replicate_key(seed, index)`.
        scenario: The population and its catches, at the estimates. A `Logistic` has no survival or
            fecundity to draw.
        uncertainty: How well those estimates are known.
        periods: A row for each growth rate that is wanted: its first and last calendar years.

    Returns:
        The capacity, path and growth rates of this replicate, with a `status`.
    """
    model = scenario.model
    if isinstance(model, Logistic) and uncertainty.fecundity is not None:
        raise InputError("To draw fecundity, the scenario's model must be a Demography.")
    noise_key, choice_key = jax.random.split(key)
    anchor_noise, survival_noise = jax.random.normal(noise_key, (2,))
    if isinstance(model, Demography):
        model = _with_drawn_survival(model, uncertainty.survival_se, survival_noise)
        if uncertainty.fecundity is not None:
            model = _with_drawn_fecundity(model, jnp.asarray(uncertainty.fecundity), choice_key)
    anchor = scenario.anchor * jnp.exp(_log_sd(uncertainty.cv) * anchor_noise)
    fit = solve_scenario(replace(scenario, model=model).anchored_at(anchor), periods)

    valid = (uncertainty.cv >= 0) & (uncertainty.survival_se >= 0)
    # A schedule of survival overrides the mortality that was drawn.
    if isinstance(model, Logistic) or model.survival_by_age is not None:
        valid &= uncertainty.survival_se == 0
    return ScenarioRefit(
        carrying_capacity=fit.carrying_capacity,
        max_growth_rate=fit.max_growth_rate,
        growth_rates=fit.growth_rates,
        abundance=fit.abundance,
        status=invalid_unless(valid, fit.status),
    )
