"""The page of a simulation study."""

import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from natality.analyses.result import Z95
from natality.analyses.study.result import SimulationStudy
from natality.report.page import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    Chart,
    Line,
    Page,
    Section,
    answer,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = SimulationStudy
_STYLES = {
    "censor": (BLUE, "o"),
    "strict": (PURPLE, "v"),
    "fill": (ORANGE, "s"),
    "model": (GREEN, "D"),
    "vitals": (BLUE, "D"),
}
_AXES = {"capture": "Mean capture probability", "length": "Length of study (years)"}
_NOMINAL_COVERAGE = 0.95
# Enough for the paper's whole study.
_MOST_ROWS = 60


class _Measure(NamedTuple):
    """A column of the scenarios to chart, and the value that a good estimator would have."""

    column: str
    error_column: str
    title: str
    axis: str
    target: float
    target_name: str


def _compare(scenarios: pd.DataFrame, across: str, measure: _Measure, axes: "Axes") -> None:
    for estimator, rows in scenarios.sort_values(across).groupby("estimator"):
        colour, marker = _STYLES[estimator]
        axes.errorbar(
            rows[across],
            rows[measure.column],
            Z95 * rows[measure.error_column],
            color=colour,
            marker=marker,
            markersize=4,
            linestyle="-",
            label=estimator,
        )
    axes.axhline(measure.target, color=GREY, linestyle=":", label=measure.target_name)
    axes.set(xlabel=_AXES[across], ylabel=measure.axis)


def _charts(scenarios: pd.DataFrame, truth: float) -> list[Chart]:
    """Capture and length vary in turn, with the other held at the first scenario's."""
    mean = _Measure(
        column="mean",
        error_column="bias_se",
        title="Estimates",
        axis="Mean estimate (years)",
        target=truth,
        target_name="Truth",
    )
    coverage = _Measure(
        column="coverage",
        error_column="coverage_se",
        title="Coverage",
        axis="Coverage of the 95% limits",
        target=_NOMINAL_COVERAGE,
        target_name="Nominal",
    )
    charts = []
    for across, held in (("capture", "length"), ("length", "capture")):
        value = scenarios[held].iloc[0]
        chosen = scenarios[scenarios[held] == value]
        # The charts by capture stay even with one point, so that a report always has some.
        if across == "length" and chosen[across].nunique() == 1:
            continue
        for measure in (mean, coverage):
            name, title = f"{measure.column}_by_{across}", f"{measure.title}, at {held} {value:g}"
            charts.append(Chart(name, title, partial(_compare, chosen, across, measure)))
    return charts


def _answers(result: SimulationStudy) -> list[Line]:
    """The truth, and each estimator's mean under the first scenario's design."""
    kind = "(normalised)" if result.normalized else "(the paper's Eq. 3)"
    lines = [answer("True interval", result.truth, "years", kind)]
    first = result.scenarios[0]
    for scenario in result.scenarios:
        if (scenario.capture, scenario.length) == (first.capture, first.length):
            bias = scenario.bias / result.truth
            outcome = f"{bias:+.1%}" if math.isfinite(bias) else "too few valid fits"
            remark = f"({outcome} at capture {scenario.capture:g} over {scenario.length} years)"
            lines.append(answer(f"Mean by {scenario.estimator}", scenario.mean, "years", remark))
    return lines


def describe(result: SimulationStudy) -> Page:
    scenarios = result.tables()["scenarios"]
    facts = [
        f"{result.replicates:,} populations, each recruited from {result.females:,} females over "
        f"{result.years} years.",
        "Each se is a Monte Carlo error, and the figures' bars are 95% limits from it.",
    ]
    shown = scenarios.drop(columns="sd").rename(
        columns=lambda name: "se" if name.endswith("_se") else name
    )
    return Page(
        "Simulation study of the birth interval",
        _answers(result),
        facts,
        [Section("Scenarios", shown, _MOST_ROWS)],
        _charts(scenarios, result.truth),
    )
