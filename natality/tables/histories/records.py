"""Birth histories as grids of years by females, and the long layout."""

import datetime
from dataclasses import dataclass

import numpy as np

from natality.errors import InputError, listed
from natality.tables.table import Table

MAX_SPAN = 500
MAX_CELLS = 100_000_000
Cells = tuple[np.ndarray, ...]
"""Indices of years and of females."""


@dataclass
class Histories:
    """One population's records. Every grid is years by females."""

    table: Table
    females: np.ndarray
    first_year: int
    seen: np.ndarray
    birth: np.ndarray
    source: np.ndarray
    """The table's row for each cell's covariates, or -1."""
    first_month: int
    row_cells: Cells | None = None
    """Each row's cell, in the layouts that have a row for each sighting."""
    factors: frozenset[str] = frozenset()
    """Columns that the formula uses only as factors, so that 1.1 is not 1.10."""
    calf_died: np.ndarray | None = None
    """At each birth, the year by which the calf had died young; infinite if it lived."""


def grid_shape(table: Table, years: np.ndarray, females: int) -> tuple[int, tuple[int, int]]:
    """The first year, and the shape of a grid that is within the limits."""
    first = int(years.min())
    shape = (int(years.max()) - first + 1, females)
    if shape[0] * females > MAX_CELLS:
        raise InputError(
            f"{table.source}: {females:,} females over {shape[0]} years pass the limit of "
            f"{MAX_CELLS:,} female-years."
        )
    if years.max() > datetime.date.today().year >= np.median(years):
        table.warnings.append(f"The table has a year in the future, {years.max():.0f}.")
    return first, shape


def calf_fate(table: Table, born: np.ndarray) -> np.ndarray:
    """`Histories.calf_died` from a column that says whether the calf survived."""
    survived = table.flags("calf_survived", missing=True)
    return np.where(np.isnan(survived), np.nan, np.where(survived == 1, np.inf, born))


def read_long(table: Table, first_month: int) -> Histories:
    """One row for each sighting, or in the rows layout for each of the model's rows."""
    prepared = "yspb" in table.roles
    ids = table.roles["female"]
    blank = table.once("blank", ids, lambda: np.array([not text for text in ids.levels]))
    table.refuse(blank[table.codes(ids)], ids, "names no female. Fill it in or remove the row")
    _, first_row, female = np.unique(table.codes(ids), return_index=True, return_inverse=True)
    years = table.years("year", first_month=first_month)
    table.check_span("year", years, MAX_SPAN)
    birth = table.flags("birth", missing=not prepared)
    seen = table.flags("seen") > 0 if "seen" in table.roles else np.ones(len(table), bool)
    table.refuse(
        (birth == 1) & ~seen,
        "birth",
        "contradicts a year marked unseen. If the calf was back-dated, mark the year as seen",
    )
    unknown = np.isnan(birth) & seen
    if unknown.any() and (birth == 0).any():
        seen &= ~unknown
        table.warnings.append(
            f"{unknown.sum():,} rows give no birth value and count as unseen: "
            f"{listed(table.number(unknown))}."
        )
    elif unknown.any():
        table.warnings.append("The birth column never says no, so its blanks count as no birth.")

    first, shape = grid_shape(table, years, len(first_row))
    cell = (years.astype(int) - first, female)
    source = np.full(shape, -1, np.int32)
    source[cell] = np.arange(len(table))
    if prepared:
        table.refuse(
            source[cell] != np.arange(len(table)),
            "year",
            "is given again for this female. Keep one row",
        )
    grids = np.zeros((2, *shape), bool)
    for grid, marked in zip(grids, (seen, birth == 1), strict=True):
        grid[cell[0][marked], cell[1][marked]] = True
    histories = Histories(
        table, table.texts(ids)[first_row], first, grids[0], grids[1], source, first_month, cell
    )
    if "calf_survived" in table.roles:
        fate = calf_fate(table, years)
        histories.calf_died = np.full(shape, np.nan)
        np.fmax.at(histories.calf_died, cell, np.where(birth == 1, fate, np.nan))
    return histories
