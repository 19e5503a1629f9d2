"""The kernel that is run for each solved scenario: its equilibrium, its MSY and its derivatives.

The derivatives are partial, at a fixed carrying capacity. `sensitivity` then lets the capacity
follow, which spares the compiler a derivative of the whole search.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from natality.fitting.projection import (
    Periods,
    Scenario,
    growth_by_period,
    scenario_conditions,
    steady_growth_rate,
)
from natality.models.demography import (
    Demography,
    Equilibrium,
    Number,
    Values,
    Year,
    equilibrium,
)
from natality.models.trajectory import Model, project
from natality.models.yields import SustainableYield, max_sustainable_yield


class Solved(NamedTuple):
    scenario: Scenario
    """With its carrying capacity, and no target."""
    target_place: Year
    """The target's year, counted from the first."""


class Inputs(NamedTuple):
    """What a path is differentiated by; or a figure's derivatives by those."""

    model: Model
    capacity: Number
    catches: Float[Values, " years"]


class Slopes(NamedTuple):
    """Each figure's partial derivatives."""

    log_abundance: Inputs
    """In the target's year."""
    growth_rates: Inputs
    """With a first axis of periods."""
    max_growth_rate: Model


class Analysis(NamedTuple):
    balance: Equilibrium | None
    """The logistic model has no ages to balance."""
    capacity: Float[Values, " years"]
    sustainable: SustainableYield
    slopes: Slopes


def analyse(solved: Solved, periods: Periods) -> Analysis:
    """What a `Projection` reports besides the path and its limits."""
    scenario, model = solved.scenario, solved.scenario.model

    def figures(inputs: Inputs) -> tuple[Array, Array]:
        varied = replace(scenario, model=inputs.model, catches=inputs.catches)
        abundance = project(inputs.model, inputs.capacity, scenario_conditions(varied)).abundance
        growth_rates = growth_by_period(abundance, periods, scenario.first_year)
        return jnp.log(abundance[solved.target_place]), growth_rates

    # A handful of figures against hundreds of inputs: reverse mode is the cheaper.
    inputs = Inputs(model, scenario.anchor, scenario.catches)
    of_abundance, of_rates = jax.jacrev(figures)(inputs)
    years = scenario.first_year + jnp.arange(len(scenario.catches))
    return Analysis(
        balance=equilibrium(model) if isinstance(model, Demography) else None,
        capacity=scenario.anchor * model.capacity(years),
        sustainable=max_sustainable_yield(model),
        slopes=Slopes(of_abundance, of_rates, jax.grad(steady_growth_rate)(model)),
    )
