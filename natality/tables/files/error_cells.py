"""Finding a workbook's error cells, and formulas with no stored value.

calamine gives both as blanks, and a blank can mean "not seen" or "still alive".
"""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import NamedTuple
from xml.etree import ElementTree

from natality.tables.files.formats import ZIP_MARK
from natality.tables.files.limits import check_size

NO_VALUE = "#UNCALCULATED formula"
Merged = tuple[tuple[int, int], tuple[int, int]]
"""The row and column of a merged cell's first corner, and of its last."""
_UNSEARCHABLE = (LookupError, ValueError, struct.error, ElementTree.ParseError, zipfile.BadZipFile)


class ErrorCell(NamedTuple):
    row: int
    column: int
    """Both count from 0."""
    error: str

    @property
    def address(self) -> str:
        return address(self.row, self.column)


def address(row: int, column: int) -> str:
    """Such as C5, from places that count from 0."""
    letters, rest = "", column + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


def find_error_cells(content: bytes, sheet: str, place: int, source: str) -> list[ErrorCell] | None:
    """Those of the sheet with this name and place, or None if the workbook cannot be searched."""
    try:
        if not content.startswith(ZIP_MARK):
            return list(_in_xls(_workbook_stream(content), place))
        archive = zipfile.ZipFile(io.BytesIO(content))
        if "content.xml" in archive.namelist():
            return list(_in_ods(archive.read("content.xml"), sheet, source))
        return _in_xlsx(archive, sheet)
    except _UNSEARCHABLE:
        return None


def _local(name: str) -> str:
    """Without its XML namespace, which differs between the dialects of one format."""
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}


def _in_xlsx(archive: zipfile.ZipFile, sheet: str) -> list[ErrorCell]:
    book = archive.read("xl/workbook.xml")
    sheets = map(_attributes, ElementTree.fromstring(book).iterfind(".//{*}sheet"))
    link = {entry["name"]: entry["id"] for entry in sheets}[sheet]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {entry.attrib["Id"]: entry.attrib["Target"] for entry in links}[link]
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if not re.search(rb"""t=["']e["']|[<:]f[ >/]""", xml):
        return []
    errors, zeros, formulas = [], [], 0
    for row, column, cell in _xlsx_cells(xml):
        value, kind = cell.findtext("{*}v"), cell.get("t")
        if kind == "e":
            errors.append(ErrorCell(row, column, value or "#ERROR"))
        elif cell.find("{*}f") is not None:
            formulas += 1
            # A formula may well give empty text, but then it is stored as text.
            if not value and not (kind == "inlineStr" or (kind == "str" and value is not None)):
                errors.append(ErrorCell(row, column, NO_VALUE))
            elif value == "0":
                zeros.append(ErrorCell(row, column, NO_VALUE))
    # Some libraries store 0 for every formula, and ask the spreadsheet to calculate on opening.
    are_placeholders = len(zeros) == formulas and re.search(rb'fullCalcOnLoad="(1|true)"', book)
    return errors + zeros if are_placeholders else errors


def _xlsx_cells(xml: bytes) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """Each cell with its row and column. One with no address follows the one before."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _local(element.tag) == "row":
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element.iterfind("{*}c"):
                letters = cell.get("r", "").rstrip("0123456789").upper()
                places = enumerate(reversed(letters))
                number = sum((ord(letter) - ord("A") + 1) * 26**at for at, letter in places)
                column = number - 1 if letters else column + 1
                yield row, column, cell
            element.clear()


def _ods_cells(xml: bytes, sheet: str) -> Iterator[tuple[range, range, ElementTree.Element]]:
    """Each cell, with the rows and the columns that repeat it."""
    tables = ElementTree.fromstring(xml).iterfind(".//{*}table")
    table = {_attributes(table).get("name"): table for table in tables}[sheet]
    row = 0
    for line in table.iterfind(".//{*}table-row"):
        column, height = 0, int(_attributes(line).get("number-rows-repeated", 1))
        for cell in line:
            width = int(_attributes(cell).get("number-columns-repeated", 1))
            yield range(row, row + height), range(column, column + width), cell
            column += width
        row += height


def _in_ods(xml: bytes, sheet: str, source: str) -> Iterator[ErrorCell]:
    for rows, columns, cell in _ods_cells(xml, sheet) if b":formula=" in xml else ():
        if "formula" in _attributes(cell) and (error := _ods_error(cell)):
            check_size(rows.stop, columns.stop, source)
            for place in product(rows, columns):
                yield ErrorCell(*place, error)


def merged_in_ods(content: bytes, sheet: str) -> list[Merged]:
    """calamine tells those of xlsx and xls only."""
    merged = []
    with suppress(*_UNSEARCHABLE):
        xml = zipfile.ZipFile(io.BytesIO(content)).read("content.xml")
        for rows, columns, cell in _ods_cells(xml, sheet) if b"-spanned=" in xml else ():
            height, width = (
                int(_attributes(cell).get(f"number-{way}-spanned", 1))
                for way in ("rows", "columns")
            )
            if height * width > 1:
                top, left = rows.start, columns.start
                merged.append(((top, left), (top + height - 1, left + width - 1)))
    return merged


def _ods_error(formula: ElementTree.Element) -> str | None:
    kinds = [value for name, value in formula.items() if _local(name) == "value-type"]
    shown = formula.findtext("{*}p")
    if "error" in kinds or re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|Err:\d+", shown or ""):
        return "#" + (shown or "ERROR").removeprefix("#")
    has_value = any(_local(name).endswith("value") for name in formula.attrib)
    return NO_VALUE if shown is None and not has_value else None


# The records of an xls file that matter here, and its codes for errors.
_FORMULA, _END, _SHEET, _BOOLEAN_OR_ERROR, _START = 0x06, 0x0A, 0x85, 0x205, 0x809
_XLS_ERRORS = {
    0: "#NULL!",
    7: "#DIV/0!",
    15: "#VALUE!",
    23: "#REF!",
    29: "#NAME?",
    36: "#NUM!",
    42: "#N/A",
}


def _xls_records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """The kind and the data of each record of one part. A chart is a part within a sheet's."""
    depth = 0
    while True:
        kind, size = struct.unpack_from("<HH", stream, start)
        depth += (kind == _START) - (kind == _END)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[start + 4 : start + 4 + size]
        start += 4 + size


def _in_xls(stream: bytes, place: int) -> Iterator[ErrorCell]:
    starts = [data[:4] for kind, data in _xls_records(stream, 0) if kind == _SHEET]
    for kind, data in _xls_records(stream, int.from_bytes(starts[place], "little")):
        # After a cell's row, column and style comes its value, with flags that mark an error.
        if kind == _BOOLEAN_OR_ERROR and data[7] == 1:
            code = data[6]
        elif kind == _FORMULA and data[6] == 2 and data[12:14] == b"\xff\xff":
            code = data[8]
        else:
            continue
        row, column = struct.unpack_from("<HH", data)
        yield ErrorCell(row, column, _XLS_ERRORS.get(code, "#ERROR"))


def _workbook_stream(content: bytes) -> bytes:
    """An xls file is a small file system: chains of sectors, and a table of which follows which."""
    size = 1 << content[30]
    last_ordinary, entry_size, small_sector, smallest_stream = 0xFFFFFFFA, 128, 64, 4096

    def numbers(data: bytes) -> list[int]:
        return [number for (number,) in struct.iter_unpack("<I", data)]

    def chain(start: int, following: list[int], store: bytes, step: int) -> bytes:
        sectors: list[bytes] = []
        while start <= last_ordinary:
            if len(sectors) > len(following):
                raise ValueError("the chain is a loop")
            sectors.append(store[start * step : (start + 1) * step])
            start = following[start]
        return b"".join(sectors)

    sectors = content[size:]
    directory_start, _, _, small_table_start, _, more, more_count = numbers(content[48:76])
    table_sectors = numbers(content[76:512])
    for _ in range(min(more_count, len(sectors) // size)):
        *further, more = numbers(sectors[more * size : (more + 1) * size])
        table_sectors += further
    used = [at for at in table_sectors if at <= last_ordinary][: len(sectors) // size]
    table = numbers(b"".join(sectors[at * size : (at + 1) * size] for at in used))
    directory = chain(directory_start, table, sectors, size)
    entries = [directory[at : at + entry_size] for at in range(0, len(directory), entry_size)]
    names = tuple(f"{name}\0".encode("utf-16-le") for name in ("Workbook", "Book"))
    workbooks = [entry for name in names for entry in entries if entry.startswith(name)]
    start, length = numbers(workbooks[0][116:124])
    if length >= smallest_stream:
        return chain(start, table, sectors, size)
    # Short streams share the stream of the first entry, in smaller sectors.
    shared = chain(numbers(entries[0][116:120])[0], table, sectors, size)
    small_table = numbers(chain(small_table_start, table, sectors, size))
    return chain(start, small_table, shared, small_sector)
