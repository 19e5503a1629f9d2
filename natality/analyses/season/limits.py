"""The limits of a `SeasonFit`, from the refits of its bootstrap or from the peak's profile."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from natality.analyses.inference.resampling import Resampled, resample
from natality.analyses.result import Z95, Estimate
from natality.analyses.season.days import WHOLE_YEAR
from natality.analyses.season.estimate import LANES, VAGUE_AMPLITUDE, Sample, exact_zeros
from natality.analyses.season.result import SeasonFit
from natality.engine.batch.batcher import Batcher
from natality.fitting.model import fit_model
from natality.fitting.season import FixedPeakModel, SeasonRefit, refit_season
from natality.fitting.season_likelihood import HarmonicParameters, Peaks, find_peaks
from natality.models.season import SeasonCounts
from natality.models.season_days import SeasonTiming, as_births, days_after, timed_carrying_matrix

# An SD of the refits' amplitudes.
_NO_SPREAD = 0.1
# A million curves, day by day, would take 3 GB at once.
_CURVES_AT_ONCE = 10_000


def bootstrap(
    batcher: Batcher, sample: Sample, harmonics: int, draws: int, seed: int
) -> Resampled[SeasonRefit]:
    options: dict[str, Any] = {"draws": draws, "seed": seed, "harmonics": harmonics, "lanes": LANES}
    return resample(batcher, _refit, sample.counts, sample.timing, reported_as="females", **options)


def add_limits(
    batcher: Batcher, result: SeasonFit, sample: Sample, harmonics: int, draws: int, seed: int
) -> None:
    refits = bootstrap(batcher, sample, harmonics, draws, seed)
    result.bootstrap = refits.counts
    result.warnings += refits.warnings
    if refits.gives_limits:
        _add_percentiles(result, sample, refits.kept())
    if result.peak_day and _needs_profile(result):
        result.peak_day = _profile_peak(batcher, sample, harmonics, result.peak_day)
        result.peak_limits = "profile"


def _refit(
    key: PRNGKeyArray, counts: SeasonCounts, timing: SeasonTiming | None, *, harmonics: int
) -> SeasonRefit:
    return refit_season(key, counts, harmonics, timing=timing)


def _peaks(curves: HarmonicParameters, gestation: float) -> Peaks:
    chunks = (slice(i, i + _CURVES_AT_ONCE) for i in range(0, len(curves.level), _CURVES_AT_ONCE))
    found = [find_peaks(curves.cosine[chunk], curves.sine[chunk], gestation) for chunk in chunks]
    return Peaks(*np.hstack(found))


def _month_limits(estimate: float, draws: np.ndarray, witnesses: float) -> Estimate:
    """`witnesses` is how many females would have shown it, had they conceived in this month."""
    if np.isnan(estimate):
        return Estimate(estimate)
    limits = Estimate.percentile(estimate, draws)
    if limits.upper == 0 and witnesses:
        # No resample can find a conception that the sample lacks. So a zero out of n gets the
        # exact binomial limit: the p for which (1 - p)^n = 0.025.
        return Estimate(0.0, None, 0.0, float(1 - 0.025 ** (1 / witnesses)))
    return limits


def _year_limits(
    estimates: list[Estimate], draws: Float[np.ndarray, "draws 12"], witnesses: np.ndarray
) -> list[Estimate]:
    return [
        _month_limits(value.estimate, draws[:, month], witnesses[month])
        for month, value in enumerate(estimates)
    ]


def _day_limits(day: float, draws: np.ndarray) -> Estimate:
    """Days go round, so each draw is taken in the year that puts it nearest to the estimate."""
    limits = Estimate.percentile(day, day + days_after(draws, day))
    return replace(limits, lower=(limits.lower or 0) % 365, upper=(limits.upper or 0) % 365)


def _add_percentiles(result: SeasonFit, sample: Sample, refits: SeasonRefit) -> None:
    if result.model == "harmonic":
        conception, log_bias = np.asarray(refits.harmonic.conception), refits.harmonic.log_bias
    else:
        conception, log_bias = exact_zeros(refits.monthly.conception), refits.monthly.log_bias

    carrying = timed_carrying_matrix(result.gestation, sample.timing)
    witnesses = np.asarray(result.sampled @ carrying)
    result.conception_probability = _year_limits(
        result.conception_probability, conception, witnesses
    )
    result.birth_probability = _year_limits(
        result.birth_probability,
        as_births(conception, sample.months),
        as_births(witnesses, sample.months),
    )
    for (method, bias), draws in zip(result.method_bias.items(), np.exp(log_bias).T, strict=True):
        result.method_bias[method] = Estimate.percentile(bias.estimate, draws)
    if result.amplitude:
        peaks = _peaks(refits.harmonic, sample.months)
        if result.peak_day:
            result.peak_day = _day_limits(result.peak_day.estimate, peaks.day)
            result.peak_limits = "bootstrap"
        # Refits that all run to the search's bound agree only on where it is.
        if peaks.amplitude.min() < VAGUE_AMPLITUDE or peaks.amplitude.std() > _NO_SPREAD:
            result.amplitude = Estimate.percentile(result.amplitude.estimate, peaks.amplitude)


# The peak's limits by the profile likelihood, where a bootstrap would make them too narrow.
#
# A resample repeats every gap and every zero of its sample. So if those are what place the peak,
# the refits all agree, however little is known. The profile instead keeps each day at which some
# curve peaks whose log-likelihood is within 1.92 of the best.

# Days are tried all round the year, and then half of this many between the last two on each side.
_DAYS_TRIED = 32
# A mild season and a sharp one can both be local optima, so each day is searched from both.
_START_AMPLITUDES = (0.0, 4.0)
# In days: limits that are nearer together have no width, and peaks that are nearer are the same.
_SAME_DAY = 1.5


def _needs_profile(result: SeasonFit) -> bool:
    """Whether the bootstrap, which has been run, cannot be trusted for the peak."""
    peak, amplitude = result.peak_day, result.amplitude
    if peak is None or amplitude is None:
        return False
    if peak.lower is None or peak.upper is None or amplitude.upper is None:
        return True
    is_sharp = max(amplitude.estimate, amplitude.upper) > VAGUE_AMPLITUDE
    return is_sharp or not result.sampled.all() or (peak.upper - peak.lower) % 365 < _SAME_DAY


def _fit_peak(
    trial: tuple[Array, Array], counts: SeasonCounts, timing: SeasonTiming | None, *, harmonics: int
) -> tuple[HarmonicParameters, Array]:
    """A search that stopped short still gives a curve, and the log-likelihood that it has."""
    month, amplitude = trial
    model = FixedPeakModel(timing, harmonics, month=month, first_amplitude=amplitude)
    fit = fit_model(model, counts)
    return model.as_season(fit.parameters), fit.log_likelihood


def _profile(batcher: Batcher, sample: Sample, harmonics: int, days: np.ndarray) -> np.ndarray:
    """The greatest log-likelihood that was found for a peak of births on each of these days."""
    tried, amplitude = (axis.ravel() for axis in np.meshgrid(days, _START_AMPLITUDES))
    curves, log_likelihood = batcher.map(
        _fit_peak,
        (tried * 12 / 365 - sample.months, amplitude),
        sample.counts,
        sample.timing,
        harmonics=harmonics,
        label="Profiling the peak",
        lanes=LANES,
    )
    is_valid = np.isfinite(log_likelihood)
    if harmonics > 1:
        # A curve with several humps may have its highest elsewhere than on the day tried.
        astray = days_after(_peaks(curves, sample.months).day, tried)
        is_valid &= np.abs(astray) < _SAME_DAY
    return np.where(is_valid, log_likelihood, -np.inf).reshape(-1, len(days)).max(axis=0)


def _profile_peak(batcher: Batcher, sample: Sample, harmonics: int, peak: Estimate) -> Estimate:
    """The shortest arc that holds all the likely days. Days are counted on from the estimate.

    `profile_limits` follows one optimum out from the estimate. But in such samples a mild season
    and a sharp one compete, and the likely days may be several runs or the whole year. There it
    stops at the first unlikely day, or finds no limit. So the whole year is scanned.
    """
    days = np.arange(_DAYS_TRIED) * 365 / _DAYS_TRIED
    profile = _profile(batcher, sample, harmonics, peak.estimate + days)
    least = profile.max() - Z95**2 / 2
    likely = np.append(days[(profile >= least) | (days == 0)], 365)
    if len(likely) > _DAYS_TRIED:
        return Estimate(peak.estimate, None, *WHOLE_YEAR)
    gap = np.diff(likely).argmax()

    # Steps grow with their distance, since a large sample's limits are close to its estimate.
    steps = np.linspace(0, 1, _DAYS_TRIED // 2) ** 1.5 * 365 / _DAYS_TRIED
    outward = np.array([likely[gap + 1] - steps, likely[gap] + steps])
    margins = _profile(batcher, sample, harmonics, peak.estimate + outward.ravel()) - least
    lower, upper = map(_crossing, outward, margins.reshape(outward.shape))
    if harmonics > 1 and peak.lower is not None and peak.upper is not None:
        # The search may miss a curve with several humps, so the refits' limits are not narrowed.
        lower = min(lower, 365 - (peak.estimate - peak.lower) % 365)
        upper = max(upper, (peak.upper - peak.estimate) % 365)
    if upper >= lower:
        return Estimate(peak.estimate, None, *WHOLE_YEAR)
    return Estimate(
        peak.estimate, None, (peak.estimate + lower) % 365, (peak.estimate + upper) % 365
    )


def _crossing(days: np.ndarray, margins: np.ndarray) -> float:
    """The last of these days, between its neighbours, at which the margin falls through zero."""
    last = int(np.flatnonzero(margins[:-1] >= 0).max(initial=0))
    inside, outside = margins[last : last + 2]
    part = inside / (inside - outside) if inside >= 0 > outside else 0
    return float(days[last] + part * (days[last + 1] - days[last]))
