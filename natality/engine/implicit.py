"""Derivatives of an optimum, which do not pass through the search that found it.

At an optimum the gradient g is zero. So with H the Hessian, a change in whatever the objective
depends on moves the optimum by

    d point = -H^-1 dg,

where dg is the gradient's change with the point held still.

`lax.custom_root` would do, but it traces its second derivatives even for a fit that is never
differentiated, which took longer than tracing the search.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from natality.engine.linalg import Matrix, Scalar, Vector

Tree = TypeVar("Tree")


def constant(tree: Tree) -> Tree:
    """With no derivatives in its arrays. Its other leaves stay as they are."""
    return jax.tree.map(
        lambda leaf: lax.stop_gradient(leaf) if eqx.is_inexact_array(leaf) else leaf, tree
    )


def without_derivatives(search: Callable[[Any], Tree], start: Any) -> Tree:
    """`search(start)`, with everything that it closes over held constant too."""
    converted, closed_over = jax.closure_convert(search, start)
    return converted(*lax.stop_gradient((start, *closed_over)))


@eqx.filter_custom_jvp
def implicit_root(gradient: Callable[[Vector], Vector], point: Vector, held: Matrix) -> Vector:
    """The `point` at which `gradient` is zero, moving with the arrays in that callable tree.

    `held` projects onto the directions in which it cannot move, as on a bound.
    """
    return point


@implicit_root.def_jvp
def _implicit_root_jvp(
    primals: tuple[Any, ...], tangents: tuple[Any, ...]
) -> tuple[Vector, Vector]:
    (gradient, _, held), (change, *_) = primals, tangents
    point = implicit_root(*primals)
    _, push = eqx.filter_jvp(lambda moved: moved(point), (gradient,), (change,))
    if push is None:
        return point, jnp.zeros_like(point)
    moves = jnp.eye(len(point)) - held
    # On a bound a derivative may be infinite, which a product would not remove.
    used = moves.any(axis=0)
    hessian = jnp.where(used[:, None] & used[None, :], jax.jacfwd(gradient)(point), 0)
    push = jnp.where(used, push, 0)
    return point, -moves @ jnp.linalg.solve(moves @ hessian @ moves + held, moves @ push)


class _Descent(NamedTuple):
    """The gradient of a negative log-likelihood."""

    log_likelihood: Callable[[Vector], Scalar]

    def __call__(self, point: Vector) -> Vector:
        return -jax.grad(lambda at: self.log_likelihood(at))(point)


@eqx.filter_custom_jvp
def _value_at(log_likelihood: Callable[[Vector], Scalar], point: Vector, value: Scalar) -> Scalar:
    return value


@_value_at.def_jvp
def _value_at_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Scalar, Scalar]:
    """The value is stationary in the point, so the point's change adds nothing to its own."""
    (log_likelihood, point, value), (change, *_) = primals, tangents
    _, rise = eqx.filter_jvp(lambda moved: moved(point), (log_likelihood,), (change,))
    return _value_at(*primals), jnp.zeros_like(value) if rise is None else rise


def implicit_maximum(
    log_likelihood: Callable[[Vector], Scalar], point: Vector, value: Scalar, held: Matrix
) -> tuple[Vector, Scalar]:
    """A maximum's point and value, moving with the arrays in the callable tree `log_likelihood`."""
    point = implicit_root(_Descent(log_likelihood), point, held)
    return point, _value_at(log_likelihood, point, value)
