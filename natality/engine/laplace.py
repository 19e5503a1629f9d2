"""The Laplace likelihood of a logistic model with two crossed random intercepts.

Observations sit in a grid of occasions by subjects, at most one to a cell, and

    logit p = x'b + subject effect + occasion effect.

The parameters are the coefficients followed by the two variances. Each effect is stored as its
*score*, the effect over its variance, which at the mode equals its summed residuals. No formula
then divides by a variance or takes its root, so zero is an ordinary value, and a model with fewer
random effects is this model with a variance held at zero.

With Z the effects' design, W the weights p(1 - p) and T the variances, the one linear system is
I + Z'WZT. Its subject block is diagonal; eliminating it leaves a small Schur complement.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from natality.engine.linalg import blank_like, invert, require_float64
from natality.engine.minimize import Scalar, Vector

Grid = Float[Array, "occasions subjects"]

EXACT_MODE = 1e-18
"""An inner Newton decrement at which the mode is as good as rounding allows."""
_MAX_MODE_STEPS = 40
# A Newton step that moves no logit by more than 1.79 cannot overshoot a logistic likelihood.
_SAFE_LOGIT_STEP = 1.5
_LARGEST_LOGIT = 100.0


class MixedData(eqx.Module):
    """Binary outcomes in a grid of occasions (years) by subjects (females).

    Cells that share their covariates share a row of `design`, and so one exponential.
    """

    design: Float[Any, "patterns coefficients"]
    pattern: Int[Any, "occasions subjects"]
    """Each cell's row of `design`. Ignored where not `observed`."""
    observed: Bool[Any, "occasions subjects"]
    outcome: Bool[Any, "occasions subjects"]
    weight: Float[Any, " subjects"]
    """How many times each subject counts: 1 as a rule, 0 or more in a resample."""


class Margins(NamedTuple):
    """One value for each subject and one for each occasion, after any leading axes."""

    subject: Float[Array, "... subjects"]
    occasion: Float[Array, "... occasions"]

    def plus(self, other: "Margins", times: Array | float = 1.0) -> "Margins":
        return Margins(self.subject + times * other.subject, self.occasion + times * other.occasion)

    def scaled(self, by: Float[Array, " 2"]) -> "Margins":
        return Margins(by[0] * self.subject, by[1] * self.occasion)

    def dot(self, other: "Margins", weight: Array) -> Float[Array, " 2"]:
        """The inner products of the subject parts and of the occasion parts."""
        return jnp.stack([(weight * self.subject) @ other.subject, self.occasion @ other.occasion])

    def spread(self) -> Grid:
        """Z times these values."""
        return self.subject[None, :] + self.occasion[:, None]


def totals(cells: Grid, weight: Array) -> Margins:
    """Z' times the cells. A subject's own weight stays outside its total."""
    return Margins(jnp.ones(len(cells)) @ cells, cells @ weight)


def pattern_counts(data: MixedData) -> tuple[Float[Array, " patterns"], Float[Array, " patterns"]]:
    """The weighted trials and successes of each pattern."""
    slot = 2 * data.pattern + data.outcome.astype(data.pattern.dtype)
    weights = jnp.where(data.observed, data.weight[None, :], 0)
    counts = jnp.zeros(2 * len(data.design)).at[slot].add(weights, mode="drop")
    return counts[::2] + counts[1::2], counts[1::2]


class Curvature(NamedTuple):
    """The matrix I + Z'WZT at some scores, factored."""

    variances: Float[Array, " 2"]
    weight: Float[Array, " subjects"]
    cells: Grid
    """W."""
    total: Margins
    """The diagonal of Z'WZ."""
    schur: Float[Array, "occasions occasions"]
    """The occasions' block of Z'WZ once the subjects are eliminated."""
    inverse: Float[Array, "occasions occasions"]
    """The inverse of I + occasion variance * `schur`."""
    log_determinant: Scalar

    @property
    def shrink(self) -> Float[Array, " subjects"]:
        """The inverse of the subjects' diagonal block."""
        return 1 / (1 + self.variances[0] * self.total.subject)

    @property
    def own(self) -> Float[Array, " subjects"]:
        """Each subject effect's variance, given the occasion effects."""
        return self.variances[0] * self.shrink

    def solve(self, target: Margins) -> Margins:
        """Solve the system for one right-hand side."""
        eliminated = self.cells @ (self.weight * self.own * target.subject)
        occasion = self.inverse @ (target.occasion - eliminated)
        subject = self.shrink * (target.subject - self.variances[1] * (occasion @ self.cells))
        return Margins(subject, occasion)


class Expansion(NamedTuple):
    """The joint density to second order about some scores, near the mode or at it."""

    scores: Margins
    probability: Grid
    curvature: Curvature
    step: Margins
    """The Newton step toward the mode."""
    decrement: Scalar


def fixed_odds(parameters: Vector, data: MixedData) -> Grid:
    """Each cell's odds with no random effect, and zero where nothing was observed."""
    odds = jnp.exp(jnp.minimum(data.design @ parameters[:-2], _LARGEST_LOGIT))
    # Without this scatter XLA moves the exponential inside the gather, and takes one a cell.
    odds = jnp.zeros_like(odds).at[jnp.arange(len(odds))].add(odds)
    return jnp.where(data.observed, odds.at[data.pattern].get(mode="clip"), 0)


def _residual(probability: Grid, data: MixedData) -> Grid:
    return (data.outcome & data.observed).astype(probability.dtype) - probability


def _probability(variances: Float[Array, " 2"], odds: Grid, scores: Margins) -> Grid:
    """The effects multiply the odds, so no cell needs an exponential."""
    effects = scores.scaled(variances)
    odds = odds * jnp.exp(effects.subject)[None, :] * jnp.exp(effects.occasion)[:, None]
    return odds / (1 + odds)


@jax.jit
def expand(
    variances: Float[Array, " 2"], odds: Grid, scores: Margins, data: MixedData
) -> Expansion:
    """Linearise about `scores`."""
    probability = _probability(variances, odds, scores)
    cells = probability * (1 - probability)
    total = totals(cells, data.weight)

    diagonal = 1 + variances[0] * total.subject
    absorbed = (data.weight * variances[0] / diagonal)[:, None] * cells.T
    schur = jnp.diag(total.occasion) - cells @ absorbed
    inverse, log_determinant = invert(jnp.eye(len(schur)) + variances[1] * schur)
    log_determinant += data.weight @ jnp.log(diagonal)
    curvature = Curvature(variances, data.weight, cells, total, schur, inverse, log_determinant)

    imbalance = totals(_residual(probability, data), data.weight).plus(scores, -1.0)
    step = curvature.solve(imbalance)
    return Expansion(
        scores, probability, curvature, step, variances @ step.dot(imbalance, data.weight)
    )


def find_mode(
    parameters: Vector, start: Margins, data: MixedData, tolerance: Array | float = EXACT_MODE
) -> Expansion:
    """Take damped Newton steps from `start` until the decrement is under `tolerance`."""
    variances, odds = parameters[-2:], fixed_odds(parameters, data)

    def unfinished(state: tuple[Expansion, Array]) -> Array:
        return (state[0].decrement > tolerance) & (state[1] < _MAX_MODE_STEPS)

    def advance(state: tuple[Expansion, Array]) -> tuple[Expansion, Array]:
        last, count = state
        move = last.step.scaled(variances)
        reach = jnp.max(jnp.abs(move.subject)) + jnp.max(jnp.abs(move.occasion))
        length = _SAFE_LOGIT_STEP / jnp.maximum(reach, _SAFE_LOGIT_STEP)
        return expand(variances, odds, last.scores.plus(last.step, length), data), count + 1

    # A blank first state lets the loop make the first expansion too, so it is compiled once.
    blank = blank_like(expand, variances, odds, start, data)
    blank = blank._replace(scores=start, decrement=jnp.asarray(jnp.inf, odds.dtype))
    return lax.while_loop(unfinished, advance, (blank, jnp.int32(0)))[0]


@jax.custom_jvp
def _implicit_mode(parameters: Vector, data: MixedData, mode: Margins) -> Margins:
    return mode


@_implicit_mode.defjvp
def _implicit_mode_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    parameters, data, _ = primals
    mode = _implicit_mode(*primals)

    def residuals(parameters: Vector, data: MixedData) -> Margins:
        probability = _probability(parameters[-2:], fixed_odds(parameters, data), mode)
        return totals(_residual(probability, data), data.weight)

    curvature = expand(parameters[-2:], fixed_odds(parameters, data), mode, data).curvature
    return mode, curvature.solve(jax.jvp(residuals, (parameters, data), tangents[:2])[1])


def expand_at_mode(parameters: Vector, mode: Margins, data: MixedData) -> Expansion:
    """The expansion at a mode already found, which derivatives follow implicitly."""
    scores = _implicit_mode(parameters, data, lax.stop_gradient(mode))
    at = expand(parameters[-2:], fixed_odds(parameters, data), scores, data)
    return at._replace(step=zero_scores(data), decrement=jnp.zeros_like(at.decrement))


def design_columns(data: MixedData) -> Float[Array, "occasions coefficients subjects"]:
    """Every cell's covariates. Products with these are cheaper than sums by pattern."""
    return data.design.at[data.pattern].get(mode="clip").swapaxes(1, 2)


def column_totals(columns: Array, cells: Grid, weight: Array) -> Float[Array, " coefficients"]:
    """X' times the cells. XLA is slower if the grid is flattened for one product."""
    return jnp.einsum("ypf,yf->yp", columns, weight[None, :] * cells).sum(axis=0)


class Leverage(NamedTuple):
    """How the log-determinant responds to the logits, directly and through the mode."""

    coupling: Grid
    """The occasion effects' conditional covariance times W."""
    coupled: Float[Array, " subjects"]
    """Each subject's column of W times its column of `coupling`."""
    cells: Grid
    """The conditional variance of the sum of each cell's two effects."""
    tilt: Grid
    """The log-determinant's slope in each logit."""
    tilt_total: Margins
    adjoint: Margins


def leverage(at: Expansion) -> Leverage:
    curvature = at.curvature
    own, covariance = curvature.own, curvature.variances[1] * curvature.inverse
    coupling = covariance @ curvature.cells
    coupled = jnp.ones(len(coupling)) @ (coupling * curvature.cells)
    cells = Margins(own + own**2 * coupled, jnp.diag(covariance)).spread()
    cells -= 2 * own[None, :] * coupling
    tilt = cells * curvature.cells * (1 - 2 * at.probability)
    tilt_total = totals(tilt, curvature.weight)
    return Leverage(coupling, coupled, cells, tilt, tilt_total, curvature.solve(tilt_total))


def value_and_gradient(at: Expansion, data: MixedData, columns: Array) -> tuple[Scalar, Vector]:
    """The negative Laplace log-likelihood and its gradient, exact when `at` is the mode.

    Both allow for the pending Newton step, so a loosely found mode costs little accuracy.
    """
    curvature, weight, probability = at.curvature, data.weight, at.probability
    variances, cells, shrink = curvature.variances, curvature.cells, curvature.shrink
    _, coupled, _, tilt, tilt_total, adjoint = leverage(at)

    shift = at.step.plus(adjoint, -0.5).scaled(variances).spread()
    pull = _residual(probability, data) - tilt / 2 - cells * shift
    coefficient_gradient = -column_totals(columns, pull, weight)

    mode = at.scores.plus(at.step)
    traces = jnp.stack(
        [
            weight @ (shrink * curvature.total.subject - shrink**2 * coupled),
            jnp.sum(curvature.schur * curvature.inverse),
        ]
    )
    variance_gradient = (traces + mode.dot(adjoint.plus(mode, -1.0), weight)) / 2

    # One logarithm a subject: logarithms cost ten times as much as anything else here.
    likelihood = jnp.where(data.outcome & data.observed, probability, 1 - probability).prod(axis=0)
    penalty = variances @ (at.scores.dot(at.scores, weight) + at.step.dot(tilt_total, weight))
    value = (penalty + curvature.log_determinant - at.decrement) / 2
    value -= weight @ jnp.log(jnp.maximum(likelihood, jnp.finfo(likelihood.dtype).tiny))
    return value, jnp.concatenate([coefficient_gradient, variance_gradient])


def zero_scores(data: MixedData) -> Margins:
    occasions, subjects = data.pattern.shape
    return Margins(jnp.zeros(subjects), jnp.zeros(occasions))


def _solve(parameters: Vector, data: MixedData) -> tuple[Scalar, Vector]:
    require_float64("The Laplace likelihood")
    data = jax.tree.map(jnp.asarray, data)
    fixed = lax.stop_gradient((parameters, zero_scores(data), data))
    found = find_mode(*fixed)
    at = expand_at_mode(parameters, found.scores.plus(found.step), data)
    value, gradient = value_and_gradient(at, data, design_columns(data))
    settled = found.decrement < 1e-10
    return jnp.where(settled, -value, jnp.nan), jnp.where(settled, -gradient, jnp.nan)


def laplace_log_likelihood(parameters: Vector, data: MixedData) -> Scalar:
    """The log-likelihood of the coefficients followed by the subject and occasion *variances*.

    It can be differentiated to any order, in the parameters, the design and the weights. It is
    NaN if the effects' mode is not found, which takes variances in the hundreds.
    """
    return _solve(parameters, data)[0]


def laplace_gradient(parameters: Vector, data: MixedData) -> Vector:
    """The gradient of `laplace_log_likelihood` in the parameters, derived by hand."""
    return _solve(parameters, data)[1]
