"""Smooth seasons through recorded births: a von Mises curve, or two, as a `Model`.

On the day at angle x round the year, births are recorded at a rate proportional to

    effort(x) exp(sharpness cos(x - peak)),

and a birth with no day has the sum of that over its month. With even effort and whole dates, the
peak is the births' circular mean.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from natality.engine.linalg import Scalar, invert, restrict
from natality.engine.minimize import gradient_and_hessian
from natality.engine.status import Status, first_status
from natality.fitting.model import Model, ModelFit
from natality.models.season import Values
from natality.models.season_days import HALF_A_YEAR, NOONS, days_after

STEEPEST = 8.0
"""At this bound the births' SD is about a day."""
# An SD of three days. Any less, and one busy date could pass for a second season.
_STEEPEST_OF_TWO = 6.0
FLAT = 1e-4
"""Below this steepness the curve is flat to the search's precision."""
# Log-likelihoods that are nearer than this are equal, to the search's precision.
_SAME_FIT = 1e-9
# On the log-likelihood, for each day from the start. It decides only between peaks that tie.
_PULL = 1e-7
# With less, the peak's standard error is about ten years, and the steepness's exceeds its range.
_NO_CURVATURE, _LEAST_CURVATURE = 1e-7, 1e-2
_MOST_HALVINGS = 30
_TINY = 1e-100
ANGLES = 2 * np.pi * NOONS / 365
_IN_MONTH = np.repeat(np.eye(12), [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], axis=0)


class RecordedBirths(NamedTuple):
    """All years together."""

    dated: Float[Values, "365"]
    undated: Float[Values, "12"]
    """By month, those whose day is not known."""
    effort: Float[Values, "365"]
    """In any unit."""


class BirthCurve(NamedTuple):
    peak_day: Float[ArrayLike, ""]
    steepness: Float[ArrayLike, ""]
    """log(1 + sharpness)."""

    def log_rate(self) -> Float[Array, "365"]:
        """Up to a constant."""
        peak = 2 * np.pi * self.peak_day / 365
        wave = jnp.cos(peak) * np.cos(ANGLES) + jnp.sin(peak) * np.sin(ANGLES)
        return jnp.expm1(self.steepness) * wave


class VonMises(Model):
    """Its parameters are a `BirthCurve`, and its data `RecordedBirths`."""

    near_day: Float[ArrayLike, ""] = HALF_A_YEAR
    """The peak is taken within half a year of this day, so that limits can span New Year."""
    steepest: Float[ArrayLike, ""] = STEEPEST

    def start(self, data: RecordedBirths) -> BirthCurve:
        """It peaks at the circular mean, with each month's births taken at an even effort."""
        effort, days = data.effort @ _IN_MONTH, _IN_MONTH.sum(axis=0)
        weight = _IN_MONTH @ (days / jnp.where(effort > 0, effort, jnp.inf))
        daily = weight * (data.dated + _IN_MONTH @ (data.undated / days))
        mean = jnp.arctan2(daily @ np.sin(ANGLES), daily @ np.cos(ANGLES)) * 365 / (2 * np.pi)
        return BirthCurve(self._near(mean), 1.0)

    def _near(self, day: ArrayLike) -> Scalar:
        return self.near_day + days_after(day, self.near_day)

    def bounds(self, data: RecordedBirths) -> tuple[BirthCurve, BirthCurve]:
        earliest, latest = self.near_day - HALF_A_YEAR, self.near_day + HALF_A_YEAR
        return BirthCurve(earliest, 0.0), BirthCurve(latest, self.steepest)

    def log_likelihood(self, parameters: BirthCurve, data: RecordedBirths) -> Scalar:
        """Without the constant that the dated births' effort adds."""
        return _log_likelihood(parameters, data)

    def log_prior(self, parameters: BirthCurve) -> Scalar:
        """Uniform within the bounds."""
        return jnp.zeros(())

    def quantities(self, parameters: BirthCurve, data: RecordedBirths) -> dict[str, Array]:
        day = jnp.asarray(parameters.peak_day)
        return {"peak_day": day, "concentration": concentration(parameters.steepness)}

    def fit(self, data: RecordedBirths, start: BirthCurve) -> ModelFit:
        """Each peak that is tried gets its best steepness.

        Births in one month, or in two, fit a range of peaks. Of those it takes the nearest to the
        start. This search follows such a ridge with no derivatives, so it is quick to compile.
        """

        def by_day(day: Scalar) -> tuple[Scalar, Scalar]:
            def by_steepness(steepness: Scalar) -> tuple[Scalar, Scalar]:
                return _log_likelihood(BirthCurve(day, steepness), data), steepness

            best = _climb(by_steepness, self.steepest / 2, self.steepest / 2)
            return best.value - _PULL * jnp.abs(day - start.peak_day), best.steepness

        end = _climb(by_day, start.peak_day, HALF_A_YEAR)
        return self._judged(end.centre, end.steepness, data)

    def _judged(self, day: Scalar, steepness: Scalar, data: RecordedBirths) -> ModelFit:
        point = jnp.array([day, steepness])
        gradient, hessian = gradient_and_hessian(
            lambda at: _log_likelihood(BirthCurve(*at), data), point
        )
        # On a ridge it is the steepness that is held. With no season the peak has no meaning.
        is_seasonal = (steepness > FLAT) & (-hessian[0, 0] > _NO_CURVATURE)
        across = jnp.where(is_seasonal, hessian[0, 1] ** 2 / hessian[0, 0], 0) - hessian[1, 1]
        is_interior = (steepness > FLAT) & (steepness < self.steepest - FLAT)
        moves = jnp.array([is_seasonal, is_interior & (across > _LEAST_CURVATURE)])
        covariance = restrict(invert(restrict(-hessian, moves, 1.0))[0], moves)
        # One Newton step gives the estimates their last digits.
        day, steepness = point + covariance @ gradient
        best = BirthCurve(self._near(day), steepness)
        value = _log_likelihood(best, data)
        status = first_status(
            (~jnp.isfinite(value), Status.INVALID_DATA), (~moves.all(), Status.SINGULAR)
        )
        return ModelFit(best, covariance, value, status, jnp.diag(~moves) * 1.0)

    def simulate(
        self, key: PRNGKeyArray, parameters: BirthCurve, data: RecordedBirths
    ) -> RecordedBirths:
        return _simulate(key, parameters, data)


class TwoCurves(NamedTuple):
    first: BirthCurve
    second: BirthCurve
    proportion: Float[ArrayLike, ""]
    """Of a year's births, in the first season."""

    def log_rate(self) -> Float[Array, "365"]:
        first, second = (jax.nn.log_softmax(each.log_rate()) for each in (self.first, self.second))
        return jnp.logaddexp(
            jnp.log(self.proportion) + first, jnp.log(1 - self.proportion) + second
        )


class TwoSeasons(Model):
    """A mixture of two von Mises curves. Its parameters are `TwoCurves`."""

    near: TwoCurves
    """Where the search starts. Each peak stays within a quarter of a year of it."""

    def start(self, data: RecordedBirths) -> TwoCurves:
        return self.near

    def bounds(self, data: RecordedBirths) -> tuple[TwoCurves, TwoCurves]:
        def curves(shift: float, steepness: float, proportion: float) -> TwoCurves:
            first = BirthCurve(self.near.first.peak_day + shift, steepness)
            second = BirthCurve(self.near.second.peak_day + shift, steepness)
            return TwoCurves(first, second, proportion)

        return curves(-HALF_A_YEAR / 2, 0.0, 0.0), curves(HALF_A_YEAR / 2, _STEEPEST_OF_TWO, 1.0)

    def log_likelihood(self, parameters: TwoCurves, data: RecordedBirths) -> Scalar:
        return _log_likelihood(parameters, data)

    def log_prior(self, parameters: TwoCurves) -> Scalar:
        """Uniform within the bounds."""
        return jnp.zeros(())

    def quantities(self, parameters: TwoCurves, data: RecordedBirths) -> dict[str, Array]:
        first, second, proportion = jax.tree.map(jnp.asarray, parameters)
        days = {"peak_day": first.peak_day, "second_peak_day": second.peak_day}
        return days | {"proportion": proportion}

    def simulate(
        self, key: PRNGKeyArray, parameters: TwoCurves, data: RecordedBirths
    ) -> RecordedBirths:
        return _simulate(key, parameters, data)


def _simulate(
    key: PRNGKeyArray, curve: BirthCurve | TwoCurves, data: RecordedBirths
) -> RecordedBirths:
    """As many births with a day, and as many without."""
    daily = jax.nn.softmax(curve.log_rate() + jnp.log(data.effort))
    dated_key, undated_key = jax.random.split(key)
    return data._replace(
        dated=jax.random.multinomial(dated_key, data.dated.sum(), daily),
        undated=jax.random.multinomial(undated_key, data.undated.sum(), daily @ _IN_MONTH),
    )


def concentration(steepness: ArrayLike) -> Array:
    """The mean resultant length, I1 / I0."""
    sharpness = jnp.expm1(steepness)
    return jax.scipy.special.i1e(sharpness) / jax.scipy.special.i0e(sharpness)


@jax.jit
def _log_likelihood(curve: BirthCurve | TwoCurves, births: RecordedBirths) -> Scalar:
    """It is jitted so that the search and the profile trace it once between them."""
    watched, log_rate = births.effort > 0, curve.log_rate()
    highest = lax.stop_gradient(jnp.where(watched, log_rate, -jnp.inf).max())
    log_rate = jnp.where(watched, log_rate - highest, 0)
    monthly = (births.effort * jnp.exp(log_rate)) @ _IN_MONTH
    seen = births.dated @ log_rate + births.undated @ jnp.log(jnp.maximum(monthly, _TINY))
    total = births.dated.sum() + births.undated.sum()
    is_valid = (jnp.concatenate(births) >= 0).all() & (total > 0)
    return jnp.where(is_valid, seen - total * jnp.log(monthly.sum()), jnp.nan)


class _Climb(NamedTuple):
    centre: Scalar
    value: Scalar
    steepness: Scalar
    step: Scalar
    spread: Scalar
    """Of the last round's three values."""


def _climb(
    function: Callable[[Scalar], tuple[Scalar, Scalar]], centre: ArrayLike, reach: ArrayLike
) -> _Climb:
    """The greatest value within `reach` of the centre. `function` gives it and its steepness.

    Each round tries a step to either side, moves to the best of the three, and halves the step.
    """

    def halve(last: _Climb) -> _Climb:
        tried = last.centre + last.step * np.array([0, -1, 1])
        values, steepness = lax.map(function, tried)
        best = values.argmax()
        return _Climb(tried[best], values[best], steepness[best], last.step / 2, jnp.ptp(values))

    def unfinished(last: _Climb) -> Array:
        return (last.spread > _SAME_FIT) & (last.step > reach / 2**_MOST_HALVINGS)

    first = _Climb(*jnp.array([centre, jnp.nan, jnp.nan, reach / 2, jnp.inf]))
    return lax.while_loop(unfinished, halve, first)
