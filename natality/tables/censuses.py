"""Counts of young and adults, with the period and the other factors of each."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from natality.errors import InputError, listed
from natality.tables.cells import Column
from natality.tables.names import plain_name
from natality.tables.table import Aliases, Table

ROLES: Aliases = {
    "period": ("trimester", "season", "quarter", "month"),
    "young": ("juveniles", "calves", "pups", "offspring"),
    "adults": ("adult",),
}
MOST_FACTORS = 6
"""With the period. Their interactions already make 63 terms."""
# Tukey's comparisons of this many periods fill 780 rows.
_MOST_LEVELS = 40
_TALLIES = ("total", "males", "females", "count", "n")


class Census(NamedTuple):
    """The counts in which some animal was seen."""

    source: str
    proportion_young: np.ndarray
    factors: dict[str, np.ndarray]
    """By name, with the period first: each count's level, from 0."""
    periods: list[str]


def _looks_like_factor(table: Table, column: Column) -> bool:
    # Each level must be able to come twice, or the column tells the rows apart.
    if not 1 < len(column.levels) <= min(_MOST_LEVELS, len(table) / 2):
        return False
    # Numbers label levels only if they run in sequence, as replicates and years do.
    numbers = table.parse_numbers(column).values
    measured = not np.isnan(numbers).any() and (np.diff(numbers) != 1).any()
    return not (measured or plain_name(column.name) in _TALLIES or "" in column.levels)


def _usual_factors(table: Table, by: Sequence[str]) -> list[Column]:
    factors, unused = [], []
    for column in table.spare(by):
        if _looks_like_factor(table, column):
            factors.append(column)
        else:
            unused.append(column.name)
    if unused:
        table.warnings.append(
            f"These do not look like factors, and were not used: {listed(unused)}. See --factor."
        )
    return factors


def settle_factors(
    table: Table, names: Sequence[str], chosen: Mapping[str, str], by: Sequence[str]
) -> list[Column]:
    """Give the columns their roles. The factors are the period, then those named or found."""
    table.assign(table.match(ROLES, chosen, by), chosen, ROLES)
    table.need(*ROLES)
    others = [table.named(name, "--factor") for name in names] or _usual_factors(table, by)
    if any(column is taken for column in others for taken in table.roles.values()):
        raise InputError("--factor cannot be the period, the young or the adults.")
    if len(others) >= MOST_FACTORS:
        raise InputError(
            f"There are {len(others)} further factors. Choose up to {MOST_FACTORS - 1} with "
            "--factor."
        )
    factors = [table.roles["period"], *others]
    for column in factors:
        table.check_names(column)
    return factors


def read_census(table: Table, factors: Sequence[Column]) -> Census:
    """Read one group."""
    young = table.amounts("young")
    animals = young + table.amounts("adults")
    seen = animals > 0
    if not seen.all():
        table.warnings.append(
            f"Left out rows {listed(table.number(~seen))}: no animal was seen, so there is no "
            "proportion."
        )
    levels = {}
    for column in factors:
        table.refuse(table.texts(column) == "", column, "names no level. Fill it in")
        _, levels[column.name] = np.unique(table.codes(column)[seen], return_inverse=True)
    names = table.roles["period"].levels
    periods = [names[code] for code in np.unique(table.codes("period")[seen])]
    if not 2 <= len(periods) <= _MOST_LEVELS:
        raise InputError(
            f"{table.source} has {len(periods)} periods with animals; 2 to {_MOST_LEVELS} are "
            "needed."
        )
    return Census(table.source, young[seen] / animals[seen], levels, periods)
