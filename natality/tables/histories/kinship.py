"""How a pedigree's rows are linked: mothers are found among the ids, and are older than calves."""

import re
from typing import NamedTuple

import numpy as np

from natality.tables import content
from natality.tables.cells import Column
from natality.tables.codings import coded_as_missing
from natality.tables.content import MOST, SOME, by_row
from natality.tables.names import plain_name
from natality.tables.roles import Roles
from natality.tables.table import Table

DIED = ("death", "yod", "death_year", "year_of_death", "dod", "death_date", "date_of_death")
SLIPS = 2
"""So many contradictions may be slips, however small the table."""
_PLAINLY_DIED = frozenset(map(plain_name, ("died", *DIED)))
_UNKNOWN = re.compile(
    r"(0+|-1|-9+)(\.0)?|founder|(unk|unkn|unknown|und|undetermined|wild|mult|multiple)[ _-]?\d*",
    re.IGNORECASE,
)
"""A studbook writes MULT for one of several possible dams, and numbers such marks, as in WILD1."""
_COST_OF_A_CONTRADICTION = 5


def marks_unknown(table: Table, column: Column) -> np.ndarray:
    """By level, whether it stands for no animal in particular."""

    def read() -> np.ndarray:
        coded = coded_as_missing(column.levels, table.instructions.codes)
        marks = [text in coded or bool(_UNKNOWN.fullmatch(text)) for text in column.levels]
        return np.array(marks, bool) | ~column.given

    return table.once("unknown", column, read)


def row_years(table: Table, column: Column, roles: Roles) -> np.ndarray:
    """Each row's year, in the centuries of the births."""
    if np.isnan(content.years(table, column)).all():
        return np.full(len(table), np.nan)
    return by_row(column, table.parse_dates(column, beside=[roles["born"]]).parts[:, 0])


def mother_rows(table: Table, ids: Column, mother: Column) -> np.ndarray:
    """For each row, its mother's row if `ids` are the ids; else -1."""

    def link() -> np.ndarray:
        named = np.flatnonzero(~marks_unknown(table, ids)).tolist()
        level_of = {ids.levels[level]: level for level in named}
        wanted = by_row(mother, np.array([level_of.get(text, -1) for text in mother.levels]))
        group = content.combinations(np.zeros(len(table), int), *content.grouping(table))
        offset = group * len(ids.levels)
        animals, rows = np.unique(offset + ids.codes, return_index=True)
        place = np.searchsorted(animals, offset + wanted).clip(max=len(animals) - 1)
        return np.where((wanted >= 0) & (animals[place] == offset + wanted), rows[place], -1)

    return table.once(("mother rows", mother), ids, link)


class Links(NamedTuple):
    """How well a column serves as the ids, in counts of calves."""

    found: int
    too_young: int
    """Those whose mother would be younger than they are."""
    same_year: int
    """Mice breed in the year of their birth, so this counts against a column only a little."""
    after_death: int
    """Those whose mother would be dead, if a header plainly names the deaths."""

    @property
    def score(self) -> float:
        slight = self.same_year / 4 + self.after_death
        return self.found - _COST_OF_A_CONTRADICTION * self.too_young - slight


def count_links(table: Table, ids: Column, mother: Column, born: Column) -> Links:
    rows, year = mother_rows(table, ids, mother), by_row(born, content.years(table, born))
    found = rows >= 0
    impossible = (year[rows] > year) | (rows == np.arange(len(rows)))
    same_year = found & (year[rows] == year)
    after_death = np.zeros(len(rows), bool)
    for column in table.columns:
        if plain_name(column.name) in _PLAINLY_DIED:
            after_death |= year > row_years(table, column, {"born": born})[rows]
    return Links(
        found=int(found.sum()),
        too_young=int(np.sum(found & impossible)),
        same_year=int(same_year.sum()),
        after_death=int(np.sum(found & after_death)),
    )


def names_animals(table: Table, ids: Column, mother: Column, born: Column) -> bool:
    """Each has one row; or a row for each time it was measured, all with its mother and birth."""

    def judge() -> bool:
        named = ~by_row(ids, marks_unknown(table, ids))
        keys = [codes[named] for codes in (*content.grouping(table), ids.codes)]
        animals = content.distinct(*keys)
        if animals > (1 - SOME) * named.sum():
            return True
        if content.distinct(*keys, mother.codes[named], born.codes[named]) > animals:
            return False
        # A second name for the mother would pass that test too.
        return animals > content.distinct(mother.codes[named])

    return table.once(("names animals", mother, born), ids, judge)


def holds_the_mothers(table: Table, ids: Column, mother: Column, born: Column) -> bool:
    if ids in (mother, born) or not names_animals(table, ids, mother, born):
        return False
    links = count_links(table, ids, mother, born)
    calves = mother.counts[~marks_unknown(table, mother)].sum()
    older = links.too_young <= 0.02 * links.found and links.same_year <= MOST * links.found
    return bool(links.found > SOME * calves) and older


def has_ids(table: Table, mother: Column, born: Column) -> bool:
    return any(holds_the_mothers(table, ids, mother, born) for ids in table.columns)
