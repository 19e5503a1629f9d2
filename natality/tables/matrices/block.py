"""Finding the square of entries among a table's labels and other columns."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from natality.tables import by_age, cells, content
from natality.tables.cells import Column
from natality.tables.matrices.life_roles import counts_ages
from natality.tables.names import plain_name, words
from natality.tables.table import Table

CORNERS = frozenset({"stage", "stages", "age", "class", "to", "from", "state"})
"""What people call a column that names the rows."""


class Block(NamedTuple):
    """Where a table's matrix lies."""

    columns: list[Column]
    labels: Column | None
    """The names of the rows."""
    is_named: bool
    """Whether those are the names of the columns, which leaves no doubt that it is a matrix."""


def stage_key(name: str) -> str:
    """R writes the header 1 as X1, and the point of 1.5 must not be lost."""
    name = re.sub(r"^X(?=\d)", "", name)
    return name if re.fullmatch(r"[\d.,]+", name) else plain_name(name)


def header_entries(table: Table, columns: list[Column]) -> np.ndarray | None:
    """The headers as a row of entries, if they could be one."""
    names = [column.name for column in columns]
    numbers = cells.loose_numbers(names)
    if not len(numbers) or not (numbers >= 0).all():
        return None
    # A DataFrame numbers its own columns, and pandas reads a repeated 0 as 0.1.
    is_made_up = (np.diff(numbers) == 1).all() or any(f"{name}.1" in names for name in names)
    return None if is_made_up and "source" not in table.attrs else numbers


def could_be_stage(table: Table, column: Column) -> bool:
    """Below the first row are chances of survival."""
    entries = content.row_numbers(table, column)
    return content.numbers(table, column, low=0) == 1 and not (entries[1:] > 1).any()


def _named_block(columns: list[Column]) -> Block | None:
    own = {column: stage_key(column.name) for column in columns if column.name}
    headers = Counter(own.values())
    for labels in columns:
        keys = {stage_key(text) for text in labels.levels}
        named = sum(headers[key] for key in keys) - (own.get(labels) in keys)
        is_entries = cells.parse_numbers([labels.name], ".").values[0] >= 0
        if named == len(keys) == len(labels.levels) > 1 and not is_entries:
            stages = [column for column, key in own.items() if key in keys and column is not labels]
            return Block(stages, labels, is_named=True)
    return None


def rows_in_a_group(table: Table) -> int:
    """The commonest number."""
    keys = np.column_stack([np.zeros(len(table), int), *content.grouping(table)])
    return int(np.bincount(np.unique(keys, axis=0, return_counts=True)[1]).argmax())


def find_block(table: Table) -> Block:
    """The columns most like a matrix, which may yet not be square."""
    columns, rows = by_age.free_columns(table), rows_in_a_group(table)
    if block := _named_block(columns):
        return block

    def is_label(column: Column) -> bool:
        is_corner = column.name[:1].isalpha() and words(column.name) <= CORNERS
        is_words = bool(column.given.any()) and not content.numbers(table, column)
        # A stage's entries may be 0, 1, 2 as well, but not in that order.
        is_counting = counts_ages(table, column, {}) and (np.diff(column.codes[:rows]) > 0).all()
        return not column.name or is_corner or is_words or bool(is_counting)

    labels = [column for column in columns if is_label(column)]
    are_labels = set(labels)
    stages = [column for column in columns if column not in are_labels]
    if header_entries(table, stages) is None:
        # Only as many are turned away as must be: first the empty, then the unlike.
        for is_kept in (lambda c: c.given.any(), lambda c: could_be_stage(table, c)):
            if len(kept := list(filter(is_kept, stages))) >= rows:
                stages = kept if len(stages) > rows else stages
    is_first = bool(labels) and labels[0] is columns[0]
    return Block(stages, labels[0] if is_first else None, is_named=False)
