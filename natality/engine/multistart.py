"""Maximising a likelihood that may have several optima, boundaries and ridges.

Each start is followed by BFGS. The best is then judged by its Hessian, whose eigenvalues
also show which directions the data do not determine. `minimize` does not suit these likelihoods,
for it needs an information matrix. Optax's L-BFGS cannot begin from a known curvature, which is
what makes a refit take a few steps, and `benchmarks/intervals.py` shows what it costs.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine.linalg import Matrix, Scalar, Vector, check_shape, restrict, select
from natality.engine.minimize import bfgs_update
from natality.engine.status import Status, first_status

Slope = Callable[[Vector], tuple[Scalar, Vector]]
"""The negative log-likelihood and its gradient."""

# Newton decrements: twice the rise in the log-likelihood that one more step promises.
_ROUGH = 1e-4
_FINE = 1e-9
_CONVERGED = 1e-8
# Towards a boundary the gradient falls as fast as the rise that is left, and never reaches zero.
_LEVEL_GRADIENT = 1e-6
# A longer step could land on the plateau of a probability near 0 or 1, and stay there.
_LONGEST_STEP = 2.0
_SUFFICIENT_DECREASE = 1e-4
_ROUNDING = 1e-13
_SHORTEST_STEP = 1e-9
_MOST_EVALUATIONS = 400
_MOST_HESSIANS = 8
# Along a direction of less curvature the standard error is over 10, which for a logit says nothing.
_FLAT = 1e-2
_LEAST_CURVATURE = 1e-3
# A parameter that moves by more than this along a flat direction of length one is not determined.
_MOVES = 0.01
_SAME_OPTIMUM = 0.01
# About the root of a float's precision, which balances a difference's bias against its rounding.
_NUDGE = 2.0**-24


class Optimum(NamedTuple):
    """The best of several searches for the maximum of a likelihood."""

    parameters: Vector
    """The estimates, of shape (parameters,)."""
    log_likelihood: Scalar
    """At the estimates."""
    covariance: Matrix
    """Of the estimates, of shape (parameters, parameters), with the flat directions held fixed."""
    flat: Matrix
    """Projects onto the directions in which the likelihood does not change: towards a boundary,
    or along a ridge of parameters that the data cannot separate. A quantity with the gradient g is
    determined only if `flat @ g` is about zero. Its trace is the number of such directions."""
    agreeing_starts: Int[Array, ""]
    """How many searches ended at this optimum. If only one did, try more."""
    status: Int[Array, ""]
    """A code of `Status`. It is `SINGULAR` if any direction is flat."""

    @property
    def standard_errors(self) -> Vector:
        """One for each parameter; NaN for one on a boundary or a ridge."""
        determined = self.flat.diagonal(0, -2, -1) < _MOVES**2
        return jnp.where(determined, jnp.sqrt(self.covariance.diagonal(0, -2, -1)), jnp.nan)


class _Descent(NamedTuple):
    point: Vector
    value: Scalar
    gradient: Vector
    inverse: Matrix
    """Of the Hessian, as far as it has been learnt."""
    length: Scalar
    """The proportion of the step to try next."""
    evaluations: Int[Array, ""]


class _Curvature(NamedTuple):
    """The Hessian at a point, by its eigenvalues."""

    values: Vector
    vectors: Matrix

    def weighted(self, weights: Vector) -> Matrix:
        return (self.vectors * weights[None, :]) @ self.vectors.T

    @property
    def safe_inverse(self) -> Matrix:
        """Positive definite, so that it steps downhill even from a saddle."""
        return self.weighted(1 / jnp.maximum(jnp.abs(self.values), _LEAST_CURVATURE))


class _Rounds(NamedTuple):
    """First a descent from each start, and then descents that refine the best."""

    done: Int[Array, ""]
    best: _Descent
    by_start: Float[Array, " starts"]
    column: Int[Array, ""]
    """How many of the Hessian's columns are known, or -1 until the best has been refined."""
    hessian: Matrix


class _Judged(NamedTuple):
    rounds: _Rounds
    curvature: _Curvature
    decrement: Scalar


def _learn(old: _Descent, move: Vector, gradient: Vector) -> Matrix:
    """BFGS's update of the inverse C, after a move s over which the gradient changed by y.

    As Powell proposed, y is drawn towards the change that C foretold, until s'y is a fifth of that
    foretold. So C stays positive where the objective is not convex.
    """
    change, foretold = gradient - old.gradient, -old.length * old.gradient
    found, expected = move @ change, move @ foretold
    trust = jnp.where(found < expected / 5, 0.8 * expected / (expected - found), 1)
    return bfgs_update(old.inverse, move, trust * change + (1 - trust) * foretold)


def _unevaluated(point: Vector, inverse: Matrix) -> _Descent:
    """Its step is nothing. The loop then evaluates it, so the objective is compiled once."""
    infinity, one = jnp.asarray(jnp.inf, point.dtype), jnp.ones((), point.dtype)
    return _Descent(point, infinity, jnp.zeros_like(point), inverse, one, jnp.int32(0))


def _descend(slope: Slope, start: _Descent, tolerance: Scalar) -> _Descent:
    def descending(last: _Descent) -> Array:
        steep = last.gradient @ last.inverse @ last.gradient > tolerance
        steep &= jnp.abs(last.gradient).max() > _LEVEL_GRADIENT
        hopeful = (last.length > _SHORTEST_STEP) & (last.evaluations < _MOST_EVALUATIONS)
        return (last.evaluations == 0) | (steep & hopeful)

    def advance(old: _Descent) -> _Descent:
        move = -old.length * (old.inverse @ old.gradient)
        value, gradient = slope(old.point + move)
        wanted = old.value + _SUFFICIENT_DECREASE * (old.gradient @ move)
        fell = (value < wanted + _ROUNDING * jnp.abs(old.value)) & jnp.isfinite(gradient).all()
        inverse = _learn(old, move, gradient)
        length = 1 / jnp.maximum(jnp.abs(inverse @ gradient).max() / _LONGEST_STEP, 1)
        accepted = _Descent(old.point + move, value, gradient, inverse, length, old.evaluations + 1)
        rejected = old._replace(length=old.length / 3, evaluations=old.evaluations + 1)
        return select(fell, accepted, rejected)

    return lax.while_loop(descending, advance, start)


class Descended(NamedTuple):
    point: Vector
    value: Scalar
    converged: Bool[Array, ""]


def bfgs(slope: Slope, start: Vector, inverse: Matrix) -> Descended:
    """The nearest minimum, from a guess at its inverse Hessian. Parameters are of order one."""
    end = _descend(slope, _unevaluated(start, inverse), jnp.asarray(_FINE))
    is_level = jnp.abs(end.gradient).max() <= _LEVEL_GRADIENT
    is_near = end.gradient @ end.inverse @ end.gradient <= _ROUGH
    return Descended(end.point, end.value, jnp.isfinite(end.value) & (is_level | is_near))


def maximize(
    log_likelihood: Callable[[Vector], Scalar],
    starts: Float[Array, "starts parameters"],
    free: Bool[Array, " parameters"],
    covariance: Matrix,
    used_starts: Int[ArrayLike, ""] | None = None,
) -> Optimum:
    """The parameters should be of order one, as logits are, and `covariance` a guess at theirs.

    Those that are not `free` keep their start. `used_starts` may be traced, so that searches from
    few starts and from many share a compilation.

    The Hessian is by differences of the exact gradient, which cost a third of what differentiating
    it does. Only the free columns are computed, so padding the parameters costs little.
    """
    check_shape("starts", starts, starts=None, parameters=len(free))
    count = jnp.clip(len(starts) if used_starts is None else used_starts, 1, len(starts))
    guess, place = restrict(covariance, free), jnp.cumsum(free) - 1

    def slope(point: Vector) -> tuple[Scalar, Vector]:
        value, gradient = jax.value_and_grad(log_likelihood)(point)
        return -value, jnp.where(free, -gradient, 0)

    def advance(rounds: _Rounds) -> _Rounds:
        """A column is a descent that stops where it starts, so that `slope` is compiled once."""
        best, differencing = rounds.best, rounds.column >= 0
        exploring, nudged = rounds.done < count, free & (place == rounds.column)
        fresh = _unevaluated(starts.at[rounds.done].get(mode="clip"), guess)
        start = select(exploring, fresh, _unevaluated(best.point + _NUDGE * nudged, best.inverse))
        # A single start has no rivals, so it need not stop to be compared.
        finishing = ~exploring | (count == 1)
        tolerance = jnp.where(differencing, jnp.inf, jnp.where(finishing, _FINE, _ROUGH))
        end = _descend(slope, start, tolerance)
        change = jnp.where(jnp.isfinite(end.value), end.gradient - best.gradient, jnp.nan)
        is_better = ~differencing & (finishing | (end.value < best.value))
        is_its_start = exploring & (jnp.arange(len(starts)) == rounds.done)
        return _Rounds(
            done=rounds.done + ~differencing,
            best=select(is_better, end, best),
            by_start=jnp.where(is_its_start, end.value, rounds.by_start),
            column=rounds.column + finishing,
            hessian=jnp.where(nudged[:, None], change[None, :] / _NUDGE, rounds.hessian),
        )

    def judge(last: _Judged) -> _Judged:
        unrefined = last.rounds._replace(column=jnp.int32(-1))
        rounds = lax.while_loop(lambda rounds: rounds.column < free.sum(), advance, unrefined)
        symmetric = restrict((rounds.hessian + rounds.hessian.T) / 2, free, diagonal=1.0)
        curvature = _Curvature(*jnp.linalg.eigh(symmetric))
        best = rounds.best._replace(inverse=restrict(curvature.safe_inverse, free))
        decrement = best.gradient @ best.inverse @ best.gradient
        return _Judged(rounds._replace(best=best), curvature, decrement)

    def unfinished(last: _Judged) -> Array:
        # NaN, from a likelihood that is not finite, ends the rounds too.
        return (last.decrement > _CONVERGED) & (last.rounds.done < count + _MOST_HESSIANS)

    nothing = _unevaluated(starts[0], guess)
    rounds = _Rounds(
        done=jnp.int32(0),
        best=nothing,
        by_start=jnp.full(len(starts), nothing.value),
        column=jnp.int32(-1),
        hessian=jnp.zeros_like(guess),
    )
    first = _Judged(rounds, _Curvature(nothing.gradient, guess), decrement=nothing.value)
    return _conclude(lax.while_loop(unfinished, judge, first), free)


def _conclude(end: _Judged, free: Bool[Array, " parameters"]) -> Optimum:
    best, by_start, curvature = end.rounds.best, end.rounds.by_start, end.curvature
    # A ridge that bends seems to have as much curvature as there is gradient left across it.
    # And the differences err in proportion to the greatest curvature.
    noise = _FLAT + 3 * jnp.linalg.norm(best.gradient) + _NUDGE * curvature.values.max()
    flat = curvature.values < noise
    is_maximum = (end.decrement <= _CONVERGED) & (curvature.values > -noise).all()
    variances = jnp.where(flat, 0, 1 / jnp.where(flat, 1, curvature.values))
    return Optimum(
        parameters=best.point,
        log_likelihood=-best.value,
        covariance=restrict(curvature.weighted(variances), free),
        flat=restrict(curvature.weighted(flat.astype(variances.dtype)), free),
        agreeing_starts=jnp.maximum(jnp.sum(by_start < best.value + _SAME_OPTIMUM), 1),
        status=first_status(
            (~jnp.isfinite(best.value), Status.INVALID_DATA),
            (~is_maximum, Status.NOT_CONVERGED),
            (flat.any(), Status.SINGULAR),
        ),
    )


def scattered(
    key: Array, start: Vector, free: Bool[Array, " parameters"], count: int, spread: ArrayLike
) -> Float[Array, "starts parameters"]:
    """`start` itself, and then points at random around it. Padding does not change them."""

    def around(index: Array) -> Vector:
        noise = jax.random.normal(jax.random.fold_in(key, index), start.shape, start.dtype)
        return start + jnp.where(free & (index > 0), spread * noise, 0)

    return jax.vmap(around)(jnp.arange(count))
