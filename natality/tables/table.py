"""A user's table: its columns, and their cells as numbers, dates and codes."""

import hashlib
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from natality.errors import InputError, listed
from natality.tables import body, cells
from natality.tables.cells import Column, Parsed
from natality.tables.codings import YES_NO, Coding, coded_as_missing
from natality.tables.dates import Dates, parse_dates
from natality.tables.instructions import Instructions
from natality.tables.names import plain_name
from natality.tables.questions import Question, any_column
from natality.tables.rowset import RowSet

Read = TypeVar("Read")
_PADDED_NUMBER = re.compile(r"^0*(\d+)(\.0+)?$")
_NO_INSTRUCTIONS = Instructions()
_LEVELS_SEARCHED_FOR_DECIMALS = 2000


def _with_index(frame: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """The columns, after any index that holds names or labels rather than positions."""
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        labels = name is None and frame.index.nlevels == 1 and values.dtype.kind not in "iuf"
        if labels or (name not in (None, "file_row") and name not in frame.columns):
            yield cells.as_text(name), pd.Series(values)
    for name, series in frame.items():
        # pandas and R's readr make up these names for a column that has none.
        yield re.sub(r"^(Unnamed: \d+|\.\.\.\d+)$", "", cells.as_text(name).strip()), series


def _with_missing(column: Column, codes: Mapping[str, str]) -> Column:
    """A number can mark a missing one only if it is the column's highest or lowest.

    So the code 2 of a column of sexes leaves the ages of 2 alone.
    """
    marks = {text for text in coded_as_missing(column.levels, codes) if not cells.is_missing(text)}
    if not marks:
        return column
    numbers = dict(zip(column.levels, cells.loose_numbers(column.levels).tolist(), strict=True))
    others = np.array([number for text, number in numbers.items() if text not in marks])
    among = {
        text for text in marks if (others < numbers[text]).any() & (others > numbers[text]).any()
    }
    return replace(column, missing=frozenset(marks - among))


def _fingerprint(columns: list[Column]) -> str:
    digest = hashlib.sha256()
    for column in columns:
        digest.update(repr((column.name, column.levels)).encode() + column.codes.tobytes())
    return digest.hexdigest()


class Table(RowSet):
    """The body of a user's table. The DataFrame itself is never changed.

    A `parse_` method reads a column's distinct texts, and has no other effect. The methods that
    give a value for each row refuse bad cells, and count the column as used.
    """

    def __init__(self, frame: pd.DataFrame, instructions: Instructions = _NO_INSTRUCTIONS) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"Expected a DataFrame, not {type(frame).__name__}. See read_table.")
        from_file = frame.index.name == "file_row"
        self.attrs: dict[Hashable, Any] = dict(frame.attrs) if from_file else {}
        numbers = frame.index.to_numpy() if from_file else np.arange(1, len(frame) + 1)
        super().__init__(self.attrs.get("source", "the table"), numbers)
        self.warnings += self.attrs.get("warnings", [])
        self.assumptions += self.attrs.get("assumptions", [])
        self.instructions = instructions
        self.layout: str | None = None
        self.reasons: dict[str, str] = {}
        """Why each role has its column."""
        self.in_use: dict[Column, Parsed | None] = {}
        """The columns that have been read, with the reading that every row had to pass."""
        self.turned_away: dict[str, Column] = {}
        """By header, the cells of the rows that --where left out."""
        self.reserved: Sequence[Column] = ()
        """The columns that the layout reads without a role."""
        self.sources: set[Column] = set()
        """The columns that the user's expressions read. No guess may give them another meaning."""
        self._file_rows = numbers
        self._whole = self
        self._parsed: dict[tuple[Hashable, Column], Any] = {}

        factors = self.attrs.get("factors", {})
        columns = [
            cells.to_column(name, series, factors.get(name, ()))
            for name, series in _with_index(frame)
        ]
        self.sha256: str = self.attrs.get("sha256") or _fingerprint(columns)
        columns = body.data_columns(columns, self.warnings)
        self.columns = [_with_missing(column, instructions.codes) for column in columns]
        if marked := [column.name for column in self.columns if column.missing]:
            texts = sorted({text for column in self.columns for text in column.missing})
            self.assumptions.append(f"{listed(texts)} counts as missing in {listed(marked, 12)}.")
        if self.attrs.get("only_records"):
            self.keep(np.arange(len(frame)))
        else:
            self.keep(body.data_rows(self.columns, self))

    def keep(self, rows: np.ndarray) -> None:
        """Forget all other rows, and the texts that only they held. Roles come after this."""
        if not len(rows):
            raise InputError(f"{self.source} has no rows of data.")
        self.columns = [column.take(rows) for column in self.columns]
        self._renumber(self._numbers[rows])

    def reshape(self, columns: list[Column], rows: np.ndarray) -> None:
        """Take these columns instead, whose cells came from these rows. Roles come after this."""
        self.columns = columns
        self._renumber(self._numbers[rows])

    def account(self) -> dict[str, int]:
        """How many of the rows under the header were used, and how many left out for each reason.

        A row counts once, under its first reason. One that holds several records is used if any is.
        """
        numbers, records = np.unique(self._numbers, return_counts=True)
        unused = np.sort(np.concatenate([numbers[:0], *self.left_out.values()]))
        entries = np.searchsorted(unused, numbers, "right") - np.searchsorted(unused, numbers)
        used = numbers[entries < records]
        account, remaining = {"used": len(used)}, np.setdiff1d(self._file_rows, used)
        for reason, rows in self.left_out.items():
            account[reason] = int(np.isin(remaining, rows).sum())
            remaining = np.setdiff1d(remaining, rows)
        account["no record in them"] = len(remaining)
        return {reason: count for reason, count in account.items() if count or reason == "used"}

    def find(self, name: str) -> Column | None:
        """The column of this name, exactly or else in any case or spacing."""
        matches = [column for column in self.columns if column.name == name]
        if name and not matches:
            matches = [c for c in self.columns if plain_name(c.name) == plain_name(name)]
        if not all(matches[0].same_cells(other) for other in matches[1:]):
            raise InputError(f'{self.source} has two columns called "{name}". Rename one.')
        return matches[0] if matches else None

    def named(self, name: str, purpose: str) -> Column:
        """The column that an option names."""
        column = self.find(str(name))
        if column is None:
            raise InputError(
                f'{self.source} has no column "{name}" ({purpose}). {self.inventory()}'
            )
        return column

    def inventory(self) -> str:
        return f"Its columns are: {listed([c.name for c in self.columns if c.name], 12)}."

    def lacks(self, roles: Sequence[str], *reasons: str) -> InputError:
        """The question for roles that no column could be found for."""
        doubts = [f"It has no column for {' or '.join(roles)} that could be recognised.", *reasons]
        return InputError(str(Question(self, doubts, any_column(self, roles))))

    def factor_orders(self, names: Iterable[str]) -> dict[str, tuple[str, ...]]:
        """The order of the levels, for those of a formula's variables that are a file's factors."""
        factors = {plain_name(c.name): c.order for c in self.columns if c.order}
        plain = {name: plain_name(name.removeprefix("previous(")) for name in names}
        return {name: factors[key] for name, key in plain.items() if key in factors}

    def by_columns(self) -> list[Column]:
        """Those that define the groups."""
        return [self.named(name, "--by") for name in self.instructions.by]

    def spare(self) -> list[Column]:
        """The named columns with no role that do not define groups."""
        taken = {*self.roles.values(), *self.by_columns(), *self.sources}
        return [column for column in self.columns if column.name and column not in taken]

    def unused(self) -> list[str]:
        """The columns that nothing has read, one of which may have gone unrecognised."""
        unread = (column for column in self.columns if column not in self.in_use)
        return [column.name for column in unread if column.name and any(column.levels)]

    def once(self, kind: Hashable, role: str | Column, read: Callable[[], Read]) -> Read:
        """Read a whole column once for all groups."""
        key = (kind, self.column(role))
        if key not in self._parsed:
            self._parsed[key] = read()
        return self._parsed[key]

    def codes(self, role: str | Column, needed: np.ndarray | None = None) -> np.ndarray:
        """Each row's level."""
        column = self.column(role)
        self.in_use.setdefault(column, None)
        codes = column.codes if len(self) == len(column.codes) else column.codes[self.rows]
        if column.broken.any():
            problem = "is a spreadsheet's error. Correct it, or clear the cell"
            self.refuse(column.broken[codes], column, problem, needed=needed)
        if column.ditto.any():
            problem = "is a ditto mark. Write out the value that it repeats"
            self.refuse(column.ditto[codes], column, problem, needed=needed, skippable=False)
        return codes

    def text(self, role: str | Column, row: int) -> str:
        column = self.column(role)
        return column.levels[column.codes[self.rows[row]]]

    def texts(self, role: str | Column) -> np.ndarray:
        levels = self.column(role).levels
        return self.once("texts", role, lambda: np.array(levels, object))[self.codes(role)]

    def values(
        self, role: str | Column, parsed: Parsed, missing: bool, needed: np.ndarray | None = None
    ) -> np.ndarray:
        """Spread a column's parsed levels over the rows.

        A `missing` value is NaN if that is allowed. So is a bad cell outside the rows `needed`,
        with a warning.
        """
        column, codes = self.column(role), self.codes(role, needed)
        if needed is None or needed.all():
            self.in_use[column] = parsed
        values = parsed.values.take(codes)
        if np.isnan(parsed.values).any():
            bad = np.isin(codes, list(parsed.problems)) & ~column.broken[codes]
            self.refuse(bad, role, lambda row: parsed.problems[codes[row]], needed=needed)
            blank = np.isnan(values) if needed is None else np.isnan(values) & needed
            if not missing:
                self.refuse(blank, role, "gives no value. Fill it in or remove the row")
        return values

    def _decimal_mark(self, levels: list[str]) -> str | None:
        """The user's; else by this column; else by the others; else by the delimiter."""
        mark = self.attrs.get("decimal") or cells.decimal_evidence(levels)
        if mark or not any("," in text or "." in text for text in levels):
            return mark
        others = (c.levels[:_LEVELS_SEARCHED_FOR_DECIMALS] for c in self.columns)
        if mark := cells.decimal_evidence(text for texts in others for text in texts):
            return mark
        # Semicolons are used where the comma is the decimal mark, and the point groups digits.
        delimiter = self.attrs.get("delimiter", ",")
        only_points = delimiter != ";" and not any("," in text for text in levels)
        is_plain = delimiter == "," or only_points
        return "." if is_plain and not cells.points_could_group(levels) else None

    def parse_numbers(self, role: str | Column) -> Parsed:
        levels = self.column(role).stated
        return self.once(
            "numbers", role, lambda: cells.parse_numbers(levels, self._decimal_mark(levels))
        )

    def numbers(
        self, role: str | Column, missing: bool = False, needed: np.ndarray | None = None
    ) -> np.ndarray:
        return self.values(role, self.parse_numbers(role), missing, needed)

    def amounts(
        self,
        role: str | Column,
        missing: bool = False,
        whole: bool = False,
        needed: np.ndarray | None = None,
    ) -> np.ndarray:
        """Numbers that cannot be negative."""
        values = self.numbers(role, missing, needed)
        negative, fraction = values < 0, whole & (values % 1 > 0)
        self.refuse(negative, role, "is negative. Correct it", needed=needed)
        self.refuse(fraction, role, "is not a whole number. Give counts", needed=needed)
        return np.where(negative | fraction, np.nan, values)

    def parse_coded(self, role: str | Column, coding: Coding) -> Parsed:
        levels = self.column(role).levels
        return self.once(coding, role, lambda: coding.parse(levels, self.instructions.codes))

    def coded(
        self,
        role: str | Column,
        coding: Coding = YES_NO,
        missing: bool = False,
        needed: np.ndarray | None = None,
    ) -> np.ndarray:
        """By default yes as 1 and no as 0."""
        return self.values(role, self.parse_coded(role, coding), missing, needed)

    def parse_dates(self, role: str | Column, beside: Sequence[str | Column] = ()) -> Dates:
        """Columns `beside` this one share its order of day and month, and its centuries."""
        column = self.column(role)
        others = tuple(other for other in map(self.column, beside) if other is not column)

        def read() -> Dates:
            texts = [text for each in (column, *others) for text in each.stated]
            parsed, count = parse_dates(texts, self.instructions.date_order), len(column.levels)
            return parsed._replace(
                parts=parsed.parts[:count],
                problems={at: why for at, why in parsed.problems.items() if at < count},
                doubts={at: why for at, why in parsed.doubts.items() if at < count},
            )

        return self.once(("dates", others), column, read)

    def dates(self, role: str | Column, beside: Sequence[str | Column] = ()) -> Dates:
        """`parse_dates`, with a note of what it assumed."""
        parsed, notes = self.parse_dates(role, beside), self._whole.assumptions
        notes += [note for note in parsed.assumptions if note not in notes]
        return parsed

    def years(
        self,
        role: str | Column,
        missing: bool = False,
        first_month: int = 1,
        beside: Sequence[str | Column] = (),
        needed: np.ndarray | None = None,
    ) -> np.ndarray:
        """Years from years or dates. Dates before `first_month` belong to the year before."""
        parsed = self.dates(role, beside)
        years, months, _ = parsed.parts.T
        if first_month == 1:
            return self.values(role, Parsed(years, parsed.problems), missing, needed)
        if role == "year" and np.isnan(months).all():
            raise InputError(
                f"--first-month needs dates, and {self.column(role).name} holds only years. Leave "
                f"it out, or give {self.instructions.column_option('year')}."
            )
        years = years - (months < first_month)
        years[list(parsed.doubts)] = np.nan
        return self.values(role, Parsed(years, parsed.doubts | parsed.problems), missing, needed)

    def check_span(
        self,
        role: str,
        years: np.ndarray,
        most: int,
        among: np.ndarray | None = None,
        skippable: bool = True,
    ) -> None:
        """Refuse a mistyped year before a grid is made for it and the years it stands `among`."""
        given = years if among is None else np.append(years, among)
        if not np.fmax.reduce(given) - np.fmin.reduce(given) >= most:
            return
        strays = np.zeros(len(self), bool)
        for rows in self.rows_by_group(~np.isnan(years)).values():
            given = years[rows]
            if among is not None:
                given = np.append(given, among[self.group == self.group[rows[0]]])
            if np.nanmax(given) - np.nanmin(given) >= most:
                distance = np.abs(years[rows] - np.nanmedian(given))
                strays[rows] = distance == distance.max()
        problem = f"makes the table span more than the limit of {most:,} years. Correct it"
        if among is not None:
            problem += ", or if it marks a year that is not known, give --code VALUE=missing"
        self.refuse(strays, role, problem, skippable=skippable)

    def check_names(self, role: str | Column) -> None:
        """Report names that differ only in case or spacing, or as 7, 07, 7.0 and 7? do."""
        column = self.column(role)
        spellings: dict[str, list[str]] = {}
        for text in column.levels:
            plain = _PADDED_NUMBER.sub(r"\1", "".join(text.casefold().split()).rstrip("?*"))
            spellings.setdefault(plain or text, []).append(text)
        alike = [" / ".join(texts) for texts in spellings.values() if len(texts) > 1]
        if alike:
            self.warnings.append(
                f"In {column.name}, these differ only in case or spaces, or by a zero or a mark, "
                f"and were kept apart: {listed(alike)}. If they are the same, write them alike."
            )
        if column.merged:
            self.warnings.append(
                f"In {column.name}, spaces around these were ignored: {listed(column.merged)}."
            )
