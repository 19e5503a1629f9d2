"""Density-dependent vital rates by age, and the equilibria that they imply."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from natality.engine.roots import find_root

Scalar = Float[Array, ""]
Number = Float[Any, ""]
"""A Python number or a scalar array."""
ByAge = Float[Array, " ages"]
_TINY = 1e-30


class Demography(eqx.Module):
    """An age-structured population of both sexes, counted from age 1.

    The defaults are the reference case for the west Australian humpbacks. Rates run from their
    best value in an empty population to their worst at carrying capacity. Mortalities are
    instantaneous: survival is exp(-mortality).
    """

    max_pregnancy: Number = 0.5
    """Calves of both sexes a mature female and year."""
    min_pregnancy: Number = 0.1
    min_maturity_age: Number = 5.0
    """The age at first parturition."""
    max_maturity_age: Number = 5.0
    min_mortality: Number = 0.03
    max_mortality: Number = 0.03
    exponent: Number = 1.0
    """The paper's mu. Above one, crowding is felt only near carrying capacity."""
    senescent_mortality: Number = 0.0
    """Added in full from `senescence_end`, and in part from `senescence_start`."""
    senescence_start: Number = 30.0
    senescence_end: Number = 40.0
    first_capture_age: Number = 4.0
    capacity_ratio: Number = 1.0
    """K* / K: how carrying capacity changes between the next two years."""
    capacity_start: Number = 1930.0
    capacity_end: Number = 1960.0
    female_share: Number = 0.5
    calf_mortality: Number | None = None
    """If given, the equilibrium sets `min_pregnancy`; otherwise it sets this."""
    fecundity_by_age: Float[Any, " ages"] | None = None
    """Calves of both sexes a female in an empty population, in place of the ages of maturity.
    Crowding scales it as it scales pregnancy."""
    survival_by_age: Float[Any, " ages"] | None = None
    """Survival in an empty population, in place of exp(-`min_mortality`)."""
    density_dependence: Callable[[Scalar], Scalar] | None = None
    """Crowding as a function of N / K, in place of its power. It may be an Equinox module."""
    max_age: int = eqx.field(default=100, static=True)

    @property
    def ages(self) -> ByAge:
        return jnp.arange(1.0, self.max_age + 1)

    def crowding(self, depletion: Number) -> Scalar:
        if self.density_dependence is not None:
            return self.density_dependence(jnp.asarray(depletion, float))
        return jnp.exp(self.exponent * jnp.log(jnp.maximum(depletion, _TINY)))

    def mortality(self, crowding: Number) -> ByAge:
        old = (self.ages - self.senescence_start) / jnp.maximum(
            self.senescence_end - self.senescence_start, 1e-6
        )
        best = self.min_mortality
        if self.survival_by_age is not None:
            best = -jnp.log(jnp.maximum(self.survival_by_age, _TINY))
        return (
            best
            + self.senescent_mortality * jnp.clip(old, 0, 1)
            + self.crowding_mortality(crowding)
        )

    def crowding_mortality(self, crowding: Number) -> Scalar:
        return (self.max_mortality - self.min_mortality) * crowding

    def breeding(self, crowding: Number) -> ByAge:
        """The share of each age that is mature, or its fecundity against `max_pregnancy`."""
        if self.fecundity_by_age is not None:
            return self.fecundity_by_age / self.max_pregnancy
        age = self.min_maturity_age + (self.max_maturity_age - self.min_maturity_age) * crowding
        return jnp.clip(self.ages + 1 - age, 0, 1)

    def catchable(self) -> ByAge:
        return jnp.clip(self.ages + 1 - self.first_capture_age, 0, 1)

    def capacity(self, year: Float[Any, "..."]) -> Float[Array, "..."]:
        """Carrying capacity as a multiple of its value before any change."""
        done = (year - self.capacity_start) / jnp.maximum(
            self.capacity_end - self.capacity_start, 1e-6
        )
        return 1 + (self.capacity_ratio - 1) * jnp.clip(done, 0, 1)


class Equilibrium(NamedTuple):
    """The unexploited population, in which recruits just replace deaths."""

    structure: ByAge
    calf_mortality: Scalar
    """The paper's M0, which must be at least `yearling_mortality`, its M1."""
    yearling_mortality: Scalar
    min_pregnancy: Scalar


def survivorship(model: Demography, crowding: Number, rate: Number = 0.0) -> ByAge:
    """The share of yearlings that reach each age, with `rate` of the catchable taken a year."""
    survival = jnp.exp(-model.mortality(crowding)) * (1 - rate * model.catchable())
    return jnp.append(1.0, jnp.cumprod(survival[:-1]))


def equilibrium(model: Demography) -> Equilibrium:
    """The age structure at carrying capacity, and the calf mortality that balances it."""
    crowding = model.crowding(1.0)
    alive = survivorship(model, crowding)
    breeders = model.female_share * (model.breeding(crowding) @ alive)
    calf_mortality, pregnancy = model.calf_mortality, model.min_pregnancy
    if calf_mortality is None:
        calf_mortality = jnp.log(
            breeders * (model.max_pregnancy - (model.max_pregnancy - pregnancy) * crowding)
        )
    else:
        pregnancy = (
            model.max_pregnancy
            - (model.max_pregnancy - jnp.exp(calf_mortality) / breeders) / crowding
        )
    return Equilibrium(
        alive / alive.sum(),
        jnp.asarray(calf_mortality),
        model.mortality(crowding)[0],
        jnp.asarray(pregnancy),
    )


def recruits_per_breeder(model: Demography, balance: Equilibrium, crowding: Number) -> Scalar:
    """Next year's yearlings for each mature animal of either sex."""
    pregnancy = model.max_pregnancy - (model.max_pregnancy - balance.min_pregnancy) * crowding
    return model.female_share * jnp.maximum(pregnancy, 0) * jnp.exp(-balance.calf_mortality)


def euler_lotka(net_maternity: ByAge) -> Scalar:
    """ln(lambda), given the daughters that a newborn female can expect at ages 1, 2, ..."""
    ages = jnp.arange(1.0, len(net_maternity) + 1)
    return find_root(lambda rate: -jnp.log(net_maternity @ jnp.exp(-rate * ages)), 0.0)


def max_growth_rate(model: Demography) -> Scalar:
    """The steady growth rate, ln(lambda), of an empty population."""
    crowding = model.crowding(0.0)
    recruits = recruits_per_breeder(model, equilibrium(model), crowding)
    return euler_lotka(recruits * model.breeding(crowding) * survivorship(model, crowding))


class SustainableYield(NamedTuple):
    """The largest catch that an equilibrium gives, with abundance as a share of capacity."""

    catch: Scalar
    level: Scalar
    harvest_rate: Scalar
    """The share of the catchable ages that is taken."""


def max_sustainable_yield(model: Demography) -> SustainableYield:
    """Search ever finer grids of the level, because whole ages put kinks in the yield."""
    balance = equilibrium(model)

    def sustained(level: Scalar) -> SustainableYield:
        crowding = model.crowding(level)
        recruits = recruits_per_breeder(model, balance, crowding) * model.breeding(crowding)

        def deficit(rate: Scalar) -> Scalar:
            return 1 - recruits @ survivorship(model, crowding, rate)

        rate = find_root(deficit, 0.0, -0.5, 1.0)
        alive = survivorship(model, crowding, rate)
        catch = level * rate * (model.catchable() @ alive) / alive.sum()
        return SustainableYield(jnp.where(jnp.abs(deficit(rate)) < 1e-4, catch, 0), level, rate)

    def narrow(middle: Scalar, reach: Scalar) -> tuple[Scalar, None]:
        levels = jnp.clip(middle + reach * jnp.linspace(-1, 1, 33), 1e-6, 1)
        return levels[jnp.argmax(jax.vmap(sustained)(levels).catch)], None

    level = lax.scan(narrow, jnp.asarray(0.5, float), 0.5 / 16.0 ** jnp.arange(4.0))[0]
    return sustained(lax.stop_gradient(level))
