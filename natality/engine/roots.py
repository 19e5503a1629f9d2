"""A safeguarded Newton solve for one unknown, differentiated implicitly.

Optimistix offers Newton steps or bisection, but not the two together: Newton alone falls off a
cliff, and bisection alone takes about four times as many evaluations.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

Scalar = Float[Array, ""]
_MAX_STEPS = 100


class _Bracket(NamedTuple):
    point: Scalar
    low: Scalar
    high: Scalar
    steps: Int[Array, ""]
    done: Array


def find_root(
    function: Callable[[Scalar], Scalar],
    start: Float[ArrayLike, ""],
    low: Float[ArrayLike, ""] = -jnp.inf,
    high: Float[ArrayLike, ""] = jnp.inf,
    guide: Callable[[Scalar], Scalar] | None = None,
) -> Scalar:
    """Where a function that rises through zero changes sign. Check the residual yourself.

    The unknown should be of order one, such as a logarithm: no step is longer than one. A Newton
    step that leaves the bracket found so far gives way to bisection, and NaN counts as negative.
    A `guide` is a cheaper function that usually has the same root: it is solved first, and
    `function` only if it disagrees. It must close over nothing that is being differentiated.
    """
    start = lax.stop_gradient(jnp.asarray(start, float))
    bounds = [lax.stop_gradient(jnp.asarray(bound, float)) for bound in (low, high)]
    precision = jnp.finfo(start.dtype).eps ** 0.75

    def search(function: Callable[[Scalar], Scalar], start: Scalar, done: Array) -> Scalar:
        def advance(last: _Bracket) -> _Bracket:
            point = last.point
            value, slope = jax.jvp(function, (point,), (jnp.ones_like(point),))
            low, high = (
                jnp.where(value >= 0, last.low, point),
                jnp.where(value >= 0, point, last.high),
            )
            newton = point - jnp.clip(value / slope, -1, 1)
            # Newton's error squares, so its last step may be far longer than the precision.
            step = jnp.abs(newton - point)
            settled = (slope > 0) & (
                ((step < precision**0.6) & (jnp.abs(value) < 1e-5)) | (step < precision / 1000)
            )
            inside = (newton > low) & (newton < high) & (last.steps < _MAX_STEPS // 2)
            bisection = jnp.clip((low + high) / 2, point - 1, point + 1)
            done = settled | (high - low < precision) | (last.steps == _MAX_STEPS)
            return _Bracket(
                jnp.where(inside | settled, newton, bisection), low, high, last.steps + 1, done
            )

        first = _Bracket(start, bounds[0], bounds[1], jnp.int32(0), done)
        return lax.while_loop(lambda last: ~last.done, advance, first).point

    def solve(function: Callable[[Scalar], Scalar], start: Scalar) -> Scalar:
        if guide is None:
            return search(function, start, jnp.asarray(False))
        return search(function, start, jnp.abs(function(start)) < 1000 * precision)

    if guide is not None:
        start = search(guide, start, jnp.asarray(False))

    def divide(linear: Callable[[Scalar], Scalar], value: Scalar) -> Scalar:
        slope = linear(jnp.ones_like(value))
        return value / jnp.where(slope == 0, 1, slope)

    return lax.custom_root(function, start, solve, divide)
