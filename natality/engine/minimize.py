"""Fisher scoring with a secant correction, for likelihoods with a few parameters.

With the information factored as LL', the inverse Hessian is taken to be L'^-1 C L^-1. The
correction C starts as the identity, which is plain scoring, and is updated by BFGS. So it has to
learn only what the information lacks.

The BFGS solvers of Optax and Optimistix cannot use a model's information matrix, carry an inner
solution between evaluations, or stop exactly on a bound. `benchmarks/intervals.py` times Optax's
L-BFGS on the same objective.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from natality.engine.linalg import (
    Matrix,
    Scalar,
    Vector,
    check_shape,
    cholesky_pair,
    restrict,
    select,
    times,
)
from natality.engine.status import Status, first_status

# Armijo's rule: a step must achieve this part of the fall that its slope promises.
_SUFFICIENT_DECREASE = 1e-4
# The rounding of a log-likelihood that is summed over many observations, in units of one number's.
_ROUNDING = 450
_BACKTRACK = 3
_SHORTEST_STEP = 1e-9
# Curvature is learnt only from steps over which the information changed by less than this part.
_LOCAL_CHANGE = 0.5
# As a proportion of the information's curvature. It lets a step grow at most twentyfold.
_LEAST_CURVATURE = 0.05
# A sweep that moves the step by under this many standard errors is the last.
_SETTLED_SWEEP = {"float64": 1e-10, "float32": 1e-5}
_MAX_SWEEPS = 500
# The Newton decrement at which a descent stops: a ten-thousandth of a standard error, squared.
_USUAL_TOLERANCE = 1e-8
_MAX_EVALUATIONS = 400

Free = Bool[Array, " parameters"]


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
    """Any tree of arrays that helps the next evaluation to start warm."""


class Minimum(NamedTuple):
    """Where a search ended."""

    point: Point
    step: Vector
    """The Newton step that would have come next."""
    decrement: Scalar
    """Twice the fall that this step promises: its squared length in standard errors."""
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


class _Plan(NamedTuple):
    """The step from a point, and what was learnt on the way there."""

    correction: Matrix
    step: Vector
    decrement: Scalar


class _Search(NamedTuple):
    point: Point
    plan: _Plan
    length: Scalar
    """The proportion of the step to try next."""
    evaluations: Int[Array, ""]


class _Sweep(NamedTuple):
    step: Vector
    push: Vector
    """Each bound's Lagrange multiplier."""
    change: Scalar
    sweeps: Int[Array, ""]


def minimize(
    evaluate: Callable[[Vector, Point, Scalar], Point],
    start: Vector,
    carry: Any,
    *,
    free: Free,
    nonnegative: int = 0,
    reach: Callable[[Vector, Vector], Scalar] = lambda parameters, step: jnp.zeros((), step.dtype),
    escaped: Callable[[Vector], Array] = lambda parameters: jnp.asarray(False),
    tolerance: float | Callable[[Vector, Vector], Scalar],
    max_evaluations: int = 150,
) -> Minimum:
    """Minimise a negative log-likelihood until the Newton decrement is under `tolerance`.

    `evaluate(parameters, previous, fall)` receives the last accepted point and the decrement
    expected of the move, which tells it how much accuracy is worth paying for. At the start that
    is infinite. Parameters outside `free` keep their start, and the last `nonnegative` ones stay
    at or above zero. `reach(parameters, step)` measures a step, and steps are cut to a reach of
    one. The search is given up at parameters that have `escaped`. The `tolerance` may depend on
    the parameters and the next step.
    """
    check_shape("start", start, parameters=None)
    check_shape("free", free, parameters=len(start))
    if nonnegative not in range(len(start) + 1):
        raise ValueError(f"nonnegative is {nonnegative}, but there are {len(start)} parameters.")

    def converged(search: _Search) -> Array:
        point, plan = search.point, search.plan
        allowed = tolerance(point.parameters, plan.step) if callable(tolerance) else tolerance
        return plan.decrement + point.error < allowed

    def searching(search: _Search) -> Array:
        hopeful = (search.length > _SHORTEST_STEP) & ~jnp.isnan(search.plan.decrement)
        hopeful &= ~escaped(search.point.parameters)
        return ~converged(search) & hopeful & (search.evaluations < max_evaluations)

    def advance(search: _Search) -> _Search:
        old, move = search.point, search.length * search.plan.step
        new = evaluate(old.parameters + move, old, search.length * search.plan.decrement)
        slack = old.error + _ROUNDING * jnp.finfo(start.dtype).eps * jnp.abs(old.value)
        fell = new.value <= old.value + _SUFFICIENT_DECREASE * (old.gradient @ move) + slack
        first = search.evaluations == 0

        def replan() -> _Plan:
            correction, inverse = _learn(search.plan.correction, old, new, move, free)
            step = _bounded_step(new.parameters, new.gradient, inverse, nonnegative)
            return _Plan(correction, step, decrement=jnp.abs(new.gradient @ step))

        plan = lax.cond(first | fell, replan, lambda: search.plan)
        length = 1 / jnp.maximum(reach(new.parameters, plan.step), 1)
        evaluations = search.evaluations + 1
        accepted = _Search(new, plan, length, evaluations)
        rejected = search._replace(length=search.length / _BACKTRACK, evaluations=evaluations)
        return select(first | (fell & jnp.isfinite(plan.decrement)), accepted, rejected)

    end = lax.while_loop(searching, advance, _before(start, carry))
    status = first_status(
        (escaped(end.point.parameters), Status.DIVERGED),
        (converged(end), Status.CONVERGED),
        (jnp.isnan(end.plan.decrement), Status.NOT_IDENTIFIED),
        (True, Status.NOT_CONVERGED),
    )
    return Minimum(end.point, end.plan.step, end.plan.decrement, status, end.evaluations)


def _before(start: Vector, carry: Any) -> _Search:
    """A step of nothing. The loop then evaluates the start, so the objective is compiled once."""
    zero, identity = jnp.zeros_like(start), jnp.eye(len(start), dtype=start.dtype)
    infinity = jnp.asarray(jnp.inf, start.dtype)
    unknown = Point(start, infinity, zero, identity, error=infinity, carry=carry)
    plan = _Plan(correction=identity, step=zero, decrement=infinity)
    return _Search(unknown, plan, length=jnp.ones_like(infinity), evaluations=jnp.int32(0))


def _learn(
    correction: Matrix, old: Point, new: Point, move: Vector, free: Free
) -> tuple[Matrix, Matrix]:
    """The correction after a move, and the inverse Hessian that it gives at the new point."""
    factor, whiten = cholesky_pair(restrict(new.information, free, diagonal=1.0))
    shift = times(factor.T, move)
    # A secant measures the Hessian halfway along the move. Half the drift carries it to the end.
    drift = times(whiten, jnp.where(free, times(new.information - old.information, move), 0))
    slope_change = times(whiten, jnp.where(free, new.gradient - old.gradient, 0)) + drift / 2
    local = drift @ drift < _LOCAL_CHANGE**2 * (shift @ shift)
    identity = jnp.eye(len(move), dtype=move.dtype)
    # Where the objective is not convex, the change is raised to keep the correction positive,
    # which lengthens the steps.
    shortfall = jnp.maximum(_LEAST_CURVATURE * (shift @ shift) - shift @ slope_change, 0)
    slope_change += shortfall * shift / (shift @ shift)
    correction = jnp.where(local, bfgs_update(correction, shift, slope_change), identity)
    return correction, restrict(times(times(whiten.T, correction), whiten), free)


def bfgs_update(inverse: Matrix, move: Vector, slope_change: Vector) -> Matrix:
    """Update an inverse Hessian C by a move s over which the gradient changed by y:

        (I - sy' / s'y) C (I - ys' / s'y) + ss' / s'y.

    It is left as it is unless s'y is above zero.
    """
    curvature = move @ slope_change
    # Multiplied out, the update needs no product of two matrices.
    predicted = times(inverse, slope_change)
    stretch = (1 + slope_change @ predicted / curvature) / 2
    half = jnp.outer(move, stretch * move - predicted) / curvature
    return jnp.where(curvature > 0, inverse + half + half.T, inverse)


def _bounded_step(position: Vector, gradient: Vector, inverse: Matrix, nonnegative: int) -> Vector:
    """The Newton step with the last parameters kept non-negative, by Hildreth's dual ascent.

    The step is inverse @ (push - gradient). Each bound in turn pushes just enough to be met.
    """
    step = -times(inverse, gradient)
    if nonnegative == 0:
        return step
    first_bounded = len(position) - nonnegative

    def sweep(last: _Sweep) -> _Sweep:
        step, push = last.step, last.push
        for i in range(first_bounded, len(position)):
            # A parameter that is not free has a row of zeros.
            softness = jnp.where(inverse[i, i] > 0, inverse[i, i], 1)
            needed = jnp.maximum(push[i] - (position[i] + step[i]) / softness, 0)
            step += (needed - push[i]) * inverse[i]
            push = push.at[i].set(needed)
        return _Sweep(step, push, jnp.diag(inverse) @ (push - last.push) ** 2, last.sweeps + 1)

    def unsettled(last: _Sweep) -> Array:
        return (last.change > _SETTLED_SWEEP[step.dtype.name] ** 2) & (last.sweeps < _MAX_SWEEPS)

    unpushed = _Sweep(step, jnp.zeros_like(step), jnp.ones((), step.dtype), jnp.int32(0))
    end = lax.while_loop(unsettled, sweep, unpushed)
    # Landing on zero exactly is what marks a fit as singular.
    bounded = jnp.arange(len(position)) >= first_bounded
    stopped = bounded & ((end.push > 0) | (position + end.step < 0))
    return jnp.where(stopped, -position, end.step)


def gradient_and_hessian(
    function: Callable[[Vector], Scalar], at: Vector, free: Free | None = None
) -> tuple[Vector, Matrix]:
    """With `free`, only those parameters' rows are paid for, and the others are zero."""
    # A column at a time, for all at once would multiply the likelihood's memory.
    gradient, derivative = jax.linearize(jax.grad(function), at)

    def row(direction: Vector) -> Vector:
        if free is None:
            return derivative(direction)
        return lax.cond(free[direction.argmax()], derivative, jnp.zeros_like, direction)

    return gradient, lax.map(row, jnp.eye(len(at)))


def descend(
    function: Callable[[Vector], Scalar],
    start: Vector,
    free: Free,
    information: Callable[[Vector], Matrix],
    reach: Callable[[Vector, Vector], Scalar],
    tolerance: float = _USUAL_TOLERANCE,
) -> Minimum:
    """`minimize`, for a function whose gradient is automatic."""

    def evaluate(parameters: Vector, previous: Point, fall: Scalar) -> Point:
        value, gradient = jax.value_and_grad(function)(parameters)
        return Point(parameters, value, gradient, information(parameters), jnp.zeros(()), None)

    return minimize(
        evaluate,
        start,
        None,
        free=free,
        reach=reach,
        tolerance=tolerance,
        max_evaluations=_MAX_EVALUATIONS,
    )


def positive_definite(curvature: Matrix, free: Free, floor: float = 1e-6) -> Matrix:
    """Reflect the negative eigenvalues, so that a Newton step goes downhill from a saddle too."""
    # On a unit diagonal, the floor under the eigenvalues does not depend on the parameters' units.
    root = jnp.sqrt(jnp.abs(jnp.diag(curvature)) + 1e-10)
    scale = jnp.outer(root, root)
    values, vectors = jnp.linalg.eigh(restrict(curvature / scale, free, 1.0))
    return (vectors * jnp.maximum(jnp.abs(values), floor)[None, :]) @ vectors.T * scale
