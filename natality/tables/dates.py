"""Years, seasons, months and dates, each settled by its whole column."""

import calendar
import datetime
import re
from typing import NamedTuple

import numpy as np

from natality.tables.cells import Parsed, is_missing

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
ORDERS = ("dmy", "mdy", "ymd")
_YEAR = re.compile(r"(?:x|y|yr|year|')?[ _.]?(\d{1,4}|\d{5,})(?:[.,]0+)?", re.ASCII)
_SEASON = re.compile(r"x?(\d\d|\d{4}) ?[-/._\N{EN DASH}] ?(\d{1,2}|\d{4})", re.ASCII)
_TIME = re.compile(r"[t ]+\d{1,2}:\d\d.*$")
_EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)


class Dates(NamedTuple):
    """A year, month and day for each level; NaN where a part is not given."""

    parts: np.ndarray
    problems: dict[int, str]
    doubts: dict[int, str]
    """Levels whose day and month could be either way round. The year is not in doubt."""
    assumptions: list[str]


def month_number(text: str) -> int | None:
    """A month from its English name, or from at least three letters of it."""
    text = text.casefold().rstrip(".")
    named = [i + 1 for i, name in enumerate(MONTHS) if name.casefold().startswith(text)]
    return named[0] if named and len(text) >= 3 else None


def parse_months(levels: list[str]) -> Parsed:
    """Months as 1 to 12, or by name."""
    numbers = [
        int(found[1])
        if (found := re.fullmatch(r"(\d{1,2})([.,]0+)?", text))
        else month_number(text)
        for text in levels
    ]
    dated = parse_dates(levels, "ymd").parts[:, 1]
    numbers = [
        number or (0 if np.isnan(month) or len(re.findall(r"\w+", text)) != 2 else int(month))
        for number, month, text in zip(numbers, dated, levels, strict=True)
    ]
    values = np.array([number if number and number <= 12 else np.nan for number in numbers], float)
    problem = "is not a month. Use 1 to 12 or an English name"
    bad = [i for i, text in enumerate(levels) if np.isnan(values[i]) and not is_missing(text)]
    return Parsed(values, dict.fromkeys(bad, problem))


def _season(text: str) -> str | None:
    """The first year of 1998/99 and its like."""
    found = _SEASON.fullmatch(text)
    follows = found and (int(found[1]) + 1) % 10 ** len(found[2]) == int(found[2])
    return found[1] if found and follows else None


def _fields(text: str) -> list[str]:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bof\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", "", text)
    return re.findall(r"[0-9]+|[^\W\d]+", _TIME.sub("", text))


def _arrange(fields: list[str], order: str) -> tuple[str, int, int] | None:
    """The year's digits, the month and the day (0 if absent), if `order` gives a real date."""
    named = [index for index, field in enumerate(fields) if not field.isdecimal()]
    if len(fields) not in (2, 3) or len(named) > 1 or max(map(len, fields)) > 9:
        return None
    if len(fields[0]) == 4 and fields[0].isdecimal():
        order = "ymd"
    elif len(fields) == 2:
        order = "my" if named == [0] or len(fields[1]) == 4 else ""
    elif named:
        order = "mdy" if named == [0] else "ymd" if order == "ymd" else "dmy"
    part = dict(zip(order, fields, strict=False))
    year, month, day = part.get("y", ""), part.get("m", ""), part.get("d", "1")
    number = int(month) if month.isdecimal() else month_number(month) or 0
    if not (year.isdecimal() and len(year) in (2, 4) and day.isdecimal() and 1 <= number <= 12):
        return None
    if not 1 <= int(day) <= calendar.monthrange(2000 + int(year) % 400, number)[1]:
        return None
    return year, number, int(day) if "d" in part else 0


def _from_number(digits: str, serials: bool) -> tuple[str, int, int] | None:
    if len(digits) <= 4:
        return digits, 0, 0
    if len(digits) == 5 and serials:
        date = _EXCEL_DAY_ZERO + datetime.timedelta(int(digits))
        return str(date.year), date.month, date.day
    return _arrange([digits[:4], digits[4:6], digits[6:]], "ymd") if len(digits) == 8 else None


def parse_dates(levels: list[str], order: str | None = None) -> Dates:
    """Read years, seasons and dates. Excel's day numbers count only where no plain year does."""
    texts = {i: text.casefold() for i, text in enumerate(levels) if not is_missing(text)}
    texts = {i: text for i, text in texts.items() if text not in ("alive", "living")}
    texts = {i: re.sub(r"^(\d{5})\.\d+$", r"\1", text) for i, text in texts.items()}
    texts = {
        i: re.sub(r"^([12])[,.' \xa0\u202f](\d{3})$", r"\1\2", text) for i, text in texts.items()
    }
    numbers = {i: found[1] for i, text in texts.items() if (found := _YEAR.fullmatch(text))}
    pairs = {
        i: _season(text)
        for i, text in texts.items()
        if i not in numbers and _SEASON.fullmatch(text)
    }
    seasons = (
        {i: year for i, year in pairs.items() if year}
        if 2 * sum(map(bool, pairs.values())) > len(pairs)
        else {}
    )
    fields = {
        i: _fields(text) for i, text in texts.items() if i not in numbers and i not in seasons
    }
    readings = {
        o: {i: _arrange(parts, o) for i, parts in fields.items()}
        for o in ([order] if order else ORDERS)
    }
    valid = {o: sum(date is not None for date in dates.values()) for o, dates in readings.items()}
    best = max(valid, key=valid.__getitem__)

    serials = all(len(digits) > 4 for digits in numbers.values())
    dates = {i: _from_number(digits, serials) for i, digits in numbers.items()}
    dates |= {i: (year, 0, 0) for i, year in seasons.items()} | readings[best]
    parts = np.full((len(levels), 3), np.nan)
    for index, date in dates.items():
        if date:
            parts[index] = int(date[0]), date[1] or np.nan, date[2] or np.nan

    assumptions = ["A season such as 1998/99 counts as its first year."] if seasons else []
    if serials and any(len(digits) == 5 for digits in numbers.values()):
        assumptions.append("Five-digit dates are Excel's day numbers, counted from 1900.")
    doubts = {}
    if not order and valid["dmy"] == valid["mdy"] == valid[best]:
        doubt = "could have the day or the month first. Give --date-order dmy or mdy"
        doubts = {i: doubt for i in fields if readings["dmy"][i] != readings["mdy"][i]}
    elif not order and readings["dmy"] != readings["mdy"]:
        assumptions.append(f"Dates are in the order {best}.")
    short = {i: date[0] for i, date in dates.items() if date and len(date[0]) <= 2}
    if short:
        assumptions += _add_centuries(parts[:, 0], short)
    problem = "is not a year or a date. Correct it or remove the row"
    return Dates(parts, {i: problem for i in dates if np.isnan(parts[i, 0])}, doubts, assumptions)


def _add_centuries(years: np.ndarray, short: dict[int, str]) -> list[str]:
    """Two-digit years run on through a century's turn and end by this year.

    Years such as 1 to 30, which neither wrap nor all have two digits, count years of a study.
    """
    chosen = list(short)
    full = years[years > 99]
    if len(full) and np.all(np.diff(np.unique(years[~np.isnan(years)])) < 500):
        return []
    if len(full):
        years[chosen] += 100 * np.round((np.median(full) - years[chosen]) / 100)
        for index, digits in short.items():
            if len(digits) < 2 or not full.min() - 10 <= years[index] <= full.max() + 10:
                years[index] = np.nan
        if np.isnan(years[chosen]).any():
            return []
    else:
        distinct = np.unique(years[chosen])
        last = distinct[np.argmax(np.diff(distinct, append=distinct[0] + 100) + distinct / 1000)]
        if last == distinct[-1] and any(len(digits) < 2 for digits in short.values()):
            return []
        today = datetime.date.today().year
        years[chosen] = today - (today - last) % 100 - (last - years[chosen]) % 100
    return [f"Two-digit years run from {years[chosen].min():.0f} to {years[chosen].max():.0f}."]
