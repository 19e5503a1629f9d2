"""The birth season by maximum likelihood, and one replicate of its bootstrap.

With several methods of sampling, each but the first has a bias, which is estimated with the
season. To leave the season uncorrected, add the methods' counts together. All need 64-bit floats.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from natality.engine.concave import maximize_log_forms
from natality.engine.linalg import require_float64
from natality.engine.status import voided_unless
from natality.errors import InputError, whole_number
from natality.fitting.season_likelihood import (
    HarmonicParameters,
    MonthlyParameters,
    Scored,
    linear_forms,
    score,
    standard_errors,
)
from natality.models.season import Monthly, SeasonCounts, Values
from natality.models.season_days import SeasonTiming

ZERO = 1e-7
"""The search stops just inside its bounds. A probability under this is on the bound at zero."""
# Bounds on the log scale, far beyond any real season or bias, that keep exp from overflowing.
MOST_LOG, LEAST_LEVEL, LEAST_LOG_BIAS = 25.0, -100.0, -12.5
# A sixth cosine would be zero in the middle of every month.
_MOST_HARMONICS = 5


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


def flat_start(counts: SeasonCounts, timing: SeasonTiming | None) -> Float[Array, ""]:
    """The constant c that gives the share pregnant, kept well inside 0 < c < pi.

    A constant has pi = 1 - G c, so the upper bound is 1 / (G + 1).
    """
    months = counts.gestation - 1 + (1 if timing is None else timing.last_stage)
    level = counts.pregnant.sum() / counts.females.sum() / months
    return jnp.clip(level, 1e-6, 0.8 / (months + 1))


def _fit_unbiased(counts: SeasonCounts, timing: SeasonTiming | None) -> Scored[MonthlyParameters]:
    """The global optimum of twelve free months, with the methods pooled."""
    forms = linear_forms(counts, timing)
    start = jnp.full(12, flat_start(counts, timing))
    best = maximize_log_forms(forms.weights, forms.matrix, forms.offset, start)
    # The curvature of w log(f) is -w / f^2. A form of no weight may be zero.
    curvature = forms.weights / jnp.where(forms.weights > 0, forms.at(best.point), 1) ** 2
    information = jnp.matmul(forms.matrix.T, curvature[:, None] * forms.matrix)
    return Scored(MonthlyParameters(best.point, jnp.zeros(0)), information, best.value, best.status)


def _fit_biased(
    counts: SeasonCounts, uncorrected: Monthly, timing: SeasonTiming | None
) -> Scored[MonthlyParameters]:
    biases = counts.methods - 1
    # The uncorrected fit may lie on a bound, so the start is drawn a little toward a flat season.
    start = MonthlyParameters(
        0.9 * uncorrected + 0.1 * flat_start(counts, timing), jnp.zeros(biases)
    )
    lower = MonthlyParameters(np.zeros(12), np.full(biases, LEAST_LOG_BIAS))
    return score(counts, timing, start, lower, MOST_LOG)


def fit_monthly_season(
    counts: SeasonCounts, *, timing: SeasonTiming | None = None
) -> MonthlySeason:
    """Estimate a probability of conceiving for each month, and each method's bias.

    With one method the optimum is global. A sample with no stages, or with gaps, may fit a range
    of values equally well: a month then gets one of them, and a standard error far above one.

    Args:
        counts: The females of one sample. If any count is negative or NaN, or no female is
            pregnant, the status is `INVALID_DATA` and the figures are NaN.
        timing: For a gestation that is not whole months.

    Returns:
        The estimates, with their standard errors and a `status`.
    """
    require_float64("fit_monthly_season")
    counts = _as_floats(counts)
    unbiased = _fit_unbiased(counts, timing)
    uncorrected = unbiased.parameters.conception
    best = unbiased if counts.methods == 1 else _fit_biased(counts, uncorrected, timing)
    free = MonthlyParameters(best.parameters.conception > ZERO, np.ones(counts.methods - 1, bool))
    errors = standard_errors(best, free)
    fit = MonthlySeason(best.parameters, errors, uncorrected, best.log_likelihood, best.status)
    return voided_unless(_can_be_fitted(counts), fit)


def fit_harmonic_season(
    counts: SeasonCounts, harmonics: int = 1, *, timing: SeasonTiming | None = None
) -> HarmonicSeason:
    """Estimate a smooth season, and each method's bias.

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
    counts = _as_floats(counts)
    biases = counts.methods - 1
    no_wave, least_wave = jnp.zeros(harmonics), np.full(harmonics, -MOST_LOG)
    start = HarmonicParameters(
        jnp.log(flat_start(counts, timing)), no_wave, no_wave, jnp.zeros(biases)
    )
    lower = HarmonicParameters(
        np.array(LEAST_LEVEL), least_wave, least_wave, np.full(biases, LEAST_LOG_BIAS)
    )
    best = score(counts, timing, start, lower, MOST_LOG)
    fit = HarmonicSeason(best.parameters, standard_errors(best), best.log_likelihood, best.status)
    return voided_unless(_can_be_fitted(counts), fit)


def _resample_females(key: PRNGKeyArray, counts: SeasonCounts) -> SeasonCounts:
    states = counts.by_state()
    # Counts that cannot be resampled become an empty sample, for which the fits give a status.
    states = jnp.where(_can_be_fitted(counts) & (states % 1 == 0).all(), states, 0)
    females = states.sum(axis=-1, keepdims=True)
    shares = jnp.where(females > 0, states / females, 1 / states.shape[-1])
    drawn = jax.random.multinomial(key, females.squeeze(-1), shares)
    return SeasonCounts.from_states(drawn, counts.gestation)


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
    drawn = _resample_females(key, _as_floats(counts))
    monthly = fit_monthly_season(drawn, timing=timing)
    harmonic = fit_harmonic_season(drawn, harmonics, timing=timing)
    status = jnp.maximum(monthly.status, harmonic.status)
    return SeasonRefit(monthly.parameters, harmonic.parameters, status)


# The best harmonic season among those that peak at a given time: a point of the peak's profile.
#
# Measured from that time x, the log of the curve is level + sum over h of
#
#     even[h] cos(h x) + odd[h] sin(h x).
#
# Its slope there is the sum of h odd[h], which fixes the first odd term, and even[1] is not
# negative.
# With one harmonic that makes the time the peak. With more, the caller must see that it is.

# The peak has most freedom in the sharpest seasons, so the bound on amplitude must not decide it.
_MOST_AMPLITUDE = 150.0


class Trial(NamedTuple):
    month: Float[Values, "*trials"]
    """Of most conceptions, since New Year."""
    amplitude: Float[Values, "*trials"]
    """Where the search starts."""


class Profiled(NamedTuple):
    curve: HarmonicParameters
    log_likelihood: Float[Array, ""]
    """A search that stopped short still gives a curve that is this likely."""


class _Centred(NamedTuple):
    level: Float[Values, ""]
    even: Float[Values, " harmonics"]
    later_odd: Float[Values, " harmonics-1"]
    log_bias: Float[Values, " methods-1"]


def profile_peak(
    trial: Trial, counts: SeasonCounts, timing: SeasonTiming | None, *, harmonics: int
) -> Profiled:
    waves, biases = np.arange(1, harmonics + 1), counts.methods - 1
    turn = 2 * np.pi / 12 * waves * trial.month

    def as_season(centred: _Centred) -> HarmonicParameters:
        odd = jnp.append(-waves[1:] @ centred.later_odd, centred.later_odd)
        cosine = centred.even * jnp.cos(turn) - odd * jnp.sin(turn)
        sine = centred.even * jnp.sin(turn) + odd * jnp.cos(turn)
        return HarmonicParameters(centred.level, cosine, sine, centred.log_bias)

    start = _Centred(
        level=jnp.log(flat_start(counts, timing)) - trial.amplitude,
        even=trial.amplitude * (waves == 1),
        later_odd=jnp.zeros(harmonics - 1),
        log_bias=jnp.zeros(biases),
    )
    lower = _Centred(
        level=np.array(LEAST_LEVEL - _MOST_AMPLITUDE),
        even=np.where(waves == 1, 0, -MOST_LOG),
        later_odd=np.full(harmonics - 1, -MOST_LOG),
        log_bias=np.full(biases, LEAST_LOG_BIAS),
    )
    best = score(counts, timing, start, lower, _MOST_AMPLITUDE, as_season)
    return Profiled(as_season(best.parameters), best.log_likelihood)
