"""E-SURGE's Headed format, whose headers say what each column is.

H: is an occasion or a whole history, S: the count in a group, RC: marks animals that were removed
at their last capture, and COV: or $COV: is a covariate. A name may follow the colon.
"""

import csv
import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from natality.tables.files.contents import Contents
from natality.tables.files.encounters.records import (
    WHOLE_NUMBER,
    Record,
    blank_comments,
    opening_without_comments,
    record_contents,
    refuse,
)
from natality.tables.files.limits import check_size
from natality.tables.rowset import Notes

_HEADER = re.compile(r"(H|S|RC|\$?COV):(.*)", re.IGNORECASE)
_REMARK = ("#", "%")


class _Header(NamedTuple):
    kind: str
    name: str


def is_headed(text: bytes) -> bool:
    lines = (line.strip() for line in opening_without_comments(text).split("\n"))
    first = next((line for line in lines if line and not line.startswith(_REMARK)), "")
    kinds = [_header(cell).kind for cell in _split(first, _delimiter(first))]
    return "H" in kinds and 2 * sum(map(bool, kinds)) > len(kinds)


def _delimiter(header: str) -> str | None:
    """None for spaces, which may be mixed with tabs."""
    if re.search(r"\S +(H|S|RC|\$?COV):", header) and not re.search("[;,]", header):
        return None
    return next((mark for mark in "\t;," if mark in header.strip()), None)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None or delimiter not in line:
        return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
    cells = next(csv.reader([line], delimiter=delimiter)) if '"' in line else line.split(delimiter)
    return [cell.strip() for cell in cells]


def _header(cell: str) -> _Header:
    found = _HEADER.fullmatch(cell)
    return _Header(found[1].upper().lstrip("$"), found[2].strip()) if found else _Header("", cell)


def read_headed(content: bytes, source: str, notes: Notes) -> Contents:
    check_size(content.count(b"\n"), 1, source)
    lines = enumerate(blank_comments(content.decode(), source).split("\n"), 1)
    (_, first), *body = (
        (row, line)
        for row, line in lines
        if line.strip(" \t;,") and not line.lstrip().startswith(_REMARK)
    )
    delimiter = _delimiter(first)
    headers = [_header(cell) for cell in _split(first.rstrip(" \t;,"), delimiter)]
    check_size(len(body), len(headers), source)
    rows = {row: _split(line, delimiter) for row, line in body}
    refuse({row: fault for row in rows if (fault := _fault(headers, rows[row]))}, source)

    def places(*kinds: str) -> list[int]:
        return [place for place, header in enumerate(headers) if header.kind in kinds]

    occasions, sizes, censors, others = places("H"), places("S"), places("RC"), places("COV", "")
    flags = {int(float(cells[place])) for cells in rows.values() for place in censors}
    # Files mark the removed by -1, or else by 1 among zeros.
    removed = 1 if flags == {0, 1} else -1
    records = []
    for row, cells in rows.items():
        counts = [int(float(cells[place])) for place in sizes] or [1]
        if any(float(cells[place]) == removed for place in censors):
            counts = [-abs(count) for count in counts]
        history = "".join(cells[place] for place in occasions)
        records.append(Record(row, history, counts, [cells[place] for place in others]))

    notes.assumptions.append("Read as a file in E-SURGE's Headed format.")
    if removed in flags:
        notes.assumptions.append(f"Animals with {removed} under RC: were removed when last caught.")
    groups = [headers[place].name or str(number) for number, place in enumerate(sizes, 1)]
    names = [headers[place].name or f"covariate{n}" for n, place in enumerate(others, 1)]
    lengths = _years_apart([headers[place].name for place in occasions])
    return replace(record_contents(records, groups, names, notes), occasion_lengths=lengths)


def _years_apart(names: list[str]) -> list[float]:
    """Occasions may be named by their years, as in H:1990 H:1991 H:1994."""
    if not all(re.fullmatch(r"(1[5-9]|20)\d\d", name) for name in names):
        return []
    lengths = [float(later) - float(earlier) for earlier, later in pairwise(names)]
    return lengths if all(length > 0 for length in lengths) else []


def _fault(headers: list[_Header], cells: list[str]) -> str | None:
    if len(cells) < len(headers) or any(cells[len(headers) :]):
        return f"there are {len(cells)} cells under {len(headers)} headers. Correct it."
    is_by_occasion = sum(header.kind == "H" for header in headers) > 1
    for header, cell in zip(headers, cells, strict=False):
        if header.kind in ("S", "RC") and not WHOLE_NUMBER.fullmatch(cell):
            return f'"{cell}" under {header.kind}: is not a whole number. Correct it.'
        if header.kind == "RC" and abs(float(cell)) > 1:
            return f'"{cell}" under RC: is not 0, 1 or -1. Correct it.'
        if header.kind == "H" and is_by_occasion and len(cell) != 1:
            return f'"{cell}" under H: is not one character. Give each event a digit or a letter.'
    return None
