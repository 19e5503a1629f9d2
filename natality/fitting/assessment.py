"""An assessment: the likelihood of catches and surveys together, and what follows for a manager.

A point is a vector in the unit cube, with a coordinate for each prior. There the prior is uniform,
so sampling, resampling and maximising all need only the likelihood. Process error adds a standard
normal number for each year, which is called its noise.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from natality.engine.status import Status, invalid_unless
from natality.errors import InputError, check_choice
from natality.fitting.model import Model
from natality.fitting.priors import Prior
from natality.fitting.projection import (
    Scenario,
    failing,
    follow_scenario,
    scenario_conditions,
    steady_growth_rate,
)
from natality.models.calibration import HIT
from natality.models.demography import ORDERED, Demography, Number, Scalar, Values, Year
from natality.models.logistic import Logistic, shape_for_msy_level
from natality.models.projection import is_among
from natality.models.surveys import SurveyFit, draw_errors, fit_surveys
from natality.models.trajectory import Animals, Conditions, Series, first_animals, yearly_step
from natality.models.yields import max_sustainable_yield

Noise = Float[Values, " years"] | None
CATCH_POSITION = "catch_position"
"""Where the true catches lie between the low series (0) and the high one (1)."""
_ABUNDANCES = ("target", "carrying_capacity", "initial_abundance")
_ERRORS = ("process_variance", "additional_cv")
_NOT_NUMBERS = (
    *("fecundity_by_age", "survival_by_age", "density_dependence"),
    *("max_age", "open_last_age"),
)
_FEWEST_COUNTED = 1e-9  # An extinct population's surveys keep a finite likelihood and gradient.
_ROUNDING = 1e-9  # A population that rests at carrying capacity has not declined.
NO_MAXIMUM = (
    "Process error has no useful maximum likelihood, since its deviations must be averaged over."
)


class SurveySeries(eqx.Module):
    """Lognormal estimates of abundance, or of an index that is proportional to it."""

    year: Int[Values, " surveys"]
    """Each survey's calendar year, counted as the scenario's `first_year` is."""
    value: Float[Values, " surveys"]
    """Each survey's estimate: in animals, or for an index in any unit."""
    cv: Float[Values, " surveys"]
    """Each estimate's coefficient of variation: its standard error over its value."""
    log_covariance: Float[Values, "surveys surveys"] | None = None
    """The covariance of an index's logarithms, of shape (surveys, surveys), in place of `cv`."""


class AssessmentProblem(eqx.Module):
    """A scenario, priors on what is unknown in it, and the surveys that inform them."""

    scenario: Scenario
    """The population and its catches, with the fixed parameters. One that has a prior is replaced,
    and may be left out."""
    priors: Sequence[Prior]
    """One for each unknown parameter, in the order of a point's coordinates."""
    abundance: SurveySeries | None = None
    """Estimates of the animals of age 1 and over."""
    indices: Sequence[SurveySeries] = ()
    """Series that are proportional to abundance. Each is taken at the proportion that fits it
    best."""
    status_year: Year | None = None
    """The year of the reported abundance and depletion. By default, the scenario's last."""
    minimum_abundance: Number = 0.0
    """A path that falls below this many animals by `last_data_year` is infeasible."""
    catch_multipliers: dict[str, Bool[Values, " years"]] = eqx.field(default_factory=dict)
    """By the name of its prior, the years whose catches each uncertain multiplier scales."""
    last_data_year: Year | None = None
    """The last year with a known catch or a survey. By default, the scenario's last."""
    high_catches: Float[Values, " years"] | None = None
    """The most animals that may have been caught in each year. The scenario's catches are then the
    fewest, and "catch_position" needs a prior."""
    process_variance: Number | None = None
    """Of each year's deviation in log abundance, if it is fixed. It may have a prior instead."""
    additional_cv: Number = 0.0
    """Its square is added to the log variance of every survey. It may have a prior instead."""

    @property
    def noise_size(self) -> int:
        """How many numbers of noise a point has: one a year under process error, or else none."""
        has_prior = any(prior.name == "process_variance" for prior in self.priors)
        return len(self.scenario.catches) * (has_prior or self.process_variance is not None)


class AssessmentPoint(NamedTuple):
    """What one set of parameters implies."""

    log_likelihood: Scalar
    """Of all the surveys. Minus infinity unless the status is `CONVERGED`."""
    figures: dict[str, Scalar]
    """Each prior's parameter, carrying_capacity, max_growth_rate and minimum_abundance, and the
    abundance and depletion of the status year."""
    abundance: Series
    """Each year's animals of age 1 and over, before its catch."""
    depletion: Series
    """Each year's abundance over that year's carrying capacity."""
    surveys: list[SurveyFit]
    """The fit to the estimates of abundance, if there are any, and then to each index."""
    scenario: Scenario
    """With the point's parameters, catches and deviations."""
    status: Int[Array, ""]
    """`NOT_CONVERGED` if calibration failed. Any other failure says why the point is infeasible:
    falling below the floor is `EXHAUSTED`."""


def _parameters(unit: Float[Values, " priors"], problem: AssessmentProblem) -> dict[str, Scalar]:
    """The parameters at a point of the cube, by name. Only here does a position mean anything."""
    names = [prior.name for prior in problem.priors]
    if np.shape(unit) != (len(names),):
        raise InputError(f"The point has shape {np.shape(unit)}, for {len(names)} priors.")
    if len(set(names)) < len(names) or problem.catch_multipliers.keys() - set(names):
        raise InputError("A parameter can have only one prior, and a catch multiplier needs one.")
    if (CATCH_POSITION in names) != (problem.high_catches is not None):
        raise InputError(f"high_catches and a prior on {CATCH_POSITION} go together.")
    model = problem.scenario.model
    known = [field.name for field in fields(model) if field.name not in _NOT_NUMBERS]
    if isinstance(model, Logistic) and "shape" not in names:
        known.append("msy_level")
    known += [*_ABUNDANCES, *_ERRORS, CATCH_POSITION, *problem.catch_multipliers]
    for name in names:
        check_choice("A prior's name", name, known)
    return {prior.name: prior.quantile(unit[place]) for place, prior in enumerate(problem.priors)}


def _catches_with(parameters: dict[str, Scalar], problem: AssessmentProblem) -> Series:
    catches = jnp.asarray(problem.scenario.catches, float)
    if problem.high_catches is not None:
        if np.shape(problem.high_catches) != catches.shape:
            raise InputError("high_catches needs one value for each of the scenario's catches.")
        catches += parameters[CATCH_POSITION] * (problem.high_catches - catches)
    for name, years in problem.catch_multipliers.items():
        if np.shape(years) != catches.shape:
            raise InputError(f"{name} has shape {np.shape(years)}. Mark each year true or false.")
        catches = jnp.where(years, catches * parameters[name], catches)
    return catches


def _scenario_with(
    parameters: dict[str, Scalar], problem: AssessmentProblem, noise: Noise
) -> Scenario:
    model = problem.scenario.model
    rates: dict = {name: value for name, value in parameters.items() if name in vars(model)}
    if "msy_level" in parameters:
        rates["shape"] = shape_for_msy_level(parameters["msy_level"])
    changes: dict = {name: value for name, value in parameters.items() if name in _ABUNDANCES}
    if (0 if noise is None else np.size(noise)) != problem.noise_size:
        raise InputError(f"The noise of this problem must hold {problem.noise_size} numbers.")
    if problem.noise_size:
        variance = parameters.get("process_variance", problem.process_variance)
        changes["deviations"] = jnp.sqrt(jnp.asarray(variance)) * jnp.asarray(noise)
    catches = _catches_with(parameters, problem)
    return replace(problem.scenario, model=replace(model, **rates), catches=catches, **changes)


def _survey_fits(
    abundance: Series, problem: AssessmentProblem, additional_cv: Number
) -> list[SurveyFit]:
    """NaN if a survey is not above zero, or lies outside the scenario's years."""
    first_year = problem.scenario.first_year
    # A path that is NaN has a status already, and must not spoil the other inputs' gradients.
    known = jnp.where(jnp.isnan(abundance), 0, abundance)

    def fit(series: SurveySeries, is_index: bool) -> SurveyFit:
        counted = jnp.maximum(known[jnp.asarray(series.year - first_year, int)], _FEWEST_COUNTED)
        predicted = jnp.where(is_among(series.year, first_year, len(abundance)), counted, jnp.nan)
        errors = series.cv, additional_cv, series.log_covariance
        return fit_surveys(predicted, series.value, *errors, is_index)

    fits = [fit(index, is_index=True) for index in problem.indices]
    return fits if problem.abundance is None else [fit(problem.abundance, is_index=False), *fits]


def _is_ordered(model: Demography | Logistic) -> Bool[Array, ""]:
    if not isinstance(model, Demography):
        return jnp.asarray(True)
    pairs = [getattr(model, lesser) <= getattr(model, greater) for lesser, greater in ORDERED]
    return jnp.array([*pairs, model.first_capture_age <= model.max_age]).all()


def _or_last(year: Year | None, scenario: Scenario) -> Year:
    return scenario.first_year + len(scenario.catches) - 1 if year is None else year


def evaluate_assessment(
    unit: Float[Values, " priors"], problem: AssessmentProblem, noise: Noise = None
) -> AssessmentPoint:
    """Project the population under one set of parameters, and weigh it against the surveys.

    Args:
        unit: For each prior, the proportion of it that lies below the parameter, of shape
            (priors,). Uniform random numbers give a draw from the prior.
        problem: The scenario, priors and surveys.
        noise: Under process error, each year's deviation in its standard deviations. Standard
            normal numbers give a draw from the prior.

    Returns:
        The likelihood, the path and the main quantities, with a `status`.
    """
    parameters = _parameters(unit, problem)
    scenario = _scenario_with(parameters, problem, noise)
    capacity, path, status = follow_scenario(scenario)
    years = scenario.first_year + jnp.arange(len(path.abundance))
    status_year = _or_last(problem.status_year, scenario)
    place = jnp.asarray(status_year - scenario.first_year, int)

    def lowest_by(year: Year) -> Scalar:
        return jnp.min(jnp.where(years <= year, path.abundance, jnp.inf))

    surveys = _survey_fits(
        path.abundance, problem, parameters.get("additional_cv", problem.additional_cv)
    )
    log_likelihood = sum((fit.log_likelihood for fit in surveys), jnp.zeros(()))
    valid = jnp.isfinite(log_likelihood) & is_among(status_year, years[0], len(years))
    status = invalid_unless(_is_ordered(scenario.model), status)
    status = failing(status, ~valid, Status.INVALID_DATA)
    # A calibration may end a hair beyond the cliff.
    overcaught = jnp.any((scenario.catches > 0) & (path.spare < -HIT * capacity))
    too_few = lowest_by(_or_last(problem.last_data_year, scenario)) < problem.minimum_abundance
    status = failing(status, overcaught | too_few, Status.EXHAUSTED)

    depletion = path.abundance / (capacity * scenario.model.capacity(years))
    quantities = parameters | {
        "carrying_capacity": capacity,
        "max_growth_rate": steady_growth_rate(scenario.model),
        "minimum_abundance": lowest_by(status_year),
        "abundance": path.abundance[place],
        "depletion": depletion[place],
    }
    return AssessmentPoint(
        log_likelihood=jnp.where(status == Status.CONVERGED, log_likelihood, -jnp.inf),
        figures=quantities,
        abundance=path.abundance,
        depletion=depletion,
        surveys=surveys,
        scenario=scenario,
        status=status,
    )


def _animals_in(year: Year, point: AssessmentPoint, conditions: Conditions) -> Animals:
    """The point's path keeps only totals, so the ages are followed again as far as this year."""
    model, capacity = point.scenario.model, point.figures["carrying_capacity"]
    place = year - point.scenario.first_year
    if isinstance(model, Logistic):
        return point.abundance[place]
    step = yearly_step(model, capacity)

    def advance(index: Array, animals: Animals) -> Animals:
        following, _ = step(animals, jax.tree.map(lambda leaf: leaf[index], conditions))
        return jnp.where(index < place, following, animals)

    start = first_animals(model, capacity, conditions, point.scenario.initial_abundance)
    animals = lax.fori_loop(0, len(point.abundance), advance, start)
    # Calibration may have mended the path, and this must go on from it.
    return animals * point.abundance[place] / jnp.maximum(animals.sum(), jnp.finfo(float).tiny)


def _replacement_yield(year: Year, point: AssessmentPoint, conditions: Conditions) -> Scalar:
    """The catch after which next year's animals are as many as this year's, chance apart.

    Next year's total falls in a straight line with the catch, so its slope gives that catch. It is
    negative where the population would shrink uncaught.
    """
    model, capacity = point.scenario.model, point.figures["carrying_capacity"]
    place = year - point.scenario.first_year
    if isinstance(model, Logistic):
        growth = model.max_growth_rate * (1 - model.crowding(point.depletion[place]))
        return point.abundance[place] * growth
    animals, none = _animals_in(year, point, conditions), jnp.zeros(())

    def next_total(catch: Scalar) -> Scalar:
        only_catch = Conditions(conditions.relative_capacity[place], catch, harvest_rate=none)
        following, _ = yearly_step(model, capacity)(animals, only_catch)
        return following.sum()

    uncaught, slope = jax.jvp(next_total, (none,), (jnp.ones(()),))
    return (uncaught - animals.sum()) / jnp.where(slope < 0, -slope, 1)


def point_quantities(point: AssessmentPoint, problem: AssessmentProblem) -> dict[str, Scalar]:
    """The point's quantities, and its yields in animals a year.

    A steady catch is one of the long run, when capacity no longer changes.
    """
    model, status_year = point.scenario.model, _or_last(problem.status_year, point.scenario)
    best = max_sustainable_yield(model)
    last_capacity = point.figures["carrying_capacity"] * model.capacity(jnp.inf)
    conditions = scenario_conditions(point.scenario)
    return {
        "msy": best.catch * last_capacity,
        "msy_level": best.level,
        "replacement_yield": _replacement_yield(status_year, point, conditions),
    } | point.figures


class Fate(NamedTuple):
    """How a population stands in the last year."""

    above_msy_level: Bool[Array, "..."]
    decline: Bool[Array, "..."]
    """Whether it has fewer animals than in the status year."""
    collapse: Bool[Array, "..."]
    """Whether in some year it could not bear the catch, or fell below the floor."""


def fates(
    point: AssessmentPoint,
    msy_level: Scalar,
    floor: Number,
    future: Int[Values, " future"],
    catch_options: Float[Values, " options"],
) -> tuple[Fate, Fate]:
    """Over the `future` years after the data: under the planned catch, and under each option.

    Each option meets the same deviations, so that only the catch tells them apart.
    """
    scenario, capacity = point.scenario, point.figures["carrying_capacity"]
    conditions = scenario_conditions(scenario)
    planned = jax.tree.map(lambda leaf: leaf[-len(future) :], conditions)
    start = _animals_in(future[0], point, conditions)

    def fate(ahead: Conditions) -> Fate:
        _, path = lax.scan(yearly_step(scenario.model, capacity), start, ahead)
        last = path.abundance[-1]
        overcaught = (ahead.catch > 0) & (path.spare < 0)
        return Fate(
            above_msy_level=last > msy_level * capacity * ahead.relative_capacity[-1],
            decline=last < point.figures["abundance"] * (1 - _ROUNDING),
            collapse=jnp.any(overcaught | (path.abundance < floor)),
        )

    def taking(catch: Scalar) -> Fate:
        none = jnp.zeros_like(planned.catch)
        return fate(planned._replace(catch=none + catch, harvest_rate=none))

    return fate(planned), jax.vmap(taking)(jnp.asarray(catch_options))


class Position(NamedTuple):
    """A point on the unbounded scale."""

    logits: Float[Values, " priors"]
    noise: Noise
    """None if there is no process error."""


class AssessmentModel(Model):
    """Its parameters are a `Position`, and its data an `AssessmentProblem`.

    The likelihood is the surveys' alone, so in a fit every prior only bounds its parameter. That
    is `--method ml` where the priors are uniform or loguniform. That method also multiplies by each
    normal or lognormal prior, which here enters only the posterior, through `log_prior`.

    Under process error the noise is among the parameters. There is a posterior, but `fit` raises.
    """

    feasible: Position
    """Where a search or a chain starts. The middle of the priors may not bear the catches."""

    def start(self, data: AssessmentProblem) -> Position:
        return self.feasible

    def _evaluate(self, parameters: Position, data: AssessmentProblem) -> AssessmentPoint:
        return evaluate_assessment(jax.nn.sigmoid(parameters.logits), data, parameters.noise)

    def log_likelihood(self, parameters: Position, data: AssessmentProblem) -> Scalar:
        return self._evaluate(parameters, data).log_likelihood

    def log_prior(self, parameters: Position) -> Scalar:
        logits, noise = parameters.logits, parameters.noise
        # If u = sigmoid(x) is uniform, x has density u (1 - u) = exp(-softplus(x) - softplus(-x)).
        of_logits = -jnp.sum(jax.nn.softplus(logits) + jax.nn.softplus(-logits))
        return of_logits if noise is None else of_logits - jnp.dot(noise, noise) / 2

    def quantities(self, parameters: Position, data: AssessmentProblem) -> dict[str, Array]:
        return point_quantities(self._evaluate(parameters, data), data)

    def simulate(
        self, key: PRNGKeyArray, parameters: Position, data: AssessmentProblem
    ) -> AssessmentProblem:
        """New surveys of the point's path, with the same years, CVs and catchabilities."""
        point = self._evaluate(parameters, data)
        additional_cv = point.figures.get("additional_cv", data.additional_cv)
        given = [each for each in (data.abundance, *data.indices) if each is not None]
        drawn = []
        for series, fit, part in zip(
            given, point.surveys, jax.random.split(key, len(given)), strict=True
        ):
            predicted = point.abundance[jnp.asarray(series.year - data.scenario.first_year, int)]
            errors = draw_errors(part, predicted, series.cv, additional_cv, series.log_covariance)
            drawn.append(replace(series, value=fit.catchability * predicted * jnp.exp(errors)))
        abundance = None if data.abundance is None else drawn.pop(0)
        return replace(data, abundance=abundance, indices=tuple(drawn))

    def fit(self, data: AssessmentProblem, start: Position) -> Any:
        if data.noise_size:
            raise InputError(f'{NO_MAXIMUM} Use infer with limits="posterior".')
        return super().fit(data, start)


def assessment_log_density(position: Float[Values, " size"], problem: AssessmentProblem) -> Scalar:
    """The log posterior, up to a constant, on an unbounded scale that suits any sampler.

    It is differentiable through the calibration, and minus infinity at an infeasible point.

    Args:
        position: The logits of a point of the unit cube, and then its `problem.noise_size` numbers
            of noise. `evaluate_assessment` gives the point's parameters and its status.
        problem: The scenario, priors and surveys.

    Returns:
        One number.
    """
    logits, noise = jnp.split(position, [len(problem.priors)])
    point = Position(logits, noise if noise.size else None)
    model = AssessmentModel(point)
    return model.log_prior(point) + model.log_likelihood(point, problem)
