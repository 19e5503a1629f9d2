"""The page of a matrix analysis."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from natality.analyses.matrix import MatrixAnalysis
from natality.report.page import BLUE, GREY, ORANGE, Chart, Line, Page, Section, answer, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = MatrixAnalysis
TITLE = "Projection matrix"
COLUMNS = ("lambda", "net_reproductive_rate", "generation_time", "damping_ratio")
COMPARED = ("lambda", "Lambda (growth factor a step)")
_CENSUS = {
    "as given": "Census: the matrix's own. Columns are the stages that animals come from.",
    "pre-breeding": "Census: pre-breeding, just before the birth pulse, so from age 1.",
    "post-breeding": "Census: post-breeding, just after the birth pulse, so from age 0.",
}


def _by_stage(stages: list[str], values: np.ndarray, label: str, axes: "Axes") -> None:
    place, step = np.arange(len(stages)), -(-len(stages) // 12)
    axes.bar(place, values, color=BLUE)
    axes.set(
        xlabel="Stage or age",
        ylabel=label,
        xticks=place[::step],
        xticklabels=[s[:12] for s in stages[::step]],
    )


def _envelope(result: MatrixAnalysis, axes: "Axes") -> None:
    steps = np.arange(result.envelope.shape[1])
    axes.fill_between(
        steps, *result.envelope[:2], color=BLUE, alpha=0.3, label="Any starting structure"
    )
    for path in result.envelope[2:]:
        axes.plot(steps, path, color=ORANGE, label="The initial structure")
    axes.axhline(1, color=GREY, linestyle=":", label="The stable structure")
    axes.set(xlabel="Time steps", ylabel="Size relative to steady growth")


def describe(result: MatrixAnalysis) -> Page:
    lines = [
        Line(
            "Lambda",
            figure(result.lambda_, 5),
            f"(a growth rate of {figure(result.growth_rate)} a step)",
        ),
        answer("Net reproductive rate", result.net_reproductive_rate, "daughters"),
        answer("Generation time", result.generation_time, "steps"),
        answer("Damping ratio", result.damping_ratio),
    ]
    tables = result.tables()
    sections = [
        Section(
            "Transients, relative to steady growth", tables["transients"].dropna(axis=1, how="all")
        ),
        Section("Stages", tables["stages"]),
        Section("Entries, by elasticity", tables["entries"]),
    ]
    by_stage = {
        "stable_structure": (
            "The stable structure",
            result.stable_structure,
            "Share of the population",
        ),
        "reproductive_value": (
            "Reproductive value",
            result.reproductive_value,
            "Relative to the first stage",
        ),
        "elasticities": (
            "What lambda depends on",
            result.elasticities.sum(axis=0),
            "Elasticity of the stage's rates",
        ),
    }
    charts = [
        Chart(name, title, partial(_by_stage, result.stages, values, label))
        for name, (title, values, label) in by_stage.items()
    ]
    charts.append(
        Chart(
            "transients",
            "How far age structure can move the population",
            partial(_envelope, result),
        )
    )
    return Page(TITLE, lines, [_CENSUS[result.census]], sections, charts)
