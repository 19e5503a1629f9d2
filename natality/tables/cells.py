"""Columns as text, and the numbers and flags that the text spells."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.tables.names import words

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", ".", "-", "--", "?"}
    | {"\N{EN DASH}", "\N{EM DASH}", "unknown", "unk", "missing", "not known", "n.a.", "??"}
)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""1,234 and 1.234, whose mark may be a decimal one or a thousands one."""
# With the thousands mark and the decimal mark to be filled in. India groups digits in twos.
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{2,3}})*{0}\d{{3}}(?:{1}\d+)?"
_SPREADSHEET_ERROR = re.compile(
    r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!)|#.+ in cell [A-Z]+\d+"
)
"""As a spreadsheet exports it, or as the reader of workbooks marks it."""
_DITTO = frozenset({'"', "''", '-"-', "\N{DITTO MARK}", "\u201d", "ditto", "Ditto"})
_LONGEST_INTEGER = 18


@dataclass(frozen=True, eq=False)
class Column:
    """A column as codes into its distinct texts, so that each text is interpreted once."""

    name: str
    codes: np.ndarray
    levels: list[str]
    """Trimmed and sorted, numbers first and by value."""
    merged: tuple[str, ...] = ()
    """Texts that were also written with spaces around them."""
    missing: frozenset[str] = frozenset()
    """Texts, such as -999, that --code says are no values."""
    order: tuple[str, ...] = ()
    """The levels in the user's own order, if the file holds the column as a factor."""

    @cached_property
    def ranks(self) -> np.ndarray:
        """Each level's place when they are shown: a factor's own order, or else as they are."""
        if not self.order:
            return np.arange(len(self.levels))
        place = {text: at for at, text in enumerate(self.order)}
        places = [place.get(text, len(self.order)) for text in self.levels]
        return np.argsort(np.argsort(places, kind="stable"))

    @cached_property
    def stated(self) -> list[str]:
        """The levels, with a blank for each that is `missing`."""
        return ["" if text in self.missing else text for text in self.levels]

    @cached_property
    def counts(self) -> np.ndarray:
        """How many rows have each level."""
        return np.bincount(self.codes, minlength=len(self.levels))

    @cached_property
    def given(self) -> np.ndarray:
        """Whether each level is a value, rather than a blank or a mark for a missing one."""
        return np.array([not is_missing(text) for text in self.stated], bool)

    @cached_property
    def broken(self) -> np.ndarray:
        """Whether each level is a spreadsheet's error, which is neither a value nor a blank."""
        return np.array([is_spreadsheet_error(text) for text in self.levels], bool)

    @cached_property
    def ditto(self) -> np.ndarray:
        """Whether each level means "as above". As a name, it would join unrelated rows."""
        return np.array([text in _DITTO for text in self.levels], bool)

    def where(self, marked: Iterable[bool]) -> np.ndarray:
        """Spread a mark for each level over the rows."""
        marks = np.fromiter(marked, bool, len(self.levels))
        if marks.all() or not marks.any():
            return np.full(len(self.codes), marks.any())
        return marks.take(self.codes)

    def take(self, rows: np.ndarray) -> "Column":
        """Some rows, in order, with only the levels that they use."""
        if len(rows) == len(self.codes):
            return self
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.levels)) > 0
        levels = [level for level, keep in zip(self.levels, used, strict=True) if keep]
        return replace(self, codes=(np.cumsum(used) - 1).astype(np.int32)[codes], levels=levels)

    def says(self, among: Iterable[str]) -> bool:
        """Whether its header holds any of these words, which are in lower case."""
        return not words(self.name).isdisjoint(among)

    def same_cells(self, other: "Column") -> bool:
        return self.levels == other.levels and np.array_equal(self.codes, other.codes)


class Doubt(str):
    """A problem that an option settles. The cell is not bad, so its row may not be skipped."""


class Parsed(NamedTuple):
    """A value for each level: NaN where it is missing or has a problem."""

    values: np.ndarray
    problems: dict[int, str]
    """What is wrong with a level, worded to follow "which"."""


def as_text(value: object) -> str:
    """A DataFrame's cell or header, as a file would hold it."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return ""
        return str(int(value)) if value.is_integer() else str(value)
    return value.isoformat()[:10] if isinstance(value, datetime.date) else str(value)


def natural_order(text: str) -> tuple[int, float, str]:
    """Numbers first, by value."""
    return (0, float(text), text) if _PLAIN.fullmatch(text) else (1, 0, text)


def _factorize(series: pd.Series) -> tuple[np.ndarray, Iterable[object]]:
    """Codes, with -1 for a missing value, and the distinct values."""
    if series.dtype == "float32":  # pandas would widen these, and 0.1 would gain ten digits.
        codes, distinct = pd.factorize(series)
        return codes, np.asarray(distinct)
    if series.dtype != object:
        return pd.factorize(series)
    # Parsers make one string for all equal cells, and addresses hash five times as fast as text.
    cells = series.to_numpy()
    # With no hint, the hash table is made large enough for every row to be distinct.
    by_address, addresses = pd.factorize(np.frombuffer(cells.tobytes(), np.intp), size_hint=1024)
    example = np.empty(len(addresses), int)
    example[by_address] = np.arange(len(cells))
    try:
        codes, distinct = pd.factorize(cells[example])
    except TypeError:  # Cells such as lists have no hash.
        codes, distinct = pd.factorize(pd.Series(cells[example]).map(str))
    return codes.astype(np.int32).take(by_address), distinct


def _trimmed(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip().strip("\u200b\ufeff"))


def to_column(name: str, series: pd.Series, order: Iterable[str] = ()) -> Column:
    """From a column of any dtype."""
    codes, distinct = _factorize(series)
    # The code -1, for a missing value, will pick this last blank.
    written = [*map(as_text, distinct), *[""] * int(codes.min(initial=0) < 0)]
    trimmed = list(map(_trimmed, written))
    levels = sorted(set(trimmed), key=natural_order)
    position = {level: index for index, level in enumerate(levels)}
    places = np.array([position[text] for text in trimmed], np.int32)
    spellings = zip(levels, np.bincount(places).tolist(), strict=True)
    merged = tuple(level for level, count in spellings if level and count > 1)
    return Column(name, places.take(codes), levels, merged, order=tuple(map(_trimmed, order)))


def is_missing(text: str) -> bool:
    return text.casefold() in MISSING


def is_spreadsheet_error(text: str) -> bool:
    return text[:1] == "#" and bool(_SPREADSHEET_ERROR.fullmatch(text))


def _bare(text: str) -> str:
    """Without the marks that can only be thousands separators."""
    text = text.replace("\N{MINUS SIGN}", "-").removeprefix("'").removesuffix("%").rstrip()
    return re.sub(r"(?<=\d)[ '\u2019\xa0\u202f\u2009](?=\d{3}(\D|$))", "", text)


def _spell(text: str, decimal: str) -> float | None:
    """The number that a text spells under this decimal mark, if it spells one."""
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
        if ("," in text or "." in text) and not _EITHER_MARK.fullmatch(text := _bare(text)):
            votes += (_spell(text, ".") is not None) - (_spell(text, ",") is not None)
    if votes == 0:
        return None
    return "." if votes > 0 else ","


def points_could_group(levels: list[str]) -> bool:
    """Whether they are like 980, 1.250 and 2.300: hundreds, beside what would be thousands."""
    pointed = [text for text in levels if "." in text and _EITHER_MARK.fullmatch(text)]
    whole = [int(text) for text in levels if re.fullmatch(r"[0-9]{1,9}", text)]
    return bool(pointed) and 10 * max(map(float, pointed)) < max(whole, default=0) < 1000


def parse_numbers(levels: list[str], decimal: str | None) -> Parsed:
    """With no `decimal`, 1,234 and 1.234 are problems rather than guesses."""
    values = np.full(len(levels), np.nan)
    problems: dict[int, str] = {}
    for index, text in enumerate(levels):
        if text.isascii() and text.isdigit() and len(text) <= _LONGEST_INTEGER:
            values[index] = int(text)
        elif not is_missing(text):
            bare = _bare(text)
            value = _spell(bare, decimal or ".")
            if decimal is None and _EITHER_MARK.fullmatch(bare):
                problems[index] = Doubt(
                    'could have a decimal mark or a thousands mark. Give --decimal "." or ","'
                )
            elif value is None or not np.isfinite(value):
                problems[index] = "is not a number. Correct it or remove the row"
            else:
                values[index] = value / 100 if text.endswith("%") else value
    return Parsed(values, problems)


def loose_numbers(texts: list[str]) -> np.ndarray:
    """Numbers, or NaN, with a point as the decimal mark unless the texts show a comma."""
    return parse_numbers(texts, decimal_evidence(texts) or ".").values


def text_shape(text: str) -> str:
    """F012 and G7 have one shape, and so have 3-Mar-98 and 14-Nov-01."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d_]+", "a", text))
