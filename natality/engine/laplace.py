"""The Laplace likelihood of a logistic model with random intercepts, and its gradient.

In the notation of `crossed` and `laplace_mode`, at the mode of the scores s,

    -log L = -log P(y | effects) + s'Ts / 2 + log det(I + Z'WZT) / 2.

The first two terms are stationary in s, so only the log-determinant feels the mode move. Its slope
in the logits is the *tilt* t, and the *adjoint* a carries that slope through the mode:

    t = variance of (Zu) given y, times W (1 - 2p),    a = (I + Z'WZT)^-1 Z't.

The gradient of -log L is then

    in the coefficients:    -X'(y - p - t / 2 + WZTa / 2),
    in a variance:          (trace + s'(a - s)) / 2, over that variance's effects,

where the trace is the log-determinant's slope in the variance with W held still.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike, Float

from natality.engine.cell_layouts import AnyData, CellLayout, Cells, RowLayout, lay_out
from natality.engine.crossed import BySubject, Margins, MixedData
from natality.engine.laplace_mode import Expansion, expand_at_mode, find_mode, residuals
from natality.engine.linalg import Scalar, Vector, require_float64

# One more Newton step squares a decrement this small, which leaves only rounding.
_SETTLED_MODE = 1e-10
# Keeps the logarithm finite where a probability has rounded to zero or one.
_LEAST_LIKELIHOOD = 1e-300
# So many chances multiply to less than that only if they average under 0.07, which no fit's do.
_LONGEST_PRODUCT = 256


class Leverage(NamedTuple):
    """How the log-determinant responds to the logits, directly and through the mode."""

    coupling: Cells
    """The occasion effects' conditional covariance times C, summed over each cell's levels."""
    coupled: BySubject
    """Each subject's column of W times its column of `coupling`."""
    effect_variance: Margins
    """Of each effect, given the data."""
    cells: Cells
    """The conditional variance of the sum of each cell's effects."""
    tilt: Cells
    """The log-determinant's slope in each logit."""
    tilt_total: Margins
    adjoint: Margins


def leverage(at: Expansion, data: CellLayout) -> Leverage:
    curvature, conditional = at.curvature, at.curvature.conditional
    covariance = curvature.covariance
    coupling = data.from_grid(covariance @ curvature.grid)
    coupled = data.subject_totals(coupling * curvature.cells)
    # A subject's effect falls by `conditional` * W for each rise in an occasion's. That adds to its
    # variance, and makes the two covary by -`conditional` * `coupling`.
    effect_variance = Margins(conditional + conditional**2 * coupled, jnp.diag(covariance))
    cells = data.sum_variance(effect_variance, covariance)
    cells -= 2 * data.by_subject(conditional) * coupling
    tilt = cells * curvature.cells * (1 - 2 * at.probability)
    tilt_total = data.totals(tilt)
    adjoint = curvature.solve(tilt_total)
    return Leverage(coupling, coupled, effect_variance, cells, tilt, tilt_total, adjoint)


def value_and_gradient(at: Expansion, data: CellLayout) -> tuple[Scalar, Vector]:
    """The negative Laplace log-likelihood and its gradient, exact when `at` is the mode.

    Both allow for the pending Newton step, so a loosely found mode costs little accuracy.
    """
    response = leverage(at, data)
    return _value(at, response, data), _gradient(at, response, data)


def _value(at: Expansion, response: Leverage, data: CellLayout) -> Scalar:
    """Each subject's terms are added before the sum over subjects, which is the slower step."""
    curvature, variances = at.curvature, at.curvature.variances
    # s'Ts, and the tilt that the pending step gives the log-determinant.
    penalty = jax.tree.map(
        lambda score, step, tilt: score**2 + step * tilt, at.scores, at.step, response.tilt_total
    ).scaled(variances)
    chance = jnp.where(data.outcome, at.probability, 1 - at.probability)
    subjects = penalty.subject / 2 - _log_product(chance, jnp.sqrt(curvature.shrink), data)
    occasions = (penalty.occasion.sum() + curvature.log_determinant) / 2
    return curvature.weight @ subjects + occasions - at.decrement / 2


def _log_product(chance: Cells, factor: BySubject, data: CellLayout) -> BySubject:
    """Of each subject's chances and its `factor`."""
    is_long = isinstance(data, RowLayout) or data.occasions > _LONGEST_PRODUCT
    if is_long or chance.dtype == jnp.float32:
        # A long history's product would underflow.
        least = jnp.finfo(chance.dtype).tiny
        return data.subject_totals(jnp.log(jnp.maximum(chance, least))) + jnp.log(factor)
    # One logarithm a subject: logarithms cost ten times as much as anything else here.
    return jnp.log(jnp.maximum(data.subject_products(chance), _LEAST_LIKELIHOOD) * factor)


def _gradient(at: Expansion, response: Leverage, data: CellLayout) -> Vector:
    curvature, shrink = at.curvature, at.curvature.shrink
    shift = data.spread(at.step.plus(response.adjoint, -0.5).scaled(curvature.variances))
    pull = residuals(at.probability, data) - response.tilt / 2 - curvature.cells * shift

    traces = Margins(
        subject=shrink * curvature.total.subject - shrink**2 * response.coupled,
        occasion=jnp.sum(curvature.schur * curvature.inverse, axis=1),
    )
    through_mode = jax.tree.map(
        lambda score, adjoint: score * (adjoint - score), at.mode, response.adjoint
    )
    return jnp.append(-data.column_totals(pull), data.by_variance(traces.plus(through_mode)) / 2)


def solve(flat: Float[ArrayLike, " parameters"], data: AnyData) -> tuple[Scalar, Vector]:
    """The log-likelihood and its gradient, or NaN."""
    require_float64("The Laplace likelihood")
    layout, valid = lay_out(data)
    parameters = layout.checked_parameters("parameters", flat)
    found = find_mode(lax.stop_gradient(parameters), layout.zeros(), lax.stop_gradient(layout))
    at = expand_at_mode(parameters, found.mode, layout)
    value, gradient = value_and_gradient(at, layout)
    valid &= (layout.split(parameters).variances.min() >= 0) & (found.decrement < _SETTLED_MODE)
    # A factor of NaN reaches the derivatives too, where a `where` would leave them zero.
    sign = jnp.where(valid, -1.0, jnp.nan)
    return sign * value, sign * gradient


def laplace_log_likelihood(parameters: Float[ArrayLike, " parameters"], data: MixedData) -> Scalar:
    """The Laplace log-likelihood of a logistic model with two crossed random intercepts.

    It needs 64-bit floats, and can be differentiated to any order, in the parameters, the design
    and the weights.

    Args:
        parameters: One vector, on the logit scale: the coefficients, and then the subject and
            occasion *variances*.
        data: The grid of outcomes, with their covariates.

    Returns:
        One number. It is NaN if a variance or weight is negative, if an observed cell's pattern is
        no row of the design, or if the effects' mode is not found, which takes variances in the
        hundreds.
    """
    value, _ = solve(parameters, data)
    return value


def laplace_gradient(parameters: Float[ArrayLike, " parameters"], data: MixedData) -> Vector:
    """The gradient of `laplace_log_likelihood` in the parameters, derived by hand.

    Args:
        parameters: The coefficients, and then the subject and occasion variances.
        data: The grid of outcomes, with their covariates.

    Returns:
        The slope in each parameter. NaN where the log-likelihood is.
    """
    _, gradient = solve(parameters, data)
    return gradient
