"""Levenberg-Marquardt with bounds, for least squares and for likelihoods of a mean.

Optimistix's version has no bounds, and factors each step with LAPACK, which is slow under `vmap`
at four parameters. `benchmarks/curves.py` times it on the same problems.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from natality.engine.linalg import Matrix, require_float64, restrict, select, solve_small
from natality.engine.minimize import Scalar, Vector
from natality.engine.status import Status

Values = Float[Array, " observations"]
Loss = Callable[[Values], tuple[Scalar, Values, Values]]
"""Half the deviance of the predictions, its slope in each, and each one's Fisher weight."""


def half_squares(residuals: Values) -> tuple[Scalar, Values, Values]:
    return residuals @ residuals / 2, residuals, jnp.ones_like(residuals)


class LeastSquares(NamedTuple):
    """`status` is `SINGULAR` where a parameter ends on its bound."""

    parameters: Vector
    deviance: Scalar
    """The sum of squares, under the default loss."""
    gradient: Vector
    information: Matrix
    status: Int[Array, ""]
    iterations: Int[Array, ""]


def least_squares(
    function: Callable[[Vector], Values],
    start: Vector,
    lower: Any = -jnp.inf,
    upper: Any = jnp.inf,
    *,
    loss: Loss = half_squares,
    tolerance: float = 1e-10,
    max_iterations: int = 200,
) -> LeastSquares:
    """Minimise the `loss` of `function`, by default its sum of squares.

    It has converged when a Gauss-Newton step promises less than `tolerance` of the deviance, or
    when no step that changes the parameters lowers it, as at a kink or an exact fit. The
    parameters, and nothing else, have implicit derivatives.
    """
    require_float64("least_squares")
    start = jnp.clip(jnp.asarray(start, float), lower, upper)

    def scored(parameters: Vector) -> tuple[Array, ...]:
        values = function(parameters)
        return values, *loss(lax.stop_gradient(values))

    searched, closed = jax.closure_convert(scored, start)
    found = _search(
        lambda x: searched(x, *lax.stop_gradient(closed)),
        lax.stop_gradient(start),
        lower,
        upper,
        tolerance,
        max_iterations,
    )
    free = (found.parameters > lower) & (found.parameters < upper)

    def gradient(parameters: Vector) -> Vector:
        values, pull = jax.vjp(function, parameters)
        return jnp.where(free, pull(loss(values)[1])[0], parameters - found.parameters)

    def solve(linear: Callable[[Vector], Vector], target: Vector) -> Vector:
        return jnp.linalg.solve(jax.jacfwd(linear)(target), target)

    return found._replace(
        parameters=lax.custom_root(gradient, found.parameters, lambda _, x: x, solve)
    )


def _search(
    function: Callable[[Vector], tuple[Array, ...]],
    start: Vector,
    lower: Any,
    upper: Any,
    tolerance: float,
    max_iterations: int,
) -> LeastSquares:
    """`function` gives the predictions, then their `Loss`."""

    def evaluate(parameters: Vector) -> LeastSquares:
        (_, half, slope, weight), derivative = jax.linearize(function, parameters)
        columns = jax.vmap(derivative)(jnp.eye(len(start)))[0]
        information = (columns * weight[None, :]) @ columns.T
        deviance = jnp.where(jnp.isfinite(half + information.sum()), 2 * half, jnp.inf)
        return LeastSquares(
            parameters, deviance, columns @ slope, information, running, jnp.int32(0)
        )

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        old, trial, scale, damping, growth = state
        new, move = evaluate(trial), trial - old.parameters
        promised = -2 * old.gradient @ move - move @ old.information @ move
        gain, first = (old.deviance - new.deviance) / promised, old.iterations == 0
        better = new.deviance < old.deviance
        here = select(better, new, old)
        shrink = jnp.where(first | ~(gain > 0), 1, jnp.maximum(1 / 5, 1 - (2 * gain - 1) ** 3))
        damping = jnp.maximum(damping * jnp.where(better, shrink, growth), 1e-17)
        scale = jnp.maximum(scale / 2, jnp.diag(here.information))

        pinned = ((here.parameters <= lower) & (here.gradient > 0)) | (
            (here.parameters >= upper) & (here.gradient < 0)
        )
        free = ~pinned & (scale > 0)
        gradient, information = (
            jnp.where(free, here.gradient, 0),
            restrict(here.information, free, 1.0),
        )
        step = solve_small(information + jnp.diag(damping * scale), -gradient)
        decrement = gradient @ solve_small(information + jnp.diag(1e-15 * scale), gradient)
        trial = jnp.clip(here.parameters + jnp.nan_to_num(step), lower, upper)
        stalled = (
            ~better
            & jnp.isfinite(step).all()
            & (scale @ step**2 <= 1e-28 * (scale @ here.parameters**2))
        )
        status = jnp.select(
            [
                jnp.isinf(here.deviance),
                ~(scale > 0).any(),
                stalled | (jnp.abs(decrement) <= tolerance * here.deviance),
            ],
            [
                Status.INVALID_DATA,
                Status.NOT_IDENTIFIED,
                jnp.where(pinned.any(), Status.SINGULAR, Status.CONVERGED),
            ],
            running,
        )
        here = here._replace(status=status.astype(jnp.int32), iterations=old.iterations + 1)
        return here, trial, scale, damping, jnp.where(better, 2.0, 2 * growth)

    def unfinished(state: tuple[Any, ...]) -> Array:
        return (state[0].status == running) & (state[0].iterations < max_iterations)

    running, zero = jnp.int32(Status.NOT_CONVERGED), jnp.zeros_like(start)
    unknown = LeastSquares(start, jnp.asarray(jnp.inf), zero, jnp.diag(zero), running, jnp.int32(0))
    return lax.while_loop(unfinished, advance, (unknown, start, zero, 1e-3, 2.0))[0]
