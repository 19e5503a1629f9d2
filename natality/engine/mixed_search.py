"""The search for the mixed model's optimum, in which each evaluation starts from the last.

The effects' mode is predicted from its slopes, and found only as accurately as the step deserves.
The information is computed again only once the parameters have moved.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine import grouped_laplace, laplace_hessian
from natality.engine.cell_layouts import ByPattern, CellLayout, RowLayout
from natality.engine.crossed import Coefficients, Free, Margins
from natality.engine.laplace import value_and_gradient
from natality.engine.laplace_mode import find_mode, rough_mode
from natality.engine.linalg import Scalar, Vector, cholesky_pair, restrict, times
from natality.engine.minimize import Minimum, Point, minimize
from natality.engine.status import Status

# The Newton decrement of a step that is taken without another evaluation. Near the optimum a step
# cuts it over tenfold, which leaves an error under a ten-thousandth of a standard error.
_LAST_STEP = 5e-8
# A rough search's last step is under a tenth of a standard error, and leaves a tenth of that.
_ROUGH_LAST_STEP = 1e-2
# It also moves each SD by less than this: near zero, a variance's small step is an SD's large one.
_ROUGH_SD_STEP = 0.03
# Past this SD the likelihood can be much flatter than the information says, so no search is rough.
_LARGEST_ROUGH_SD = 1.5
# At a true optimum the next step is nothing; under separation it stays near one logit.
RUNAWAY_LOGIT = 0.1
# A step that promises this little leaves the start well within a standard error of the optimum.
_START_TOLERANCE = 1e-1
_START_STEPS = 25
# An SD of 0.45 on the logit scale: moderate, and clear of the boundary.
_START_VARIANCE = 0.2
# Past an SD of 10 the Laplace approximation has optima that the likelihood does not.
_LARGEST_VARIANCE = 100.0
# Within this reach the secant correction makes up for an old information matrix.
_REFRESH_REACH = 0.05
# The error allowed in the effects' mode, as a proportion of the fall that a step promises.
_MODE_ACCURACY = 0.03
# Beyond this decrement, the allowance for the mode's pending step cannot be trusted.
_LOOSEST_MODE = 1.0


class Searched(NamedTuple):
    minimum: Minimum
    mode: Margins
    """The effects' scores there."""
    used: Bool[Array, " patterns"]
    """The rows of the design that some counted cell has."""


class _Warm(NamedTuple):
    """What one evaluation leaves for the next."""

    mode: Margins
    precision: Margins
    """The data's information on each effect."""
    slopes: Margins
    """How the mode falls as each parameter rises."""
    informed_at: Vector
    """Where the information and `slopes` were last computed."""


class _Logistic(NamedTuple):
    coefficients: Coefficients
    logit: ByPattern
    decrement: Scalar
    steps: Int[Array, ""]


def search(
    data: CellLayout,
    free: Free,
    start: Vector,
    rough: Bool[ArrayLike, ""] | None = None,
    held: ArrayLike = 0.0,
) -> Searched:
    """Minimise the negative Laplace log-likelihood. A `start` with any NaN stands for none.

    A `rough` search is for one of a bootstrap's many refits. It works in single precision too.
    Parameters that are not `free` are `held`.
    """
    trials, successes = data.pattern_counts()
    used, is_free = trials > 0, data.split(free)
    on_rows = isinstance(data, RowLayout)
    information: Any = grouped_laplace.information if on_rows else laplace_hessian.information

    def reach(flat: Vector, step: Vector) -> Scalar:
        return _reach(data, used, flat, step)

    def last_step(flat: Vector, step: Vector) -> Scalar:
        """A search that may be separated goes on, until its status is beyond doubt."""
        sd, next_sd = (jnp.sqrt(data.split(at).variances) for at in (flat, flat + step))
        short = next_logit(data, used, step) < RUNAWAY_LOGIT
        short &= jnp.all((jnp.abs(next_sd - sd) < _ROUGH_SD_STEP) & (sd < _LARGEST_ROUGH_SD))
        return jnp.where(short & jnp.asarray(rough), _ROUGH_LAST_STEP, _LAST_STEP)

    def evaluate(flat: Vector, previous: Point, fall: Scalar) -> Point:
        warm: _Warm = previous.carry
        tolerance = jnp.clip(_MODE_ACCURACY * fall, _MODE_ACCURACY * _LAST_STEP, _LOOSEST_MODE)
        guess = _predict_mode(warm, previous.parameters, flat, data)
        at = find_mode(flat, guess, data, tolerance)
        value, gradient = value_and_gradient(at, data)
        value = jnp.where(at.decrement <= _LOOSEST_MODE, value, jnp.inf)

        stale = jnp.isinf(fall) | (reach(flat, flat - warm.informed_at) > _REFRESH_REACH)
        matrix, slopes = lax.cond(
            stale,
            lambda: information(at, data, free),
            lambda: (previous.information, warm.slopes),
        )
        informed_at = jnp.where(stale, flat, warm.informed_at)
        warm = _Warm(at.mode, at.curvature.precision, slopes, informed_at)
        return Point(flat, value, gradient, matrix, error=at.decrement, carry=warm)

    def cold() -> Vector:
        return cold_start(data, free, trials, successes)

    start = lax.cond(jnp.isnan(start).any(), cold, lambda: start)
    start = jnp.where(free, start, held)
    mode = data.zeros() if on_rows else rough_mode(start, data)
    minimum = minimize(
        evaluate,
        start,
        _Warm(mode=mode, precision=data.zeros(), slopes=data.zeros(len(start)), informed_at=start),
        free=free,
        nonnegative=len(is_free.variances),
        reach=reach,
        escaped=lambda flat: _largest(data.split(flat).variances) > _LARGEST_VARIANCE,
        tolerance=_LAST_STEP if rough is None else last_step,
    )
    return Searched(*_stepped(minimum, data), used)


def cold_start(data: CellLayout, free: Free, trials: ByPattern, successes: ByPattern) -> Vector:
    """From the data's `pattern_counts` alone."""
    is_free = data.split(free)
    coefficients = _logistic_fit(data.design, trials, successes, is_free.coefficients)
    variances = jnp.full(is_free.variances.shape, _START_VARIANCE, data.design.dtype)
    return jnp.append(coefficients, variances)


def _stepped(minimum: Minimum, data: CellLayout) -> tuple[Minimum, Margins]:
    """Take a converged search's last step on trust, and let the value and the mode follow."""
    point, converged = minimum.point, minimum.status == Status.CONVERGED
    flat = jnp.where(converged, point.parameters + minimum.step, point.parameters)
    value = jnp.where(converged, point.value - minimum.decrement / 2, point.value)
    mode = _predict_mode(point.carry, point.parameters, flat, data)
    return minimum._replace(point=point._replace(parameters=flat, value=value)), mode


def next_logit(data: CellLayout, used: Bool[Array, " patterns"], step: Vector) -> Scalar:
    """The most that a step's coefficients move a logit."""
    moves = times(data.design, data.split(step).coefficients)
    return jnp.max(jnp.where(used, jnp.abs(moves), 0))


def _largest(few: Float[Array, " variances"]) -> Scalar:
    """XLA fuses these comparisons with their neighbours, which it would not do for `max`."""
    return reduce(jnp.maximum, few)


def _logistic_fit(
    design: Float[Array, "patterns coefficients"],
    trials: ByPattern,
    successes: ByPattern,
    free: Bool[Array, " coefficients"],
) -> Coefficients:
    """A rough fit with no random effects, on the totals of each pattern."""
    # A part of one even observation keeps the start finite under separation.
    successes += (trials - 2 * successes) / (4 * trials.sum())

    def advance(last: _Logistic) -> _Logistic:
        """Weighted least squares on the working logits, which are Newton's step from the last."""
        probability = jax.nn.sigmoid(last.logit)
        weight = trials * probability * (1 - probability)
        working = weight * last.logit + successes - trials * probability
        _, whiten = cholesky_pair(restrict(design.T @ (weight[:, None] * design), free, 1.0))
        coefficients = times(whiten.T, times(whiten, jnp.where(free, working @ design, 0)))
        logit = times(design, coefficients)
        return _Logistic(coefficients, logit, weight @ (logit - last.logit) ** 2, last.steps + 1)

    def unfinished(last: _Logistic) -> Array:
        return (last.decrement > _START_TOLERANCE) & (last.steps < _START_STEPS)

    empirical = jnp.log((successes + 0.5) / (trials - successes + 0.5))
    zero = jnp.zeros(len(free), design.dtype)
    first = _Logistic(zero, empirical, jnp.asarray(jnp.inf, design.dtype), jnp.int32(0))
    return lax.while_loop(unfinished, advance, first).coefficients


def _predict_mode(warm: _Warm, old: Vector, new: Vector, data: CellLayout) -> Margins:
    """Follow the slopes. A lone score is about c / (1 + variance * precision), so they flatten."""

    def follow(mode: Array, slopes: Array, before: Array, after: Array) -> Array:
        return mode - times(slopes.T, new - old) * (1 + before) / (1 + after)

    before = warm.precision.scaled(data.variances(old))
    after = warm.precision.scaled(data.variances(new))
    return jax.tree.map(follow, warm.mode, warm.slopes, before, after)


def _reach(data: CellLayout, used: Bool[Array, " patterns"], flat: Vector, step: Vector) -> Scalar:
    """The size of a step, against what is safe to try.

    A logit may move by 3, and a variance by 1. Both may move further when they are already large,
    where the likelihood is flatter.
    """
    at, move = data.split(flat), data.split(step)
    logits = jnp.abs(times(data.design, move.coefficients))
    logits /= 3 + jnp.abs(times(data.design, at.coefficients))
    variances = jnp.abs(move.variances) / (1 + 2 * at.variances)
    return jnp.maximum(jnp.max(jnp.where(used, logits, 0)), _largest(variances))
