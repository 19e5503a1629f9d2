"""Tables of catches by year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from natality.errors import listed
from natality.tables.cells import Column
from natality.tables.faults import Fault
from natality.tables.table import Aliases, Table

MAX_YEARS = 2000
"""A longer span is surely a mistyped year."""
ROLES: Aliases = {
    "year": ("yr", "season"),
    "catch": ("catches", "harvest", "removals", "take", "landings", "kills"),
}


@dataclass(frozen=True)
class Catches:
    """A catch for every year, from the first."""

    first_year: int
    values: np.ndarray

    @property
    def last_year(self) -> int:
        return self.first_year + len(self.values) - 1


@dataclass(frozen=True)
class BadSeries:
    """A series that cannot be read. The other series of its group may still be good."""

    error: str


def series_columns(
    table: Table, chosen: Mapping[str, str], series: Sequence[str], by: Sequence[str] = ()
) -> list[Column]:
    """The named series, else the catch column, else every other column of numbers."""
    table.assign(table.match(ROLES, chosen, by), chosen, ROLES)
    table.need("year")
    if series:
        return [table.named(name, "--series") for name in series]
    numeric = [
        column
        for column in table.spare(by)
        if np.isfinite(table.parse_numbers(column).values).any()
    ]
    if "catch" in table.roles or not numeric:
        table.need("catch")
        return [table.roles["catch"]]
    table.assumptions.append(f"Catch series: {listed([column.name for column in numeric], 12)}.")
    return numeric


def legible_years(table: Table) -> np.ndarray:
    """The years that any group names. One that is illegible is refused later, by its row."""
    years = table.parse_dates("year").parts[:, 0]
    return years[~np.isnan(years)]


def _order_by_year(table: Table, years: np.ndarray) -> np.ndarray:
    """The rows by group and year. No year may be missing: only the user knows its catch."""
    order = np.lexsort((years, table.group))
    later, earlier = order[1:], order[:-1]
    # For each row, the years since its group's row before; one for a group's first.
    step = np.ones(len(table))
    step[later] = np.where(
        table.group[later] == table.group[earlier], years[later] - years[earlier], 1
    )
    table.refuse(
        step == 0, "year", "is repeated. Give one row a year, or name the series with --by"
    )

    def skipped(rows: np.ndarray) -> str:
        given = years[table.group == table.group[rows[0]]]
        absent = np.setdiff1d(np.arange(given.min(), given.max()), given).astype(int)
        return (
            f"the years before this one skip {listed(absent)}. Add them, with a catch of 0 if "
            "there was none."
        )

    # The row to name is the one after the earliest gap, wherever it stands in the file.
    earliest = np.full(table.group_count, np.inf)
    np.minimum.at(earliest, table.group[step > 1], years[step > 1])
    table.refuse_rows(years == earliest[table.group], skipped)
    return order


def _amounts(table: Table, column: Column) -> tuple[np.ndarray, dict[int, str]]:
    """Each row's catch, and by group why its catches cannot be read."""
    amounts, errors = np.full(len(table), np.nan), {}
    rows = np.arange(len(table))
    while True:
        try:
            amounts[rows] = table.take(rows, table.group[rows]).amounts(column)
        except Fault as fault:
            for cells in fault.cells:
                for group in np.unique(table.group[np.isin(table.rows, cells.rows)]).tolist():
                    errors.setdefault(group, str(fault))
            rows = np.flatnonzero(~np.isin(table.group, list(errors)))
        else:
            return amounts, errors


def read_catches(table: Table, columns: Sequence[Column]) -> list[list[Catches | BadSeries]]:
    """For each group, the series in each of the columns.

    A fault in the years stops the whole group. A fault in a catch stops only that series.
    """
    years = table.years("year")
    table.check_span("year", years, MAX_YEARS)
    order = _order_by_year(table, years)
    counts = np.bincount(table.group, minlength=table.group_count)
    table.refuse_groups(counts < 2, lambda _: f"{table.source} has only one year of catches.")

    starts = np.cumsum(counts) - counts
    first_years = years[order[starts]].astype(int).tolist()
    groups: list[list[Catches | BadSeries]] = [[] for _ in first_years]
    for column in columns:
        amounts, errors = _amounts(table, column)
        for group, values in enumerate(np.split(amounts[order], starts[1:])):
            if group in errors:
                groups[group].append(BadSeries(errors[group]))
            else:
                groups[group].append(Catches(first_years[group], values))
    return groups
