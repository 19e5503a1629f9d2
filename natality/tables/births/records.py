"""One group's births round the year, and how closely each day was watched."""

from typing import NamedTuple

import numpy as np

from natality.errors import InputError, listed
from natality.tables import content, tallies
from natality.tables.cells import Parsed
from natality.tables.dates import MONTHS
from natality.tables.pregnancies import times
from natality.tables.pregnancies.times import MONTH_STARTS
from natality.tables.table import Table

MONTH_OF_DAY = np.repeat(np.arange(12), np.diff(MONTH_STARTS))
DAY_LENGTHS = np.where(np.arange(365) == MONTH_STARTS[2] - 1, 1.25, 1)
"""28 February also stands for the 29th of every fourth year."""
MONTH_LENGTHS = np.bincount(MONTH_OF_DAY, DAY_LENGTHS)
_FEWEST_BIRTHS = _FEWEST_MONTHS = 3
# Keepers who know only the year write 1 January, or mid-year.
_USUAL_GUESSES = {0: "1 January", 180: "30 June", 181: "1 July"}
# A day with this many births, and this many times those of the days near it, is such a guess.
_HEAP = 5


class Years(NamedTuple):
    """For each row with births, whose year is known."""

    year: np.ndarray
    day: np.ndarray
    """From 0. A birth with no day is at the middle of its month."""
    count: np.ndarray  # type: ignore[assignment]


class Births(NamedTuple):
    """All years together."""

    dated: np.ndarray
    """By day of the year."""
    undated: np.ndarray
    """By month, those whose day is not known."""
    effort: np.ndarray
    """By day, in any unit."""
    years: Years | None = None
    """The same births year by year, if the table tells."""

    @property
    def by_month(self) -> np.ndarray:
        return np.bincount(MONTH_OF_DAY, self.dated) + self.undated

    @property
    def effort_by_month(self) -> np.ndarray:
        return np.bincount(MONTH_OF_DAY, self.effort)


def _read_times(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each row's month and its day of the year, both from 0, or NaN."""
    column, day = times.time_column(table.roles), times.days_of_year(table)
    needed = np.ones(len(table), bool)
    if "day_of_year" in table.roles:
        times.read_days_of_year(table, needed, missing=True)
        month = np.searchsorted(MONTH_STARTS, day, side="right") - 1
        return np.where(np.isnan(day), np.nan, month), day
    if "date" in table.roles:
        dates = table.dates(column)
        problems, months = dates.doubts | dates.problems, dates.parts[:, 1].copy()
        months[list(problems)] = np.nan
        parsed = Parsed(months, problems)
    else:
        parsed = times.parse_months(table, column)
    month = table.values(column, parsed, missing=True, needed=needed) - 1
    is_first = np.isin(day, MONTH_STARTS) | np.isnan(day)
    if "date" in table.roles and is_first.all():
        # A spreadsheet turns Jan 2001 into 1 January.
        table.assumptions.append("Every date is the first of a month, and stands for that month.")
        day = np.full(len(table), np.nan)
    if "day" in table.roles:
        times.read_days_of_month(table, month + 1, needed)
    return month, day


def _read_effort(table: Table, births: np.ndarray, kept: np.ndarray) -> np.ndarray:
    effort = table.amounts("effort", missing=True, needed=kept)
    problem = "leaves that row's births with no effort. Correct it"
    table.refuse((births > 0) & ~(effort > 0) & kept, "effort", problem)
    return np.nan_to_num(effort)


def _given_effort(
    table: Table, effort: np.ndarray, month: np.ndarray, day: np.ndarray
) -> np.ndarray:
    """Days or hours add up over a month, but a number of females lasts through it."""
    column, is_dated = table.roles["effort"], ~np.isnan(day)
    is_level = column.says({"females"}) and not column.says({"days", "hours", "nights"})
    table.assumptions.append(
        f'"{column.name}" is read as '
        + ("the number of females being watched." if is_level else "the total effort of its row.")
    )
    monthly = np.bincount(month, effort * ~is_dated, 12) / (1 if is_level else MONTH_LENGTHS)
    daily = np.bincount(day[is_dated].astype(int), effort[is_dated], 365)
    return daily + monthly[MONTH_OF_DAY] * DAY_LENGTHS


def _times_watched(table: Table, births: np.ndarray, month: np.ndarray) -> np.ndarray:
    """By month, where each row is one. A table that writes its zeros omits only the unwatched."""
    rows, counted = np.bincount(month, minlength=12), np.bincount(month, ~np.isnan(births), 12)
    if (births == 0).any():
        table.assumptions.append(
            "Every month with a count is taken to have had equal effort, and any other month none."
        )
        return counted
    if (rows < rows.max()).any():
        table.warnings.append(
            "Months with no row are read as having no births, since no count is 0. If they were "
            "not watched, add a column of effort."
        )
    return rows.max() - rows + counted


def _examine(table: Table, births: Births) -> None:
    if births.by_month.sum() < _FEWEST_BIRTHS:
        column, advice = times.time_column(table.roles), ""
        if "date" in table.roles and content.numbers(table, column, 1, 366) == 1:
            option = table.instructions.column_option("day_of_year", column.name)
            advice = f" If {column.name} counts days from New Year, give {option}."
        raise InputError(
            f"{table.source} has {births.by_month.sum():.0f} births with a month; at least "
            f"{_FEWEST_BIRTHS} are needed.{advice}"
        )
    unwatched = [MONTHS[month][:3] for month in np.flatnonzero(births.effort_by_month == 0)]
    if 12 - len(unwatched) < _FEWEST_MONTHS:
        raise InputError(
            f"{table.source}: fewer than {_FEWEST_MONTHS} months were watched, so there is no "
            "season to find."
        )
    if unwatched:
        table.warnings.append(
            f"Nobody watched in {listed(unwatched, 12)}. The shares and the main period are of "
            "the other months, and the peak assumes a single season."
        )
    for day, name in _USUAL_GUESSES.items():
        near = np.delete(births.dated.take(range(day - 7, day + 8), mode="wrap"), 7)
        if births.dated[day] >= _HEAP * max(near.max(), 1):
            table.warnings.append(
                f"{births.dated[day]:.0f} births fall on {name}. If that stands for an unknown "
                "date, leave them out with --where."
            )


def _read_years(table: Table) -> np.ndarray:
    """Each row's year, from its date or from a column of years. NaN if there is none."""
    for column in filter(None, (times.time_column(table.roles), tallies.year_column(table))):
        if content.calendar(table, column) > content.MOST:
            table.in_use.setdefault(column, None)
            return content.years(table, column)[table.codes(column)]
    return np.full(len(table), np.nan)


def read_births(table: Table, is_tally: bool) -> Births:
    month, day = _read_times(table)
    kept = ~np.isnan(month)
    tallies.warn_left_out(table, ~kept, "the month of birth is not known")
    births = np.ones(len(table))
    if "births" in table.roles:
        births = tallies.read_counts(table, "births", may_be_none=True)
        tallies.warn_left_out(table, np.isnan(births) & kept, "the count is missing")
    else:
        table.assumptions.append("Each row is one birth.")
    month, day = month[kept].astype(int), day[kept]

    if "effort" in table.roles:
        by_row = _read_effort(table, births, kept) * ~np.isnan(births)
        effort = _given_effort(table, by_row[kept], month, day)
    elif is_tally and "births" in table.roles:
        effort = _times_watched(table, births[kept], month)[MONTH_OF_DAY] * DAY_LENGTHS
    else:
        table.assumptions.append("A birth is taken to be as likely to be recorded in any month.")
        effort = DAY_LENGTHS
    births, is_dated = np.nan_to_num(births[kept]), ~np.isnan(day)
    year = _read_years(table)[kept]
    has_year = (births > 0) & ~np.isnan(year)
    middle = np.where(is_dated, day, np.take(MONTH_STARTS, month) + 15).astype(int)
    found = Births(
        dated=np.bincount(day[is_dated].astype(int), births[is_dated], 365),
        undated=np.bincount(month, births * ~is_dated, 12),
        effort=effort,
        years=Years(year[has_year], middle[has_year], births[has_year]) if has_year.any() else None,
    )
    _examine(table, found)
    return found
