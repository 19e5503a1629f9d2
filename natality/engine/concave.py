"""Maximising a weighted sum of logarithms of linear forms, by a primal-dual interior method.

With weights w, forms f = Ax + c and a multiplier y for each form, the optimum solves

    A'y = 0,    y f = w + barrier,

as the barrier falls to zero. Each step is Newton's for these equations. Eliminating y leaves

    A' diag(y / f) A dx = A' (w + barrier) / f.

Optimistix has no inequality constraints. Here a constraint is simply a form of weight zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from natality.engine.implicit import implicit_root
from natality.engine.linalg import Scalar, Vector, check_shape, require_float64, solve_small
from natality.engine.status import Status, invalid_unless

# The value ends within about this much, for each form, of the true maximum.
_LAST_BARRIER = 1e-9
_MAX_STEPS = 100
# The proportion of the way to the nearest boundary that a step may go.
_TO_BOUNDARY = 0.995
_FASTEST_SHRINK = 0.01
# A step cut shorter than this is still pressing on a boundary, so it cannot be the last.
_FULL_STEP = 0.9
# Where points tie the Hessian is singular but for the barrier, which rounding can swamp.
_RIDGE = 1e-13


class Maximum(NamedTuple):
    """Where several points tie, this is the middle of them."""

    point: Vector
    value: Scalar
    status: Int[Array, ""]


class _Interior(NamedTuple):
    point: Vector
    forms: Float[Array, " forms"]
    multipliers: Float[Array, " forms"]
    barrier: Scalar
    error: Scalar
    steps: Int[Array, ""]


class _Slope(NamedTuple):
    """Of the objective with its last barrier, a step away from the point that has these `forms`.

    The barrier holds a form that is zero in place, so derivatives need no list of such forms.
    """

    weights: Float[Array, " forms"]
    matrix: Float[Array, "forms parameters"]
    forms: Float[Array, " forms"]

    def __call__(self, step: Vector) -> Vector:
        return (self.weights + _LAST_BARRIER) / (self.forms + self.matrix @ step) @ self.matrix


def maximize_log_forms(
    weights: Float[ArrayLike, " forms"],
    matrix: Float[ArrayLike, "forms parameters"],
    offset: Float[ArrayLike, " forms"],
    start: Float[ArrayLike, " parameters"],
) -> Maximum:
    """Maximise `weights @ log(matrix @ x + offset)` with no form negative, from inside.

    The problem is concave, so the optimum is global. A negative weight, or a `start` at which some
    form is not positive, gives NaN and `INVALID_DATA`. Derivatives are implicit.
    """
    require_float64("maximize_log_forms")
    weights, matrix, offset, start = (
        jnp.asarray(array, float) for array in (weights, matrix, offset, start)
    )
    size = start.size
    check_shape("matrix", matrix, forms=weights.size, parameters=size)
    check_shape("offset", offset, forms=weights.size)
    valid = jnp.all((weights >= 0) & (matrix @ start + offset > 0))
    end = _search(*lax.stop_gradient((jnp.where(valid, weights, jnp.nan), matrix, offset, start)))
    # The search's forms keep their digits near zero, which these would lose to rounding.
    moving = matrix @ end.point + offset
    forms = end.forms + (moving - lax.stop_gradient(moving))
    step = implicit_root(_Slope(weights, matrix, forms), jnp.zeros(size), jnp.zeros((size, size)))
    status = jnp.where(end.error <= _LAST_BARRIER, Status.CONVERGED, Status.NOT_CONVERGED)
    value = weights @ jnp.log(forms + matrix @ step)
    return Maximum(end.point + step, value, invalid_unless(valid, status))


def _search(weights: Array, matrix: Array, offset: Array, start: Vector) -> _Interior:
    size = start.size
    # With each row's outer product ready, the Hessian is one product that `vmap` keeps whole.
    products = (matrix[:, :, None] * matrix[:, None, :]).reshape(-1, size * size)

    def advance(last: _Interior) -> _Interior:
        forms, multipliers = last.forms, last.multipliers
        wanted = (weights + last.barrier) / forms
        hessian = ((multipliers / forms) @ products).reshape(size, size)
        step = solve_small(hessian * (1 + _RIDGE * jnp.eye(size)), wanted @ matrix)
        form_step = matrix @ step
        multiplier_step = wanted - multipliers - multipliers * form_step / forms

        steepest = jnp.max(jnp.maximum(-form_step / forms, -multiplier_step / multipliers))
        length = 1 / jnp.maximum(1, steepest / _TO_BOUNDARY)
        # The longer the step could be, the further the barrier may fall.
        shrink = jnp.maximum(_FASTEST_SHRINK, (1 - length) ** 2)
        decrement = wanted @ form_step
        return _Interior(
            point=last.point + length * step,
            forms=forms + length * form_step,
            multipliers=multipliers + length * multiplier_step,
            barrier=jnp.maximum(last.barrier * shrink, _LAST_BARRIER),
            error=decrement + last.barrier - _LAST_BARRIER + (length < _FULL_STEP),
            steps=last.steps + 1,
        )

    def unfinished(last: _Interior) -> Array:
        return (last.error > _LAST_BARRIER) & (last.steps < _MAX_STEPS)

    forms = matrix @ start + offset
    # The first barrier grows with the weights, so that it holds the first steps off the boundary.
    barrier = 0.5 + 0.002 * jnp.sum(weights)
    multipliers = (weights + barrier) / forms
    first = _Interior(start, forms, multipliers, barrier, jnp.asarray(jnp.inf), jnp.int32(0))
    return lax.while_loop(unfinished, advance, first)
