"""Dates and durations as years with a fraction, for steps shorter than a year."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from natality.tables.cells import Column, Parsed
from natality.tables.table import Table

DAY = 1 / 365.25
UNITS = {"days": DAY, "weeks": 7 * DAY, "months": 1 / 12, "years": 1.0}
"""Each one's length in years."""
# Years of 365.25 days then turn between 31 December and 1 January, in leap years and in others.
_TIME_OF_DAY = 0.6


class Times(NamedTuple):
    """A date that lacks its day, or its month, stands for the middle of the rest."""

    time: np.ndarray
    resolution: np.ndarray
    """A day, a month or a year. Both are NaN where there is no date."""


def parse_times(
    table: Table, column: str | Column, first_month: int = 1, beside: Sequence[str | Column] = ()
) -> Times:
    """By level. The whole part of a time is its birth year, which begins with `first_month`."""
    year, month, day = table.parse_dates(column, beside).parts.T
    months = np.nan_to_num((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(float) + day - 1
    time = np.where(np.isnan(day), year + (month - 0.5) / 12, 1970 + (days + _TIME_OF_DAY) * DAY)
    time = np.where(np.isnan(month), year + 0.5, time - (first_month - 1) / 12)
    resolution = np.select([day > 0, month > 0, year >= 0], [DAY, UNITS["months"], 1], np.nan)
    return Times(time, resolution)


def read_times(
    table: Table,
    role: str,
    first_month: int,
    beside: Sequence[str] = (),
    missing: bool = False,
    needed: np.ndarray | None = None,
) -> Times:
    """By row. A date whose day and month could be either way round is refused."""
    dates, times = table.dates(role, beside), parse_times(table, role, first_month, beside)
    times.time[list(dates.doubts)] = np.nan
    time = table.values(role, Parsed(times.time, dates.doubts | dates.problems), missing, needed)
    return Times(time, times.resolution[table.codes(role, needed)])
