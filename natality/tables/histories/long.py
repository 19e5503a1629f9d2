"""The long layout, a row for each sighting; and the rows layout, a row for each of the model's."""

import numpy as np

from natality.errors import InputError
from natality.tables.cells import Parsed
from natality.tables.codings import YES_NO, Coding
from natality.tables.histories.litters import litter_sizes
from natality.tables.histories.occasions import BIRTH, OLDER_CALF, STATES, UNSEEN
from natality.tables.histories.records import (
    LONG_SILENCE,
    MAX_SPAN,
    Cells,
    Histories,
    Litters,
    calf_fate,
    cells_where,
    fate_grid,
    frame_grid,
    mark,
    read_females,
)
from natality.tables.histories.sighting_roles import NOT_SEEN, sighted, succession
from natality.tables.table import Table
from natality.tables.tallies import NOTHING

_ENOUGH_INTERVALS = 10
_CLOSE_CORRELATION = 0.8
_FEW_ROWS = 0.02


def check_not_spans(table: Table) -> None:
    """Refuse a row for each interval, whose flag for a closed one could pass for a birth.

    Only her last interval can be open, and a column of durations follows the gaps between her rows.
    """
    if not table.spare() or "birth" not in table.roles:
        return
    flag, (inner, _, gaps) = table.roles["birth"], succession(table, table.roles)
    if len(inner) < _ENOUGH_INTERVALS or np.ptp(flag.codes[inner]) > 0:
        return
    for column in table.spare():
        durations = table.parse_numbers(column).values[column.codes[inner]]
        with np.errstate(all="ignore"):
            correlation = np.corrcoef(durations, gaps)[0, 1]
        if correlation > _CLOSE_CORRELATION:
            raise InputError(
                f"{table.source} has a row for each interval, not for each sighting: "
                f'"{column.name}" is its length and "{flag.name}" says whether it closed. Such '
                "spans are read by natality intervals, with --layout spans "
                f"{table.instructions.column_option('duration', column.name)}."
            )


def read_long(table: Table, first_month: int, births: Coding) -> Histories:
    """A year with no row is unseen. Several sightings in a year are one."""
    layout = table.layout or "long"
    females, female = read_females(table)
    years = table.years("year", first_month=first_month)
    table.check_span("year", years, MAX_SPAN)
    _warn_of_stray_years(table, years)
    birth, older_calf = _calves(table, births, may_be_blank=layout == "long")
    sizes = litter_sizes(table) if "litter" in table.roles else None
    if sizes is not None and "birth" in table.roles:
        table.refuse(
            (sizes > 0) & (birth != 1),
            "litter",
            "counts young in a row with no birth. Correct one of the two",
        )
    elif sizes is not None:
        birth = np.minimum(sizes, 1)
    seen = _seen(table, birth)

    first_year, shape = frame_grid(table, females, table.group, years)
    cells = Cells(years.astype(int) - first_year.take(table.group), female)
    histories = Histories(
        table=table,
        layout=layout,
        females=females,
        first_year=first_year,
        seen=mark(shape, cells, seen),
        birth=mark(shape, cells, birth == 1),
        first_month=first_month,
        row_cells=cells,
    )
    if older_calf is not None:
        histories.older_calf = mark(shape, cells, older_calf & seen) & ~histories.birth
    if sizes is not None:
        # Of several sightings in a year, the one with most young counts.
        largest, born = fate_grid(shape, cells, sizes), cells_where(histories.birth)
        histories.litters = Litters(born, largest[born])
    if layout == "rows":
        repeated = histories.row_of(cells) != np.arange(len(table))
        table.refuse(repeated, "year", "is given again for this female. Keep one row")
    if "calf_survived" in table.roles:
        fate = np.where(birth == 1, calf_fate(table, years), np.nan)
        histories.calf_died = fate_grid(shape, cells, fate)
    return histories


def _warn_of_stray_years(table: Table, years: np.ndarray) -> None:
    """1899 for 1999 is within the limits, and would add a century in which nobody was seen."""
    year = (years - years.min()).astype(int)
    rows_in_year = np.bincount(year)
    known = np.flatnonzero(rows_in_year)
    era = np.cumsum(np.diff(known, prepend=known[0]) >= LONG_SILENCE)
    strays = known[np.bincount(era, rows_in_year[known])[era] <= _FEW_ROWS * len(year)]
    if not len(strays):
        return
    is_stray = np.isin(year, strays)
    # A small group may have its own era.
    has_others = table.count_by_group(~is_stray)[table.group] > 0
    table.warn(
        is_stray & has_others,
        lambda rows: (
            f"The year in {table.cite(rows)} is {LONG_SILENCE} years or more from the rest of the "
            "study. If it is mistyped, correct it."
        ),
    )


def _calves(
    table: Table, births: Coding, may_be_blank: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each row's value in `BIRTHS`; and whether she had an older calf, if a column tells."""
    if "event" in table.roles:
        event = table.coded("event", STATES)
        return np.where(event == UNSEEN, NOT_SEEN, event == BIRTH) * 1.0, event == OLDER_CALF
    birth, older = np.zeros(len(table)), None
    if "birth" in table.roles:
        birth = table.coded("birth", births, missing=may_be_blank)
    if "older_calf" in table.roles:
        older = table.coded("older_calf", missing=True) == 1
    if "calf_age" in table.roles:
        age = table.amounts("calf_age", missing=True)
        birth = np.where(np.isnan(age), birth, age < 1)
        older = (age >= 1) if older is None else older | (age >= 1)
    return birth, older


def _seen(table: Table, birth: np.ndarray) -> np.ndarray:
    """Whether each row tells that she was seen, with a birth or without."""
    seen = birth != NOT_SEEN
    if "seen" in table.roles:
        counted = sighted(table, table.roles["seen"])
        marks = table.parse_coded("seen", YES_NO) if counted is None else Parsed(counted, {})
        seen &= table.values("seen", marks, missing=False) > 0
        table.refuse(
            (birth == 1) & ~seen,
            "birth" if "birth" in table.roles else "seen",
            "contradicts a year marked unseen. If the calf was back-dated, mark the year as seen",
        )
    blank = np.isnan(birth) & seen
    if not blank.any():
        return seen

    # Some people mark only the births. Where "no" is written too, a blank must mean "not known".
    says_no = (np.bincount(table.group, birth == 0) > 0)[table.group]
    if (column := table.roles.get("birth")) and "" in column.levels:
        # So must a ? or an NA that stands among blanks.
        says_no |= ~np.isin(column.levels, NOTHING)[table.codes(column)]
    table.warn(
        blank & says_no,
        lambda rows: (
            f"Rows that give no birth value count as unseen: {table.cite(rows)}. If she was seen "
            "and had no birth, write 0 there."
        ),
    )
    table.warn(
        blank & ~says_no,
        lambda rows: "The birth column never says no, so its blanks count as no birth.",
    )
    table.leave_out(blank & says_no, "no birth value, so counted as unseen")
    return seen & ~(blank & says_no)
