"""Columns as text, and the numbers and flags that the text spells."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", ".", "-", "--", "?"}
    | {"\N{EN DASH}", "\N{EM DASH}", "unknown", "unk", "missing"}
)
_YES = {"1", "true", "t", "yes", "y"}
_NO = {"0", "false", "f", "no", "n"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{2,3}})*{0}\d{{3}}(?:{1}\d+)?"


class Column(NamedTuple):
    """A column as codes into its distinct texts, so each text is interpreted once."""

    name: str
    codes: np.ndarray
    levels: list[str]
    """Trimmed and sorted, numbers first and by value."""
    merged: tuple[str, ...] = ()
    """Texts that were also written with spaces around them."""

    def where(self, marked: Iterable[bool]) -> np.ndarray:
        """Spread a mark for each level over the rows."""
        marks = np.fromiter(marked, bool, len(self.levels))
        if marks.all() or not marks.any():
            return np.full(len(self.codes), marks.any())
        return marks.take(self.codes)

    def take(self, rows: np.ndarray) -> "Column":
        """Some rows, with only the levels that they use."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.levels)) > 0
        levels = [level for level, keep in zip(self.levels, used, strict=True) if keep]
        return self._replace(codes=(np.cumsum(used) - 1).astype(np.int32)[codes], levels=levels)


class Parsed(NamedTuple):
    """A value for each level: NaN where it is missing or has a problem."""

    values: np.ndarray
    problems: dict[int, str]
    """What is wrong with a level, worded to follow "which"."""


def as_text(value: Any) -> str:
    """A DataFrame's cell or header, as a file would hold it."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value)) if value.is_integer() else str(value)
    return value.isoformat()[:10] if isinstance(value, datetime.date) else str(value)


def natural_order(text: str) -> tuple[int, float, str]:
    """Numbers first, by value."""
    return (0, float(text), text) if _PLAIN.fullmatch(text) else (1, 0, text)


def to_column(name: str, series: "pd.Series[Any]") -> Column:
    """Factorise a column of any dtype."""
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:
        codes, distinct = pd.factorize(series.map(str))
    written = [*map(as_text, np.asarray(distinct) if series.dtype == "float32" else distinct), ""]
    trimmed = [unicodedata.normalize("NFC", text.strip().strip("\u200b\ufeff")) for text in written]
    levels = sorted(set(trimmed), key=natural_order)
    position = {level: index for index, level in enumerate(levels)}
    # pandas codes a missing value as -1, which here picks the blank that was added last.
    codes = np.array([position[text] for text in trimmed], np.int32)[codes]
    spellings = np.bincount([position[text] for text in trimmed])
    merged = tuple(
        level for level, count in zip(levels, spellings, strict=True) if level and count > 1
    )
    return Column(name, codes, levels, merged)


def is_missing(text: str) -> bool:
    return text.casefold() in MISSING


def _bare(text: str) -> str:
    """Without the marks that can only be thousands separators."""
    text = text.replace("\N{MINUS SIGN}", "-").removeprefix("'").removesuffix("%").rstrip()
    return re.sub(r"(?<=\d)[ '\u2019\xa0\u202f\u2009](?=\d{3}(\D|$))", "", text)


def _spell(text: str, decimal: str) -> float | None:
    thousands = "," if decimal == "." else "."
    if thousands in text:
        if not re.fullmatch(_GROUPED.format(re.escape(thousands), re.escape(decimal)), text):
            return None
        text = text.replace(thousands, "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_evidence(levels: Iterable[str]) -> str | None:
    """The decimal mark that most of the telling texts use."""
    votes = 0
    for text in levels:
        if ("," in text or "." in text) and not _EITHER.fullmatch(text := _bare(text)):
            votes += (_spell(text, ".") is not None) - (_spell(text, ",") is not None)
    return None if votes == 0 else "." if votes > 0 else ","


def parse_numbers(levels: list[str], decimal: str | None) -> Parsed:
    """With no `decimal`, 1,234 and 1.234 are problems rather than guesses."""
    values, problems = np.full(len(levels), np.nan), {}
    for index, text in enumerate(levels):
        if text.isascii() and text.isdigit() and len(text) < 19:
            values[index] = int(text)
        elif not is_missing(text):
            bare = _bare(text)
            value = _spell(bare, decimal or ".")
            if decimal is None and _EITHER.fullmatch(bare):
                problems[index] = (
                    'could have a decimal mark or a thousands mark. Give --decimal "." or ","'
                )
            elif value is None or not np.isfinite(value):
                problems[index] = "is not a number. Correct it or remove the row"
            else:
                values[index] = value / 100 if text.endswith("%") else value
    return Parsed(values, problems)


def parse_flags(levels: list[str], yes: Iterable[str] = (), no: Iterable[str] = ()) -> Parsed:
    """1/0, TRUE/FALSE, yes/no or Y/N, in any case."""
    meaning = dict.fromkeys(_YES.union(yes), 1.0) | dict.fromkeys(_NO.union(no), 0.0)
    numbers = parse_numbers(levels, decimal_evidence(levels) or ".").values
    texts = [
        f"{n:g}" if n in (0, 1) else text.casefold()
        for text, n in zip(levels, numbers, strict=True)
    ]
    problem = "is neither yes nor no. Use 1/0, TRUE/FALSE, yes/no or Y/N"
    problems = {
        i: problem for i, text in enumerate(texts) if text not in meaning and text not in MISSING
    }
    return Parsed(np.array([meaning.get(text, np.nan) for text in texts]), problems)
