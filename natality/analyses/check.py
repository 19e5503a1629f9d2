"""`--check`: a table as it was understood, with nothing fitted."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import pandas as pd

from natality.analyses.history_grid import HistoryGrid
from natality.analyses.result import Result
from natality.tables.cells import as_text
from natality.tables.table import Table

RECORDS_SHOWN = 10


class Understood(NamedTuple):
    """What an analysis made of a table, in its own terms."""

    counts: dict[str, int | float]
    """Such as females and births."""
    records: pd.DataFrame
    """At least the first `RECORDS_SHOWN`, as the model would get them."""
    history_grid: HistoryGrid | None = None


@dataclass(frozen=True)
class ColumnRole:
    """The part that a column was taken to play."""

    role: str
    """Such as female or year."""
    column: str
    """The column's name."""
    reason: str
    """Why it was chosen."""


@dataclass(frozen=True)
class TableReading:
    """How one table was read."""

    source: str
    """The name of the file."""
    layout: str | None
    """What a row was taken to be, such as long or wide."""
    roles: list[ColumnRole]
    """The column that plays each role."""
    unused_columns: list[str]
    """The names of those that play none."""
    counts: dict[str, int | float]
    """How many rows, females, births and the like were found, by name."""
    records: list[dict[str, str]]
    """The first ten, as the model would get them, in text."""
    history_grid: HistoryGrid | None = None
    """For birth histories and sightings: each animal's years, as they were read."""
    rows: dict[str, int] = field(default_factory=dict)
    """Every row under the header, once: how many were `used`, and how many were left out for each
    reason. The reasons' wording may change."""

    @classmethod
    def of(cls, table: Table, understood: Understood) -> Self:
        first = understood.records.head(RECORDS_SHOWN).to_dict("records")
        return cls(
            source=table.source,
            layout=table.layout,
            roles=[
                ColumnRole(role, column.name, table.reasons.get(role, ""))
                for role, column in table.roles.items()
            ],
            unused_columns=table.unused(),
            counts={"table_rows": len(table), **understood.counts},
            records=[{str(name): _shown(cell) for name, cell in row.items()} for row in first],
            history_grid=understood.history_grid,
            rows=table.account(),
        )


def _shown(cell: object) -> str:
    return f"{cell:.6g}" if isinstance(cell, float) and cell % 1 > 0 else as_text(cell)


@dataclass(kw_only=True, eq=False, repr=False)
class TableCheck(Result):
    """What `check=True` returns. The warnings say which rows and columns were left out."""

    kind = "check"
    readings: list[TableReading]
    """How each table was read. There is one, or for an assessment one for each of its tables."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """roles, and the first records of the first table."""
        roles = [
            {"source": reading.source, **vars(role)}
            for reading in self.readings
            for role in reading.roles
        ]
        return {"roles": pd.DataFrame(roles), "records": pd.DataFrame(self.readings[0].records)}
