"""The mode of the random effects in the models of `crossed` and `grouped`, and the curvature there.

With T the effects' variances, each effect u is stored as its *score* s, where u = Ts. At the mode
a score equals its summed residuals,

    s = Z'(y - p).

No formula then divides by a variance or takes its root, so zero is an ordinary value, and a model
with fewer random effects is this model with a variance held at zero.

With W the weights p(1 - p), Newton's step solves the one linear system that is ever needed,

    (I + Z'WZT) step = Z'(y - p) - s.

Its subject block is diagonal; eliminating it leaves a small Schur complement. With C the block
of Z'WZ for occasions by subjects, that is

    S = the occasions' block - C diag(conditional) C',    (I + ST)^-1 = I - SV,

where V = (T^-1 + S)^-1 is the occasion effects' covariance given the data.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from natality.engine.cell_layouts import CellLayout, Cells, gather
from natality.engine.crossed import BySubject, Coefficients, Grid, Margins, Variances
from natality.engine.linalg import Matrix, Scalar, Vector, materialized, times

# A Newton decrement at which the mode is as good as rounding allows.
_EXACT_MODE = 1e-18
# Beyond this a success is certain, and the odds still cannot overflow: in 64 bits, and in 32.
_LARGEST_LOGIT, _LARGEST_SINGLE_LOGIT = 100.0, 30.0
# Enough damped steps to move a logit by 60, where a probability has long since rounded to one.
_MAX_STEPS = 40
# A Newton step that moves no logit by more than 1.79 cannot overshoot a logistic likelihood.
_SAFE_LOGIT_STEP = 1.5
# A rough step that promises less than this leaves under one for Newton's first.
_ROUGH_MODE = 30.0
_ROUGH_STEPS = 5


class Curvature(NamedTuple):
    """The matrix I + Z'WZT at some scores, factored."""

    variances: Variances
    weight: BySubject
    cells: Cells
    """W."""
    grid: Grid
    """C, which on a grid is W again, for products with matrices."""
    total: Margins
    """The diagonal of Z'WZ."""
    schur: Matrix
    """S."""
    inverse: Matrix
    """Of I + ST."""
    covariance: Matrix
    """V."""
    log_determinant: Scalar
    """Of I + ST. The whole system's adds the subjects' -log(`shrink`)."""

    @property
    def shrink(self) -> BySubject:
        """The inverse of the subjects' diagonal block."""
        return 1 / (1 + self.variances.subject * self.total.subject)

    @property
    def conditional(self) -> BySubject:
        """Each subject effect's variance, given the data and the occasion effects."""
        return self.variances.subject * self.shrink

    @property
    def precision(self) -> Margins:
        """The data's information on each effect."""
        return Margins(self.total.subject, jnp.diag(self.schur))

    def solve(self, target: Margins) -> Margins:
        """Solve the system for one right-hand side: occasions first, then subjects given them."""
        eliminated = self.grid @ (self.weight * self.conditional * target.subject)
        occasion = self.inverse @ (target.occasion - eliminated)
        explained = (self.variances.occasion * occasion) @ self.grid
        return Margins(self.shrink * (target.subject - explained), occasion)


class Expansion(NamedTuple):
    """The joint density to second order about some scores, near the mode or at it."""

    scores: Margins
    probability: Cells
    """Of a success."""
    curvature: Curvature
    step: Margins
    """The Newton step toward the mode."""
    decrement: Scalar
    """Twice the rise in the joint log-density that the step promises."""

    @property
    def mode(self) -> Margins:
        """The scores after the step, whose error is the square of theirs now."""
        return self.scores.plus(self.step)


class _Rough(NamedTuple):
    scores: Margins
    decrement: Scalar
    steps: Int[Array, ""]


class _Search(NamedTuple):
    at: Expansion
    steps: Int[Array, ""]


def residuals(probability: Cells, data: CellLayout) -> Cells:
    """y - p, which is zero where nothing was observed."""
    return data.outcome.astype(probability.dtype) - probability


def fixed_odds(coefficients: Coefficients, data: CellLayout) -> Cells:
    """Each cell's odds with no random effect, and zero where nothing was observed."""
    largest = _LARGEST_LOGIT if data.design.dtype == jnp.float64 else _LARGEST_SINGLE_LOGIT
    odds = materialized(jnp.exp(jnp.minimum(times(data.design, coefficients), largest)))
    return jnp.where(data.observed, gather(odds, data.pattern), 0)


def _probability(variances: Variances, odds: Cells, scores: Margins, data: CellLayout) -> Cells:
    odds *= data.odds_ratios(scores.scaled(variances))
    return odds / (1 + odds)


def _factor(variances: Variances, cells: Cells, data: CellLayout) -> Curvature:
    weight, grid = data.weight, data.to_grid(cells)
    total, block = data.blocks(cells, grid)
    diagonal = 1 + variances.subject * total.subject
    absorbed = (weight * variances.subject / diagonal)[None, :] * grid
    schur = block - grid @ absorbed.T
    inverted = data.invert(schur, variances.occasion)
    return Curvature(variances, weight, cells, grid, total, schur, *inverted)


@jax.jit
def _expand(variances: Variances, odds: Cells, scores: Margins, data: CellLayout) -> Expansion:
    probability = _probability(variances, odds, scores, data)
    curvature = _factor(variances, probability * (1 - probability), data)
    imbalance = data.totals(residuals(probability, data)).plus(scores, -1.0)
    step = curvature.solve(imbalance)
    decrement = step.scaled(variances).dot(imbalance, data.weight)
    return Expansion(scores, probability, curvature, step, decrement)


def _variances_and_odds(flat: Vector, data: CellLayout) -> tuple[Variances, Cells]:
    return data.variances(flat), fixed_odds(data.split(flat).coefficients, data)


def expand(flat: Vector, scores: Margins, data: CellLayout) -> Expansion:
    """Linearise about `scores`."""
    return _expand(*_variances_and_odds(flat, data), scores, data)


def _damped(scores: Margins, step: Margins, variances: Variances, data: CellLayout) -> Margins:
    """The scores after as much of a step as is safe."""
    move = data.largest_move(step.scaled(variances))
    return scores.plus(step, _SAFE_LOGIT_STEP / jnp.maximum(move, _SAFE_LOGIT_STEP))


def rough_mode(flat: Vector, data: CellLayout) -> Margins:
    """A start on a grid that factors no matrix: the occasions step, and then the subjects."""
    variances, odds = _variances_and_odds(flat, data)

    def advance(last: _Rough) -> _Rough:
        probability = _probability(variances, odds, last.scores, data)
        cells = probability * (1 - probability)
        total = data.totals(cells).scaled(variances)
        imbalance = data.totals(residuals(probability, data)).plus(last.scores, -1.0)
        occasion = imbalance.occasion / (1 + total.occasion)
        _, moved = data.by_cell(Margins(last.scores.subject, variances.occasion * occasion))
        subject = (imbalance.subject - data.subject_totals(cells * moved)) / (1 + total.subject)
        step = Margins(subject, occasion)
        decrement = step.scaled(variances).dot(imbalance, data.weight)
        return _Rough(_damped(last.scores, step, variances, data), decrement, last.steps + 1)

    def unfinished(last: _Rough) -> Array:
        return (last.decrement > _ROUGH_MODE) & (last.steps < _ROUGH_STEPS)

    first = _Rough(data.zeros(), jnp.asarray(jnp.inf, odds.dtype), jnp.int32(0))
    return lax.while_loop(unfinished, advance, first).scores


def find_mode(
    flat: Vector, start: Margins, data: CellLayout, tolerance: Array | float = _EXACT_MODE
) -> Expansion:
    """Take damped Newton steps from `start` until the decrement is under `tolerance`."""
    variances, odds = _variances_and_odds(flat, data)

    def unfinished(search: _Search) -> Array:
        return (search.at.decrement > tolerance) & (search.steps < _MAX_STEPS)

    def advance(search: _Search) -> _Search:
        scores = _damped(search.at.scores, search.at.step, variances, data)
        return _Search(_expand(variances, odds, scores, data), search.steps + 1)

    # From a warm start the first expansion is usually the last, so it is spared the loop's copies.
    first = _Search(_expand(variances, odds, start, data), steps=jnp.int32(1))
    return lax.while_loop(unfinished, advance, first).at


def expand_at_mode(flat: Vector, mode: Margins, data: CellLayout) -> Expansion:
    """The expansion at a mode already found, which derivatives follow implicitly."""
    at = expand(flat, _implicit_mode(flat, lax.stop_gradient(mode), data), data)
    return at._replace(step=data.zeros(), decrement=jnp.zeros_like(at.decrement))


@jax.custom_jvp
def _implicit_mode(flat: Vector, mode: Margins, data: CellLayout) -> Margins:
    return mode


@_implicit_mode.defjvp
def _implicit_mode_jvp(
    primals: tuple[Vector, Margins, CellLayout], tangents: tuple[Vector, Margins, CellLayout]
) -> tuple[Margins, Margins]:
    """(I + Z'WZT) ds is the change in Z'(y - p) with the scores held still."""
    (flat, _, data), (flat_change, _, data_change) = primals, tangents
    # Calling the function again lets higher derivatives follow the mode too.
    mode = _implicit_mode(*primals)

    def summed_residuals(flat: Vector, data: CellLayout) -> Margins:
        probability = _probability(*_variances_and_odds(flat, data), mode, data)
        return data.totals(residuals(probability, data))

    _, change = jax.jvp(summed_residuals, (flat, data), (flat_change, data_change))
    return mode, expand(flat, mode, data).curvature.solve(change)
