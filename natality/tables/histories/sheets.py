"""The layouts with a row for each female: a column for each year, or one string of codes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.errors import InputError, listed
from natality.tables.cells import Column, Parsed, is_missing
from natality.tables.histories.occasions import BIRTH, OLDER_CALF, SEEN, STATES, Occasions
from natality.tables.histories.records import (
    MAX_CELLS,
    MAX_SPAN,
    Females,
    Histories,
    frame_grid,
    number_females,
)
from natality.tables.runs import one_of_each
from natality.tables.table import Table

_NOT_SURVEYED = -1
"""Below the other states, so that any record outranks it."""
_FEWEST_IN_PAIRS = 15
"""Fewer animals could look like live-dead pairs by chance."""


class _Timing(NamedTuple):
    years: np.ndarray
    """Of each occasion."""
    lengths: Sequence[float] = ()
    """As `Histories.occasion_lengths`. The years then only count the occasions."""


def read_sheet(
    table: Table, occasions: Occasions | None, first_year: int | None, first_month: int
) -> Histories:
    """From the `occasions`, or if there are none from the column of histories."""
    is_dated = occasions is not None and occasions.years is not None
    states = _states_in_strings(table) if occasions is None else _states_in(table, occasions)
    if occasions is not None and occasions.years is not None:
        years, lengths = _Timing(np.array(occasions.years))
    else:
        years, lengths = _timing(table, states, first_year)
    row, removed = _animals(table, len(years))
    if not is_dated:
        _check_not_live_dead(table, states, len(row))
    if has_dots := bool((states == _NOT_SURVEYED).any()):
        table.assumptions.append(
            "A dot means that the animal was not looked for. If it was, give --code .=unseen."
        )
    females, female = _females(table, row)
    every_group = np.arange(table.group_count).repeat(len(years))
    firsts, shape = frame_grid(table, females, every_group, np.tile(years, table.group_count) * 1.0)
    # Where rows or columns are merged, a birth outranks a sighting.
    state = np.full(shape, _NOT_SURVEYED, np.int8)
    for year, values in zip(years - years.min(), states, strict=True):
        np.maximum.at(state[year], female, values[row])
    example = one_of_each(female)
    return Histories(
        table=table,
        layout=table.layout or "wide",
        females=females,
        first_year=firsts,
        seen=state >= SEEN,
        birth=state == BIRTH,
        older_calf=state == OLDER_CALF,
        first_month=first_month,
        her_row=row[example],
        removed=removed[example],
        unsurveyed=state == _NOT_SURVEYED if has_dots else None,
        occasion_lengths=lengths,
    )


def _timing(table: Table, states: np.ndarray, first_year: int | None) -> _Timing:
    """Of occasions that no header dates. The file or the user may have given the times between."""
    first, count = 1 if first_year is None else first_year, len(states)
    lengths = np.array(table.attrs.get("occasion_lengths") or [1.0] * (count - 1))
    if len(lengths) != count - 1:
        raise InputError(
            f"{table.source} has {count} occasions, and so {count - 1} times between them, but "
            f"{len(lengths)} are given. Give each in years, as in --occasion-length 1,1,0.5."
        )
    spacing = ", ".join(f"{length:g}" for length in lengths)
    if (lengths != 1).any() and not (states > SEEN).any():
        table.assumptions.append(f"The {count} occasions are {spacing} years apart.")
        return _Timing(first + np.arange(count), lengths.tolist())
    if (lengths != 1).any() and ((lengths % 1).any() or lengths.sum() >= MAX_SPAN):
        raise InputError(
            f"{table.source} records births, and its occasions are {spacing} years apart. The time "
            "since a birth is counted in equal steps, so unequal times must be whole years, "
            f"within {MAX_SPAN} in all. For survival alone, give natality vitals --code 2=seen "
            "--code 3=seen."
        )
    years = first + np.append(0, lengths.cumsum()).astype(int)
    table.assumptions.append(
        f"The {count} occasions count as the years {years[0]} to {years[-1]}"
        + (f", {spacing} years apart." if (lengths != 1).any() else ".")
        + (" For calendar years, give --first-year." if first_year is None else "")
    )
    return _Timing(years)


def _check_not_live_dead(table: Table, states: np.ndarray, animals: int) -> None:
    """In MARK's LDLD histories each occasion is a pair: seen alive, then found dead.

    So no history begins at an even place, and none goes on after a mark in one.
    """
    seen = states >= SEEN
    is_paired = len(states) % 2 == 0 and len(states) > 2 and not (states > SEEN).any()
    if table.instructions.layout or animals < _FEWEST_IN_PAIRS or not is_paired:
        return
    so_far, dead = seen.cumsum(axis=0, dtype=np.int16), seen[1::2]
    ends_a_life = (so_far[1::2] > 1) & (so_far[1::2] == so_far[-1])
    if dead.any() and ends_a_life[dead].all():
        raise InputError(
            f"{table.source} seems to hold live-dead (LD) pairs: no history begins at an even "
            "place, or goes on after a 1 in one. natality does not model dead recoveries or known "
            "fates. Give the live encounters alone. If every place is a live encounter, add:\n"
            "  --layout encounters"
        )


def _dot_is_no_survey(table: Table) -> bool:
    return "." not in table.instructions.codes


def _states_in(table: Table, occasions: Occasions) -> np.ndarray:
    """Occasions by rows. On a field sheet, or with no 0 to tell it from, a dot is only a blank."""
    states = np.array([table.coded(c, STATES, missing=True) for c in occasions.columns])
    states = np.nan_to_num(states).astype(np.int8)
    has_zeros = any("0" in column.levels for column in occasions.columns)
    if occasions.years is None and has_zeros and _dot_is_no_survey(table):
        for values, column in zip(states, occasions.columns, strict=True):
            if "." in column.levels:
                values[table.codes(column) == column.levels.index(".")] = _NOT_SURVEYED
    return states


def history_texts(column: Column) -> list[str]:
    """The strings without spaces, and with any leading zeros that a spreadsheet took away."""
    texts = ["".join(text.removeprefix("'").split()) for text in column.levels]
    given = [text for text in texts if not is_missing(text)]
    if all(text.isdigit() and (text == "0" or text[0] != "0") for text in given):
        length = max(map(len, given), default=0)
        return [text if is_missing(text) else text.zfill(length) for text in texts]
    return texts


def _states_in_strings(table: Table) -> np.ndarray:
    """Occasions by rows."""
    column = table.roles["history"]
    texts = history_texts(column)
    length = int(np.bincount([len(text) for text in texts], column.counts * column.given).argmax())
    if length > MAX_SPAN:
        raise InputError(
            f"{table.source}: histories of {length:,} occasions pass the limit of {MAX_SPAN}."
        )
    if any(
        len(given) < length == len(text) for given, text in zip(column.levels, texts, strict=True)
    ):
        table.warnings.append(
            f"Short histories were given leading zeros, to make {length} occasions. A spreadsheet "
            "drops them from numbers."
        )
    letters = sorted(set("".join(texts)))
    meaning = dict(
        zip(letters, STATES.parse(letters, table.instructions.codes).values, strict=True)
    )
    if _dot_is_no_survey(table):
        meaning["."] = _NOT_SURVEYED
    states, problems = np.zeros((len(texts), length), np.int8), {}
    for level, text in enumerate(texts):
        if len(text) != length:
            problems[level] = f"does not have the {length} occasions of the others. Correct it"
        elif unknown := [letter for letter in text if np.isnan(meaning[letter])]:
            problems[level] = f'holds "{unknown[0]}", and that {STATES.problem}'
        else:
            states[level] = [meaning[letter] for letter in text]
    levels = np.arange(len(texts), dtype=float)
    levels[list(problems)] = np.nan
    return states[table.values(column, Parsed(levels, problems), missing=False).astype(int)].T


def _animals(table: Table, years: int) -> tuple[np.ndarray, np.ndarray]:
    """Each animal's row, and whether it was removed at its last capture.

    A row may stand for several animals. MARK writes those that were not released as negative.
    """
    if "count" not in table.roles:
        return np.arange(len(table)), np.zeros(len(table), bool)
    count = table.numbers("count")
    table.refuse(count % 1 != 0, "count", "is not a whole number of animals. Correct it")
    if np.abs(count).sum() * years > MAX_CELLS:
        raise InputError(
            f"{table.source}: {np.abs(count).sum():,.0f} animals over {years} years pass the limit "
            f"of {MAX_CELLS:,} female-years."
        )
    table.refuse_groups(
        np.bincount(table.group, np.abs(count)) == 0,
        lambda _: f"{table.source}: every count is zero.",
    )
    row = np.repeat(np.arange(len(table)), np.abs(count).astype(int))
    return row, count[row] < 0


def _females(table: Table, row: np.ndarray) -> tuple[Females, np.ndarray]:
    """The females, and which of them each animal is. Rows of one name are one female."""
    names = table.texts("female") if "female" in table.roles else np.full(len(table), "", object)
    nameless = names == ""
    if "female" in table.roles:
        table.warn(
            nameless,
            lambda rows: f"A row with no id counts as a female of its own: {table.cite(rows)}.",
        )
    else:
        table.assumptions.append("No column names the females, so each row is a different one.")
    names[nameless] = [f"(row {number})" for number in table.number(np.flatnonzero(nameless))]

    # A line of a MARK file has become a row for each group, and those are different animals.
    lines = table.number(row)
    copy = pd.Series(lines).groupby(lines, sort=False).cumcount().to_numpy()
    animals = names[row]
    animals[copy > 0] += [f" #{number + 1}" for number in copy[copy > 0]]
    distinct, code = np.unique(animals.astype(str), return_inverse=True)
    females, female = number_females(table.group[row], code, distinct.astype(object))
    no_ids = table.instructions.column_option("female", "")
    merged = np.zeros(len(table), bool)
    merged[row[np.bincount(female)[female] > 1]] = True
    table.warn(
        merged,
        lambda rows: (
            f"Females with several rows had them merged: {listed(sorted(set(names[rows])))}. "
            f"If each row is a different female, give {no_ids}."
        ),
    )
    return females, female
