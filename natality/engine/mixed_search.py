"""The search for the mixed model's optimum, in which each evaluation starts from the last.

The effects' mode is predicted from its slopes, and found only as accurately as the step deserves.
The information is computed again only once the parameters have moved.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from natality.engine.crossed import (
    VARIANCES,
    Coefficients,
    Margins,
    MixedData,
    Parameters,
    Variances,
    design_columns,
    pattern_counts,
    zero_margins,
)
from natality.engine.laplace import value_and_gradient
from natality.engine.laplace_hessian import Free, information
from natality.engine.laplace_mode import find_mode
from natality.engine.linalg import Scalar, Vector
from natality.engine.minimize import Minimum, Point, minimize

ByPattern = Float[Array, " patterns"]

# The Newton decrement at which a fit stops: a ten-thousandth of a standard error, squared.
TOLERANCE = 1e-8
# The start need only be within a tenth of a standard error, for the effects will move it further.
_START_TOLERANCE = 1e-2
# An SD of 0.45 on the logit scale: moderate, and clear of the boundary.
START_VARIANCE = 0.2
# Past an SD of 10 the Laplace approximation has optima that the likelihood does not.
LARGEST_VARIANCE = 100.0
# Within this reach the secant correction makes up for an old information matrix.
REFRESH_REACH = 0.05
# The error allowed in the effects' mode, as a share of the fall that a step promises.
MODE_ACCURACY = 0.01
# Beyond this decrement, the allowance for the mode's pending step cannot be trusted.
LOOSEST_MODE = 1.0


class Searched(NamedTuple):
    minimum: Minimum
    mode: Margins
    """The effects' scores there."""
    used: Bool[Array, " patterns"]
    """The rows of the design that some counted cell has."""


class Warm(NamedTuple):
    """What one evaluation leaves for the next."""

    mode: Margins
    precision: Margins
    """The data's information on each effect."""
    slopes: Margins
    """How the mode falls as each parameter rises."""
    informed_at: Vector
    """Where the information and `slopes` were last computed."""


def search(data: MixedData, free: Free, start: Vector) -> Searched:
    """Minimise the negative Laplace log-likelihood. A `start` with any NaN stands for none."""
    columns = design_columns(data)
    trials, successes = pattern_counts(data)
    design, used = jnp.asarray(data.design), trials > 0

    def reach(flat: Vector, step: Vector) -> Scalar:
        return _reach(design, used, Parameters.split(flat), Parameters.split(step))

    def evaluate(flat: Vector, previous: Point, fall: Scalar) -> Point:
        warm: Warm = previous.carry
        tolerance = jnp.clip(MODE_ACCURACY * fall, MODE_ACCURACY * TOLERANCE, LOOSEST_MODE)
        guess = predict_mode(
            warm, previous.parameters, flat, lambda at: Parameters.split(at).variances
        )
        at = find_mode(Parameters.split(flat), guess, data, tolerance)
        value, gradient = value_and_gradient(at, data, columns)
        value = jnp.where(at.decrement <= LOOSEST_MODE, value, jnp.inf)

        stale = jnp.isinf(fall) | (reach(flat, flat - warm.informed_at) > REFRESH_REACH)
        matrix, slopes = lax.cond(
            stale,
            lambda: information(at, columns, free),
            lambda: (previous.information, warm.slopes),
        )
        precision = Margins(at.curvature.total.subject, jnp.diag(at.curvature.schur))
        warm = Warm(at.mode, precision, slopes, jnp.where(stale, flat, warm.informed_at))
        return Point(flat, value, gradient, matrix, error=at.decrement, carry=warm)

    def cold_start() -> Vector:
        coefficients = logistic_fit(design, trials, successes, Parameters.split(free).coefficients)
        variance = jnp.asarray(START_VARIANCE)
        return Parameters(coefficients, Variances(variance, variance)).flatten()

    start = lax.cond(jnp.isnan(start).any(), cold_start, lambda: start)
    zero = zero_margins(data)
    minimum = minimize(
        evaluate,
        jnp.where(free, start, 0),
        Warm(mode=zero, precision=zero, slopes=zero_margins(data, len(start)), informed_at=start),
        free=free,
        nonnegative=VARIANCES,
        reach=reach,
        escaped=lambda flat: jnp.maximum(*Parameters.split(flat).variances) > LARGEST_VARIANCE,
        tolerance=TOLERANCE,
    )
    return Searched(minimum, minimum.point.carry.mode, used)


def logistic_fit(
    design: Float[Array, "patterns coefficients"],
    trials: ByPattern,
    successes: ByPattern,
    free: Bool[Array, " coefficients"],
) -> Coefficients:
    """A rough fit with no random effects, on the totals of each pattern."""
    # A share of one even observation keeps the start finite under separation.
    successes += (trials - 2 * successes) / (4 * trials.sum())

    def evaluate(coefficients: Coefficients, previous: Point, fall: Scalar) -> Point:
        logit = design @ coefficients
        probability = jax.nn.sigmoid(logit)
        value = trials @ jax.nn.softplus(logit) - successes @ logit
        gradient = (trials * probability - successes) @ design
        weighted = design * (trials * probability * (1 - probability))[:, None]
        return Point(coefficients, value, gradient, weighted.T @ design, jnp.zeros(()), None)

    found = minimize(evaluate, jnp.zeros(len(free)), None, free=free, tolerance=_START_TOLERANCE)
    return found.point.parameters


def predict_mode(
    warm: Warm, old: Vector, new: Vector, variances: Callable[[Vector], Variances]
) -> Margins:
    """Follow the slopes. A lone score is about c / (1 + variance * precision), so they flatten."""

    def follow(mode: Array, slopes: Array, before: Array, after: Array) -> Array:
        return mode - ((new - old) @ slopes) * (1 + before) / (1 + after)

    before = warm.precision.scaled(variances(old))
    after = warm.precision.scaled(variances(new))
    return jax.tree.map(follow, warm.mode, warm.slopes, before, after)


def _reach(
    design: Float[Array, "patterns coefficients"],
    used: Bool[Array, " patterns"],
    parameters: Parameters,
    step: Parameters,
) -> Scalar:
    """The size of a step, against what is safe to try.

    A logit may move by 3, and a variance by 1. Both may move further when they are already large,
    where the likelihood is flatter.
    """
    logits = jnp.abs(design @ step.coefficients) / (3 + jnp.abs(design @ parameters.coefficients))
    subject = jnp.abs(step.variances.subject) / (1 + 2 * parameters.variances.subject)
    occasion = jnp.abs(step.variances.occasion) / (1 + 2 * parameters.variances.occasion)
    return jnp.maximum(jnp.max(jnp.where(used, logits, 0)), jnp.maximum(subject, occasion))
