"""The two forms of a season, and the stages of pregnancy that each implies."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.scipy.special import xlogy
from jaxtyping import Array, Bool, Float, Int

from natality.engine.least_squares import LeastSquares, Loss, least_squares
from natality.engine.linalg import restrict, solve_small
from natality.models import season
from natality.models.season import (
    MID_MONTHS,
    Monthly,
    SeasonCounts,
    Stages,
    Values,
    conception_months,
    harmonic_curve,
    stage_probability,
)
from natality.models.season_days import (
    SeasonTiming,
    harmonic_stages,
    last_stage_matrix,
    monthly_stages,
    timed_carrying_matrix,
)


class MonthlyParameters(NamedTuple):
    """A season of twelve free months."""

    conception: Monthly
    """Each month's probability that a female conceives, from January."""
    log_bias: Float[Values, " methods-1"]
    """For each method after the first, the log of its factor on the odds of a pregnant female."""


class HarmonicParameters(NamedTuple):
    """A season whose log probability of conceiving, t months after New Year, is

    level + sum over h = 1, 2, ... of cosine[h] cos(2 pi h t / 12) + sine[h] sin(2 pi h t / 12).
    """

    level: Float[Values, ""]
    """The mean over the year of that log probability."""
    cosine: Float[Values, " harmonics"]
    """The coefficient of each harmonic's cosine, of shape (harmonics,)."""
    sine: Float[Values, " harmonics"]
    """The coefficient of each harmonic's sine."""
    log_bias: Float[Values, " methods-1"]
    """For each method after the first, the log of its factor on the odds of a pregnant female."""

    @property
    def conception(self) -> Monthly:
        """The curve in the middle of each month. Stacked parameters give a row each."""
        curve = harmonic_curve(self.level, self.cosine, self.sine, MID_MONTHS)
        return curve.__array_namespace__().exp(curve)


Season = MonthlyParameters | HarmonicParameters


def stages_of(season: Season, gestation: int, timing: SeasonTiming | None) -> Stages:
    if timing is None:
        return stage_probability(season.conception, gestation)
    if isinstance(season, MonthlyParameters):
        return monthly_stages(season.conception, gestation, timing)
    return harmonic_stages(season.level, season.cosine, season.sine, gestation, timing)


# The likelihood of twelve free months, with no sampling bias, as logarithms of linear forms.
#
# With A the `carrying_matrix`, pi = 1 - A c, and the log-likelihood of the conceptions c is
#
#     conceived . log(c) + not_pregnant . log(1 - A c) + unstaged . log(A c)
#
# where `conceived` counts the staged females by their month of conception. It is concave in c.
# The rate lambda = c / pi cannot pass one, which a fourth form, pi - c, of no weight, ensures.
# If the last stage is not a whole month, its females are not among the conceived, and add a fifth.


class LinearForms(NamedTuple):
    """The log-likelihood is `weights @ log(matrix @ c + offset)`, and no form may be negative."""

    weights: Float[Values, " forms"]
    matrix: Float[Values, "forms 12"]
    offset: Float[np.ndarray, " forms"]

    def at(self, conception: Float[Values, "12"]) -> Float[Values, " forms"]:
        return self.matrix @ conception + self.offset


def linear_forms(counts: SeasonCounts, timing: SeasonTiming | None = None) -> LinearForms:
    """Twelve each of c, pi, 1 - pi and pi - c, with the methods pooled.

    NumPy counts give NumPy weights.
    """
    arrays = counts.staged.__array_namespace__()
    identity, carrying = np.eye(12), timed_carrying_matrix(counts.gestation, timing)
    staged, whole = counts.staged.sum(axis=0), counts.gestation - (timing is not None)
    conceived_in = identity[conception_months(counts.gestation)[:, :whole].ravel()]
    conceived = staged[:, :whole].ravel() @ conceived_in
    not_pregnant, unstaged = counts.not_pregnant.sum(axis=0), counts.unstaged.sum(axis=0)
    weights = [conceived, not_pregnant, unstaged, arrays.zeros(12)]
    blocks = [identity, -carrying, carrying, -carrying - identity]
    offsets = [0.0, 1.0, 0.0, 1.0]
    if timing is not None:
        weights.append(staged[:, -1])
        blocks.append(last_stage_matrix(counts.gestation, timing))
        offsets.append(0.0)
    matrix = carrying.__array_namespace__().vstack(blocks)
    return LinearForms(arrays.concatenate(weights), matrix, np.repeat(offsets, 12))


# Fisher scoring for the seasons whose likelihood is not concave: harmonic, or with a bias.
#
# Each female is pregnant or not, and each staged one is at some stage. With n observed out of N
# trials at probability p, and r = pi - c the room left before lambda passes one, it minimises
#
#     sum n log(n / (N p)) - barrier sum log(r)
#
# whose slopes are -n / p and -barrier / r, and whose Fisher weights are N / p and barrier / r^2.

# The first keeps the search off the boundary. The second is too weak to move an estimate.
_BARRIERS = (1e-2, 1e-6)
# Keeps n / p and N / p finite for an outcome that is impossible.
_LEAST_PROBABILITY = 1e-100
# A harmonic curve creeps toward a season with empty months, which is at infinity.
_MOST_ITERATIONS = 400
# On an information of unit diagonal: what is not determined has a million times the error.
_RIDGE = 1e-12


Parameters = TypeVar("Parameters")
"""Any tree of arrays that gives a season."""


class Scored(NamedTuple, Generic[Parameters]):
    parameters: Parameters
    information: Float[Array, "parameters parameters"]
    """In the order of `ravel_pytree`."""
    log_likelihood: Float[Array, ""]
    status: Int[Array, ""]


class _Terms(NamedTuple):
    """A number for each term of the objective."""

    outcomes: Float[Array, " outcomes"]
    room: Float[Array, "12"]

    def flat(self) -> Float[Array, " terms"]:
        return ravel_pytree(self)[0]


def _outcomes(not_pregnant: Values, pregnant: Values, staged: Values) -> Float[Array, " outcomes"]:
    return jnp.concatenate([not_pregnant.ravel(), pregnant.ravel(), staged.ravel()])


def _bias(parameters: Season) -> Float[Array, " methods"]:
    return jnp.exp(jnp.append(0.0, parameters.log_bias))


def _predict(parameters: Season, gestation: int, timing: SeasonTiming | None) -> _Terms:
    stages = stages_of(parameters, gestation, timing)
    pregnant = season.sampled_pregnancy(stages, _bias(parameters))
    return _Terms(
        outcomes=_outcomes(1 - pregnant, pregnant, season.stage_shares(stages)),
        room=1 - stages.sum(axis=1) - parameters.conception,
    )


def _loss(counts: SeasonCounts, barrier: Float[Array, ""]) -> Loss:
    staged = counts.staged.sum(axis=0)
    observed = _outcomes(counts.not_pregnant, counts.pregnant, staged)
    staged_trials = jnp.repeat(staged.sum(axis=1), counts.gestation)
    trials = _outcomes(counts.females, counts.females, staged_trials)
    _, unflatten = ravel_pytree(_Terms(observed, jnp.zeros(12)))

    def loss(values: Float[Array, " terms"]) -> tuple[Array, Array, Array]:
        predicted = unflatten(values)
        probability, room = jnp.maximum(predicted.outcomes, _LEAST_PROBABILITY), predicted.room
        misfit = xlogy(observed, observed / jnp.maximum(trials, 1) / probability).sum()
        # The solver's tolerance is a share of this value, so an exact fit must not bring it to 0.
        value = misfit - barrier * jnp.log(room).sum() + 1
        slope = _Terms(outcomes=-observed / probability, room=-barrier / room)
        weight = _Terms(outcomes=trials / probability, room=barrier / room**2)
        return value, slope.flat(), weight.flat()

    return loss


def score(
    counts: SeasonCounts,
    timing: SeasonTiming | None,
    start: Parameters,
    lower: Parameters,
    upper: float,
    as_season: Callable[[Any], Season] = lambda parameters: parameters,
) -> Scored[Parameters]:
    """Maximise the likelihood from a `start` at which every lambda is under one."""
    flat_start, unflatten = ravel_pytree(start)
    flat_lower, _ = ravel_pytree(lower)

    def search(position: Array, barrier: Array) -> tuple[Array, LeastSquares]:
        found = least_squares(
            lambda flat: _predict(as_season(unflatten(flat)), counts.gestation, timing).flat(),
            position,
            flat_lower,
            upper,
            loss=_loss(counts, barrier),
            tolerance=1e-10,
            max_iterations=_MOST_ITERATIONS,
        )
        return found.parameters, found

    # A scan compiles the search once for both barriers.
    position, searches = lax.scan(search, flat_start, jnp.array(_BARRIERS))
    last = jax.tree.map(lambda leaf: leaf[-1], searches)
    parameters = unflatten(position)
    best = as_season(parameters)
    stages = stages_of(best, counts.gestation, timing)
    log_likelihood = season.stages_log_likelihood(stages, counts, _bias(best))
    return Scored(parameters, last.information, log_likelihood, last.status)


def standard_errors(fit: Scored[Parameters], free: Parameters | None = None) -> Parameters:
    """Huge for a parameter that the data do not determine, and zero for one that is not `free`."""
    position, unflatten = ravel_pytree(fit.parameters)
    moves: Bool[Array, " parameters"] = jnp.ones(len(position), bool)
    if free is not None:
        moves, _ = ravel_pytree(free)
    information, identity = restrict(fit.information, moves, 1.0), jnp.eye(len(position))
    # The floor is for a parameter with no information at all.
    scale = jnp.sqrt(jnp.maximum(jnp.diag(information), 1e-300))
    scaled = information / jnp.outer(scale, scale) + _RIDGE * identity
    # LAPACK would do, but several calls to it can deadlock under `vmap` on JAX 0.10.
    inverse = jax.vmap(solve_small, (None, 0))(scaled, identity)
    errors = jnp.sqrt(jnp.diag(inverse)) / scale
    return unflatten(jnp.where(moves, jnp.where(jnp.isnan(errors), jnp.inf, errors), 0))
