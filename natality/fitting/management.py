"""What one point of an assessment means for a manager: its yields, and its fate under catches."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from natality.fitting.assessment import AssessmentPoint
from natality.fitting.projection import scenario_conditions
from natality.models.demography import Number, Scalar, Values, Year
from natality.models.logistic import Logistic
from natality.models.trajectory import Animals, Conditions, first_animals, yearly_step
from natality.models.yields import max_sustainable_yield

_ROUNDING = 1e-9  # A population that rests at carrying capacity has not declined.


class Questions(NamedTuple):
    """What a manager asks of every point."""

    status_year: Year
    floor: Number
    """Fewer animals than this are a collapse."""
    future: Int[Values, " future"]
    """The calendar years after the data."""
    catch_options: Float[Values, " options"]


class Fate(NamedTuple):
    """How a population stands in the last year."""

    above_msy_level: Bool[Array, "..."]
    decline: Bool[Array, "..."]
    """Whether it has fewer animals than in the status year."""
    collapse: Bool[Array, "..."]
    """Whether in some year it could not bear the catch, or fell below the floor."""


class Outlook(NamedTuple):
    figures: dict[str, Scalar]
    """msy, msy_level and replacement_yield."""
    planned: Fate | None
    """Under the scenario's own future catch. None if there are no years after the data."""
    options: Fate | None
    """For each of the catch options."""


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


def yields(point: AssessmentPoint, status_year: Year) -> dict[str, Scalar]:
    """In animals a year. A steady catch is one of the long run, when capacity no longer changes."""
    model = point.scenario.model
    best = max_sustainable_yield(model)
    last_capacity = point.figures["carrying_capacity"] * model.capacity(jnp.inf)
    conditions = scenario_conditions(point.scenario)
    return {
        "msy": best.catch * last_capacity,
        "msy_level": best.level,
        "replacement_yield": _replacement_yield(status_year, point, conditions),
    }


def outlook(point: AssessmentPoint, questions: Questions) -> Outlook:
    """Each catch option meets the same deviations, so that only the catch tells them apart."""
    figures = yields(point, questions.status_year)
    if not len(questions.future):
        return Outlook(figures, None, None)
    scenario, capacity = point.scenario, point.figures["carrying_capacity"]
    conditions = scenario_conditions(scenario)
    planned = jax.tree.map(lambda leaf: leaf[-len(questions.future) :], conditions)
    start = _animals_in(questions.future[0], point, conditions)

    def fate(future: Conditions) -> Fate:
        _, path = lax.scan(yearly_step(scenario.model, capacity), start, future)
        last = path.abundance[-1]
        overcaught = (future.catch > 0) & (path.spare < 0)
        return Fate(
            above_msy_level=last > figures["msy_level"] * capacity * future.relative_capacity[-1],
            decline=last < point.figures["abundance"] * (1 - _ROUNDING),
            collapse=jnp.any(overcaught | (path.abundance < questions.floor)),
        )

    def taking(catch: Scalar) -> Fate:
        none = jnp.zeros_like(planned.catch)
        return fate(planned._replace(catch=none + catch, harvest_rate=none))

    return Outlook(figures, fate(planned), jax.vmap(taking)(jnp.asarray(questions.catch_options)))
