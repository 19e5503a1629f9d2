"""Females by years, with their births, sightings and gaps, so that a misread shows at a glance."""

import math
import re
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.history_grid import BIRTH, OLDER_CALF, SEEN, UNSEEN, HistoryGrid
from natality.report.drawing import GREEN, ORANGE, as_label, label_years
from natality.report.page import Axes, Chart, Section


class _Mark(NamedTuple):
    label: str
    colour: str
    thickness: float
    """As a proportion of a row. A gap is thinner, so that it can be told without colour."""
    letter: str


_MARKS = {
    BIRTH: _Mark("Birth", "#003A5C", 0.86, "B"),
    OLDER_CALF: _Mark("With an older calf", GREEN, 0.86, "c"),
    SEEN: _Mark("Seen, or known alive", "#B9D7EA", 0.86, "o"),
    UNSEEN: _Mark("Gap: not seen", ORANGE, 0.3, "."),
}
_MOST_NAMES = 25
_LONGEST_NAME = 14
_INCHES_A_ROW, _MARGINS = 0.045, 1.5
_WIDTH, _LOWEST, _TALLEST = 9.0, 4.2, 9.0
_ROWS_IN_TEXT, _YEARS_IN_TEXT = 12, 70


def _boxes(grid: HistoryGrid, digit: str) -> np.ndarray:
    """Four corners for each run of years with this digit. Births are kept apart, to be counted."""
    run, inset = (digit, 0.06) if digit == BIRTH else (f"{digit}+", 0)
    half = _MARKS[digit].thickness / 2
    boxes = []
    for row, (first_year, history) in enumerate(zip(grid.first_year, grid.history, strict=True)):
        for found in re.finditer(run, history):
            left = first_year + found.start() - 0.5 + inset
            right = first_year + found.end() - 0.5 - inset
            top, bottom = row - half, row + half
            boxes.append([(left, top), (right, top), (right, bottom), (left, bottom)])
    return np.array(boxes)


def _last_years(grid: HistoryGrid) -> np.ndarray:
    return np.add(grid.first_year, [len(history) - 1 for history in grid.history])


def _draw(grid: HistoryGrid, noun: str, clock: str, axes: Axes) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    for digit, mark in _MARKS.items():
        if len(boxes := _boxes(grid, digit)):
            # One path for thousands of boxes, which add_patch would measure one at a time.
            path = Path.make_compound_path_from_polys(boxes)
            patch = PathPatch(path, facecolor=mark.colour, linewidth=0, label=mark.label)
            axes.add_artist(patch).set_in_layout(False)
    rows = len(grid.animal)
    every = math.ceil(rows / _MOST_NAMES)
    names = [as_label(name, _LONGEST_NAME) for name in grid.animal[::every]]
    axes.set_yticks(range(0, rows, every), names, fontsize=7)
    axes.ticklabel_format(axis="x", useOffset=False)
    across = clock if grid.dated else "Years since her first interval began"
    named = f" (one in {every} named)" if every > 1 else ""
    label_years(axes, across, f"{noun.capitalize()}, by first record{named}")
    axes.set(xlim=(min(grid.first_year) - 1, _last_years(grid).max() + 1), ylim=(rows, -1))


def history_charts(
    grid: HistoryGrid | None, noun: str = "females", clock: str = "Year"
) -> list[Chart]:
    """None for a result that was saved without its histories."""
    if grid is None or not grid.animal:
        return []
    rows = len(grid.animal)
    count = f"{rows:,}" if rows == grid.total else f"{rows:,} of the {grid.total:,}"
    height = min(max(_MARGINS + _INCHES_A_ROW * rows, _LOWEST), _TALLEST)
    title, draw = f"The histories of {count} {noun}, as read", partial(_draw, grid, noun, clock)
    return [Chart("histories", title, draw, "data", (_WIDTH, height))]


def history_section(grid: HistoryGrid) -> Section:
    """The chart in letters, for a terminal: animals from all through the study."""
    count = min(len(grid.animal), _ROWS_IN_TEXT)
    rows = np.arange(count) * len(grid.animal) // count
    letters = str.maketrans({digit: mark.letter for digit, mark in _MARKS.items()})
    first_years, last_years = np.array(grid.first_year)[rows], _last_years(grid)[rows]
    # The years line up in columns, unless the study is too long for a screen.
    indents = (first_years - first_years.min()) * (
        last_years.max() - first_years.min() < _YEARS_IN_TEXT
    )
    frame = pd.DataFrame(
        {
            "animal": [grid.animal[row] for row in rows],
            "from": first_years,
            "to": last_years,
            "history": [
                " " * indent + grid.history[row].translate(letters)
                for row, indent in zip(rows, indents, strict=True)
            ],
        }
    )
    used = set("".join(grid.history[row] for row in rows))
    key = "; ".join(f"{m.letter} = {m.label.lower()}" for d, m in _MARKS.items() if d in used)
    title = f"The histories of {count:,} of the {grid.total:,} animals"
    return Section(title, frame, count, f"A letter for each year: {key}.", "data")
