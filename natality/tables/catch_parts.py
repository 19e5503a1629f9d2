"""Catches with several rows a year, one for each sex, fleet or month."""

from collections.abc import Sequence
from itertools import combinations, permutations

import numpy as np

from natality.errors import InputError, listed
from natality.tables import content, yearly
from natality.tables.cells import Column
from natality.tables.names import plain_name, says_all
from natality.tables.questions import Answer, Question
from natality.tables.roles import CHOSEN
from natality.tables.table import Table

MALES = frozenset(
    {"m", "male", "males", "bull", "bulls", "buck", "bucks", "stag", "stags"}
    | {"boars", "rams", "antlered"}
)
FEMALES = frozenset(
    {"f", "female", "females", "cow", "cows", "doe", "does", "hind", "hinds"}
    | {"sows", "ewes", "antlerless"}
)
TOTALS = frozenset({"total", "totals", "tot", "all", "both", "sum", "combined"})
_ALWAYS_PARTS = ("sex", "age", "ageclass", "sexage", "month", "quarter", "fleet", "gear", "vessel")
"""Headers that cannot tell populations apart, as an area or a species may."""
_MANY_REPEATS = 0.2
"""Fewer repeated years than this share are likelier slips than parts."""
_MOST_SEARCHED = 8
_ROUNDING = 1.01  # A total may be rounded, or its parts may.


def _is_sex(column: Column) -> bool:
    texts = {text.casefold() for text in column.levels}
    return not texts.isdisjoint(MALES) and not texts.isdisjoint(FEMALES)


def settle_parts(table: Table, catches: Sequence[Column]) -> list[Column]:
    """The columns over which a year's rows are added up. If that is in doubt, ask."""
    year = table.roles["year"]
    years = np.unique(content.years(table, year), return_inverse=True)[1][year.codes]
    dated = ~np.isnan(content.years(table, year))[year.codes]

    def repeats(parts: Sequence[Column]) -> int:
        keys = [years, *content.grouping(table), *(part.codes for part in parts)]
        return int(dated.sum()) - content.distinct(*(key[dated] for key in keys))

    free = [column for column in table.spare() if column not in catches]
    if "part" in table.instructions.columns:
        parts, reason = yearly.chosen_columns(table, "part", "+"), CHOSEN
    else:
        sure = [c for c in free if plain_name(c.name) in _ALWAYS_PARTS or _is_sex(c)]
        parts = [column for column in sure if repeats([column]) < repeats([])]
        reason = "it tells a year's rows apart, and they are added up"
        if repeats(parts) > max(1, _MANY_REPEATS * len(table)):
            # Labels recur, and the dates within a year may be the parts themselves.
            labels = [c for c in free if c not in parts and 1 < 2 * len(c.levels) <= len(table)]
            others = [*labels[:_MOST_SEARCHED], year]
            for size in (1, 2):
                keys = [key for key in combinations(others, size) if not repeats([*parts, *key])]
                if keys:
                    raise _ask(table, parts, keys)
    if parts:
        yearly.give_role(table, "part", parts, reason)
    return parts


def _ask(table: Table, parts: list[Column], keys: list[tuple[Column, ...]]) -> InputError:
    instructions = table.instructions
    offers = [Answer({"part": yearly.joined([*parts, *key], "+")}) for key in keys]
    doubt = (
        f"A year has a row for each {' and '.join(column.name for column in keys[0])}. As parts of "
        "one population's catch they are added up."
    )
    if table.roles["year"] not in keys[0]:
        doubt += " If they are different populations or alternatives, keep one with --where."
        if not instructions.scenario_key:
            offers += [Answer(by=[column.name for column in key]) for key in keys]
            offers += [
                Answer({"part": yearly.joined([*parts, added], "+")}, by=[apart.name])
                for apart, added in permutations(keys[0], 2)
            ]
    return Question(table, [doubt], offers)


def counted_rows(
    table: Table, parts: Sequence[Column], slot: np.ndarray, amounts: np.ndarray
) -> np.ndarray:
    """The rows to add up. Where a year has its total, the parts of that are not added to it.

    `slot` numbers each row's group and year.
    """
    counted = np.ones(len(table), bool)
    for part in parts:
        is_total = part.where(map(says_all, part.levels))[table.rows] & counted
        covered = counted & ~is_total & (np.bincount(slot, is_total) > 0)[slot]
        total, added = (np.bincount(slot, amounts * rows) for rows in (is_total, covered))
        table.refuse(
            is_total & (added > _ROUNDING * total + 1)[slot],
            part,
            "marks a total that is less than its year's other rows. Correct them",
            skippable=False,
        )
        table.warn(
            is_total & (total > _ROUNDING * added + 1)[slot] & (added > 0)[slot],
            lambda rows: (
                "Totals that exceed the sum of their year's other rows were used as they are: "
                f"{table.cite(rows)}."
            ),
        )
        _note_totals(table, part, covered)
        counted &= ~covered
    return counted


def _note_totals(table: Table, part: Column, covered: np.ndarray) -> None:
    note = (
        f"Where {part.name} marks a year's total, that is the catch, and its parts are not added."
    )
    table.assume(covered, lambda _: note)


def warn_of_absent_parts(table: Table, parts: Sequence[Column], slot: np.ndarray) -> None:
    """A part with no row in some year counts as no catch, which the user should know."""
    if not parts or table.roles["year"] in parts:
        return
    rows_in_year = np.bincount(slot)[slot]
    most = np.zeros(table.group_count, int)
    np.maximum.at(most, table.group, rows_in_year)

    def message(rows: np.ndarray) -> str:
        years = list(dict.fromkeys(table.text("year", row) for row in rows))
        return (
            f"Some years lack a row for some {yearly.joined(parts, ' or ')}, which counts as no "
            f"catch: {listed(years)}."
        )

    table.warn(rows_in_year < most[table.group], message)
