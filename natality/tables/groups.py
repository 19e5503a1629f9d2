"""Reading all the groups of a table at once, so that a bad group does not stop the others.

A reader is written as if every row were good, and raises a `Fault` where one is not. The groups
that the fault names are set aside, and the reader starts again on the rest. So a table is read
once, and once more for each kind of fault in it, however many groups it has.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from natality.errors import InputError
from natality.tables.runs import one_of_each
from natality.tables.table import Fault, Notes, Table

Records = TypeVar("Records")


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
        group = dense_rank(group.astype(np.int64) * len(column.levels) + table.codes(column))
    example = one_of_each(group)
    values = {
        column.name: [column.levels[code] for code in column.codes[table.rows[example]].tolist()]
        for column in columns
    }
    labels = [{name: values[name][place] for name in values} for place in range(len(example))]
    return group, labels


def dense_rank(keys: np.ndarray) -> np.ndarray:
    """Each key's place among the distinct keys, which are whole numbers and not negative."""
    if len(keys) and keys.max() < 8 * len(keys):  # Then counting is faster than sorting.
        present = np.zeros(keys.max() + 1, bool)
        present[keys] = True
        return (np.cumsum(present, dtype=np.int32) - 1).take(keys)
    return np.unique(keys, return_inverse=True)[1].astype(np.int32)


def read_groups(
    table: Table, by: Sequence[str], read: Callable[[Table], Records]
) -> Reading[Records]:
    """Run `read` on every group that it accepts. With no `by`, the whole table is one group."""
    group, labels = _number_groups(table, by)
    readable = list(range(len(labels)))
    notes = [Notes() for _ in labels]
    errors: dict[int, str] = {}
    part = table.take(slice(None), group)
    while True:
        try:
            records = read(part)
        except Fault as fault:
            if not by:
                raise
            for place, message in fault.messages.items():
                errors[readable[place]], notes[readable[place]] = message, part.notes_on(place)
        else:
            for place, number in enumerate(readable):
                notes[number] = part.notes_on(place)
            return Reading(records, labels, notes, readable, errors)
        readable = [number for number in readable if number not in errors]
        if not readable:
            raise InputError(f"No group can be fitted. The first: {errors[0]}")
        rows = np.flatnonzero(np.isin(group, readable))
        part = table.take(rows, dense_rank(group[rows]))


def each_group(table: Table, read: Callable[[Table], Records]) -> list[Records]:
    """Read the groups one by one, for records that share no shape, such as matrices."""
    records, errors = [], {}
    for group, rows in table.rows_by_group(np.ones(len(table), bool)).items():
        part = table.take(rows)
        try:
            records.append(read(part))
        except InputError as error:
            errors[group] = str(error)
        table.group_notes[group].extend(part.notes_on(0))
    if errors:
        raise Fault(errors)
    return records
