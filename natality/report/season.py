"""The page of a birth season."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from natality.analyses.inference.limits import wilson_limits
from natality.analyses.result import Estimate
from natality.analyses.season.days import SHORT_MONTHS, WHOLE_YEAR, calendar_date
from natality.analyses.season.result import SeasonFit
from natality.analyses.season.significance import ChiSquared
from natality.report.cells import short_limits, with_limits
from natality.report.drawing import BLUE, GREY, ORANGE, RED
from natality.report.methods import limits_source, percentile_limits
from natality.report.page import Axes, Chart, Line, Options, Page, Section
from natality.report.phrases import SIGNIFICANT, answer, counted, p_value, rounded, verdict
from natality.report.references import MOREIRA

RESULT = SeasonFit
TITLE = "Birth season"
COLUMNS = ("females", "pregnant", "p_value", "peak_date", *with_limits("amplitude"))
COMPARED = ("amplitude", "Amplitude of the season (0 for none)")
NOTE = (
    "p_value tests for a season. The amplitude is half the log of the ratio of the highest rate of "
    "births to the lowest."
)
_GREATEST_CONTRAST = 1000


def draw_months(axes: Axes, months: pd.DataFrame, column: str, smooth: np.ndarray | None) -> None:
    """A bar for each month's births, or a question mark if they are unknown."""
    estimate, lower, upper = (months[name] for name in with_limits(column))
    axes.bar(months["month"], estimate.fillna(0), color=BLUE, alpha=0.6, label="Estimate")
    if upper.notna().any():
        axes.vlines(range(12), lower, upper, color=GREY, label="95% limits")
    if smooth is not None:
        axes.plot(smooth, color=ORANGE, label="Smooth seasonal curve")
    for month in np.flatnonzero(estimate.isna()):
        axes.text(float(month), 0, "?", ha="center", va="bottom", size=14)
    axes.set_xlabel("Month of birth")


def _draw_births(result: SeasonFit, axes: Axes) -> None:
    draw_months(axes, result.tables()["months"], "birth", result.harmonic_birth_probability)
    if result.uncorrected_birth_probability is not None:
        axes.plot(
            result.uncorrected_birth_probability, "x", color=RED, label="Not corrected for bias"
        )
    axes.set_ylabel("Probability that a female gives birth")


def _draw_pregnancy(result: SeasonFit, axes: Axes) -> None:
    females = np.where(result.sampled > 0, result.sampled, np.nan)
    pregnant = result.sampled_pregnant / females
    lower, upper = wilson_limits(pregnant, females)
    axes.plot(1 - result.not_pregnant_probability, color=BLUE, label="Fitted, in the population")
    axes.plot(pregnant, "o", color=GREY, label="In the sample, with 95% limits")
    axes.vlines(range(12), lower, upper, color=GREY)
    axes.set(
        xlabel="Start of the month",
        ylabel="Share pregnant",
        ylim=(0, None),
        xticks=range(12),
        xticklabels=SHORT_MONTHS,
    )


def seasonal_line(test: ChiSquared) -> Line:
    statistic = f"likelihood ratio {rounded(test.statistic)} on {test.df} df"
    return verdict("Seasonal", test.p_value, statistic)


def peak_line(peak: Estimate | None) -> Line:
    limits = ""
    if peak and (peak.lower, peak.upper) == WHOLE_YEAR:
        limits = "(95% CI the whole year)"
    elif peak and peak.lower is not None and peak.upper is not None:
        limits = f"(95% CI {calendar_date(peak.lower)} to {calendar_date(peak.upper)})"
    return Line("Peak of births", calendar_date(peak.estimate) if peak else "none", limits)


def season_sentence(test: ChiSquared, peak: Estimate | None) -> str:
    if test.p_value >= SIGNIFICANT:
        return f"The data give no evidence that births are seasonal ({p_value(test.p_value)})."
    line = peak_line(peak)
    when = f", with a peak around {line.value} {line.remark}".rstrip() if peak else ""
    return f"Births are seasonal ({p_value(test.p_value)}){when}."


def _sentence(result: SeasonFit) -> str:
    if result.likelihood_ratio_test:
        return season_sentence(result.likelihood_ratio_test, result.peak_day)
    return "No smooth season could be fitted, so there is only an estimate for each month."


def _contrast(amplitude: Estimate | None) -> str:
    """The amplitude is half the range of the log of the rate."""
    if amplitude is None:
        return ""
    if 2 * amplitude.estimate > np.log(_GREATEST_CONTRAST):
        return "(hardly any births at the low point)"
    return f"(peak is {rounded(np.exp(2 * amplitude.estimate), 2)} times the low point)"


def _answer(result: SeasonFit) -> Iterator[Line]:
    # What the smooth curve says, if it has a valid fit.
    if result.likelihood_ratio_test:
        yield seasonal_line(result.likelihood_ratio_test)
        yield peak_line(result.peak_day)
        yield answer("Amplitude", result.amplitude, remark=_contrast(result.amplitude))
    if cosine := result.cosine_test:
        remark = f"(2 and 9 df, {p_value(cosine.p_value)}; {MOREIRA})"
        yield Line("Cosine test", f"F = {rounded(cosine.statistic)}", remark)
    births = sum(month.estimate for month in result.birth_probability)
    yield answer("Births to each female", births, "a year")
    if test := result.method_test:
        remark = f"({test.df} df, {p_value(test.p_value)})"
        yield Line("Test of sampling methods", f"chi-squared = {rounded(test.statistic)}", remark)
    for method, bias in result.method_bias.items():
        yield answer(f"Bias of {method}", bias, "times the odds", "(of taking a pregnant female)")


def _gestation(result: SeasonFit) -> str:
    days = result.gestation_days
    return f"{days:g} days" if days else counted(result.gestation, "month")


def _facts(result: SeasonFit) -> Iterator[str]:
    yield f"Log-likelihood {result.log_likelihood:.2f}."
    if result.cosine_test:
        yield (
            "The cosine test uses only the twelve monthly estimates, and misses more seasons than "
            "the likelihood ratio test."
        )
    if result.method_test:
        yield (
            "The test of sampling methods asks whether they take the same share of pregnant "
            "females. It pools the months, which can hide a bias."
        )
    if result.method_bias:
        yield (
            "The season is corrected for bias toward pregnant females, taking "
            f"{result.reference_method} as unbiased (--reference)."
        )
    if limits := result.bootstrap:
        yield f"{limits_source(limits, 'refits to females resampled within months')}."
    if result.peak_limits == "profile":
        yield "The peak's limits are from the profile likelihood, as refits would understate them."


def _sections(result: SeasonFit) -> Iterator[Section]:
    tables = result.tables()
    # To fit a terminal. The conceptions' limits are like the births', and the chart has the rest.
    months = tables["months"].loc[:, :"pi"].drop(columns=["conception_lower", "conception_upper"])
    months = short_limits(months).rename(columns={"lambda": "if_empty", "pi": "not_pregnant"})
    note = (
        "birth and conception are a female's chances of each in that month, and if_empty her "
        "chance of conceiving if she is not pregnant. not_pregnant is the fitted share that are "
        "not, as the month starts."
    )
    yield Section("Probabilities by month", months, note=note)
    yield Section("The sample by month", months[["month", "females", "pregnant"]], 0, part="data")
    if result.cosine_test:
        note = "The monthly estimates are regressed on a cosine and a sine of the month, t."
        yield Section("The cosine test in full", tables["cosine_test"], 0, note)


def describe(result: SeasonFit) -> Page:
    pregnancy = partial(_draw_pregnancy, result)
    return Page(
        TITLE,
        _sentence(result),
        list(_answer(result)),
        facts=list(_facts(result)),
        sections=list(_sections(result)),
        charts=[
            Chart("births", "Births through the year", partial(_draw_births, result)),
            Chart("pregnancy", "Pregnancy in the sample, against the fit", pregnancy, "checks"),
        ],
        data=[
            f"{result.females:,} females, {result.pregnant:,} pregnant. Gestation "
            f"{_gestation(result)}."
        ],
    )


def methods(result: SeasonFit, options: Options) -> Iterator[str]:
    yield (
        f"Monthly probabilities of conception and birth were estimated from {result.females:,} "
        f"females, {result.pregnant:,} of them pregnant, with the model of {MOREIRA.named} and a "
        f"gestation of {_gestation(result)}. The model was fitted to the counts of females by "
        "maximum likelihood."
    )
    if test := result.likelihood_ratio_test:
        cycles = "one harmonic" if test.df == 2 else f"{test.df // 2} harmonics"
        yield (
            "Seasonality was tested by the likelihood ratio between a constant rate of conception "
            f"and one whose logarithm followed {cycles} of the year, and the peak of births was "
            "taken from that curve."
        )
    if result.model == "harmonic":
        yield (
            "The sample could not determine each month separately, so the monthly probabilities "
            "were taken from the harmonic curve."
        )
    if result.method_bias:
        yield (
            "Each sampling method had its own odds of taking a pregnant female, with "
            f"{result.reference_method} assumed to be unbiased."
        )
    if limits := result.bootstrap:
        source = percentile_limits(limits, "refits to females resampled within month and method")
        peak = ", except for the peak's, which came from the profile likelihood"
        yield f"{source}{peak if result.peak_limits == 'profile' else ''}."
