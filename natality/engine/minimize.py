"""Fisher scoring with a secant correction, for likelihoods with a few parameters.

The BFGS solvers of Optax and Optimistix cannot use a model's information matrix, carry an inner
solution between evaluations, or stop exactly on a bound. `benchmarks/intervals.py` times Optax's
L-BFGS on the same objective.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from natality.engine.linalg import Matrix, cholesky_pair, restrict, select
from natality.engine.status import Status

Vector = Float[Array, " parameters"]
Scalar = Float[Array, ""]

_SUFFICIENT_DECREASE = 1e-4
_SHORTEST_STEP = 1e-9
# Curvature is learnt only from steps over which the information changed by less than this share.
_LOCAL_CHANGE = 0.5
_MAX_BOUND_SWEEPS = 500


class Point(NamedTuple):
    """An objective evaluated at `parameters`."""

    parameters: Vector
    value: Scalar
    gradient: Vector
    information: Matrix
    """A positive definite approximation to the Hessian."""
    error: Scalar
    """A bound on the error in `value`, where an inner problem was solved loosely."""
    carry: Any
    """Whatever helps the next evaluation to start warm."""


class Minimum(NamedTuple):
    """Where a search ended."""

    point: Point
    step: Vector
    """The Newton step that would have come next."""
    decrement: Scalar
    """Twice the fall that this step promises: its squared length in standard errors."""
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


class _Search(NamedTuple):
    point: Point
    correction: Matrix
    step: Vector
    decrement: Scalar
    length: Scalar
    evaluations: Int[Array, ""]


def minimize(
    evaluate: Callable[[Vector, Point, Scalar], Point],
    start: Vector,
    carry: Any,
    *,
    free: Bool[Array, " parameters"],
    nonnegative: int = 0,
    reach: Callable[[Vector, Vector], Scalar] = lambda parameters, step: jnp.zeros(()),
    escaped: Callable[[Vector], Array] = lambda parameters: jnp.asarray(False),
    tolerance: float,
    max_evaluations: int = 150,
) -> Minimum:
    """Minimise a negative log-likelihood until the Newton decrement is under `tolerance`.

    `evaluate(parameters, previous, fall)` receives the last accepted point and the decrement
    expected of the move, which tells it how much accuracy is worth paying for. Parameters outside
    `free` keep their start, and the last `nonnegative` ones stay at or above zero.
    `reach(parameters, step)` measures a step, and steps are cut to a reach of one. The
    search is given up at parameters that have `escaped`.
    """
    identity = jnp.eye(len(start), dtype=start.dtype)
    infinity = jnp.asarray(jnp.inf, start.dtype)

    def converged(search: _Search) -> Array:
        return search.decrement + search.point.error < tolerance

    def searching(search: _Search) -> Array:
        hopeful = (search.length > _SHORTEST_STEP) & ~jnp.isnan(search.decrement)
        hopeful &= ~escaped(search.point.parameters)
        return ~converged(search) & hopeful & (search.evaluations < max_evaluations)

    def advance(search: _Search) -> _Search:
        old, move = search.point, search.length * search.step
        new = evaluate(old.parameters + move, old, search.length * search.decrement)
        factor, whiten = cholesky_pair(restrict(new.information, free, diagonal=1.0))

        # BFGS runs in coordinates whitened by the information, so it learns only what that lacks.
        shift = factor.T @ move
        drift = whiten @ jnp.where(free, (new.information - old.information) @ move, 0)
        slope_change = whiten @ jnp.where(free, new.gradient - old.gradient, 0) + drift / 2
        local = drift @ drift < _LOCAL_CHANGE**2 * (shift @ shift)
        correction = jnp.where(local, _bfgs(search.correction, shift, slope_change), identity)
        inverse = restrict(whiten.T @ correction @ whiten, free)
        step = _bounded_step(new.parameters, new.gradient, inverse, nonnegative)
        decrement = jnp.abs(new.gradient @ step)

        first = search.evaluations == 0
        slack = old.error + 1e-13 * jnp.abs(old.value)
        fell = new.value <= old.value + _SUFFICIENT_DECREASE * (old.gradient @ move) + slack
        count = search.evaluations + 1
        length = 1 / jnp.maximum(reach(new.parameters, step), 1)
        accepted = _Search(new, correction, step, decrement, length, count)
        rejected = search._replace(length=search.length / 3, evaluations=count)
        accept = first | (fell & jnp.isfinite(decrement))
        return select(accept, accepted, rejected)

    # The start is evaluated inside the loop, so the objective is compiled once.
    zero = jnp.zeros_like(start)
    unknown = Point(start, infinity, zero, identity, infinity, carry)
    initial = _Search(unknown, identity, zero, infinity, jnp.ones_like(infinity), jnp.int32(0))
    end = lax.while_loop(searching, advance, initial)
    failure = jnp.where(jnp.isnan(end.decrement), Status.NOT_IDENTIFIED, Status.NOT_CONVERGED)
    status = jnp.where(converged(end), Status.CONVERGED, failure)
    status = jnp.where(escaped(end.point.parameters), Status.DIVERGED, status).astype(jnp.int32)
    return Minimum(end.point, end.step, end.decrement, status, end.evaluations)


def _bfgs(inverse: Matrix, move: Vector, slope_change: Vector) -> Matrix:
    """Update an inverse Hessian; where the objective is not convex, lengthen the next step."""
    length = move @ move
    shortfall = jnp.maximum(0.05 * length - move @ slope_change, 0)
    slope_change = slope_change + shortfall * move / length
    curvature = move @ slope_change
    projection = jnp.eye(len(move), dtype=move.dtype) - jnp.outer(move, slope_change) / curvature
    updated = projection @ inverse @ projection.T + jnp.outer(move, move) / curvature
    return jnp.where(length > 0, updated, inverse)


def _bounded_step(position: Vector, gradient: Vector, inverse: Matrix, nonnegative: int) -> Vector:
    """The Newton step with the last parameters kept non-negative, by Hildreth's dual ascent."""
    step = -inverse @ gradient
    if nonnegative == 0:
        return step
    first = len(position) - nonnegative

    def sweep(state: tuple[Vector, Vector, Scalar, Array]) -> tuple[Vector, Vector, Scalar, Array]:
        step, before, _, count = state
        push = before
        for i in range(first, len(position)):
            softness = jnp.where(inverse[i, i] > 0, inverse[i, i], 1)
            needed = jnp.maximum(push[i] - (position[i] + step[i]) / softness, 0)
            step, push = step + (needed - push[i]) * inverse[i], push.at[i].set(needed)
        return step, push, jnp.diag(inverse) @ (push - before) ** 2, count + 1

    step, push, _, _ = lax.while_loop(
        lambda state: (state[2] > 1e-20) & (state[3] < _MAX_BOUND_SWEEPS),
        sweep,
        (step, jnp.zeros_like(step), jnp.ones_like(step[0]), jnp.int32(0)),
    )
    bounded = jnp.arange(len(position)) >= first
    return jnp.where(bounded & ((push > 0) | (position + step < 0)), -position, step)
