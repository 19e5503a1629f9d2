"""Excel and OpenDocument workbooks."""

import datetime
import io
import zipfile

import pandas as pd
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from natality.errors import InputError
from natality.tables.limits import MAX_BYTES, check_size

_ZIP_MARK = b"PK\x03\x04"  # xlsx and ods
_COMPOUND_FILE_MARK = b"\xd0\xcf\x11\xe0"  # xls


def is_workbook(content: bytes) -> bool:
    """Judge by the bytes: files are often named for the wrong format."""
    return content.startswith((_ZIP_MARK, _COMPOUND_FILE_MARK))


def read_workbook(
    content: bytes, source: str, sheet: str | int | None, warnings: list[str]
) -> pd.DataFrame:
    """Every row of one sheet, as text."""
    chosen = _main_sheet(_open_sheets(content, source, sheet), source, warnings)
    last_row, last_column = chosen.end or (0, 0)
    check_size(last_row + 1, last_column + 1, source)
    # Empty rows are kept so that row numbers are those that the user sees.
    rows = chosen.to_python(skip_empty_area=False)
    return pd.DataFrame([[_text(cell) for cell in row] for row in rows], dtype=object)


def _open_sheets(content: bytes, source: str, sheet: str | int | None) -> dict[str, CalamineSheet]:
    """The sheet that was asked for, or else all."""
    try:
        if content.startswith(_ZIP_MARK):
            parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
            if sum(part.file_size for part in parts) > MAX_BYTES:
                raise InputError(f"{source} unpacks to more than the limit of 1 GiB. Split it.")
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = workbook.sheet_names
        wanted = names if sheet is None else [_named(names, sheet, source)]
        return {name: workbook.get_sheet_by_name(name) for name in wanted}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{source} cannot be opened as a workbook: {error}.") from None


def _main_sheet(
    sheets: dict[str, CalamineSheet], source: str, warnings: list[str]
) -> CalamineSheet:
    """The largest sheet, if the others look like notes: one row or column, or far smaller."""
    sizes = {name: sheet.height * sheet.width for name, sheet in sheets.items() if sheet.height}
    if not sizes:
        raise InputError(f"{source} is empty.")
    largest = max(sizes, key=lambda name: sizes[name])
    others = [name for name in sizes if name != largest]
    for name in others:
        if min(sheets[name].height, sheets[name].width) > 1 and 3 * sizes[name] > sizes[largest]:
            raise InputError(
                f"{source} has several tables: {', '.join(sizes)}. Choose one with --sheet."
            )
    if others:
        warnings.append(
            f'Read the sheet "{largest}" and left out: {", ".join(others)}. See --sheet.'
        )
    return sheets[largest]


def _named(names: list[str], sheet: str | int, source: str) -> str:
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(f'{source} has no sheet "{sheet}". Its sheets are: {", ".join(names)}.')


def _text(cell: object) -> str:
    """A workbook holds every number as a float, and every date with a time."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.isoformat()[:10] if isinstance(cell, datetime.date) else str(cell)
