"""Levenberg-Marquardt with bounds, for least squares and for likelihoods of a mean.

With J the predictions' Jacobian, and s and W the loss's slope and Fisher weight in each, the
gradient is J's and the information J'WJ. A step solves

    (J'WJ + damping * diag(scale)) step = -J's

in the parameters that no bound holds. The damping follows Nielsen's rule.

Optimistix's version has no bounds, and factors each step with LAPACK, which is slow under `vmap`
at four parameters. `benchmarks/curves.py` times it on the same problems.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from natality.engine.implicit import implicit_root
from natality.engine.linalg import (
    Matrix,
    Scalar,
    Vector,
    check_shape,
    require_float64,
    restrict,
    select,
    solve_small,
)
from natality.engine.status import Status, first_status

Values = Float[Array, " observations"]
Bound = Float[ArrayLike, "#parameters"]
Loss = Callable[[Values], tuple[Scalar, Values, Values]]
"""Half the deviance of the predictions, its slope in each, and each one's Fisher weight."""

_FIRST_DAMPING = 1e-3
# Less than rounding, so the step is Gauss-Newton's, yet a few failures can raise it again.
_LEAST_DAMPING = 1e-17
_FASTEST_SHRINK = 1 / 5
_FIRST_GROWTH = 2.0
# Keeps the undamped step finite where the information is singular.
_RIDGE = 1e-15
# A step this small beside the parameters changes only their last digits.
_STALLED = 1e-14


class Scored(NamedTuple):
    """What a `Loss` returns."""

    half_deviance: Scalar
    slope: Values
    weight: Values


def half_squares(residuals: Values) -> Scored:
    return Scored(residuals @ residuals / 2, residuals, jnp.ones_like(residuals))


class LeastSquares(NamedTuple):
    """What `least_squares` found."""

    parameters: Vector
    """The estimates, of shape (parameters,)."""
    deviance: Scalar
    """Twice the loss there: the sum of squares, under the default loss."""
    gradient: Vector
    """The slope of half the deviance in each parameter."""
    information: Matrix
    """The Gauss-Newton approximation to the Hessian of half the deviance, of shape (parameters,
    parameters)."""
    status: Int[Array, ""]
    """A code of `Status`. It is `SINGULAR` where a parameter ends on its bound."""
    iterations: Int[Array, ""]
    """How many points were tried."""


class _Point(NamedTuple):
    parameters: Vector
    deviance: Scalar
    gradient: Vector
    information: Matrix


class _Damping(NamedTuple):
    size: Scalar
    growth: Scalar
    """What the next failure multiplies it by."""


class _Search(NamedTuple):
    best: _Point
    trial: Vector
    scale: Vector
    """A fading memory of each parameter's greatest information, which makes steps unitless."""
    damping: _Damping
    status: Int[Array, ""]
    iterations: Int[Array, ""]


def least_squares(
    function: Callable[[Vector], Values],
    start: Float[ArrayLike, " parameters"],
    lower: Bound = -jnp.inf,
    upper: Bound = jnp.inf,
    *,
    loss: Loss = half_squares,
    tolerance: float = 1e-10,
    max_iterations: int = 200,
) -> LeastSquares:
    """Minimise the `loss` of `function`, by default its sum of squares, within bounds.

    It needs 64-bit floats. The parameters, and nothing else, have implicit derivatives.

    Args:
        function: From parameters, of shape (parameters,), to residuals or predictions, of shape
            (observations,).
        start: The parameters to begin from.
        lower: The least value of each parameter, or one for all.
        upper: The greatest value of each parameter, or one for all.
        loss: From the function's values to half their deviance, its slope in each value, and each
            value's Fisher weight.
        tolerance: It has converged when a Gauss-Newton step promises less than this part of the
            deviance, or when no step that changes the parameters lowers it, as at a kink or an
            exact fit.
        max_iterations: How many points to try before giving up.

    Returns:
        The estimates, with a `status`. A start at which the loss is not finite, or a `lower` above
        its `upper`, gives `INVALID_DATA`.
    """
    require_float64("least_squares")
    start = jnp.asarray(start, float)
    check_shape("start", start, parameters=None)
    lower, upper = jnp.broadcast_to(lower, start.shape), jnp.broadcast_to(upper, start.shape)
    start = jnp.where(lower <= upper, jnp.clip(start, lower, upper), jnp.nan)

    def predict(parameters: Vector) -> tuple[Values, Scored]:
        values = function(parameters)
        check_shape("The function's result", values, observations=None)
        return values, Scored(*loss(lax.stop_gradient(values)))

    # The search is never differentiated, so neither is anything that it closes over.
    converted, closed_over = jax.closure_convert(predict, start)
    found = _search(
        lambda parameters: converted(parameters, *lax.stop_gradient(closed_over)),
        lax.stop_gradient(start),
        lower,
        upper,
        tolerance,
        max_iterations,
    )
    return with_implicit_derivatives(found, function, lower, upper, loss)


def with_implicit_derivatives(
    found: LeastSquares,
    function: Callable[[Vector], Values],
    lower: Bound,
    upper: Bound,
    loss: Loss,
) -> LeastSquares:
    """An optimum whose parameters move with whatever `function` and `loss` close over."""
    free = (found.parameters > lower) & (found.parameters < upper)
    # As trees, whose leaves are what they close over.
    predict = eqx.filter_closure_convert(function, found.parameters)
    values = jax.eval_shape(predict, found.parameters)
    slope = eqx.filter_closure_convert(lambda at: Scored(*loss(at)).slope, values)
    moving = implicit_root(_Gradient(predict, slope), found.parameters, jnp.diag(~free) * 1.0)
    return found._replace(parameters=moving)


class _Gradient(NamedTuple):
    predict: Callable[[Vector], Values]
    slope: Callable[[Values], Values]

    def __call__(self, parameters: Vector) -> Vector:
        values, pull_back = jax.vjp(self.predict, parameters)
        (gradient,) = pull_back(self.slope(values))
        return gradient


def _evaluate(predict: Callable[[Vector], tuple[Values, Scored]], parameters: Vector) -> _Point:
    _, derivative, scored = jax.linearize(predict, parameters, has_aux=True)
    columns = jax.vmap(derivative)(jnp.eye(len(parameters)))
    information = (columns * scored.weight[None, :]) @ columns.T
    finite = jnp.isfinite(scored.half_deviance + information.sum())
    deviance = jnp.where(finite, 2 * scored.half_deviance, jnp.inf)
    return _Point(parameters, deviance, columns @ scored.slope, information)


def _adapt(damping: _Damping, old: _Point, new: _Point, first: Array) -> _Damping:
    """Damp less after a step that fell as promised, and ever more after each that did not fall."""
    move = new.parameters - old.parameters
    promised = -2 * old.gradient @ move - move @ old.information @ move
    gain = (old.deviance - new.deviance) / promised
    shrink = jnp.maximum(_FASTEST_SHRINK, 1 - (2 * gain - 1) ** 3)
    shrink = jnp.where((gain > 0) & ~first, shrink, 1)
    fell = new.deviance < old.deviance
    size = jnp.maximum(damping.size * jnp.where(fell, shrink, damping.growth), _LEAST_DAMPING)
    return _Damping(size, jnp.where(fell, _FIRST_GROWTH, 2 * damping.growth))


def _search(
    predict: Callable[[Vector], tuple[Values, Scored]],
    start: Vector,
    lower: Vector,
    upper: Vector,
    tolerance: float,
    max_iterations: int,
) -> LeastSquares:
    def advance(search: _Search) -> _Search:
        new = _evaluate(predict, search.trial)
        fell = new.deviance < search.best.deviance
        best = select(fell, new, search.best)
        damping = _adapt(search.damping, search.best, new, first=search.iterations == 0)
        scale = jnp.maximum(search.scale / 2, jnp.diag(best.information))

        pinned = (best.parameters <= lower) & (best.gradient > 0)
        pinned |= (best.parameters >= upper) & (best.gradient < 0)
        free = ~pinned & (scale > 0)
        gradient = jnp.where(free, best.gradient, 0)
        information = restrict(best.information, free, diagonal=1.0)
        step = solve_small(information + jnp.diag(damping.size * scale), -gradient)
        trial = jnp.clip(best.parameters + jnp.nan_to_num(step), lower, upper)

        decrement = gradient @ solve_small(information + jnp.diag(_RIDGE * scale), gradient)
        negligible = scale @ step**2 <= _STALLED**2 * (scale @ best.parameters**2)
        stalled = ~fell & jnp.isfinite(step).all() & negligible
        finished = stalled | (jnp.abs(decrement) <= tolerance * best.deviance)
        status = first_status(
            (jnp.isinf(best.deviance), Status.INVALID_DATA),
            (~(scale > 0).any(), Status.NOT_IDENTIFIED),
            (~finished, Status.NOT_CONVERGED),
            (pinned.any(), Status.SINGULAR),
        )
        return _Search(best, trial, scale, damping, status, search.iterations + 1)

    def unfinished(search: _Search) -> Array:
        return (search.status == Status.NOT_CONVERGED) & (search.iterations < max_iterations)

    # The start is the first trial, so the function is compiled once.
    zero = jnp.zeros_like(start)
    initial = _Search(
        best=_Point(start, jnp.asarray(jnp.inf), zero, jnp.diag(zero)),
        trial=start,
        scale=zero,
        damping=_Damping(jnp.asarray(_FIRST_DAMPING), jnp.asarray(_FIRST_GROWTH)),
        status=jnp.int32(Status.NOT_CONVERGED),
        iterations=jnp.int32(0),
    )
    end = lax.while_loop(unfinished, advance, initial)
    return LeastSquares(*end.best, end.status, end.iterations)
