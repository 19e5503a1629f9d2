"""The two forms of a season, what each implies of a sample, and the searches for the best."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.scipy.special import xlogy
from jaxtyping import Array, Float, Int

import natality.models.season as season
from natality.engine.concave import maximize_log_forms
from natality.engine.least_squares import LeastSquares, Loss, least_squares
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
    NOONS,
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


def bias_of(season: Season) -> Float[Array, " methods"]:
    return jnp.exp(jnp.append(0.0, season.log_bias))


def room_left(season: Season, stages: Stages) -> Float[Array, "12"]:
    """pi - c. Where it is zero, every female that is not pregnant conceives."""
    return 1 - stages.sum(axis=1) - season.conception


class Peaks(NamedTuple):
    """Each is a number for each curve, in the kind of array that the curves came in."""

    day: Any
    """Of most births, since New Year."""
    amplitude: Any
    """Half the range of the log of the curve."""


def find_peaks(cosine: Any, sine: Any, gestation: Any) -> Peaks:
    """Of one harmonic curve, or of a stack. Births come `gestation` months after conceptions."""
    arrays = cosine.__array_namespace__()
    if cosine.shape[-1] == 1:
        # a cos(x) + b sin(x) = hypot(a, b) cos(x - atan2(b, a)), and x is 2 pi in 12 months.
        month = arrays.arctan2(sine, cosine)[..., 0] * 6 / np.pi
        return Peaks((month + gestation) % 12 * 365 / 12, arrays.hypot(cosine, sine)[..., 0])
    # The level moves neither the peak nor the range.
    daily = harmonic_curve(np.zeros(()), cosine, sine, NOONS * 12 / 365 - gestation)
    return Peaks(arrays.take(NOONS, daily.argmax(axis=-1)), arrays.ptp(daily, axis=-1) / 2)


class Scored(NamedTuple):
    """Where a search ended."""

    parameters: Any
    information: Float[Array, "parameters parameters"]
    """In the order of `ravel_pytree`."""
    log_likelihood: Float[Array, ""]
    status: Int[Array, ""]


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


def fit_unbiased(counts: SeasonCounts, timing: SeasonTiming | None, start: Monthly) -> Scored:
    """The global optimum of twelve free months, with the methods pooled."""
    forms = linear_forms(counts, timing)
    best = maximize_log_forms(forms.weights, forms.matrix, forms.offset, start)
    # The curvature of w log(f) is -w / f^2. A form of no weight may be zero.
    curvature = forms.weights / jnp.where(forms.weights > 0, forms.at(best.point), 1) ** 2
    information = jnp.matmul(forms.matrix.T, curvature[:, None] * forms.matrix)
    return Scored(MonthlyParameters(best.point, jnp.zeros(0)), information, best.value, best.status)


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


class _Terms(NamedTuple):
    """A number for each term of the objective."""

    outcomes: Float[Array, " outcomes"]
    room: Float[Array, "12"]

    def flat(self) -> Float[Array, " terms"]:
        return ravel_pytree(self)[0]


def _outcomes(not_pregnant: Values, pregnant: Values, staged: Values) -> Float[Array, " outcomes"]:
    return jnp.concatenate([not_pregnant.ravel(), pregnant.ravel(), staged.ravel()])


def _predict(parameters: Season, gestation: int, timing: SeasonTiming | None) -> _Terms:
    stages = stages_of(parameters, gestation, timing)
    pregnant = season.sampled_pregnancy(stages, bias_of(parameters))
    return _Terms(
        outcomes=_outcomes(1 - pregnant, pregnant, season.stage_proportions(stages)),
        room=room_left(parameters, stages),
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
        # The solver's tolerance is relative to this value, so an exact fit must not bring it to 0.
        value = misfit - barrier * jnp.log(room).sum() + 1
        slope = _Terms(outcomes=-observed / probability, room=-barrier / room)
        weight = _Terms(outcomes=trials / probability, room=barrier / room**2)
        return value, slope.flat(), weight.flat()

    return loss


def score(
    counts: SeasonCounts,
    timing: SeasonTiming | None,
    start: Any,
    lower: Any,
    upper: float,
    as_season: Callable[[Any], Season] = lambda parameters: parameters,
) -> Scored:
    """Maximise the likelihood from a `start` at which every lambda is under one.

    The parameters are any tree that `as_season` takes.
    """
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
    log_likelihood = season.stages_log_likelihood(stages, counts, bias_of(best))
    return Scored(parameters, last.information, log_likelihood, last.status)
