"""Years, seasons, months and dates, each settled by its whole column."""

import calendar
import datetime
import re
from typing import NamedTuple

import numpy as np

from natality.messages import message
from natality.tables.cells import Doubt, Parsed, is_missing

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
ORDERS = ("dmy", "mdy", "ymd")
# R puts an X before a header that is a number, and a float column gives 1998.0.
_NUMBER = re.compile(r"(?:x|y|yr|year|')?[ _.]?(\d+)(?:[.,]0+)?", re.ASCII)
_SEASON = re.compile(r"x?(\d\d|\d{4}) ?[-/._\N{EN DASH}] ?(\d{1,2}|\d{4})", re.ASCII)
_DAY_NUMBER_WITH_TIME = re.compile(r"^(\d{5})\.\d+$")
_YEAR_WITH_THOUSANDS_MARK = re.compile(r"^([12])[,.' \xa0\u202f](\d{3})$")
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\bof\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_TIME = re.compile(r"[t ]+\d{1,2}:\d\d.*$")
NOT_DEAD_YET = ("alive", "living")
_LONGEST_FIELD = len("September")
_EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)


class Dates(NamedTuple):
    """A year, month and day for each level; NaN where a part is not given."""

    parts: np.ndarray
    problems: dict[int, str]
    doubts: dict[int, str]
    """Levels whose day and month could be either way round. The year is not in doubt."""
    assumptions: list[str]


class _Date(NamedTuple):
    """The year stays as it was written, for 05 is not 5. A part that is not given is 0."""

    year: str
    month: int = 0
    day: int = 0


_Reading = dict[int, _Date | None]
"""By level, its date, or None if it has none when read in this way."""


def is_calendar_year(numbers: np.ndarray) -> np.ndarray:
    """Whether each is in the range that tells a year from an age or a small count."""
    return (numbers >= 1500) & (numbers <= 2200)


def month_number(text: str) -> int | None:
    """A month from its English name, or from at least three letters of it."""
    text = text.casefold().rstrip(".")
    for number, name in enumerate(MONTHS, 1):
        if len(text) >= 3 and name.casefold().startswith(text):
            return number
    return None


def parse_months(levels: list[str]) -> Parsed:
    """Months as 1 to 12, by name, or with their year. A whole date is not a month."""
    values = np.full(len(levels), np.nan)
    problems = {}
    pairs = [text if len(re.findall(r"\w+", text)) == 2 else "" for text in levels]
    _, months_of_dates, _ = parse_dates(pairs, "ymd").parts.T
    for level, text in enumerate(levels):
        digits = re.fullmatch(r"(\d{1,2})([.,]0+)?", text)
        month = int(digits[1]) if digits else month_number(text)
        if not month and pairs[level]:
            month = months_of_dates[level]
        if month and month <= 12:
            values[level] = month
        elif not is_missing(text):
            problems[level] = "is not a month. Use 1 to 12 or an English name"
    return Parsed(values, problems)


def parse_dates(levels: list[str], order: str | None = None) -> Dates:
    """Read years, seasons and dates. Excel's day numbers count only where no plain year does."""
    texts = {
        level: _tidy(text)
        for level, text in enumerate(levels)
        if not is_missing(text) and text.casefold() not in NOT_DEAD_YET
    }
    assumptions: list[str] = []
    # Each kind of reading takes the levels that the ones before it left.
    dates = _read_seasons(texts, assumptions)
    dates |= _read_numbers(_unread(texts, dates), assumptions)
    written, doubts = _read_written(_unread(texts, dates), order, assumptions)
    dates |= written

    parts = np.full((len(levels), 3), np.nan)
    for level, date in dates.items():
        if date:
            parts[level] = int(date.year), date.month or np.nan, date.day or np.nan
    years = parts[:, 0]
    short = {level: date.year for level, date in dates.items() if date and len(date.year) <= 2}
    if short and _add_centuries(years, short):
        completed = years[list(short)]
        assumptions.append(
            f"Years of two digits were read as {completed.min():.0f} to {completed.max():.0f}."
        )
    problem = "is not a year or a date. Correct it or remove the row"
    problems = {level: problem for level in dates if np.isnan(years[level])}
    return Dates(parts, problems, doubts, assumptions)


def _tidy(text: str) -> str:
    text = _DAY_NUMBER_WITH_TIME.sub(r"\1", text.casefold())
    return _YEAR_WITH_THOUSANDS_MARK.sub(r"\1\2", text)


def _unread(texts: dict[int, str], dates: _Reading) -> dict[int, str]:
    return {level: text for level, text in texts.items() if level not in dates}


def _read_numbers(texts: dict[int, str], assumptions: list[str]) -> _Reading:
    """The levels that are one number: a year, Excel's day number, or 19980304."""
    numbers = {
        level: found[1] for level, text in texts.items() if (found := _NUMBER.fullmatch(text))
    }
    # Among years, a number of five digits is a slip of the finger.
    from_excel = min(map(len, numbers.values()), default=0) == 5
    if from_excel:
        assumptions.append("Dates of five digits were read as Excel's count of days from 1900.")
    return {level: _from_number(digits, from_excel) for level, digits in numbers.items()}


def _from_number(digits: str, from_excel: bool) -> _Date | None:
    if len(digits) <= 4:
        return _Date(digits)
    if len(digits) == 5 and from_excel:
        date = _EXCEL_DAY_ZERO + datetime.timedelta(int(digits))
        return _Date(str(date.year), date.month, date.day)
    if len(digits) == 8:
        return _arrange([digits[:4], digits[4:6], digits[6:]], "ymd")
    return None


def _read_seasons(texts: dict[int, str], assumptions: list[str]) -> _Reading:
    """1998/99 and its like, if most such pairs are successive years: 2001-02 may be February."""
    # 1998.0 has the shape of a pair too.
    pairs = {
        level: found
        for level, text in texts.items()
        if (found := _SEASON.fullmatch(text)) and not _NUMBER.fullmatch(text)
    }
    seasons: _Reading = {}
    for level, pair in pairs.items():
        first, second = pair.groups()
        if (int(first) + 1) % 10 ** len(second) == int(second):
            seasons[level] = _Date(first)
    if 2 * len(seasons) <= len(pairs):
        return {}
    assumptions.append("A season such as 1998/99 counts as its first year.")
    return seasons


def _read_written(
    texts: dict[int, str], order: str | None, assumptions: list[str]
) -> tuple[_Reading, dict[int, str]]:
    """Dates in the given order, else in the one that makes most of them real; and any doubts."""
    fields = {level: _fields(text) for level, text in texts.items()}
    # Most dates start with their year, and are the same in any order.
    settled = {
        level: _arrange(parts, "ymd")
        for level, parts in fields.items()
        if parts and len(parts[0]) == 4 and parts[0].isdecimal()
    }

    def read(order: str) -> _Reading:
        return {
            level: settled[level] if level in settled else _arrange(parts, order)
            for level, parts in fields.items()
        }

    if order:
        return read(order), {}
    readings = {order: read(order) for order in ORDERS}
    real = {order: sum(map(bool, reading.values())) for order, reading in readings.items()}
    best = max(ORDERS, key=lambda order: real[order])
    differing = [level for level in fields if readings["dmy"][level] != readings["mdy"][level]]
    if real["dmy"] == real["mdy"] == real[best]:
        doubt = Doubt("could have the day or the month first. Give --date-order dmy or mdy")
        return readings[best], dict.fromkeys(differing, doubt)
    if differing:
        assumptions.append(message("date_order", order=best))
    return readings[best], {}


def _fields(text: str) -> list[str]:
    """A date's numbers and words, without its weekday or time."""
    return re.findall(r"[0-9]+|[^\W\d]+", _TIME.sub("", _FILLER.sub("", text)))


def _order_of(fields: list[str], usual: str) -> str | None:
    """The column's `usual` order, unless a whole year or a month's name shows another."""
    words = [place for place, field in enumerate(fields) if not field.isdecimal()]
    if len(fields) not in (2, 3) or len(words) > 1 or max(map(len, fields)) > _LONGEST_FIELD:
        return None
    first, second, *_ = fields
    if len(first) == 4 and first.isdecimal():
        return "ymd"
    if len(fields) == 2:
        return "my" if words == [0] or len(second) == 4 else None
    if words == [0]:
        return "mdy"
    return "dmy" if words and usual != "ymd" else usual


def _arrange(fields: list[str], usual_order: str) -> _Date | None:
    """The date that the fields spell, if it is a real one."""
    order = _order_of(fields, usual_order)
    if order is None:
        return None
    part = dict(zip(order, fields, strict=False))
    year, day = part["y"], part.get("d", "1")
    month = int(part["m"]) if part["m"].isdecimal() else month_number(part["m"]) or 0
    if not (year.isdecimal() and len(year) in (2, 4) and day.isdecimal() and 1 <= month <= 12):
        return None
    # Leap years repeat every 400 years, and the calendar has no year 00.
    _, days_in_month = calendar.monthrange(2000 + int(year) % 400, month)
    if not 1 <= int(day) <= days_in_month:
        return None
    return _Date(year, month, int(day) if "d" in part else 0)


def _add_centuries(years: np.ndarray, short: dict[int, str]) -> bool:
    """Complete, in place, the `short` years of one or two digits. True if they all were."""
    if (years > 99).any():
        return _take_century_from_others(years, short)
    return _end_by_this_year(years, short)


def _take_century_from_others(years: np.ndarray, short: dict[int, str]) -> bool:
    """A short year that comes within a decade of the full ones joins them; another is an error."""
    full, levels = years[years > 99], list(short)
    # With no gap of centuries below the full years, all are the years of a long simulation.
    if np.all(np.diff(np.unique(years[~np.isnan(years)])) < 500):
        return False
    years[levels] += 100 * np.round((np.median(full) - years[levels]) / 100)
    for level, digits in short.items():
        if len(digits) < 2 or not full.min() - 10 <= years[level] <= full.max() + 10:
            years[level] = np.nan
    return not np.isnan(years[levels]).any()


def _end_by_this_year(years: np.ndarray, short: dict[int, str]) -> bool:
    """Two-digit years run on through a century's turn, and are not in the future."""
    levels = list(short)
    distinct = np.unique(years[levels])
    # On a dial of 100 years the study ends before the widest gap; of equal gaps, the latest.
    gaps = np.diff(distinct, append=distinct[0] + 100)
    last = distinct[gaps == gaps.max()].max()
    # Years such as 1 to 30, which neither wrap nor all have two digits, count years of a study.
    if last == distinct.max() and any(len(digits) < 2 for digits in short.values()):
        return False
    this_year = datetime.date.today().year
    last_in_full = this_year - (this_year - last) % 100
    years[levels] = last_in_full - (last - years[levels]) % 100
    return True
