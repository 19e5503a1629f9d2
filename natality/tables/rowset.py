"""The rows of a table: their groups, their numbers in the file, and what is said about them."""

import copy
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from natality.errors import listed
from natality.tables.cells import Column, Doubt
from natality.tables.faults import BadCells, Fault

Problem = str | Callable[[int], str]
"""What is wrong with a cell, worded to follow "which"; or a function of its row that says so."""


@dataclass
class Notes:
    """What a result must say about how its rows were read."""

    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    def extend(self, other: "Notes") -> None:
        self.warnings += other.warnings
        self.assumptions += other.assumptions


class RowSet:
    """Rows whose every complaint names the file, the row and the cause.

    Each row has a `group` number, so that a reader can work on all groups at once. A refusal
    names the groups that it stops, and a note may be for all groups or for some.
    """

    def __init__(self, source: str, numbers: np.ndarray) -> None:
        self.source = source
        self.roles: dict[str, Column] = {}
        self.warnings: list[str] = []
        self.assumptions: list[str] = []
        self.group_notes: dict[int, Notes] = defaultdict(Notes)
        self.left_out: dict[str, np.ndarray] = {}
        """By the reason, the numbers in the file of the rows that were not used."""
        self._renumber(numbers)

    def _renumber(self, numbers: np.ndarray) -> None:
        self._numbers = numbers
        self.rows = np.arange(len(numbers))
        self.group = np.zeros(len(numbers), np.int32)
        self.group_count = 1

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: np.ndarray | slice, group: np.ndarray | None = None) -> Self:
        """Some of the rows, in these groups or as one, with fresh notes.

        The part shares this table's reading of each column, and raises only for its own rows.
        """
        part = copy.copy(self)
        part.rows = self.rows[rows]
        part.group = np.zeros(len(part.rows), np.int32) if group is None else group
        part.group_count = int(part.group.max(initial=0)) + 1
        part.warnings, part.assumptions, part.group_notes = [], [], defaultdict(Notes)
        part.left_out = {}
        return part

    def column(self, role: str | Column) -> Column:
        return self.roles[role] if isinstance(role, str) else role

    def number(self, row: int | np.ndarray) -> np.ndarray:
        """The row's number in the file; in a DataFrame, its position from 1."""
        return self._numbers[self.rows[row]]

    def cite(self, rows: np.ndarray, most: int = 6) -> str:
        """Such as "row 7" or "rows 7, 9", by their numbers in the file."""
        numbers = self.number(rows)
        return f"row{'s' * (len(numbers) > 1)} {listed(numbers, most)}"

    def count_by_group(self, amounts: np.ndarray) -> np.ndarray:
        """The sum over each group's rows of marks or whole numbers."""
        return np.bincount(self.group, amounts, self.group_count).astype(int)

    def rows_by_group(self, marked: np.ndarray) -> dict[int, np.ndarray]:
        """The marked rows of each group that has any, in order."""
        rows = np.flatnonzero(marked)
        if not len(rows):
            return {}
        rows = rows[np.argsort(self.group[rows], kind="stable")]
        groups, starts = np.unique(self.group[rows], return_index=True)
        return dict(zip(groups.tolist(), np.split(rows, starts[1:]), strict=True))

    def notes_on(self, group: int) -> Notes:
        """The notes on all groups, then those on this one."""
        notes = Notes(self.warnings.copy(), self.assumptions.copy())
        if group in self.group_notes:
            notes.extend(self.group_notes[group])
        return notes

    def leave_out(self, marked: np.ndarray, reason: str) -> None:
        """Enter rows in the account as not used. The reason follows a count: "12 rows: males"."""
        if marked.any():
            self.enter(self._numbers[self.rows[marked]], reason)

    def enter(self, numbers: np.ndarray, reason: str) -> None:
        """`leave_out`, by the rows' numbers in the file."""
        self.left_out[reason] = np.append(self.left_out.get(reason, numbers[:0]), numbers)

    def warn(self, marked: np.ndarray, message: Callable[[np.ndarray], str]) -> None:
        """Give each group that has marked rows the `message` about those rows."""
        for group, rows in self.rows_by_group(marked).items():
            self.group_notes[group].warnings.append(message(rows))

    def warn_groups(self, marked: np.ndarray, message: Callable[[int], str]) -> None:
        """Give each marked group the `message` about it."""
        for group in np.flatnonzero(marked).tolist():
            self.group_notes[group].warnings.append(message(group))

    def assume(self, marked: np.ndarray, message: Callable[[np.ndarray], str]) -> None:
        """As `warn`, for an assumption."""
        for group, rows in self.rows_by_group(marked).items():
            self.group_notes[group].assumptions.append(message(rows))

    def assume_groups(self, marked: np.ndarray, message: Callable[[int], str]) -> None:
        """As `warn_groups`, for an assumption."""
        for group in np.flatnonzero(marked).tolist():
            self.group_notes[group].assumptions.append(message(group))

    def bad_cells(
        self, rows: np.ndarray, role: str | Column, problem: Problem, skippable: bool = True
    ) -> list[BadCells]:
        """These rows' cells, by kind of fault."""
        kinds: dict[str, list[int]] = defaultdict(list)
        for row in rows.tolist():
            kinds[problem if isinstance(problem, str) else problem(row)].append(row)
        return [
            BadCells(
                column=self.column(role),
                rows=self.rows[alike],
                numbers=self.number(np.array(alike)),
                problem=why,
                skippable=skippable and not isinstance(why, Doubt),
            )
            for why, alike in kinds.items()
        ]

    def refuse(
        self,
        marked: np.ndarray,
        role: str | Column,
        problem: Problem,
        *,
        needed: np.ndarray | None = None,
        skippable: bool = True,
    ) -> None:
        """Stop each group that has marked rows, quoting their cells.

        Args:
            marked: The rows whose cell is bad.
            role: Its column.
            problem: What is wrong, and what to do.
            needed: The rows whose cell some result depends on, if not all. A bad cell in another
                row is only a warning, and the caller must not use it.
            skippable: False if --skip-invalid must not leave the rows out, because the rest would
                then mean something else, as a life table without one age does.
        """
        if not marked.any():
            return
        fatal = marked if needed is None else marked & needed
        if fatal.any():
            cells = self.bad_cells(np.flatnonzero(fatal), role, problem, skippable)
            raise Fault(self.source, {}, cells)
        for group, rows in self.rows_by_group(marked).items():
            self.group_notes[group].warnings += [
                f"No result depends on {cells.describe()}"
                for cells in self.bad_cells(rows, role, problem)
            ]

    def refuse_rows(self, marked: np.ndarray, message: Callable[[np.ndarray], str]) -> None:
        """Stop each group that has marked rows, for a fault that lies in no one cell."""
        if marked.any():
            messages = {
                group: f"{self.source}, {self.cite(rows[:1])}: {message(rows)}"
                for group, rows in self.rows_by_group(marked).items()
            }
            raise Fault(self.source, messages)

    def refuse_groups(self, marked: np.ndarray, message: Callable[[int], str]) -> None:
        """Stop each marked group for a fault that lies in no one row."""
        if marked.any():
            stopped = np.flatnonzero(marked).tolist()
            raise Fault(self.source, {group: message(group) for group in stopped})
