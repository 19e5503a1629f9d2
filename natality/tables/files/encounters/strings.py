"""Files with no header whose rows hold a history as one string, as RMark reads them."""

import re

import numpy as np
import pandas as pd

from natality.errors import listed
from natality.tables.files.contents import Contents, text_frame
from natality.tables.files.encounters.records import (
    WHOLE_NUMBER,
    Record,
    are_histories,
    record_contents,
    sex_column,
    share_of_single_animals,
)
from natality.tables.rowset import Notes

_MOST_CODES, _FEWEST_OCCASIONS = 6, 4
_ROWS_SAMPLED = 2000
_DECIMAL = re.compile(r"-?\d\.\d+")
# Among ten animals or more, two would share so short a history if each had a row.
_FEWEST_ROWS_OF_SUMMARY, _MOST_OCCASIONS_OF_SUMMARY = 10, 8


def name_history_columns(frame: pd.DataFrame, notes: Notes) -> Contents | None:
    """The columns V1, V2 and so on under the names that their cells show; None if none is `ch`."""
    filled = frame.loc[:, frame.columns != ""]
    # Only an id comes before the history.
    opening = filled.iloc[:, :2].items()
    history = next((name for name, cells in opening if _holds_histories(cells)), None)
    if history is None:
        return None
    filled = filled[(filled != "").any(axis=1)]
    columns = {name: [cell.strip() for cell in cells] for name, cells in filled.items()}
    after = list(columns)[list(columns).index(history) + 1 :]
    histories, rows = columns.pop(history), filled.index.tolist()
    counted = _count_columns(histories, {name: columns[name] for name in after})
    counts = [[int(float(cell)) for cell in columns.pop(name)] for name in counted]

    names: dict[str, str] = {}
    for name, cells in columns.items():
        shown = _name(cells, name in after)
        is_taken = shown in names.values() or (shown == "group" and len(counted) > 1)
        names[name] = name if shown is None or is_taken else shown
    told = [f"{history} is the history (ch)", *(f"{name} is a count" for name in counted)]
    told += [f"{old} is {new}" for old, new in names.items() if new != old]
    notes.assumptions.append(f"Read as encounter histories with no header: {listed(told)}.")
    if not counted and (doubtful := [name for name in after if _are_counts(columns[name])]):
        notes.warnings.append(
            f"{doubtful[0]} holds whole numbers. If they count the animals with each history, give "
            f"--column count={doubtful[0]}."
        )
        named = [("ch", histories), *((names[name], cells) for name, cells in columns.items())]
        return Contents(text_frame(named, rows))
    records = [
        Record(
            row,
            text,
            [column[at] for column in counts] or [1],
            [column[at] for column in columns.values()],
        )
        for at, (row, text) in enumerate(zip(rows, histories, strict=True))
    ]
    groups = [str(number + 1) for number in range(len(counted))]
    return record_contents(records, groups, list(names.values()), notes)


def _holds_histories(column: pd.Series) -> bool:
    """Ids such as 001 and 102 are strings of digits too, but have other digits or other starts."""
    sample = column.iloc[:: 1 + len(column) // _ROWS_SAMPLED]
    texts = [text for cell in sample if (text := cell.strip())]
    codes = set("".join(texts))
    if not are_histories(texts) or len(codes) > _MOST_CODES:
        return False
    # A point marks an occasion with no effort, but a column such as 0.01 and 1.10 is of decimals.
    if 2 * sum(map(bool, map(_DECIMAL.fullmatch, texts))) > len(texts):
        return False
    length, starts = min(map(len, texts)), {text[0] for text in texts}
    # Some animals are seen on the first occasion, and some are not.
    return length >= _FEWEST_OCCASIONS and "0" in starts and len(starts) > 1


def _are_counts(cells: list[str]) -> bool:
    """Zeros and ones alone are a covariate, unless they are one of several groups."""
    distinct = set(cells)
    return all(map(WHOLE_NUMBER.fullmatch, distinct)) and distinct != {"0", "1"}


def _count_columns(histories: list[str], after: dict[str, list[str]]) -> list[str]:
    """Those of the columns after the history that surely count animals."""
    whole = []
    for name, cells in after.items():
        if not all(map(WHOLE_NUMBER.fullmatch, set(cells))):
            break
        whole.append(name)
    if not whole:
        return []
    single = share_of_single_animals(np.array([after[name] for name in whole], float).T)
    if single.max() == 1:
        return whole[: single.argmax() + 1]
    labels = [cells for name, cells in after.items() if _name(cells, True) in ("group", "sex")]
    is_summary = (
        len(set(zip(histories, *labels, strict=True))) == len(histories) >= _FEWEST_ROWS_OF_SUMMARY
        and len(histories[0]) <= _MOST_OCCASIONS_OF_SUMMARY
    )
    return whole if is_summary and len(whole) == 1 and _are_counts(after[whole[0]]) else []


def _name(cells: list[str], is_after_history: bool) -> str | None:
    if sex_column(cells):
        return "sex"
    is_words = all(any(map(str.isalpha, cell)) for cell in set(cells))
    if len(set(cells)) == len(cells) and (is_words or not is_after_history):
        return "id"
    return "group" if is_words and is_after_history else None
