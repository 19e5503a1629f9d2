"""Birth histories as grids of years by females, whatever layout they were read from."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from natality.errors import InputError
from natality.tables.runs import Runs, dense_rank, one_of_each
from natality.tables.table import Table

MAX_SPAN = 500
"""Years. A longer span comes from a mistyped year."""
LONGEST_WAIT = 150
"""Years. Killer whales and women live on for many decades after their last birth."""
LONG_SILENCE = 25
"""Years. A few records that lie so far from the rest may be mistyped too."""
MAX_CELLS = 100_000_000
"""Female-years in one group."""
_MAX_CELLS_IN_ALL = 1_000_000_000


class Cells(NamedTuple):
    """Some female-years, as indices of the grids."""

    year: np.ndarray
    female: np.ndarray


class Calves(NamedTuple):
    row: np.ndarray
    birth: Cells


class Females(NamedTuple):
    """The columns of the grids, in order of group and then of name."""

    name: np.ndarray
    group: np.ndarray


class Litters(NamedTuple):
    birth: Cells
    size: np.ndarray
    """NaN or 0 where it is not known."""


class Births(NamedTuple):
    """A pedigree's births, in order of mother and time."""

    female: np.ndarray
    time: np.ndarray
    has_month: np.ndarray
    row: np.ndarray
    """That of its first calf."""
    young: np.ndarray


class Followed(NamedTuple):
    """How long a pedigree follows each mother, in whole years."""

    row: np.ndarray
    """The one that tells of her end, or -1."""
    since: np.ndarray
    """Her own birth; if that is not known, the first that she gave."""
    first_birth: np.ndarray
    last_birth: np.ndarray
    ended: np.ndarray
    """Her death or departure, or NaN."""
    until: np.ndarray
    is_lost: np.ndarray
    """Whether nothing is known of her after her last birth."""
    is_presumed: np.ndarray
    """Whether she counts as alive to the end only because she has no date of death."""
    oldest: np.ndarray
    """For each group, the greatest age at which any animal is known to have been alive."""
    deaths: np.ndarray
    """For each group, how many are recorded."""


@dataclass(frozen=True)
class Spans:
    """Waits for a birth, in order of female and time. Times are in years."""

    female: np.ndarray
    start: np.ndarray
    """NaN if the table gives no dates."""
    duration: np.ndarray
    closed: np.ndarray
    """Whether a birth ended it."""
    parity: np.ndarray
    row: np.ndarray
    """The table's row for it, or for the birth that opened it."""
    resolution: float
    """Every duration is a whole number of these. Zero if they are not rounded."""
    unit: str | None = None
    """That of the table's durations."""
    age: np.ndarray | None = None
    """Hers at the start. This and the next two come from a pedigree."""
    of_calf: np.ndarray | None = None
    """The span that each of the `Calves` opens."""
    young_died: np.ndarray | None = None
    """When the last of those young died, if within a year of its birth; else infinite."""

    @property
    def dated(self) -> bool:
        return not np.isnan(self.start).all()

    def within(
        self, from_year: int | None, to_year: int | None, longest: float | None = None
    ) -> Self:
        """Cut short at the end of `to_year`. Those that start outside the years last no time."""
        room = np.full(len(self.start), np.inf if longest is None else longest)
        if to_year is not None:
            room = np.minimum(room, to_year + 1 - self.start)
        if from_year is not None:
            room[self.start < from_year] = -1
        closed = self.closed & (self.duration <= room)
        return replace(self, duration=np.minimum(self.duration, room.clip(0)), closed=closed)


@dataclass
class Histories:
    """The records of every group, with their females side by side.

    Each grid is years by females. A group's first row is its own first year, so studies of
    different decades need no longer a grid than the longest of them.
    """

    table: Table
    layout: str
    females: Females
    first_year: np.ndarray
    """For each group."""
    seen: np.ndarray
    birth: np.ndarray
    first_month: int
    row_cells: Cells | None = None
    """Each row's cell, in the layouts that have a row for each sighting."""
    her_row: np.ndarray | None = None
    """In the other layouts, the row that describes each female, or -1."""
    calves: Calves | None = None
    """In a pedigree, where each birth has a row of its own."""
    births: Births | None = None
    followed: Followed | None = None
    older_calf: np.ndarray | None = None
    """Where she was seen with a calf of an earlier year, if the table tells."""
    removed: np.ndarray | None = None
    """The females that were not released at their last capture."""
    unsurveyed: np.ndarray | None = None
    """Where nobody looked for her, if the table tells that from her being unseen."""
    occasion_lengths: Sequence[float] = ()
    """The years from each row of the grids to the next, if they are not all one."""
    calf_died: np.ndarray | None = None
    """At each birth, the year by which the calf had died young; infinite if it lived."""
    litters: Litters | None = None
    spans: Spans | None = None
    """If there are any, the model's rows are cut from these and not from the grids."""

    @cached_property
    def runs(self) -> Runs:
        """Each group's females."""
        return Runs.of(self.females.group)

    @property
    def with_young(self) -> np.ndarray:
        return self.birth if self.older_calf is None else self.birth | self.older_calf

    @cached_property
    def _row_grid(self) -> np.ndarray:
        if self.her_row is not None:
            return np.broadcast_to(self.her_row, self.seen.shape)
        grid = np.full(self.seen.shape, -1, np.int32)
        grid[self.row_cells] = np.arange(len(self.table))
        return grid

    def row_of(self, cells: Cells) -> np.ndarray:
        """The table's row for each cell's covariates, or -1."""
        return self._row_grid[cells]

    def calendar_year(self, cells: Cells) -> np.ndarray:
        return self.first_year[self.females.group[cells.female]] + cells.year

    def calendar_grid(self) -> np.ndarray:
        """Every cell's year."""
        return self.first_year[self.females.group] + np.arange(len(self.seen))[:, None]


def cells_where(grid: np.ndarray) -> Cells:
    """The marked cells, in order of female and so of group."""
    flat = np.flatnonzero(grid.T)
    female = flat // len(grid)
    return Cells(flat - female * len(grid), female)


def number_females(
    group: np.ndarray, code: np.ndarray, names: np.ndarray
) -> tuple[Females, np.ndarray]:
    """The females, and which of them each record is. `code` is a record's index into `names`.

    One name in two groups is two females.
    """
    female = dense_rank(group.astype(np.int64) * len(names) + code)
    example = one_of_each(female)
    return Females(names[code[example]], group[example]), female


def read_females(table: Table) -> tuple[Females, np.ndarray]:
    """`number_females` for a table in which every row must name one."""
    ids, codes = table.roles["female"], table.codes("female")
    if "" in ids.levels:
        nameless = codes == ids.levels.index("")
        table.refuse(nameless, ids, "names no female. Fill it in or remove the row")
    return number_females(table.group, codes, np.array(ids.levels, object))


def frame_grid(
    table: Table, females: Females, group: np.ndarray, years: np.ndarray
) -> tuple[np.ndarray, tuple[int, int]]:
    """Each group's first year, and the shape of the grids that hold these years of each group."""
    first = np.full(table.group_count, np.inf)
    last = -first
    # A group's rows mostly lie together, and `at` is slow.
    starts = np.flatnonzero(np.append(len(group) > 0, group[1:] != group[:-1]))
    np.minimum.at(first, group[starts], np.minimum.reduceat(years, starts))
    np.maximum.at(last, group[starts], np.maximum.reduceat(years, starts))
    span, count = (last - first + 1).astype(int), np.bincount(females.group)
    table.refuse_groups(
        span > MAX_SPAN,
        lambda group: (
            f"{table.source}: histories of {span[group]:,} years pass the limit of {MAX_SPAN}."
        ),
    )
    table.refuse_groups(
        span * count > MAX_CELLS,
        lambda group: (
            f"{table.source}: {count[group]:,} females over {span[group]} years pass the limit of "
            f"{MAX_CELLS:,} female-years."
        ),
    )
    if span.max() * count.sum() > _MAX_CELLS_IN_ALL:
        raise InputError(
            f"{table.source}: {count.sum():,} females over up to {span.max()} years pass the "
            f"limit of {_MAX_CELLS_IN_ALL:,} female-years in all groups. Split the table."
        )
    _warn_of_the_future(table, group, years, last)
    return first.astype(int), (int(span.max()), len(females.name))


def _warn_of_the_future(
    table: Table, group: np.ndarray, years: np.ndarray, last: np.ndarray
) -> None:
    """A few future years may be mistyped. A study set mostly in the future is a simulation."""
    today = datetime.date.today().year
    if last.max() > today:
        mostly_past = 2 * np.bincount(group, years > today) <= np.bincount(group)
        table.warn_groups(
            (last > today) & mostly_past,
            lambda group: (
                f"The table has a year in the future, {last[group]:.0f}, and the histories run on "
                "to it. If it is mistyped, correct it."
            ),
        )


def mark(shape: tuple[int, int], cells: Cells, marked: np.ndarray) -> np.ndarray:
    """A grid that is true wherever any of a cell's records is marked."""
    grid = np.zeros(shape, bool)
    flat = cells.year * shape[1] + cells.female
    grid.ravel()[flat if marked.all() else flat.compress(marked)] = True
    return grid


def calf_fate(table: Table, born: np.ndarray) -> np.ndarray:
    """`Histories.calf_died` for each row, from a column that says whether the calf survived."""
    survived = table.coded("calf_survived", missing=True)
    fate = np.where(survived == 1, np.inf, born)
    return np.where(np.isnan(survived), np.nan, fate)


def fate_grid(shape: tuple[int, int], cells: Cells, fate: np.ndarray) -> np.ndarray:
    """Of twins, the one that lived longer counts."""
    grid = np.full(shape, np.nan)
    np.fmax.at(grid, cells, fate)
    return grid
