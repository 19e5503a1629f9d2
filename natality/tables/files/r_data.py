"""R's .rds and .rda files: data frames, matrices and vectors, as the text that R would print."""

import datetime
import re
import zoneinfo
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from natality.errors import InputError, listed
from natality.tables.cells import as_text
from natality.tables.files.contents import Contents, text_frame
from natality.tables.files.encoding import decode
from natality.tables.files.limits import check_size
from natality.tables.files.r_format import SIGNATURE, Kind, Node, Stream
from natality.tables.files.workbook import named_sheet
from natality.tables.rowset import Notes

_ATOMIC = (Kind.LOGICAL, Kind.INTEGER, Kind.REAL, Kind.STRINGS)
_DEEPEST_LIST = 3
_DAY = 86400
_TIMES_SAMPLED = 40
# Taking some rows of a table leaves their old numbers, and a row that is taken again becomes 7.1.
_ROW_NUMBER = re.compile(r"[1-9]\d*(\.\d+)*")
_YEAR = re.compile(r"(1[5-9]|20)\d\d")
_Column = tuple[str, list[str]]


def is_r_data(content: bytes) -> bool:
    return bool(SIGNATURE.match(content))


@dataclass(frozen=True)
class _File:
    """What is needed to read any object of one file."""

    source: str
    encoding: str | None
    """The user's, for text that R did not mark."""
    native_encoding: str | None
    notes: Notes

    def text(self, characters: Node) -> str:
        """One of R's strings. NA is blank."""
        saved = characters.value
        marked = "cp1252" if characters.is_latin1 else None
        for encoding in ("utf-8", self.encoding, marked, self.native_encoding):
            try:
                return saved.decode(encoding or "ascii")
            except (UnicodeError, LookupError):
                continue
        guessed = "Some text is in an unmarked encoding. If names look wrong, give --encoding."
        if guessed not in self.notes.warnings:
            self.notes.warnings.append(guessed)
        return decode(saved, self.source, self.encoding, [])


class _Object:
    """One node of the parsed file."""

    def __init__(self, node: Node, file: _File) -> None:
        self.node, self.file, self.type = node, file, node.kind

    def named(self, pairs: list[tuple[Node, Node]]) -> dict[str, "_Object"]:
        """The items of a linked list, which is how attributes and workspaces are held."""
        return {self.file.text(tag): _Object(item, self.file) for tag, item in pairs if tag.value}

    @cached_property
    def attributes(self) -> dict[str, "_Object"]:
        return self.named(self.node.attributes)

    def attribute(self, name: str) -> list[str]:
        return self.attributes[name].plain_texts() if name in self.attributes else []

    def items(self) -> list["_Object"]:
        return [_Object(item, self.file) for item in self.node.value]

    def named_items(self) -> list[tuple[str, "_Object"]]:
        names = self.attribute("names") or [""] * len(self.node.value)
        return list(zip(names, self.items(), strict=True))

    def numbers(self) -> np.ndarray:
        """With a plain NaN for NA. R's own is a signalling one, which makes NumPy warn."""
        return np.where(np.isnan(self.node.value), np.nan, self.node.value)

    def plain_texts(self) -> list[str]:
        """The values as they are stored, whatever their class."""
        if self.type == Kind.STRINGS:
            return [self.file.text(item) for item in self.node.value]
        if self.type not in _ATOMIC:
            return []
        # R writes 15 digits, so that 0.1 + 0.2 is 0.3.
        codes, distinct = pd.factorize(self.numbers())
        texts = [as_text(n) if n.is_integer() else f"{n:.15g}" for n in distinct.tolist()]
        if self.type == Kind.LOGICAL:
            texts = ["TRUE" if value else "FALSE" for value in distinct]
        return np.array([*texts, ""], object)[codes].tolist()

    @property
    def is_frame(self) -> bool:
        return self.type == Kind.LIST and "data.frame" in self.attribute("class")

    @property
    def is_table(self) -> bool:
        return self.is_frame or (self.type in _ATOMIC and len(self.attribute("dim")) == 2)

    @property
    def is_vector(self) -> bool:
        is_flat = self.type in _ATOMIC and len(self.attribute("dim")) < 2
        return is_flat and len(self.node.value) > 1


def read_r_data(
    content: bytes, source: str, sheet: str | int | None, encoding: str | None, notes: Notes
) -> Contents:
    """The table that `sheet` names, or the only one."""
    try:
        return _read(content, source, sheet, encoding, notes)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{source} is an R file that is damaged, or holds an object that cannot be read "
            f"({type(error).__name__}). In R, save the table alone with saveRDS or write.csv."
        ) from None


def _read(
    content: bytes, source: str, sheet: str | int | None, encoding: str | None, notes: Notes
) -> Contents:
    stream = Stream(content)
    node = stream.item()
    top = _Object(node, _File(source, encoding, stream.encoding, notes))
    saved = top.named(node.value) if node.kind == Kind.PAIRS else {"": top}
    objects = dict(pair for name, item in saved.items() for pair in _within(name, item))
    chosen = _choose(objects, source, sheet, notes)
    columns = _frame_columns(chosen) if chosen.is_frame else _array_columns(chosen)
    names = [name for name, _ in columns if name]
    if not names:
        raise InputError(f"{source} is empty.")
    check_size(len(columns[0][1]), len(columns), source)
    parts = chosen.named_items() if chosen.is_frame else []
    factors = {name: levels for name, part in parts if (levels := part.attribute("levels"))}
    headerless = names == _numbered(len(names))
    return Contents(text_frame(columns), headerless=headerless, factors=factors)


def _within(name: str, item: _Object, depth: int = 0) -> Iterator[tuple[str, _Object]]:
    """The object, or those in it if it is a plain list, by the names that R would use."""
    if item.is_table or item.is_vector:
        yield name, item
    elif item.type == Kind.LIST and not item.attribute("class") and depth < _DEEPEST_LIST:
        for place, (label, inner) in enumerate(item.named_items(), 1):
            path = f"{name}${label or place}".removeprefix("$")
            yield from _within(path, inner, depth + 1)


def _choose(
    objects: dict[str, _Object], source: str, sheet: str | int | None, notes: Notes
) -> _Object:
    shown = {name: item for name, item in objects.items() if not name.startswith(".")}
    tables = [name for name, item in shown.items() if item.is_table] or list(shown)
    if not tables:
        raise InputError(
            f"{source} holds no data frame or matrix. In R, make one with as.data.frame, and save "
            "it with saveRDS."
        )
    if sheet is not None and tables == [""]:
        raise InputError(f"{source} holds one object, which has no name. Leave out --sheet.")
    if sheet is not None:
        names = list(dict.fromkeys([*tables, *shown]))
        return objects[str(sheet) if sheet in objects else named_sheet(names, sheet, source)]
    # Beside a data frame, a matrix within a list is part of a result, as a fit's Hessian is.
    if any(shown[name].is_frame and "$" not in name for name in tables):
        tables = [name for name in tables if shown[name].is_frame or "$" not in name]
    if len(tables) > 1:
        raise InputError(
            f"{source} has several tables: {listed(tables, 30)}. Choose one with --sheet."
        )
    (name,) = tables
    if others := [other for other in shown if other != name]:
        notes.assumptions.append(f'Read the object "{name}" and left out: {listed(others)}.')
    return objects[name]


def _numbered(count: int) -> list[str]:
    return [f"V{place + 1}" for place in range(count)]


def _row_names(names: list[str]) -> list[_Column]:
    """A column with no header, as write.csv gives, unless the names only count the rows."""
    is_count = all(name == str(number) for number, name in enumerate(names, 1))
    return [] if is_count else [("", names)]


def _are_row_numbers(names: list[str]) -> bool:
    """Names that the user gave, such as the animals' or the years', label the rows."""
    return all(map(_ROW_NUMBER.fullmatch, names)) and not all(map(_YEAR.fullmatch, names))


def _frame_columns(frame: _Object) -> list[_Column]:
    names = frame.attribute("row.names")
    # R abbreviates the row names 1 to n as NA and n.
    is_abbreviated = len(names) == 2 and not names[0]
    rows = abs(int(names[1])) if is_abbreviated else len(names)
    columns = [] if is_abbreviated else _row_names(names)
    if columns and _are_row_numbers(names):
        frame.file.notes.assumptions.append("R's row names are row numbers, and were left out.")
        columns = []
    for name, item in frame.named_items():
        texts = [] if item.is_frame else _texts(item, name)
        if len(texts) == rows:
            columns.append((name, texts))
        elif item.is_table and not item.is_frame:
            columns += [(f"{name}.{part}", cells) for part, cells in _array_columns(item) if part]
        else:
            left_out = f'Left out column "{name}", whose cells are not single values.'
            frame.file.notes.warnings.append(left_out)
    return columns


def _array_columns(array: _Object) -> list[_Column]:
    """A matrix, or a vector as a matrix of one column. A time series gets its times."""
    texts = _texts(array, "the table")
    rows, width = map(int, array.attribute("dim") if array.is_table else (len(texts), 1))
    labels = array.attributes["dimnames"].items() if "dimnames" in array.attributes else []
    row_names = labels[0].plain_texts() if labels else array.attribute("names")
    names = (labels[1].plain_texts() if len(labels) > 1 else []) or _numbered(width)
    columns = [(name, texts[at * rows : (at + 1) * rows]) for at, name in enumerate(names)]
    if "tsp" in array.attributes:
        start, end, _ = array.attributes["tsp"].numbers()
        return [("year", [f"{time:.10g}" for time in np.linspace(start, end, rows)]), *columns]
    return _row_names(row_names) + columns


def _texts(column: _Object, name: str) -> list[str]:
    """The values as their class gives them; none if they are not single values."""
    classes = column.attribute("class")
    if "factor" in classes:
        levels = np.array(["", *column.attribute("levels")], object)
        return levels[np.nan_to_num(column.numbers()).astype(int)].tolist()
    if "POSIXlt" in classes:
        parts = dict(column.named_items())
        dates = zip(*(parts[part].numbers() for part in ("year", "mon", "mday")), strict=True)
        return [
            "" if np.isnan(year) else f"{year + 1900:04.0f}-{month + 1:02.0f}-{day:02.0f}"
            for year, month, day in dates
        ]
    if column.type in (Kind.INTEGER, Kind.REAL):
        if "Date" in classes:
            return _iso_dates(column.numbers())
        if "POSIXct" in classes:
            return _iso_dates(_local_seconds(column, name) / _DAY)
        if "integer64" in classes:
            whole = np.asarray(column.node.value, float).view(np.int64)
            return np.where(whole == np.iinfo(np.int64).min, "", whole.astype(str)).tolist()
        if "difftime" in classes:
            column.file.notes.assumptions.append(
                f"{name} is in {listed(column.attribute('units'))}."
            )
    return column.plain_texts()


def _iso_dates(days: np.ndarray) -> list[str]:
    """From days since 1970."""
    known = np.isfinite(days)
    dates = np.floor(np.where(known, days, 0)).astype(np.int64).astype("datetime64[D]")
    return np.where(known, dates.astype(str), "").tolist()


def _local_seconds(column: _Object, name: str) -> np.ndarray:
    """Seconds since 1970 by the clock of the place, which decides the date."""
    seconds, (zone, *_) = column.numbers(), column.attribute("tzone") or [""]
    known = np.isfinite(seconds)
    if zone:
        try:
            moments = pd.to_datetime(seconds[known].astype(np.int64), unit="s", utc=True)
            local = moments.tz_convert(zone).tz_localize(None).as_unit("s")
        except (KeyError, ValueError):
            pass  # The zone is not known here, which is as if none were given.
        else:
            seconds[known] = local.to_numpy().astype(np.int64)
            return seconds
    midnight, noon = _offsets_of_whole_dates(seconds[known])
    # Midnight in Tokyo is noon in Buenos Aires. Midnights are the commoner, but few zones have
    # theirs at the noon of Europe and Africa, or share a summer time with their antipodes.
    has_summer_time = len(np.unique(seconds[known] % _DAY)) > 1
    is_noon = bool(noon) and (not midnight or has_summer_time or 0 <= np.median(noon) < _DAY / 8)
    offsets, notes = noon if is_noon else midnight, column.file.notes
    taken = "UTC" if not offsets else "local noons" if is_noon else "local midnights"
    told = f"{name} has no time zone. Its times were taken as {taken}."
    if not offsets:
        notes.assumptions.append(told)
        return seconds
    offset = float(np.median(offsets))
    # East of Greenwich a midnight is the noon of the day before, somewhere to the west.
    if midnight and noon and np.median(midnight) > np.median(noon):
        other = "a day later" if is_noon else "a day earlier"
        notes.warnings.append(f"{told} If the dates should be {other}, save them with as.Date.")
    else:
        notes.assumptions.append(told)
    # The middle of the day is safe from the hour of summer time.
    return seconds + offset + (0 if is_noon else _DAY / 2)


def _offsets_of_whole_dates(seconds: np.ndarray) -> tuple[list[float], list[float]]:
    """The offset from UTC of each zone in which all are midnights, and in which all are noons."""
    offsets: dict[float, list[float]] = {0: [], _DAY / 2: []}
    times = np.unique(seconds[np.abs(seconds) < 1000 * 365 * _DAY])
    sample = times[:: 1 + len(times) // _TIMES_SAMPLED].tolist()
    start = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
    moments = [start + datetime.timedelta(seconds=time) for time in sample]
    for key in zoneinfo.available_timezones() if sample else ():
        zone = zoneinfo.ZoneInfo(key)
        shifts = [moment.astimezone(zone).utcoffset() or datetime.timedelta() for moment in moments]
        ahead = np.array([shift.total_seconds() for shift in shifts])
        clock = (ahead + sample) % _DAY
        if clock[0] in offsets and not np.ptp(clock):
            offsets[clock[0]].append(ahead[0])
    return offsets[0], offsets[_DAY / 2]
