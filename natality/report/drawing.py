"""The colours and the marks that charts share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from natality.errors import printable
from natality.report.page import Axes
from natality.report.phrases import rounded

# The Okabe-Ito colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, "#56B4E9")
GREY = "#555555"
# What fits under a chart: so many names, each of so many letters; and so many letters in a line.
_MOST_NAMES, _LONGEST_NAME, _LETTERS_ACROSS = 16, 20, 55


def as_label(text: object, longest: int) -> str:
    """Users' text for a chart. A control character would make an SVG file unreadable."""
    return printable(str(text)[:longest])


def draw_bars(axes: Axes, names: Sequence[object], heights: np.ndarray) -> None:
    """Users' names are thinned out if they are many, and slanted if they would overlap."""
    places, every = np.arange(len(names)), math.ceil(len(names) / _MOST_NAMES)
    labels = [as_label(name, _LONGEST_NAME) for name in names[::every]]
    axes.bar(places, heights, color=BLUE, alpha=0.6)
    if len(labels) * max(map(len, labels)) <= _LETTERS_ACROSS:
        axes.set_xticks(places[::every], labels)
    else:
        axes.set_xticks(places[::every], labels, rotation=40, ha="right", rotation_mode="anchor")


def shade_limits(axes: Axes, places: np.ndarray, limits: np.ndarray | None) -> None:
    """The band about a curve, if it has `limits`: a row of lower ones and a row of upper."""
    if limits is not None:
        axes.fill_between(places, *limits, color=BLUE, alpha=0.2, lw=0, label="95% limits")


def finish_intervals(axes: Axes, years: float) -> None:
    """Label a chart of the intervals' distribution, and mark the expected one."""
    axes.axvline(years, color=ORANGE, linestyle="--", label=f"Expected, {rounded(years)} years")
    label_years(axes, "Interval between births (years)", "Probability")


def label_years(axes: Axes, across: str, up: str, **settings: Any) -> None:
    """Label both axes, and tick the horizontal one only at whole years or occasions."""
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=across, ylabel=up, **settings)
