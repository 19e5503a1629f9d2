"""Maximum-likelihood fits of the logistic mixed model of `laplace`."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine import laplace
from natality.engine.laplace import Expansion, Margins, MixedData
from natality.engine.laplace_hessian import hessian
from natality.engine.linalg import Matrix, blank_like, invert, require_float64, restrict
from natality.engine.minimize import Minimum, Point, Scalar, Vector, minimize
from natality.engine.status import Status

Free = Bool[Array, " parameters"]

TOLERANCE = 1e-8
"""The Newton decrement at which a fit stops: a ten-thousandth of a standard error, squared."""
START_VARIANCE = 0.2
LARGEST_VARIANCE = 100.0
RUNAWAY_LOGIT = 0.1
"""At a true optimum the next step is nothing; under separation it stays near one logit."""
_REFRESH_REACH = 0.05
_MODE_ACCURACY = 0.01
"""The error allowed in the effects' mode, as a share of the fall that a step promises."""


class MixedFit(eqx.Module):
    """A fitted mixed model. Read `status` before anything else."""

    coefficients: Float[Array, " coefficients"]
    variances: Float[Array, " 2"]
    """Of the subject effects, then of the occasion effects."""
    log_likelihood: Scalar
    covariance: Matrix
    """Of the coefficients and variances, from the full Hessian. Zero for a variance of zero,
    for a parameter that was not free, and when standard errors were not asked for."""
    effects: Margins
    """The conditional modes, on the logit scale."""
    effect_sd: Margins
    """Their conditional SDs, computed with the standard errors."""
    runaway: Float[Array, " coefficients"]
    """Under separation, the direction in which the coefficients are unbounded."""
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


class _Warm(NamedTuple):
    """What one evaluation leaves for the next."""

    mode: Margins
    precision: Margins
    """The data's information on each effect."""
    slopes: Margins
    """How the mode falls as each parameter rises."""
    informed_at: Vector
    """Where the information and `slopes` were last computed."""


def _logistic_start(data: MixedData, trials: Array, successes: Array, free: Free) -> Vector:
    """A rough fit with no random effects, on the totals of each pattern."""
    # A share of one even observation keeps the start finite under separation.
    successes += (trials - 2 * successes) / (4 * trials.sum())

    def evaluate(coefficients: Vector, previous: Point, fall: Scalar) -> Point:
        logit = data.design @ coefficients
        probability = jax.nn.sigmoid(logit)
        value = trials @ jax.nn.softplus(logit) - successes @ logit
        gradient = (trials * probability - successes) @ data.design
        weighted = data.design * (trials * probability * (1 - probability))[:, None]
        return Point(coefficients, value, gradient, weighted.T @ data.design, jnp.zeros(()), None)

    start = jnp.zeros(len(free))
    return minimize(evaluate, start, None, free=free, tolerance=1e-2).point.parameters


def _information(at: Expansion, columns: Array, free: Free) -> tuple[Matrix, Margins]:
    """An approximate Hessian that is always positive definite, and the mode's slopes."""
    curvature, weight = at.curvature, at.curvature.weight
    mode, width = at.scores.plus(at.step), columns.shape[1]

    def project(column: Array) -> tuple[Margins, Vector]:
        weighted = columns[:, column] * curvature.cells
        return laplace.totals(weighted, weight), laplace.column_totals(columns, weighted, weight)

    cross, fixed = lax.map(project, jnp.arange(width))
    stretch = Margins(
        jnp.stack([curvature.total.subject * mode.subject, mode.occasion @ curvature.cells]),
        jnp.stack(
            [curvature.cells @ (weight * mode.subject), curvature.total.occasion * mode.occasion]
        ),
    )
    slopes = jax.vmap(curvature.solve)(jax.tree.map(partial(jnp.append, axis=0), cross, stretch))
    cross, own = cross.scaled(curvature.variances), jax.tree.map(lambda rows: rows[:width], slopes)
    fixed -= (cross.subject * weight[None, :]) @ own.subject.T + cross.occasion @ own.occasion.T
    mixed = jnp.stack([own.subject @ (weight * mode.subject), own.occasion @ mode.occasion])
    mixed = jnp.where(free[None, :-2], mixed, 0)
    subject = weight @ (curvature.total.subject * curvature.shrink) ** 2
    occasion = jnp.sum((curvature.schur @ curvature.inverse) ** 2)
    random = jnp.diag(jnp.stack([subject, occasion]) / 2)
    random += mixed @ invert(restrict(fixed, free[:-2], diagonal=1.0))[0] @ mixed.T
    return jnp.block([[fixed, mixed.T], [mixed, random]]), slopes


def logit_reach(design: Array, used: Array, parameters: Vector, step: Vector) -> Scalar:
    """The size of a step in coefficients and two variances, against what is safe to try."""
    logit = jnp.abs(design @ step[:-2]) / (3 + jnp.abs(design @ parameters[:-2]))
    variance = jnp.abs(step[-2:]) / (1 + 2 * parameters[-2:])
    return jnp.maximum(jnp.max(jnp.where(used, logit, 0)), jnp.max(variance))


def _search(data: MixedData, free: Free, start: Vector) -> tuple[Minimum, Array]:
    columns = laplace.design_columns(data)
    trials, successes = laplace.pattern_counts(data)

    def reach(parameters: Vector, step: Vector) -> Scalar:
        return logit_reach(data.design, trials > 0, parameters, step)

    def evaluate(parameters: Vector, previous: Point, fall: Scalar) -> Point:
        warm: _Warm = previous.carry
        move = parameters - previous.parameters
        guess = jax.tree.map(
            lambda mode, slopes, old, new: mode - (move @ slopes) * (1 + old) / (1 + new),
            warm.mode,
            warm.slopes,
            warm.precision.scaled(previous.parameters[-2:]),
            warm.precision.scaled(parameters[-2:]),
        )
        tolerance = jnp.clip(_MODE_ACCURACY * fall, TOLERANCE / 100, 1)
        at = laplace.find_mode(parameters, guess, data, tolerance)
        value, gradient = laplace.value_and_gradient(at, data, columns)
        stale = reach(parameters, parameters - warm.informed_at) > _REFRESH_REACH
        information, slopes, informed_at = lax.cond(
            stale | jnp.isinf(fall),
            lambda: (*_information(at, columns, free), parameters),
            lambda: (previous.information, warm.slopes, warm.informed_at),
        )
        precision = Margins(at.curvature.total.subject, jnp.diag(at.curvature.schur))
        warm = _Warm(at.scores.plus(at.step), precision, slopes, informed_at)
        value = jnp.where(at.decrement <= 1, value, jnp.inf)
        return Point(parameters, value, gradient, information, at.decrement, warm)

    start = lax.cond(
        jnp.isnan(start).any(),
        lambda: jnp.append(
            _logistic_start(data, trials, successes, free[:-2]), jnp.full(2, START_VARIANCE)
        ),
        lambda: start,
    )
    zero = laplace.zero_scores(data)
    slopes = jax.tree.map(lambda scores: jnp.zeros((len(start), len(scores))), zero)
    found = minimize(
        evaluate,
        jnp.where(free, start, 0),
        _Warm(zero, zero, slopes, start),
        free=free,
        nonnegative=2,
        reach=reach,
        escaped=lambda parameters: jnp.max(parameters[-2:]) > LARGEST_VARIANCE,
        tolerance=TOLERANCE,
    )
    return found, trials


@jax.jit
def _uncertainty(parameters: Vector, mode: Margins, data: MixedData, free: Free) -> tuple[Any, ...]:
    """The inverse of the exact Hessian, and the conditional SD of each effect."""
    at = laplace.expand(parameters[-2:], laplace.fixed_odds(parameters, data), mode, data)
    exact = hessian(at, laplace.design_columns(data), free)
    covariance = invert(restrict(exact, free, diagonal=1.0))[0]
    own = at.curvature.own
    subject = own + own**2 * laplace.leverage(at).coupled
    occasion = parameters[-1] * jnp.diag(at.curvature.inverse)
    return restrict(covariance, free), Margins(jnp.sqrt(subject), jnp.sqrt(occasion))


def _estimated(parameters: Vector, free: Free) -> Free:
    """The free parameters that are not on a bound."""
    return free.at[-2:].set(free[-2:] & (parameters[-2:] > 0))


@jax.custom_jvp
def _implicit_fit(data: MixedData, free: Free, found: tuple[Any, ...]) -> tuple[Any, ...]:
    return found


@_implicit_fit.defjvp
def _implicit_fit_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, ...]:
    data, free, found = primals
    parameters, _, mode = found
    covariance, _ = _uncertainty(parameters, mode, data, _estimated(parameters, free))

    def at_fit(parameters: Vector, data: MixedData) -> tuple[Any, ...]:
        at = laplace.expand_at_mode(parameters, mode, data)
        return *laplace.value_and_gradient(at, data, laplace.design_columns(data)), at.scores

    value, gradient, _ = jax.jvp(lambda data: at_fit(parameters, data), (data,), tangents[:1])[1]
    change = -covariance @ gradient
    scores = jax.jvp(at_fit, (parameters, data), (change, tangents[0]))[1][2]
    return found, (change, value, scores)


@jax.jit
def fit_mixed(
    data: MixedData,
    free: Bool[ArrayLike, " parameters"] | None = None,
    start: Float[ArrayLike, " parameters"] | None = None,
    standard_errors: Bool[ArrayLike, ""] = True,
) -> MixedFit:
    """Maximise the Laplace likelihood over the coefficients and both variances together.

    Parameters are ordered as in `laplace_log_likelihood`. Those outside `free` are held at zero,
    so one compilation fits every submodel. `start` is worth giving only when it is close, as in a
    bootstrap; NaN means none. First derivatives of the estimates, log-likelihood and effects with
    respect to `data.weight` and `data.design` are implicit; the covariance carries none.
    """
    require_float64("fit_mixed")
    size = data.design.shape[1] + 2
    free = jnp.ones(size, bool) if free is None else jnp.asarray(free)
    start = jnp.full(size, jnp.nan) if start is None else jnp.asarray(start, float)
    constant = lax.stop_gradient(data)
    found, trials = _search(constant, free, lax.stop_gradient(start))
    point = found.point
    inputs = (point.parameters, point.carry.mode, constant, _estimated(point.parameters, free))
    covariance, effect_sd = lax.cond(
        standard_errors, _uncertainty, lambda *_: blank_like(_uncertainty, *inputs), *inputs
    )

    runaway = jnp.max(jnp.where(trials > 0, jnp.abs(constant.design @ found.step[:-2]), 0))
    status = jnp.select(
        [
            ~(trials.sum() > 0) | ~jnp.isfinite(constant.design).all(),
            found.status != Status.CONVERGED,
            runaway > RUNAWAY_LOGIT,
            ~jnp.isfinite(covariance).all(),
            (inputs[-1] != free).any(),
        ],
        [
            Status.INVALID_DATA,
            found.status,
            Status.SEPARATED,
            Status.NOT_IDENTIFIED,
            Status.SINGULAR,
        ],
        Status.CONVERGED,
    )
    optimum = (point.parameters, point.value, point.carry.mode)
    parameters, value, mode = _implicit_fit(data, free, optimum)
    return MixedFit(
        coefficients=parameters[:-2],
        variances=parameters[-2:],
        log_likelihood=-value,
        covariance=covariance,
        effects=mode.scaled(parameters[-2:]),
        effect_sd=effect_sd,
        runaway=jnp.where(status == Status.SEPARATED, found.step[:-2], 0),
        status=status.astype(jnp.int32),
        evaluations=found.evaluations,
    )
