"""Finding the lowest of a curve's many minima."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine.least_squares import LeastSquares, least_squares, with_implicit_derivatives
from natality.engine.linalg import select
from natality.engine.status import Status, usable
from natality.fitting.curves_search import (
    TOLERANCE,
    Point,
    Problem,
    class_rates,
    loss_terms,
    search_terms,
    starting_points,
)
from natality.models.curves import Curve
from natality.models.curves_catalogue import fine_search

# A search that did not converge wins only if it is lower than the others by more than this share.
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


def _explore(curve: Curve, problem: Problem, loss: str) -> LeastSquares:
    """From each start; then with the best one's onset moved; then on from there, if need be.

    One loop runs them all, so that the search is compiled once.
    """
    starts, fine = starting_points(curve, problem, loss), fine_search(curve)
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


def best_search(curve: Curve, problem: Problem, loss: str) -> LeastSquares:
    """The lowest of the minima that were found. For its information, see `fisher_information`."""
    # The search is never differentiated, so neither is anything that the curve closes over.
    explore, closed_over = jax.closure_convert(lambda posed: _explore(curve, posed, loss), problem)
    return with_implicit_derivatives(
        explore(*lax.stop_gradient((problem, *closed_over))),
        lambda point: class_rates(curve, point, problem.ages),
        jnp.asarray(curve.lower),
        jnp.asarray(curve.upper),
        partial(loss_terms, problem=problem, loss=loss),
    )
