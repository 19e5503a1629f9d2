"""The mode of the random effects in the model of `crossed`, and the curvature there.

With T the effects' variances, each effect u is stored as its *score* s, where u = Ts. At the mode
a score equals its summed residuals,

    s = Z'(y - p).

No formula then divides by a variance or takes its root, so zero is an ordinary value, and a model
with fewer random effects is this model with a variance held at zero.

With W the weights p(1 - p), Newton's step solves the one linear system that is ever needed,

    (I + Z'WZT) step = Z'(y - p) - s.

Its subject block is diagonal; eliminating it leaves a small Schur complement.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from natality.engine.crossed import (
    BySubject,
    Coefficients,
    Grid,
    Margins,
    MixedData,
    Parameters,
    Variances,
    totals,
    zero_margins,
)
from natality.engine.linalg import Scalar, invert

# A Newton decrement at which the mode is as good as rounding allows.
EXACT_MODE = 1e-18
# Enough damped steps to move a logit by 60, where a probability has long since rounded to one.
MAX_STEPS = 40
# A Newton step that moves no logit by more than 1.79 cannot overshoot a logistic likelihood.
SAFE_LOGIT_STEP = 1.5
# Beyond this a success is certain, and the odds still cannot overflow.
LARGEST_LOGIT = 100.0


class Curvature(NamedTuple):
    """The matrix I + Z'WZT at some scores, factored."""

    variances: Variances
    weight: BySubject
    cells: Grid
    """W."""
    total: Margins
    """The diagonal of Z'WZ."""
    schur: Float[Array, "occasions occasions"]
    """The occasions' block of Z'WZ once the subjects are eliminated."""
    inverse: Float[Array, "occasions occasions"]
    """The inverse of I + occasion variance * `schur`."""
    log_determinant: Scalar
    """Of that matrix. The whole system's adds the subjects' -log(`shrink`)."""

    @property
    def shrink(self) -> BySubject:
        """The inverse of the subjects' diagonal block."""
        return 1 / (1 + self.variances.subject * self.total.subject)

    @property
    def conditional(self) -> BySubject:
        """Each subject effect's variance, given the data and the occasion effects."""
        return self.variances.subject * self.shrink

    def solve(self, target: Margins) -> Margins:
        """Solve the system for one right-hand side: occasions first, then subjects given them."""
        eliminated = self.cells @ (self.weight * self.conditional * target.subject)
        occasion = self.inverse @ (target.occasion - eliminated)
        explained = self.variances.occasion * (occasion @ self.cells)
        return Margins(self.shrink * (target.subject - explained), occasion)


class Expansion(NamedTuple):
    """The joint density to second order about some scores, near the mode or at it."""

    scores: Margins
    probability: Grid
    curvature: Curvature
    step: Margins
    """The Newton step toward the mode."""
    decrement: Scalar
    """Twice the rise in the joint log-density that the step promises."""

    @property
    def mode(self) -> Margins:
        """The scores after the step, whose error is the square of theirs now."""
        return self.scores.plus(self.step)


class _Search(NamedTuple):
    at: Expansion
    steps: Int[Array, ""]


def fixed_odds(coefficients: Coefficients, data: MixedData) -> Grid:
    """Each cell's odds with no random effect, and zero where nothing was observed."""
    odds = jnp.exp(jnp.minimum(data.design @ coefficients, LARGEST_LOGIT))
    # Without this scatter XLA moves the exponential inside the gather, and takes one a cell.
    odds = jnp.zeros_like(odds).at[jnp.arange(len(odds))].add(odds)
    return jnp.where(data.observed, odds.at[data.pattern].get(mode="clip"), 0)


def residuals(probability: Grid, data: MixedData) -> Grid:
    """y - p, which is zero where nothing was observed."""
    return (data.outcome & data.observed).astype(probability.dtype) - probability


def _probability(variances: Variances, odds: Grid, scores: Margins) -> Grid:
    """The effects multiply the odds, so no cell needs an exponential."""
    effects = scores.scaled(variances)
    odds = odds * jnp.exp(effects.subject)[None, :] * jnp.exp(effects.occasion)[:, None]
    return odds / (1 + odds)


def _factor(variances: Variances, cells: Grid, weight: BySubject) -> Curvature:
    """schur = diag(occasion totals) - W diag(subject variance / subjects' diagonal) W'."""
    total = totals(cells, weight)
    diagonal = 1 + variances.subject * total.subject
    absorbed = (weight * variances.subject / diagonal)[:, None] * cells.T
    schur = jnp.diag(total.occasion) - cells @ absorbed
    inverse, log_determinant = invert(jnp.eye(len(schur)) + variances.occasion * schur)
    return Curvature(variances, weight, cells, total, schur, inverse, log_determinant)


@jax.jit
def _expand(variances: Variances, odds: Grid, scores: Margins, data: MixedData) -> Expansion:
    weight = jnp.asarray(data.weight)
    probability = _probability(variances, odds, scores)
    curvature = _factor(variances, probability * (1 - probability), weight)
    imbalance = totals(residuals(probability, data), weight).plus(scores, -1.0)
    step = curvature.solve(imbalance)
    decrement = step.scaled(variances).dot(imbalance, weight)
    return Expansion(scores, probability, curvature, step, decrement)


def expand(parameters: Parameters, scores: Margins, data: MixedData) -> Expansion:
    """Linearise about `scores`."""
    return _expand(parameters.variances, fixed_odds(parameters.coefficients, data), scores, data)


def find_mode(
    parameters: Parameters, start: Margins, data: MixedData, tolerance: Array | float = EXACT_MODE
) -> Expansion:
    """Take damped Newton steps from `start` until the decrement is under `tolerance`."""
    variances, odds = parameters.variances, fixed_odds(parameters.coefficients, data)

    def unfinished(search: _Search) -> Array:
        return (search.at.decrement > tolerance) & (search.steps < MAX_STEPS)

    def advance(search: _Search) -> _Search:
        move = search.at.step.scaled(variances)
        reach = jnp.max(jnp.abs(move.subject)) + jnp.max(jnp.abs(move.occasion))
        length = SAFE_LOGIT_STEP / jnp.maximum(reach, SAFE_LOGIT_STEP)
        scores = search.at.scores.plus(search.at.step, length)
        return _Search(_expand(variances, odds, scores, data), search.steps + 1)

    # From a warm start the first expansion is usually the last, so it is spared the loop's copies.
    first = _Search(_expand(variances, odds, start, data), steps=jnp.int32(1))
    return lax.while_loop(unfinished, advance, first).at


@jax.custom_jvp
def _implicit_mode(parameters: Parameters, data: MixedData, mode: Margins) -> Margins:
    return mode


@_implicit_mode.defjvp
def _implicit_mode_jvp(
    primals: tuple[Parameters, MixedData, Margins], tangents: tuple[Parameters, MixedData, Margins]
) -> tuple[Margins, Margins]:
    """(I + Z'WZT) ds is the change in Z'(y - p) with the scores held still."""
    parameters, data, _ = primals
    parameter_change, data_change, _ = tangents
    # Calling the function again lets higher derivatives follow the mode too.
    mode = _implicit_mode(*primals)

    def summed_residuals(parameters: Parameters, data: MixedData) -> Margins:
        odds = fixed_odds(parameters.coefficients, data)
        probability = _probability(parameters.variances, odds, mode)
        return totals(residuals(probability, data), jnp.asarray(data.weight))

    _, change = jax.jvp(summed_residuals, (parameters, data), (parameter_change, data_change))
    return mode, expand(parameters, mode, data).curvature.solve(change)


def expand_at_mode(parameters: Parameters, mode: Margins, data: MixedData) -> Expansion:
    """The expansion at a mode already found, which derivatives follow implicitly."""
    at = expand(parameters, _implicit_mode(parameters, data, lax.stop_gradient(mode)), data)
    return at._replace(step=zero_margins(data), decrement=jnp.zeros_like(at.decrement))
