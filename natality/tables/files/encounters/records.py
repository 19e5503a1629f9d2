"""What the formats share: comments, histories, and counts by group."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from natality.errors import InputError, listed
from natality.tables.files.contents import Contents, text_frame
from natality.tables.rowset import Notes

COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
WHOLE_NUMBER = re.compile(r"[-+]?\d{1,15}(\.0*)?")
_HISTORY = re.compile(r"[0-9A-Za-z.]{2,}")
_YEAR_OR_DECIMAL = re.compile(r"(1[5-9]|20)\d\d|\d+\.\d+")
_SEXES = {"f", "m", "female", "male", "females", "males"}
_BYTES_SAMPLED = 200_000
_MOST_FAULTS_SHOWN = 10


class Record(NamedTuple):
    row: int
    """The line of the file on which it starts."""
    history: str
    counts: Sequence[int]
    """For each group. Animals that were not released after their last capture are negative."""
    covariates: Sequence[str]
    comment: str = ""


def opening_without_comments(text: bytes) -> str:
    """Enough of a file to tell its format."""
    opening = COMMENT.sub(" ", text[:_BYTES_SAMPLED].decode(errors="ignore"))
    return opening.partition("/*")[0]


def blank_comments(text: str, source: str) -> str:
    """With spaces in place of comments, so that everything else keeps its line and place."""
    text = COMMENT.sub(lambda comment: re.sub(r"[^\n]", " ", comment[0]), text)
    if stray := re.search(r"/\*|\*/", text):
        row = text.count("\n", 0, stray.start()) + 1
        problem = "is never closed. Add */" if stray[0] == "/*" else "is never opened. Add /*"
        raise InputError(f"{source}, row {row}: a comment {problem}.")
    return text


def are_histories(texts: Sequence[str]) -> bool:
    """Whether most are codes of one length, which are not years or decimals."""
    codes = [text for text in texts if _HISTORY.fullmatch(text)]
    if not codes or all(_YEAR_OR_DECIMAL.fullmatch(text) for text in codes):
        return False
    ((_, count),) = Counter(map(len, codes)).most_common(1)
    return 2 * count > len(texts)


def refuse(faults: dict[int, str], source: str) -> None:
    """Raise one error for the faults of all rows, if there are any."""
    lines = [f"{source}, row {row}: {fault}" for row, fault in sorted(faults.items())]
    if rest := sorted(faults)[_MOST_FAULTS_SHOWN:]:
        lines[_MOST_FAULTS_SHOWN:] = [f"There are more faults, in rows {listed(rest)}."]
    if lines:
        raise InputError("\n".join(lines))


def share_of_single_animals(counts: np.ndarray) -> np.ndarray:
    """For each number of leading columns, the share of rows in which they count one animal."""
    return (np.abs(counts).cumsum(axis=1) == 1).mean(axis=0)


def record_contents(
    records: list[Record], groups: Sequence[str], covariates: Sequence[str], notes: Notes
) -> Contents:
    """A row for each group in which a record has animals."""
    if empty := [record.row for record in records if not any(record.counts)]:
        notes.warnings.append(f"Left out records whose counts are all zero: rows {listed(empty)}.")
    kept = [(r, group) for r in records for group, count in enumerate(r.counts) if count]
    columns = [
        ("ch", [record.history for record, _ in kept]),
        ("freq", [str(record.counts[group]) for record, group in kept]),
    ]
    comments = [record.comment for record, _ in kept]
    if given := [comment for comment in comments if comment]:
        # Rows of one id would be merged into one animal, so only comments that all differ are ids.
        are_ids = len(set(given)) == len(given) > len(comments) / 2
        columns.append(("id" if are_ids else "comment", comments))
        if are_ids:
            notes.assumptions.append("The comment beside each record is taken as its id.")
    if len(groups) > 1:
        labels = [groups[group] for _, group in kept]
        columns += [("group", labels), *sex_column(labels)]
    # A column of the file's own may have a name that is needed above.
    taken = {name for name, _ in columns}
    for place, name in enumerate(covariates):
        cells = [record.covariates[place] for record, _ in kept]
        columns.append((f"{name}_covariate" if name in taken else name, cells))
    frame = text_frame(columns, [record.row for record, _ in kept])
    # The groups 1, 2 and 3 are labels, and a formula must not fit a slope through them.
    return Contents(frame, only_records=True, factors={"group": groups} if groups[1:] else {})


def sex_column(labels: list[str]) -> list[tuple[str, list[str]]]:
    """Groups that are the sexes are given under that name too, so that males are recognised."""
    if not {label.casefold() for label in labels} <= _SEXES:
        return []
    return [("sex", [label.casefold().removesuffix("s") for label in labels])]
