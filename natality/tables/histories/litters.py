"""The column that gives the number of young in a birth."""

from dataclasses import replace

import numpy as np

from natality.tables import content
from natality.tables.cells import Column
from natality.tables.codings import YES_NO
from natality.tables.content import MOST, by_row
from natality.tables.roles import Role, Roles
from natality.tables.table import Table

LARGEST_LITTER = 40
"""The tailless tenrec, which bears the most of any mammal, stays below this."""
_ENOUGH_PAIRS = 5
_MOSTLY = 0.9


def _numbers_her_litters(table: Table, column: Column, roles: Roles) -> bool:
    """Whether it rises from each of her births to the next, as a litter's number or id does."""
    female = roles.get("mother") or roles["female"]
    dates = next((roles[role] for role in ("year", "start", "born") if role in roles), None)
    values = content.row_numbers(table, column)
    rows = np.flatnonzero(values > 0)
    time = rows * 1.0
    if dates is not None:
        time = by_row(dates, np.nan_to_num(table.parse_dates(dates).parts) @ [372, 31, 1])[rows]
    keys = [codes[rows] for codes in (female.codes, *content.grouping(table))]
    order = np.lexsort([time, *keys])
    later = np.all([np.diff(key[order]) == 0 for key in keys], axis=0) & (np.diff(time[order]) > 0)
    rises = np.diff(values[rows][order])[later] > 0
    return len(rises) >= _ENOUGH_PAIRS and rises.mean() > _MOSTLY


def _litter_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if content.numbers(table, column, 0, LARGEST_LITTER, whole=True) <= MOST:
        return "its cells are not numbers of young"
    if _numbers_her_litters(table, column, roles):
        return "it rises with each birth, as a litter's number would"
    return None


def _counts_each_birth(table: Table, column: Column, roles: Roles) -> bool:
    """From one upward, and just where there is a birth."""
    if "birth" not in roles or content.numbers(table, column, 0, LARGEST_LITTER, whole=True) < 1:
        return False
    sizes, births = content.row_numbers(table, column), roles["birth"]
    birth = content.row_meanings(table, births, YES_NO) == 1
    return np.array_equal(sizes > 0, birth) and {1, 2} <= set(sizes[birth].tolist())


def _births_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if not np.any(content.row_numbers(table, column) == 0):
        return "it never says 0, as a year with no birth would"
    return _litter_misfit(table, column, roles)


LITTER = Role(
    "litter",
    usual=("litter_size", "n_young", "number_of_young", "n_offspring", "n_cubs", "n_pups"),
    misfit=_litter_misfit,
    suggests=_counts_each_birth,
    required=False,
)
LITTER_AS_BIRTH = replace(LITTER, misfit=_births_misfit, suggests=None, required=True)
"""Among sightings with no column of births, a litter of 0 is a year without one."""


def litter_sizes(table: Table) -> np.ndarray:
    """Each row's number of young; NaN where it is blank."""
    sizes = table.amounts("litter", missing=True, whole=True)
    table.refuse(
        sizes > LARGEST_LITTER, "litter", "is more young than any mammal bears. Correct it"
    )
    return sizes
