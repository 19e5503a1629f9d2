"""The peak's limits by the profile likelihood, where a bootstrap would make them too narrow.

A resample repeats every gap and every zero of its sample. So if those are what place the peak, the
refits all agree, however little is known. The profile instead keeps each day at which some curve
peaks whose log-likelihood is within 1.92 of the best.
"""

import numpy as np

from natality.analyses.result import Z95, Estimate
from natality.analyses.season.assemble import VAGUE_AMPLITUDE
from natality.analyses.season.days import WHOLE_YEAR, days_after
from natality.analyses.season.peak import find_peaks
from natality.analyses.season.result import SeasonFit
from natality.analyses.season.samples import LANES, Sample
from natality.engine.batch.batcher import Batcher
from natality.fitting.season import Trial, profile_peak

# Days are tried all round the year, and then half of this many between the last two on each side.
_DAYS_TRIED = 32
# A mild season and a sharp one can both be local optima, so each day is searched from both.
_START_AMPLITUDES = (0.0, 4.0)
# In days: limits that are nearer together have no width, and peaks that are nearer are the same.
_SAME_DAY = 1.5


def needs_profile(result: SeasonFit) -> bool:
    """Whether the bootstrap, which has been run, cannot be trusted for the peak."""
    peak, amplitude = result.peak_day, result.amplitude
    if peak is None or amplitude is None:
        return False
    if peak.lower is None or peak.upper is None or amplitude.upper is None:
        return True
    is_sharp = max(amplitude.estimate, amplitude.upper) > VAGUE_AMPLITUDE
    return is_sharp or not result.sampled.all() or (peak.upper - peak.lower) % 365 < _SAME_DAY


def _profile(batcher: Batcher, sample: Sample, harmonics: int, days: np.ndarray) -> np.ndarray:
    """The greatest log-likelihood that was found for a peak of births on each of these days."""
    tried, amplitude = (axis.ravel() for axis in np.meshgrid(days, _START_AMPLITUDES))
    found = batcher.map(
        profile_peak,
        Trial(tried * 12 / 365 - sample.months, amplitude),
        sample.counts,
        sample.timing,
        harmonics=harmonics,
        label="Profiling the peak",
        lanes=LANES,
    )
    is_valid = np.isfinite(found.log_likelihood)
    if harmonics > 1:
        # A curve with several humps may have its highest elsewhere than on the day tried.
        astray = days_after(find_peaks(found.curve, sample.months).day, tried)
        is_valid &= np.abs(astray) < _SAME_DAY
    return np.where(is_valid, found.log_likelihood, -np.inf).reshape(-1, len(days)).max(axis=0)


def profile_limits(batcher: Batcher, sample: Sample, harmonics: int, peak: Estimate) -> Estimate:
    """The shortest arc that holds all the likely days. Days are counted on from the estimate."""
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
    share = inside / (inside - outside) if inside >= 0 > outside else 0
    return float(days[last] + share * (days[last + 1] - days[last]))
