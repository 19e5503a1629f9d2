"""All the faults of a table whose rows belong together, found in one pass.

Elsewhere a bad row is set aside and the reader starts again on the rest. A matrix or a life table
without one of its rows is another table, so its reader must go on past a fault instead.
"""

import numpy as np

from natality.tables.cells import Column, Doubt
from natality.tables.faults import BadCells, Fault
from natality.tables.rowset import Problem
from natality.tables.table import Table


class Gathering:
    """Bad cells, kept until `refuse`. Each is named once, for its first fault."""

    def __init__(self, table: Table, skippable: bool = False) -> None:
        self.table, self.skippable = table, skippable
        self._cells: list[BadCells] = []
        self._named: dict[Column, np.ndarray] = {}

    def add(self, marked: np.ndarray, role: str | Column, problem: Problem) -> None:
        named = self._named.setdefault(self.table.column(role), np.zeros(len(self.table), bool))
        rows = np.flatnonzero(marked & ~named)
        named[rows] = True
        self._cells += self.table.bad_cells(rows, role, problem, self.skippable)

    def codes(self, role: str | Column) -> np.ndarray:
        """Each row's level. The column then counts as used."""
        column = self.table.column(role)
        self.table.in_use.setdefault(column, None)
        codes = column.codes[self.table.rows]
        self.add(column.broken[codes], column, "is a spreadsheet's error. Correct it")
        return codes

    def amounts(self, role: str | Column) -> np.ndarray:
        """Numbers that cannot be negative, with NaN for a missing or a bad one."""
        parsed, codes = self.table.parse_numbers(role), self.codes(role)

        def problem(row: int) -> str:
            why = parsed.problems[codes[row]]
            return why if isinstance(why, Doubt) else "is not a number. Correct it"

        values = parsed.values[codes]
        self.add(np.isin(codes, list(parsed.problems)), role, problem)
        self.add(values < 0, role, "is negative. Correct it")
        return np.where(values < 0, np.nan, values)

    def refuse(self) -> None:
        if self._cells:
            raise Fault(self.table.source, {}, self._cells)
