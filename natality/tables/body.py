"""Finding the body of a sheet, by leaving out the rows that could be a record in no layout.

Those are blank rows, rules, repeated headers, and the notes and summaries under the data. No sum is
looked at here, and no row is left out for the size of its figures or for its name. A row with a
single odd cell stays in, and is refused there, because that is what a mistyped record looks like.
"""

import re
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from natality.tables.cells import (
    Column,
    is_missing,
    loose_numbers,
    text_shape,
)
from natality.tables.names import mentions_total, says_all, says_total, words
from natality.tables.rowset import RowSet

_FIGURE = re.compile(r"[-+<>]?[.,]?\d[^a-zA-Z]*([eE][-+]?\d+)?")
"""A number, a date or a range."""
_WORD = re.compile(r"[^\W\d]{3,}")
_YEAR_FIRST = re.compile(r"(1[5-9]|20)\d\d([-/]\d+)*")
_MOST_UNLABELLED_TOTALS = 3
_LONGEST_FOOTER = 60
_ROWS_PROFILED = 300
_SUMMARIES = frozenset(
    {"mean", "means", "average", "averages", "median", "sd", "se", "min", "max", "n", "count"}
    | {"number", "percent", "proportion", "range"}
)
_MOST_QUOTED = 8
_HIGHEST_CODE = 3


def leave_out(table: RowSet, columns: list[Column], rows: np.ndarray, kind: str) -> None:
    """Enter the rows in the account, with a warning that quotes the start of each."""
    if not len(rows):
        return
    numbers, quoted = table.number(rows), []
    for row, number in zip(rows[:_MOST_QUOTED], numbers, strict=False):
        text = " ".join(filter(None, _texts(columns, row)))
        quoted.append(f'row {number} ("{text[:30]}{"..." * (len(text) > 30)}")')
    hidden = len(rows) - _MOST_QUOTED
    more = f" and {hidden:,} more, to row {numbers[-1]}" if hidden > 0 else ""
    table.warnings.append(f"Left out as {kind}: {', '.join(quoted)}{more}.")
    table.enter(numbers, kind)


def _texts(columns: list[Column], row: int) -> list[str]:
    return [column.levels[column.codes[row]] for column in columns]


def data_columns(columns: list[Column], warnings: list[str]) -> list[Column]:
    """Leave out columns with no header, and sparse ones of prose set apart by an empty one.

    The first column may lack a header, as row names do.
    """
    filled = [np.count_nonzero(column.where(map(bool, column.levels))) for column in columns]
    kept: list[Column] = []
    apart = False
    for place, (column, count) in enumerate(zip(columns, filled, strict=True)):
        if not column.name and not count:
            apart = len(kept) > 1
            continue
        aside = apart and 0 < 2 * count < max(filled) and any(" " in text for text in column.levels)
        if aside or (kept and not column.name):
            first = next(text for text in column.levels if text)
            name = f'"{column.name}"' if column.name else f"{place + 1}, which has no header"
            warnings.append(f'Left out column {name}: "{first[:50]}".')
        else:
            kept.append(column)
    return kept


class _Cell(Enum):
    """How a cell compares with those above it."""

    LIKE = auto()
    FITTING_FIGURE = auto()
    BLANK = auto()
    """In a column that is otherwise filled."""
    NEW_TEXT = auto()
    WORD = auto()
    """Among figures."""
    ODD_FIGURE = auto()


_FITTING = (_Cell.LIKE, _Cell.FITTING_FIGURE)


def _is_words(text: str) -> bool:
    """20o9 is a mistyped figure. "Total" and "n = 20 seen alone" are not."""
    has_letters = any(map(str.isalpha, text))
    return has_letters and (not any(map(str.isdigit, text)) or len(_WORD.findall(text)) > 1)


@dataclass(frozen=True)
class _Profile:
    """What a column is like, in rows that are surely of the body."""

    texts: set[str]
    shapes: set[str]
    full: bool
    figures: bool
    few_levels: bool
    low: float
    high: float
    whole: bool
    count: int

    @classmethod
    def of(cls, column: Column, rows: np.ndarray) -> "_Profile":
        cells = [column.levels[code] for code in column.codes[rows].tolist()]
        given = [text for text in cells if not is_missing(text)]
        texts = set(given)
        figures = {text for text in texts if _FIGURE.fullmatch(text)}
        values = loose_numbers(list(figures))
        low, high = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
        return cls(
            texts=texts,
            shapes=set(map(text_shape, texts)),
            full=sum(map(bool, cells)) >= 0.95 * len(cells),
            figures=3 * sum(text in figures for text in given) >= 2 * len(given),
            few_levels=len(texts) <= min(10, len(given) / 3),
            low=low,
            high=high,
            whole=not np.any(values % 1 > 0),
            count=len(given),
        )

    def is_far(self, value: float, is_rare: bool) -> bool:
        """Whether a figure is unlike the others. Among a few recurring codes, any other is."""
        if is_rare and self.whole and value % 1 > 0:
            return True
        # Sorted years go on rising below the rows profiled, so the range is generous.
        reach = 0 if is_rare else 3 * (self.high - self.low) + 1
        beyond = max(self.low - value, value - self.high)
        return self.count > 1 and beyond > max(reach, 0.25 * abs(value))


class _Body:
    """The profile of each column, against which the last rows are judged."""

    def __init__(self, columns: list[Column], rows: np.ndarray) -> None:
        # The last rows may be the margin, so they are no part of what it is compared with.
        doubtful = len(rows) // 2 if len(rows) < 20 else min(_LONGEST_FOOTER, len(rows) // 3)
        core = rows[: len(rows) - doubtful]
        sample = core[np.linspace(0, len(core) - 1, min(len(core), _ROWS_PROFILED)).astype(int)]
        self.columns, self.rows = columns, rows
        self.profiles = [_Profile.of(column, sample) for column in columns]
        self.familiar = set().union(*(profile.texts for profile in self.profiles))
        self.label = next((at for at, profile in enumerate(self.profiles) if profile.full), 0)
        """The place of the first full column, where a total or a note would have its label."""
        self.has_gaps = core[-1] - core[0] + 1 > 1.2 * len(core)
        """Whether blank rows are usual, so that one does not set the rows below it apart."""

    def _judge(self, column: Column, profile: _Profile, row: int) -> _Cell:
        text = column.levels[column.codes[row]]
        if is_missing(text):
            return _Cell.BLANK if profile.full and not text else _Cell.LIKE
        is_figure = bool(_FIGURE.fullmatch(text))
        if text in profile.texts:
            return _Cell.FITTING_FIGURE if is_figure else _Cell.LIKE
        is_rare = profile.few_levels and column.counts[column.codes[row]] <= 3
        if not profile.figures:
            if text_shape(text) in profile.shapes:
                return _Cell.NEW_TEXT if is_rare else _Cell.LIKE
            return _Cell.ODD_FIGURE if is_figure else _Cell.NEW_TEXT
        if not is_figure:
            return _Cell.WORD if _is_words(text) else _Cell.LIKE
        (value,) = loose_numbers([text])
        # A wide sheet's last years may hold few codes, but those are familiar from the others.
        is_odd = text not in self.familiar and profile.is_far(value, is_rare)
        return _Cell.ODD_FIGURE if is_odd else _Cell.FITTING_FIGURE

    def judge(self, row: int) -> list[_Cell]:
        return [self._judge(*pair, row) for pair in zip(self.columns, self.profiles, strict=True)]

    def _is_dated_record(self, row: int, cells: list[_Cell]) -> bool:
        """A full row with a year where the others have one. Its figures may be of any size."""
        if _Cell.WORD in cells or _Cell.BLANK in cells:
            return False
        return any(
            profile.texts and all(map(_YEAR_FIRST.fullmatch, (text, *profile.texts)))
            for text, profile in zip(_texts(self.columns, row), self.profiles, strict=True)
        )

    def _lacks_a_value(self, row: int, cells: list[_Cell]) -> bool:
        """One of several records with a blank in the first column, where a total has its label."""
        column = self.columns[self.label]
        is_usual = column.counts[column.codes[row]] > _MOST_UNLABELLED_TOTALS
        is_record = _Cell.FITTING_FIGURE in cells and _Cell.WORD not in cells
        return bool(cells[self.label] == _Cell.BLANK and is_usual and is_record)

    def _tallies_codes(self, cells: list[_Cell]) -> bool:
        """Whether most of a sheet's columns of codes, such as 0, 1 and 2, hold a larger number."""
        pairs = zip(cells, self.profiles, strict=True)
        coded = [cell for cell, profile in pairs if profile.high <= _HIGHEST_CODE]
        return coded.count(_Cell.ODD_FIGURE) >= max(3, len(coded) / 2)

    def _opens_margin(self, place: int, cells: list[_Cell], margin_below: bool) -> bool:
        """Whether the row is a summary or a note, by its label and by its other cells together."""
        row, column = self.rows[place], self.columns[self.label]
        text, is_rare = column.levels[column.codes[row]], column.counts[column.codes[row]] == 1
        if says_total(text) and is_rare:
            return True
        label, others = cells[self.label], cells[: self.label] + cells[self.label + 1 :]
        worded, fitting = others.count(_Cell.WORD), others.count(_Cell.FITTING_FIGURE)
        odd = others.count(_Cell.ODD_FIGURE)
        # Figures of an odd size tell only against a row that has no name, or a summary's.
        is_summary = is_rare and (
            says_all(text) or mentions_total(text) or not words(text).isdisjoint(_SUMMARIES)
        )
        is_summary |= is_rare and self._tallies_codes(cells)
        is_unnamed = label == _Cell.BLANK and not self._lacks_a_value(row, cells)
        if self._is_dated_record(row, cells) or not (
            is_summary or is_unnamed or label == _Cell.WORD
        ):
            odd, fitting = 0, fitting + odd
        strange = worded + odd
        if label in _FITTING and not is_summary:
            return worded >= 3 and worded > fitting
        set_apart = not self.has_gaps and row > self.rows[place - 1] + 1
        if label == _Cell.WORD:
            return bool(strange or not fitting or is_summary or margin_below or set_apart)
        # One strange cell among many that fit is a remark on a record, such as "newcomer".
        return (strange > 0 and fitting <= 3 * strange) or (
            not fitting and (_Cell.BLANK in others or set_apart)
        )

    def footer(self) -> np.ndarray:
        """The rows from the highest that opens a margin, if none below that is like the body."""
        start = len(self.rows)
        for place in range(len(self.rows) - 1, max(0, len(self.rows) - _LONGEST_FOOTER), -1):
            cells = self.judge(self.rows[place])
            is_record = _Cell.WORD not in cells and _Cell.BLANK not in cells
            if self._opens_margin(place, cells, margin_below=start < len(self.rows)):
                start = place
            elif is_record or (cells[self.label] in _FITTING and _Cell.WORD not in cells):
                break
        return self.rows[start:]

    def called_totals(self) -> np.ndarray:
        """The rows that say "total" where the others have a year or a number."""
        column = self.columns[self.label]
        if not self.profiles[self.label].figures:
            return self.rows[:0]
        return self.rows[column.where(map(mentions_total, column.levels))[self.rows]]

    def has_second_header(self) -> bool:
        """A first row of units: words over figures, and no digit anywhere."""
        texts = _texts(self.columns, self.rows[0])
        over_figures = [t for t, p in zip(texts, self.profiles, strict=True) if p.figures]
        units = any(
            not is_missing(text) and (_WORD.search(text) or text.startswith("("))
            for text in over_figures
        )
        return len(over_figures) > 1 and units and not any(map(str.isdigit, "".join(texts)))


def data_rows(columns: list[Column], table: RowSet) -> np.ndarray:
    """The rows that hold data. Any other row with something in it is quoted in a warning."""
    keep = np.zeros(len(table), bool)
    for column in columns:
        keep |= column.where(map(bool, column.levels))
    table.leave_out(~keep, "blank")

    def leave(rows: np.ndarray, kind: str) -> None:
        keep[rows] = False
        leave_out(table, columns, rows, kind)

    named = [c.where(text == c.name for text in c.levels) for c in columns if c.name]
    if len(named) > 1 and any(column.name[:1].isalpha() for column in columns):
        leave(np.flatnonzero(np.all(named, axis=0)), "repeated headers")
    ruled = [c.where(not text.strip("-=_\u2013\u2014") for text in c.levels) for c in columns]
    leave(np.flatnonzero(keep & np.all(ruled, axis=0)), "ruled lines")
    if keep.sum() < 2 or len(columns) < 2:
        return np.flatnonzero(keep)

    body = _Body(columns, np.flatnonzero(keep))
    if body.has_second_header():
        leave(body.rows[:1], "a second line of headers")
    leave(body.footer(), "notes or totals below the data")
    body.rows = np.flatnonzero(keep)
    leave(body.called_totals(), "totals")
    return np.flatnonzero(keep)
