"""Excel and OpenDocument workbooks."""

import datetime
import io
import zipfile

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from natality.errors import InputError
from natality.tables.text import check_size


def is_workbook(content: bytes) -> bool:
    """Judge by the bytes: files are often named for the wrong format."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_workbook(
    content: bytes, source: str, sheet: str | int | None, warnings: list[str], max_bytes: int
) -> pd.DataFrame:
    """Every row of one sheet, as text."""
    try:
        if content.startswith(b"PK"):
            unpacked = sum(
                part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()
            )
            if unpacked > max_bytes:
                raise InputError(f"{source} unpacks to more than the limit of 1 GiB. Split it.")
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = workbook.sheet_names
        wanted = names if sheet is None else [_named(names, sheet, source)]
        sheets = {name: workbook.get_sheet_by_name(name) for name in wanted}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{source} cannot be opened as a workbook: {error}.") from None

    sizes = {name: sheet.height * sheet.width for name, sheet in sheets.items() if sheet.height}
    if not sizes:
        raise InputError(f"{source} is empty.")
    chosen = max(sizes, key=sizes.__getitem__)
    others = [name for name in sizes if name != chosen]
    if any(
        min(sheets[n].height, sheets[n].width) > 1 and 3 * sizes[n] > sizes[chosen] for n in others
    ):
        raise InputError(
            f"{source} has several tables: {', '.join(sizes)}. Choose one with --sheet."
        )
    if others:
        warnings.append(
            f'Read the sheet "{chosen}" and left out: {", ".join(others)}. See --sheet.'
        )
    rows, columns = sheets[chosen].end or (0, 0)
    check_size(rows + 1, columns + 1, source)
    cells = sheets[chosen].to_python(skip_empty_area=False)
    return pd.DataFrame([[_text(cell) for cell in row] for row in cells], dtype=object)


def _named(names: list[str], sheet: str | int, source: str) -> str:
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(f'{source} has no sheet "{sheet}". Its sheets are: {", ".join(names)}.')


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.isoformat()[:10] if isinstance(cell, datetime.date) else str(cell)
