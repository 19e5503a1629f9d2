"""Fecundity by age: the three curves of Gage (2001), a plateau, and their likelihoods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln, xlogy
from jaxtyping import Array, Float

Ages = Float[Any, "*ages"]
Number = Float[Any, ""]


def gamma_curve(age: Ages, c: Number, b1: Number, b2: Number, d: Number) -> Ages:
    """Total fertility c times a gamma density of shape b1 and scale b2 that starts at age d.

    Written about its mean, with Stirling's series, so that it stays exact as b1 grows and the
    curve becomes normal.
    """
    relative = (age - d) / (b1 * b2)
    inside = relative > 0
    relative = jnp.where(inside, relative, 1.0)
    small, large = jnp.minimum(b1, 30.0), jnp.maximum(b1, 30.0)
    exact = gammaln(small) - (small - 0.5) * jnp.log(small) + small - jnp.log(2 * jnp.pi) / 2
    stirling = jnp.where(
        b1 == 30,
        exact,
        jnp.where(b1 < 30, exact, (1 / 12 - (1 / 360 - large**-2 / 1260) / large**2) / large),
    )
    density = jnp.exp((b1 - 1) * jnp.log(relative) - b1 * (relative - 1) - stirling)
    return jnp.where(inside, c * density / (b2 * jnp.sqrt(2 * jnp.pi * b1)), 0)


def hadwiger_curve(age: Ages, c: Number, b1: Number, b2: Number, b3: Number) -> Ages:
    """Total fertility c times an inverse Gaussian density that starts at b1, with mean b1 + b3."""
    relative = (age - b1) / b3
    inside = relative > 1e-12
    relative = jnp.where(inside, relative, 1.0)
    density = jnp.exp(-(b2**2) * (relative - 1) ** 2 / relative) / (relative * jnp.sqrt(relative))
    return jnp.where(inside, c * b2 / (b3 * jnp.sqrt(jnp.pi)) * density, 0)


def brass_curve(age: Ages, c: Number, d: Number, w: Number) -> Ages:
    """A cubic between ages d and d + w. Total fertility is c w^4 / 12."""
    return jnp.where((age > d) & (age < d + w), c * (age - d) * (d + w - age) ** 2, 0)


def plateau_curve(age: Ages, c: Number, d: Number, s: Number) -> Ages:
    """No senescence: a logistic rise of scale s, half way at age d, to the rate c."""
    return c * jax.nn.sigmoid((age - d) / s)


def schedule_log_likelihood(
    rate: Ages, births: Ages, exposure: Ages, family: str = "poisson"
) -> Float[Array, ""]:
    """Of births in each age class, given its rate and its female-years: "poisson" or "binomial"."""
    births, exposure = jnp.asarray(births, float), jnp.asarray(exposure, float)
    terms = xlogy(births, jnp.where(births > 0, rate, 1)) - gammaln(births + 1)
    if family == "poisson":
        return jnp.sum(terms + xlogy(births, exposure) - rate * exposure)
    rest = exposure - births
    return jnp.sum(
        terms
        + xlogy(rest, jnp.where(rest > 0, 1 - rate, 1))
        + gammaln(exposure + 1)
        - gammaln(rest + 1)
    )


class Sketch(NamedTuple):
    """What a schedule looks like, to start a search from."""

    total: Number
    mean: Number
    sd: Number
    peak_rate: Number
    first: Number
    """The youngest age with a birth."""
    last: Number
    width: Number
    """Of a typical age class."""


def _unchanged(*parameters: Number) -> Sequence[Number]:
    return parameters


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A curve that `fit_curves` can fit. Your own needs only the first four fields."""

    name: str
    function: Callable[..., Ages]
    """Rates from `(age, *parameters)`, in JAX."""
    parameters: Sequence[str]
    starts: Callable[[Sketch], Sequence[Sequence[Number]]]
    """One or more starting points, in the coordinates of the search."""
    lower: Sequence[float] | float = -jnp.inf
    upper: Sequence[float] | float = jnp.inf
    from_search: Callable[..., Sequence[Number]] = _unchanged
    """From the coordinates of the search, in which the bounds are given, to the parameters."""
    figures: Callable[..., dict[str, Number]] = field(default=lambda *parameters: {})
    """Life-history figures in closed form. Any left out is found over the ages of the data."""

    def __repr__(self) -> str:
        return f"Curve({self.name!r})"


NORMAL_SKEW = 1e-4
"""The least skew searched. A symmetric schedule has no finite optimum, and stops here."""


def _gamma_parameters(
    log_total: Number, mean: Number, log_sd: Number, skew: Number
) -> Sequence[Number]:
    sd = jnp.exp(log_sd)
    return jnp.exp(log_total), 4 / skew**2, sd * skew / 2, mean - 2 * sd / skew


def _hadwiger_parameters(
    log_total: Number, mean: Number, log_sd: Number, skew: Number
) -> Sequence[Number]:
    lead = 3 * jnp.exp(log_sd) / skew
    return jnp.exp(log_total), mean - lead, 3 / (skew * 2**0.5), lead


def _skewed_starts(sketch: Sketch) -> list[list[Number]]:
    sd = jnp.log(sketch.sd)
    covering = jnp.minimum(2 * sketch.sd / (sketch.mean - sketch.first + sketch.width / 2), 1.6)
    shapes = ((0, 0, 0.15), (0, 0, covering), (0.05, 0.1, 0.8), (0.15, 0.2, 1.5), (-0.3, -0.4, 0.5))
    return [
        [jnp.log(sketch.total), sketch.mean + later * sketch.sd, sd + wider, skew]
        for later, wider, skew in shapes
    ]


def _brass_starts(sketch: Sketch) -> list[list[Number]]:
    width, end = sketch.width, sketch.mean + 3 * sketch.sd
    spans = [(sketch.mean - 2 * sketch.sd + shift * width, end) for shift in (-1, 0, 0.7)]
    spans += [
        (sketch.first - width / 2, sketch.last + 2 * width),
        (sketch.first - width / 4, sketch.mean + 2 * sketch.sd),
    ]
    return [
        [jnp.log(sketch.total), start, jnp.log(jnp.maximum(stop - start, width))]
        for start, stop in spans
    ]


def _plateau_starts(sketch: Sketch) -> list[list[Number]]:
    level = jnp.log(sketch.total / (sketch.last - sketch.first + sketch.width))
    rises = (
        (0, sketch.width / 3),
        (0, sketch.sd / 4),
        (sketch.sd / 2, sketch.sd / 6),
        (sketch.sd, sketch.sd / 2),
    )
    return [[level, sketch.first + later, scale] for later, scale in rises]


def _gamma_figures(c: Number, b1: Number, b2: Number, d: Number) -> dict[str, Number]:
    return {
        "total_fertility": c,
        "age_at_maturity": d,
        "peak_age": d + (b1 - 1) * b2,
        "mean_age": d + b1 * b2,
    }


def _hadwiger_figures(c: Number, b1: Number, b2: Number, b3: Number) -> dict[str, Number]:
    lag = 3 / (4 * b2**2)
    return {
        "total_fertility": c,
        "peak_age": b1 + b3 * (jnp.sqrt(1 + lag**2) - lag),
        "mean_age": b1 + b3,
    }


def _brass_figures(c: Number, d: Number, w: Number) -> dict[str, Number]:
    return {
        "total_fertility": c * w**4 / 12,
        "age_at_maturity": d,
        "reproductive_span": w,
        "peak_age": d + w / 3,
        "mean_age": d + 0.4 * w,
    }


_FREE = (-jnp.inf,) * 3
CURVES = {
    curve.name: curve
    for curve in (
        Curve(
            "gamma",
            gamma_curve,
            ("c", "b1", "b2", "d"),
            _skewed_starts,
            (*_FREE, NORMAL_SKEW),
            (jnp.inf,) * 3 + (2.0,),
            _gamma_parameters,
            _gamma_figures,
        ),
        Curve(
            "hadwiger",
            hadwiger_curve,
            ("c", "b1", "b2", "b3"),
            _skewed_starts,
            (*_FREE, NORMAL_SKEW),
            (jnp.inf,) * 3 + (20.0,),
            _hadwiger_parameters,
            _hadwiger_figures,
        ),
        Curve(
            "brass",
            brass_curve,
            ("c", "d", "w"),
            _brass_starts,
            from_search=lambda log_total, d, log_w: (
                12 * jnp.exp(log_total - 4 * log_w),
                d,
                jnp.exp(log_w),
            ),
            figures=_brass_figures,
        ),
        Curve(
            "plateau",
            plateau_curve,
            ("c", "d", "s"),
            _plateau_starts,
            (*_FREE[:2], 0.01),
            from_search=lambda log_c, d, s: (jnp.exp(log_c), d, s),
            figures=lambda c, d, s: {"age_at_maturity": d},
        ),
    )
}
