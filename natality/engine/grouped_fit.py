"""Maximum-likelihood fits of the model of `grouped`.

The search is that of `mixed_search`, and the implicit derivatives are those of `mixed`. The exact
Hessian is the derivative of the exact gradient, a column at a time, so that memory stays linear.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike, Bool, Float

from natality.engine.crossed import Margins
from natality.engine.grouped import GroupedData, Indexed, checked, checked_parameters
from natality.engine.grouped_laplace import information, leverage, value_and_gradient
from natality.engine.grouped_mode import expand_at_mode, find_mode
from natality.engine.laplace_hessian import Free
from natality.engine.linalg import (
    Matrix,
    Scalar,
    Vector,
    blank_like,
    check_shape,
    has_full_rank,
    invert,
    require_float64,
    restrict,
)
from natality.engine.minimize import Point, minimize
from natality.engine.mixed import MixedFit
from natality.engine.mixed_search import (
    LARGEST_VARIANCE,
    LOOSEST_MODE,
    REFRESH_REACH,
    RUNAWAY_LOGIT,
    START_VARIANCE,
    Searched,
    Warm,
    logistic_fit,
    predict_mode,
)
from natality.engine.status import Status, first_status

# The Newton decrement at which a fit stops: a ten-thousandth of a standard error, squared.
_TOLERANCE = 1e-8
# The error allowed in the effects' mode, as a share of the fall that a step promises.
_MODE_ACCURACY = 0.01


class _Optimum(NamedTuple):
    parameters: Vector
    value: Scalar
    mode: Margins


class _Uncertainty(NamedTuple):
    covariance: Matrix
    effect_sd: Margins


@jax.jit
def fit_grouped(
    data: GroupedData,
    free: Bool[ArrayLike, " parameters"] | None = None,
    start: Float[ArrayLike, " parameters"] | None = None,
    standard_errors: Bool[ArrayLike, ""] = True,
) -> MixedFit:
    """Fit a logistic mixed model with any random intercepts, by maximum Laplace likelihood.

    It needs 64-bit floats. The derivatives and the statuses are those of `fit_mixed`. The
    parameters are the coefficients, the subjects' variance, and then each other grouping's.

    Args:
        data: The rows, with their covariates and groupings.
        free: Whether each parameter is estimated, by default all. The others are held at zero.
        start: A value for each parameter, worth giving only when it is close. NaN means none.
        standard_errors: Whether to compute `covariance` and `effect_sd`.

    Returns:
        The estimates, with a `status` to read first.
    """
    require_float64("fit_grouped")
    data, valid = checked(data)
    rows = Indexed.of(data)
    size, width = rows.parameter_count, rows.width
    free = checked_parameters("free", jnp.ones(size) if free is None else free, rows, bool)
    start = checked_parameters("start", jnp.full(size, jnp.nan) if start is None else start, rows)
    check_shape("standard_errors", standard_errors)

    constant = lax.stop_gradient(rows)
    found, mode, used = _search(constant, free, lax.stop_gradient(start))
    optimum = _Optimum(found.point.parameters, found.point.value, mode)
    estimated = free & ((jnp.arange(size) < width) | (optimum.parameters > 0))
    inputs = (optimum, constant, estimated)
    uncertainty = lax.cond(
        standard_errors, _uncertainty, lambda *_: blank_like(_uncertainty, *inputs), *inputs
    )

    valid &= used.any() & jnp.isfinite(constant.design).all()
    valid &= ~(jnp.where(free, start, 0)[width:] < 0).any()
    runaway = found.step[:width]
    next_logit = jnp.max(jnp.where(used, jnp.abs(constant.design @ runaway), 0))
    status = first_status(
        (~valid, Status.INVALID_DATA),
        (~has_full_rank(constant.design, used, free[:width]), Status.NOT_IDENTIFIED),
        (found.status != Status.CONVERGED, found.status),
        (next_logit > RUNAWAY_LOGIT, Status.SEPARATED),
        (~jnp.isfinite(uncertainty.covariance).all(), Status.NOT_IDENTIFIED),
        ((estimated != free).any(), Status.SINGULAR),
    )

    optimum = _implicit_optimum(optimum, rows, estimated)
    return MixedFit(
        coefficients=optimum.parameters[:width],
        variances=optimum.parameters[width:],
        log_likelihood=-optimum.value,
        covariance=uncertainty.covariance,
        effects=optimum.mode.scaled(rows.variances(optimum.parameters)),
        effect_sd=uncertainty.effect_sd,
        runaway=jnp.where(status == Status.SEPARATED, runaway, 0),
        status=status,
        evaluations=found.evaluations,
    )


def _search(rows: Indexed, free: Free, start: Vector) -> Searched:
    """Minimise the negative Laplace log-likelihood. A `start` with any NaN stands for none."""
    width, variances = rows.width, rows.parameter_count - rows.width
    trials = rows.pattern_totals(jnp.ones_like(rows.row_weight))
    used = trials > 0

    def reach(flat: Vector, step: Vector) -> Scalar:
        """A logit may move by 3 and a variance by 1, and further when they are already large."""
        logits = jnp.abs(rows.design @ step[:width]) / (3 + jnp.abs(rows.design @ flat[:width]))
        spreads = jnp.abs(step[width:]) / (1 + 2 * flat[width:])
        return jnp.max(jnp.append(jnp.where(used, logits, 0), spreads))

    def evaluate(flat: Vector, previous: Point, fall: Scalar) -> Point:
        warm: Warm = previous.carry
        tolerance = jnp.clip(_MODE_ACCURACY * fall, _MODE_ACCURACY * _TOLERANCE, LOOSEST_MODE)
        guess = predict_mode(warm, previous.parameters, flat, rows.variances)
        at = find_mode(flat, guess, rows, tolerance)
        value, gradient = value_and_gradient(at, rows)
        value = jnp.where(at.decrement <= LOOSEST_MODE, value, jnp.inf)

        stale = jnp.isinf(fall) | (reach(flat, flat - warm.informed_at) > REFRESH_REACH)
        matrix, slopes = lax.cond(
            stale, lambda: information(at, rows, free), lambda: (previous.information, warm.slopes)
        )
        precision = Margins(at.curvature.total, jnp.diag(at.curvature.schur))
        warm = Warm(at.mode, precision, slopes, jnp.where(stale, flat, warm.informed_at))
        return Point(flat, value, gradient, matrix, error=at.decrement, carry=warm)

    def cold_start() -> Vector:
        successes = rows.pattern_totals(rows.outcome.astype(float))
        coefficients = logistic_fit(rows.design, trials, successes, free[:width])
        return jnp.append(coefficients, jnp.full(variances, START_VARIANCE))

    start = lax.cond(jnp.isnan(start).any(), cold_start, lambda: start)
    zero = rows.zeros()
    minimum = minimize(
        evaluate,
        jnp.where(free, start, 0),
        Warm(mode=zero, precision=zero, slopes=rows.zeros(len(start)), informed_at=start),
        free=free,
        nonnegative=variances,
        reach=reach,
        escaped=lambda flat: flat[width:].max() > LARGEST_VARIANCE,
        tolerance=_TOLERANCE,
    )
    return Searched(minimum, minimum.point.carry.mode, used)


@jax.jit
def _uncertainty(optimum: _Optimum, rows: Indexed, estimated: Free) -> _Uncertainty:
    """The inverse of the exact Hessian, and the conditional SD of each effect."""

    def gradient(flat: Vector) -> tuple[Vector, Margins]:
        at = expand_at_mode(flat, optimum.mode, rows)
        _, slope = value_and_gradient(at, rows)
        return slope, leverage(at, rows).effect_variance

    _, change, effect_variance = jax.linearize(gradient, optimum.parameters, has_aux=True)

    def column(unit: Vector) -> Vector:
        return lax.cond(unit.any(), change, jnp.zeros_like, unit)

    exact = lax.map(column, jnp.diag(estimated.astype(float)))
    covariance, _ = invert(restrict((exact + exact.T) / 2, estimated, diagonal=1.0))
    return _Uncertainty(restrict(covariance, estimated), jax.tree.map(jnp.sqrt, effect_variance))


@jax.custom_jvp
def _implicit_optimum(optimum: _Optimum, rows: Indexed, estimated: Free) -> _Optimum:
    return optimum


@_implicit_optimum.defjvp
def _implicit_optimum_jvp(
    primals: tuple[_Optimum, Indexed, Free], tangents: tuple[_Optimum, Indexed, Free]
) -> tuple[_Optimum, _Optimum]:
    optimum, rows, estimated = primals
    _, rows_change, _ = tangents

    def held_still(rows: Indexed) -> tuple[Scalar, Vector]:
        return value_and_gradient(expand_at_mode(optimum.parameters, optimum.mode, rows), rows)

    def mode(flat: Vector, rows: Indexed) -> Margins:
        return expand_at_mode(flat, optimum.mode, rows).scores

    _, (value_change, gradient_change) = jax.jvp(held_still, (rows,), (rows_change,))
    change = -_uncertainty(optimum, rows, estimated).covariance @ gradient_change
    _, mode_change = jax.jvp(mode, (optimum.parameters, rows), (change, rows_change))
    return optimum, _Optimum(change, value_change, mode_change)
