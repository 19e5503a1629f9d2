"""The kernel that is run for each scenario of a batch: its solution, with MSY and derivatives."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from natality.fitting.projection import Periods, Scenario, ScenarioFit, solve_scenario
from natality.models.demography import (
    Demography,
    Equilibrium,
    Number,
    Values,
    equilibrium,
)
from natality.models.trajectory import Model
from natality.models.yields import SustainableYield, max_sustainable_yield

LANES = 128
"""The width of `vmap` at which a CPU projects fastest, when no Jacobian is kept."""


class Inputs(NamedTuple):
    """What a scenario's figures are differentiated by; or a figure's derivatives by those."""

    model: Model
    anchor: Number
    catches: Float[Values, " years"]


class Slopes(NamedTuple):
    """Each figure's derivatives."""

    carrying_capacity: Inputs
    max_growth_rate: Inputs
    growth_rates: Inputs
    """With a first axis of periods."""


class Analysis(NamedTuple):
    fit: ScenarioFit
    balance: Equilibrium | None
    """The logistic model has no ages to balance."""
    capacity: Float[Array, " years"]
    sustainable: SustainableYield
    slopes: Slopes


def analyse(scenario: Scenario, periods: Periods) -> Analysis:
    """All that a `Projection` reports of a scenario, but its limits."""
    model = scenario.model

    def figures(inputs: Inputs) -> tuple[dict[str, Array], ScenarioFit]:
        varied = replace(scenario, model=inputs.model, catches=inputs.catches)
        fit = solve_scenario(varied.anchored_at(inputs.anchor), periods)
        return {name: getattr(fit, name) for name in Slopes._fields}, fit

    # A handful of figures against hundreds of inputs: reverse mode is the cheaper.
    slopes, fit = jax.jacrev(figures, has_aux=True)(
        Inputs(model, scenario.anchor, scenario.catches)
    )
    years = scenario.first_year + jnp.arange(len(scenario.catches))
    return Analysis(
        fit=fit,
        balance=equilibrium(model) if isinstance(model, Demography) else None,
        capacity=fit.carrying_capacity * model.capacity(years),
        sustainable=max_sustainable_yield(model),
        slopes=Slopes(**slopes),
    )
