"""The page of a life table's survival."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from natality.analyses.matrix.result import LifeExpectancy, Longevity
from natality.report.page import BLUE, Chart, Line, Page, Section, answer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = LifeExpectancy
TITLE = "Life expectancy"
COLUMNS = ("life_expectancy",)
COMPARED = ("life_expectancy", "Life expectancy (years)")


def expectancy_line(life: Longevity) -> Line:
    when = f"at age {life.age[0]:g}" if life.age[0] else "at birth"
    if life.first is None:
        return answer("Life expectancy", None, remark="The oldest class never dies.")
    return answer("Life expectancy", life.first, "years", f"({when})")


def _draw(ages: np.ndarray, values: np.ndarray, label: str, axes: "Axes") -> None:
    axes.plot(ages, values, "o-", color=BLUE, markersize=4, clip_on=False)
    axes.set(xlabel="Age (years)", ylabel=label, ylim=(0, None))


def describe(result: LifeExpectancy) -> Page:
    life = result.life_table
    by_age = partial(_draw, life.age)
    charts = [
        Chart("survivorship", "Survivorship", partial(by_age, life.survivorship, "Share alive")),
        Chart(
            "life_expectancy",
            "Life expectancy",
            partial(by_age, life.life_expectancy, "Years still to live"),
        ),
    ]
    facts = ["Those that die in an age class are taken to live half of it."]
    sections = [Section("Life table", result.tables()["life_table"], shown=30)]
    return Page(TITLE, [expectancy_line(life)], facts, sections, charts)
