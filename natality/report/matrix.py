"""The page of a matrix analysis."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from natality.analyses.matrix.result import MatrixAnalysis
from natality.report.life_table import expectancy_line
from natality.report.page import BLUE, GREY, ORANGE, Chart, Line, Page, Section, answer, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = MatrixAnalysis
TITLE = "Projection matrix"
COLUMNS = ("lambda", "breeding_lambda", "net_reproductive_rate", "generation_time", "damping_ratio")
COMPARED = ("lambda", "Lambda (growth factor a step)")
_CENSUS = {
    "as given": "Census: the matrix's own. Columns are the stages that animals come from.",
    "pre-breeding": "Census: pre-breeding, just before the birth pulse, so with no newborns.",
    "post-breeding": "Census: post-breeding, just after the birth pulse, so from age 0.",
}
# What fits under a chart: this many names of stages, of this many letters.
_MOST_TICKS = 12
_LONGEST_TICK = 12


def _draw_by_stage(stages: list[str], values: np.ndarray, label: str, axes: "Axes") -> None:
    places, every = np.arange(len(stages)), math.ceil(len(stages) / _MOST_TICKS)
    axes.bar(places, values, color=BLUE)
    axes.set(
        xlabel="Stage or age",
        ylabel=label,
        xticks=places[::every],
        xticklabels=[stage[:_LONGEST_TICK] for stage in stages[::every]],
    )


def _draw_envelope(result: MatrixAnalysis, axes: "Axes") -> None:
    upper, lower, *paths = result.envelope
    steps = np.arange(len(upper))
    axes.fill_between(steps, upper, lower, color=BLUE, alpha=0.3, label="Any starting structure")
    for path in paths:
        axes.plot(steps, path, color=ORANGE, label="The initial structure")
    axes.axhline(1, color=GREY, linestyle=":", label="The stable structure")
    axes.set(xlabel="Time steps", ylabel="Size relative to steady growth")


def _charts(result: MatrixAnalysis) -> list[Chart]:
    bars = partial(_draw_by_stage, result.stages)
    return [
        Chart(
            "stable_structure",
            "The stable structure",
            partial(bars, result.stable_structure, "Share of the population"),
        ),
        Chart(
            "reproductive_value",
            "Reproductive value",
            partial(bars, result.reproductive_value, "Relative to the first stage"),
        ),
        Chart(
            "elasticities",
            "What lambda depends on",
            partial(bars, result.elasticities.sum(axis=0), "Elasticity of the stage's rates"),
        ),
        Chart(
            "transients",
            "How far age structure can move the population",
            partial(_draw_envelope, result),
        ),
    ]


def _answer(result: MatrixAnalysis) -> list[Line]:
    unit, why = "step" if result.class_width == 1 else "year", result.not_meaningful
    growth = f"(a growth rate of {figure(result.growth_rate)} a {unit})"
    lines = [Line("Lambda", figure(result.lambda_, digits=5), growth)]
    for label, name, units in (
        ("Net reproductive rate", "net_reproductive_rate", "daughters"),
        ("Generation time", "generation_time", f"{unit}s"),
    ):
        value = getattr(result, name)
        lines.append(answer(label, value, "" if value is None else units, why.get(name, "")))
    if result.breeding_lambda is not None:
        lines += [
            answer("Lambda of the breeding stages", result.breeding_lambda, digits=5),
            answer("Their generation time", result.breeding_generation_time, f"{unit}s"),
        ]
    if result.life_table:
        lines.append(expectancy_line(result.life_table))
    return [*lines, answer("Damping ratio", result.damping_ratio)]


def describe(result: MatrixAnalysis) -> Page:
    tables = result.tables()
    transients = tables["transients"].dropna(axis=1, how="all")
    sections = [
        Section("Transients, relative to steady growth", transients),
        Section("Stages", tables["stages"]),
        Section("Entries, by elasticity", tables["entries"]),
    ]
    facts = [_CENSUS[result.census]]
    if result.class_width != 1:
        facts.append(
            "The matrix, its sensitivities, the damping ratio and the transients are for steps of "
            f"{result.class_width:g} years."
        )
    return Page(TITLE, _answer(result), facts, sections, _charts(result))
