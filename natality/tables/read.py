"""The one table reader: bytes in, a DataFrame of text under its header out."""

import gzip
import hashlib
import io
import itertools
import re
import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from natality.errors import InputError
from natality.files import PathLike
from natality.tables.limits import MAX_BYTES
from natality.tables.text import read_text
from natality.tables.workbook import is_workbook, read_workbook

_GZIP_MARK = b"\x1f\x8b"
_ROWS_SEARCHED_FOR_HEADER = 60
_NUMBER = re.compile(r"[-+]?[\d.,]+")


def read_table(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, xlsx, xls or ods, gzipped or not; `"-"` is standard input.

    Every cell stays text, so an id such as 007 survives. The index holds the file's row numbers,
    and `attrs` what was assumed or left out; the fitting functions report both. `sheet` is a name
    or a number from 1. `decimal` is "." or ",", and is needed only when the file cannot settle it.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'--decimal is "{decimal}". Use "." or ",".')
    source = "standard input" if str(path) == "-" else Path(path).name
    saved = load_bytes(path)
    content = _unpack(saved, source)
    warnings: list[str] = []
    delimiter = ","
    if is_workbook(content):
        grid = read_workbook(content, source, sheet, warnings)
    elif sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheet. Leave out --sheet.")
    else:
        grid, delimiter = read_text(content, source, encoding, warnings)

    header = _find_header(grid, source)
    *titles, names = _top_rows(grid, header + 1)
    comments, left_out = _notes_on_titles(titles)
    frame = grid.iloc[header + 1 :]
    frame.columns = pd.Index(names, dtype=object)
    frame.index = pd.RangeIndex(header + 2, len(grid) + 1, name="file_row")
    frame.attrs = {
        "source": source,
        "sha256": hashlib.sha256(saved).hexdigest(),
        "warnings": warnings + left_out,
        "assumptions": comments,
        "delimiter": delimiter,
        "decimal": decimal,
    }
    return frame


def load_bytes(path: PathLike) -> bytes:
    """A file or standard input, up to one byte past the limit so that an excess shows."""
    if str(path) == "-":
        return sys.stdin.buffer.read(MAX_BYTES + 1)
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of 1 GiB. Split it.")
        with Path(path).open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _unpack(content: bytes, source: str) -> bytes:
    if content.startswith(_GZIP_MARK):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{source} is a damaged gzip file: {error}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{source} holds more than the limit of 1 GiB. Split it.")
    return content


def _top_rows(grid: pd.DataFrame, count: int) -> list[list[str]]:
    return [[cell.strip() for cell in row] for row in grid.iloc[:count].to_numpy().tolist()]


def _notes_on_titles(titles: list[list[str]]) -> tuple[list[str], list[str]]:
    """Notes on the rows above the header: those marked as comments, and those that may be data."""
    comments: list[str] = []
    others: list[str] = []
    for number, cells in enumerate(titles, 1):
        text = " ".join(cells).strip()
        if text and not text.startswith("sep="):
            notes = comments if text.startswith("#") else others
            notes.append(f'Left out row {number}, above the header: "{text[:80]}".')
    return comments, others


def _is_remark(cells: list[str]) -> bool:
    """Such as "# Counts, by year" or "Observer:", which a delimiter may have split."""
    return bool(cells) and (cells[0].startswith("# ") or cells[0].endswith(":"))


def _find_header(grid: pd.DataFrame, source: str) -> int:
    """The first row about as full as the table, unless it is plainly a title."""
    rows = [[cell for cell in row if cell] for row in _top_rows(grid, _ROWS_SEARCHED_FOR_HEADER)]
    filled = np.array([len(row) for row in rows], int)
    if not filled.any():
        raise InputError(f"{source} is empty.")
    remarks = np.array([_is_remark(row) for row in rows])
    if filled[~remarks].any():
        filled[remarks] = 0
    # A row of one cell is a title, unless the table has only one column.
    fewest = min(2, filled.max())
    usual = np.median(filled[filled >= fewest])
    candidates = np.flatnonzero(filled >= max(fewest, 0.6 * usual))
    for row, below in itertools.pairwise(candidates):
        # A title stands over a far fuller row, or over names that are fuller or set apart from it.
        far_fuller_below = filled[below] >= 2 * filled[row]
        names_below = not any(_NUMBER.fullmatch(cell) for cell in rows[below])
        header_below = names_below and (below > row + 1 or filled[below] > filled[row])
        if not (far_fuller_below or header_below):
            return int(row)
    return int(candidates[-1])
