"""The page of a simulation study."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd

from natality.analyses.result import Z95
from natality.analyses.study.result import Performance, SimulationStudy
from natality.report.drawing import BLUE, GREEN, GREY, ORANGE, PURPLE
from natality.report.page import Axes, Chart, Line, Options, Page, Section
from natality.report.phrases import and_listed, answer, rounded
from natality.report.references import ARSO_CIVIL, COUET

RESULT = SimulationStudy
_STYLES = {
    "censor": (BLUE, "o"),
    "strict": (PURPLE, "v"),
    "fill": (ORANGE, "s"),
    "model": (GREEN, "D"),
    "vitals": (BLUE, "D"),
}
_ESTIMATORS = {
    "censor": "leaving out intervals with gaps",
    "strict": "leaving out intervals with gaps more strictly",
    "fill": "counting unseen years as having no birth",
    "model": "the model of missed births",
    "vitals": "the model of mothers and calves",
}
_HELD = {"capture": "with a chance of {:g} of being seen", "length": "in a study of {:g} years"}
_AXES = {"capture": "Mean yearly chance of being seen", "length": "Length of study (years)"}
_NOMINAL_COVERAGE = 0.95
# Enough for the whole of the default study.
_MOST_ROWS = 60


class _Measure(NamedTuple):
    """A column of the scenarios to chart, and the value that a good estimator would have."""

    column: str
    error_column: str
    title: str
    axis: str
    target: float
    target_name: str


def _draw_estimators(scenarios: pd.DataFrame, across: str, measure: _Measure, axes: Axes) -> None:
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


def _charts(scenarios: pd.DataFrame, truth: float) -> Iterator[Chart]:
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
        axis="Share of 95% limits that hold the truth",
        target=_NOMINAL_COVERAGE,
        target_name="Ideal",
    )
    for across, held in (("capture", "length"), ("length", "capture")):
        value = scenarios[held].iloc[0]
        chosen = scenarios[scenarios[held] == value]
        # The charts by capture stay even with one point, so that a report always has some.
        if across == "length" and chosen[across].nunique() == 1:
            continue
        for measure in (mean, coverage):
            name = f"{measure.column}_by_{across}"
            title = f"{measure.title}, {_HELD[held].format(value)}"
            yield Chart(name, title, partial(_draw_estimators, chosen, across, measure))


def _first_design(result: SimulationStudy) -> list[Performance]:
    """Each estimator under the first scenario's design."""
    first = result.scenarios[0]
    return [
        scenario
        for scenario in result.scenarios
        if (scenario.capture, scenario.length) == (first.capture, first.length)
    ]


def _sentence(result: SimulationStudy) -> str:
    first, findings = result.scenarios[0], []
    for scenario in _first_design(result):
        bias, estimator = scenario.bias / result.truth, _ESTIMATORS[scenario.estimator]
        findings.append(
            f"{estimator} gives an interval {abs(bias):.1%} too {'long' if bias > 0 else 'short'}"
            if math.isfinite(bias)
            else f"{estimator} gives too few valid fits"
        )
    return (
        f"In a study of {first.length} years that sees {first.capture:.0%} of females each year, "
        f"{'; '.join(findings)}."
    )


def _answer(result: SimulationStudy) -> Iterator[Line]:
    """The truth, and each estimator's mean under the first scenario's design."""
    kind = "" if result.normalized else f"(unnormalised, as in {ARSO_CIVIL})"
    yield answer("True interval", result.truth, "years", kind)
    for scenario in _first_design(result):
        bias = scenario.bias / result.truth
        remark = "(too few valid fits)"
        if math.isfinite(bias):
            remark = f"({bias:+.1%}; its 95% limits hold the truth in {scenario.coverage:.0%})"
        yield answer(f"Mean by {scenario.estimator}", scenario.mean, "years", remark)


def _estimators(result: SimulationStudy) -> list[str]:
    return list(dict.fromkeys(scenario.estimator for scenario in result.scenarios))


def describe(result: SimulationStudy) -> Page:
    scenarios = result.tables()["scenarios"]
    meanings = "; ".join(f"{name} is {_ESTIMATORS[name]}" for name in _estimators(result))
    facts = [f"Estimators: {meanings}."]
    if not result.normalized:
        facts.append(
            "An unnormalised interval counts waits beyond the horizon as zero years (see "
            "--normalize)."
        )
    shown = scenarios.drop(columns="sd").rename(
        columns=lambda name: "se" if name.endswith("_se") else name
    )
    note = (
        "capture is the yearly chance of being seen and length the study's years. rmse is the root "
        "mean squared error, and coverage the share of 95% limits that hold the truth. Each se, "
        "like the charts' bars, is the noise left by a finite number of simulations."
    )
    fits = result.replicates * len(scenarios)
    return Page(
        "Simulation study of the birth interval",
        _sentence(result),
        list(_answer(result)),
        facts=facts,
        sections=[Section("Scenarios", shown, _MOST_ROWS, note)],
        charts=list(_charts(scenarios, result.truth)),
        data=[
            f"{result.replicates:,} simulated populations, each recruited from "
            f"{result.females:,} females over {result.years} years."
        ],
        checks=[f"{fits - scenarios['failed'].sum():,} of the {fits:,} fits were valid."],
    )


def methods(result: SimulationStudy, options: Options) -> Iterator[str]:
    estimators = _estimators(result)
    manner = "" if "vitals" in estimators else f", in the manner of {ARSO_CIVIL.named}"
    kind = "" if result.normalized else "unnormalised "
    yield (
        f"Estimation of the birth interval was tested on {result.replicates:,} simulated "
        f"populations for each design{manner}. "
        f"Each was recruited from a pool of {result.females:,} females over {result.years} years, "
        f"and had a true {kind}interval of {rounded(result.truth)} years."
    )
    if options.get("fit"):
        survival = options.get("survival")
        changed = "" if survival is None else f", but with an adult survival of {survival:g} a year"
        yield f"Its rates were taken from the model fitted to the real data{changed}."
    captures = sorted({scenario.capture for scenario in result.scenarios})
    lengths = sorted({scenario.length for scenario in result.scenarios})
    yield (
        "Females were seen with a mean yearly probability of "
        f"{and_listed([f'{capture:g}' for capture in captures], 'or')}, in the last "
        f"{and_listed([str(length) for length in lengths], 'or')} of those years."
    )
    if "vitals" in estimators:
        yield (
            "Calves were missed at the fitted rate, and the interval was estimated by fitting the "
            f"hidden Markov model of mothers and calves (after {COUET}) to each data set."
        )
    else:
        ways = and_listed([f"by {_ESTIMATORS[name]}" for name in estimators])
        yield f"The interval was estimated {ways}."
    yield (
        "Bias, root mean squared error and the coverage of the 95% confidence limits were "
        "calculated over the valid fits, with their Monte Carlo standard errors."
    )
