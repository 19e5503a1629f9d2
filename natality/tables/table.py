"""A table with roles for its columns, whose every complaint names the file, row and cause."""

import copy
import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from natality.errors import InputError, listed
from natality.tables import cells, dates, margins
from natality.tables.cells import Column, Parsed

Aliases = Mapping[str, Sequence[str]]
"""The usual names of each role's column, best first."""


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """A header without its case, spacing, punctuation or units."""
    return re.sub(r"[\W_]", "", re.sub(r"(?<=\w)\s*[(\[].*[)\]]$", "", name).casefold())


class Fault(InputError):
    """Bad input that stops only some groups. It reads as the first group's message."""

    def __init__(self, messages: dict[int, str]) -> None:
        super().__init__(next(iter(messages.values())))
        self.messages = messages

    def __reduce__(self) -> tuple[type, tuple[dict[int, str]]]:
        return Fault, (self.messages,)


@dataclass
class Notes:
    """What a result must say about how its rows were read."""

    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    def extend(self, other: "Notes") -> None:
        self.warnings += other.warnings
        self.assumptions += other.assumptions


def _with_index(frame: pd.DataFrame) -> Iterator[tuple[str, "pd.Series[Any]"]]:
    """The columns, after any index that holds names or labels rather than positions."""
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        labels = name is None and frame.index.nlevels == 1 and values.dtype.kind not in "iuf"
        if labels or (name not in (None, "file_row") and name not in frame.columns):
            yield cells.as_text(name), pd.Series(values)
    for name, series in frame.items():
        yield re.sub(r"^(Unnamed: \d+|\.\.\.\d+)$", "", cells.as_text(name).strip()), series


class Table:
    """A user's table without its margins. The DataFrame itself is never changed.

    Each row has a `group` number, so that a reader can work on all groups at once. A refusal
    names the groups that it stops, and a note may be for all groups or for some.
    """

    def __init__(self, frame: pd.DataFrame, date_order: str | None = None) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"Expected a DataFrame, not {type(frame).__name__}. See read_table.")
        if date_order not in (None, *dates.ORDERS):
            raise InputError(f'--date-order is "{date_order}". Use dmy, mdy or ymd.')
        from_file = frame.index.name == "file_row"
        self.attrs: dict[Any, Any] = dict(frame.attrs) if from_file else {}
        self.source: str = self.attrs.get("source", "the table")
        self.date_order = date_order
        self.warnings: list[str] = list(self.attrs.get("warnings", []))
        self.assumptions: list[str] = list(self.attrs.get("assumptions", []))
        self.roles: dict[str, Column] = {}
        self._whole = self
        self._read: set[int] = set()
        self._parsed: dict[Any, Any] = {}

        numbers = frame.index.to_numpy() if from_file else np.arange(1, len(frame) + 1)
        columns = [cells.to_column(name, series) for name, series in _with_index(frame)]
        self.sha256: str = self.attrs.get("sha256") or _fingerprint(columns)
        columns = margins.data_columns(columns, self.warnings)
        kept = margins.data_rows(columns, numbers, self.warnings) if columns else np.arange(0)
        if not len(kept):
            raise InputError(f"{self.source} has no rows of data.")
        self.columns = [column.take(kept) for column in columns]
        self._numbers = numbers[kept]
        self.rows = np.arange(len(kept))
        self.group = np.zeros(len(kept), np.int32)
        self.group_count = 1
        self.group_notes: dict[int, Notes] = defaultdict(Notes)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: np.ndarray | slice, group: np.ndarray | None = None) -> "Table":
        """Some of the rows, in these groups or as one, with fresh notes.

        The part shares this table's reading of each column, and raises only for its own rows.
        """
        part = copy.copy(self)
        part.rows = self.rows[rows]
        part.group = np.zeros(len(part.rows), np.int32) if group is None else group
        part.group_count = int(part.group.max(initial=0)) + 1
        part.warnings, part.assumptions, part.group_notes = [], [], defaultdict(Notes)
        return part

    def rows_by_group(self, marked: np.ndarray) -> dict[int, np.ndarray]:
        """The marked rows of each group that has any, in order."""
        rows = np.flatnonzero(marked)
        if not len(rows):
            return {}
        rows = rows[np.argsort(self.group[rows], kind="stable")]
        groups, starts = np.unique(self.group[rows], return_index=True)
        return dict(zip(groups.tolist(), np.split(rows, starts[1:]), strict=True))

    def notes_on(self, group: int) -> Notes:
        """The notes on all groups, then those on this one."""
        notes = Notes(self.warnings.copy(), self.assumptions.copy())
        if group in self.group_notes:
            notes.extend(self.group_notes[group])
        return notes

    def warn(self, marked: np.ndarray, message: Callable[[np.ndarray], str]) -> None:
        """Give each group that has marked rows the `message` about those rows."""
        for group, rows in self.rows_by_group(marked).items():
            self.group_notes[group].warnings.append(message(rows))

    def warn_groups(self, marked: np.ndarray, message: Callable[[int], str]) -> None:
        """Give each marked group the `message` about it."""
        for group in np.flatnonzero(marked).tolist():
            self.group_notes[group].warnings.append(message(group))

    def leave_out(self, rows: np.ndarray, kind: str) -> None:
        """Drop rows that a layout recognises as not data, and say so."""
        self.warnings += margins.left_out(self.columns, self.rows[rows], self.number(rows), kind)
        self.rows, self.group = np.delete(self.rows, rows), np.delete(self.group, rows)

    def number(self, row: Any) -> Any:
        """The row's number in the file; in a DataFrame, its position from 1."""
        return self._numbers[self.rows[row]]

    def error(self, row: Any, message: str) -> InputError:
        return InputError(f"{self.source}, row {self.number(row)}: {message}")

    def refuse(
        self, marked: np.ndarray, role: str | Column, problem: str | Callable[[int], str]
    ) -> None:
        """Stop each group that has marked rows, quoting the cell of its first.

        `problem` is worded to follow "which". As a function, it is given that row.
        """

        def message(rows: np.ndarray) -> str:
            first = int(rows[0])
            text = self.text(role, first)
            quoted = f'"{text[:60]}"' if text else "blank"
            name = self.column(role).name or "the first column"
            why = problem if isinstance(problem, str) else problem(first)
            more = f" {len(rows) - 1:,} more rows have the same fault." if len(rows) > 1 else ""
            return f"{name} is {quoted}, which {why}.{more}"

        self.refuse_rows(marked, message)

    def refuse_rows(self, marked: np.ndarray, message: Callable[[np.ndarray], str]) -> None:
        """Stop each group that has marked rows, with the `message` about those rows."""
        if marked.any():
            faulty = self.rows_by_group(marked).items()
            raise Fault({group: str(self.error(rows[0], message(rows))) for group, rows in faulty})

    def refuse_groups(self, marked: np.ndarray, message: Callable[[int], str]) -> None:
        """Stop each marked group for a fault that lies in no one row."""
        if marked.any():
            raise Fault({group: message(group) for group in np.flatnonzero(marked).tolist()})

    def find(self, name: str) -> Column | None:
        """The column of this name, exactly or else in any case or spacing."""
        matches = [column for column in self.columns if column.name == name] or [
            column
            for column in self.columns
            if name and plain_name(column.name) == plain_name(name)
        ]
        if any(
            self.texts(other).tolist() != self.texts(matches[0]).tolist() for other in matches[1:]
        ):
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

    def match(
        self, aliases: Aliases, chosen: Mapping[str, str], by: Sequence[str] = ()
    ) -> dict[str, Column]:
        """The column for each role that has one: the user's choice, else by its usual names."""
        roles = {
            role: self.named(name, f"--column {role}")
            for role, name in chosen.items()
            if role in aliases
        }
        taken = [*roles.values(), *(self.named(name, "--by") for name in by)]
        for exact in (True, False):
            for role, names in aliases.items():
                for name in [role] if exact else names:
                    column = None if role in roles else self.find(name)
                    if column is not None and not any(column is other for other in taken):
                        roles[role] = column
                        taken.append(column)
        return roles

    def assign(self, roles: dict[str, Column], chosen: Mapping[str, str], known: Aliases) -> None:
        """Settle the roles, and note those whose column has another name."""
        for role in chosen:
            if role not in known:
                raise InputError(f"--column {role}: there is no such role. Use {', '.join(known)}.")
        self.roles = roles
        renamed = [
            f"{role} = {c.name or 'the first column'}"
            for role, c in roles.items()
            if plain_name(c.name) != plain_name(role)
        ]
        if renamed:
            self.assumptions.append(f"Columns: {', '.join(renamed)}.")

    def need(self, *roles: str) -> None:
        for role in roles:
            if role not in self.roles:
                raise InputError(
                    f"{self.source} has no column for {role}. {self.inventory()} "
                    f"Name it with --column {role}=NAME. A --by column cannot have a role."
                )

    def spare(self, by: Sequence[str] = ()) -> list[Column]:
        """The named columns with no role that do not define groups."""
        taken = [*self.roles.values(), *(self.named(name, "--by") for name in by)]
        return [c for c in self.columns if c.name and not any(c is other for other in taken)]

    def unused(self) -> list[str]:
        """A note of the columns that nothing has read, one of which may have gone unrecognised."""
        names = [
            c.name for c in self.columns if c.name and id(c) not in self._read and any(c.levels)
        ]
        return [f"Columns not used: {listed(names, 12)}."] if names else []

    def unit(self, role: str) -> str:
        """What the header gives in brackets, such as kg."""
        found = re.search(r"[(\[]\s*(.*?)\s*[)\]]$", self.roles[role].name)
        return found[1].casefold() if found else ""

    def column(self, role: str | Column) -> Column:
        return self.roles[role] if isinstance(role, str) else role

    def codes(self, role: str | Column) -> np.ndarray:
        self._read.add(id(self.column(role)))
        return self.column(role).codes[self.rows]

    def text(self, role: str | Column, row: Any) -> str:
        column = self.column(role)
        return column.levels[column.codes[self.rows[row]]]

    def texts(self, role: str | Column) -> np.ndarray:
        levels = self.column(role).levels
        return self.once("texts", role, lambda: np.array(levels, object))[self.codes(role)]

    def once(self, kind: Any, role: str | Column, read: Callable[[], Any]) -> Any:
        """Read a whole column once for all groups."""
        key = (kind, id(self.column(role)))
        if key not in self._parsed:
            self._parsed[key] = read()
        return self._parsed[key]

    def values(self, role: str | Column, parsed: Parsed, missing: bool) -> np.ndarray:
        """Spread a column's parsed levels over the rows, refusing the first problem."""
        codes = self.codes(role)
        values = parsed.values[codes]
        blank = np.isnan(values)
        if blank.any():
            bad = np.isin(codes, list(parsed.problems))
            self.refuse(bad, role, lambda row: parsed.problems[codes[row]])
            if not missing:
                self.refuse(blank, role, "gives no value. Fill it in or remove the row")
        return values

    def parse_numbers(self, role: str | Column) -> Parsed:
        levels = self.column(role).levels

        def read() -> Parsed:
            decimal = self.attrs.get("decimal") or cells.decimal_evidence(levels)
            if decimal is None and any("," in text or "." in text for text in levels):
                decimal = cells.decimal_evidence(t for c in self.columns for t in c.levels[:2000])
                delimiter = self.attrs.get("delimiter", ",")
                dotted = delimiter != ";" and not any("," in text for text in levels)
                decimal = decimal or ("." if delimiter == "," or dotted else None)
            return cells.parse_numbers(levels, decimal)

        return self.once("numbers", role, read)

    def numbers(self, role: str | Column, missing: bool = False) -> np.ndarray:
        return self.values(role, self.parse_numbers(role), missing)

    def amounts(self, role: str | Column, missing: bool = False, whole: bool = False) -> np.ndarray:
        """Numbers that cannot be negative."""
        values = self.numbers(role, missing)
        self.refuse(values < 0, role, "is negative. Correct it")
        if whole:
            self.refuse(values % 1 > 0, role, "is not a whole number. Give counts")
        return values

    def flags(
        self, role: str, missing: bool = False, yes: Sequence[str] = (), no: Sequence[str] = ()
    ) -> np.ndarray:
        levels = self.column(role).levels
        return self.values(
            role, self.once("flags", role, lambda: cells.parse_flags(levels, yes, no)), missing
        )

    def parse_dates(self, role: str, beside: Sequence[str] = ()) -> dates.Dates:
        """Columns `beside` this one share its order of day and month, and its centuries."""

        def read() -> dates.Dates:
            levels = self.column(role).levels
            others = [
                text for other in beside if other != role for text in self.column(other).levels
            ]
            parsed = dates.parse_dates(levels + others, self.date_order)
            notes = self._whole.assumptions
            notes += [note for note in parsed.assumptions if note not in notes]
            return parsed

        return self.once("dates", role, read)

    def years(
        self, role: str, missing: bool = False, first_month: int = 1, beside: Sequence[str] = ()
    ) -> np.ndarray:
        """Years from years or dates. Dates before `first_month` belong to the year before."""
        parts, problems, doubts, _ = self.parse_dates(role, beside)
        years = parts[:, 0]
        if first_month > 1 and role == "year" and np.isnan(parts[:, 1]).all():
            raise InputError(
                f"--first-month needs dates, and {self.roles[role].name} holds only years. See "
                "--column year=NAME."
            )
        if first_month > 1:
            years, problems = years - (parts[:, 1] < first_month), doubts | problems
            years[list(doubts)] = np.nan
        return self.values(role, Parsed(years, problems), missing)

    def check_span(self, role: str, years: np.ndarray, most: int, among: Any = ()) -> None:
        """Refuse a mistyped year before a grid is made for it and the years it stands `among`."""
        given = np.append(years, among)
        given = given[~np.isnan(given)]
        if not len(given) or np.ptp(given) < most:
            return
        strays = np.zeros(len(self), bool)
        for rows in self.rows_by_group(~np.isnan(years)).values():
            given = years[rows]
            if len(among):
                given = np.append(given, among[self.group == self.group[rows[0]]])
            if np.nanmax(given) - np.nanmin(given) >= most:
                distance = np.abs(years[rows] - np.nanmedian(given))
                strays[rows] = distance == distance.max()
        problem = f"makes the table span more than the limit of {most:,} years. Correct it"
        self.refuse(strays, role, problem)

    def check_names(self, role: str | Column) -> None:
        """Report names that differ only in case or spacing."""
        column = self.column(role)
        spellings: dict[str, list[str]] = {}
        for text in column.levels:
            spellings.setdefault("".join(text.casefold().split()), []).append(text)
        alike = [" / ".join(texts) for texts in spellings.values() if len(texts) > 1]
        if alike:
            self.warnings.append(
                f"In {column.name}, these differ only in case or spaces and were kept apart: "
                f"{listed(alike)}."
            )
        if column.merged:
            self.warnings.append(
                f"In {column.name}, spaces around these were ignored: {listed(column.merged)}."
            )

    def groups(self, by: Sequence[str]) -> list[tuple[dict[str, str], "Table"]]:
        """One table for each combination of the columns `by`, in sorted order."""
        columns = [self.named(name, "--by") for name in by]
        for column in columns:
            self.check_names(column)
        codes = np.array([self.codes(column) for column in columns])
        order = np.lexsort(codes[::-1])
        parts = np.split(order, 1 + np.flatnonzero(np.diff(codes[:, order]).any(axis=0)))
        return [
            ({c.name: self.text(c, rows[0]) for c in columns}, self.take(rows)) for rows in parts
        ]


def _fingerprint(columns: list[Column]) -> str:
    digest = hashlib.sha256()
    for column in columns:
        digest.update(repr((column.name, column.levels)).encode() + column.codes.tobytes())
    return digest.hexdigest()
