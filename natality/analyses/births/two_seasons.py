"""Whether births come in two seasons, and where each peaks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from natality.fitting.births import ANGLES, BirthCurve, RecordedBirths, TwoCurves, TwoSeasons
from natality.fitting.model import fit_model
from natality.fitting.profile import profile_all
from natality.models.season import Values

# Of the kernel that smooths the births, in days. Narrower seasons are still told apart.
_SMOOTHING = 12
# The second season's three parameters cost 6 in AIC. It must lead by 6 more, or one season with a
# few strays would be split in over 2% of small samples.
_NEEDED_RATIO = 12.0
# A start from moments is this much less likely than the fit, at most, where the seasons are apart.
_LOST_BY_MOMENTS = 3.0
# A skewed season is a mixture too. Two seasons have a trough under this part of the lesser peak.
_TROUGH = 0.6
_LEAST_PROPORTION = 0.05
_STEEPEST_START = 5.0


class FittedPair(NamedTuple):
    """The season with more births comes first."""

    peak_days: Float[Values, "2 3"]
    """Each estimate, and then its limits by the profile likelihood."""
    proportion: Float[Values, ""]
    """Of births, in the first season."""
    log_likelihood: Float[Values, ""]
    by_day: Float[Values, "365"]
    status: Int[Values, ""]


def _peaks(curve: np.ndarray) -> np.ndarray:
    """The days on which it is higher than beside them, highest first."""
    days = np.flatnonzero((curve > np.roll(curve, 1)) & (curve >= np.roll(curve, -1)))
    return days[np.argsort(-curve[days])]


def _troughs(curve: np.ndarray, first: int, second: int) -> list[int]:
    """The lowest day on each way round the year between two days."""
    arcs = (
        np.arange(start, start + (end - start) % 365) % 365
        for start, end in ((first, second), (second, first))
    )
    return [int(arc[curve[arc].argmin()]) for arc in arcs]


def _by_moments(daily: np.ndarray) -> BirthCurve:
    """The sharpness is near R (2 - R^2) / (1 - R^2), for a mean resultant length R."""
    mean = daily @ np.exp(1j * ANGLES) / daily.sum()
    length = min(abs(mean), 1 - 1e-9)
    steepness = np.log1p(length * (2 - length**2) / (1 - length**2))
    return BirthCurve(np.angle(mean) * 365 / (2 * np.pi) % 365, min(steepness, _STEEPEST_START))


def _proportions(curve: BirthCurve) -> np.ndarray:
    wave = np.cos(ANGLES - 2 * np.pi * np.asarray(curve.peak_day) / 365)
    rate = np.exp(np.expm1(curve.steepness) * (wave - 1))
    return rate / rate.sum()


def find_start(daily: np.ndarray, births: float, is_asked_for: bool) -> TwoCurves | None:
    """The likeliest split of the year into two. None if one season plainly does as well.

    This is quick, and spares most samples the fit. `daily` is the proportion of births by day.
    """
    kernel = np.exp(-0.5 * (np.minimum(np.arange(365), 365 - np.arange(365)) / _SMOOTHING) ** 2)
    smooth = np.fft.irfft(np.fft.rfft(daily) * np.fft.rfft(kernel), 365).round(12)
    highest, *others = [*_peaks(smooth).tolist()] or [0]
    ends = [_troughs(smooth, highest, other) for other in others]
    ends += [[highest, (highest + 182) % 365]] * is_asked_for
    best, best_ratio = None, -np.inf if is_asked_for else _NEEDED_RATIO - _LOST_BY_MOMENTS
    single = _proportions(_by_moments(daily))
    for end, begin in ends:
        is_first = (np.arange(365) - begin) % 365 < (end - begin) % 365
        proportion = float(daily @ is_first)
        if not _LEAST_PROPORTION <= proportion <= 1 - _LEAST_PROPORTION:
            continue
        first, second = _by_moments(daily * is_first), _by_moments(daily * ~is_first)
        both = proportion * _proportions(first) + (1 - proportion) * _proportions(second)
        ratio = 2 * births * daily @ np.log((both + 1e-300) / (single + 1e-300))
        if ratio > best_ratio:
            best, best_ratio = TwoCurves(first, second, proportion), ratio
    return best


def fit_pair(problem: tuple[TwoSeasons, RecordedBirths]) -> FittedPair:
    model, births = problem
    fit = fit_model(model, births)
    best = fit.parameters

    def peak_days(curves: TwoCurves) -> jax.Array:
        return jnp.array([curves.first.peak_day, curves.second.peak_day])

    limits = profile_all(model, births, fit, peak_days)
    days = jnp.column_stack([peak_days(best), limits.lower, limits.upper]) % 365
    is_swapped = best.proportion < 0.5
    return FittedPair(
        peak_days=jnp.where(is_swapped, days[::-1], days),
        proportion=jnp.where(is_swapped, 1 - best.proportion, best.proportion),
        log_likelihood=fit.log_likelihood,
        by_day=jax.nn.softmax(best.log_rate()),
        status=fit.status,
    )


def are_two_seasons(pair: FittedPair, likelihood_ratio: float) -> bool:
    """`likelihood_ratio` is twice the gain over one season."""
    curve = np.asarray(pair.by_day)
    peaks = _peaks(curve)
    if len(peaks) < 2 or pair.proportion > 1 - _LEAST_PROPORTION:
        return False
    has_troughs = curve[_troughs(curve, *peaks[:2])].max() < _TROUGH * curve[peaks[1]]
    return bool(has_troughs and likelihood_ratio > _NEEDED_RATIO)
