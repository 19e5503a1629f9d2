"""The one table reader: bytes in, a DataFrame of text under its header out."""

import gzip
import hashlib
import io
import itertools
import os
import re
import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from natality.errors import InputError
from natality.tables.text import read_text
from natality.tables.workbook import is_workbook, read_workbook

MAX_BYTES = 2**30
_HEADER_SEARCH = 60
_NUMBER = re.compile(r"[-+]?[\d.,]+")


def read_table(
    path: str | os.PathLike[str],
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
        grid = read_workbook(content, source, sheet, warnings, MAX_BYTES)
    elif sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheet. Leave out --sheet.")
    else:
        grid, delimiter = read_text(content, source, encoding, warnings)

    header = _find_header(grid, source)
    *titles, names = [[cell.strip() for cell in row] for row in _top(grid, header + 1)]
    notes = [
        f'Left out row {row + 1}, above the header: "{text[:80]}".'
        for row, text in enumerate(" ".join(cells).strip() for cells in titles)
        if text and not text.startswith("sep=")
    ]
    frame = grid.iloc[header + 1 :]
    frame.columns = pd.Index(names, dtype=object)
    frame.index = pd.RangeIndex(header + 2, len(grid) + 1, name="file_row")
    frame.attrs = {
        "source": source,
        "sha256": hashlib.sha256(saved).hexdigest(),
        "warnings": warnings + [note for note in notes if ': "#' not in note],
        "assumptions": [note for note in notes if ': "#' in note],
        "delimiter": delimiter,
        "decimal": decimal,
    }
    return frame


def load_bytes(path: str | os.PathLike[str]) -> bytes:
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
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{source} is a damaged gzip file: {error}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{source} holds more than the limit of 1 GiB. Split it.")
    return content


def _top(grid: pd.DataFrame, rows: int) -> list[tuple[str, ...]]:
    return list(zip(*(column.iloc[:rows].tolist() for _, column in grid.items()), strict=True))


def _find_header(grid: pd.DataFrame, source: str) -> int:
    """The first row about as full as the table, unless it is plainly a title."""
    top = [[cell.strip() for cell in row] for row in _top(grid, _HEADER_SEARCH)]
    cells = [[cell for cell in row if cell] for row in top]
    counts = np.array([len(row) for row in cells], int)
    if not counts.any():
        raise InputError(f"{source} is empty.")
    remarks = np.array(
        [bool(row) and (row[0].startswith("# ") or row[0][-1] == ":") for row in cells]
    )
    counts = np.where(remarks & counts[~remarks].any(), 0, counts)
    usual = np.median(counts[counts >= min(2, counts.max())])
    full = np.flatnonzero(counts >= max(min(2, counts.max()), 0.6 * usual))
    for row, below in itertools.pairwise(full):
        names_below = not any(_NUMBER.fullmatch(cell) for cell in cells[below])
        wider_below = counts[below] > counts[row] and counts[row] * 2 <= counts[below]
        if not (wider_below or (names_below and (below > row + 1 or counts[below] > counts[row]))):
            return int(row)
    return int(full[-1])
