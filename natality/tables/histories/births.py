"""A pedigree's births by their dates: the litters, and the spans between them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.tables import content
from natality.tables.cells import Column
from natality.tables.histories.kinship import marks_unknown
from natality.tables.histories.litters import LARGEST_LITTER, litter_sizes
from natality.tables.histories.pedigree import (
    Lives,
    followed_until,
    mothers_lives,
    mothers_roles,
    read_pedigree,
    with_status,
    young_deaths,
)
from natality.tables.histories.records import Births, Cells, Histories, Litters, Spans
from natality.tables.histories.sighting_roles import CALF_WORDS
from natality.tables.histories.times import DAY, Times, parse_times, read_times
from natality.tables.names import words
from natality.tables.runs import Runs, one_of_each
from natality.tables.table import Table

_ONE_BIRTH = 2.5 * DAY
"""Littermates may be born, or found, on different days. No mammal's interval is near as short."""
_ID_WORDS = frozenset({"id", "name", "tag", "code"})
_OF_EACH_YOUNG = ("death", "died", "dod", "exit", "last", "end", "sold")
"""Littermates differ in these dates."""
_FEW = 0.05


class _Births(NamedTuple):
    """In order of mother and time."""

    of_calf: np.ndarray
    """Which birth each of the `Calves` belongs to."""
    calf: np.ndarray
    """Each birth's first calf."""
    young: np.ndarray


def read_births(table: Table, first_month: int, in_steps: bool) -> Histories:
    """A pedigree with its litters and, `in_steps` shorter than a year, its spans."""
    histories = read_pedigree(table, first_month)
    assert histories.calves is not None
    rows, cells = histories.calves
    dated = [role for role in Lives._fields if role in table.roles]
    by_level = parse_times(table, "born", first_month, dated)
    times = Times(*(values[table.codes("born")[rows]] for values in by_level))
    births = _find_births(table, rows, cells.female, times.time)
    first = Cells(*(index[births.calf] for index in cells))
    group = histories.females.group[first.female]
    has_month = times.resolution[births.calf] < 1
    is_dated = 2 * np.bincount(group, has_month) > np.bincount(group)
    histories.births = Births(
        first.female, times.time[births.calf], has_month, rows[births.calf], births.young
    )

    if "litter" in table.roles:
        sizes = np.full(len(births.calf), np.nan)
        np.fmax.at(sizes, births.of_calf, litter_sizes(table)[rows])
    else:
        sizes = np.where(has_month & is_dated[group], births.young, np.nan)
        # Where every birth is of one young, there is nothing to say of litters.
        sizes[(np.bincount(group, sizes > 1) == 0)[group]] = np.nan
    histories.litters = Litters(first, sizes)
    if not in_steps:
        _warn_of_merging(table, births, first, group, has_month, is_dated)
        return histories

    table.refuse_groups(
        ~is_dated,
        lambda _: (
            f"{table.source}: --step needs the dates of births, and {table.roles['born'].name} "
            "mostly gives only years. Leave --step out, or if the months have a column, give "
            f"{table.instructions.column_option('born', 'date(YEAR, MONTH)')}."
        ),
    )
    table.warn(
        np.isin(np.arange(len(table)), rows[times.resolution == 1]),
        lambda rows: (
            f"{len(rows):,} births have a year but no month, and were put in its middle: "
            f"{table.cite(rows)}."
        ),
    )
    return replace(histories, spans=_spans(histories, births, float(times.resolution.min())))


def _find_births(table: Table, rows: np.ndarray, mother: np.ndarray, time: np.ndarray) -> _Births:
    order = np.lexsort([time, mother])
    begins = np.append(True, (np.diff(mother[order]) > 0) | (np.diff(time[order]) > _ONE_BIRTH))
    of_calf = np.empty(len(order), int)
    of_calf[order] = np.cumsum(begins) - 1
    return _Births(of_calf, order[begins], _count_young(table, rows, of_calf))


def _count_young(table: Table, rows: np.ndarray, of_calf: np.ndarray) -> np.ndarray:
    """A row that is only repeated is no twin, and nor is a second measure of one birth."""
    records = np.bincount(of_calf)
    if records.max() == 1:
        return records * 1.0
    ids = table.roles.get("id") or next(filter(_names_calves, table.spare()), None)
    repeated = np.zeros(len(rows), bool)
    if ids:
        codes = ids.codes[table.rows[rows]]
        named = ~marks_unknown(table, ids)[codes]
        repeated = named & pd.DataFrame({"birth": of_calf, "id": codes}).duplicated().to_numpy()
    elif "litter" not in table.roles and (visits := _dates_of_visits(table, rows, of_calf)):
        table.warnings.append(
            f"Rows that share a mother and a birth differ in {visits.name}, so they were taken for "
            "repeated measures of it, and not for littermates. Fecundity counts births. If a "
            f"column counts the young, give {table.instructions.column_option('litter')}."
        )
        repeated = pd.Series(of_calf).duplicated().to_numpy()
    elif "litter" not in table.roles:
        _warn_of_nameless_littermates(table, rows, records[of_calf] > 1)
    table.leave_out(np.isin(np.arange(len(table)), rows[repeated]), "repeats of a birth")
    return np.bincount(of_calf, ~repeated)


def _names_calves(column: Column) -> bool:
    """In a list of births, the young may have names though no mother is among them."""
    said = words(column.name)
    is_id = said <= CALF_WORDS | _ID_WORDS and bool(said & (CALF_WORDS - {"litter"}))
    return is_id and "litter" not in said and column.given.sum() > LARGEST_LITTER


def _dates_of_visits(table: Table, rows: np.ndarray, of_calf: np.ndarray) -> Column | None:
    """A date on every row that is never the same twice for one birth, as littermates' often is."""
    repeats = len(rows) - of_calf.max() - 1
    for column in table.spare():
        if content.is_calendar(table, column, {}) and not column.says(_OF_EACH_YOUNG):
            same = len(rows) - content.distinct(of_calf, column.codes[table.rows[rows]])
            if same <= _FEW * repeats and repeats > content.SOME * len(rows):
                return column
    return None


def _warn_of_nameless_littermates(table: Table, rows: np.ndarray, is_shared: np.ndarray) -> None:
    has_month = table.parse_dates("born").parts[table.codes("born")[rows], 1] > 0
    table.warn(
        np.isin(np.arange(len(table)), rows[is_shared & has_month]),
        lambda rows: (
            f"{len(rows):,} rows share a mother and a date, and count as littermates: "
            f"{table.cite(rows)}. If they repeat births of one young, give "
            f"{table.instructions.column_option('litter', '1')}."
        ),
    )


def _warn_of_merging(
    table: Table,
    births: _Births,
    cells: Cells,
    group: np.ndarray,
    has_month: np.ndarray,
    is_dated: np.ndarray,
) -> None:
    """A yearly row holds one birth, however many there were."""
    again = np.append(False, (np.diff(cells.female) == 0) & (np.diff(cells.year) == 0))
    merged, total = np.bincount(group, again), np.bincount(group)
    table.warn_groups(
        is_dated & (merged > 0),
        lambda group: (
            f"{merged[group]:,.0f} of {total[group]:,} births fell in the same year as the "
            "mother's previous one and were merged with it, which lengthens the estimate. Give "
            "--step month to keep them."
        ),
    )
    shared = np.bincount(group, (births.young - 1) * ~has_month + again)
    table.warn_groups(
        ~is_dated & (shared > 0),
        lambda group: (
            f"{shared[group]:,.0f} young share a mother and a year with another. Without dates "
            "they may be littermates or separate births. Each such year counts as one birth"
            + ("." if "litter" in table.roles else ", and fecundity counts births, not young.")
        ),
    )


def dated_lives(table: Table, first_month: int, needed: np.ndarray) -> Lives:
    """With times for years. Only the `needed` rows' endings must be good."""
    dated = [role for role in Lives._fields if role in table.roles]
    times = {role: np.full(len(table), np.nan) for role in Lives._fields}
    for role in (role for role in dated if role not in mothers_roles(table)):
        wanted = None if role == "born" else needed
        times[role] = read_times(table, role, first_month, dated, True, wanted).time
    return with_status(table, Lives(**times))


def _spans(histories: Histories, births: _Births, resolution: float) -> Spans:
    """Each birth opens a span, which her next closes. Her last runs while she is followed."""
    table, calves, her_row = histories.table, histories.calves, histories.her_row
    assert calves is not None and her_row is not None and histories.followed is not None
    lives = dated_lives(table, histories.first_month, np.isin(np.arange(len(table)), her_row))
    female, row = calves.birth.female[births.calf], calves.row[births.calf]
    start, closed = lives.born[row], np.append(np.diff(female) == 0, False)
    dated = [role for role in Lives._fields if role in table.roles]
    hers = mothers_lives(
        table,
        lives.of_rows(her_row),
        row[one_of_each(female)],
        lambda role: read_times(table, role, histories.first_month, dated, True).time,
    )
    last = followed_until(table, lives, hers, histories.followed.row, histories.females.group)
    end = np.where(closed, np.roll(start, -1), np.fmax(last[female], start))
    died = young_deaths(table, lives)
    if died is not None:
        # Of littermates, the one that lived longest counts.
        by_calf, died = died[calves.row], np.full(len(start), np.nan)
        np.fmax.at(died, births.of_calf, by_calf)
    return Spans(
        female=female,
        start=start,
        duration=end - start,
        closed=closed,
        parity=Runs.of(female).place + 1.0,
        row=row,
        resolution=resolution,
        age=start - hers.born[female],
        of_calf=births.of_calf,
        young_died=died,
    )
