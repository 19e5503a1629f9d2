"""Second derivatives of the likelihood in `laplace`, on a grid: a rough Hessian, and the exact one.

A parameter moves the logits directly, by a column of X or by Z times its own effects' scores. The
mode then follows, and takes some of that back:

    ds = -(I + Z'WZT)^-1 Z'W direct,    d logits = direct + ZT ds.

The exact Hessian is the joint density's curvature along those moves, plus half that of

    log det = sum of log(1 + subject variance * subject total) + log det(system),
    system = I + occasion variance * schur.

It takes two matrix products for each parameter, and about half the time of automatic
differentiation.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from natality.engine.cell_layouts import CellLayout, grid_totals
from natality.engine.crossed import BySubject, Coefficients, Free, Margins, Variances
from natality.engine.laplace import Leverage, leverage
from natality.engine.laplace_mode import Expansion, expand
from natality.engine.linalg import Matrix, Vector, blank_like, invert, restrict, times

SubjectRows = Float[Array, "rows subjects"]
# Of a variance's information. With this, 600 sparse studies all kept their cautious optimum.
_LEAST_OWN_PROPORTION = 0.35


def _by_subject(left: SubjectRows, scale: BySubject, right: SubjectRows) -> Matrix:
    """Every row of `left` against every row of `right`, summed over the subjects."""
    return (left * scale[None, :]) @ right.T


def _by_effect(left: Margins, weight: BySubject, right: Margins) -> Matrix:
    return _by_subject(left.subject, weight, right.subject) + left.occasion @ right.occasion.T


def information(at: Expansion, data: CellLayout, free: Free) -> tuple[Matrix, Margins]:
    """An approximate Hessian that is always positive definite, and -ds for each parameter.

    With G = (I + Z'WZT)^-1 Z'WX, its blocks are

        fixed  = X'WX - X'WZT G,
        mixed  = s'G, over each variance's effects, plus the subjects' `_skew`,
        random = a normal model's expected information.

    The whole is positive definite if a variance has information of its *own*, which is `random`
    less mixed fixed^-1 mixed'. Where the subjects' has little, the likelihood may have several
    optima, and a long step would pass the nearest. So there the skew is left out, and all of
    `random` is counted as the variances' own.
    """
    curvature, weight, mode = at.curvature, at.curvature.weight, at.mode
    width = data.design.shape[1]

    # Z'W direct: a row for each coefficient, then the subject variance's and the occasion's.
    cross, fixed = data.project(curvature.cells)
    stretch = Margins(
        jnp.stack([curvature.total.subject * mode.subject, mode.occasion @ curvature.grid]),
        jnp.stack(
            [curvature.grid @ (weight * mode.subject), curvature.total.occasion * mode.occasion]
        ),
    )
    slopes = jax.vmap(curvature.solve)(jax.tree.map(partial(jnp.append, axis=0), cross, stretch))

    absorbed = jax.tree.map(lambda rows: rows[:width], slopes)
    fixed -= _by_effect(cross.scaled(curvature.variances), weight, absorbed)
    free_coefficients = data.split(free).coefficients
    products = [absorbed.subject @ (weight * mode.subject), absorbed.occasion @ mode.occasion]
    plain = jnp.where(free_coefficients[None, :], jnp.stack(products), 0)
    skew = jnp.where(free_coefficients, _skew(at, data, absorbed), 0)
    skewed = plain + jnp.stack([skew, jnp.zeros_like(skew)])
    expected = jnp.stack(
        Variances(
            subject=weight @ (curvature.total.subject * curvature.shrink) ** 2 / 2,
            occasion=jnp.sum((curvature.schur @ curvature.inverse) ** 2) / 2,
        )
    )
    covariance, _ = invert(restrict(fixed, free_coefficients, diagonal=1.0))
    own = Variances(*(expected - jnp.sum(times(skewed, covariance) * skewed, axis=1)))
    least = _LEAST_OWN_PROPORTION * expected
    bold = own.subject > Variances(*least).subject
    mixed = jnp.where(bold, skewed, plain)
    random = jnp.diag(jnp.where(bold, jnp.maximum(jnp.stack(own), least), expected))
    random += times(times(mixed, covariance), mixed.T)
    return jnp.block([[fixed, mixed.T], [mixed, random]]), slopes


def _skew(at: Expansion, data: CellLayout, absorbed: Margins) -> Coefficients:
    """What a normal model lacks: W moves with the coefficients, and with it the log-determinant's
    slope in the subjects' variance. It is (X - ZTG)' shrink^2 W (1 - 2p) / 2, and saves a fit an
    evaluation. The occasions' like term saves none.
    """
    curvature = at.curvature
    cells = data.by_subject(curvature.shrink) ** 2 * curvature.cells * (0.5 - at.probability)
    total = data.totals(cells).scaled(curvature.variances)
    followed = absorbed.subject @ (data.weight * total.subject) + absorbed.occasion @ total.occasion
    return data.column_totals(cells) - followed


class _Move(NamedTuple):
    """First derivatives in one parameter, with the mode following along."""

    scores: Margins
    effects: Margins
    total: Float[Array, "... subjects"]
    """Of each subject's total of W."""
    conditional: Float[Array, "... subjects"]
    """Of `Curvature.conditional`."""
    coupled: Float[Array, "... subjects"]
    """Half that of `Leverage.coupled`, with the occasions' covariance held still."""
    schur: Float[Array, "... occasions occasions"]
    by_column: Float[Array, "... coefficients"]
    by_effect: Margins
    """With `by_column`, the terms that are sums over cells: X' and Z' times one grid."""


def hessian(flat: Vector, mode: Margins, data: CellLayout, free: Free) -> tuple[Matrix, Margins]:
    """Of the negative log-likelihood, valid in the `free` rows and columns; and each effect's
    conditional variance."""
    about = partial(expand, flat, data=data)
    # The search only predicted its last mode, so a first expansion corrects it for the second.
    # In a loop they are compiled once.
    unexpanded = blank_like(about, mode)._replace(scores=mode)
    at = lax.fori_loop(0, 2, lambda _, last: about(last.mode), unexpanded)
    variances, weight = at.curvature.variances, at.curvature.weight
    response = leverage(at, data)
    moves = _moves(at, response, data, free)

    # The sums over cells are d logits' pull, where d logits = X db + Z d effects.
    whole = jnp.pad(moves.by_column, ((0, 0), (0, len(variances))))
    whole += _by_effect(moves.by_effect, weight, moves.effects)
    whole += _by_effect(moves.scores.scaled(variances), weight, moves.scores)
    whole += _determinant_curvature(at, response, moves) / 2
    return (whole + whole.T) / 2, response.effect_variance


def _moves(at: Expansion, response: Leverage, data: CellLayout, free: Free) -> _Move:
    """Each free parameter's move, stacked. The others' are zero."""
    curvature = at.curvature
    variances, weight, cells = curvature.variances, curvature.weight, curvature.cells
    conditional, grid = curvature.conditional, curvature.grid

    # In its logit, W has the slope W(1 - 2p) and the second derivative W(1 - 6W). A cell's `bend`
    # is the joint density's W, plus half the log-determinant's, directly and through the mode.
    slope = cells * (1 - 2 * at.probability)
    bend = response.cells * cells * (1 - 6 * cells)
    bend = cells + (bend - slope * data.spread(response.adjoint.scaled(variances))) / 2

    # The jit lets `blank_like` and the loop share one trace.
    @jax.jit
    def move(unit: Vector) -> _Move:
        coefficients, direction = data.split(unit).coefficients, data.variances(unit)
        stretched = at.scores.scaled(direction)
        # At most one coefficient moves, so X db is one column or none.
        column = data.column(jnp.argmax(coefficients))
        direct = coefficients.sum() * column + data.spread(stretched)
        scores = curvature.solve(data.totals(cells * direct)).negated()
        logits = direct + data.spread(scores.scaled(variances))

        change = slope * logits
        change_grid = data.to_grid(change)
        total = grid_totals(change_grid, weight)
        conditional_change = direction.subject * curvature.shrink**2
        conditional_change -= conditional**2 * total.subject
        # schur holds -W diag(conditional) W', whose change is one product and its transpose.
        half = (weight * conditional)[None, :] * change_grid
        half = (half + (weight * conditional_change / 2)[None, :] * grid) @ grid.T
        spilled = data.from_grid(curvature.covariance @ change_grid)
        pull = bend * logits - data.by_subject(conditional) * slope * spilled
        return _Move(
            scores=scores,
            effects=stretched.plus(scores.scaled(variances)),
            total=total.subject,
            conditional=conditional_change,
            coupled=data.subject_totals(change * response.coupling),
            schur=jnp.diag(total.occasion) - half - half.T,
            by_column=data.column_totals(pull),
            by_effect=data.totals(pull),
        )

    units = jnp.eye(len(free))
    still = blank_like(move, units[0])

    def move_if_free(row: tuple[Bool[Array, ""], Vector]) -> _Move:
        is_free, unit = row
        return lax.cond(is_free, move, lambda _: still, unit)

    return lax.map(move_if_free, (free, units))


def _determinant_curvature(at: Expansion, response: Leverage, moves: _Move) -> Matrix:
    """The log-determinant's second derivatives, but for the sums over cells.

    The result is symmetrised later, so a term that has a transposed twin is counted twice here.
    """
    curvature, coupled, adjoint = at.curvature, response.coupled, response.adjoint
    weight, total = curvature.weight, curvature.total.subject
    conditional, shrink = curvature.conditional, curvature.shrink
    # Each variance's unit vector, which places a term in its row.
    unit = Variances(*jnp.eye(len(moves.total))[-len(Variances._fields) :])

    # -trace(system^-1 d system system^-1 d system)
    system_change = curvature.variances.occasion * moves.schur
    system_change += unit.occasion[:, None, None] * curvature.schur[None]
    relative = curvature.inverse[None] @ system_change
    terms = -jnp.einsum("jab,kba->jk", relative, relative)

    # Each subject's total moves twice, or once while its column of W moves in schur.
    bend = conditional**2 + 2 * conditional**3 * coupled
    terms -= _by_subject(moves.total, weight * bend, moves.total)
    terms -= 4 * _by_subject(moves.conditional, weight, moves.coupled)

    # A variance also appears outright: the subjects' twice, and either once beside another move.
    subject_twice = weight @ (total * shrink**2 * (2 * shrink * coupled - total))
    subject_once = moves.total @ (weight * shrink**2 * (1 + 2 * conditional * coupled))
    subject_once += moves.scores.subject @ (weight * adjoint.subject)
    occasion_once = jnp.tensordot(moves.schur, curvature.inverse)
    occasion_once += moves.scores.occasion @ adjoint.occasion
    terms += jnp.outer(unit.subject, unit.subject) * subject_twice
    terms += 2 * jnp.outer(unit.subject, subject_once)
    return terms + 2 * jnp.outer(unit.occasion, occasion_once)
