"""The birth season from pregnancies, as a `Model` of twelve free months or of a smooth curve.

With several methods of sampling, each but the first has a bias, which is estimated with the
season. To leave the season uncorrected, add the methods' counts together. All need 64-bit floats.
"""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from natality.engine.linalg import Matrix, Scalar, require_float64, restrict, solve_small
from natality.engine.status import Status, voided_unless
from natality.errors import InputError, whole_number
from natality.fitting.model import Model, ModelFit, fit_model
from natality.fitting.season_likelihood import (
    HarmonicParameters,
    MonthlyParameters,
    Scored,
    Season,
    bias_of,
    find_peaks,
    fit_unbiased,
    room_left,
    score,
    stages_of,
)
from natality.models.season import (
    Monthly,
    SeasonCounts,
    Values,
    sampled_pregnancy,
    stage_proportions,
    stages_log_likelihood,
)
from natality.models.season_days import (
    HALF_A_YEAR,
    SeasonTiming,
    as_births,
    days_after,
    gestation_months,
)

ZERO = 1e-7
"""The search stops just inside its bounds. A probability under this is on the bound at zero."""
# Bounds on the log scale, far beyond any real season or bias, that keep exp from overflowing.
_MOST_LOG, _LEAST_LEVEL, _LEAST_LOG_BIAS = 25.0, -100.0, -12.5
# The peak has most freedom in the sharpest seasons, so the bound on amplitude must not decide it.
_MOST_AMPLITUDE = 150.0
# A sixth cosine would be zero in the middle of every month.
_MOST_HARMONICS = 5
# On an information of unit diagonal: what is not determined has a million times the error.
_RIDGE = 1e-12


class MonthlySeason(NamedTuple):
    """What `fit_monthly_season` found."""

    parameters: MonthlyParameters
    """Each month's probability of conceiving, and each method's bias."""
    standard_errors: MonthlyParameters
    """Zero for a month estimated at zero, and far above one for what the sample cannot tell."""
    uncorrected: Monthly
    """The 12 probabilities of conceiving if no method is biased."""
    log_likelihood: Float[Array, ""]
    """At the estimates, without the multinomial constant."""
    status: Int[Array, ""]
    """A code of `Status`."""


class HarmonicSeason(NamedTuple):
    """What `fit_harmonic_season` found."""

    parameters: HarmonicParameters
    """The smooth curve's coefficients, and each method's bias."""
    standard_errors: HarmonicParameters
    """Far above one for what the sample cannot tell."""
    log_likelihood: Float[Array, ""]
    """At the estimates, without the multinomial constant."""
    status: Int[Array, ""]
    """A code of `Status`."""


class SeasonRefit(NamedTuple):
    """Both models of the season, as fitted to one resample."""

    monthly: MonthlyParameters
    """The estimates with twelve free months."""
    harmonic: HarmonicParameters
    """The estimates of the smooth curve."""
    status: Int[Array, ""]
    """A code of `Status`: the worse of the two fits'."""


def _as_floats(counts: SeasonCounts) -> SeasonCounts:
    """Refuse counts of the wrong shape."""
    if not isinstance(counts, SeasonCounts):
        raise InputError("counts must be a SeasonCounts. See SeasonCounts.from_states.")
    counts = SeasonCounts(*(jnp.asarray(part, float) for part in counts))
    shape = counts.staged.shape
    if len(shape) != 3 or shape[1] != 12 or counts.methods < 1 or not 1 <= counts.gestation <= 11:
        raise InputError(
            f"staged has shape {shape}. It must be (methods, 12, gestation), with a gestation of "
            "1 to 11 months."
        )
    if not counts.not_pregnant.shape == counts.unstaged.shape == (counts.methods, 12):
        raise InputError(f"not_pregnant and unstaged must have shape ({counts.methods}, 12).")
    return counts


def _can_be_fitted(counts: SeasonCounts) -> Bool[Array, ""]:
    states = counts.by_state()
    return (jnp.isfinite(states) & (states >= 0)).all() & (counts.pregnant.sum() > 0)


class _Uncertainty(NamedTuple):
    standard_errors: Any
    """Huge for a parameter that the data do not determine, and zero for one on its bound."""
    covariance: Matrix
    is_flat: Bool[Array, " parameters"]
    """Either of those."""


def _uncertainty(best: Scored, is_interior: Any = None) -> _Uncertainty:
    point, unravel = ravel_pytree(best.parameters)
    moves = jnp.ones(len(point), bool) if is_interior is None else ravel_pytree(is_interior)[0]
    information = restrict(jax.lax.stop_gradient(best.information), moves, 1.0)
    # The floor is for a parameter with no information at all.
    scale, identity = jnp.sqrt(jnp.maximum(jnp.diag(information), 1e-300)), jnp.eye(len(point))
    scales = jnp.outer(scale, scale)
    # LAPACK would do, but several calls to it can deadlock under `vmap` on JAX 0.10.
    inverse = jax.vmap(solve_small, (None, 0))(information / scales + _RIDGE * identity, identity)
    inflation = jnp.diag(inverse)
    errors = jnp.where(jnp.isnan(inflation), jnp.inf, jnp.sqrt(inflation) / scale)
    is_known = moves & (inflation < _RIDGE**-0.5)
    covariance = restrict(inverse / scales, is_known)
    return _Uncertainty(unravel(jnp.where(moves, errors, 0)), covariance, ~is_known)


def _as_fit(counts: SeasonCounts, season: Any, uncertainty: _Uncertainty) -> ModelFit:
    """Its `info` is the `season`, which is a `MonthlySeason` or a `HarmonicSeason`."""
    season = voided_unless(_can_be_fitted(counts), season)
    status = jnp.maximum(season.status, uncertainty.is_flat.any() * jnp.int32(Status.SINGULAR))
    flat = jnp.diag(uncertainty.is_flat.astype(float))
    return ModelFit(
        season.parameters, uncertainty.covariance, season.log_likelihood, status, flat, season
    )


def _draw_females(key: PRNGKeyArray, counts: SeasonCounts, weights: Array) -> SeasonCounts:
    """As many for each method and month, with their states in proportion to these `weights`."""
    states = counts.by_state()
    # Counts that cannot be drawn again become an empty sample, for which the fits give a status.
    females = jnp.where(_can_be_fitted(counts) & (states % 1 == 0).all(), states.sum(axis=-1), 0)
    total = weights.sum(axis=-1, keepdims=True)
    proportions = jnp.where(females[..., None] > 0, weights / total, 1 / states.shape[-1])
    drawn = jax.random.multinomial(key, females, proportions)
    return SeasonCounts.from_states(drawn, counts.gestation)


class SeasonModel(Model):
    """What the forms of a season share. Their data are a `SeasonCounts`."""

    timing: SeasonTiming | None = None
    # The searches differentiate their barriers, so an estimate that has lambda at one stays there.
    _fit_has_derivatives: ClassVar[bool] = True

    def as_season(self, parameters: Any) -> Season:
        return parameters

    def _constant(self, counts: SeasonCounts) -> Scalar:
        """The constant c that gives the proportion pregnant, kept well inside 0 < c < pi.

        A constant has pi = 1 - G c, so the upper bound is 1 / (G + 1).
        """
        months = gestation_months(counts.gestation, self.timing)
        level = counts.pregnant.sum() / counts.females.sum() / months
        return jnp.clip(level, 1e-6, 0.8 / (months + 1))

    def log_likelihood(self, parameters: Any, data: SeasonCounts) -> Scalar:
        season = self.as_season(parameters)
        stages = stages_of(season, data.gestation, self.timing)
        is_possible = _can_be_fitted(data) & (room_left(season, stages).min() > -ZERO)
        return jnp.where(is_possible, stages_log_likelihood(stages, data, bias_of(season)), jnp.nan)

    def quantities(self, parameters: Any, data: SeasonCounts) -> dict[str, Array]:
        season = self.as_season(parameters)
        conception = jnp.asarray(season.conception)
        births = as_births(conception, gestation_months(data.gestation, self.timing))
        biases = {"method_bias": jnp.exp(season.log_bias)} if data.methods > 1 else {}
        return {"conception_probability": conception, "birth_probability": births, **biases}

    def refit(self, data: SeasonCounts, fit: ModelFit) -> ModelFit:
        """The searches must begin well inside their barriers, where the estimates may not be."""
        return self.fit(data, self.start(data))

    def simulate(self, key: PRNGKeyArray, parameters: Any, data: SeasonCounts) -> SeasonCounts:
        """Each method fails to stage the same proportion of its pregnant females as it did."""
        season = self.as_season(parameters)
        stages = stages_of(season, data.gestation, self.timing)
        pregnant = sampled_pregnancy(stages, bias_of(season))
        missed = data.unstaged.sum(axis=1) / jnp.maximum(data.pregnant.sum(axis=1), 1)
        unstaged = pregnant * missed[:, None]
        staged = (pregnant - unstaged)[..., None] * stage_proportions(stages)[None]
        return _draw_females(key, data, SeasonCounts(1 - pregnant, staged, unstaged).by_state())

    def resample(self, key: PRNGKeyArray, data: SeasonCounts) -> SeasonCounts:
        """The units are the females, within each method and month."""
        return _draw_females(key, data, data.by_state())


class MonthlyModel(SeasonModel):
    """Twelve free months. Its parameters are `MonthlyParameters`."""

    def start(self, data: SeasonCounts) -> MonthlyParameters:
        return MonthlyParameters(jnp.full(12, self._constant(data)), jnp.zeros(data.methods - 1))

    def bounds(self, data: SeasonCounts) -> tuple[Any, Any]:
        least, most = np.zeros(12), np.ones(12)
        unbounded = np.full(data.methods - 1, np.inf)
        return MonthlyParameters(least, -unbounded), MonthlyParameters(most, unbounded)

    def fit(self, data: SeasonCounts, start: MonthlyParameters) -> ModelFit:
        best = fit_unbiased(data, self.timing, start.conception)
        uncorrected, biases = best.parameters.conception, data.methods - 1
        if biases:
            # The uncorrected fit may lie on a bound, so it is drawn a little toward the start.
            start = start._replace(conception=0.9 * uncorrected + 0.1 * start.conception)
            lower = MonthlyParameters(np.zeros(12), np.full(biases, _LEAST_LOG_BIAS))
            best = score(data, self.timing, start, lower, _MOST_LOG)
        is_interior = MonthlyParameters(best.parameters.conception > ZERO, np.ones(biases, bool))
        known = _uncertainty(best, is_interior)
        season = MonthlySeason(
            best.parameters, known.standard_errors, uncorrected, best.log_likelihood, best.status
        )
        return _as_fit(data, season, known)


class HarmonicModel(SeasonModel):
    """A smooth season. Its parameters are `HarmonicParameters`."""

    harmonics: int = eqx.field(static=True, default=1)
    near_day: Float[ArrayLike, ""] = HALF_A_YEAR
    """The peak is reported within half a year of this day, so that limits can span New Year."""

    def start(self, data: SeasonCounts) -> Any:
        level, no_wave = jnp.log(self._constant(data)), jnp.zeros(self.harmonics)
        return HarmonicParameters(level, no_wave, no_wave, jnp.zeros(data.methods - 1))

    def _range(self, least_bias: np.ndarray) -> tuple[Any, float]:
        """The least parameters that the search may try, and the greatest value of any."""
        wave = np.full(self.harmonics, -_MOST_LOG)
        return HarmonicParameters(np.array(_LEAST_LEVEL), wave, wave, least_bias), _MOST_LOG

    def fit(self, data: SeasonCounts, start: Any) -> ModelFit:
        lower, upper = self._range(np.full(data.methods - 1, _LEAST_LOG_BIAS))
        best = score(data, self.timing, start, lower, upper, self.as_season)
        known = _uncertainty(best)
        season = HarmonicSeason(
            best.parameters, known.standard_errors, best.log_likelihood, best.status
        )
        return _as_fit(data, season, known)

    def quantities(self, parameters: Any, data: SeasonCounts) -> dict[str, Array]:
        """With several harmonics the peak is found to the day, so it has no slope."""
        curve: Any = self.as_season(parameters)
        months = gestation_months(data.gestation, self.timing)
        day, amplitude = find_peaks(jnp.asarray(curve.cosine), curve.sine, months)
        peak = {"peak_day": self.near_day + days_after(day, self.near_day), "amplitude": amplitude}
        return super().quantities(parameters, data) | peak


class _Centred(NamedTuple):
    level: Float[Values, ""]
    even: Float[Values, " harmonics"]
    later_odd: Float[Values, " harmonics-1"]
    log_bias: Float[Values, " methods-1"]


class FixedPeakModel(HarmonicModel):
    """The harmonic seasons that peak at a given time. Their best is a point of the peak's profile.

    Measured from that time x, the log of the curve is level + sum over h of

        even[h] cos(h x) + odd[h] sin(h x).

    Its slope there is the sum of h odd[h], which fixes the first odd term, and even[1] is not
    negative. With one harmonic that makes the time the peak. With more, the caller must see that
    it is.
    """

    month: Float[ArrayLike, ""] = 0.0
    """Of most conceptions, since New Year."""
    first_amplitude: Float[ArrayLike, ""] = 0.0
    """Where the search starts."""

    def as_season(self, parameters: _Centred) -> HarmonicParameters:
        waves = np.arange(1, self.harmonics + 1)
        turn = 2 * np.pi / 12 * waves * self.month
        odd = jnp.append(-waves[1:] @ parameters.later_odd, parameters.later_odd)
        cosine = parameters.even * jnp.cos(turn) - odd * jnp.sin(turn)
        sine = parameters.even * jnp.sin(turn) + odd * jnp.cos(turn)
        return HarmonicParameters(parameters.level, cosine, sine, parameters.log_bias)

    def start(self, data: SeasonCounts) -> _Centred:
        flat = super().start(data)
        even = flat.cosine.at[0].set(self.first_amplitude)
        return _Centred(flat.level - self.first_amplitude, even, flat.sine[1:], flat.log_bias)

    def _range(self, least_bias: np.ndarray) -> tuple[_Centred, float]:
        level, later = _LEAST_LEVEL - _MOST_AMPLITUDE, np.full(self.harmonics - 1, -_MOST_LOG)
        return _Centred(np.array(level), np.append(0, later), later, least_bias), _MOST_AMPLITUDE


def fit_monthly_season(
    counts: SeasonCounts, *, timing: SeasonTiming | None = None
) -> MonthlySeason:
    """Estimate a probability of conceiving for each month, and each method's bias.

    With one method the optimum is global. A sample with no stages, or with gaps, may fit a range
    of values equally well: a month then gets one of them, and a standard error far above one.
    It works under `jit`, `vmap` and `grad`, as `fit_model` does. The standard errors have no
    derivatives.

    Args:
        counts: The females of one sample. If any count is negative or NaN, or no female is
            pregnant, the status is `INVALID_DATA` and the estimates are NaN.
        timing: For a gestation that is not whole months.

    Returns:
        The estimates, with their standard errors and a `status`.
    """
    require_float64("fit_monthly_season")
    return fit_model(MonthlyModel(timing), _as_floats(counts)).info


def fit_harmonic_season(
    counts: SeasonCounts, harmonics: int = 1, *, timing: SeasonTiming | None = None
) -> HarmonicSeason:
    """Estimate a smooth season, and each method's bias.

    It works under `jit`, `vmap` and `grad`, as `fit_monthly_season` does.

    Args:
        counts: The females of one sample, as in `fit_monthly_season`.
        harmonics: 1 for one season a year, or up to 5. It is static under `jit`. With 0 there is no
            season, which is the null model of a likelihood ratio test on 2 df a harmonic.
        timing: For a gestation that is not whole months, or females not taken at a month's start.

    Returns:
        The estimates, with their standard errors and a `status`.
    """
    require_float64("fit_harmonic_season")
    harmonics = whole_number("harmonics", harmonics, 0, _MOST_HARMONICS)
    return fit_model(HarmonicModel(timing, harmonics), _as_floats(counts)).info


def refit_season(
    key: PRNGKeyArray,
    counts: SeasonCounts,
    harmonics: int = 1,
    *,
    timing: SeasonTiming | None = None,
) -> SeasonRefit:
    """Fit both models to females drawn with replacement within each method and month.

    Args:
        key: The replicate's random key, such as `replicate_key(seed, index)`.
        counts: The females of one sample, in whole numbers.
        harmonics: Those of the smooth season: 1 for one season a year. Static under `jit`.
        timing: What the fits to the sample itself were given.

    Returns:
        Both models' estimates in this replicate, with a `status`.
    """
    require_float64("refit_season")
    drawn = SeasonModel(timing).resample(key, _as_floats(counts))
    monthly = fit_monthly_season(drawn, timing=timing)
    harmonic = fit_harmonic_season(drawn, harmonics, timing=timing)
    status = jnp.maximum(monthly.status, harmonic.status)
    return SeasonRefit(monthly.parameters, harmonic.parameters, status)
