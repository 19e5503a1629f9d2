"""The page of a matrix analysis."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from natality.analyses.matrix.result import MatrixAnalysis
from natality.report.drawing import BLUE, GREY, ORANGE, draw_bars
from natality.report.life_table import expectancy_line
from natality.report.methods import EXACT_RATES, SEPARATE_FECUNDITY
from natality.report.page import Axes, Chart, Line, Options, Page, Section
from natality.report.phrases import answer, rounded
from natality.report.references import CASWELL

RESULT = MatrixAnalysis
TITLE = "Projection matrix"
COLUMNS = ("lambda", "breeding_lambda", "net_reproductive_rate", "generation_time", "damping_ratio")
COMPARED = ("lambda", "Growth factor (lambda)")
NOTE = (
    "lambda is the factor by which the population grows in a step, and the net reproductive rate "
    "the daughters of a female's lifetime. A higher damping ratio means faster settling."
)
_CENSUS = {
    "as given": "In the matrix as analysed, the columns are the stages that animals come from.",
    "pre-breeding": "Animals are counted just before the births (pre-breeding), without age 0.",
    "post-breeding": "Animals are counted just after the births (post-breeding), so from age 0.",
}
_STEADY = 1e-6  # A smaller change in a step is rounding, or as good as none.


def _draw_by_stage(stages: list[str], values: np.ndarray, label: str, axes: Axes) -> None:
    draw_bars(axes, stages, values)
    axes.set(xlabel="Stage or age", ylabel=label)


def _draw_envelope(result: MatrixAnalysis, axes: Axes) -> None:
    upper, lower, *paths = result.envelope
    steps = np.arange(len(upper))
    axes.fill_between(steps, upper, lower, color=BLUE, alpha=0.3, label="Any starting structure")
    for path in paths:
        axes.plot(steps, path, color=ORANGE, label="The initial structure")
    axes.axhline(1, color=GREY, linestyle=":", label="The stable structure")
    axes.set(xlabel="Time steps", ylabel="Size relative to steady growth")


def _charts(result: MatrixAnalysis) -> Iterator[Chart]:
    bars = partial(_draw_by_stage, result.stages)
    draw = partial(bars, result.stable_structure, "Share of the population")
    yield Chart("stable_structure", "The stable structure, to which the population settles", draw)
    draw = partial(bars, result.reproductive_value, "Relative to the first stage")
    title = "Reproductive value: each stage's worth to future growth"
    yield Chart("reproductive_value", title, draw)
    draw = partial(bars, result.elasticities.sum(axis=0), "Elasticity of the stage's rates")
    yield Chart("elasticities", "What growth depends on", draw)
    draw = partial(_draw_envelope, result)
    yield Chart("transients", "How far age structure can move the population", draw)


def _unit(result: MatrixAnalysis) -> str:
    """A life table's ages are in years, but a matrix does not say how long its step is."""
    return "time step" if result.census == "as given" else "year"


def _change(factor: float) -> str:
    if abs(factor - 1) < _STEADY:
        return "stays the same size"
    return f"{'grows' if factor > 1 else 'shrinks'} by {rounded(100 * abs(factor - 1), 2)}%"


def _sentence(result: MatrixAnalysis) -> str:
    if result.breeding_lambda is None:
        return (
            "At these rates, once its structure has settled, the population "
            f"{_change(result.lambda_)} each {_unit(result)}."
        )
    return (
        f"At these rates the breeding population {_change(result.breeding_lambda)} each "
        f"{_unit(result)}. The whole matrix's growth factor belongs to other stages, and hides "
        "that."
    )


def _answer(result: MatrixAnalysis) -> Iterator[Line]:
    unit, why = _unit(result), result.not_meaningful
    growth = f"(a {unit}; its logarithm, r, is {rounded(result.growth_rate)})"
    yield Line("Growth factor (lambda)", rounded(result.lambda_, digits=5), growth)
    lifetime = why.get("net_reproductive_rate", "(R0, in a female's lifetime)")
    yield answer("Net reproductive rate", result.net_reproductive_rate, "daughters", lifetime)
    generation = why.get("generation_time", "")
    yield answer("Generation time", result.generation_time, f"{unit}s", generation)
    if result.breeding_lambda is not None:
        yield answer("Lambda of the breeding stages", result.breeding_lambda, digits=5)
        yield answer("Their generation time", result.breeding_generation_time, f"{unit}s")
    if result.life_table:
        yield expectancy_line(result.life_table)
    settling = "(higher means that the structure settles sooner)"
    yield answer("Damping ratio", result.damping_ratio, remark=settling)


def _sections(result: MatrixAnalysis) -> list[Section]:
    tables = result.tables()
    matrix = tables["matrix"].copy()
    matrix.insert(0, "to", result.stages, allow_duplicates=True)
    title = "The matrix, with a column for each stage that animals come from"
    return [
        Section(
            "Stages",
            tables["stages"],
            note="stable_structure is each stage's share once the population has settled, and "
            "reproductive_value an animal's worth to future growth, against the first stage's.",
        ),
        Section(
            "The matrix's entries, the most influential first",
            tables["entries"],
            note="Sensitivity is the change in lambda for a unit change in the entry. Elasticity "
            "is the % change for a 1% change.",
        ),
        Section(
            "How far an unsettled structure can move the population",
            tables["transients"].dropna(axis=1, how="all"),
            note="Each is its size relative to steady growth: after one step (reactivity), in the "
            "long run (inertia), and at its highest and lowest. upper and lower are the extremes "
            "over all starting structures.",
        ),
        Section(title, matrix, 0, part="data"),
    ]


def describe(result: MatrixAnalysis) -> Page:
    facts = []
    if result.class_width != 1:
        facts.append(
            "The matrix, its sensitivities, the damping ratio and the short-term changes are for "
            f"steps of {result.class_width:g} years."
        )
    return Page(
        TITLE,
        _sentence(result),
        list(_answer(result)),
        facts=facts,
        sections=_sections(result),
        charts=list(_charts(result)),
        data=[f"{len(result.stages)} stages or ages. {_CENSUS[result.census]}"],
        checks=["Nothing was fitted. The rates are taken as exact, so there are no limits."],
    )


def methods(result: MatrixAnalysis, options: Options) -> Iterator[str]:
    count = len(result.stages)
    matrix = f"A projection matrix of {count} stages was analysed"
    if result.census != "as given":
        width = f" of {result.class_width:g} years" if result.class_width != 1 else ""
        matrix = (
            f"A Leslie matrix for females, with {count} age classes{width}, was built from the "
            f"life table for a birth pulse and a {result.census} census, and analysed"
        )
    yield f"{matrix} by standard methods ({CASWELL})."
    if options.get("fecundity"):
        yield SEPARATE_FECUNDITY
    yearly = ", expressed per year" if result.class_width != 1 else ""
    yield (
        f"The growth factor (lambda) was its dominant eigenvalue{yearly}; the stable structure, "
        "reproductive values, sensitivities and elasticities came from the matching eigenvectors."
    )
    if result.generation_time is not None:
        yield "Generation time was the logarithm of the net reproductive rate over that of lambda."
    if result.breeding_lambda is not None:
        yield "Growth was also calculated for the breeding stages alone."
    yield EXACT_RATES
