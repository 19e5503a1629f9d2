"""What tables of catches and of surveys share: a column of years, beside columns of figures.

Any column of numbers could be a catch or an index, and a role may take several columns. So the year
is settled first, and the columns that are left are then sorted out as a whole.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natality.errors import InputError, check_choice
from natality.tables import content
from natality.tables.cells import Column
from natality.tables.names import plain_name
from natality.tables.roles import Layout, Role, Roles, Suggests
from natality.tables.settle import columns_note, settle
from natality.tables.table import Table
from natality.tables.tallies import ZEROS, parse_counts

BOOKKEEPING = frozenset(
    {"id", "record", "row", "page", "entered", "checked", "verified", "flag", "code", "version"}
    | {"note", "notes", "remark", "remarks", "comment", "comments", "observer", "observers"}
)
"""Words in the header of a column that is about the sheet, not the animals."""
LABELS = frozenset(
    {"survey", "site", "area", "stratum", "region", "method", "fleet", "sex", "stock"}
)
"""Headers of columns that name things, even if they do so by number."""
_SPAN = re.compile(r"\d\d(\d\d)\s*[-/\u2013]\s*(\d\d)")
_NOT_ANIMALS = BOOKKEEPING | frozenset(
    {"month", "day", "days", "date", "hours", "lat", "latitude", "lon", "longitude"}
    | {"depth", "temperature", "sst", "effort", "vessels", "boats", "ships", "catchers", "voyages"}
    | {"expeditions", "hunters", "licences", "licenses", "permits", "tags", "transects", "quota"}
    | {"tac", "price", "oil", "barrels", "length", "weight", "cumulative", "cum"}
)
_OTHER_UNITS = frozenset(
    {"thousand", "thousands", "000", "1000", "hundreds", "millions", "tonnes", "tons", "kg"}
)
_YEAR_WORDS = ("year", "years", "yr", "season")
_SHORTEST_COUNTER = 3


def year_role(suggests: Suggests) -> Role:
    def misfit(table: Table, column: Column, roles: Roles) -> str | None:
        return None if content.dated(table, column) > content.MOST else "it does not hold years"

    return Role("year", ("yr", "season", "date"), _YEAR_WORDS, misfit, suggests)


def check_options(table: Table, roles: Sequence[str], layouts: Sequence[str]) -> None:
    instructions = table.instructions
    if instructions.layout is not None:
        check_choice(f"{instructions.scenario_key}.layout", instructions.layout, layouts)
    instructions.check_roles(roles)


def settle_year(table: Table, year: Role, layout: str, taken: Sequence[Column]) -> None:
    """Name the layout, and find the year among the columns that are not `taken`."""
    instructions = table.instructions
    chosen = {role: name for role, name in instructions.columns.items() if role == "year"}
    table.instructions = replace(instructions, columns=chosen, layout=None)
    try:
        settle(table, [Layout(layout, [year], [ZEROS], reserved=taken)], "series")
    finally:
        table.instructions = instructions


def find_year(table: Table, year: Role, taken: Sequence[Column]) -> Column:
    """The year's column, without a trace on the table, whose layout is not yet known."""
    trial = table.take(slice(None))
    settle_year(trial, year, "long", taken)
    return trial.roles["year"]


def headers_mean_nothing(table: Table, year: Role, column: Column) -> bool:
    """If not even the year's header can be read, those of the figures vouch for nothing."""
    return not year.strength(column.name) and "year" not in table.instructions.columns


def named_columns(table: Table, text: str, mark: str, option: str) -> list[Column]:
    """The columns in a list such as a+b. A header may itself hold the `mark`."""
    text = str(text)
    is_header = any(column.name.casefold() == text.casefold() for column in table.columns)
    names = [text] if is_header else [name.strip() for name in text.split(mark)]
    if not all(names):
        names = [text]
    columns = [table.named(name, option) for name in names]
    if len(set(columns)) < len(columns):
        raise InputError(f"{option} names one column twice.")
    return columns


def chosen_columns(table: Table, role: str, mark: str) -> list[Column]:
    text = table.instructions.columns.get(role)
    if not text:
        return []
    return named_columns(table, text, mark, table.instructions.column_option(role, str(text)))


def joined(columns: Sequence[Column], mark: str) -> str:
    return mark.join(column.name for column in columns)


def give_role(table: Table, role: str, columns: Sequence[Column], reason: str) -> None:
    """Add a role to those that `settle_year` noted. Several columns are shown as their sum."""
    place = table.assumptions.index(columns_note(table))
    name = joined(columns, " + ")
    table.roles[role] = columns[0] if len(columns) == 1 else replace(columns[0], name=name)
    table.reasons[role] = reason
    table.in_use.update(dict.fromkeys(columns))
    table.assumptions[place] = columns_note(table)


def figures(table: Table, column: Column) -> np.ndarray:
    """Each row's number, or NaN. Nothing is refused."""
    return parse_counts(table, column).values[column.codes[table.rows]]


def is_given(table: Table, column: Column) -> np.ndarray:
    """Whether each row says anything in this column, legibly or not."""
    illegible = list(parse_counts(table, column).problems)
    return ~np.isnan(figures(table, column)) | np.isin(column.codes[table.rows], illegible)


def calendar_years(table: Table) -> np.ndarray:
    """Each row's year, or NaN. Among plain years, 1901-05 is a span of years and not a month."""
    column = table.roles["year"]
    years, months, _ = table.dates(column).parts.T
    if np.isnan(months).mean() > content.MOST:
        spans = (_SPAN.fullmatch(text) for text in column.levels)
        is_span = np.array([bool(span and span[2] > span[1]) for span in spans])
        years = np.where(is_span & ~np.isnan(months), np.nan, years)
    return years[column.codes[table.rows]]


def is_numeric(table: Table, column: Column) -> bool:
    return content.numbers(table, column, low=0) > content.MOST


def is_counter(table: Table, column: Column) -> bool:
    """Row numbers, in either direction."""
    values = figures(table, column)
    steps = set(np.diff(values).tolist())
    return len(values) >= _SHORTEST_COUNTER and values.min() in (0, 1) and steps in ({1}, {-1})


def could_be_animals(table: Table, columns: Sequence[Column]) -> list[Column]:
    """The columns of numbers, less row numbers and those named as something else."""
    return [
        column
        for column in columns
        if is_numeric(table, column)
        and not column.says(_NOT_ANIMALS)
        and plain_name(column.name) not in LABELS
        and not (column.says(_YEAR_WORDS) and content.calendar(table, column))
        and not is_counter(table, column)
    ]


def is_tick(table: Table, column: Column) -> bool:
    return content.numbers(table, column, 0, 1, whole=True) == 1 and "1" in column.levels


def warn_of_units(table: Table, columns: Sequence[Column]) -> None:
    for column in columns:
        if column.says(_OTHER_UNITS):
            table.warnings.append(
                f'"{column.name}" was read as single animals, though its header names another '
                "unit. Catches and abundances must all be in one unit."
            )
