"""What is computed for each scenario of a batch, and for each draw."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from natality.engine.status import Status
from natality.models.demography import (
    Demography,
    SustainableYield,
    equilibrium,
    max_growth_rate,
    max_sustainable_yield,
)
from natality.models.projection import calibrate_capacity, period_growth_rate, project_population

LANES = 128


class Scenario(NamedTuple):
    """Series run past the data, to a shared length."""

    model: Demography
    anchor: Any
    """The target abundance, or the carrying capacity if it is given."""
    target_year: Any
    first_year: Any
    catches: Any
    """The data, then zeros."""
    future_catches: Any
    future_rates: Any


class Outcome(NamedTuple):
    carrying_capacity: Any
    max_growth_rate: Any
    growth_rates: Any
    abundance: Any
    spare: Any
    status: Any


class Analysis(NamedTuple):
    outcome: Outcome
    calf_mortality: Any
    min_pregnancy: Any
    capacity: Any
    sustainable: SustainableYield
    slopes: Any
    """Derivatives of K, the maximum rate and each period's rate by model, anchor and catches."""


def solve(scenario: Scenario, periods: Array, *, calibrated: bool) -> Outcome:
    model, capacity, first_year = scenario.model, scenario.anchor, scenario.first_year
    if calibrated:
        capacity, _, status = calibrate_capacity(
            model, scenario.catches, scenario.anchor, scenario.target_year, first_year
        )
    path = project_population(
        model,
        capacity,
        scenario.catches + scenario.future_catches,
        first_year,
        scenario.future_rates,
    )
    if not calibrated:
        status = jnp.where(
            jnp.any((scenario.catches > 0) & (path.spare < 0)), Status.EXHAUSTED, Status.CONVERGED
        )
    rates = jax.vmap(
        lambda period: period_growth_rate(path.abundance, period[0], period[1], first_year)
    )(periods)
    return Outcome(capacity, max_growth_rate(model), rates, *path, status)


def analyse(scenario: Scenario, periods: Array, *, calibrated: bool) -> Analysis:
    def figures(model: Demography, anchor: Array, catches: Array) -> tuple[Array, Outcome]:
        outcome = solve(
            scenario._replace(model=model, anchor=anchor, catches=catches),
            periods,
            calibrated=calibrated,
        )
        return jnp.hstack(outcome[:3]), outcome

    model = scenario.model
    slopes, outcome = jax.jacrev(figures, (0, 1, 2), has_aux=True)(
        model, scenario.anchor, scenario.catches
    )
    balance = equilibrium(model)
    capacity = outcome.carrying_capacity * model.capacity(
        scenario.first_year + jnp.arange(len(scenario.catches))
    )
    return Analysis(
        outcome,
        balance.calf_mortality,
        balance.min_pregnancy,
        capacity,
        max_sustainable_yield(model),
        slopes,
    )
