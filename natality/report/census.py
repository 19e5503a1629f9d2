"""The page of a comparison of censuses."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from natality.analyses.census.result import CensusComparison, WeightedAnalysis, highest
from natality.report.drawing import GREY, draw_bars
from natality.report.page import Axes, Chart, Line, Options, Page, Section
from natality.report.phrases import (
    SIGNIFICANT,
    and_listed,
    answer,
    counted,
    p_value,
    rounded,
    verdict,
)
from natality.report.references import MOREIRA

RESULT = CensusComparison
TITLE = "Proportion of young"
COLUMNS = ("counts", "weighted_F", "weighted_p_value", "weighted_highest", "p_value")
COMPARED = ("weighted_F", "Evidence that periods differ (F ratio)")
NOTE = (
    "The weighted test lets each count weigh as much as it has animals, and weighted_highest is "
    "the period with most young. The last p_value is of the unweighted test."
)
_SECTIONS = {
    "weighted_periods": "Proportion of young",
    "weighted_tests": "Tests of each factor (analysis of deviance; the statistic is F)",
    "periods": "Unweighted means, in which all counts weigh alike",
    "anova": "Unweighted analysis of variance (the statistic is F)",
    "tukey": "Differences between the unweighted means (Tukey's test)",
}
# Enough for every pair of eight periods.
_ROWS_SHOWN = 30


def _sentence(result: CensusComparison) -> str:
    """By the weighted analysis, which a result saved by release 0.1.0 lacks."""
    weighted = result.weighted
    young = weighted.proportion_young if weighted else result.proportion_young
    tests = weighted.tests if weighted else result.anova
    most, least = highest(young), min(young, key=lambda period: young[period].estimate)
    spread = f"from {young[least].estimate:.1%} in {least} to {young[most].estimate:.1%} in {most}"
    if not tests:
        return f"The proportion of young ranges {spread}, and the difference cannot be tested."
    chance = tests[0].p_value or 0
    if chance < SIGNIFICANT:
        return f"The proportion of young differs between periods ({p_value(chance)}), {spread}."
    return (
        f"The data give no evidence that the proportion of young differs between periods "
        f"({p_value(chance)}). It ranges {spread}."
    )


def _answer(result: CensusComparison) -> Iterator[Line]:
    if weighted := result.weighted:
        test, most = weighted.tests[0], highest(weighted.proportion_young)
        statistic = f"chi-squared = {rounded(test.deviance)} on {test.df} df"
        if weighted.residual_df:
            statistic = f"F = {rounded(test.statistic)} on {test.df} and {weighted.residual_df} df"
        yield verdict("Periods differ", test.p_value or 0, statistic)
        yield answer(f"Most young: {most}", weighted.proportion_young[most])
    if result.anova:
        period, *_, residual = result.anova
        statistic = f"F = {rounded(period.statistic)} on {period.df} and {residual.df} df"
        yield verdict("By the unweighted test", period.p_value or 0, statistic)


def _independence(weighted: WeightedAnalysis) -> str:
    if not weighted.residual_df:
        return "With no repeated counts, the animals had to be taken as independent."
    return (
        f"The counts are taken to vary {rounded(weighted.dispersion)} times as much as independent "
        "animals would (the dispersion). The weighted limits and tests allow for that."
    )


def _draw_periods(periods: pd.DataFrame, axes: Axes) -> None:
    draw_bars(axes, periods["period"].tolist(), periods["estimate"].to_numpy())
    axes.vlines(range(len(periods)), periods["lower"], periods["upper"], color=GREY)
    axes.set(xlabel="Period", ylabel="Proportion of young")


def describe(result: CensusComparison) -> Page:
    tables = result.tables()
    periods = tables.get("weighted_periods", tables["periods"])
    draw = partial(_draw_periods, periods)
    page = Page(
        TITLE,
        _sentence(result),
        list(_answer(result)),
        sections=[Section(_SECTIONS[name], table, _ROWS_SHOWN) for name, table in tables.items()],
        charts=[Chart("periods", "Young by period, with 95% limits", draw)],
        data=[f"{counted(result.counts, 'count')} in {len(periods)} periods."],
    )
    if result.weighted:
        page.facts.append(
            "Each count weighs as much as it has animals (a quasi-binomial model). Trust that over "
            f"the unweighted analysis of {MOREIRA.named} where they disagree."
        )
        page.checks.append(_independence(result.weighted))
    return page


def methods(result: CensusComparison, options: Options) -> Iterator[str]:
    yield f"The proportion of young was compared between periods in {result.counts:,} counts."
    if weighted := result.weighted:
        terms = and_listed([test.term for test in weighted.tests])
        model, tests = "binomial logistic regression", "chi-squared tests"
        if weighted.residual_df:
            model = (
                f"quasi-binomial logistic regression (dispersion {rounded(weighted.dispersion)})"
            )
            tests = "F tests"
        yield (
            f"It was modelled by {model} on {terms}, with type II {tests} and Wilson's 95% "
            "confidence limits."
        )
    if result.anova:
        terms = and_listed([effect.term for effect in result.anova[:-1]])
        yield (
            f"Following {MOREIRA.named}, the unweighted proportions were {'also ' * bool(weighted)}"
            f"put to an analysis of variance on {terms}, with type II sums of squares, and periods "
            "were compared by Tukey's test."
        )
