"""The functions that --column and --where have beside those of formulas. They may give text.

Text is an array of objects, with "" for a missing value, and a date is text as 1998-03-07.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from natality.tables.cells import as_text
from natality.tables.dates import parse_dates, parse_months

_as_texts = np.frompyfunc(as_text, 1, 1)


def is_text(values: ArrayLike) -> bool:
    return np.asarray(values).dtype.kind in "OU"


def texts(values: ArrayLike) -> np.ndarray:
    return np.asarray(_as_texts(values), object)


def ifelse(test: ArrayLike, yes: ArrayLike, no: ArrayLike) -> np.ndarray:
    """As in R, it is missing where the test is."""
    test = np.asarray(test, float)
    if is_text(yes) or is_text(no):
        return np.where(np.isnan(test), "", np.where(test != 0, texts(yes), texts(no)))
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))


def _numbered(values: ArrayLike, read: Callable[[list[str]], np.ndarray], width: int) -> np.ndarray:
    """Each as so many digits. One that cannot be read stays as it is, to be refused by its row."""
    levels, codes = np.unique(texts(values), return_inverse=True)
    numbers = read(levels.tolist())
    written = [
        text if np.isnan(number) else f"{number:0{width}.0f}"
        for text, number in zip(levels, numbers, strict=True)
    ]
    return np.array(written, object)[codes.ravel()].reshape(np.shape(values))


def date(year: ArrayLike, month: ArrayLike = "", day: ArrayLike = "") -> np.ndarray:
    """It is as exact as its parts: with no day it gives the month, and with no month the year."""
    if np.all(texts(month) == ""):
        return texts(year)
    years = _numbered(year, lambda levels: parse_dates(levels).parts[:, 0], 4)
    months = _numbered(month, lambda levels: parse_months(levels).values, 2)
    days = np.frompyfunc(lambda text: text and text.zfill(2), 1, 1)(texts(day))
    of_month = np.where(days == "", years + "-" + months, years + "-" + months + "-" + days)
    return np.where((years == "") | (months == ""), years, of_month)


def paste(first: ArrayLike, *others: ArrayLike) -> np.ndarray:
    """Joined by spaces, as a name that needs a site to be unique. Missing if any part is."""
    joined = texts(first)
    for part in map(texts, others):
        joined = np.where((joined == "") | (part == ""), "", joined + " " + part)
    return joined


def _days(dates: ArrayLike) -> np.ndarray:
    written = np.asarray(dates, str)
    if np.any((written != "") & (np.char.str_len(written) != len("1998-03-07"))):
        raise ValueError("only numbers and whole dates can be added or subtracted")
    return written.astype("datetime64[D]")


def with_dates(operator: np.ufunc, left: ArrayLike, right: ArrayLike) -> np.ndarray:
    """The days between two dates, or a date so many days later or earlier."""
    if is_text(right) and operator is np.subtract:
        return (_days(left) - _days(right)) / np.timedelta64(1, "D")
    dates, days = (right, left) if is_text(right) else (left, right)
    days = np.round(np.asarray(days, float))
    moved = operator(_days(dates), np.nan_to_num(days).astype("timedelta64[D]"))
    return np.where(np.isnat(moved) | np.isnan(days), "", texts(moved.astype(str)))


FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {"date": date, "ifelse": ifelse, "paste": paste}
