"""What life tables and schedules share: a column of ages, and others that run along it."""

import re
from collections.abc import Sequence

import numpy as np

from natality.errors import InputError, listed
from natality.tables import content
from natality.tables.ages import Label, parse_labels
from natality.tables.cells import Column, loose_numbers
from natality.tables.codings import IS_FEMALE
from natality.tables.content import MOST
from natality.tables.names import as_variable, time_units
from natality.tables.questions import Answer, Question
from natality.tables.roles import HINT, Role, Roles
from natality.tables.table import Table

_SERIES_EXAMINED = 20
_UNCERTAINTY = frozenset(
    {"se", "sd", "sem", "cv", "ci", "var", "variance", "error", "lower", "upper", "lcl", "ucl"}
)
_PER_CENT = re.compile(r"(?<!\d)%|per[ _.]?cent|pct|(per|/)[ _.]?100(?!\d|,0)", re.IGNORECASE)
_PER_THOUSAND = re.compile(r"\u2030|(?<![\d.])1,?000(?!\d)|thousand", re.IGNORECASE)


def labels(table: Table, column: Column) -> list[Label]:
    """By level."""
    return table.once("age labels", column, lambda: parse_labels(column.stated))


def first_ages(table: Table, column: Column) -> np.ndarray:
    """By level, the age at which the class starts, or NaN."""
    return np.array([label.first for label in labels(table, column)])


def age_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if column.says({"to", "end", "upper", "max"}):
        return "it is where the classes end"
    share = content.share(column, ~np.isnan(first_ages(table, column)))
    return None if share > MOST else "its cells are not ages"


def amount_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if column.says(_UNCERTAINTY):
        return "its name is that of an error or a limit"
    return None if content.numbers(table, column, low=0) > MOST else "its cells are not amounts"


def divisor(column: Column) -> int:
    """What a header such as "Pregnant (%)" or "1000qx" says that its rates are out of."""
    out_of = 1000 if _PER_THOUSAND.search(column.name) else 100
    if out_of == 100 and not _PER_CENT.search(column.name):
        return 1
    # Cells that have a per cent sign, or that a spreadsheet shows with one, are divided already.
    values = loose_numbers(column.levels)
    is_divided = any("%" in text for text in column.levels) or not (values > 1).any()
    return 1 if is_divided else out_of


def rescaled(table: Table, role: str, rates: np.ndarray) -> np.ndarray:
    """Rates out of one, with a note if they were not."""
    column = table.roles[role]
    if (out_of := divisor(column)) > 1:
        unit = "per cent" if out_of == 100 else "per 1,000"
        table.assumptions.append(f'"{column.name}" is {unit}, as its header says.')
    return rates / out_of


def short_unit(age: Column) -> str | None:
    """Months, weeks or days, if the header of the ages says so."""
    return next((unit for unit in reversed(time_units(age.name)) if unit != "years"), None)


def _series_rows(table: Table, age: Column) -> list[np.ndarray]:
    """An age's second row in a group belongs to a second series, however the rows are sorted."""
    ages = first_ages(table, age)[age.codes]
    found: dict[tuple[int, ...], list[int]] = {}
    seen: dict[tuple[int, ...], int] = {}
    groups = [codes.tolist() for codes in content.grouping(table)]
    for row, key in enumerate(zip(*groups, age.codes.tolist(), strict=True)):
        seen[key] = seen.get(key, 0) + 1
        found.setdefault((*key[:-1], seen[key]), []).append(row)
    longest = sorted(found.values(), key=len, reverse=True)[:_SERIES_EXAMINED]
    return [np.array(rows)[np.argsort(ages[rows], kind="stable")] for rows in longest]


def series_rows(table: Table, age: Column | None) -> list[np.ndarray]:
    """The rows of some of the table's populations, each in order of age if that is known."""
    if age is None:
        return [np.arange(len(table))]
    return table.once("series", age, lambda: _series_rows(table, age))


def series(table: Table, column: Column, roles: Roles) -> list[np.ndarray]:
    """The column's numbers along each of those populations, without any that are missing."""
    values = table.parse_numbers(column).values
    along = (values[column.codes[rows]] for rows in series_rows(table, roles.get("age")))
    return [given for each in along if len(given := each[~np.isnan(each)])]


def free_columns(table: Table) -> list[Column]:
    """Those to which no option has given a part."""
    chosen = (table.find(name) for name in table.instructions.columns.values() if name)
    taken = {*table.by_columns(), *chosen}
    return [column for column in table.columns if column not in taken]


def is_chosen(table: Table, role: str) -> bool:
    return bool(table.instructions.columns.get(role))


def named(table: Table, role: Role, roles: Roles, least: float = HINT) -> list[Column]:
    """The user's column for a role; else those named at `least` so well that fit, best first.

    This and `suggested` look ahead, to tell which roles a layout should ask for.
    """
    if role.name in table.instructions.columns:
        name, option = table.instructions.columns[role.name], table.instructions.column_option
        return [table.named(name, option(role.name, name))] if name else []
    columns = [c for c in free_columns(table) if role.strength(c.name) >= least]
    columns = [c for c in columns if c not in roles.values() and not role.misfit(table, c, roles)]
    return sorted(columns, key=lambda column: -role.strength(column.name))


def suggested(table: Table, role: Role, roles: Roles) -> list[Column]:
    """The columns whose cells alone speak for a role."""
    if role.name in table.instructions.columns or role.suggests is None:
        return []
    columns = [c for c in free_columns(table) if c not in roles.values()]
    return [
        c for c in columns if role.suggests(table, c, roles) and not role.misfit(table, c, roles)
    ]


def likely(table: Table, role: Role, roles: Roles) -> Roles:
    """These roles, and this one too if some column could have it."""
    columns = named(table, role, roles) or suggested(table, role, roles)
    return {**roles, role.name: columns[0]} if columns else roles


class _Unread(Role):
    """A role that --column may name or release, but that no header proposes."""

    def strength(self, header: str) -> float:
        return 0


def unread(*roles: Role) -> list[Role]:
    """For a layout that is read without these roles."""
    return [_Unread(role.name, required=False) for role in roles]


def _splitting(
    table: Table, keys: list[np.ndarray], columns: Sequence[Column]
) -> list[list[Column]]:
    """Each column that tells apart the rows of one key, or else some that do so together."""
    names = [
        column
        for column in columns
        if column.name and column.counts.min() > 1 and not content.is_measurement(table, column)
    ]
    if alone := [[c] for c in names if content.distinct(*keys, c.codes) == len(table)]:
        return alone
    together: list[Column] = []
    for column in names:
        before = [*keys, *(other.codes for other in together)]
        if content.distinct(*before, column.codes) > content.distinct(*before):
            together.append(column)
    codes = [column.codes for column in together]
    if not codes or content.distinct(*keys, *codes) < len(table):
        return []
    return [together] if 2 * content.distinct(*codes) <= len(table) else []


def splitting_options(table: Table, key: Column) -> list[Answer]:
    """If `key` is repeated, each way to tell its rows apart."""
    keys = [*content.grouping(table), key.codes]
    # A few repeats are slips, which the reader names by row.
    if content.distinct(*keys) > 0.75 * len(table):
        return []
    offers = []
    for columns in _splitting(table, keys, [c for c in table.spare() if c is not key]):
        offers.append(Answer(by=[column.name for column in columns]))
        sex, *others = columns
        is_female = table.parse_coded(sex, IS_FEMALE).values == 1
        if not others and is_female.sum() == 1:
            female = sex.levels[is_female.argmax()]
            offers.append(Answer(where=f'{as_variable(sex.name)} == "{female}"'))
    return offers


def check_not_across(table: Table, roles: Sequence[Role], otherwise: str) -> None:
    """With the ages across the top, the rows of rates would pass for stages or for populations."""
    labels = [
        text for text in table.columns[0].levels if any(r.strength(text) > HINT for r in roles)
    ]
    if len(labels) > 1 and not table.instructions.layout:
        raise InputError(
            f"{table.source} seems to have the ages across the top, and rows for {listed(labels)}. "
            f"Transpose it, so that there is a row for each age. If not, give --layout {otherwise}."
        )


def ask_if_stacked(table: Table, key: Column, noun: str) -> None:
    """Ask for the groups if `key` is repeated, and other columns say which rows go together."""
    if offers := splitting_options(table, key):
        raise Question(
            table, [f'"{key.name}" is repeated, so there is more than one {noun}.'], offers
        )
