"""The built-in curves: the coordinates that each is searched in, its starts and its figures.

The first coordinate of each is the logarithm of its level, so adding to it scales every rate.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from natality.errors import check_choice
from natality.models.curves import (
    Curve,
    Number,
    Sketch,
    brass_curve,
    gamma_curve,
    hadwiger_curve,
    plateau_curve,
)

NORMAL_SKEW = 1e-4
"""The least skew searched. A symmetric schedule has no finite optimum, and stops here."""
# Past this the Gamma's shape is below one, and the curve is infinite where it starts.
_MOST_GAMMA_SKEW = 2.0
# The Hadwiger stays finite, but by this skew it is a spike with a tail.
_MOST_HADWIGER_SKEW = 20.0
# In years. No age classes can tell a faster rise from a step.
_FASTEST_RISE = 0.01


class Moments(NamedTuple):
    """Where the Gamma and Hadwiger are searched, for their parameters run off near symmetry."""

    log_total: Number
    mean: Number
    log_sd: Number
    skew: Number


def _gamma_parameters(*search: Number) -> Sequence[Number]:
    """Solve skew = 2 / sqrt(b1), sd = b2 sqrt(b1) and mean = d + b1 b2."""
    log_total, mean, log_sd, skew = search
    sd = jnp.exp(log_sd)
    return jnp.exp(log_total), 4 / skew**2, sd * skew / 2, mean - 2 * sd / skew


def _hadwiger_parameters(*search: Number) -> Sequence[Number]:
    """Solve skew = 3 / (b2 sqrt(2)), sd = b3 / (b2 sqrt(2)) and mean = b1 + b3."""
    log_total, mean, log_sd, skew = search
    b3 = 3 * jnp.exp(log_sd) / skew
    return jnp.exp(log_total), mean - b3, 3 / (skew * 2**0.5), b3


def _brass_parameters(log_total: Number, d: Number, log_w: Number) -> Sequence[Number]:
    """Solve total = c w^4 / 12."""
    return 12 * jnp.exp(log_total - 4 * log_w), d, jnp.exp(log_w)


def _plateau_parameters(log_c: Number, d: Number, s: Number) -> Sequence[Number]:
    return jnp.exp(log_c), d, s


def _skewed_starts(sketch: Sketch) -> list[Moments]:
    """From nearly symmetric to strongly skewed, for the loss has a kink at every age class."""

    def start(skew: Number, later: float = 0, wider: float = 0) -> Moments:
        mean = sketch.mean + later * sketch.sd
        return Moments(jnp.log(sketch.total), mean, jnp.log(sketch.sd) + wider, skew)

    # A Gamma starts 2 sd / skew before its mean, so this skew just covers the first birth.
    covering = 2 * sketch.sd / (sketch.mean - sketch.first + sketch.width / 2)
    return [
        start(skew=0.15),
        start(skew=jnp.minimum(covering, 1.6)),
        # The oldest class cuts off a long tail, so the sketch is too early and too narrow.
        start(skew=0.8, later=0.05, wider=0.1),
        start(skew=1.5, later=0.15, wider=0.2),
        # A sharp early peak, which late births hide from the moments.
        start(skew=0.5, later=-0.3, wider=-0.4),
    ]


def _brass_starts(sketch: Sketch) -> list[list[Number]]:
    """Spans that take in different classes, each set of which has a minimum of its own."""

    def start(youngest: Number, oldest: Number) -> list[Number]:
        span = jnp.maximum(oldest - youngest, sketch.width)
        return [jnp.log(sketch.total), youngest, jnp.log(span)]

    # The cubic has mean d + 0.4 w and SD 0.2 w, so it runs from 2 SD below the mean to 3 above.
    youngest, oldest = sketch.mean - 2 * sketch.sd, sketch.mean + 3 * sketch.sd
    return [
        start(youngest - sketch.width, oldest),
        start(youngest, oldest),
        start(youngest + 0.7 * sketch.width, oldest),
        start(sketch.first - sketch.width / 2, sketch.last + 2 * sketch.width),
        start(sketch.first - sketch.width / 4, sketch.mean + 2 * sketch.sd),
    ]


def _more_skewed_starts(sketch: Sketch) -> list[Moments]:
    return [
        Moments(
            jnp.log(sketch.total), sketch.mean + later * sketch.sd, jnp.log(sketch.sd) + wider, skew
        )
        for skew, later, wider in (
            (1.2, 0.5, 0.3),
            (1.7, 0, -0.2),
            (1.2, -0.4, -0.4),
            (1.9, 0.5, 0.5),
            (0.5, 0.4, -0.5),
        )
    ]


def _more_brass_starts(sketch: Sketch) -> list[list[Number]]:
    """Spans, in SDs from the mean, that give up a long young tail or a late shoulder."""
    return [
        [
            jnp.log(sketch.total),
            sketch.mean - before * sketch.sd,
            jnp.log((before + after) * sketch.sd),
        ]
        for before, after in ((1, 0.7), (1.3, 1.5), (1, 5), (0.4, 3), (1, 1.5), (2.5, 6))
    ]


def _plateau_starts(sketch: Sketch) -> list[list[Number]]:
    """The average rate of the breeding ages, reached from abruptly to late and slowly."""
    log_level = jnp.log(sketch.total / (sketch.last - sketch.first + sketch.width))
    return [
        [log_level, sketch.first, sketch.width / 3],
        [log_level, sketch.first, sketch.sd / 4],
        [log_level, sketch.first + sketch.sd / 2, sketch.sd / 6],
        [log_level, sketch.first + sketch.sd, sketch.sd / 2],
    ]


def _gamma_figures(c: Number, b1: Number, b2: Number, d: Number) -> dict[str, Number]:
    return {
        "total_fertility": c,
        "age_at_maturity": d,
        "peak_age": d + (b1 - 1) * b2,
        "mean_age": d + b1 * b2,
    }


def _hadwiger_figures(c: Number, b1: Number, b2: Number, b3: Number) -> dict[str, Number]:
    # With r = (age - b1) / b3, the slope is zero where r^2 + 2 lag r - 1 = 0.
    lag = 3 / (4 * b2**2)
    return {
        "total_fertility": c,
        "peak_age": b1 + b3 * (jnp.sqrt(1 + lag**2) - lag),
        "mean_age": b1 + b3,
    }


def _brass_figures(c: Number, d: Number, w: Number) -> dict[str, Number]:
    # The cubic is a Beta(2, 3) density over the span, whose mode is 1/3 and mean 2/5.
    return {
        "total_fertility": c * w**4 / 12,
        "age_at_maturity": d,
        "reproductive_span": w,
        "peak_age": d + w / 3,
        "mean_age": d + 0.4 * w,
    }


def _plateau_figures(c: Number, d: Number, s: Number) -> dict[str, Number]:
    return {"age_at_maturity": d}


GAMMA = Curve(
    name="gamma",
    function=gamma_curve,
    parameters=("c", "b1", "b2", "d"),
    starts=_skewed_starts,
    lower=(-jnp.inf, -jnp.inf, -jnp.inf, NORMAL_SKEW),
    upper=(jnp.inf, jnp.inf, jnp.inf, _MOST_GAMMA_SKEW),
    from_search=_gamma_parameters,
    figures=_gamma_figures,
)
HADWIGER = Curve(
    name="hadwiger",
    function=hadwiger_curve,
    parameters=("c", "b1", "b2", "b3"),
    starts=_skewed_starts,
    lower=(-jnp.inf, -jnp.inf, -jnp.inf, NORMAL_SKEW),
    upper=(jnp.inf, jnp.inf, jnp.inf, _MOST_HADWIGER_SKEW),
    from_search=_hadwiger_parameters,
    figures=_hadwiger_figures,
)
BRASS = Curve(
    name="brass",
    function=brass_curve,
    parameters=("c", "d", "w"),
    starts=_brass_starts,
    from_search=_brass_parameters,
    figures=_brass_figures,
)
PLATEAU = Curve(
    name="plateau",
    function=plateau_curve,
    parameters=("c", "d", "s"),
    starts=_plateau_starts,
    lower=(-jnp.inf, -jnp.inf, _FASTEST_RISE),
    from_search=_plateau_parameters,
    figures=_plateau_figures,
)
CURVES = {curve.name: curve for curve in (GAMMA, HADWIGER, BRASS, PLATEAU)}


class FineSearch(NamedTuple):
    """What a schedule of many classes needs besides, for its loss has many more minima."""

    starts: Callable[[Sketch], Sequence[Sequence[Number]]]
    """Those that did most good in `benchmarks/curve_search.py`, on other draws than it reports."""
    lead: Callable[..., Number]
    """How far the second coordinate of a point is past the age at which its curve starts."""


def _lead(multiple: float, log_total: Number, mean: Number, log_sd: Number, skew: Number) -> Number:
    return multiple * jnp.exp(log_sd) / skew


def fine_search(curve: Curve) -> FineSearch | None:
    """A curve is known by its coordinates, which a copy on another machine shares."""
    searches = {
        GAMMA.from_search: FineSearch(_more_skewed_starts, partial(_lead, 2)),
        HADWIGER.from_search: FineSearch(_more_skewed_starts, partial(_lead, 3)),
        BRASS.from_search: FineSearch(_more_brass_starts, lambda *_: 0.0),
    }
    return next((found for key, found in searches.items() if key is curve.from_search), None)


def as_curve(curve: str | Curve, option: str = "curve") -> Curve:
    """A built-in curve by its name, or the user's as it is."""
    if isinstance(curve, Curve):
        return curve
    check_choice(option, curve, CURVES)
    return CURVES[curve]


def starts_with_log_level(curve: Curve) -> bool:
    """Whether a curve is searched like the built-in ones, even as a copy on another machine."""
    return any(curve.from_search is known.from_search for known in CURVES.values())
