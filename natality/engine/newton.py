"""Maximising a smooth likelihood of which nothing else is known, not even its scale.

The search is Newton's. Wherever it ends, or an optimiser of Optax does, the point is judged by its
Newton decrement, and a direction is called flat by trying it. Neither depends on any unit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from natality.engine.linalg import Matrix, Scalar, Vector, invert, restrict, select
from natality.engine.minimize import Free, descend, gradient_and_hessian, positive_definite
from natality.engine.status import Status, first_status

Objective = Callable[[Vector], Scalar]
"""A negative log-likelihood."""

# Newton decrements: the squared distance from the optimum, in standard errors.
_SETTLED = 1e-10
_CONVERGED = 1e-6
# On a unit diagonal, an eigenvalue under this is rounding.
_NO_CURVATURE = 1e-12
# A direction is tried this many standard errors either way.
_PROBE = 0.1
# Against a quadratic's rise there. Towards a boundary the objective rises by less on one side, and
# beside a ridge that bends it rises by more on both.
_LEAST_RISE, _MOST_RISE = 0.25, 100.0
# What the objective may change by as the point doubles along a direction that is called flat.
_LEVEL = 1e-3
_OPTAX_STEPS_A_ROUND, _MOST_OPTAX_ROUNDS = 25, 800


class Verdict(NamedTuple):
    """What the curvature says of a point."""

    point: Vector
    value: Scalar
    covariance: Matrix
    """With the flat directions held fixed."""
    flat: Float[Array, "parameters directions"]
    """A column for each flat direction, among columns of zeros."""
    status: Int[Array, ""]


def newton_search(objective: Objective, start: Vector, free: Free) -> Vector:
    def information(point: Vector) -> Matrix:
        _, hessian = gradient_and_hessian(objective, point, free)
        return positive_definite(hessian, free, _NO_CURVATURE)

    def reach(point: Vector, step: Vector) -> Scalar:
        """A logit must not leap onto its plateau, yet a parameter of any size is soon reached."""
        return jnp.max(jnp.abs(step) / (2 + jnp.abs(point)))

    return descend(objective, start, free, information, reach, _SETTLED).point.parameters


class _Optimizing(NamedTuple):
    parameters: Any
    state: Any
    best: Vector
    least: Scalar


class _OptaxRounds(NamedTuple):
    optimizing: _Optimizing
    decrement: Scalar
    done: Int[Array, ""]


def optax_search(
    optimizer: Any, unravel: Callable, objective: Objective, start: Vector, free: Free
) -> Vector:
    """The best point that the optimiser visits. It is handed the tree that `unravel` makes.

    Optax has no stopping rule, so the decrement is looked at after each round of steps.
    """
    import optax

    optimizer = optax.with_extra_args_support(optimizer)

    def as_point(parameters: Any) -> Vector:
        return jnp.where(free, ravel_pytree(parameters)[0], start)

    def loss(parameters: Any) -> Scalar:
        return objective(as_point(parameters))

    def step(_: Array, last: _Optimizing) -> _Optimizing:
        value, gradient = jax.value_and_grad(loss)(last.parameters)
        updates, state = optimizer.update(
            gradient, last.state, last.parameters, value=value, grad=gradient, value_fn=loss
        )
        visited = as_point(last.parameters), value
        best, least = select(value < last.least, visited, (last.best, last.least))
        return _Optimizing(optax.apply_updates(last.parameters, updates), state, best, least)

    def advance(rounds: _OptaxRounds) -> _OptaxRounds:
        optimizing = lax.fori_loop(0, _OPTAX_STEPS_A_ROUND, step, rounds.optimizing)
        gradient, hessian = gradient_and_hessian(objective, optimizing.best, free)
        inverse, _ = invert(positive_definite(hessian, free, _NO_CURVATURE))
        decrement = gradient @ restrict(inverse, free) @ gradient
        return _OptaxRounds(optimizing, decrement, rounds.done + 1)

    def unfinished(rounds: _OptaxRounds) -> Array:
        healthy = jnp.isfinite(as_point(rounds.optimizing.parameters)).all()
        return healthy & (rounds.decrement > _SETTLED) & (rounds.done < _MOST_OPTAX_ROUNDS)

    parameters, infinity = unravel(start), jnp.full((), jnp.inf, float)
    first = _Optimizing(parameters, optimizer.init(parameters), start, infinity)
    end = lax.while_loop(unfinished, advance, _OptaxRounds(first, infinity, jnp.int32(0)))
    return end.optimizing.best


def judge(objective: Objective, point: Vector, free: Free) -> Verdict:
    """Whether the point is a minimum. If so, one more Newton step gives it its last digits."""
    value = objective(point)
    gradient, hessian = gradient_and_hessian(objective, point, free)

    def least_rises(directions: Matrix, curvatures: Vector) -> Vector:
        """For each row, on its lower side, as a multiple of what a quadratic would rise by."""
        steps = _PROBE * directions / jnp.sqrt(jnp.abs(curvatures))[:, None]
        values = lax.map(objective, point[None, :] + jnp.vstack([steps, -steps]))
        lower = jnp.nan_to_num(values, nan=jnp.inf).reshape(2, -1).min(axis=0)
        return (lower - value) / (_PROBE**2 / 2)

    def is_curved(rises: Vector) -> Free:
        return (rises > _LEAST_RISE) & (rises < _MOST_RISE)

    # The axes are tried first. Once scaled, a plateau's would mix with the others in eigenvectors.
    identity, diagonal = jnp.eye(len(point)), jnp.diag(hessian)
    axis_rises = least_rises(identity, diagonal)
    moves = free & is_curved(axis_rises)
    scale = jnp.where(moves, jnp.sqrt(jnp.abs(diagonal)), 1)
    # No eigenvalue of a unit diagonal exceeds its size, so those that are held can be told apart.
    scaled = restrict(hessian / jnp.outer(scale, scale), moves, diagonal=2.0 * len(point))
    curvatures, vectors = jnp.linalg.eigh(scaled)
    directions, is_held = vectors / scale[:, None], curvatures > len(point) + 0.5
    rises = least_rises(directions.T, curvatures)
    curved = ~is_held & (curvatures > _NO_CURVATURE) & is_curved(rises)
    variances = jnp.where(curved, 1 / curvatures, 0)
    covariance = restrict((directions * variances[None, :]) @ directions.T, moves)
    # The eigenvalues ascend, so the axes that are held take the last columns.
    held_axes = jnp.diag(free & ~moves)[:, jnp.argsort(~moves)]
    flat = jnp.where(is_held[None, :], held_axes, directions * ~curved[None, :])

    # A likelihood that has no maximum may have no curvature either, but it still has a slope.
    sizes = jnp.linalg.norm(flat, axis=0) + jnp.abs(point) @ jnp.abs(flat)
    slopes = jnp.abs(jnp.where(free, gradient, 0) @ flat) * sizes
    is_level = jnp.all(slopes <= _LEVEL * jnp.sum(flat**2, axis=0))
    gradient = jnp.where(moves, gradient, 0)
    decrement = gradient @ covariance @ gradient
    falls = (free & (axis_rises < -_LEAST_RISE)) | (~is_held & (rises < -_LEAST_RISE))
    is_minimum = (decrement < _CONVERGED) & ~falls.any() & is_level & jnp.isfinite(hessian).all()
    status = first_status(
        (~jnp.isfinite(value), Status.INVALID_DATA),
        (~is_minimum, Status.NOT_CONVERGED),
        (flat.any(), Status.SINGULAR),
    )
    polished = point - covariance @ gradient, value - decrement / 2
    return Verdict(*select(is_minimum, polished, (point, value)), covariance, flat, status)


def projector(columns: Float[Array, "size directions"]) -> Matrix:
    """Onto the span of the columns, of which those that are not zero must be independent."""
    lengths = jnp.linalg.norm(columns, axis=0)
    units = columns / jnp.where(lengths > 0, lengths, 1)[None, :]
    inverse, _ = invert(restrict(units.T @ units, lengths > 0, diagonal=1.0))
    return units @ inverse @ units.T
