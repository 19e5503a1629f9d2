"""The page of an assessment."""

from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from natality.analyses.assessment.result import Assessment
from natality.analyses.result import Z95
from natality.report.page import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Chart,
    Line,
    Page,
    Section,
    answer,
    sampler_line,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Label(NamedTuple):
    text: str
    unit: str = ""


RESULT = Assessment
_METHODS = {"nuts": "NUTS", "sir": "sampling-importance-resampling", "ml": "maximum likelihood"}
_MODELS = {"logistic": "generalised logistic", "age": "age-structured"}
_SURVEY_STYLES = (("o", "black"), ("s", RED), ("D", GREEN), ("^", PURPLE), ("v", GREY))
_VISIBLE_CATCH = 0.01  # Of the highest abundance. Smaller bars would show only in the legend.
_HEADROOM = 1.6  # So that one vague survey cannot flatten the trajectory.
_YEARS_BEFORE_SURVEYS = 3


def _labels(result: Assessment) -> dict[str, _Label]:
    return {
        "carrying_capacity": _Label("Carrying capacity", "animals"),
        "max_growth_rate": _Label("Maximum growth rate", "a year"),
        "minimum_abundance": _Label("Minimum abundance", "animals"),
        "abundance": _Label(f"Abundance in {result.status_year}", "animals"),
        "depletion": _Label(f"Share of capacity in {result.status_year}"),
    }


def _surveys(result: Assessment, axes: "Axes") -> None:
    """Each survey with its lognormal 95% limits."""
    by_series = result.tables()["surveys"].groupby("series", sort=False)
    for (name, surveys), (marker, colour) in zip(by_series, cycle(_SURVEY_STYLES)):
        years, abundance = surveys["year"], surveys["abundance"]
        factor = np.exp(Z95 * np.sqrt(np.log1p(surveys["cv"] ** 2)))
        label = "Surveys" if name == "abundance" else f"Index {name:.20}"
        axes.vlines(years, abundance / factor, abundance * factor, color=colour, linewidth=0.8)
        axes.plot(years, abundance, marker, color=colour, markersize=4, label=label)


def _trajectory(result: Assessment, since: int, axes: "Axes") -> None:
    shown = result.years >= since
    years, catches, highest = result.years[shown], result.catches[shown], result.abundance.max()
    axes.plot(years, result.abundance[shown], color=BLUE, label="Abundance")
    if result.abundance_limits is not None:
        lower, upper = result.abundance_limits[:, shown]
        axes.fill_between(years, lower, upper, color=BLUE, alpha=0.2, lw=0, label="95% limits")
    if catches.max() > _VISIBLE_CATCH * highest:
        axes.bar(years, catches, color=ORANGE, label="Catch")
    _surveys(result, axes)
    _, top = axes.get_ylim()
    axes.set(xlabel="Year", ylabel="Animals", ylim=(0, min(top, _HEADROOM * highest)))


def _density(histogram: np.ndarray, label: _Label, name: str, axes: "Axes") -> None:
    middles, prior, posterior = histogram
    axes.fill_between(middles, posterior, step="mid", color=BLUE, alpha=0.6, lw=0, label=name)
    axes.step(middles, prior, where="mid", color=ORANGE, label="Feasible prior")
    xlabel = f"{label.text} ({label.unit})" if label.unit else label.text
    axes.set(xlabel=xlabel, ylabel="Density", ylim=(0, None), yticks=[])


def _answer(result: Assessment) -> list[Line]:
    bayesian = result.method != "ml"
    lines = [
        answer(label.text, result.posterior[name], label.unit, kind="CrI" if bayesian else "CI")
        for name, label in _labels(result).items()
    ]
    percent = 100 * (result.diagnostics.infeasible_share or 0)
    causes = ", ".join(f"{count:,} {status}" for status, count in result.infeasible.items())
    lines.append(answer("Infeasible prior draws", percent, "%", f"({causes})" if causes else ""))
    if bayesian:
        lines.append(sampler_line(result.diagnostics))
    return lines


def _charts(result: Assessment, distribution: str) -> list[Chart]:
    since = min(survey.year for survey in result.surveys) - _YEARS_BEFORE_SURVEYS
    whole = partial(_trajectory, result, result.years[0])
    charts = [
        Chart("trajectory", "The population, its catches and its surveys", whole),
        Chart("surveys", "Since the first survey", partial(_trajectory, result, since)),
    ]
    for name, label in _labels(result).items():
        if name in result.histograms:
            draw = partial(_density, result.histograms[name], label, distribution)
            charts.append(Chart(name, label.text, draw))
    return charts


def describe(result: Assessment) -> Page:
    distribution = "Approximate likelihood" if result.method == "ml" else "Posterior"
    facts = [f"The {_MODELS[result.model]} model, by {_METHODS[result.method]}."]
    tables = result.tables()
    sections = [
        Section(distribution, tables["posterior"], 30),
        Section("The prior, without its infeasible draws", tables["prior"], 30),
        Section("Trajectory", tables["trajectory"], 0),
    ]
    return Page("Assessment", _answer(result), facts, sections, _charts(result, distribution))
