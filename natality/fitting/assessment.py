"""The likelihood and the posterior density of an assessment: catches and surveys together.

A point is a vector in the unit cube, with a coordinate for each prior. There the prior is uniform,
so sampling, resampling and maximising all need only the likelihood.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from natality.engine.status import Status
from natality.errors import InputError, check_choice
from natality.fitting.priors import Prior
from natality.fitting.projection import Scenario, failing, follow_scenario, steady_growth_rate
from natality.models.calibration import HIT
from natality.models.demography import Demography, Number, Scalar, Values, Year
from natality.models.projection import is_among
from natality.models.surveys import abundance_log_likelihood, index_log_likelihood
from natality.models.trajectory import Series

_ANCHORS = ("target", "carrying_capacity")
_NOT_NUMBERS = ("fecundity_by_age", "survival_by_age", "density_dependence", "max_age")
_FEWEST_COUNTED = 1e-9  # An extinct population's surveys keep a finite likelihood and gradient.


class SurveySeries(eqx.Module):
    """Lognormal estimates of abundance, or of an index that is proportional to it."""

    year: Int[Values, " surveys"]
    """Calendar years, counted as the scenario's `first_year` is."""
    value: Float[Values, " surveys"]
    cv: Float[Values, " surveys"]


class AssessmentProblem(eqx.Module):
    """A scenario, priors on what is unknown in it, and the surveys that inform them."""

    scenario: Scenario
    """With the fixed parameters. One that has a prior is replaced, and may be left out."""
    priors: Sequence[Prior]
    """In the order of a point's coordinates."""
    abundance: SurveySeries | None = None
    """Estimates of the animals of age 1 and over."""
    indices: Sequence[SurveySeries] = ()
    """Each is taken at its own maximum-likelihood catchability."""
    status_year: Year | None = None
    """The year of the reported abundance and depletion. By default, the scenario's last."""
    minimum_abundance: Number = 0.0
    """A path that falls below this by `status_year` is infeasible."""
    catch_multipliers: dict[str, Bool[Values, " years"]] = eqx.field(default_factory=dict)
    """By the name of its prior, the years whose catches each uncertain multiplier scales."""


class AssessmentPoint(NamedTuple):
    """What one set of parameters implies."""

    log_likelihood: Scalar
    """Minus infinity unless the status is `CONVERGED`."""
    figures: dict[str, Scalar]
    """Each prior's parameter, carrying_capacity, max_growth_rate and minimum_abundance, and the
    abundance and depletion of the status year."""
    abundance: Series
    status: Int[Array, ""]
    """Why the point is infeasible, if it is. Falling below the floor is `EXHAUSTED`."""


def _parameters(unit: Float[Values, " priors"], problem: AssessmentProblem) -> dict[str, Scalar]:
    """The parameters at a point of the cube, by name. Only here does a position mean anything."""
    names = [prior.name for prior in problem.priors]
    if np.shape(unit) != (len(names),):
        raise InputError(f"The point has shape {np.shape(unit)}, for {len(names)} priors.")
    if len(set(names)) < len(names) or problem.catch_multipliers.keys() - set(names):
        raise InputError("A parameter can have only one prior, and a catch multiplier needs one.")
    in_model = [field.name for field in fields(problem.scenario.model)]
    numbers = [name for name in in_model if name not in _NOT_NUMBERS]
    for name in names:
        check_choice("A prior's name", name, [*numbers, *_ANCHORS, *problem.catch_multipliers])
    return {prior.name: prior.quantile(unit[place]) for place, prior in enumerate(problem.priors)}


def _scenario_with(parameters: dict[str, Scalar], problem: AssessmentProblem) -> Scenario:
    catches = jnp.asarray(problem.scenario.catches, float)
    anchors: dict = {}
    rates: dict = {}
    for name, value in parameters.items():
        if name in problem.catch_multipliers:
            years = jnp.asarray(problem.catch_multipliers[name])
            if years.shape != catches.shape:
                raise InputError(f"{name} has shape {years.shape}. Mark each year true or false.")
            catches = jnp.where(years, catches * value, catches)
        elif name in _ANCHORS:
            anchors[name] = value
        else:
            rates[name] = value
    model = replace(problem.scenario.model, **rates)
    return replace(problem.scenario, model=model, catches=catches, **anchors)


def _survey_log_likelihood(abundance: Series, problem: AssessmentProblem) -> Scalar:
    """NaN if a survey is not above zero, or lies outside the scenario's years."""
    first_year = problem.scenario.first_year
    counted = jnp.maximum(abundance, _FEWEST_COUNTED)

    def predicted(series: SurveySeries) -> Float[Array, " surveys"]:
        place = jnp.asarray(series.year - first_year, int)
        return jnp.where(is_among(series.year, first_year, len(counted)), counted[place], jnp.nan)

    total = jnp.zeros(())
    if (estimates := problem.abundance) is not None:
        total += abundance_log_likelihood(predicted(estimates), estimates.value, estimates.cv)
    for index in problem.indices:
        total += index_log_likelihood(predicted(index), index.value, index.cv)
    return total


def evaluate_assessment(
    unit: Float[Values, " priors"], problem: AssessmentProblem
) -> AssessmentPoint:
    """Project the population under one set of parameters, and weigh it against the surveys.

    Args:
        unit: For each prior, the share of it that lies below the parameter. Uniform random numbers
            give a draw from the prior.
        problem: The scenario, priors and surveys.
    """
    parameters = _parameters(unit, problem)
    scenario = _scenario_with(parameters, problem)
    capacity, path, status = follow_scenario(scenario)
    first_year, year_count = scenario.first_year, len(path.abundance)
    status_year = problem.status_year
    if status_year is None:
        status_year = first_year + year_count - 1
    place = jnp.asarray(status_year - first_year, int)

    log_likelihood = _survey_log_likelihood(path.abundance, problem)
    valid = jnp.isfinite(log_likelihood) & is_among(status_year, first_year, year_count)
    status = failing(status, ~valid, Status.INVALID_DATA)
    lowest = jnp.min(jnp.where(jnp.arange(year_count) <= place, path.abundance, jnp.inf))
    # A calibration may end a hair beyond the cliff.
    overcaught = jnp.any((scenario.catches > 0) & (path.spare < -HIT * capacity))
    status = failing(status, overcaught | (lowest < problem.minimum_abundance), Status.EXHAUSTED)

    current_capacity = capacity
    if isinstance(scenario.model, Demography):
        current_capacity = capacity * scenario.model.capacity(status_year)
    figures = parameters | {
        "carrying_capacity": capacity,
        "max_growth_rate": steady_growth_rate(scenario.model),
        "minimum_abundance": lowest,
        "abundance": path.abundance[place],
        "depletion": path.abundance[place] / current_capacity,
    }
    log_likelihood = jnp.where(status == Status.CONVERGED, log_likelihood, -jnp.inf)
    return AssessmentPoint(log_likelihood, figures, path.abundance, status)


def assessment_log_density(logits: Float[Values, " priors"], problem: AssessmentProblem) -> Scalar:
    """The log posterior, up to a constant, on an unbounded scale that suits any sampler.

    It is differentiable through the calibration, and minus infinity at an infeasible point.

    Args:
        logits: Of a point of the unit cube. `evaluate_assessment(jax.nn.sigmoid(logits), problem)`
            gives its parameters and its status.
        problem: The scenario, priors and surveys.
    """
    # If u = sigmoid(x) is uniform, x has density u (1 - u) = exp(-softplus(x) - softplus(-x)).
    log_prior = -jnp.sum(jax.nn.softplus(logits) + jax.nn.softplus(-logits))
    return log_prior + evaluate_assessment(jax.nn.sigmoid(logits), problem).log_likelihood
