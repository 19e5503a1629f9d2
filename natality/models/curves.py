"""Fecundity by age: the three curves of Gage (2001), a plateau, and their likelihoods.

Rates are births a female and year. A curve is NaN at every age if a parameter is impossible, such
as a negative total or scale.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln, xlogy
from jaxtyping import Array, ArrayLike, Float

from natality.errors import InputError, check_choice

ByAge = Float[ArrayLike, "*ages"]
Rates = Float[Array, "*ages"]
Number = Float[Array, ""] | float

# From here on, three terms of Stirling's series are exact to 3e-14.
_LARGE_SHAPE = 30.0
# Nearer its start than this the Hadwiger curve is zero to rounding, but its slope is 0 times inf.
_HADWIGER_EDGE = 1e-12


def _stirling_error(shape: Number) -> Float[Array, ""]:
    """S(b) = ln Gamma(b) - [(b - 1/2) ln b - b + ln(2 pi) / 2], which cancels badly at large b."""
    is_small = shape <= _LARGE_SHAPE
    small = jnp.where(is_small, shape, _LARGE_SHAPE)
    large = jnp.where(is_small, _LARGE_SHAPE, shape)
    exact = gammaln(small) - (small - 0.5) * jnp.log(small) + small - jnp.log(2 * jnp.pi) / 2
    series = (1 / 12 - (1 / 360 - large**-2 / 1260) / large**2) / large
    return jnp.where(is_small, exact, series)


def gamma_curve(age: ByAge, c: Number, b1: Number, b2: Number, d: Number) -> Rates:
    """Total fertility c times a gamma density of shape b1 and scale b2 that starts at age d.

    With r = (age - d) / (b1 b2), which is 1 at the mean, and Stirling's error S, the density is

        r^(b1 - 1) exp(-b1 (r - 1) - S(b1)) / (b2 sqrt(2 pi b1)).

    This form stays exact as b1 grows and the curve becomes normal.

    Args:
        age: In years, of any shape.
        c: Total fertility: births to a female who lives through every age.
        b1: The shape. The larger it is, the more symmetric the curve.
        b2: The scale, in years. The mean age at giving birth is d + b1 b2.
        d: The age at which breeding starts, in years.

    Returns:
        Births a female and year, in the shape of `age`. NaN if c is negative, or b1 or b2 is not
        above zero.
    """
    relative = (jnp.asarray(age) - d) / (b1 * b2)
    too_young = relative <= 0
    relative = jnp.where(too_young, 1.0, relative)
    density = jnp.exp((b1 - 1) * jnp.log(relative) - b1 * (relative - 1) - _stirling_error(b1))
    rate = jnp.where(too_young, 0, c * density / (b2 * jnp.sqrt(2 * jnp.pi * b1)))
    return jnp.where((c >= 0) & (b1 > 0) & (b2 > 0), rate, jnp.nan)


def hadwiger_curve(age: ByAge, c: Number, b1: Number, b2: Number, b3: Number) -> Rates:
    """Total fertility c times an inverse Gaussian density that starts at b1, with mean b1 + b3.

    With r = (age - b1) / b3, the density is b2 / (b3 sqrt(pi)) r^(-3/2) exp(-b2^2 (r - 1)^2 / r).

    Args:
        age: In years, of any shape.
        c: Total fertility: births to a female who lives through every age.
        b1: The age at which breeding starts, in years.
        b2: The shape. The larger it is, the narrower and more symmetric the curve.
        b3: The years from b1 to the mean age at giving birth.

    Returns:
        Births a female and year, in the shape of `age`. NaN if c is negative, or b2 or b3 is not
        above zero.
    """
    relative = (jnp.asarray(age) - b1) / b3
    too_young = relative <= _HADWIGER_EDGE
    relative = jnp.where(too_young, 1.0, relative)
    density = jnp.exp(-(b2**2) * (relative - 1) ** 2 / relative) / (relative * jnp.sqrt(relative))
    rate = jnp.where(too_young, 0, c * b2 / (b3 * jnp.sqrt(jnp.pi)) * density)
    return jnp.where((c >= 0) & (b2 > 0) & (b3 > 0), rate, jnp.nan)


def brass_curve(age: ByAge, c: Number, d: Number, w: Number) -> Rates:
    """Brass's cubic c (age - d) (d + w - age)^2, which is zero outside the ages d to d + w.

    Args:
        age: In years, of any shape.
        c: The level. Total fertility is c w^4 / 12.
        d: The age at which breeding starts, in years.
        w: The years for which it lasts.

    Returns:
        Births a female and year, in the shape of `age`. NaN if c or w is negative.
    """
    age = jnp.asarray(age)
    rate = jnp.where((age <= d) | (age >= d + w), 0, c * (age - d) * (d + w - age) ** 2)
    return jnp.where((c >= 0) & (w >= 0), rate, jnp.nan)


def plateau_curve(age: ByAge, c: Number, d: Number, s: Number) -> Rates:
    """Fecundity that rises along a logistic curve, and does not fall in old age.

    Args:
        age: In years, of any shape.
        c: The rate that it rises to, in births a female and year.
        d: The age at which it is half way there, in years.
        s: The scale of the rise, in years. The larger it is, the slower the rise.

    Returns:
        Births a female and year, in the shape of `age`. NaN if c or s is negative.
    """
    rate = c * jax.nn.sigmoid((jnp.asarray(age) - d) / s)
    return jnp.where((c >= 0) & (s >= 0), rate, jnp.nan)


def schedule_log_likelihood(
    rate: ByAge, births: ByAge, exposure: ByAge, family: str = "poisson"
) -> Float[Array, ""]:
    """The log-likelihood of the births in each age class.

    Args:
        rate: The expected births a female and year, in each class.
        births: How many were counted in each.
        exposure: The female-years of each.
        family: "poisson", or "binomial" if a female has at most one birth a year.

    Returns:
        The sum over the classes. It is NaN if anything is negative, or if a binomial has a rate
        above one or more births than females.
    """
    check_choice("family", family, ("poisson", "binomial"))
    rate = jnp.asarray(rate)
    births, exposure = jnp.asarray(births, float), jnp.asarray(exposure, float)
    shapes = rate.shape, births.shape, exposure.shape
    # A column against a row would broadcast, and pair each class with every other.
    if jnp.broadcast_shapes(*shapes) not in shapes:
        raise InputError(f"rate, births and exposure have the shapes {shapes}. Make them alike.")

    possible = (rate >= 0) & (births >= 0) & (exposure >= 0)
    # 0 ln 0 is 0, but its slope is not finite unless the rate is masked.
    terms = xlogy(births, jnp.where(births > 0, rate, 1)) - gammaln(births + 1)
    if family == "poisson":
        terms = terms + xlogy(births, exposure) - rate * exposure
    else:
        barren = exposure - births
        terms = terms + xlogy(barren, jnp.where(barren > 0, 1 - rate, 1))
        terms = terms + gammaln(exposure + 1) - gammaln(barren + 1)
        possible &= (rate <= 1) & (barren >= 0)
    return jnp.sum(jnp.where(possible, terms, jnp.nan))


class Sketch(NamedTuple):
    """What a schedule looks like, to start a search from."""

    total: Number
    """Births a female over all the ages."""
    mean: Number
    """The mean age at giving birth, in years."""
    sd: Number
    """The SD of that age, in years."""
    peak_rate: Number
    """The highest rate, in births a female and year."""
    first: Number
    """The middle of the youngest class with a birth, in years."""
    last: Number
    """The middle of the oldest class with a birth."""
    width: Number
    """The years in a typical age class."""


def _unchanged(*parameters: Number) -> Sequence[Number]:
    return parameters


def _no_figures(*parameters: Number) -> dict[str, Number]:
    return {}


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A curve that `fit_curves` can fit. Your own needs only the first four fields."""

    name: str
    """What results call it."""
    function: Callable[..., Rates]
    """Births a female and year from `(age, *parameters)`, in JAX, with ages in years."""
    parameters: Sequence[str]
    """The name of each, in the order that `function` takes them."""
    starts: Callable[[Sketch], Sequence[Sequence[Number]]]
    """From a `Sketch` of the data to one or more starting points, in the coordinates of the search.
    Those are the parameters, unless `from_search` is given."""
    lower: Sequence[float] | float = -jnp.inf
    """The least value of each coordinate, or one for all."""
    upper: Sequence[float] | float = jnp.inf
    """The greatest value of each coordinate, or one for all."""
    from_search: Callable[..., Sequence[Number]] = _unchanged
    """From the coordinates of the search, in which the bounds are given, to the parameters."""
    figures: Callable[..., Mapping[str, Number]] = _no_figures
    """Life-history figures in closed form. Any left out is found over the ages of the data."""

    def __repr__(self) -> str:
        return f"Curve({self.name!r})"
