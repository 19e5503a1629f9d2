"""The yearly recursions of the projection. They trust their arguments: `projection` checks them."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, UInt

from natality.models.demography import (
    ByAge,
    Demography,
    Number,
    Scalar,
    recruits_per_breeder,
    unchecked_equilibrium,
)
from natality.models.logistic import Logistic

Model = Demography | Logistic
Series = Float[Array, " years"]
Animals = Float[Array, "*ages"]
"""One number in the logistic model, and one for each age in the other."""
FEWEST = 1e-12
"""Stands in for no animals, in a denominator or under a logarithm."""
YOUNG = 12
"""The ages that `project_cohorts` follows singly. No humpback variant matures later."""
# `project_cohorts` divides by the proportion that survives, so a catch must leave some.
_MOST_TAKEN = 1 - 1e-6
# Of 100 ages, that leaves pieces long enough for vector instructions.
_MOST_PIECES = 5


class Trajectory(NamedTuple):
    """A population's path. Each array has a value for each year."""

    abundance: Series
    """The animals of age 1 and over, counted before the year's catch."""
    spare: Series
    """The catchable animals that the catch leaves. If negative, it could not all be taken."""


class Conditions(NamedTuple):
    """What befalls a population from outside: in one year, or stacked by year."""

    relative_capacity: Array
    catch: Array
    harvest_rate: Array
    shock: Array | None = None
    """exp(deviation), by which the next year's animals of every age are multiplied."""


Step = Callable[[Animals, Conditions], tuple[Animals, Trajectory]]
"""From a year's animals to the next year's, with the count and the spare of the year that ends."""


def _shocked(animals: Animals, shock: Array | None) -> Animals:
    return animals if shock is None else animals * shock


def _count(animals: Float[Array, " ages"]) -> Scalar:
    return animals @ jnp.ones_like(animals)  # XLA's products are faster than its sums.


def _weighted_count(weight: Float[Array, " ages"], animals: Float[Array, " ages"]) -> Scalar:
    """`weight @ animals`, in half the time under `vmap`.

    Equal pieces are added first. XLA does that as it multiplies, and never stores the products.
    """
    size = len(animals)
    pieces = max(count for count in range(1, _MOST_PIECES + 1) if size % count == 0)
    return _count(reduce(operator.add, jnp.split(weight * animals, pieces)))


def _age_step(model: Demography, capacity: Number) -> Step:
    """At crowding x:

    N'[1] = female_share * pregnancy(x) * exp(-M0) * sum(breeding(x) * N)
    N'[a + 1] = (N[a] - C[a]) * exp(-M[a](x)), with the catch C shared among the catchable.
    """
    balance = unchecked_equilibrium(model)
    # Crowding adds the same mortality at every age, so a year needs only one exponential.
    survival = jnp.exp(-model.mortality(0.0))

    def advance(animals: ByAge, year: Conditions) -> tuple[ByAge, Trajectory]:
        catchable = model.catchable()  # Cheaper to work out again than to read from memory.
        total, available = _count(animals), _weighted_count(catchable, animals)
        crowding = model.crowding(total / (capacity * year.relative_capacity))
        breeders = _weighted_count(model.breeding(crowding), animals)
        recruits = recruits_per_breeder(model, balance, crowding) * breeders
        wanted = year.catch + year.harvest_rate * available
        taken = jnp.minimum(wanted / jnp.maximum(available, FEWEST), 1)
        uncrowded = jnp.exp(-model.crowding_mortality(crowding))
        survivors = animals * (1 - taken * catchable) * survival * uncrowded
        aged = jnp.append(recruits, survivors[:-1])
        if model.open_last_age:
            aged = aged.at[-1].add(survivors[-1])
        return _shocked(aged, year.shock), Trajectory(total, available - wanted)

    return advance


def logistic_step(model: Logistic, capacity: Number, overdraft: bool = False) -> Step:
    """The last animal cannot be caught, unless an `overdraft` lets the animals go negative."""
    per_animal = 1 / capacity

    def advance(total: Scalar, year: Conditions) -> tuple[Scalar, Trajectory]:
        growth = model.max_growth_rate * (1 - model.crowding(total * per_animal))
        left = total * (1 + growth - year.harvest_rate) - year.catch
        following = _shocked(left, year.shock)
        overdrawn = overdraft & (left < 1)
        return jnp.where(overdrawn, following, jnp.maximum(following, 1)), Trajectory(
            total, left - 1
        )

    return advance


def yearly_step(model: Model, capacity: Number) -> Step:
    """The model's step, with all that no year changes worked out once."""
    if isinstance(model, Logistic):
        return logistic_step(model, capacity)
    return _age_step(model, capacity)


def first_animals(
    model: Model, capacity: Number, conditions: Conditions, abundance: Number | None = None
) -> Animals:
    """Carrying capacity, or `abundance`, with the ages of an unexploited population."""
    if abundance is None:
        abundance = capacity * conditions.relative_capacity[0]
    if isinstance(model, Logistic):
        return jnp.asarray(abundance, float)
    return unchecked_equilibrium(model).structure * abundance


def project(
    model: Model, capacity: Number, conditions: Conditions, abundance: Number | None = None
) -> Trajectory:
    """Either model through the years, from `first_animals`."""
    start = first_animals(model, capacity, conditions, abundance)
    # With two years to a turn, each writes where the other reads, and the ages are never copied.
    unroll = 1 if isinstance(model, Logistic) else 2
    _, path = lax.scan(yearly_step(model, capacity), start, conditions, unroll=unroll)
    return path


class _Cohorts(NamedTuple):
    young: Float[Array, " young"]
    old: Float[Array, " cohorts"]
    """Oldest first: each cohort's size on growing old, over what `shared` was then."""
    shared: Scalar
    """The survival of catches and of crowding, multiplied over the years so far."""


class _CohortYear(NamedTuple):
    oldest: UInt[Array, ""]
    """The place of the oldest living cohort. Unsigned, so that no code wraps a negative index."""
    conditions: Conditions


def project_cohorts(model: Demography, capacity: Number, conditions: Conditions) -> Trajectory:
    """`project` at a third of the cost, if all past `YOUNG` are mature and catchable.

    Those ages then share each year's catch rate and crowding. With S[t] the running product of that
    shared survival, and l the survivorship of an empty population, a cohort that numbered n on
    growing old in year s numbers (n / S[s]) * S[t] * l[t - s] in year t. So an old cohort is
    written once, and the old are counted by one product with l.
    """
    balance = unchecked_equilibrium(model)
    survival = jnp.exp(-model.mortality(0.0))
    alive = jnp.append(1.0, jnp.cumprod(survival[YOUNG:-1]))[::-1]

    def advance(cohorts: _Cohorts, now: _CohortYear) -> tuple[_Cohorts, Trajectory]:
        young, year, catchable = cohorts.young, now.conditions, model.catchable()[:YOUNG]
        living = lax.dynamic_slice_in_dim(cohorts.old, now.oldest, len(alive))
        old = cohorts.shared * _count(living * alive)
        total, available = _count(young) + old, _count(catchable * young) + old
        crowding = model.crowding(total / (capacity * year.relative_capacity))
        breeders = _count(model.breeding(crowding)[:YOUNG] * young) + old
        recruits = recruits_per_breeder(model, balance, crowding) * breeders
        wanted = year.catch + year.harvest_rate * available
        taken = jnp.minimum(wanted / jnp.maximum(available, FEWEST), _MOST_TAKEN)
        uncrowded = _shocked(jnp.exp(-model.crowding_mortality(crowding)), year.shock)
        survivors = young * (1 - taken * catchable) * survival[:YOUNG] * uncrowded
        shared = cohorts.shared * ((1 - taken) * uncrowded)
        grown_old = lax.dynamic_update_slice_in_dim(
            cohorts.old, survivors[-1:] / shared, now.oldest + len(alive), 0
        )
        aged = jnp.append(_shocked(recruits, year.shock), survivors[:-1])
        return _Cohorts(aged, grown_old, shared), Trajectory(total, available - wanted)

    animals = first_animals(model, capacity, conditions)
    start = _Cohorts(
        young=animals[:YOUNG],
        old=jnp.append(animals[YOUNG:][::-1] / alive, jnp.zeros_like(conditions.catch)),
        shared=jnp.ones(()),
    )
    places = jnp.arange(len(conditions.catch), dtype=jnp.uint32)
    _, path = lax.scan(advance, start, _CohortYear(places, conditions))
    return path
