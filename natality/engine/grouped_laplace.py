"""The Laplace likelihood of the model of `grouped`, its gradient, and a rough Hessian.

The derivation is that of `laplace`. Only the conditional variance of a row's effects differs. With
z marking the row's other levels, and c its subject's row of C, that is

    conditional + (z - conditional c)' V (z - conditional c).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from natality.engine.crossed import BySubject, Margins
from natality.engine.effects_mode import Expansion, residuals
from natality.engine.grouped import (
    ByRow,
    GroupedData,
    Indexed,
    gather,
    index_rows,
)
from natality.engine.grouped_mode import expand_at_mode, find_mode
from natality.engine.laplace import LEAST_LIKELIHOOD, SETTLED_MODE
from natality.engine.linalg import Matrix, Scalar, Vector, invert, require_float64, restrict
from natality.engine.mixed_engine import Free, checked_parameters


class Leverage(NamedTuple):
    """How the log-determinant responds to the logits, directly and through the mode."""

    coupled: BySubject
    """c'Vc."""
    effect_variance: Margins
    """Of each effect, given the data."""
    tilt: ByRow
    """The log-determinant's slope in each logit."""
    tilt_total: Margins
    adjoint: Margins


def leverage(at: Expansion, rows: Indexed) -> Leverage:
    curvature, conditional = at.curvature, at.curvature.conditional
    coupling = curvature.cross @ curvature.covariance
    coupled = jnp.einsum("sl,sl->s", coupling, curvature.cross)
    effect_variance = Margins(
        conditional + conditional**2 * coupled, jnp.diag(curvature.covariance)
    )
    variance = rows.spread(effect_variance)
    for place in rows.subject_levels:
        variance -= 2 * gather(conditional, rows.subject) * gather(coupling.ravel(), place)
    for place in rows.level_pairs:
        variance += 2 * gather(curvature.covariance.ravel(), place)
    tilt = variance * curvature.rows * (1 - 2 * at.probability)
    tilt_total = rows.totals(tilt)
    return Leverage(coupled, effect_variance, tilt, tilt_total, curvature.solve(tilt_total))


def _marginal_precision(at: Expansion) -> Matrix:
    """S - SVS, whose diagonal is the log-determinant's slope in each level's variance."""
    schur = at.curvature.schur
    return schur - schur @ at.curvature.covariance @ schur


def value_and_gradient(at: Expansion, rows: Indexed) -> tuple[Scalar, Vector]:
    """The negative Laplace log-likelihood and its gradient, exact when `at` is the mode.

    Both allow for the pending Newton step, so a loosely found mode costs little accuracy.
    """
    response = leverage(at, rows)
    return _value(at, response, rows), _gradient(at, response, rows)


def _value(at: Expansion, response: Leverage, rows: Indexed) -> Scalar:
    curvature = at.curvature
    # s'Ts, and the tilt that the pending step gives the log-determinant.
    penalty = jax.tree.map(
        lambda score, step, tilt: score**2 + step * tilt, at.scores, at.step, response.tilt_total
    ).scaled(curvature.variances)
    chance = jnp.where(rows.outcome, at.probability, 1 - at.probability)
    fit = rows.row_weight @ jnp.log(jnp.maximum(chance, LEAST_LIKELIHOOD))
    subjects = rows.weight @ (penalty.subject - jnp.log(curvature.shrink))
    return (subjects + penalty.occasion.sum() + curvature.log_determinant - at.decrement) / 2 - fit


def _gradient(at: Expansion, response: Leverage, rows: Indexed) -> Vector:
    curvature, shrink = at.curvature, at.curvature.shrink
    shift = rows.spread(at.step.plus(response.adjoint, -0.5).scaled(curvature.variances))
    pull = residuals(at.probability, rows) - response.tilt / 2 - curvature.rows * shift
    schur = curvature.schur
    traces = Margins(
        shrink * curvature.total - shrink**2 * response.coupled,
        jnp.diag(schur) - jnp.einsum("kl,kl->k", schur @ curvature.covariance, schur),
    )
    slopes = jax.tree.map(
        lambda trace, score, adjoint: (trace + score * (adjoint - score)) / 2,
        traces,
        at.mode,
        response.adjoint,
    )
    return jnp.concatenate([-rows.column_totals(pull), rows.by_variance(slopes)])


def information(at: Expansion, rows: Indexed, free: Free) -> tuple[Matrix, Margins]:
    """An approximate Hessian that is always positive definite, and -ds for each parameter.

    Its blocks are those of `laplace_hessian.information`.
    """
    curvature, mode, width = at.curvature, at.mode, rows.width

    def project(column: Float[Array, " patterns"]) -> Margins:
        return rows.totals(curvature.rows * gather(column, rows.pattern))

    # Z'W times each parameter's direct move of the logits. A variance's is Z times its own scores.
    fixed_moves = lax.map(project, rows.design.T)
    own = jnp.eye(1 + len(rows.levels))
    scores = Margins(
        own[:, :1] * mode.subject[None], own[:, 1:] @ rows.membership * mode.occasion[None]
    )
    random_moves = lax.map(lambda each: rows.totals(curvature.rows * rows.spread(each)), scores)
    moves = jax.tree.map(lambda *parts: jnp.concatenate(parts), fixed_moves, random_moves)
    slopes = jax.vmap(curvature.solve)(moves)

    absorbed = jax.tree.map(lambda stacked: stacked[:width], slopes)
    variances = curvature.variances
    fixed = rows.design.T @ (rows.pattern_totals(curvature.rows)[:, None] * rows.design)
    fixed -= (fixed_moves.subject * (variances.subject * rows.weight)[None]) @ absorbed.subject.T
    fixed -= (fixed_moves.occasion * variances.occasion[None]) @ absorbed.occasion.T
    mixed = rows.by_variance(
        jax.tree.map(lambda moved, score: moved * score[None], absorbed, mode)
    ).T
    mixed = jnp.where(free[None, :width], mixed, 0)
    expected = jax.scipy.linalg.block_diag(
        rows.weight @ (curvature.total * curvature.shrink) ** 2 / 2,
        rows.membership @ _marginal_precision(at) ** 2 @ rows.membership.T / 2,
    )
    covariance, _ = invert(restrict(fixed, free[:width], diagonal=1.0))
    return jnp.block([[fixed, mixed.T], [mixed, expected + mixed @ covariance @ mixed.T]]), slopes


def grouped_log_likelihood(
    parameters: Float[ArrayLike, " parameters"], data: GroupedData
) -> Scalar:
    """The log-likelihood of a logistic mixed model with any random intercepts, by Laplace's method.

    It needs 64-bit floats, and can be differentiated to any order, in the parameters, the design
    and the weights.

    Args:
        parameters: One vector, on the logit scale: the coefficients, the subjects' *variance*, and
            then each other grouping's.
        data: The rows, with their covariates and groupings.

    Returns:
        One number. It is NaN if a variance or weight is negative, if an observed row has an index
        out of range, or if the effects' mode is not found.
    """
    require_float64("The Laplace likelihood")
    rows, valid = index_rows(data)
    flat = checked_parameters("parameters", parameters, rows)
    found = find_mode(lax.stop_gradient(flat), rows.zeros(), lax.stop_gradient(rows))
    value, _ = value_and_gradient(expand_at_mode(flat, found.mode, rows), rows)
    valid &= (flat[rows.width :].min() >= 0) & (found.decrement < SETTLED_MODE)
    # A factor of NaN reaches the derivatives too, where a `where` would leave them zero.
    return jnp.where(valid, -1.0, jnp.nan) * value
