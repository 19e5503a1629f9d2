"""From each group's sample to its `SeasonFit`, as yet without limits.

A sample has three fits: monthly, harmonic and constant.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from natality.analyses.result import Estimate, Failure
from natality.analyses.season.days import SHORT_MONTHS, calendar_date
from natality.analyses.season.result import SeasonFit
from natality.analyses.season.significance import ChiSquared, cosine_test
from natality.engine.batch.batcher import Batcher, map_alike
from natality.engine.status import Status
from natality.errors import listed
from natality.fitting.model import Model
from natality.fitting.season import (
    ZERO,
    HarmonicModel,
    HarmonicSeason,
    MonthlyModel,
    MonthlySeason,
    fit_harmonic_season,
    fit_monthly_season,
)
from natality.fitting.season_likelihood import find_peaks, linear_forms
from natality.models.season import (
    MID_MONTHS,
    Monthly,
    SeasonCounts,
    conception_months,
    harmonic_curve,
)
from natality.models.season_days import (
    HALF_A_YEAR,
    SeasonTiming,
    as_births,
    gestation_months,
    timed_carrying_matrix,
)
from natality.tables.pregnancies.counts import Subsamples
from natality.tables.pregnancies.foetal_roles import DAYS_A_MONTH

LANES = 64
"""The fits are so small that a CPU, too, runs them fastest side by side."""
_WHOLE_MONTH = 1e-9


class Sample(NamedTuple):
    """One group's females."""

    counts: SeasonCounts
    methods: list[str]
    """The reference comes first."""
    timing: SeasonTiming | None
    """None for a gestation of whole months."""

    @property
    def months(self) -> float:
        """The gestation."""
        return float(gestation_months(self.counts.gestation, self.timing))

    def pooled(self) -> "Sample":
        """As if one method had taken them all."""
        totals = (counts.sum(axis=0, keepdims=True) for counts in self.counts)
        return Sample(SeasonCounts(*totals), [""], self.timing)


class Fits(NamedTuple):
    monthly: MonthlySeason
    harmonic: HarmonicSeason
    constant: HarmonicSeason


def split_groups(subsamples: Subsamples, gestation_days: float) -> list[Sample]:
    females = subsamples.females
    edges = np.append(0, np.cumsum(np.bincount(subsamples.group))).tolist()
    last_stage = np.asarray(gestation_days / DAYS_A_MONTH - (females.staged.shape[-1] - 1))
    is_whole, samples = abs(last_stage - 1) < _WHOLE_MONTH, []
    for delay, (start, stop) in zip(subsamples.delay, pairwise(edges), strict=True):
        part = slice(start, stop)
        counts = SeasonCounts(
            females.not_pregnant[part], females.staged[part], females.unstaged[part]
        )
        timing = None if is_whole else SeasonTiming(last_stage, delay)
        samples.append(Sample(counts, subsamples.method[part], timing))
    return samples


def _fit_models(sample: tuple[SeasonCounts, SeasonTiming | None], *, harmonics: int) -> Fits:
    counts, timing = sample
    return Fits(
        monthly=fit_monthly_season(counts, timing=timing),
        harmonic=fit_harmonic_season(counts, harmonics, timing=timing),
        constant=fit_harmonic_season(counts, harmonics=0, timing=timing),
    )


def fit_samples(batcher: Batcher, samples: Mapping[int, Sample], harmonics: int) -> dict[int, Fits]:
    """By group. Groups with the same number of methods share a shape, and so a batch."""
    items = {group: (sample.counts, sample.timing) for group, sample in samples.items()}
    return map_alike(batcher, _fit_models, items, harmonics=harmonics, label="Fitting", lanes=LANES)


# What a sample can determine: its months, its harmonic curve, and its methods' biases.

# The forms' coefficients are about one, so what is under this is rounding.
_ROUNDING = 1e-9
# A month that can move by less than this is as good as fixed.
_LEAST_RANGE = 1e-6
# With this standard error the 95% limits of a bias are exp(1.96), or seven, times apart from it.
_VAGUE_LOG_BIAS = 1.0
# On the log scale. Only a parameter that the likelihood ignores has a larger standard error.
_VAGUE_HARMONIC = 1e3


def _methods_overlap(counts: SeasonCounts) -> bool:
    """Whether shared months link every method to the first, directly or through others."""
    used = counts.females > 0
    return bool(np.linalg.matrix_power(used @ used.T, counts.methods)[0].all())


def bias_problem(counts: SeasonCounts, fit: MonthlySeason) -> str | None:
    """Why the methods' biases cannot be estimated, if there are any and they cannot."""
    if counts.methods == 1:
        return None
    if not counts.staged.any() and not _methods_overlap(counts):
        return "the methods share no month and no stages of pregnancy are given"
    if not Status(int(fit.status)).usable:
        return "the fit did not converge"
    if fit.standard_errors.log_bias.max() > _VAGUE_LOG_BIAS:
        return "the bias is not known to within a factor of seven"
    return None


def _undetermined_months(sample: Sample, conception: np.ndarray) -> np.ndarray:
    """Mark the months whose conception probability can move without lowering the likelihood.

    The likelihood is level along the null space of the forms that have weight. A month that this
    space moves may still be pinned, because no form can turn negative. So its range is found by
    two linear programmes.
    """
    forms = linear_forms(sample.counts, sample.timing)
    _, sizes, directions = np.linalg.svd(forms.matrix[forms.weights > 0])
    level = directions[np.sum(sizes > _ROUNDING) :].T
    loose = np.abs(level).max(axis=1, initial=0) > _ROUNDING
    if not loose.any():
        return loose

    # It is slow to import, and most samples never come this far.
    from scipy.optimize import linprog

    shrinkage, room = -forms.matrix @ level, np.maximum(forms.at(conception), 0)
    for month in np.flatnonzero(loose):
        lowest = linprog(level[month], shrinkage, room, bounds=(None, None)).fun
        minus_highest = linprog(-level[month], shrinkage, room, bounds=(None, None)).fun
        unsolved = lowest is None or minus_highest is None
        loose[month] = unsolved or -minus_highest - lowest > _LEAST_RANGE
    return loose


def _months_seen(counts: SeasonCounts) -> int:
    """How many separate numbers the sample gives on the season."""
    sampled = counts.females.sum(axis=0) > 0
    if counts.staged.any():
        return len(np.unique(conception_months(counts.gestation)[sampled]))
    return int(sampled.sum())


def _harmonic_is_valid(counts: SeasonCounts, fits: Fits) -> bool:
    """Whether the harmonic model can give a test and a peak."""
    harmonic, constant = fits.harmonic, fits.constant
    converged = Status(int(harmonic.status)).usable and Status(int(constant.status)).usable
    enough_months = _months_seen(counts) > 2 * len(harmonic.parameters.cosine)
    determined = np.hstack(harmonic.standard_errors).max() < _VAGUE_HARMONIC
    # Births in a single month leave the amplitude unbounded, and yet there plainly is a season.
    seasonal = harmonic.log_likelihood > constant.log_likelihood + 1
    return bool(converged and enough_months and (determined or seasonal))


# Turning a sample's fits into a `SeasonFit`, as yet without limits.

# The trough is then under a millionth of the peak, and no sample could tell it from a deeper one.
VAGUE_AMPLITUDE = 8
# Below this the curve is flat to the solver's precision, and rounding would choose its peak.
_FLAT_AMPLITUDE = 1e-5
_TOO_FEW_MONTHS = (
    "With no stages of pregnancy, too few months were sampled to find a season. Sample more "
    "months, or lower --harmonics."
)


def exact_zeros(conception: Monthly) -> np.ndarray:
    return np.where(conception < ZERO, 0, conception)


def _add_harmonic(result: SeasonFit, fits: Fits, months: float) -> None:
    curve = fits.harmonic.parameters
    day, amplitude = map(float, find_peaks(curve.cosine, curve.sine, months))
    gain = float(fits.harmonic.log_likelihood - fits.constant.log_likelihood)
    result.likelihood_ratio_test = ChiSquared.of(2 * gain, df=2 * len(curve.cosine))
    log_births = harmonic_curve(curve.level, curve.cosine, curve.sine, MID_MONTHS - months)
    result.harmonic_birth_probability = np.exp(log_births)
    result.amplitude = Estimate(amplitude)
    if amplitude < _FLAT_AMPLITUDE:
        result.warnings.append("The smooth seasonal curve is flat, so there is no peak date.")
    else:
        result.peak_day, result.peak_date = Estimate(day), calendar_date(day)
    if amplitude > VAGUE_AMPLITUDE:
        result.warnings.append(
            "Births are too concentrated for the smooth seasonal curve to fix an amplitude."
        )


def _undetermined_warning(result: SeasonFit) -> str:
    names = listed([SHORT_MONTHS[month - 1] for month in result.undetermined_months], 12)
    outcome = (
        "The probabilities, and their limits, hold only if the season is a smooth curve."
        if result.model == "harmonic"
        else "They, and the births that follow from them, are left blank."
    )
    return f"The sample cannot determine conceptions in {names}. {outcome}"


def _describe(
    sample: Sample, fits: Fits, lead: MonthlySeason | HarmonicSeason, loose: np.ndarray
) -> SeasonFit:
    """All that comes from the `lead` fit. The peak and the test of methods are added later."""
    counts, gestation = sample.counts, sample.months
    is_harmonic = isinstance(lead, HarmonicSeason)
    carrying = np.asarray(timed_carrying_matrix(counts.gestation, sample.timing))
    conception = np.asarray(lead.parameters.conception)
    if is_harmonic:
        not_pregnant = np.maximum(1 - carrying @ conception, 0)
    else:
        conception = exact_zeros(conception)
        # A sampled month shows its proportion pregnant, whenever those females conceived.
        unknown = (carrying @ loose > 0) & (counts.females.sum(axis=0) == 0)
        not_pregnant = np.where(unknown, np.nan, 1 - carrying @ conception)
        conception = np.where(loose, np.nan, conception)
    # The chance of conceiving if not pregnant means nothing if all are.
    available = np.where(not_pregnant > ZERO, not_pregnant, np.nan)
    births = as_births(conception, gestation)
    reference, *others = sample.methods
    biases = map(Estimate, np.exp(lead.parameters.log_bias).tolist())
    uncorrected = np.where(loose, np.nan, fits.monthly.uncorrected)
    return SeasonFit(
        gestation=counts.gestation,
        gestation_days=round(gestation * DAYS_A_MONTH, 6) if sample.timing else None,
        females=int(counts.females.sum()),
        pregnant=int(counts.pregnant.sum()),
        model="harmonic" if is_harmonic else "monthly",
        log_likelihood=float(lead.log_likelihood),
        constant_log_likelihood=float(fits.constant.log_likelihood),
        conception_probability=list(map(Estimate, conception.tolist())),
        birth_probability=list(map(Estimate, births.tolist())),
        conception_rate=np.minimum(conception / available, 1),
        not_pregnant_probability=not_pregnant,
        undetermined_months=(1 + np.flatnonzero(loose)).tolist(),
        cosine_test=None if loose.any() else cosine_test(births),
        likelihood_ratio_test=None,
        harmonic_birth_probability=None,
        peak_day=None,
        peak_date=None,
        amplitude=None,
        method_test=None,
        reference_method=reference if others else None,
        method_bias=dict(zip(others, biases, strict=True)),
        uncorrected_birth_probability=as_births(uncorrected, gestation) if others else None,
        sampled=np.asarray(counts.females.sum(axis=0), int),
        sampled_pregnant=np.asarray(counts.pregnant.sum(axis=0), int),
    )


def assemble(sample: Sample, fits: Fits) -> SeasonFit | Failure:
    """Choose the model that supplies the probabilities, and say what it leaves unknown."""
    status = Status(int(fits.monthly.status))
    if not status.usable:
        return Failure(status=status, error=status.message)
    loose = _undetermined_months(sample, np.asarray(fits.monthly.parameters.conception))
    has_curve = _harmonic_is_valid(sample.counts, fits)
    # With stages, the months that were seen stand by themselves. Without, few or none do.
    needs_curve = loose.any() and not sample.counts.staged.any()
    if needs_curve and not has_curve:
        return Failure(status=Status.NOT_IDENTIFIED, error=_TOO_FEW_MONTHS)

    result = _describe(sample, fits, fits.harmonic if needs_curve else fits.monthly, loose)
    if loose.any():
        result.warnings.append(_undetermined_warning(result))
    if has_curve:
        _add_harmonic(result, fits, sample.months)
    else:
        result.warnings.append(
            "The smooth seasonal curve has no valid fit, so there is no test and no peak date."
        )
    model: Model = MonthlyModel(sample.timing)
    if needs_curve:
        near_day = np.array(float(result.peak_day or HALF_A_YEAR))
        model = HarmonicModel(sample.timing, len(fits.harmonic.parameters.cosine), near_day)
    result._model_and_data = model, sample.counts
    return result
