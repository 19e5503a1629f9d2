"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
import zipfile

import pandas as pd
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from natality.errors import InputError, listed, printable
from natality.tables.files.error_cells import (
    NO_VALUE,
    ErrorCell,
    Merged,
    address,
    find_error_cells,
    merged_in_ods,
)
from natality.tables.files.formats import COMPOUND_FILE_MARK, ZIP_MARK
from natality.tables.files.limits import MAX_BYTES, check_size
from natality.tables.rowset import Notes

_ROWS_SAMPLED = 200
_WORD = re.compile(r"[^\W\d_]{2,}")


def is_workbook(content: bytes) -> bool:
    """Judge by the bytes: files are often named for the wrong format."""
    return content.startswith((ZIP_MARK, COMPOUND_FILE_MARK))


def read_workbook(
    content: bytes, source: str, sheet: str | int | None, notes: Notes
) -> pd.DataFrame:
    """Every row of one sheet, as text."""
    warnings = notes.warnings
    try:
        workbook = _open(content, source)
        chosen = _main_sheet(_candidates(workbook, source, sheet, warnings), source, warnings)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{source} cannot be opened as a workbook: {error}.") from None
    errors = find_error_cells(content, chosen.name, workbook.sheet_names.index(chosen.name), source)
    if errors is None:
        warnings.append(
            "Error cells such as #REF! cannot be told from blanks in this kind of workbook. If it "
            "may have any, save it as xlsx."
        )
    corners = [chosen.end or (0, 0), *((cell.row, cell.column) for cell in errors or ())]
    height, width = (max(places) + 1 for places in zip(*corners, strict=True))
    check_size(height, width, source)
    # Empty rows are kept so that row numbers are those that the user sees.
    rows = [[_text(cell) for cell in row] for row in chosen.to_python(skip_empty_area=False)]
    if errors:
        rows += [[] for _ in range(height - len(rows))]
        rows = [row + [""] * (width - len(row)) for row in rows]
        _mark_errors(rows, errors, warnings)
    merged = chosen.merged_cell_ranges
    _fill_merged(rows, merged_in_ods(content, chosen.name) if merged is None else merged, notes)
    return pd.DataFrame(rows, dtype=object)


def _fill_merged(rows: list[list[str]], merged: list[Merged], notes: Notes) -> None:
    """A merged cell holds its value in every row that it covers, though only the first stores it.

    It is not spread across columns, where it is a title or their sum more often than each one's.
    """
    filled, across = [], []
    for (top, left), (bottom, right) in sorted(merged):
        if top >= len(rows) or left >= len(rows[top]) or not (value := rows[top][left]):
            continue
        # A row with nothing of its own only makes the one above it taller.
        covered = [row for row in rows[top + 1 : bottom + 1] if any(row)]
        for row in covered:
            row[left] = value
        where = f"{address(top, left)}:{address(bottom, right)}"
        if covered:
            filled.append(where)
        if right > left and not _WORD.search(value):
            across.append(where)
    if filled:
        notes.assumptions.append(f"A merged cell counts in each of its rows: {listed(filled, 3)}.")
    if across:
        notes.warnings.append(
            f"A value that is merged across columns counts in the first only: {listed(across)}. If "
            "it belongs in each, unmerge it and fill them in."
        )


def _open(content: bytes, source: str) -> CalamineWorkbook:
    if content.startswith(ZIP_MARK):
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        if sum(part.file_size for part in parts) > MAX_BYTES:
            raise InputError(f"{source} unpacks to more than the limit of 1 GiB. Split it.")
    return CalamineWorkbook.from_filelike(io.BytesIO(content))


def _candidates(
    workbook: CalamineWorkbook, source: str, sheet: str | int | None, warnings: list[str]
) -> dict[str, CalamineSheet]:
    """The sheet that was asked for, or else all that the user can see."""
    if sheet is not None:
        name = named_sheet(workbook.sheet_names, sheet, source)
        return {name: workbook.get_sheet_by_name(name)}
    hidden = [s.name for s in workbook.sheets_metadata if s.visible != SheetVisibleEnum.Visible]
    visible = [name for name in workbook.sheet_names if name not in hidden]
    sheets = {name: workbook.get_sheet_by_name(name) for name in visible}
    if hidden and not any(sheet.height for sheet in sheets.values()):
        raise InputError(
            f"{source} is empty but for hidden sheets: {listed(hidden)}. Name one with --sheet."
        )
    if hidden:
        warnings.append(f"Left out hidden sheets: {listed(hidden)}. To read one, give --sheet.")
    return sheets


def _mark_errors(rows: list[list[str]], errors: list[ErrorCell], warnings: list[str]) -> None:
    """Write each error in its cell, in the words that `Column.broken` knows."""
    for cell in errors:
        # #N/A is a spreadsheet's own mark for a missing value, and R's packages write NA as it.
        where = "" if cell.error == "#N/A" else f" in cell {cell.address}"
        rows[cell.row][cell.column] = cell.error + where
    if missing := [cell.address for cell in errors if cell.error == "#N/A"]:
        warnings.append(f"#N/A was read as a missing value, in {listed(missing)}.")
    if uncalculated := [cell.address for cell in errors if cell.error == NO_VALUE]:
        warnings.append(
            f"Formulas have no stored value, in {listed(uncalculated)}. Open the workbook in a "
            "spreadsheet, recalculate and save it."
        )


def _main_sheet(
    sheets: dict[str, CalamineSheet], source: str, warnings: list[str]
) -> CalamineSheet:
    """The only sheet that could be a table of records. Size is no reason to prefer one."""
    filled = {name: sheet for name, sheet in sheets.items() if sheet.height}
    if not filled:
        raise InputError(f"{source} is empty.")
    if len(filled) == 1:
        return next(iter(filled.values()))
    openings = {name: _opening(sheet, source) for name, sheet in filled.items()}
    headers = {
        name: max(rows[:10], key=_count_filled, default=[]) for name, rows in openings.items()
    }
    tables = [
        name
        for name, rows in openings.items()
        if _holds_records(rows, [header for other, header in headers.items() if other != name])
    ]
    if len(tables) != 1:
        width = max(map(len, tables or filled))
        lines = [
            f"  {name:{width}}  | {filled[name].height:,} rows: "
            + listed([cell[:20] for cell in headers[name] if cell], 6)
            for name in tables or filled
        ]
        ask = "Add this line, with a sheet in place of NAME:\n  --sheet NAME"
        raise InputError("\n".join([f"{source} has several tables.", *map(printable, lines), ask]))
    (chosen,) = tables
    others = ", ".join(name for name in filled if name != chosen)
    warnings.append(
        f'Read the sheet "{chosen}" and left out: {others}. To read another, give --sheet.'
    )
    return filled[chosen]


def _opening(sheet: CalamineSheet, source: str) -> list[list[str]]:
    """Its first rows that hold anything."""
    check_size(min(sheet.height, _ROWS_SAMPLED), sheet.width, source)
    rows = ([_text(cell).strip() for cell in row] for row in sheet.to_python(nrows=_ROWS_SAMPLED))
    return [row for row in rows if any(row)]


def _count_filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_figure(text: str) -> bool:
    """A number, a date or a tag such as F01, but not a phrase such as "1 = seen"."""
    numbers, words = len(re.findall(r"\d+", text)), len(_WORD.findall(text))
    return numbers > 0 and words <= (numbers > 1 or not re.search(r"[\s=:]", text))


def _holds_records(rows: list[list[str]], other_headers: list[list[str]]) -> bool:
    """Notes have no column of figures. A key explains codes, or the headers of another sheet."""
    columns = [[cell for cell in column if cell] for column in zip(*rows, strict=True)]
    columns = [column for column in columns if len(column) > 1]
    names = {cell.casefold() for header in other_headers for cell in header if not _is_figure(cell)}
    for column in columns[:2]:
        texts = {cell.casefold() for cell in column[1:]}
        if len(texts & names) > max(1, len(texts) / 2):
            return False
    has_years_across = len(rows) > 2 and any(sum(map(_is_figure, row)) > 2 for row in rows[:10])
    figures = [2 * sum(map(_is_figure, column)) > len(column) for column in columns]
    explains_codes = (
        len(columns) > 1
        and not any(figures[1:])
        and all(len(set(column)) == len(column) for column in columns)
    )
    return has_years_across or (any(figures) and not explains_codes)


def named_sheet(names: list[str], sheet: str | int, source: str) -> str:
    """The name that `sheet` means: itself in any case, or else the one at that place."""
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
