"""The one table reader: bytes in, a DataFrame of text under its header out."""

import hashlib
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

from natality.errors import InputError, listed
from natality.files import PathLike
from natality.tables.cells import is_spreadsheet_error
from natality.tables.files.contents import Contents
from natality.tables.files.encounters.headed import is_headed, read_headed
from natality.tables.files.encounters.mark import is_inp, read_inp
from natality.tables.files.encounters.strings import name_history_columns
from natality.tables.files.formats import refuse_other_formats, unpack
from natality.tables.files.header import find_top
from natality.tables.files.limits import MAX_BYTES
from natality.tables.files.parquet import is_parquet, read_parquet
from natality.tables.files.r_data import is_r_data, read_r_data
from natality.tables.files.split_numbers import check_split_numbers
from natality.tables.files.text import clean_text, split_text
from natality.tables.files.workbook import is_workbook, read_workbook
from natality.tables.rowset import Notes


def read_table(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a table, whose format is told by its content.

    The formats are delimited or aligned text, xlsx, xls, ods, R's rds and rda, Parquet, MARK's inp
    and E-SURGE's Headed, any of them compressed with gzip, bzip2 or xz.

    Args:
        path: The file, or `"-"` for standard input.
        sheet: A workbook's sheet or an R file's object, by name or by number from 1.
        encoding: That of the text, such as "cp1252", if it is not recognised.
        decimal: "." or ",". It is needed only when the file cannot settle it.

    Returns:
        The table with every cell as text, so an id such as 007 survives. The index holds the file's
        row numbers, and `attrs` what was assumed or left out; the fitting functions report both.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'--decimal is "{decimal}". Use "." or ",".')
    source = "standard input" if str(path) == "-" else Path(path).name
    saved = load_bytes(path)
    notes = Notes()
    try:
        contents = _read(unpack(saved, source), source, sheet, encoding, notes)
    except MemoryError:
        raise InputError(f"{source} is too large for this computer's memory. Split it.") from None
    frame = contents.frame
    frame.index.name = "file_row"
    frame.attrs = {
        "source": source,
        "sha256": hashlib.sha256(saved).hexdigest(),
        "warnings": notes.warnings,
        "assumptions": notes.assumptions,
        "delimiter": contents.delimiter,
        "decimal": decimal,
        "headerless": contents.headerless,
        "only_records": contents.only_records,
        "factors": contents.factors,
        "occasion_lengths": contents.occasion_lengths,
    }
    return frame


def _read(
    content: bytes, source: str, sheet: str | int | None, encoding: str | None, notes: Notes
) -> Contents:
    refuse_other_formats(content, source)
    if is_r_data(content):
        return read_r_data(content, source, sheet, encoding, notes)
    if is_workbook(content):
        return _under_header(read_workbook(content, source, sheet, notes), ",", source, notes)
    if sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheet. Leave out --sheet.")
    if is_parquet(content):
        return read_parquet(content, source, notes)
    text = clean_text(content, source, encoding, notes.warnings)
    if is_headed(text):
        return read_headed(text, source, notes)
    if is_inp(text):
        return read_inp(text, source, notes)
    grid, delimiter = split_text(text, source)
    contents = _under_header(grid, delimiter, source, notes)
    if delimiter == ",":
        check_split_numbers(contents.frame, text, source, notes.warnings)
    return contents


def _under_header(grid: pd.DataFrame, delimiter: str, source: str, notes: Notes) -> Contents:
    """The rows of a grid that lie below its titles and its header."""
    titles, names = find_top(grid, source)
    start = len(titles) + (names is not None)
    frame = grid.iloc[start:]
    # An empty column stays without a name, like one under a header.
    numbered = (f"V{place + 1}" * any(grid[place].iloc[start:]) for place in grid)
    frame.columns = pd.Index(names or list(numbered), dtype=object)
    frame.index = pd.RangeIndex(start + 1, len(grid) + 1)
    if names is not None:
        _check_header(names, start, source)
    elif (histories := name_history_columns(frame, notes)) is not None:
        _note_titles(titles, notes)
        return replace(histories, delimiter=delimiter, headerless=True, only_records=False)
    else:
        notes.warnings.append(
            f"Row {start + 1} is like the rows below it, so it was read as data and not as a "
            "header. The columns are called V1, V2 and so on. To name them, add a header."
        )
    _note_titles(titles, notes)
    return Contents(frame, delimiter, headerless=names is None)


def _check_header(names: list[str], row: int, source: str) -> None:
    """An error in a run of years or ages has taken one of them, and its column would be lost."""
    broken = [name for name in names if is_spreadsheet_error(name)]
    if broken and any(name[-1:].isdigit() for name in names if name not in broken):
        raise InputError(
            f"{source}, row {row}: the header has {listed(broken)}. Correct it in a spreadsheet, "
            "and save the file again."
        )


def load_bytes(path: PathLike) -> bytes:
    """A file or standard input, up to one byte past the limit so that an excess shows."""
    if str(path) == "-":
        return sys.stdin.buffer.read(MAX_BYTES + 1)
    try:
        if (size := Path(path).stat().st_size) > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of 1 GiB. Split it.")
        with Path(path).open("rb") as file:
            # A read of the limit's size is slow to fill, but a pipe tells no size of its own.
            return file.read(size) + file.read(MAX_BYTES + 1 - size)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def _note_titles(titles: list[list[str]], notes: Notes) -> None:
    """Quote the rows above the header. Those not marked as comments may be data."""
    for number, cells in enumerate(titles, 1):
        text = " ".join(cells).strip()
        if text and not text.startswith("sep="):
            told = notes.assumptions if text.startswith("#") else notes.warnings
            told.append(f'Left out row {number}, above the header: "{text[:80]}".')
