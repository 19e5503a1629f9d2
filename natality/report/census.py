"""The page of a comparison of censuses."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from natality.analyses.census.result import CensusComparison, WeightedAnalysis, highest
from natality.report.page import BLUE, GREY, Chart, Line, Page, Section, answer, figure, p_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = CensusComparison
TITLE = "Proportion of young"
COLUMNS = ("counts", "weighted_F", "weighted_p_value", "weighted_highest", "p_value")
COMPARED = ("weighted_F", "F ratio between periods")
_SECTIONS = {
    "weighted_periods": "Proportion of young",
    "weighted_tests": "Analysis of deviance",
    "periods": "The paper's means, in which all counts weigh alike",
    "anova": "The paper's analysis of variance",
    "tukey": "Tukey's comparisons of those means",
}
# Enough for every pair of eight periods.
_ROWS_SHOWN = 30
# Longer names would run into each other under the bars.
_LONGEST_LABEL = 14


def _periods(periods: pd.DataFrame, axes: "Axes") -> None:
    place, labels = range(len(periods)), periods["period"].str[:_LONGEST_LABEL]
    axes.bar(place, periods["estimate"], color=BLUE, alpha=0.6, tick_label=labels)
    axes.vlines(place, periods["lower"], periods["upper"], color=GREY, label="95% limits")
    axes.set(xlabel="Period", ylabel="Proportion of young")


def _verdict(label: str, chance: float | None, statistic: str) -> Line:
    chance = chance or 0
    return Line(
        label, "yes" if chance < 0.05 else "no evidence", f"({statistic}, {p_value(chance)})"
    )


def _weighted_lines(weighted: WeightedAnalysis) -> list[Line]:
    period, most = weighted.tests[0], highest(weighted.proportion_young)
    statistic = f"chi-squared = {figure(period.deviance)} on {period.df} df"
    if weighted.residual_df:
        statistic = f"F = {figure(period.statistic)} on {period.df} and {weighted.residual_df} df"
    return [
        _verdict("Periods differ", period.p_value, statistic),
        answer(f"Most young: {most}", weighted.proportion_young[most]),
    ]


def _paper_lines(result: CensusComparison) -> list[Line]:
    if not result.anova:
        return []
    period, *_, residual = result.anova
    statistic = f"F = {figure(period.statistic)} on {period.df} and {residual.df} df"
    return [_verdict("By the paper's unweighted test", period.p_value, statistic)]


def describe(result: CensusComparison) -> Page:
    tables, lines, facts = result.tables(), _paper_lines(result), [f"{result.counts:,} counts."]
    if weighted := result.weighted:
        lines = _weighted_lines(weighted) + lines
        facts.append(
            "Each count weighs as much as it has animals, with a dispersion of "
            f"{figure(weighted.dispersion)} (quasi-binomial)."
        )
    sections = [Section(_SECTIONS[name], table, _ROWS_SHOWN) for name, table in tables.items()]
    periods = tables.get("weighted_periods", tables["periods"])
    chart = Chart("periods", "Young by period", partial(_periods, periods))
    return Page(TITLE, lines, facts, sections, [chart])
