"""A safeguarded Newton solve for one unknown, differentiated implicitly.

Optimistix offers Newton steps or bisection, but not the two together: Newton alone falls off a
cliff, and bisection alone takes about four times as many evaluations.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine.linalg import Scalar, check_shape, select

Rising = Callable[[Scalar], Scalar]

# Newton may use the first half. Bisection then has enough left to close any bracket that it found.
_MAX_STEPS = 120
# A short step also comes of a steep slope far from the root, so the value must be small too.
_SMALL_VALUE = 1e-5
# A guide has no slope to follow at first, and hands over if it has not settled in so many steps.
_FIRST_STRIDE = 0.1
_MAX_GUIDED_STEPS = 40


class _Bracket(NamedTuple):
    point: Scalar
    low: Scalar
    high: Scalar
    steps: Int[Array, ""]
    done: Bool[Array, ""]


class _Tried(NamedTuple):
    point: Scalar
    value: Scalar


class _Interpolation(NamedTuple):
    bracket: _Bracket
    latest: _Tried
    other: _Tried
    """Of the points before that, the one with the smallest value."""


def find_root(
    function: Rising,
    start: Float[ArrayLike, ""],
    low: Float[ArrayLike, ""] = -jnp.inf,
    high: Float[ArrayLike, ""] = jnp.inf,
    guide: Rising | None = None,
) -> Scalar:
    """Where a function that rises through zero changes sign. Check the residual yourself.

    The unknown should be of order one, such as a logarithm: no step is longer than one. A Newton
    step that leaves the bracket found so far gives way to bisection, and NaN counts as negative.
    A `guide` is a cheaper function that usually has the same root: it is solved first, and
    `function` only if it disagrees. It must close over nothing that is being differentiated.
    The root is NaN if `low` is above `high`.
    """
    start, low, high = (lax.stop_gradient(jnp.asarray(end, float)) for end in (start, low, high))
    for name, value in {"start": start, "low": low, "high": high}.items():
        check_shape(name, value)
    start = jnp.where(low <= high, start, jnp.nan)
    first = _Bracket(start, low, high, steps=jnp.int32(0), done=jnp.asarray(False))
    if guide is not None:
        start = _interpolate(guide, first)

    def solve(function: Rising, start: Scalar) -> Scalar:
        if guide is None:
            return _search(function, first._replace(point=start))
        # The two functions round differently, so they cannot agree to the full precision.
        agreed = jnp.abs(function(start)) < 1000 * _precision(start)
        return _search(function, first._replace(point=start, done=agreed))

    def divide(linear: Rising, value: Scalar) -> Scalar:
        slope = linear(jnp.ones_like(value))
        return value / jnp.where(slope == 0, 1, slope)

    return lax.custom_root(function, start, solve, divide)


def _precision(point: Scalar) -> float:
    """Three quarters of the digits, for the function's own rounding takes the rest."""
    return jnp.finfo(point.dtype).eps ** 0.75


def _interpolate(function: Rising, first: _Bracket) -> Scalar:
    """Step to the root of (a + bx) / (1 + cx) through three points (Jarratt and Nudds 1965).

    That takes a quarter more steps than Newton's method, but with no slope each costs under half.
    """
    precision = _precision(first.point)

    def advance(last: _Interpolation) -> _Interpolation:
        (point, low, high, steps, _), latest, other = last
        value = function(point)
        low, high = jnp.where(value >= 0, low, point), jnp.where(value >= 0, point, high)
        near, far = ((old.value - value) / (old.point - point) for old in (latest, other))
        rational = -value * (other.value - latest.value) / (near * other.value - far * latest.value)
        secant = -value / near

        def is_inside(step: Scalar) -> Bool[Array, ""]:
            return (point + step > low) & (point + step < high)

        settled = (jnp.abs(rational) < precision**0.6) & (jnp.abs(value) < _SMALL_VALUE / 10)
        # A secant across the first bracket is worse than its middle, if the function has a cliff.
        bracketed = jnp.isfinite(high - low)
        blind = jnp.where(value >= 0, -_FIRST_STRIDE, _FIRST_STRIDE)
        step = jnp.where(bracketed, (low + high) / 2 - point, blind)
        step = jnp.where(is_inside(secant) & (~bracketed | (steps > 1)), secant, step)
        step = jnp.where(is_inside(rational) | settled, rational, step)
        following = jnp.clip(point + jnp.clip(step, -0.5, 0.5), low, high)
        done = settled | (value == 0) | (high - low < precision) | (steps == _MAX_GUIDED_STEPS)
        return _Interpolation(
            _Bracket(jnp.where(value == 0, point, following), low, high, steps + 1, done),
            latest=_Tried(point, value),
            other=select(jnp.abs(other.value) < jnp.abs(latest.value), other, latest),
        )

    nothing = _Tried(*jnp.full(2, jnp.nan, first.point.dtype))
    start = _Interpolation(first, nothing, nothing)
    return lax.while_loop(lambda last: ~last.bracket.done, advance, start).bracket.point


def _search(function: Rising, first: _Bracket) -> Scalar:
    precision = _precision(first.point)

    def advance(last: _Bracket) -> _Bracket:
        point = last.point
        value, slope = jax.jvp(function, (point,), (jnp.ones_like(point),))
        low = jnp.where(value >= 0, last.low, point)
        high = jnp.where(value >= 0, point, last.high)
        newton = point - jnp.clip(value / slope, -1, 1)
        bisection = jnp.clip((low + high) / 2, point - 1, point + 1)

        # Newton's error squares, so its last step may be far longer than the precision.
        step = jnp.abs(newton - point)
        last_step = (step < precision**0.6) & (jnp.abs(value) < _SMALL_VALUE)
        resolution = jnp.finfo(point.dtype).eps * jnp.maximum(jnp.abs(point), 1)
        settled = (slope > 0) & (last_step | (step < resolution))
        trusted = (newton > low) & (newton < high) & (last.steps < _MAX_STEPS // 2)
        # A very steep function uses every digit, so the bracket closes as far as floats allow.
        done = settled | (high - low <= resolution) | (last.steps == _MAX_STEPS)
        following = jnp.where(trusted | settled, newton, bisection)
        return _Bracket(following, low, high, last.steps + 1, done)

    return lax.while_loop(lambda last: ~last.done, advance, first).point
