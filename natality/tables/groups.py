"""Reading all the groups of a table at once, so that a bad group does not stop the others.

A reader is written as if every row were good, and raises a `Fault` where one is not. The rows or
groups that the fault names are set aside, and the reader starts again on the rest. So a table is
read once, and once more for each kind of fault in it, however many groups it has; and by the end
all its faults are known.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from natality.errors import InputError
from natality.tables.faults import BadCells, Fault, Impossible, describe_all
from natality.tables.roles import pairs
from natality.tables.rowset import Notes
from natality.tables.runs import dense_rank, one_of_each
from natality.tables.table import Table
from natality.tables.totals import set_totals_aside

Records = TypeVar("Records")
_FEW_ROWS = 0.05
"""Bad rows beyond this share are likelier a misreading than slips, and skipping is no cure."""
_FEW_REPEATS = 3
"""And a bad text that recurs more often than this is a code that should be explained."""
_MOST_SKIPPED_SHOWN = 200


@dataclass(frozen=True)
class Reading(Generic[Records]):
    """What a reader made of a table. Groups are in the sorted order of their labels."""

    records: Records
    """Of the `readable` groups only, which the reader knows by their place among those."""
    labels: list[dict[str, str]]
    notes: list[Notes]
    readable: list[int]
    errors: dict[int, str]
    """Why each of the other groups could not be read."""


def _number_groups(table: Table, by: Sequence[str]) -> tuple[np.ndarray, list[dict[str, str]]]:
    """Each row's group, and each group's value in each of the columns `by`."""
    columns = [table.named(name, "--by") for name in by]
    group = np.zeros(len(table), np.int32)
    for column in columns:
        table.check_names(column)
        rank = column.ranks[table.codes(column)]
        group = dense_rank(group.astype(np.int64) * len(column.levels) + rank)
    example = one_of_each(group)
    values = {
        column.name: [column.levels[code] for code in column.codes[table.rows[example]].tolist()]
        for column in columns
    }
    labels = [{name: values[name][place] for name in values} for place in range(len(example))]
    return group, labels


class _Ledger:
    """The rows and groups that have been set aside, and why."""

    def __init__(self, table: Table, is_data: np.ndarray, group: np.ndarray, count: int) -> None:
        self.table, self.is_data, self.group = table, is_data, group
        self.skipping = table.instructions.skip_invalid
        self.is_bad = np.zeros(len(table), bool)
        self.bad_cells: list[BadCells] = []
        self.notes = [Notes() for _ in range(count)]
        self.errors: dict[int, str] = {}
        self.impossible: set[int] = set()
        """The groups that the gate stopped."""

    def remaining(self) -> tuple[Table, list[int]]:
        """The rows that are left, and the groups that they are in."""
        if not self.errors and not self.bad_cells and self.is_data.all():
            return self.table.take(slice(None), self.group), list(range(len(self.notes)))
        rows = np.flatnonzero(self.is_data & ~self.is_bad & ~np.isin(self.group, list(self.errors)))
        groups = np.unique(self.group[rows]).tolist()
        for emptied in set(range(len(self.notes))).difference(groups):
            self.stop(emptied)
        return self.table.take(rows, dense_rank(self.group[rows])), groups

    def record(self, fault: Fault, groups: list[int]) -> None:
        self.bad_cells += fault.cells
        for cells in fault.cells:
            self.is_bad[cells.rows] = True
        for cells in fault.cells:
            if not cells.skippable:
                for group in np.unique(self.group[cells.rows]).tolist():
                    self.stop(group)
        for place, message in fault.messages.items():
            self.stop(groups[place], message)
            self.impossible.update([groups[place]] * fault.is_impossible)

    def with_bad_cells(self) -> list[int]:
        return [g for g in np.unique(self.group[self.is_bad]).tolist() if g not in self.errors]

    def _cells_of(self, group: int) -> list[BadCells]:
        """A row was set aside at its first bad cell, so its other cells are looked at now."""
        marked = self.is_bad & (self.group == group)
        found = [cells.among(marked) for cells in self.bad_cells]
        for column, parsed in self.table.in_use.items():
            if parsed is not None and parsed.problems:
                bad = marked & np.isin(column.codes, list(parsed.problems))
                for cells in found:
                    bad[cells.rows] &= cells.column is not column
                problems = [parsed.problems.get(code, "") for code in range(len(column.levels))]
                by_row = np.array(problems, object)[column.codes].__getitem__
                found += self.table.bad_cells(np.flatnonzero(bad), column, by_row)
        return [cells for cells in found if len(cells.rows)]

    def stop(self, group: int, message: str | None = None, rest_is_good: bool = False) -> None:
        """Give up on a group, for its bad cells or else with this message."""
        if group in self.errors:
            return
        cells = self._cells_of(group) if self.bad_cells else []
        if message and (self.skipping or not cells):
            skipped = sum(len(kind.rows) for kind in cells)
            after = f" That is after {skipped:,} bad rows were skipped." if skipped else ""
            self.errors[group] = message + after
            return
        # A message about the rest is not given, for setting the bad rows aside may have caused it.
        self.errors[group] = describe_all(self.table.source, cells)
        is_bad = self.is_bad[self.group == group]
        few = is_bad.sum() <= max(1, _FEW_ROWS * len(is_bad))
        recurring = max(np.bincount(kind.column.codes[kind.rows]).max() for kind in cells)
        if rest_is_good and few and recurring <= _FEW_REPEATS:
            self.errors[group] += "\n--skip-invalid leaves out such rows, and lists them."

    def note_skipped(self, group: int) -> None:
        self.notes[group].warnings += [
            f"--skip-invalid left out {cells.describe(_MOST_SKIPPED_SHOWN)}"
            for cells in self._cells_of(group)
        ]


def _how_it_was_read(table: Table) -> str:
    """Bad cells may be good ones in the wrong role."""
    if not table.layout:
        return ""
    roles = f", with {pairs(table.roles)}" if table.roles else ""
    return f"\nThe table was read in the {table.layout} layout{roles}."


def read_groups(
    table: Table, by: Sequence[str], read: Callable[[Table], Records]
) -> Reading[Records]:
    """Run `read` on every group that it accepts. With no `by`, the whole table is one group."""
    is_data = ~set_totals_aside(table)
    data = table if is_data.all() else table.take(np.flatnonzero(is_data))
    data.warnings = table.warnings
    group = np.full(len(table), -1, np.int32)
    group[is_data], labels = _number_groups(data, by)
    ledger = _Ledger(table, is_data, group, len(labels))
    while True:
        part, groups = ledger.remaining()
        if not groups:
            first = ledger.errors[0]
            first = f"No group can be fitted. The first: {first}" if by else first
            kind = Impossible if len(ledger.impossible) == len(labels) else InputError
            raise kind(first + (_how_it_was_read(table) if ledger.bad_cells else ""))
        try:
            records = read(part)
        except Fault as fault:
            ledger.record(fault, groups)
            continue
        except InputError as error:
            if by or not ledger.bad_cells:
                raise
            ledger.stop(0, str(error))
            continue
        finally:
            for place, number in enumerate(groups):
                ledger.notes[number] = part.notes_on(place)
        faulty = ledger.with_bad_cells()
        for number in faulty:
            if ledger.skipping:
                ledger.note_skipped(number)
            else:
                ledger.stop(number, rest_is_good=True)
        if ledger.skipping or not faulty:
            table.leave_out(np.isin(group, list(ledger.errors)), "in groups that cannot be read")
            table.leave_out(ledger.is_bad, "a bad cell, under --skip-invalid")
            for reason, numbers in part.left_out.items():
                table.enter(numbers, reason)
            return Reading(records, labels, ledger.notes, groups, ledger.errors)


def each_group(table: Table, read: Callable[[Table], Records]) -> list[Records]:
    """Read the groups one by one, for records that share no shape, such as matrices."""
    records, messages = [], {}
    cells: list[BadCells] = []
    for group, rows in table.rows_by_group(np.ones(len(table), bool)).items():
        part = table.take(rows)
        try:
            records.append(read(part))
        except InputError as error:
            if isinstance(error, Fault) and error.cells:
                cells += error.cells
            else:
                messages[group] = str(error)
        table.group_notes[group].extend(part.notes_on(0))
        for reason, numbers in part.left_out.items():
            table.enter(numbers, reason)
    if messages or cells:
        raise Fault(table.source, messages, cells)
    return records
