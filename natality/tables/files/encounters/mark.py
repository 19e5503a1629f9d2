"""MARK's .inp files: a history, a count for each group, any covariates, and a semicolon."""

import re
from bisect import bisect_left
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from natality.errors import InputError
from natality.tables.cells import is_missing
from natality.tables.files.contents import Contents
from natality.tables.files.encounters.records import (
    COMMENT,
    WHOLE_NUMBER,
    Record,
    are_histories,
    blank_comments,
    opening_without_comments,
    record_contents,
    refuse,
    share_of_single_animals,
)
from natality.tables.files.limits import check_size
from natality.tables.rowset import Notes

_STATEMENT = re.compile(r"([^;\s][^;]*)(?:;|\Z)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# Files that are also for the program RELEASE have such statements around their records.
_COMMAND = re.compile(r"\s*(proc\s|glabel\s*\(|time\s+interval)", re.IGNORECASE)
_GROUPS = re.compile(r"proc\s+chmatrix\b[^;]*\bgroups\s*=\s*(\d+)", re.IGNORECASE)
_LABEL = re.compile(r"glabel\s*\(\s*(\d+)\s*\)\s*=([^;]*)", re.IGNORECASE)
_INTERVALS = re.compile(r"\btime\s+intervals?\b\s*=?([^;]*)", re.IGNORECASE)
_SUMMARY = re.compile(r"^\s*(recovery\s+matrix|known\s+fate)\s+group", re.IGNORECASE | re.MULTILINE)
_NEARLY_ALL = 0.9


class _Statement(NamedTuple):
    row: int
    history: str
    values: list[str]
    comment: str


def is_inp(text: bytes) -> bool:
    """Whether most of what lies between semicolons is a history and then a count."""
    opening = opening_without_comments(text)
    if _SUMMARY.search(opening):
        return True
    # Where semicolons divide cells, they do not end lines.
    line_ends = [line.rstrip()[-1] for line in opening.split("\n") if ";" in line]
    if 2 * line_ends.count(";") < len(line_ends):
        return False
    *ended, _ = opening.split(";")
    statements = [part.split() for part in ended if part.strip() and not _COMMAND.match(part)]
    counted = [words[0] for words in statements if words[1:] and WHOLE_NUMBER.fullmatch(words[1])]
    return 2 * len(counted) > len(statements) and are_histories(counted)


def read_inp(content: bytes, source: str, notes: Notes) -> Contents:
    check_size(max(content.count(b";"), content.count(b"\n")), 1, source)
    text = content.decode()
    bare = blank_comments(text, source)
    if _SUMMARY.search(bare):
        raise InputError(
            f"{source} is a MARK file of dead recoveries or known fates, which natality does not "
            "model. Give the histories of live encounters."
        )
    statements = _statements(text, bare)
    _check_values(statements, source)
    width = len(statements[0].values)
    check_size(len(statements), width, source)
    counts = _leading_whole_numbers(statements)
    if declared := _GROUPS.search(bare):
        groups, is_sure = int(declared[1]), True
        if not 1 <= groups <= counts.shape[1]:
            raise InputError(
                f"{source} declares groups={groups}, but its records start with "
                f"{counts.shape[1]} whole numbers. Correct it."
            )
    else:
        groups, is_sure = _count_groups(counts, [statement.history for statement in statements])
    labels = {int(number): label.strip() for number, label in _LABEL.findall(bare)}
    names = [labels.get(number, str(number)) for number in range(1, groups + 1)]
    covariates = [f"covariate{number + 1}" for number in range(width - groups)]

    reading = "Read as a MARK file: each history is followed by "
    reading += "its count" if groups == 1 else f"its counts in {groups} groups"
    reading += f", then {', '.join(covariates)}." if covariates else "."
    if width > 1 and not declared:
        reading += ' If that is wrong, put "proc chmatrix groups=N;" at the top of the file, '
        reading += "with the number of groups for N."
    (notes.assumptions if is_sure else notes.warnings).append(reading)
    records = [
        Record(statement.row, statement.history, own, statement.values[groups:], statement.comment)
        for statement, own in zip(statements, counts[:, :groups].tolist(), strict=True)
    ]
    contents = record_contents(records, names, covariates, notes)
    return replace(contents, occasion_lengths=_time_intervals(bare, source))


def _time_intervals(bare: str, source: str) -> list[float]:
    stated = _INTERVALS.search(bare)
    words = stated[1].replace(",", " ").split() if stated else []
    if not all(_NUMBER.fullmatch(word) and float(word) > 0 for word in words):
        raise InputError(
            f'{source} has the time intervals "{" ".join(words)}". Each must be a number above 0. '
            "For a robust design, join the sessions of each period into one occasion."
        )
    return list(map(float, words))


def _statements(text: str, bare: str) -> list[_Statement]:
    """The records of the text, which is `bare` without its comments."""
    line_ends = [end.start() for end in re.finditer("\n", text)]
    found = [match for match in _STATEMENT.finditer(bare) if not _COMMAND.match(match[1])]
    comments = _comments(text, found, line_ends)
    statements = []
    for place, match in enumerate(found):
        history, *values = match[1].split()
        row = bisect_left(line_ends, match.start()) + 1
        statements.append(_Statement(row, history, values, comments.get(place, "")))
    return statements


def _comments(text: str, records: list[re.Match[str]], line_ends: list[int]) -> dict[int, str]:
    """By a record's place, its comment. A file keeps them before, after or above its records."""

    def lines_between(start: int, stop: int) -> int:
        return bisect_left(line_ends, stop) - bisect_left(line_ends, start)

    starts = [record.start() for record in records]
    before: dict[int, str] = {}
    after: dict[int, str] = {}
    above: dict[int, str] = {}
    for comment in COMMENT.finditer(text):
        words = " ".join(comment[0][2:-2].split())
        following = bisect_left(starts, comment.start())
        if following and lines_between(records[following - 1].end(), comment.start()) <= 0:
            after.setdefault(following - 1, words)
        if following < len(records):
            gap = lines_between(comment.end(), starts[following])
            if gap == 0:
                before[following] = words
            elif gap == 1:
                above[following] = words
    # A few comments on lines of their own are headings.
    return max(before, after, above if 2 * len(above) > len(records) else {}, key=len)


def _check_values(statements: list[_Statement], source: str) -> None:
    """Every record has as many values as the others, with numbers where they have numbers."""
    widths = Counter(len(statement.values) for statement in statements if statement.values)
    width = max(widths, key=lambda width: (widths[width], -width))
    faults, whole = {}, []
    for statement in statements:
        if len(statement.values) == width:
            whole.append(statement)
        else:
            faults[statement.row] = (
                f'"{statement.history}" is followed by {len(statement.values)} values, and other '
                f"histories by {width}. Look for a missing value, semicolon or comment mark."
            )
    for place in range(width):
        pattern, kind = (_NUMBER, "a number") if place else (WHOLE_NUMBER, "a count")
        odd = [statement for statement in whole if not pattern.fullmatch(statement.values[place])]
        if place and 2 * len(odd) > len(whole):
            continue  # MARK takes no covariates in words, but other programs do.
        for statement in odd:
            if not (place and is_missing(statement.values[place])):
                faults[statement.row] = f'"{statement.values[place]}" is not {kind}. Correct it.'
    refuse(faults, source)


def _leading_whole_numbers(statements: list[_Statement]) -> np.ndarray:
    """The columns that could be counts, as records by columns."""
    columns = []
    for column in zip(*(statement.values for statement in statements), strict=True):
        if not all(WHOLE_NUMBER.fullmatch(value) for value in set(column)):
            break
        columns.append([int(float(value)) for value in column])
    return np.array(columns).T


def _count_groups(counts: np.ndarray, histories: list[str]) -> tuple[int, bool]:
    """How many of the columns are groups, and whether the cells leave no doubt of it.

    The file does not say, since MARK asks its user.
    """
    width = counts.shape[1]
    # With a record for each animal, the groups are the columns among which it has a single 1.
    single = share_of_single_animals(counts)
    if single.max() >= _NEARLY_ALL:
        groups = int(single.argmax()) + 1
        return groups, bool(single.max() == 1 or groups == width)
    # Otherwise there are at least enough groups for every record to have an animal.
    fewest = int((counts != 0).argmax(axis=1).max()) + 1
    # A summary lists each history once, and again for any animals that were not released.
    # Covariates would make it list some more often.
    removed = [min(by_group) < 0 for by_group in counts.tolist()]
    is_summary = len(set(zip(histories, removed, strict=True))) == len(histories)
    return width if is_summary else fewest, fewest == width
