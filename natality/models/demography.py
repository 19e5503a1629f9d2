"""Density-dependent vital rates by age, and the equilibria that they imply."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from natality.engine.linalg import materialized
from natality.engine.roots import find_root
from natality.errors import InputError, check_range

Values = Array | np.ndarray
Number = Float[Values, ""] | float
Year = Int[Values, ""] | int
Scalar = Float[Array, ""]
ByAge = Float[Array, " ages"]
Tree = TypeVar("Tree")

ROUNDING = 1e-9
"""How far past the end of its range a computed value, such as a prior's quantile, may stray."""
_TINY = 1e-30  # Stands in for zero under a logarithm, even in single precision.
_INSTANT = 1e-6  # The years that a change takes if it starts and ends at once.
_LEAST_LOSS = 1e-9  # An open class that nobody left would grow without end.
ORDERED = (
    ("min_maturity_age", "max_maturity_age"),
    ("min_mortality", "max_mortality"),
    ("senescence_start", "senescence_end"),
    ("capacity_start", "capacity_end"),
)
"""Parameters of which, in any real population, the first is at most the second."""


class Demography(eqx.Module):
    """An age-structured population of both sexes, counted from age 1.

    The model, and its defaults for west Australian humpbacks, are those of Brandão and Butterworth
    (2011). Rates run from their best value in an empty population to their worst at carrying
    capacity. Mortalities are instantaneous: survival is exp(-mortality). A negative rate or age, or
    a proportion or survival above one, gives NaN or a status in the functions that take the model.
    """

    max_pregnancy: Number = 0.5
    """Calves of both sexes a mature female and year, in a nearly empty population."""
    min_pregnancy: Number = 0.1
    """The same at carrying capacity."""
    min_maturity_age: Number = 5.0
    """The age at first birth, in years, in a nearly empty population."""
    max_maturity_age: Number = 5.0
    """The same at carrying capacity."""
    min_mortality: Number = 0.03
    """The yearly mortality from age 1, in a nearly empty population."""
    max_mortality: Number = 0.03
    """The same at carrying capacity."""
    exponent: Number = 1.0
    """Crowding is (N / K) to this power. Above one, it is felt only near carrying capacity."""
    senescent_mortality: Number = 0.0
    """The yearly mortality that old age adds: in full from `senescence_end`, and in part from
    `senescence_start`."""
    senescence_start: Number = 30.0
    """The age, in years, at which it starts to rise."""
    senescence_end: Number = 40.0
    """The age at which it is complete."""
    first_capture_age: Number = 4.0
    """The age, in years, from which animals are caught."""
    capacity_ratio: Number = 1.0
    """The factor by which carrying capacity changes, in a straight line from `capacity_start` to
    `capacity_end`."""
    capacity_start: Number = 1930.0
    """The calendar year in which the change starts."""
    capacity_end: Number = 1960.0
    """The calendar year in which it is complete."""
    female_share: Number = 0.5
    """The proportion of the animals that are female."""
    calf_mortality: Number | None = None
    """The mortality of the first year of life. If given, the equilibrium sets `min_pregnancy`;
    otherwise it sets this."""
    fecundity_by_age: Float[Values, " ages"] | None = None
    """Calves of both sexes a female and year in a nearly empty population, at each age from 1 to
    `max_age`, in place of the ages of maturity. Crowding scales it as it scales pregnancy."""
    survival_by_age: Float[Values, " ages"] | None = None
    """Yearly survival in a nearly empty population, at each age from 1 to `max_age`, in place of
    exp(-`min_mortality`)."""
    density_dependence: Callable[[Scalar], Scalar] | None = None
    """Crowding as a function of N / K, in place of its power. It may be an Equinox module."""
    max_age: int = eqx.field(default=100, static=True)
    """The last age, in years. Static under `jit`."""
    open_last_age: bool = eqx.field(default=False, static=True)
    """Whether the survivors of `max_age` stay in that class. Otherwise they die."""

    @property
    def ages(self) -> ByAge:
        """The ages 1 to `max_age`, in years. Every array by age has a value for each."""
        return jnp.arange(1.0, self.max_age + 1)

    def crowding(self, depletion: Number) -> Scalar:
        """x = (N / K)^exponent, which moves each rate from its best (0) to its worst (1).

        Args:
            depletion: N / K: abundance over carrying capacity.
        """
        if self.density_dependence is not None:
            return self.density_dependence(jnp.asarray(depletion, float))
        return jnp.exp(self.exponent * jnp.log(jnp.maximum(depletion, _TINY)))

    def mortality(self, crowding: Number) -> ByAge:
        """Each age's yearly mortality: M_min + senescence at that age + (M_max - M_min) x.

        Args:
            crowding: x, from 0 in an empty population to 1 at carrying capacity.
        """
        best = self.min_mortality
        if self.survival_by_age is not None:
            best = -jnp.log(jnp.maximum(self.survival_by_age, _TINY))
        senescence = _ramp(self.ages, self.senescence_start, self.senescence_end)
        return best + self.senescent_mortality * senescence + self.crowding_mortality(crowding)

    def crowding_mortality(self, crowding: Number) -> Scalar:
        """What crowding adds to the mortality of every age.

        Args:
            crowding: From 0 in an empty population to 1 at carrying capacity.
        """
        return jnp.asarray((self.max_mortality - self.min_mortality) * crowding)

    def breeding(self, crowding: Number) -> ByAge:
        """The proportion of each age that is mature, or its fecundity against `max_pregnancy`.

        Args:
            crowding: From 0 in an empty population to 1 at carrying capacity.
        """
        if self.fecundity_by_age is not None:
            return jnp.asarray(self.fecundity_by_age) / self.max_pregnancy
        age = self.min_maturity_age + (self.max_maturity_age - self.min_maturity_age) * crowding
        return self._reached(age)

    def catchable(self) -> ByAge:
        """The proportion of each age that can be caught."""
        return self._reached(self.first_capture_age)

    def capacity(self, year: Float[Values, "..."] | float) -> Float[Array, "..."]:
        """Carrying capacity as a multiple of its value before any change.

        Args:
            year: Calendar years, of any shape.
        """
        return 1 + (self.capacity_ratio - 1) * _ramp(year, self.capacity_start, self.capacity_end)

    def _reached(self, age: Number) -> ByAge:
        # An age of 5.3 takes in 70% of the five-year-olds, so that rates are continuous in it.
        return jnp.clip(self.ages + 1 - age, 0, 1)


def _ramp(time: Float[Values, "..."] | float, start: Number, end: Number) -> Float[Array, "..."]:
    """Zero until `start`, one from `end`, and a straight line between."""
    return jnp.clip((time - start) / jnp.maximum(end - start, _INSTANT), 0, 1)


def nan_unless(valid: Bool[Array, ""], values: Tree) -> Tree:
    """The values, or NaN throughout. Valid values keep their gradients."""
    return jax.tree.map(lambda leaf: jnp.where(valid, leaf, jnp.nan), values)


def _check_shapes(model: Demography) -> None:
    check_range("max_age", model.max_age, 1, np.inf, whole=True)
    for name, value in vars(model).items():
        if value is None or name == "density_dependence" or not np.shape(value):
            continue
        if not name.endswith("_by_age"):
            raise InputError(f"{name} must be one number. For several models, use jax.vmap.")
        if np.shape(value) != (model.max_age,):
            raise InputError(
                f"{name} has shape {np.shape(value)}, and max_age is {model.max_age}. Give one "
                "value for each age from 1."
            )


def rates_in_range(model: Demography) -> Bool[Array, ""]:
    """Whether each parameter makes sense alone. One of the wrong shape raises."""
    _check_shapes(model)
    positive = [model.max_pregnancy, model.exponent, model.capacity_ratio, model.female_share]
    not_negative = [
        *(model.min_pregnancy, model.fecundity_by_age, model.survival_by_age),
        *(model.min_maturity_age, model.max_maturity_age, model.first_capture_age),
        *(model.min_mortality, model.max_mortality),
        *(model.senescent_mortality, model.calf_mortality),
    ]
    proportions = [model.female_share, model.survival_by_age]

    def joined(values: list) -> Float[Array, " values"]:
        return jnp.hstack([value for value in values if value is not None], dtype=float)

    return (
        (joined(positive) > 0).all()
        & (joined(not_negative) >= -ROUNDING).all()
        & (joined(proportions) <= 1 + ROUNDING).all()
    )


class Equilibrium(NamedTuple):
    """The unexploited population, in which recruits just replace deaths."""

    structure: ByAge
    """Each age's proportion of the animals, from age 1, of shape (max_age,)."""
    calf_mortality: Scalar
    """That of the first year of life, whose survival is exp(-mortality). A model is consistent only
    if it is at least `yearling_mortality`."""
    yearling_mortality: Scalar
    """That of the second year of life, at carrying capacity."""
    min_pregnancy: Scalar
    """Calves of both sexes a mature female and year, at carrying capacity."""


def survivorship(model: Demography, crowding: Number, rate: Number = 0.0) -> ByAge:
    """The years that a yearling can expect in each class, with `rate` of the catchable taken.

    That is its chance of reaching the age, or 1 / (1 - survival) times it in an open last class.
    """
    survival = jnp.exp(-model.mortality(crowding)) * (1 - rate * model.catchable())
    reached = _reaching(survival)
    if not model.open_last_age:
        return reached
    return reached.at[-1].divide(jnp.maximum(1 - survival[-1], _LEAST_LOSS))


def _reaching(survival: ByAge) -> ByAge:
    return jnp.append(1.0, jnp.cumprod(materialized(survival[:-1])))


def unchecked_equilibrium(model: Demography) -> Equilibrium:
    """`equilibrium` for a solver's inner loop, whose caller checks the model once.

    With survivorship l, a yearling just replaces itself when

        1 = pregnancy * exp(-M0) * female_share * sum(breeding * l),

    where pregnancy = max_pregnancy - (max_pregnancy - min_pregnancy) x. This is solved for M0, or
    for min_pregnancy if M0 is given. The crowding x is one, except under `density_dependence`.
    """
    crowding = model.crowding(1.0)
    alive = survivorship(model, crowding)
    breeders = model.female_share * (model.breeding(crowding) @ alive)
    best, worst, calf_mortality = model.max_pregnancy, model.min_pregnancy, model.calf_mortality
    if calf_mortality is None:
        calf_mortality = jnp.log(breeders * (best - (best - worst) * crowding))
    else:
        worst = best - (best - jnp.exp(calf_mortality) / breeders) / crowding
    return Equilibrium(
        structure=alive / alive.sum(),
        calf_mortality=jnp.asarray(calf_mortality),
        yearling_mortality=model.mortality(crowding)[0],
        min_pregnancy=jnp.asarray(worst),
    )


def equilibrium(model: Demography) -> Equilibrium:
    """The age structure at carrying capacity, and the calf mortality that balances it.

    Args:
        model: The rates by age.

    Returns:
        The structure and the balancing rates, or NaN if a parameter is out of its range.
    """
    return nan_unless(rates_in_range(model), unchecked_equilibrium(model))


def recruits_per_breeder(model: Demography, balance: Equilibrium, crowding: Number) -> Scalar:
    """Next year's yearlings for each mature animal of either sex."""
    pregnancy = model.max_pregnancy - (model.max_pregnancy - balance.min_pregnancy) * crowding
    return model.female_share * jnp.maximum(pregnancy, 0) * jnp.exp(-balance.calf_mortality)


def euler_lotka(net_maternity: Float[Values, " ages"]) -> Scalar:
    """The steady growth rate r at which sum(net_maternity * exp(-r * age)) = 1.

    Args:
        net_maternity: The daughters that a newborn female can expect at ages 1, 2, ... years, of
            shape (ages,).

    Returns:
        r, which is ln(lambda) for a year. NaN if an age's daughters are negative, or if there are
        none at all.
    """
    daughters = jnp.asarray(net_maternity, float)
    if daughters.ndim != 1:
        raise InputError(f"net_maternity has shape {daughters.shape}. Give one value an age.")
    return _renewal_rate(daughters)


def _renewal_rate(daughters: ByAge, last_survival: Scalar | None = None) -> Scalar:
    """With `last_survival` s the last age is open, and its term is divided by 1 - s exp(-r)."""
    valid = (daughters >= -ROUNDING).all() & (daughters > 0).any() & jnp.isfinite(daughters).all()
    # With no root to find, the search would run to its last step, and hold up a whole batch.
    daughters = jnp.where(valid, daughters, 1)
    ages = jnp.arange(1.0, len(daughters) + 1)

    def shortfall(rate: Scalar) -> Scalar:
        discount = jnp.exp(-rate * ages)
        if last_survival is not None:
            leaving = jnp.maximum(1 - last_survival * jnp.exp(-rate), _LEAST_LOSS)
            discount = discount.at[-1].divide(leaving)
        # The logarithm is nearly straight in r, which suits Newton's method.
        return -jnp.log(daughters @ discount)

    return nan_unless(valid, find_root(shortfall, 0.0))


def max_growth_rate(model: Demography) -> Scalar:
    """The growth rate of a nearly empty population, once its age structure is steady.

    Args:
        model: The rates by age.

    Returns:
        ln(lambda) for a year, or NaN if a parameter is out of its range.
    """
    balance, crowding = equilibrium(model), model.crowding(0.0)
    recruits = recruits_per_breeder(model, balance, crowding)
    survival = jnp.exp(-model.mortality(crowding))
    daughters = recruits * model.breeding(crowding) * _reaching(survival)
    return _renewal_rate(daughters, survival[-1] if model.open_last_age else None)
