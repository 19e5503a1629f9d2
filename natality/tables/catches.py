"""Tables of catches by year."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from natality.errors import InputError, listed
from natality.tables.cells import Column
from natality.tables.table import Aliases, Table

MAX_YEARS = 2000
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


def series_columns(
    table: Table, chosen: Mapping[str, str], series: Sequence[str], by: Sequence[str] = ()
) -> list[Column]:
    """The named series, else the catch column, else every other column of numbers."""
    table.assign(table.match(ROLES, chosen, by), chosen, ROLES)
    table.need("year")
    if series:
        return [table.named(name, "--series") for name in series]
    numeric = [c for c in table.spare(by) if np.isfinite(table.parse_numbers(c).values).any()]
    if "catch" in table.roles or not numeric:
        table.need("catch")
        return [table.roles["catch"]]
    table.assumptions.append(f"Catch series: {listed([column.name for column in numeric], 12)}.")
    return numeric


def read_catches(table: Table, column: Column) -> Catches:
    """No year may be missing: only the user knows whether its catch was zero."""
    years = table.years("year")
    table.check_span("year", years, MAX_YEARS)
    order = np.argsort(years, kind="stable")
    steps = np.diff(years[order])
    repeated = np.zeros(len(years), bool)
    repeated[order[1:]] = steps == 0
    table.refuse(repeated, "year", "is repeated. Give one row a year, or name the series with --by")
    if (steps > 1).any():
        absent = np.setdiff1d(np.arange(years.min(), years.max()), years).astype(int)
        raise table.error(
            order[1:][steps > 1][0],
            f"the years before this one skip {listed(absent)}. Add them, with a catch of 0 if "
            "there was none.",
        )
    if len(years) < 2:
        raise InputError(f"{table.source} has only one year of catches.")
    return Catches(int(years.min()), table.amounts(column)[order])


def read_period(period: Any, option: str, least: int = 1) -> tuple[int, int]:
    """Two years, as "1982-1994" or a pair, at `least` so far apart."""
    text = "-".join(map(str, period)) if isinstance(period, list | tuple) else str(period)
    found = re.fullmatch(r"(\d+)\s*[-:\u2013]\s*(\d+)", text)
    if not found or int(found[1]) + least > int(found[2]):
        raise InputError(f'{option} is "{period}". Write two years in order, as 1982-1994.')
    return int(found[1]), int(found[2])
