"""The one table reader: bytes in, a DataFrame of text under its header out."""

import gzip
import hashlib
import io
import sys
import zlib
from pathlib import Path

import pandas as pd

from natality.errors import InputError
from natality.files import PathLike
from natality.tables.header import find_top
from natality.tables.limits import MAX_BYTES
from natality.tables.text import read_text
from natality.tables.workbook import is_workbook, read_workbook

_GZIP_MARK = b"\x1f\x8b"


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

    titles, names = find_top(grid, source)
    comments, left_out = _notes_on_titles(titles)
    start = len(titles) + (names is not None)
    frame = grid.iloc[start:]
    if names is None:
        warnings.append(
            f"Row {start + 1} is like the rows below it, so it was read as data and not as a "
            "header. The columns are called V1, V2 and so on. To name them, add a header."
        )
    # An empty column stays without a name, like one under a header.
    numbered = (f"V{place + 1}" * any(grid[place].iloc[start:]) for place in grid)
    frame.columns = pd.Index(names or list(numbered), dtype=object)
    frame.index = pd.RangeIndex(start + 1, len(grid) + 1, name="file_row")
    frame.attrs = {
        "source": source,
        "sha256": hashlib.sha256(saved).hexdigest(),
        "warnings": warnings + left_out,
        "assumptions": comments,
        "delimiter": delimiter,
        "decimal": decimal,
        "headerless": names is None,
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
