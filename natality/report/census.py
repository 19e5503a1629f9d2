"""The page of a comparison of censuses."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from natality.analyses.census import CensusComparison
from natality.report.page import BLUE, GREY, Chart, Line, Page, Section, answer, figure, p_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = CensusComparison
TITLE = "Proportion of young"
COLUMNS = ("counts", "F", "p_value", "highest")
COMPARED = ("F", "F ratio between periods")
_SECTIONS = {
    "periods": "Proportion of young",
    "anova": "Analysis of variance",
    "tukey": "Tukey's comparisons",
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


def _answer(result: CensusComparison) -> list[Line]:
    period, *_, residual = result.anova
    chance, highest = period.p_value or 0, result.headline()["highest"]
    test = (
        f"(F = {figure(period.statistic)} on {period.df} and {residual.df} df, {p_value(chance)})"
    )
    return [
        Line("Periods differ", "yes" if chance < 0.05 else "no evidence", test),
        answer(f"Most young: {highest}", result.proportion_young[highest]),
    ]


def describe(result: CensusComparison) -> Page:
    tables = result.tables()
    sections = [Section(title, tables[name], _ROWS_SHOWN) for name, title in _SECTIONS.items()]
    chart = Chart("periods", "Young by period", partial(_periods, tables["periods"]))
    return Page(TITLE, _answer(result), [f"{result.counts:,} counts."], sections, [chart])
