"""The page of a birth season."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from natality.analyses.proportions import wilson_limits
from natality.analyses.result import Estimate
from natality.analyses.season.result import SeasonFit, calendar_date
from natality.analyses.season.significance import ChiSquared
from natality.report.page import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Chart,
    Line,
    Page,
    Section,
    answer,
    figure,
    p_value,
    short_limits,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = SeasonFit
TITLE = "Birth season"
COLUMNS = (
    "females",
    "pregnant",
    "p_value",
    "peak_date",
    "amplitude",
    "amplitude_lower",
    "amplitude_upper",
)
COMPARED = ("amplitude", "Amplitude of the season (log scale)")


def _births(result: SeasonFit, axes: "Axes") -> None:
    months = result.tables()["months"]
    axes.bar(months["month"], months["birth"].fillna(0), color=BLUE, alpha=0.6, label="Estimate")
    if months["birth_upper"].notna().any():
        axes.vlines(
            range(12), months["birth_lower"], months["birth_upper"], color=GREY, label="95% limits"
        )
    if result.harmonic_birth_probability is not None:
        axes.plot(result.harmonic_birth_probability, color=ORANGE, label="Harmonic model")
    if result.uncorrected_birth_probability is not None:
        axes.plot(result.uncorrected_birth_probability, "x", color=RED, label="Uncorrected")
    for month in np.flatnonzero(months["birth"].isna()):
        axes.text(float(month), 0, "?", ha="center", va="bottom", size=14)
    axes.set(xlabel="Month of birth", ylabel="Probability that a female gives birth")


def _pregnancy(result: SeasonFit, axes: "Axes") -> None:
    females = np.where(result.sampled > 0, result.sampled, np.nan)
    share = result.sampled_pregnant / females
    lower, upper = wilson_limits(share, females)
    axes.plot(1 - result.not_pregnant_probability, color=BLUE, label="Fitted, in the population")
    axes.plot(share, "o", color=GREY, label="In the sample, with 95% limits")
    axes.vlines(range(12), lower, upper, color=GREY)
    axes.set(
        xlabel="Start of the month",
        ylabel="Share pregnant",
        ylim=(0, None),
        xticks=range(12),
        xticklabels=result.tables()["months"]["month"],
    )


def seasonal_line(test: ChiSquared) -> Line:
    ratio = f"(likelihood ratio {figure(test.statistic)} on {test.df} df, {p_value(test.p_value)})"
    return Line("Seasonal", "yes" if test.p_value < 0.05 else "no evidence", ratio)


def peak_line(peak: Estimate | None) -> Line:
    limits = ""
    if peak and (peak.lower, peak.upper) == (0, 365):
        limits = "(95% CI the whole year)"
    elif peak and peak.lower is not None and peak.upper is not None:
        limits = f"(95% CI {calendar_date(peak.lower)} to {calendar_date(peak.upper)})"
    return Line("Peak of births", calendar_date(peak.estimate) if peak else "none", limits)


def _season_lines(result: SeasonFit) -> list[Line]:
    """What the harmonic model says, if it has a valid fit."""
    if result.likelihood_ratio_test is None:
        return []
    return [
        seasonal_line(result.likelihood_ratio_test),
        peak_line(result.peak_day),
        answer("Amplitude", result.amplitude, remark="on the log scale"),
    ]


def _method_lines(result: SeasonFit) -> list[Line]:
    lines = []
    if test := result.method_test:
        statistic = f"chi-squared = {figure(test.statistic)}"
        remark = f"({test.df} df, {p_value(test.p_value)}; it pools months, which can mask a bias)"
        lines.append(Line("The paper's test of methods", statistic, remark))
    for method, bias in result.method_bias.items():
        lines.append(answer(f"Bias of {method}", bias, "times"))
    return lines


def _answer(result: SeasonFit) -> list[Line]:
    lines = _season_lines(result)
    if test := result.cosine_test:
        remark = f"(2 and 9 df, {p_value(test.p_value)})"
        lines.append(Line("The paper's cosine test", f"F = {figure(test.statistic)}", remark))
    births = sum(month.estimate for month in result.birth_probability)
    return [*lines, answer("Births a female", births, "a year"), *_method_lines(result)]


def _facts(result: SeasonFit) -> list[str]:
    days = result.gestation_days
    gestation = f"{days:g} days" if days else f"{result.gestation} months"
    facts = [
        f"{result.females:,} females, {result.pregnant:,} pregnant. Gestation {gestation}. "
        f"Log-likelihood {result.log_likelihood:.2f}."
    ]
    if result.method_bias:
        facts.append(
            "The season is corrected for bias toward pregnant females, taking "
            f"{result.reference_method} as unbiased (--reference)."
        )
    if result.bootstrap:
        facts.append(
            f"Limits: {result.bootstrap.draws:,} refits to females resampled within months."
        )
    if result.peak_limits == "profile":
        facts.append(
            "The peak's limits are from the profile likelihood, as refits would understate them."
        )
    return facts


def describe(result: SeasonFit) -> Page:
    tables = result.tables()
    # To fit a terminal. The conceptions' limits are like the births', and the chart has the rest.
    months = tables["months"].loc[:, :"pi"].drop(columns=["conception_lower", "conception_upper"])
    sections = [Section("Probabilities by month", short_limits(months))]
    if result.cosine_test:
        sections.append(Section("Cosine analysis of variance", tables["cosine_test"]))
    charts = [
        Chart("births", "Births through the year", partial(_births, result)),
        Chart("pregnancy", "Pregnancy through the year", partial(_pregnancy, result)),
    ]
    return Page(TITLE, _answer(result), _facts(result), sections, charts)
