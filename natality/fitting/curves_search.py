"""The search for the curve that is nearest to a schedule: its losses, starts and many minima."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import xlogy
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine.implicit import without_derivatives
from natality.engine.least_squares import LeastSquares, least_squares, with_implicit_derivatives
from natality.engine.linalg import require_float64, select
from natality.engine.status import Status, usable
from natality.errors import InputError, check_choice
from natality.models.curves import Curve, Sketch
from natality.models.curves_catalogue import fine_search, starts_with_log_level

LOSSES = ("squares", "poisson", "binomial")
ByClass = Float[Array, " classes"]
Point = Float[Array, " coordinates"]
"""A curve in the coordinates of its search."""
Terms = Callable[..., tuple[Float[Array, ""], ByClass, ByClass]]

# Gauss-Legendre on (0, 1). Eight nodes average a polynomial of degree 15 exactly.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)
_NODES, _NODE_WEIGHTS = (_NODES + 1) / 2, _NODE_WEIGHTS / 2
# The proportion of the deviance left to gain. Estimates are then within about 1e-4 standard errors.
TOLERANCE = 1e-9
# A binomial has no likelihood where a rate exceeds one, so each start is scaled to stay below.
_HIGHEST_START = 0.95
# Outside a curve's span the rate and its variance are zero. The weight must stay finite there.
_LEAST_VARIANCE = 1e-200


class Schedule(NamedTuple):
    """Fecundity by age class, in any order. Pad with classes of no weight, which are ignored."""

    lower: Float[ArrayLike, " classes"]
    """The age at which each class starts, in years."""
    upper: Float[ArrayLike, " classes"]
    """The age at which it ends: 20 for the class 15-19."""
    rate: Float[ArrayLike, " classes"]
    """Births a female and year."""
    weight: Float[ArrayLike, " classes"]
    """Female-years under a likelihood. Under least squares one, or the rate's precision."""


class Problem(NamedTuple):
    """A schedule as the search needs it, with harmless values in its padding."""

    ages: Float[Array, "classes nodes"]
    """Those over which each class's rate is averaged."""
    rate: ByClass
    weight: ByClass
    sketch: Sketch
    youngest: Float[Array, ""]
    oldest: Float[Array, ""]
    valid: Bool[Array, ""]

    @property
    def class_count(self) -> Int[Array, ""]:
        """Without the padding."""
        return jnp.sum(self.weight > 0)


def _sketch(middle: ByClass, width: ByClass, rate: ByClass) -> Sketch:
    births = rate * width
    total = births.sum()
    mean = births @ middle / total
    # Births spread evenly over a class add width^2 / 12 to the variance between the classes.
    variance = births @ ((middle - mean) ** 2 + width**2 / 12) / total
    return Sketch(
        total=total,
        mean=mean,
        sd=jnp.sqrt(variance),
        peak_rate=rate.max(),
        first=jnp.where(rate > 0, middle, jnp.inf).min(),
        last=jnp.where(rate > 0, middle, -jnp.inf).max(),
        width=births @ width / total,
    )


def as_schedule(schedule: Schedule) -> Schedule:
    """With arrays of floats, whose shapes are checked."""
    arrays = [jnp.asarray(values, float) for values in schedule]
    shapes = {values.shape for values in arrays}
    if len(shapes) > 1 or any(values.ndim != 1 or not values.size for values in arrays):
        raise InputError(
            f"A schedule needs one value for each age class in every field, not the shapes "
            f"{sorted(shapes)}. For several schedules, use jax.vmap."
        )
    return Schedule(*arrays)


def pose(schedule: Schedule, curve: Curve, loss: str, average: bool) -> Problem:
    """Check a schedule, mask its padding and sketch it."""
    require_float64("Fitting a curve")
    check_choice("loss", loss, LOSSES)
    lower, upper, rate, weight = map(jnp.asarray, as_schedule(schedule))
    present = weight != 0
    lower, upper, rate = (jnp.where(present, values, 0) for values in (lower, upper, rate))
    middle, width = (lower + upper) / 2, upper - lower
    sketch = _sketch(middle, width, rate)

    amounts = jnp.stack([width, rate, weight])
    valid = jnp.all(jnp.isfinite(amounts) & (amounts >= 0))
    valid &= (present.sum() > len(curve.parameters)) & (jnp.sum(rate * width > 0) > 1)
    if loss == "binomial":
        valid &= sketch.peak_rate <= 1

    ages = lower[:, None] + width[:, None] * _NODES[None, :] if average else middle[:, None]
    return Problem(
        # A curve that is worth trying is finite in a class of the data, so padding goes there.
        ages=jnp.where(present[:, None], ages, ages[present.argmax()][None, :]),
        rate=rate,
        weight=weight,
        sketch=sketch,
        youngest=jnp.where(present, lower, jnp.inf).min(),
        oldest=jnp.where(present, upper, -jnp.inf).max(),
        valid=valid,
    )


def class_rates(curve: Curve, point: Point, ages: Float[Array, "classes nodes"]) -> ByClass:
    """The curve at each class's middle, or averaged over its nodes."""
    rates = curve.function(ages, *curve.from_search(*point))
    _, nodes = ages.shape
    return rates.squeeze(axis=1) if nodes == 1 else rates @ _NODE_WEIGHTS


def loss_terms(
    fitted: ByClass, problem: Problem, loss: str
) -> tuple[Float[Array, ""], ByClass, ByClass]:
    """Half the deviance, its slope and the Fisher weights: the `Loss` of `least_squares`.

    For a rate y of weight w that is fitted by m, the slope is w (m - y) / V and the Fisher weight
    w / V, where

        loss       V           half the deviance, over w
        squares    1           (m - y)^2 / 2
        poisson    m           y ln(y / m) + m - y
        binomial   m (1 - m)   y ln(y / m) + (1 - y) ln((1 - y) / (1 - m))
    """
    rate, weight = problem.rate, problem.weight
    if loss == "squares":
        return weight @ (fitted - rate) ** 2 / 2, weight * (fitted - rate), weight
    half = xlogy(rate, rate) - xlogy(rate, fitted)
    if loss == "poisson":
        half += fitted - rate
        variance = fitted
    else:
        half += xlogy(1 - rate, 1 - rate) - xlogy(1 - rate, 1 - fitted)
        variance = fitted * (1 - fitted)
    half = jnp.where(variance < 0, jnp.inf, half)
    variance = jnp.maximum(variance, _LEAST_VARIANCE)
    total = jnp.sum(jnp.where(weight > 0, weight * half, 0))
    return total, weight * (fitted - rate) / variance, weight / variance


def search_terms(
    fitted: ByClass, problem: Problem, loss: str
) -> tuple[Float[Array, ""], ByClass, ByClass]:
    """`loss_terms`, with weights half way from Fisher's to the loss's own curvature.

    A birth where the curve is nearly zero bends the loss far more than Fisher's weight expects.
    Steps then overshoot, and the search creeps or stops short.
    """
    half, slope, fisher = loss_terms(fitted, problem, loss)
    if loss == "squares":
        return half, slope, fisher
    curvature = problem.rate / jnp.maximum(fitted**2, _LEAST_VARIANCE)
    if loss == "binomial":
        curvature += (1 - problem.rate) / jnp.maximum((1 - fitted) ** 2, _LEAST_VARIANCE)
    return half, slope, (fisher + problem.weight * curvature) / 2


def fisher_information(
    curve: Curve, point: Point, problem: Problem, loss: str
) -> Float[Array, "coordinates coordinates"]:
    _, _, weight = loss_terms(class_rates(curve, point, problem.ages), problem, loss)
    slopes = jax.jacfwd(class_rates, 1)(curve, point, problem.ages)
    return slopes.T @ (weight[:, None] * slopes)


def starting_points(
    curve: Curve, problem: Problem, loss: str
) -> Float[Array, "starts coordinates"]:
    """The curve's own, and then any that only a schedule of many classes needs."""
    starts = jnp.array(curve.starts(problem.sketch), float)
    if starts.ndim != 2 or not starts.size:
        raise InputError(f"The starts of {curve} must be a list of one or more points.")
    if fine := fine_search(curve):
        starts = jnp.vstack([starts, jnp.array(fine.starts(problem.sketch), float)])
    if loss == "binomial" and starts_with_log_level(curve):
        peaks = jax.vmap(lambda start: class_rates(curve, start, problem.ages).max())(starts)
        starts = starts.at[:, 0].add(jnp.minimum(jnp.log(_HIGHEST_START / peaks), 0))
    return starts


def search_from(
    start: Point, curve: Curve, problem: Problem, loss: str, terms: Terms = loss_terms
) -> LeastSquares:
    """The nearest minimum of the loss."""
    return least_squares(
        lambda point: class_rates(curve, point, problem.ages),
        start,
        jnp.asarray(curve.lower),
        jnp.asarray(curve.upper),
        loss=partial(terms, problem=problem, loss=loss),
        tolerance=TOLERANCE,
    )


# What follows finds the lowest of a curve's many minima.

# A search that did not converge wins only if it is lower by more than this proportion.
_CLEARLY_LOWER = 1e-6
# Up to this many classes, as in five-year groups, a curve's own starts are enough.
_FEW_CLASSES = 8
# How many gaps between ages the onset is moved by, in turn, from the best place so far.
_HOPS = np.array([0, 1, -1, 2, -2, 3, -3, 5, 1, -1, 0])
# In years. It keeps an onset on its own side of an age, where a steep Gamma jumps.
_INSIDE = 1e-9
# Rates that never fall draw a Hadwiger along a bent valley, for up to this many searches more.
_MOST_RESUMED = 8


class _Leg(NamedTuple):
    """One of the searches of `best_search`."""

    start: Point
    by_onset: Bool[Array, ""]
    """Whether the second coordinate is the age at which the curve starts, and not its own."""
    lower: Point
    upper: Point


class _Progress(NamedTuple):
    legs: Int[Array, ""]
    best: LeastSquares


def _moved_by_lead(curve: Curve, point: Point, times: ArrayLike) -> Point:
    """To the coordinates with the onset if `times` is -1, and back if it is 1."""
    fine = fine_search(curve)
    if fine is None:
        return point
    # The others pass through untouched, so that the compiler shares their work with the curve's.
    level, place, *shape = point
    return jnp.stack([level, place + times * fine.lead(level, place, *shape), *shape])


def _hop(curve: Curve, problem: Problem, free: _Leg, gaps: Int[Array, ""]) -> _Leg:
    """With the onset confined to a nearby gap between ages.

    The loss has a kink, or nearly, wherever the onset passes an age, at which a search stalls or
    turns back. Within one gap it is smooth, and a minimum on a kink is just one on a bound.
    """
    ages = jnp.sort(jnp.where(problem.weight > 0, problem.ages.mean(axis=1), jnp.inf))
    edges = jnp.append(ages[0] - 100 * problem.sketch.width, ages)
    start = _moved_by_lead(curve, free.start, -1)
    gap = jnp.clip(jnp.sum(ages <= start[1]) + gaps, 0, problem.class_count - 1)
    lower, upper = edges[gap] + _INSIDE, edges[gap + 1] - _INSIDE
    middle = jnp.maximum((lower + upper) / 2, upper - problem.sketch.width / 2)
    return _Leg(
        start.at[1].set(middle),
        jnp.array(True),
        free.lower.at[1].set(lower),
        free.upper.at[1].set(upper),
    )


def _merit(search: LeastSquares) -> Float[Array, ""]:
    return search.deviance * jnp.where(usable(search.status), 1, 1 + _CLEARLY_LOWER)


def _explore(curve: Curve, problem: Problem, loss: str, first: Point | None) -> LeastSquares:
    """From each start; then with the best one's onset moved; then on from there, if need be.

    One loop runs them all, so that the search is compiled once.
    """
    starts, fine = starting_points(curve, problem, loss), fine_search(curve)
    starts = starts if first is None else starts.at[0].set(first)
    is_fine = (problem.class_count > _FEW_CLASSES) & (fine is not None)
    tried = jnp.where(is_fine, len(starts), len(curve.starts(problem.sketch)))
    hopped = tried + is_fine * len(_HOPS)
    lower, upper = (
        jnp.broadcast_to(jnp.asarray(bound, float), starts[0].shape)
        for bound in (curve.lower, curve.upper)
    )

    def search(leg: _Leg) -> LeastSquares:
        found = least_squares(
            lambda at: class_rates(curve, _moved_by_lead(curve, at, leg.by_onset), problem.ages),
            leg.start,
            leg.lower,
            leg.upper,
            loss=partial(search_terms, problem=problem, loss=loss),
            tolerance=TOLERANCE,
        )
        return found._replace(parameters=_moved_by_lead(curve, found.parameters, leg.by_onset))

    def advance(progress: _Progress) -> _Progress:
        legs, best = progress
        start = jnp.where(legs < tried, starts.at[legs].get(mode="clip"), best.parameters)
        # A valley that bends in the mean is nearly straight in the onset, so both are tried.
        by_onset = (legs > hopped) & ((legs - hopped) % 2 == 1)
        leg = _Leg(_moved_by_lead(curve, start, -1 * by_onset), by_onset, lower, upper)
        if fine:
            hop = _hop(curve, problem, leg, jnp.asarray(_HOPS).at[legs - tried].get(mode="clip"))
            leg = select((legs >= tried) & (legs < hopped), hop, leg)
        found = search(leg)
        return _Progress(
            legs + 1, select((legs == 0) | (_merit(found) < _merit(best)), found, best)
        )

    def unfinished(progress: _Progress) -> Bool[Array, ""]:
        # An onset that was confined is set free once more.
        is_planned = progress.legs < hopped + (hopped > tried)
        is_short = progress.best.status == Status.NOT_CONVERGED
        return is_planned | (is_short & (progress.legs < hopped + _MOST_RESUMED))

    nothing = LeastSquares(
        parameters=starts[0],
        deviance=jnp.asarray(jnp.inf, float),
        gradient=0 * starts[0],
        information=jnp.diag(0 * starts[0]),
        status=jnp.int32(Status.NOT_CONVERGED),
        iterations=jnp.int32(0),
    )
    return lax.while_loop(unfinished, advance, _Progress(jnp.int32(0), nothing)).best


def best_search(
    curve: Curve, problem: Problem, loss: str, first: Point | None = None
) -> LeastSquares:
    """The lowest of the minima that were found. For its information, see `fisher_information`.

    A `first` point takes the place of the curve's own first start.
    """
    return with_implicit_derivatives(
        without_derivatives(lambda posed: _explore(curve, posed, loss, first), problem),
        lambda point: class_rates(curve, point, problem.ages),
        jnp.asarray(curve.lower),
        jnp.asarray(curve.upper),
        partial(loss_terms, problem=problem, loss=loss),
    )
