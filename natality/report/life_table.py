"""The page of a life table's survival."""

from functools import partial

import numpy as np

from natality.analyses.matrix.result import LifeExpectancy, Longevity
from natality.report.drawing import BLUE
from natality.report.methods import EXACT_RATES
from natality.report.page import Axes, Chart, Line, Options, Page, Section
from natality.report.phrases import answer

RESULT = LifeExpectancy
TITLE = "Life expectancy"
COLUMNS = ("life_expectancy",)
COMPARED = ("life_expectancy", "Life expectancy (years)")
NOTE = "Life expectancy is in years, from the first age of the table."


def _when(life: Longevity) -> str:
    return f"at age {life.age[0]:g}" if life.age[0] else "at birth"


def expectancy_line(life: Longevity) -> Line:
    if life.first is None:
        return answer("Life expectancy", None, remark="The oldest class never dies.")
    return answer("Life expectancy", life.first, "years", f"({_when(life)})")


def _draw(ages: np.ndarray, values: np.ndarray, label: str, axes: Axes) -> None:
    axes.plot(ages, values, "o-", color=BLUE, markersize=4, clip_on=False)
    axes.set(xlabel="Age (years)", ylabel=label, ylim=(0, None))


def describe(result: LifeExpectancy) -> Page:
    life = result.life_table
    alive = partial(_draw, life.age, life.survivorship, "Share alive")
    to_live = partial(_draw, life.age, life.life_expectancy, "Years still to live")
    line, note = expectancy_line(life), "survivorship is the share that live to each age."
    sentence = f"An animal {_when(life)} can expect to live another {line.value}."
    if life.first is None:
        sentence = "There is no life expectancy, because the oldest class of this table never dies."
    return Page(
        TITLE,
        sentence,
        [line],
        facts=["Those that die in an age class are taken to live half of it."],
        sections=[Section("Life table", result.tables()["life_table"], 30, note)],
        charts=[
            Chart("survivorship", "Survivorship", alive),
            Chart("life_expectancy", "Life expectancy", to_live),
        ],
        data=[
            f"{len(life.age)} age classes, from {life.age[0]:g} to {life.age[-1]:g}, with survival "
            "but no fecundity."
        ],
    )


def methods(result: LifeExpectancy, options: Options) -> list[str]:
    return [
        f"Life expectancy was calculated from a life table of {len(result.life_table.age)} age "
        "classes, assuming that animals that died in a class lived through half of it.",
        EXACT_RATES,
    ]
