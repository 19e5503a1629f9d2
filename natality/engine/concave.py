"""Maximising a weighted sum of logarithms of linear forms, by a primal-dual interior method.

Optimistix has no inequality constraints. Here a constraint is simply a form of weight zero.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from natality.engine.linalg import require_float64, solve_small
from natality.engine.minimize import Scalar, Vector
from natality.engine.status import Status

_LAST_BARRIER = 1e-9
_MAX_STEPS = 100


class Maximum(NamedTuple):
    """Where several points tie, this is the middle of them."""

    point: Vector
    value: Scalar
    status: Int[Array, ""]


def maximize_log_forms(
    weights: Float[Any, " forms"],
    matrix: Float[Any, "forms parameters"],
    offset: Float[Any, " forms"],
    start: Vector,
) -> Maximum:
    """Maximise `weights @ log(matrix @ x + offset)` with no form negative, from inside.

    The problem is concave, so the optimum is global. Each form times its multiplier is driven to
    its weight plus a barrier that shrinks to nothing.
    """
    require_float64("maximize_log_forms")
    size = len(start)
    products = (matrix[:, :, None] * matrix[:, None, :]).reshape(-1, size * size)

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        point, forms, duals, barrier, _, steps = state
        wanted = (weights + barrier) / forms
        hessian = ((duals / forms) @ products).reshape(size, size)
        step = solve_small(hessian * (1 + 1e-13 * jnp.eye(size)), wanted @ matrix)
        form_step = matrix @ step
        dual_step = wanted - duals - duals * form_step / forms
        length = 1 / jnp.maximum(
            1, jnp.max(jnp.maximum(-form_step / forms, -dual_step / duals)) / 0.995
        )
        error = wanted @ form_step + barrier - _LAST_BARRIER + (length < 0.9)
        barrier = jnp.maximum(barrier * jnp.maximum(0.01, (1 - length) ** 2), _LAST_BARRIER)
        return (
            point + length * step,
            forms + length * form_step,
            duals + length * dual_step,
            barrier,
            error,
            steps + 1,
        )

    def unfinished(state: tuple[Any, ...]) -> Array:
        return (state[4] > _LAST_BARRIER) & (state[5] < _MAX_STEPS)

    forms, barrier = matrix @ start + offset, 0.5 + 0.002 * jnp.sum(weights)
    first = (start, forms, (weights + barrier) / forms, barrier, jnp.inf, 0)
    point, forms, _, _, error, _ = lax.while_loop(unfinished, advance, first)
    status = jnp.where(error <= _LAST_BARRIER, Status.CONVERGED, Status.NOT_CONVERGED)
    return Maximum(point, weights @ jnp.log(forms), status.astype(jnp.int32))
