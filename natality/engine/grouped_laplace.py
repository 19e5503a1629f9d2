"""The likelihood of `laplace` on the rows of `grouped`, with a rough Hessian and the exact one."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from natality.engine.cell_layouts import RowLayout, gather
from natality.engine.crossed import Free, Margins
from natality.engine.grouped import GroupedData
from natality.engine.laplace import leverage, solve, value_and_gradient
from natality.engine.laplace_mode import Expansion, expand, expand_at_mode
from natality.engine.linalg import Matrix, Scalar, Vector, invert, restrict


def information(at: Expansion, rows: RowLayout, free: Free) -> tuple[Matrix, Margins]:
    """An approximate Hessian that is always positive definite, and -ds for each parameter.

    Its blocks are those of `laplace_hessian.information`.
    """
    curvature, mode, width = at.curvature, at.mode, rows.design.shape[1]

    def project(column: Float[Array, " patterns"]) -> Margins:
        return rows.totals(curvature.cells * gather(column, rows.pattern))

    # Z'W times each parameter's direct move of the logits. A variance's is Z times its own scores.
    fixed_moves = lax.map(project, rows.design.T)
    unit = jnp.eye(1 + len(rows.levels))
    scores = Margins(
        unit[:, :1] * mode.subject[None], unit[:, 1:] @ rows.membership * mode.occasion[None]
    )
    random_moves = lax.map(lambda each: rows.totals(curvature.cells * rows.spread(each)), scores)
    moves = jax.tree.map(lambda *parts: jnp.concatenate(parts), fixed_moves, random_moves)
    slopes = jax.vmap(curvature.solve)(moves)

    absorbed = jax.tree.map(lambda stacked: stacked[:width], slopes)
    variances = curvature.variances
    fixed = rows.design.T @ (rows.pattern_totals(curvature.cells)[:, None] * rows.design)
    fixed -= (fixed_moves.subject * (variances.subject * rows.weight)[None]) @ absorbed.subject.T
    fixed -= (fixed_moves.occasion * variances.occasion[None]) @ absorbed.occasion.T
    mixed = rows.by_variance(
        jax.tree.map(lambda moved, score: moved * score[None], absorbed, mode)
    ).T
    mixed = jnp.where(free[None, :width], mixed, 0)
    # The diagonal of (I + ST)^-1 S is the log-determinant's slope in each level's variance.
    expected = jax.scipy.linalg.block_diag(
        rows.weight @ (curvature.total.subject * curvature.shrink) ** 2 / 2,
        rows.membership @ (curvature.inverse @ curvature.schur) ** 2 @ rows.membership.T / 2,
    )
    covariance, _ = invert(restrict(fixed, free[:width], diagonal=1.0))
    return jnp.block([[fixed, mixed.T], [mixed, expected + mixed @ covariance @ mixed.T]]), slopes


def hessian(flat: Vector, mode: Margins, rows: RowLayout, free: Free) -> tuple[Matrix, Margins]:
    """As `laplace_hessian.hessian`, but from the gradient: a column at a time, in linear memory."""
    # The search only predicted its last mode, which one Newton step corrects.
    mode = expand(flat, mode, rows).mode

    def gradient(flat: Vector) -> tuple[Vector, Margins]:
        at = expand_at_mode(flat, mode, rows)
        _, slope = value_and_gradient(at, rows)
        return slope, leverage(at, rows).effect_variance

    _, change, effect_variance = jax.linearize(gradient, flat, has_aux=True)

    def column(unit: Vector) -> Vector:
        return lax.cond(unit.any(), change, jnp.zeros_like, unit)

    exact = lax.map(column, jnp.diag(free.astype(float)))
    return (exact + exact.T) / 2, effect_variance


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
    value, _ = solve(parameters, data)
    return value
