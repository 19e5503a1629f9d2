"""Turning a sample's fits and their bootstrap into a `SeasonFit`."""

from dataclasses import replace

import numpy as np

from natality.analyses.result import (
    Estimate,
    Failure,
    Resampling,
    Result,
    describe_failures,
    usable,
)
from natality.analyses.season import checks
from natality.analyses.season.kernels import Solved
from natality.analyses.season.result import SeasonFit, calendar_date
from natality.analyses.season.samples import Sample
from natality.engine.status import Status
from natality.errors import listed
from natality.models.season import conception_months, harmonic_basis
from natality.tables.dates import MONTHS

_ZERO = 1e-7
_VAGUE_LOG_BIAS = 1.0
_VAGUE_HARMONIC = 1e3
_DAYS = np.arange(365) + 0.5


def bias_problem(sample: Sample, solved: Solved) -> str | None:
    """Why the methods' biases cannot be estimated, if they cannot."""
    if not sample.counts[..., 1:-1].any() and not checks.methods_overlap(sample.counts):
        return "the methods share no month and there are no stages"
    found = solved.months
    if not Status(int(found.status)).usable:
        return "the fit did not converge"
    errors = checks.standard_errors(
        found.information, np.append(found.conception > _ZERO, [True] * (len(sample.methods) - 1))
    )
    return (
        "the bias is not known to within a factor of seven"
        if errors[12:].max() > _VAGUE_LOG_BIAS
        else None
    )


def peak_and_amplitude(
    coefficients: np.ndarray, gestation: int, harmonics: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of coefficients: the day of most births, and half the range of log c."""
    if harmonics == 1:
        month = np.arctan2(coefficients[:, 2], coefficients[:, 1]) * 6 / np.pi
        return (month + gestation) % 12 * 365 / 12, np.hypot(*coefficients[:, 1:3].T)
    basis = harmonic_basis(_DAYS * 12 / 365 - gestation, harmonics)
    blocks = (
        block[:, : basis.shape[1]] @ basis.T
        for block in np.array_split(coefficients, 1 + len(coefficients) // 10_000)
    )
    peaks, amplitudes = np.hstack(
        [(_DAYS[curves.argmax(axis=1)], np.ptp(curves, axis=1) / 2) for curves in blocks]
    )
    return peaks, amplitudes


def _set_probabilities(result: SeasonFit, estimates: list[Estimate]) -> None:
    result.conception_probability = estimates
    result.birth_probability = estimates[-result.gestation :] + estimates[: -result.gestation]


def assemble(sample: Sample, solved: Solved, harmonics: int) -> Result:
    counts, gestation = sample.counts, sample.counts.shape[-1] - 2
    months, harmonic = solved.months, solved.harmonic
    if not Status(int(months.status)).usable:
        return Failure(status=Status(int(months.status)), error=Status(int(months.status)).message)
    loose = checks.undetermined_months(counts, months.conception)
    errors = checks.standard_errors(harmonic.information, np.ones(len(harmonic.parameters), bool))
    months_sampled = counts.sum(axis=(0, 2)) > 0
    seen = (
        len(set(conception_months(gestation)[months_sampled].ravel()))
        if counts[..., 1:-1].any()
        else months_sampled.sum()
    )
    smooth = bool(
        usable(np.maximum(harmonic.status, solved.constant.status)) and seen > 2 * harmonics
    )
    smooth &= bool(
        errors.max() < _VAGUE_HARMONIC
        or harmonic.log_likelihood > solved.constant.log_likelihood + 1
    )
    use_harmonic = bool(loose.any() and not counts[..., 1:-1].any())
    if use_harmonic and not smooth:
        return Failure(
            status=Status.NOT_IDENTIFIED,
            error=(
                "With no stages, too few months were sampled to find a season. Sample more "
                "months, or lower --harmonics."
            ),
        )

    lead = harmonic if use_harmonic else months
    conception = np.where(lead.conception < _ZERO * (not use_harmonic), 0, lead.conception)
    empty = 1 - conception[conception_months(gestation)].sum(axis=1)
    if not use_harmonic:
        conception[loose] = np.nan
        empty[loose[conception_months(gestation)].any(axis=1) & ~months_sampled] = np.nan
    peak, amplitude = (
        float(own[0]) for own in peak_and_amplitude(harmonic.parameters[None], gestation, harmonics)
    )
    biased = len(counts) > 1
    result = SeasonFit(
        gestation=gestation,
        females=int(counts.sum()),
        pregnant=int(counts[..., 1:].sum()),
        model="harmonic" if use_harmonic else "monthly",
        log_likelihood=float(lead.log_likelihood),
        constant_log_likelihood=float(solved.constant.log_likelihood),
        conception_probability=[],
        birth_probability=[],
        conception_rate=np.minimum(conception / np.where(empty > _ZERO, empty, np.nan), 1),
        not_pregnant_probability=empty,
        undetermined_months=(1 + np.flatnonzero(loose)).tolist(),
        cosine_test=None if loose.any() else checks.cosine_test(np.roll(conception, gestation)),
        likelihood_ratio_test=checks.ChiSquared.of(
            2 * (harmonic.log_likelihood - solved.constant.log_likelihood), 2 * harmonics
        )
        if smooth
        else None,
        harmonic_birth_probability=np.roll(harmonic.conception, gestation) if smooth else None,
        peak_day=Estimate(peak) if smooth else None,
        peak_date=calendar_date(peak) if smooth else None,
        amplitude=Estimate(amplitude) if smooth else None,
        method_test=checks.method_test(counts),
        reference_method=sample.methods[0] if biased else None,
        method_bias={
            name: Estimate(float(np.exp(value)))
            for name, value in zip(
                sample.methods[1:], lead.parameters[::-1][: len(counts) - 1][::-1], strict=True
            )
        },
        uncorrected_birth_probability=np.roll(
            np.where(loose, np.nan, solved.plain.point), gestation
        )
        if biased
        else None,
        sampled=counts.sum(axis=(0, 2)).astype(int),
        sampled_pregnant=counts[..., 1:].sum(axis=(0, 2)).astype(int),
    )
    _set_probabilities(result, [Estimate(value) for value in conception.tolist()])
    if loose.any():
        names = listed([MONTHS[month][:3] for month in np.flatnonzero(loose)], 12)
        outcome = (
            "The probabilities come from the harmonic model."
            if use_harmonic
            else f"They, and the births {gestation} months later, are left blank."
        )
        result.warnings.append(f"The sample cannot determine conceptions in {names}. {outcome}")
    if not smooth:
        result.warnings.append(
            "The harmonic model has no valid fit, so there is no test and no peak date."
        )
    elif amplitude > 8:
        result.warnings.append(
            "Births are too concentrated for the harmonic model to fix an amplitude."
        )
    return result


def add_limits(
    result: SeasonFit, months: np.ndarray, harmonic: np.ndarray, status: np.ndarray, harmonics: int
) -> None:
    good = usable(status)
    result.bootstrap = Resampling.of("females", status)
    result.warnings += describe_failures(status, "refits")
    if good.sum() < 2:
        return
    basis = harmonic_basis(np.arange(12) + 0.5, harmonics)
    lead = harmonic[good] if result.model == "harmonic" else months[good]
    drawn = (
        np.exp(lead[:, : basis.shape[1]] @ basis.T)
        if result.model == "harmonic"
        else np.where(lead[:, :12] < _ZERO, 0, lead[:, :12])
    )
    watched = np.bincount(
        conception_months(result.gestation).ravel(), np.repeat(result.sampled, result.gestation), 12
    )
    estimates = []
    for own, values, females in zip(result.conception_probability, drawn.T, watched, strict=True):
        limits = own if np.isnan(own.estimate) else Estimate.percentile(own.estimate, values)
        # No resample can find a conception that the sample lacks, so a zero gets the exact limit.
        estimates.append(
            Estimate(0.0, None, 0.0, float(1 - 0.025 ** (1 / females)))
            if limits.upper == 0 and females
            else limits
        )
    _set_probabilities(result, estimates)
    for place, (name, own) in enumerate(result.method_bias.items(), -len(result.method_bias)):
        result.method_bias[name] = Estimate.percentile(own.estimate, np.exp(lead[:, place]))
    if result.peak_day and result.amplitude:
        peaks, amplitudes = peak_and_amplitude(harmonic[good], result.gestation, harmonics)
        centre = result.peak_day.estimate
        around = Estimate.percentile(centre, centre + (peaks - centre + 182.5) % 365 - 182.5)
        result.peak_day = replace(
            around, lower=(around.lower or 0) % 365, upper=(around.upper or 0) % 365
        )
        result.amplitude = Estimate.percentile(result.amplitude.estimate, amplitudes)
