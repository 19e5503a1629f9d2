"""The yearly recursions of the projection. They trust their arguments: `projection` checks them."""

from typing import NamedTuple

import equinox as eqx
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

Series = Float[Array, " years"]
FEWEST = 1e-12
"""Stands in for no animals, in a denominator or under a logarithm."""
YOUNG = 12
"""The ages that `project_cohorts` follows singly. No humpback variant matures later."""
# `project_cohorts` divides by the share that survives, so a catch must leave some.
_MOST_TAKEN = 1 - 1e-6


class Logistic(eqx.Module):
    """The generalised logistic model, with no ages: N' = max(1, N + r N (1 - (N/K)^shape) - C)."""

    max_growth_rate: Number = 0.1
    shape: Number = 2.39
    """The default puts the greatest yield at 60% of carrying capacity."""


class Trajectory(NamedTuple):
    """Each year's animals of age 1 and over, counted before its catch."""

    abundance: Series
    spare: Series
    """The catchable animals that the catch leaves. If negative, it could not all be taken."""


class _Year(NamedTuple):
    relative_capacity: Scalar
    catch: Scalar
    harvest_rate: Scalar


def project_ages(
    model: Demography, capacity: Number, years: Series, catches: Series, rates: Series
) -> Trajectory:
    """The age-structured model, from its equilibrium. At crowding x, each year:

    N'[1] = female_share * pregnancy(x) * exp(-M0) * sum(breeding(x) * N)
    N'[a + 1] = (N[a] - C[a]) * exp(-M[a](x)), with the catch C shared among the catchable.
    """
    balance = unchecked_equilibrium(model)
    # Crowding adds the same mortality at every age, so a year needs only one exponential.
    catchable, survival = model.catchable(), jnp.exp(-model.mortality(0.0))

    def advance(animals: ByAge, year: _Year) -> tuple[ByAge, Trajectory]:
        total, available = animals.sum(), (catchable * animals).sum()
        crowding = model.crowding(total / (capacity * year.relative_capacity))
        breeders = (model.breeding(crowding) * animals).sum()
        recruits = recruits_per_breeder(model, balance, crowding) * breeders
        wanted = year.catch + year.harvest_rate * available
        taken = jnp.minimum(wanted / jnp.maximum(available, FEWEST), 1)
        uncrowded = jnp.exp(-model.crowding_mortality(crowding))
        survivors = animals * (1 - taken * catchable) * survival * uncrowded
        return jnp.append(recruits, survivors[:-1]), Trajectory(total, available - wanted)

    start = capacity * model.capacity(years[0]) * balance.structure
    _, path = lax.scan(advance, start, _Year(model.capacity(years), catches, rates))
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
    relative_capacity: Scalar
    catch: Scalar


def _count(animals: Float[Array, " ages"]) -> Scalar:
    return animals @ jnp.ones_like(animals)  # XLA's products are faster than its sums.


def project_cohorts(
    model: Demography, capacity: Number, years: Series, catches: Series
) -> Trajectory:
    """`project_ages` at a third of the cost, if all past `YOUNG` are mature and catchable.

    Those ages then share each year's catch rate and crowding. With S[t] the running product of that
    shared survival, and l the survivorship of an empty population, a cohort that numbered n on
    growing old in year s numbers (n / S[s]) * S[t] * l[t - s] in year t. So an old cohort is
    written once, and the old are counted by one product with l.
    """
    balance = unchecked_equilibrium(model)
    catchable, survival = model.catchable()[:YOUNG], jnp.exp(-model.mortality(0.0))
    alive = jnp.append(1.0, jnp.cumprod(survival[YOUNG:-1]))[::-1]

    def advance(cohorts: _Cohorts, year: _CohortYear) -> tuple[_Cohorts, Trajectory]:
        young = cohorts.young
        living = lax.dynamic_slice_in_dim(cohorts.old, year.oldest, len(alive))
        old = cohorts.shared * _count(living * alive)
        total, available = _count(young) + old, _count(catchable * young) + old
        crowding = model.crowding(total / (capacity * year.relative_capacity))
        breeders = _count(model.breeding(crowding)[:YOUNG] * young) + old
        recruits = recruits_per_breeder(model, balance, crowding) * breeders
        taken = jnp.minimum(year.catch / jnp.maximum(available, FEWEST), _MOST_TAKEN)
        uncrowded = jnp.exp(-model.crowding_mortality(crowding))
        survivors = young * (1 - taken * catchable) * survival[:YOUNG] * uncrowded
        shared = cohorts.shared * ((1 - taken) * uncrowded)
        grown_old = lax.dynamic_update_slice_in_dim(
            cohorts.old, survivors[-1:] / shared, year.oldest + len(alive), 0
        )
        following = _Cohorts(jnp.append(recruits, survivors[:-1]), grown_old, shared)
        return following, Trajectory(total, available - year.catch)

    animals = capacity * model.capacity(years[0]) * balance.structure
    start = _Cohorts(
        young=animals[:YOUNG],
        old=jnp.append(animals[YOUNG:][::-1] / alive, jnp.zeros_like(years)),
        shared=jnp.ones(()),
    )
    places = jnp.arange(len(years), dtype=jnp.uint32)
    _, path = lax.scan(advance, start, _CohortYear(places, model.capacity(years), catches))
    return path


def project_logistic(
    model: Logistic, capacity: Number, catches: Series, rates: Series
) -> Trajectory:
    """The logistic model, from carrying capacity. The last animal cannot be caught."""

    def advance(total: Scalar, harvest: tuple[Scalar, Scalar]) -> tuple[Scalar, Trajectory]:
        catch, rate = harvest
        crowding = jnp.exp(model.shape * jnp.log(total / capacity))
        left = total * (1 + model.max_growth_rate * (1 - crowding) - rate) - catch
        return jnp.maximum(left, 1), Trajectory(total, left - 1)

    _, path = lax.scan(advance, jnp.asarray(capacity, float), (catches, rates))
    return path
