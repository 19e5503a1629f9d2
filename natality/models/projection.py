"""Projecting a population through its catches, and calibrating its carrying capacity."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from natality.engine.linalg import require_float64
from natality.engine.roots import find_root
from natality.engine.status import Status
from natality.models.demography import Demography, Number, Scalar, equilibrium, recruits_per_breeder

Series = Float[Array, " years"]
_FEWEST = 1e-12
_YOUNG = 12
# The root usually lies just above the cliff. Starting low, with the cliff's margin weighted to
# about the slope of the target's, takes the fewest steps. Neither figure can move the root.
_START = 0.1
_CLIFF_WEIGHT = 25
_HIT = 1e-7
"""The relative miss within which a calibration has hit its target."""


class Logistic(eqx.Module):
    """The generalised logistic model, with no ages."""

    max_growth_rate: Number = 0.1
    shape: Number = 2.39


class Trajectory(NamedTuple):
    """Each year's animals of age 1 and over, counted before its catch."""

    abundance: Series
    spare: Series
    """The catchable animals that the catch leaves. If negative, it could not all be taken."""


def _project_ages(
    model: Demography, capacity: Number, years: Series, catches: Series, rates: Series
) -> Trajectory:
    balance = equilibrium(model)
    catchable, survival = model.catchable(), jnp.exp(-model.mortality(0.0))

    def advance(animals: Array, year: tuple[Scalar, ...]) -> tuple[Array, Trajectory]:
        relative_capacity, catch, rate = year
        total, available = animals.sum(), (catchable * animals).sum()
        crowding = model.crowding(total / (capacity * relative_capacity))
        recruits = (
            recruits_per_breeder(model, balance, crowding)
            * (model.breeding(crowding) * animals).sum()
        )
        wanted = catch + rate * available
        taken = jnp.minimum(wanted / jnp.maximum(available, _FEWEST), 1)
        survivors = (
            animals
            * (1 - taken * catchable)
            * survival
            * jnp.exp(-model.crowding_mortality(crowding))
        )
        return jnp.append(recruits, survivors[:-1]), Trajectory(total, available - wanted)

    start = capacity * model.capacity(years[0]) * balance.structure
    return lax.scan(advance, start, (model.capacity(years), catches, rates))[1]


def _project_cohorts(
    model: Demography, capacity: Scalar, years: Series, catches: Series
) -> Trajectory:
    """`_project_ages` at a third of the cost, if all past `_YOUNG` are mature and catchable.

    Those ages then share each year's catch rate and crowding. A running product holds that, so an
    old cohort is written once, and the old are counted by one product with their survivorship.
    """
    balance, young = equilibrium(model), _YOUNG
    catchable, survival = model.catchable()[:young], jnp.exp(-model.mortality(0.0))
    alive = jnp.append(1.0, jnp.cumprod(survival[young:-1]))[::-1]

    def count(animals: Array) -> Scalar:
        return animals @ jnp.ones_like(animals)  # XLA's products are faster than its sums.

    def advance(state: tuple[Any, ...], year: tuple[Any, ...]) -> tuple[Any, Trajectory]:
        (animals, cohorts, shared), (index, relative_capacity, catch) = state, year
        old = shared * count(lax.dynamic_slice_in_dim(cohorts, index, len(alive)) * alive)
        total, available = count(animals) + old, count(catchable * animals) + old
        crowding = model.crowding(total / (capacity * relative_capacity))
        recruits = recruits_per_breeder(model, balance, crowding) * (
            count(model.breeding(crowding)[:young] * animals) + old
        )
        taken = jnp.minimum(catch / jnp.maximum(available, _FEWEST), 1 - 1e-6)
        uncrowded = jnp.exp(-model.crowding_mortality(crowding))
        survivors = animals * (1 - taken * catchable) * survival[:young] * uncrowded
        shared *= (1 - taken) * uncrowded
        cohorts = lax.dynamic_update_slice_in_dim(
            cohorts, survivors[-1:] / shared, index + len(alive), 0
        )
        return (jnp.append(recruits, survivors[:-1]), cohorts, shared), Trajectory(
            total, available - catch
        )

    start = capacity * model.capacity(years[0]) * balance.structure
    cohorts = jnp.append(start[young:][::-1] / alive, jnp.zeros_like(years))
    inputs = (jnp.arange(len(years), dtype=jnp.uint32), model.capacity(years), catches)
    return lax.scan(advance, (start[:young], cohorts, jnp.ones(())), inputs)[1]


def _project_logistic(
    model: Logistic, capacity: Number, catches: Series, rates: Series
) -> Trajectory:
    def advance(total: Scalar, year: tuple[Scalar, ...]) -> tuple[Scalar, Trajectory]:
        crowding = jnp.exp(model.shape * jnp.log(total / capacity))
        left = total * (1 + model.max_growth_rate * (1 - crowding) - year[1]) - year[0]
        return jnp.maximum(left, 1), Trajectory(total, left - 1)

    return lax.scan(advance, jnp.asarray(capacity, float), (catches, rates))[1]


def project_population(
    model: Demography | Logistic,
    carrying_capacity: Number,
    catches: Float[Any, " years"],
    first_year: Number = 0,
    harvest_rates: Float[Any, "..."] = 0.0,
) -> Trajectory:
    """Start at carrying capacity, and each year take the catch and a share of the catchable.

    A catch that is too large takes all that it can, so abundance is never negative.
    `first_year` matters only if carrying capacity changes.
    """
    catches = jnp.asarray(catches, float)
    rates = jnp.broadcast_to(jnp.asarray(harvest_rates, float), catches.shape)
    if isinstance(model, Logistic):
        return _project_logistic(model, carrying_capacity, catches, rates)
    years = first_year + jnp.arange(len(catches), dtype=float)
    return _project_ages(model, carrying_capacity, years, catches, rates)


class Calibration(NamedTuple):
    """If the target is `UNREACHABLE`, this is the smallest population that bears the catches."""

    carrying_capacity: Scalar
    abundance: Series
    status: Int[Array, ""]


def is_consistent(model: Demography | Logistic) -> Any:
    """Whether an equilibrium exists in which calves die at least as fast as yearlings."""
    if isinstance(model, Logistic):
        return jnp.asarray(model.max_growth_rate >= 0)
    balance = equilibrium(model)
    return (balance.calf_mortality >= balance.yearling_mortality - 1e-12) & (
        balance.min_pregnancy <= model.max_pregnancy
    )


def calibrate_capacity(
    model: Demography | Logistic,
    catches: Float[Any, " years"],
    target: Number,
    target_year: Int[Any, ""],
    first_year: Int[Any, ""] = 0,
) -> Calibration:
    """Find the carrying capacity at which abundance in `target_year` is `target`.

    Just below the root lies a cliff, where some catch exceeds the catchable animals. The solver
    looks for the zero of the lesser of two margins, over the target and over the cliff, so it
    lands on whichever is higher, and the residual says which. Derivatives are implicit.
    """
    require_float64("calibrate_capacity")
    catches = jnp.asarray(catches, float)
    index = jnp.asarray(target_year - first_year, int)

    def margin(path: Trajectory, catches: Series, target: Number) -> Scalar:
        spare = jnp.where(catches > 0, _CLIFF_WEIGHT * path.spare, jnp.inf)
        excess, shortfall = path.abundance[index] - target, jnp.minimum(spare, 0).sum()
        beyond = jnp.minimum(excess, 0) + shortfall
        return jnp.where(shortfall < 0, beyond, jnp.minimum(excess, spare.min())) / target

    def exact(log_capacity: Scalar) -> Scalar:
        return margin(
            project_population(model, jnp.exp(log_capacity), catches, first_year), catches, target
        )

    fixed = jax.tree.map(
        lambda x: lax.stop_gradient(x) if eqx.is_array(x) else x, (model, catches, target)
    )

    def quick(log_capacity: Scalar) -> Scalar:
        years = first_year + jnp.arange(len(catches), dtype=float)
        return margin(
            _project_cohorts(fixed[0], jnp.exp(log_capacity), years, fixed[1]), *fixed[1:]
        )

    guided = (
        isinstance(model, Demography)
        and model.fecundity_by_age is None
        and model.max_age > 3 * _YOUNG
    )
    start = jnp.log(target + _START * catches.sum())
    capacity = jnp.exp(find_root(exact, start, guide=quick if guided else None))
    path = project_population(model, capacity, catches, first_year)
    miss = path.abundance[index] / target - 1
    spare = jnp.min(jnp.where(catches > 0, path.spare, jnp.inf)) / capacity
    valid = (
        is_consistent(model)
        & (index >= 0)
        & (index < len(catches))
        & (catches.min() >= 0)
        & (target > 0)
    )
    status = jnp.select(
        [~valid, (jnp.abs(miss) < _HIT) & (spare > -_HIT), (miss > 0) & (jnp.abs(spare) < _HIT)],
        [Status.INVALID_DATA, Status.CONVERGED, Status.UNREACHABLE],
        Status.NOT_CONVERGED,
    )
    return Calibration(capacity, path.abundance, status.astype(jnp.int32))


def period_growth_rate(
    abundance: Series, start: Int[Any, ""], end: Int[Any, ""], first_year: Int[Any, ""] = 0
) -> Scalar:
    """The slope of log abundance on year, from `start` to `end` inclusive."""
    year = first_year + jnp.arange(len(abundance), dtype=float)
    centred = jnp.where((year >= start) & (year <= end), year - (start + end) / 2, 0)
    return centred @ jnp.log(jnp.maximum(abundance, _FEWEST)) / (centred @ centred)
