"""The exact Hessian of the likelihood in `laplace`, derived by hand.

It takes two matrix products for each parameter, and about half the time of automatic
differentiation. Each parameter moves the logits directly and through the mode. The Hessian is the
joint density's curvature along those moves, plus half that of the log-determinant,

    sum of log(1 + subject variance * subject total) + log det(I + occasion variance * schur).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from natality.engine import laplace
from natality.engine.laplace import Expansion, Margins
from natality.engine.linalg import Matrix, blank_like


class _Move(NamedTuple):
    """First derivatives in one parameter, with the mode following along."""

    scores: Margins
    effects: Margins
    total: Float[Array, "... subjects"]
    """Of each subject's total of W."""
    own: Float[Array, "... subjects"]
    """Of `Curvature.own`."""
    coupled: Float[Array, "... subjects"]
    """Half that of `Leverage.coupled`, with the occasions' covariance held still."""
    schur: Float[Array, "... occasions occasions"]
    by_column: Float[Array, "... coefficients"]
    by_effect: Margins
    """With `by_column`, the terms that are sums over cells: X' and Z' times one grid."""


def hessian(at: Expansion, columns: Array, free: Bool[Array, " parameters"]) -> Matrix:
    """Of the negative log-likelihood at the mode. Only the `free` rows and columns are valid."""
    curvature, leverage = at.curvature, laplace.leverage(at)
    variances, weight, cells = curvature.variances, curvature.weight, curvature.cells
    own, shrink, inverse = curvature.own, curvature.shrink, curvature.inverse
    width = columns.shape[1]

    slope = cells * (1 - 2 * at.probability)
    bend = leverage.cells * cells * (1 - 6 * cells)
    bend = cells + (bend - slope * leverage.adjoint.scaled(variances).spread()) / 2

    @jax.jit
    def move(direction: Array) -> _Move:
        stretched = at.scores.scaled(direction[width:])
        column = columns[:, jnp.argmax(direction[:width])]
        direct = direction[:width].sum() * column + stretched.spread()
        scores = curvature.solve(laplace.totals(cells * direct, weight)).scaled(-jnp.ones(2))
        logits = direct + scores.scaled(variances).spread()
        change = slope * logits
        total = laplace.totals(change, weight)
        own_change = direction[width] * shrink**2 - own**2 * total.subject
        half = (weight * own)[None, :] * change + (weight * own_change / 2)[None, :] * cells
        half = half @ cells.T
        pull = bend * logits - own[None, :] * slope * (variances[1] * inverse @ change)
        return _Move(
            scores,
            stretched.plus(scores.scaled(variances)),
            total.subject,
            own_change,
            jnp.ones(len(cells)) @ (change * leverage.coupling),
            jnp.diag(total.occasion) - half - half.T,
            laplace.column_totals(columns, pull, weight),
            laplace.totals(pull, weight),
        )

    def by_subject(left: Array, scale: Array | float, right: Array) -> Matrix:
        return (left * (weight * scale)[None, :]) @ right.T

    def by_effect(left: Margins, right: Margins) -> Matrix:
        return by_subject(left.subject, 1.0, right.subject) + left.occasion @ right.occasion.T

    identity = jnp.eye(width + 2)
    still = blank_like(move, identity[0])
    moves = lax.map(lambda own: lax.cond(own[0], move, lambda _: still, own[1]), (free, identity))
    joint = jnp.pad(moves.by_column, ((0, 0), (0, 2))) + by_effect(moves.by_effect, moves.effects)
    joint += by_effect(moves.scores.scaled(variances), moves.scores)

    # The rest is the log-determinant's. A term counts twice here if it has a transposed twin.
    subject, occasion = identity[-2], identity[-1]
    total, coupled = curvature.total.subject, leverage.coupled
    system = inverse[None] @ (
        variances[1] * moves.schur + occasion[:, None, None] * curvature.schur[None]
    )
    determinant = -jnp.einsum("jab,kba->jk", system, system)
    determinant -= by_subject(moves.total, own**2 + 2 * own**3 * coupled, moves.total)
    determinant -= 4 * by_subject(moves.own, 1.0, moves.coupled)
    determinant += jnp.outer(subject, subject) * (
        weight @ (total * shrink**2 * (2 * shrink * coupled - total))
    )
    determinant += 2 * jnp.outer(
        subject,
        moves.total @ (weight * shrink**2 * (1 + 2 * own * coupled))
        + moves.scores.subject @ (weight * leverage.adjoint.subject),
    )
    determinant += 2 * jnp.outer(
        occasion,
        jnp.tensordot(moves.schur, inverse) + moves.scores.occasion @ leverage.adjoint.occasion,
    )
    whole = joint + determinant / 2
    return (whole + whole.T) / 2
