"""The catches that a population can bear for ever."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from natality.engine.roots import find_root
from natality.models.demography import (
    Demography,
    Equilibrium,
    Scalar,
    nan_unless,
    recruits_per_breeder,
    survivorship,
    unchecked_equilibrium,
)
from natality.models.logistic import Logistic, msy_level
from natality.models.projection import in_range

# The search for MSY. Each grid spans two steps of the last, so four find the level to 1e-5.
_GRID_STEPS = 32
_GRIDS = 4
_LOWEST_LEVEL = 1e-6
# Above capacity only stocking, a negative harvest, is in balance. A bracket must allow for it.
_LOWEST_HARVEST = -0.5
# A larger deficit means that no harvest holds the population at that level.
_BALANCED = 1e-4


class SustainableYield(NamedTuple):
    """The largest catch that a population can bear every year for ever."""

    catch: Scalar
    """The yearly catch, as a proportion of carrying capacity."""
    level: Scalar
    """The abundance that gives it, as a proportion of carrying capacity."""
    harvest_rate: Scalar
    """The proportion of the catchable ages that is taken."""


def _sustained(model: Demography, balance: Equilibrium, level: Scalar) -> SustainableYield:
    """The harvest that holds N / K at `level`, because a yearling then just replaces itself."""
    crowding = model.crowding(level)
    recruits = recruits_per_breeder(model, balance, crowding) * model.breeding(crowding)

    def deficit(rate: Scalar) -> Scalar:
        return 1 - recruits @ survivorship(model, crowding, rate)

    rate = find_root(deficit, 0.0, _LOWEST_HARVEST, 1.0)
    alive = survivorship(model, crowding, rate)
    catch = level * rate * (model.catchable() @ alive) / alive.sum()
    return SustainableYield(jnp.where(jnp.abs(deficit(rate)) < _BALANCED, catch, 0), level, rate)


def max_sustainable_yield(model: Demography | Logistic) -> SustainableYield:
    """The largest steady catch, and the abundance and harvest rate that give it.

    With ages, ever finer grids of the level are searched, because whole ages put kinks in the
    yield.

    Args:
        model: A `Logistic` or a `Demography`.

    Returns:
        Three proportions, which are NaN if a parameter is out of its range.
    """
    if isinstance(model, Logistic):
        rate = model.max_growth_rate * model.shape / (model.shape + 1)
        level = msy_level(model.shape)
        return nan_unless(in_range(model), SustainableYield(level * rate, level, jnp.asarray(rate)))
    valid, balance = in_range(model), unchecked_equilibrium(model)

    def narrow(middle: Scalar, reach: Scalar) -> tuple[Scalar, None]:
        levels = jnp.clip(middle + reach * jnp.linspace(-1, 1, _GRID_STEPS + 1), _LOWEST_LEVEL, 1)
        yields = jax.vmap(lambda level: _sustained(model, balance, level))(levels)
        return levels[jnp.argmax(yields.catch)], None

    reaches = 0.5 / (_GRID_STEPS / 2) ** jnp.arange(_GRIDS, dtype=float)
    level, _ = lax.scan(narrow, jnp.asarray(0.5, float), reaches)
    # At a maximum the catch has no slope in the level, so its derivatives can hold that fixed.
    return nan_unless(valid, _sustained(model, balance, lax.stop_gradient(level)))
