"""Counting a pregnancy table's females by group, method, month and stage, all groups at once."""

from typing import NamedTuple

import numpy as np

from natality.errors import listed
from natality.tables import dates
from natality.tables.cells import Parsed
from natality.tables.groups import dense_rank
from natality.tables.pregnancies.foetuses import Ageing, assume_for, count_by_group, foetal_days
from natality.tables.pregnancies.layout import Layout
from natality.tables.table import Table

# Each number of methods compiles its own fit, and a column with more is probably something else.
MAX_METHODS = 8
_MONTH_LENGTHS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


class Females(NamedTuple):
    """Numbers of females in each state: for each row, or for each subsample and month."""

    not_pregnant: np.ndarray
    staged: np.ndarray
    """The pregnant, with a last axis for the months of gestation."""
    unstaged: np.ndarray
    """The pregnant whose stage is not known."""

    @property
    def pregnant(self) -> np.ndarray:
        return self.staged.sum(axis=-1) + self.unstaged


class Subsamples(NamedTuple):
    """What each method took in each group: by group, then the reference, then the larger first."""

    group: np.ndarray
    method: list[str]
    """Blank if the table names no methods."""
    females: Females


def _nearest_months(table: Table) -> np.ndarray:
    """From 0. The model describes the start of a month, so a date goes to the nearest first."""
    parsed = table.parse_dates("date")
    year, month, day = parsed.parts.T
    dayless = np.flatnonzero(np.isnan(day) & ~np.isnan(year)).tolist()
    problems = dict.fromkeys(dayless, "gives no day. Give whole dates, or a month column instead")
    problems |= parsed.doubts | parsed.problems
    length = _MONTH_LENGTHS[np.nan_to_num(month, nan=1).astype(int) - 1]
    # A female counts as taken at noon.
    nearest = month - 1 + (day - 0.5 > length / 2)
    nearest[list(problems)] = np.nan
    return table.values("date", Parsed(nearest, problems), missing=False).astype(int) % 12


def _months(table: Table) -> np.ndarray:
    """From 0."""
    if "date" in table.roles:
        return _nearest_months(table)
    parsed = table.once("months", "month", lambda: dates.parse_months(table.roles["month"].levels))
    return table.values("month", parsed, missing=False).astype(int) - 1


def _read_stages(table: Table, layout: Layout) -> Females:
    not_pregnant = table.amounts("not_pregnant", missing=True, whole=True)
    stages = np.column_stack(
        [table.amounts(column, missing=True, whole=True) for column in layout.stages]
    )
    blanks = count_by_group(table, np.isnan(not_pregnant) + np.isnan(stages).sum(axis=1))
    table.warn_groups(
        blanks > 0, lambda group: f"{blanks[group]:,} blank counts were read as no females."
    )
    for stage in range(layout.gestation, len(layout.stages)):
        table.refuse(
            stages[:, stage] > 0,
            layout.stages[stage],
            f"counts females at a stage past the gestation of {layout.gestation} months. Check "
            "--gestation",
        )
    staged = np.nan_to_num(stages[:, : layout.gestation])
    females = Females(np.nan_to_num(not_pregnant), staged, unstaged=np.zeros(len(table)))
    if "females" in table.roles:
        excess = table.amounts("females", missing=True) - females.not_pregnant - females.pregnant
        table.refuse(np.abs(excess) > 0, "females", "is not the sum of its row. Correct one")
    return females


def _read_pregnancy(table: Table, layout: Layout) -> Females:
    pregnant = table.amounts("pregnant", whole=True)
    if "females" in table.roles:
        rest = table.amounts("females", whole=True) - pregnant
        table.refuse(rest < 0, "pregnant", "exceeds the number of females. Correct it")
        if "not_pregnant" in table.roles:
            table.refuse(
                table.amounts("not_pregnant") != rest,
                "not_pregnant",
                "is not the females less the pregnant. Correct one",
            )
    else:
        rest = table.amounts("not_pregnant", whole=True)
    return Females(rest, staged=np.zeros((len(table), layout.gestation)), unstaged=pregnant)


def _is_pregnant(table: Table, aged: np.ndarray) -> np.ndarray:
    if "pregnant" not in table.roles:
        assumption = "A female with no foetal age or weight counts as not pregnant."
        assume_for(table, np.ones(table.group_count, bool), lambda _: assumption)
        return aged
    pregnant = table.flags("pregnant", yes=("pregnant",), no=("not pregnant", "empty", "open")) > 0
    table.refuse(aged & ~pregnant, "pregnant", "contradicts the foetus in its row. Correct one")
    return pregnant


def _read_records(table: Table, layout: Layout, ageing: Ageing) -> Females:
    days = foetal_days(table, layout, ageing)
    aged = ~np.isnan(days)
    pregnant = _is_pregnant(table, aged)
    unstaged = pregnant & ~aged
    unstaged_count = count_by_group(table, unstaged)
    assume_for(
        table,
        (unstaged_count > 0) & (count_by_group(table, aged) > 0),
        lambda group: (
            f"{unstaged_count[group]:,} pregnant females have no stage, and count only as pregnant."
        ),
    )
    # The stages divide the gestation equally. With no age the stage is NaN, which matches none.
    stage = np.clip(np.ceil(days / (layout.term / layout.gestation)), 1, layout.gestation)
    return Females(~pregnant, stage[:, None] == np.arange(1, layout.gestation + 1), unstaged)


def _read_females(table: Table, layout: Layout, ageing: Ageing) -> Females:
    if layout.name == "stages":
        return _read_stages(table, layout)
    if layout.name == "pregnancy":
        return _read_pregnancy(table, layout)
    return _read_records(table, layout, ageing)


def _methods(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The methods' names in alphabetical order, and each row's place among them."""
    if "method" not in table.roles:
        return np.array([""], object), np.zeros(len(table), int)
    levels = np.array(table.roles["method"].levels, object)
    names, places = np.unique(levels, return_inverse=True)
    method = places[table.codes("method")]
    table.refuse((names == "")[method], "method", "names no method. Fill it in")
    return names, method


def _add_up(rows: Females, subsample: np.ndarray, month: np.ndarray) -> Females:
    cell, size = 12 * subsample + month, 12 * (subsample.max() + 1)

    def total(females: np.ndarray) -> np.ndarray:
        return np.bincount(cell, females, size).reshape(-1, 12)

    staged = np.stack([total(stage) for stage in rows.staged.T], axis=-1)
    return Females(total(rows.not_pregnant), staged, total(rows.unstaged))


def _check_samples(
    table: Table, rows: Females, group: np.ndarray, method: np.ndarray, reference: str | None
) -> None:
    """Refuse groups that can have no fit. `group` and `method` are those of each subsample."""
    methods = np.bincount(group)
    table.refuse_groups(
        methods > MAX_METHODS,
        lambda faulty: (
            f"{table.source} has {methods[faulty]} methods; the limit is {MAX_METHODS}. Merge some."
        ),
    )
    table.refuse_groups(
        np.bincount(table.group, rows.pregnant) == 0,
        lambda _: f"{table.source}: no female is pregnant, so there is no season to find.",
    )
    if reference is not None:
        table.refuse_groups(
            np.bincount(group, method == reference) == 0,
            lambda faulty: (
                f'--reference is "{reference}", and the methods are: '
                f"{listed(method[group == faulty]) or 'none'}."
            ),
        )


def count_females(
    table: Table, layout: Layout, ageing: Ageing, reference: str | None
) -> Subsamples:
    """Read every row. With no `reference`, a group's is the method that took most females."""
    month, rows = _months(table), _read_females(table, layout, ageing)
    names, row_method = _methods(table)
    subsample = dense_rank(table.group.astype(np.int64) * len(names) + row_method)
    example_row = np.empty(subsample.max() + 1, int)
    example_row[subsample] = np.arange(len(table))
    group, method = table.group[example_row], names[row_method[example_row]]
    _check_samples(table, rows, group, method, reference)

    females = _add_up(rows, subsample, month)
    size = (females.not_pregnant + females.pregnant).sum(axis=1)
    order = np.lexsort((-size, method != reference, group))
    # A method that took no females has no bias to estimate.
    order = order[size[order] > 0]
    ordered = Females(*(counts[order] for counts in females))
    return Subsamples(group[order], method[order].tolist(), ordered)
