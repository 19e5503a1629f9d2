"""Delimited and aligned text: its encoding, its delimiter and its cells."""

import codecs
import csv
import io
import re
from collections import Counter

import numpy as np
import pandas as pd

from natality.errors import InputError

MAX_COLUMNS = 5_000
MAX_ROWS = 20_000_000
MAX_CELLS = 200_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "mac_roman", "cp1250", "cp1251", "cp932", "gbk"]
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def read_text(
    content: bytes, source: str, encoding: str | None, warnings: list[str]
) -> tuple[pd.DataFrame, str]:
    """Every row of the file, blank ones too, and the delimiter."""
    text = decode(content, source, encoding, warnings)
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{source} is not a table. Save it as CSV or xlsx, or give --encoding.")
    if not text.strip():
        raise InputError(f"{source} is empty.")
    sample = [line for line in text[:200_000].split("\n")[:300] if line.strip()]
    delimiter = _find_delimiter(sample)
    grid = _split_aligned(text, source) if delimiter == " " else _split(text, delimiter, source)
    return grid, delimiter


def check_size(rows: int, columns: int, source: str) -> None:
    """Refuse a table past the limits before anything is allocated for it."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{source} has {rows:,} rows and up to {columns:,} columns. The limits are "
            f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Split it."
        )


def decode(content: bytes, source: str, encoding: str | None, warnings: list[str]) -> str:
    declared = encoding or next((n for mark, n in _MARKS.items() if content.startswith(mark)), None)
    start = content[:400]
    if declared is None and start.count(0) > len(start) / 3:
        declared = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(declared or "utf-8")
    except LookupError:
        raise InputError(f'--encoding "{encoding}" is not known. Try utf-8 or cp1252.') from None
    except UnicodeError:
        if declared:
            raise InputError(f"{source} is not valid {declared}. Give --encoding.") from None
    guess = _guess_code_page(content)
    warnings.append(
        f"The file is not UTF-8 and was read as {guess}. If names look wrong, give --encoding."
    )
    try:
        return content.decode(guess)
    except UnicodeError:
        raise InputError(f"{source} is in no encoding that can be told. Give --encoding.") from None


def _guess_code_page(content: bytes) -> str:
    """Western text has lone accented letters, at different bytes on Windows and on a Mac."""
    accents = b"".join(re.findall(rb"(?<![\x80-\xff])[\x80-\xff]{1,2}(?![\x80-\xff])", content))
    if accents and len(accents) * 2 >= len(re.findall(rb"[\x80-\xff]", content)):
        letters = {
            page: sum(
                letter.isalpha() and letter <= "ÿ" for letter in accents.decode(page, "replace")
            )
            for page in _CODE_PAGES[:2]
        }
        marks = all(byte in b"\x80\x85\x91\x92\x93\x94\x96\x97" for byte in accents)
        return "cp1252" if marks else max(letters, key=letters.__getitem__)
    from charset_normalizer import from_bytes

    best = from_bytes(content, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that splits most lines. Commas lose ties: they may be decimal marks."""
    if lines and re.fullmatch(r'"?sep=[,;|\t]"?', lines[0]):
        return lines[0].strip('"')[-1]
    bare = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    split = {mark: sum(mark in line for line in bare) for mark in "\t;|,"}
    best = max(split, key=split.__getitem__)
    usual = [mark for mark in "\t;|" if split[mark] > 0.8 * split[best]]
    best = usual[0] if usual else best
    spaced = sum(len(line.split()) > 1 for line in bare)
    numeric_commas = best == "," and not any(re.search(r"\D,|,\D|,$", line) for line in bare)
    return " " if spaced > split[best] * (1 if numeric_commas else 2) else best


def _split(text: str, delimiter: str, source: str) -> pd.DataFrame:
    content = text.encode(errors="replace")
    width = _most_fields(content, delimiter)
    check_size(text.count("\n"), width, source)
    try:
        grid = pd.read_csv(
            io.BytesIO(content),
            sep=delimiter,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        found = re.search(r"row (\d+)", str(error))
        where = f", row {int(found[1]) + 1}" if found else ""
        raise InputError(f"{source}{where}: a quotation mark is never closed. Remove it.") from None
    if '"' in text:
        _check_quotes(grid, delimiter, source)
    return _align_header(grid, text, delimiter, source)


def _most_fields(content: bytes, delimiter: str) -> int:
    others = bytes(set(range(256)) - set(f'{delimiter}\n"'.encode()))
    marks = np.frombuffer(content.translate(None, others) + b"\n", np.uint8)
    ends = marks == ord("\n")
    if b'"' not in content:
        return int(np.diff(np.flatnonzero(ends), prepend=-1).max())
    # A quoted cell may hold line breaks, and a stray quotation mark may not; allow for both.
    outside = ~np.logical_xor.accumulate(marks == ord('"'))
    fields = np.cumsum(ends | (marks == ord(delimiter)))
    by_line = np.diff(fields[ends], prepend=0).max()
    by_record = np.diff(fields[ends & outside], prepend=0).max(initial=0)
    return int(max(by_line, min(by_record, 2 * by_line)))


def _check_quotes(grid: pd.DataFrame, delimiter: str, source: str) -> None:
    """Two stray quotation marks would swallow the rows between them."""
    for _, column in grid.items():
        for cell in column.unique():
            lines = cell.split("\n")
            if (
                len(lines) > 1
                and all(delimiter in line for line in lines[1:])
                and (len(lines) > 2 or cell.count(delimiter) >= grid.shape[1] - 1)
            ):
                raise InputError(
                    f"{source}, row {np.argmax(column == cell) + 1}: a quoted cell swallows the "
                    "rows below it. Remove the stray quotation mark."
                )


def _align_header(grid: pd.DataFrame, text: str, delimiter: str, source: str) -> pd.DataFrame:
    """R writes no header over its row names. Any other overlong number has been split."""
    lines = text[:100_000].split("\n")[:50]
    try:
        first, *rest = list(csv.reader(lines[:-1], delimiter=delimiter)) or [[]]
    except csv.Error:
        return grid
    body = [row for row in rest if row]
    if len(first) < 2 or grid.shape[1] <= len(first) or not body or not all(first):
        return grid
    extra = grid[len(first)].iloc[1:]
    if all(len(row) == len(first) + 1 for row in body) and (extra != "").mean() > 0.9:
        names = grid[0].iloc[1:]
        numbered = all(row[0] == str(number + 1) for number, row in enumerate(body))
        if names[names != ""].is_unique and (numbered or text.startswith('"')):
            grid.iloc[0] = ["", *grid.iloc[0, :-1]]
            return grid
    digits = extra.isin([cell for cell in extra.unique() if cell.isdigit()])
    if delimiter == "," and digits.any() and any(cell[:1].isdigit() for cell in body[0]):
        raise InputError(
            f"{source}, row {np.argmax(digits) + 2}: there are more cells than headers. A comma "
            "in a number may have split it. Quote the number, or name the extra column."
        )
    return grid


def _split_aligned(text: str, source: str) -> pd.DataFrame:
    """Split at spaces; where cells are blank, at the columns that are blank in every line."""
    lines = text.expandtabs().split("\n")
    rows = [[quoted or bare for quoted, bare in _WORD.findall(line)] for line in lines]
    data = [
        i
        for i, row in enumerate(rows)
        if sum(cell[-1:].isdigit() for cell in row) * 2 >= len(row) > 1
    ]
    if not data:
        data = [index for index, row in enumerate(rows) if row]
    header = max((i for i in range(data[0]) if rows[i]), default=data[0])
    if all(cell[-1:].isdigit() for cell in rows[data[0]][1:]) and rows[data[0]][0].isalpha():
        header = data[0] if len(rows[header]) != len(rows[data[0]]) else header
    body = [index for index in range(header + 1, data[-1] + 1) if rows[index]]
    widths = Counter(len(rows[index]) for index in body)
    check_size(len(rows), max(map(len, rows)), source)
    numbered = all(rows[index][0] == str(number + 1) for number, index in enumerate(body))
    if set(widths) == {len(rows[header]) + 1} and (numbered or lines[header].startswith('"')):
        rows[header] = ["", *rows[header]]
    elif set(widths) - {len(rows[header])}:
        table = [header, *body]
        length = max(len(lines[index]) for index in table)
        check_size(len(rows), length // 8, source)
        inked = np.zeros(length, bool)
        for index in table:
            inked |= np.array(list(lines[index].ljust(length))) != " "
        spans = [m.span() for m in re.finditer(r"1+", "".join("01"[int(ink)] for ink in inked))]
        for index in table:
            rows[index] = [lines[index][start:stop].strip() for start, stop in spans]
        if (
            len(spans) < min(2, max(widths))
            or not all(rows[header][1:])
            or any(re.search(r"\d +\d|  ", cell) for index in table for cell in rows[index])
        ):
            odd = next(
                index for index in body if len(lines[index].split()) != len(lines[header].split())
            )
            raise InputError(
                f"{source}, row {odd + 1}: the cells, split at spaces, do not line up with the "
                "header. Save the table with commas or tabs."
            )
    for index in (*range(header), *range(data[-1] + 1, len(rows))):
        rows[index] = (
            [lines[index].strip()]
            if index < header or len(rows[index]) not in widths
            else rows[index]
        )
    width = max(map(len, rows))
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=object)
