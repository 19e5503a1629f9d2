"""Tables of abundance estimates, and of relative indices in one or more series."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from natality.errors import InputError
from natality.tables.settings import Period
from natality.tables.table import Aliases, Table

Measure = Literal["abundance", "index"]
_MEASURED = ("abundance", "index", "estimate", "n")
_LARGEST_CV = 5  # More is surely a percentage.
_ONLY_SERIES = {"abundance": "abundance", "index": "indices"}


class Surveys(NamedTuple):
    """One series, in order of year."""

    year: np.ndarray
    value: np.ndarray
    cv: np.ndarray


def _assign_roles(table: Table, measure: Measure, chosen: Mapping[str, str]) -> None:
    aliases: Aliases = {"year": ("yr",), "cv": (), measure: _MEASURED, "series": ("survey",)}
    table.assign(table.match(aliases, chosen), chosen, aliases)
    if measure == "index" and "series" not in table.roles:
        # Two series taken for one would share a catchability, and invent a trend.
        for column in table.spare():
            if len(column.levels) > 1 and table.parse_numbers(column).problems:
                raise InputError(
                    f'{table.source}: if "{column.name}" names the series, give columns = '
                    f'{{ series = "{column.name}" }}. If not, remove it.'
                )
    table.need("year", measure, "cv")


def read_surveys(
    table: Table, measure: Measure, chosen: Mapping[str, str], modelled: Period
) -> dict[str, Surveys]:
    """The table's series by name. Estimates of abundance are all one series.

    `chosen` names columns by role, and every survey must lie in the `modelled` years.
    """
    _assign_roles(table, measure, chosen)
    # Where the catches count the years of a study, 14 is not short for 2014.
    years = table.amounts("year", whole=True) if modelled.start < 100 else table.years("year")
    values, cv = table.numbers(measure), table.numbers("cv")
    table.refuse(
        (years < modelled.start) | (years > modelled.end),
        "year",
        f"is outside the modelled years, {modelled.start} to {modelled.end}. Extend the catches "
        "or end_year",
    )
    table.refuse(values <= 0, measure, "is not above zero, as a lognormal survey must be")
    table.refuse(
        (cv <= 0) | (cv > _LARGEST_CV),
        "cv",
        f"is not a CV above 0 and up to {_LARGEST_CV}. Write 20% as 0.2",
    )

    names = np.full(len(table), _ONLY_SERIES[measure])
    if measure == "index" and "series" in table.roles:
        names = table.texts("series")
    order = np.lexsort((values, years))  # So that the order of the rows cannot change a sum.
    found = {}
    for name in np.unique(names):
        rows = order[names[order] == name]
        found[str(name)] = Surveys(years[rows].astype(int), values[rows], cv[rows])
    return found
