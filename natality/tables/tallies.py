"""Columns that count animals: telling them by their cells, and their blanks."""

import numpy as np

from natality.tables import content
from natality.tables.cells import Column, Doubt, Parsed
from natality.tables.codings import NOT_KNOWN, Coding
from natality.tables.content import MOST, NEARLY_ALL, by_row
from natality.tables.names import plain_name
from natality.tables.roles import Roles
from natality.tables.table import Table

ZEROS = Coding(meanings={"zero": 0}, usual={"nil": 0}, problem="is not a number")
"""What may be written in place of a count or a catch."""
NOTHING = ("", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "none", "None")
"""Marks that people write for a count of none, as well as for one that they lack."""
_SHARES = {"percent", "percentage", "pct", "perc", "prop", "proportion", "rate", "ratio", "cent"}
_MOST_ROWS_LISTED = 12
# Among so many counts in so narrow a span, two would all but surely be equal.
_FEWEST_SERIAL, _SPAN_OF_SERIAL = 13, 2


def is_share(column: Column) -> bool:
    """Whether its header says that it is a percentage or a proportion."""
    return "%" in column.name or column.says(_SHARES)


def numbers_the_rows(table: Table, column: Column) -> bool:
    """In order; or, as when a list has been sorted or cut, all different and with few gaps."""
    values = table.parse_numbers(column).values
    if not len(values) == len(table) > 3:
        return False
    is_dense = len(values) >= _FEWEST_SERIAL and np.ptp(values) < _SPAN_OF_SERIAL * len(values)
    return bool(is_dense or np.all(np.diff(by_row(column, values)) == 1))


def is_year(table: Table, column: Column) -> bool:
    """A herd may number 2,000 too, but its counts are not all within a lifetime of each other."""
    if plain_name(column.name) in ("year", "yr"):
        return True
    return content.numbers(table, column, 1900, 2100, whole=True) == 1


def year_column(table: Table) -> Column | None:
    """One with no role that says which year each row is from."""
    named = (column for column in table.spare() if column.says({"year", "yr"}))
    return next((column for column in named if is_year(table, column)), None)


def count_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if is_share(column):
        return "it is a share, and not a count"
    return None if content.numbers(table, column, 0) > MOST else "its cells are not counts"


def could_count(table: Table, column: Column) -> bool:
    """Whole numbers that are not a flag, a year or the row's number."""
    return (
        content.numbers(table, column, 0, whole=True) >= NEARLY_ALL
        and content.filled(column) > MOST
        and content.numbers(table, column, 0, 1) < 1
        and not (is_share(column) or is_year(table, column) or numbers_the_rows(table, column))
    )


def parse_counts(table: Table, column: Column) -> Parsed:
    """Numbers, and the texts that mean zero or missing."""

    def read() -> Parsed:
        numbers, coded = table.parse_numbers(column), table.parse_coded(column, ZEROS)
        is_code = np.ones(len(column.levels), bool)
        is_code[list(coded.problems)] = False
        problems = {level: why for level, why in numbers.problems.items() if not is_code[level]}
        return Parsed(np.where(is_code, coded.values, numbers.values), problems)

    return table.once("counts", column, read)


def is_explained(table: Table, column: Column, coding: Coding) -> np.ndarray:
    """By level, whether --code gives it a meaning."""
    meanings = {*coding.meanings, NOT_KNOWN}
    codes = table.instructions.codes.items()
    texts = {str(text).strip().casefold() for text, meaning in codes if meaning in meanings}
    return np.array([text.casefold() in texts for text in column.levels], bool)


def counted(table: Table, column: Column) -> np.ndarray:
    """Each row's count, or NaN. This has no effect on the table, which must be the whole."""
    return by_row(column, parse_counts(table, column).values)


def read_counts(
    table: Table,
    role: str | Column,
    needed: np.ndarray | None = None,
    *,
    whole: bool = True,
    may_be_none: bool = False,
    unknown_too: bool = False,
) -> np.ndarray:
    """Each row's count, or NaN where it is missing.

    Where a count `may_be_none` and the column has blanks but no zero, the blanks are a question:
    leaving out just the rows with none would raise the estimate. With `unknown_too`, so is an NA.
    """
    column = table.column(role)
    parsed = parse_counts(table, column)
    if is_share(column):
        advice = (
            f'"{column.name}" is a share. Give the number of animals, which sets the precision.'
        )
        table.refuse_groups(np.ones(table.group_count, bool), lambda _: f"{table.source}: {advice}")
    if may_be_none and not np.any(parsed.values == 0):
        blank = ~column.given if unknown_too else np.isin(column.levels, NOTHING)
        blank &= ~is_explained(table, column, ZEROS)
        parsed = Parsed(parsed.values, parsed.problems | _blank_doubts(column, blank, "zero"))
    counts = table.values(column, parsed, missing=True, needed=needed)
    table.refuse(counts < 0, column, "is negative. Correct it", needed=needed)
    table.refuse(
        whole & (counts % 1 > 0), column, "is not a whole number. Give counts", needed=needed
    )
    return counts


def ask_about_blanks(table: Table, column: Column, parsed: Parsed, coding: Coding) -> Parsed:
    """Field sheets often mark the yeses and leave the rest blank. With no "no", that is asked."""
    if parsed.problems or np.any(parsed.values == 0):
        return parsed
    blank = np.isnan(parsed.values) & ~is_explained(table, column, coding)
    return Parsed(parsed.values, _blank_doubts(column, blank, "no"))


def _blank_doubts(column: Column, blank: np.ndarray, meaning: str) -> dict[int, str]:
    """For each `blank` level, the question whether it has this meaning."""
    return {
        level: Doubt(
            f'could mean {meaning}, since no cell says "{meaning}" outright. Give --code '
            f'"{column.levels[level]}={meaning}", or --code "{column.levels[level]}=missing"'
        )
        for level in np.flatnonzero(blank).tolist()
    }


def warn_left_out(table: Table, marked: np.ndarray, why: str) -> None:
    table.leave_out(marked, why)
    table.warn(marked, lambda rows: f"Left out {table.cite(rows, _MOST_ROWS_LISTED)}: {why}.")
