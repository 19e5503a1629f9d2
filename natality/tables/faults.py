"""What is wrong with a table, kept by row so that all of it can be said at once."""

from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from natality.errors import InputError, listed, printable
from natality.tables.cells import Column

_MOST_KINDS = 20
_MOST_COLUMNS = 5  # With one fault, that each get a line.
_LONGEST_QUOTE = 60


class BadCells(NamedTuple):
    """Cells of one column that have one fault."""

    column: Column
    rows: np.ndarray
    """In the whole table."""
    numbers: np.ndarray
    """Of those rows, in the file."""
    problem: str
    """Worded to follow "which"."""
    skippable: bool
    """Whether the other rows would still mean the same without these."""

    def among(self, marked: np.ndarray) -> "BadCells":
        """Those in the marked rows of the whole table."""
        kept = marked[self.rows]
        return self._replace(rows=self.rows[kept], numbers=self.numbers[kept])

    def quote(self, place: int) -> str:
        text = self.column.levels[self.column.codes[self.rows[place]]]
        return f'"{printable(text[:_LONGEST_QUOTE])}"' if text else "blank"

    def describe(self, most: int = 8) -> str:
        """The first in full, and up to `most` others by row."""
        name = self.column.name or "the first column"
        first = f"row {self.numbers[0]}: {name} is {self.quote(0)}, which {self.problem}."
        others = len(self.rows) - 1
        if not others:
            return first
        places = range(1, 1 + min(others, most))
        shown = [f"row {self.numbers[place]} ({self.quote(place)})" for place in places]
        more = f" and {others - most:,} more" if others > most else ""
        return f"{first} The same fault is in {listed(shown, most)}{more}."


def _describe_across(alike: Sequence[BadCells]) -> str:
    """One fault in many columns, as a code of the user's own is all over a sheet of years."""
    first_rows: dict[str, int] = {}
    for cells in alike:
        for place, number in enumerate(cells.numbers):
            text = cells.quote(place)
            first_rows[text] = min(number, first_rows.get(text, number))
    texts = [f"{text} (from row {number})" for text, number in first_rows.items()]
    first = alike[0]._replace(rows=alike[0].rows[:1])
    return f"{first.describe()} Many columns have such cells: {listed(texts, _MOST_KINDS)}."


def describe_all(source: str, faults: Sequence[BadCells]) -> str:
    """A line for each kind of fault, in the order of the file."""
    by_problem: dict[str, list[BadCells]] = defaultdict(list)
    for cells in sorted(faults, key=lambda cells: cells.numbers[0]):
        by_problem[cells.problem].append(cells)
    kinds: list[tuple[int, str]] = []
    for alike in by_problem.values():
        if len({cells.column.name for cells in alike}) > _MOST_COLUMNS:
            kinds.append((alike[0].numbers[0], _describe_across(alike)))
        else:
            kinds += [(cells.numbers[0], cells.describe()) for cells in alike]
    kinds.sort(key=itemgetter(0))
    lines = [f"{source}, {text}" for _, text in kinds[:_MOST_KINDS]]
    if len(kinds) > _MOST_KINDS:
        lines.append(f"There are {len(kinds) - _MOST_KINDS} more kinds of fault further down.")
    return "\n".join(lines)


class Fault(InputError):
    """Bad input that stops only some groups: bad cells, or a message for each group."""

    def __init__(
        self,
        source: str,
        messages: dict[int, str],
        cells: Sequence[BadCells] = (),
        is_impossible: bool = False,
    ) -> None:
        super().__init__(describe_all(source, cells) if cells else next(iter(messages.values())))
        self.messages, self.cells = messages, cells
        self.is_impossible = is_impossible
        """Whether it is the gate that stops them."""

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """To another process it is an ordinary error."""
        return InputError, (str(self),)


class Impossible(InputError):
    """No group's records passed the gate, so this reading of the table is wrong."""
