"""Maximum likelihood for any smooth model, with one normal random effect by Laplace's method.

The log-determinant needs third derivatives, which cost far more than anything else. So each round
freezes the Hessian in the effects, adds the slope that freezing leaves out, and minimises that.
When a round no longer moves, the Laplace likelihood is at its optimum. The slope comes from second
differences of exact gradients, which cost a fraction of a third pass of differentiation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from natality.engine.linalg import Matrix, cholesky_pair, invert, require_float64, restrict
from natality.engine.minimize import Minimum, Point, Scalar, Vector, minimize
from natality.engine.status import Status

Effects = Float[Array, " effects"]
_START_SD = 0.4
_PROBE = 0.01
"""The step of the second differences, in conditional SDs of the effects."""
_SETTLED = 1e-3
_MAX_ROUNDS = 40


class Marginal(NamedTuple):
    """The effects' SD, of either sign, is the last parameter and the last row of `hessian`."""

    parameters: Vector
    log_likelihood: Scalar
    hessian: Matrix
    """With effects, it omits the log-determinant's curvature in the other parameters."""
    effects: Effects
    effect_sd: Effects
    status: Int[Array, ""]


def _hessian(function: Callable[[Vector], Scalar], at: Vector) -> tuple[Vector, Matrix]:
    gradient, derivative = jax.linearize(jax.grad(function), at)
    return gradient, lax.map(derivative, jnp.eye(len(at)))


def _descend(
    function: Callable[[Vector], Scalar],
    start: Vector,
    free: Array,
    information: Callable[[Vector], Matrix],
    reach: Any,
) -> Minimum:
    def evaluate(parameters: Vector, previous: Point, fall: Scalar) -> Point:
        value, gradient = jax.value_and_grad(function)(parameters)
        return Point(parameters, value, gradient, information(parameters), jnp.zeros(()), None)

    return minimize(
        evaluate, start, None, free=free, reach=reach, tolerance=1e-8, max_evaluations=400
    )


def fit_marginal(
    negative: Callable[[Vector, Effects | float], Scalar],
    start: Vector,
    free: Bool[Array, " parameters"],
    information: Callable[[Vector], Matrix],
    reach: Callable[[Vector, Vector], Scalar],
    effects: int,
    standard_errors: bool = True,
) -> Marginal:
    """Minimise `negative(parameters, effects)`, a negative log-likelihood, integrating the effects.

    `information` is a rough Hessian to start from, and `reach` is as in `minimize`.
    """
    require_float64("fit_marginal")
    size = len(start)
    fixed = _descend(lambda x: negative(x, 0.0), start, free, information, reach)
    start = fixed.point.parameters
    if not effects:
        hessian = (
            _hessian(lambda x: negative(x, 0.0), start)[1]
            if standard_errors
            else information(start)
        )
        return Marginal(
            jnp.append(start, 0),
            -fixed.point.value,
            jnp.pad(hessian, (0, 1)),
            jnp.zeros(0),
            jnp.zeros(0),
            fixed.status,
        )

    free, identity = jnp.append(free, jnp.ones(1 + effects, bool)), jnp.eye(effects)

    def joint(point: Vector) -> Scalar:
        return negative(point[:size], point[size:])

    def natural(x: Vector) -> Vector:
        """The search holds the parameters, the SD, and the effects in units of it."""
        return jnp.append(x[:size], x[size] * x[size + 1 :])

    def neglected_slope(x: Vector, gradient: Vector, curvature: Matrix) -> Vector:
        """Of half the log-determinant, through the Hessian alone, as the mode follows along."""

        def add(total: Vector, direction: Effects) -> tuple[Vector, None]:
            return total + jax.grad(joint)(
                natural(x) + _PROBE * jnp.append(jnp.zeros(size), direction)
            ) - gradient, None

        whiten = cholesky_pair(curvature[size + 1 :, size + 1 :])[1]
        directions = x[size] * jnp.vstack([whiten, -whiten])
        bend = lax.scan(add, jnp.zeros(size + effects), directions)[0] / _PROBE**2
        slope = jax.vjp(natural, x)[1](bend / 2)[0]
        return slope[: size + 1] - curvature[: size + 1, size + 1 :] @ (
            whiten.T @ (whiten @ slope[size + 1 :])
        )

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        origin, _, _, rounds = state[:4]
        gradient, hessian = _hessian(joint, natural(origin))

        def prior(x: Vector) -> Scalar:
            return (
                x[size + 1 :] @ x[size + 1 :]
                + invert(identity + x[size] ** 2 * hessian[size:, size:])[1]
            ) / 2

        def quadratic(x: Vector) -> Scalar:
            move = natural(x) - natural(origin)
            return gradient @ move + move @ hessian @ move / 2 + prior(x)

        curvature = _hessian(quadratic, origin)[1]
        slope = lax.cond(
            rounds > 0, neglected_slope, lambda *_: jnp.zeros(size + 1), origin, gradient, curvature
        )
        scale = jnp.sqrt(jnp.abs(jnp.diag(curvature)) + 1e-10)
        roots, vectors = jnp.linalg.eigh(restrict(curvature / jnp.outer(scale, scale), free, 1.0))
        positive = (
            (vectors * jnp.maximum(jnp.abs(roots), 1e-6)[None, :])
            @ vectors.T
            * jnp.outer(scale, scale)
        )
        found = _descend(
            lambda x: joint(natural(x)) + prior(x) + slope @ (x - origin)[: size + 1],
            origin,
            free,
            lambda _: positive,
            lambda x, step: jnp.maximum(reach(x[:size], step[:size]), 2 * jnp.abs(step[size])),
        )
        move = found.point.parameters - origin
        return (
            found.point.parameters,
            jnp.where(rounds > 0, move @ positive @ move, jnp.inf),
            found.status,
            rounds + 1,
            found.point.value,
            curvature,
        )

    def unfinished(state: tuple[Any, ...]) -> Array:
        return (state[1] > _SETTLED) & (state[2] == Status.CONVERGED) & (state[3] < _MAX_ROUNDS)

    first = jnp.concatenate([start, jnp.full(1, _START_SD), jnp.zeros(effects)])
    state = (first, jnp.inf, jnp.int32(Status.CONVERGED), 0, jnp.zeros(()), jnp.eye(len(first)))
    x, moved, status, _, value, curvature = lax.while_loop(unfinished, advance, state)
    conditional, cross = (
        invert(curvature[size + 1 :, size + 1 :])[0],
        curvature[: size + 1, size + 1 :],
    )
    return Marginal(
        x[: size + 1],
        -value,
        curvature[: size + 1, : size + 1] - cross @ conditional @ cross.T,
        natural(x)[size:],
        jnp.abs(x[size]) * jnp.sqrt(jnp.diag(conditional)),
        jnp.where(
            (status == Status.CONVERGED) & ~(moved <= _SETTLED), Status.NOT_CONVERGED, status
        ),
    )
