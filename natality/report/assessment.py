"""The page of an assessment."""

from functools import partial
from typing import TYPE_CHECKING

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
    Page,
    Section,
    answer,
    sampler_line,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = Assessment
_LABELS = {
    "carrying_capacity": ("Carrying capacity", "animals"),
    "max_growth_rate": ("Maximum growth rate", "a year"),
    "minimum_abundance": ("Minimum abundance", "animals"),
    "abundance": ("Abundance in {year}", "animals"),
    "depletion": ("Share of capacity in {year}", ""),
}
_METHODS = {"nuts": "NUTS", "sir": "sampling-importance-resampling", "ml": "maximum likelihood"}


def _trajectory(result: Assessment, since: int, axes: "Axes") -> None:
    shown = result.years >= since
    axes.plot(result.years[shown], result.abundance[shown], color=BLUE, label="Abundance")
    if result.abundance_limits is not None:
        axes.fill_between(
            result.years[shown],
            *result.abundance_limits[:, shown],
            color=BLUE,
            alpha=0.2,
            lw=0,
            label="95% limits",
        )
    if result.catches[shown].max() > 0.01 * result.abundance.max():
        axes.bar(result.years[shown], result.catches[shown], color=ORANGE, label="Catch")
    series = result.tables()["surveys"].groupby("series", sort=False)
    for (name, own), marker, colour in zip(
        series, "osD^v" * 9, ("black", RED, GREEN, PURPLE, GREY) * 9, strict=False
    ):
        factor = np.exp(Z95 * np.sqrt(np.log1p(own["cv"] ** 2)))
        axes.vlines(
            own["year"],
            own["abundance"] / factor,
            own["abundance"] * factor,
            color=colour,
            linewidth=0.8,
        )
        axes.plot(
            own["year"],
            own["abundance"],
            marker,
            color=colour,
            markersize=4,
            label="Surveys" if name == "abundance" else f"Index {name[:20]}",
        )
    axes.set(
        xlabel="Year",
        ylabel="Animals",
        ylim=(0, min(axes.get_ylim()[1], 1.6 * result.abundance.max())),
    )


def _density(histogram: np.ndarray, label: str, name: str, axes: "Axes") -> None:
    axes.fill_between(
        histogram[0], histogram[2], step="mid", color=BLUE, alpha=0.6, lw=0, label=name
    )
    axes.step(histogram[0], histogram[1], where="mid", color=ORANGE, label="Feasible prior")
    axes.set(xlabel=label, ylabel="Density", ylim=(0, None), yticks=[])


def describe(result: Assessment) -> Page:
    labels = {
        name: (label.format(year=result.status_year), unit)
        for name, (label, unit) in _LABELS.items()
    }
    bayesian, tables = result.method != "ml", result.tables()
    lines = [
        answer(label, result.posterior[name], unit, kind="CrI" if bayesian else "CI")
        for name, (label, unit) in labels.items()
    ]
    causes = ", ".join(f"{count:,} {label}" for label, count in result.infeasible.items())
    lines.append(
        answer(
            "Infeasible prior draws",
            100 * (result.diagnostics.infeasible_share or 0),
            "%",
            causes and f"({causes})",
        )
    )
    if bayesian:
        lines.append(sampler_line(result.diagnostics))
    facts = [
        f"The {'generalised logistic' if result.model == 'logistic' else 'age-structured'} model, "
        f"by {_METHODS[result.method]}."
    ]
    name = "Posterior" if bayesian else "Approximate likelihood"
    sections = [
        Section(name, tables["posterior"], 30),
        Section("The prior, without its infeasible draws", tables["prior"], 30),
        Section("Trajectory", tables["trajectory"], 0),
    ]
    charts = [
        Chart(
            "trajectory",
            "The population, its catches and its surveys",
            partial(_trajectory, result, result.years[0]),
        ),
        Chart(
            "surveys",
            "Since the first survey",
            partial(_trajectory, result, min(own.year for own in result.surveys) - 3),
        ),
    ]
    for key, (label, unit) in labels.items():
        if key in result.histograms:
            charts.append(
                Chart(
                    key,
                    label,
                    partial(
                        _density,
                        result.histograms[key],
                        f"{label} ({unit})" if unit else label,
                        name,
                    ),
                )
            )
    return Page("Assessment", lines, facts, sections, charts)
