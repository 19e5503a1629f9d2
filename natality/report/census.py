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


def _periods(periods: pd.DataFrame, axes: "Axes") -> None:
    place = range(len(periods))
    axes.bar(
        place, periods["estimate"], color=BLUE, alpha=0.6, tick_label=periods["period"].str[:14]
    )
    axes.vlines(place, periods["lower"], periods["upper"], color=GREY, label="95% limits")
    axes.set(xlabel="Period", ylabel="Proportion of young")


def describe(result: CensusComparison) -> Page:
    tables, period, highest = result.tables(), result.anova[0], result.headline()["highest"]
    test = (
        f"(F = {figure(period.statistic)} on {period.df} and {result.anova[-1].df} df, "
        f"{p_value(period.p_value or 0)})"
    )
    lines = [
        Line("Periods differ", "yes" if (period.p_value or 0) < 0.05 else "no evidence", test),
        answer(f"Most young: {highest}", result.proportion_young[highest]),
    ]
    titles = {
        "periods": "Proportion of young",
        "anova": "Analysis of variance",
        "tukey": "Tukey's comparisons",
    }
    sections = [Section(title, tables[name], 30) for name, title in titles.items()]
    return Page(
        TITLE,
        lines,
        [f"{result.counts:,} counts."],
        sections,
        [Chart("periods", "Young by period", partial(_periods, tables["periods"]))],
    )
