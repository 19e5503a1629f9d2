"""What surrounds the data in a sheet: blank lines, totals, keys and notes."""

import re

import numpy as np

from natality.tables.cells import Column, is_missing

_TOTAL = re.compile(r"(grand |sub-? ?)?totals?\b.*", re.IGNORECASE | re.DOTALL)
_SUMMARY = re.compile(r"(sum|mean|average|overall|all)( \w+)?:?", re.IGNORECASE)
_HEADING = re.compile(r"(key|legend|notes?|codes?|sources?|comments?|nb)\b.*|[#*].*", re.I | re.S)
_FIGURE = re.compile(r"[-+<>]?[.,]?\d[^a-zA-Z]*([eE][-+]?\d+)?")
_WORDS = re.compile(r"[^\W\d]{3}|^\(.*\)$")
_LONGEST_FOOTER = 60


def left_out(columns: list[Column], rows: np.ndarray, numbers: np.ndarray, kind: str) -> list[str]:
    """A warning that quotes the start of each row left out, if there are any."""
    texts = [" ".join(filter(None, (c.levels[c.codes[row]] for c in columns))) for row in rows[:8]]
    quoted = [
        f'row {n} ("{t[:30]}{"..." * (len(t) > 30)}")' for n, t in zip(numbers, texts, strict=False)
    ]
    more = f" and {len(rows) - 8:,} more, to row {numbers[-1]}" if len(rows) > 8 else ""
    return [f"Left out as {kind}: {', '.join(quoted)}{more}."] if quoted else []


def data_columns(columns: list[Column], warnings: list[str]) -> list[Column]:
    """Leave out empty columns, and sparse ones with no header or set apart by an empty one."""
    filled = [int(column.where(map(bool, column.levels)).sum()) for column in columns]
    kept: list[Column] = []
    apart = False
    for place, (column, count) in enumerate(zip(columns, filled, strict=True)):
        if not column.name and not count:
            apart = len(kept) > 1
        elif (kept and not column.name) or (
            apart and count and 2 * count < max(filled) and _wordy(column)
        ):
            first = next(text for text in column.levels if text)
            name = f'"{column.name}"' if column.name else f"{place + 1}, which has no header"
            warnings.append(f'Left out column {name}: "{first[:50]}".')
        else:
            kept.append(column)
    return kept


def _wordy(column: Column) -> bool:
    return bool(_HEADING.fullmatch(column.name)) or any(" " in text for text in column.levels)


def data_rows(columns: list[Column], numbers: np.ndarray, warnings: list[str]) -> np.ndarray:
    """The rows that hold data. Any other row with something in it is reported."""
    filled = sum(column.where(map(bool, column.levels)).astype(np.int16) for column in columns)
    keep = np.asarray(filled) > 0

    def leave(rows: np.ndarray, kind: str) -> None:
        keep[rows] = False
        warnings.extend(left_out(columns, rows, numbers[rows], kind))

    named = [c.where(text == c.name for text in c.levels) for c in columns if c.name]
    if len(named) > 1 and any(c.name[:1].isalpha() for c in columns):
        leave(np.flatnonzero(np.all(named, axis=0)), "repeated headers")
    ruled = [c.where(not text.strip("-=_\u2013\u2014") for text in c.levels) for c in columns]
    leave(np.flatnonzero(keep & np.all(ruled, axis=0)), "ruled lines")
    totals, leading = np.zeros(len(keep), bool), np.ones(len(keep), bool)
    for column in columns[:3]:
        totals |= leading & column.where(bool(_TOTAL.fullmatch(text)) for text in column.levels)
        leading &= column.where(not text for text in column.levels)
    if 2 * totals.sum() <= keep.sum():
        leave(np.flatnonzero(totals), "totals")

    rows = np.flatnonzero(keep)
    if len(rows) < 2 or len(columns) < 2:
        return rows
    sample = rows[: max(2, min(200, 2 * len(rows) // 3))]
    numeric = [
        _mostly_figures([column.levels[code] for code in column.codes[sample]])
        for column in columns
    ]

    def cells(row: int) -> list[tuple[str, bool]]:
        texts = (column.levels[column.codes[row]] for column in columns)
        return [(text, typed) for text, typed in zip(texts, numeric, strict=True) if text]

    first = cells(rows[0])
    units = any(typed and _WORDS.search(text) and not is_missing(text) for text, typed in first)
    if sum(numeric) > 1 and units and not any(re.search(r"\d", text) for text, _ in first):
        leave(rows[:1], "a second line of headers")

    start = len(rows)
    for place in range(len(rows) - 1, max(0, len(rows) - _LONGEST_FOOTER), -1):
        row = cells(rows[place])
        label = row[0][0]
        figures = any(typed and _FIGURE.fullmatch(text) for text, typed in row)
        stray = any(typed and _WORDS.search(text) and not is_missing(text) for text, typed in row)
        summary = bool(_SUMMARY.fullmatch(label)) and (row[0][1] or len(row) < len(columns))
        heading = bool(_HEADING.fullmatch(label)) and (stray or not figures)
        prose = len(row) == 1 and (stray or bool(re.search(r"[^\W\d].*[ :=]| = ", label)))
        if not (summary or heading or prose or stray or (any(numeric) and not figures)):
            break
        after_blank = rows[place] > rows[place - 1] + 1
        if (
            summary
            or heading
            or prose
            or (after_blank and stray and len(rows) - place + (not figures) > 1)
        ):
            start = place
    leave(rows[start:], "notes or totals below the data")
    return np.flatnonzero(keep)


def _mostly_figures(texts: list[str]) -> bool:
    given = [text for text in texts if not is_missing(text)]
    return 3 * sum(bool(_FIGURE.fullmatch(text)) for text in given) >= 2 * len(given)
