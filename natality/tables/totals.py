"""Rows that only add up others. They are found here alone, once the roles are known.

A total needs a label that says so, or a blank where the other rows have a key. A row whose cells
fit their roles is data, whatever it sums to; and a sum that chance could give is no evidence.
"""

from typing import NamedTuple

import numpy as np

from natality.tables import body, content, tallies
from natality.tables.cells import Column
from natality.tables.names import mentions_total, says_all, says_total
from natality.tables.table import Table

# The roles whose cells can be added up. Columns that are read with no role, as a wide sheet's
# years are, can be too.
_ADDED = frozenset(
    {"young", "adults", "total", "births", "exposure", "pregnant", "females", "not_pregnant"}
    | {"catch", "count", "effort", "embryos", "litter", "alive"}
)
_TIMES = ("year", "date", "month", "day_of_year", "age")
# A total is often of figures that were rounded afterwards.
_ROUNDING = 0.005
# One small sum of two rows, as 2 + 3, comes about by chance. Each further column, a third row, a
# large sum and a label are each evidence against that.
_EVIDENCE_NEEDED, _LARGE_SUM, _SMALL_SUM = 2, 20, 2
_MOST_SUSPECTS = 2000
_FULL = 0.5


class _Suspects(NamedTuple):
    """The rows that one column marks as if they were totals."""

    column: Column
    rows: np.ndarray
    is_labelled: bool
    """Otherwise their cells are blank."""


def _added_columns(table: Table) -> list[Column]:
    keys = {column for role, column in table.roles.items() if role.split()[0] not in _ADDED}
    used = dict.fromkeys([*table.roles.values(), *table.in_use, *table.reserved])
    return [
        column
        for column in table.columns
        if column in used and column not in keys and column not in table.by_columns()
        if content.numbers(table, column) > content.MOST
    ]


def _suspects(table: Table, column: Column) -> list[_Suspects]:
    # Among years or ages any word is a label, in whatever language. Among names it is one more.
    is_figure = np.array([text[:1].isdigit() for text in column.levels])
    is_time = any(table.roles.get(role) is column for role in _TIMES)
    is_word = (
        is_time & (content.share(column, is_figure) > content.MOST) & ~is_figure & column.given
    )
    labels = is_word | [mentions_total(text) or says_all(text) for text in column.levels]
    # The reader of catches prefers a year's total to its parts, which may be incomplete.
    labels &= "part" not in table.roles
    blanks = np.array([not text for text in column.levels]) & (content.filled(column) >= _FULL)
    return [
        _Suspects(column, np.flatnonzero(levels[column.codes]), levels is labels)
        for levels in (labels, blanks)
        if 0 < column.counts[levels].sum() <= _MOST_SUSPECTS
    ]


def _adds_up(total: np.ndarray, parts: np.ndarray, is_labelled: bool) -> bool:
    """`parts` is columns by rows. A total may leave some of its cells blank."""
    given = ~np.isnan(total)
    total, sums = total[given], np.nansum(parts[given], axis=1)
    if not given.any() or not np.allclose(sums, total, rtol=_ROUNDING, atol=0):
        return False
    telling = np.count_nonzero(total > _SMALL_SUM)
    evidence = telling + (parts.shape[1] > 2) + int(total.max() >= _LARGE_SUM) + is_labelled
    return bool(parts.shape[1] > 1 and telling > 0 and evidence >= _EVIDENCE_NEEDED)


def _is_mean(row: np.ndarray, parts: np.ndarray) -> bool:
    """To within the rounding of a whole number."""
    means = np.nansum(parts, axis=1) / np.maximum(np.isfinite(parts).sum(axis=1), 1)
    return parts.shape[1] > 2 and bool(np.all(np.abs(means - row) <= np.minimum(0.5, means / 20)))


def find_totals(table: Table) -> np.ndarray:
    """Mark the rows of the whole table that are totals."""
    totals = np.zeros(len(table), bool)
    added = _added_columns(table)
    keys = [column for column in table.columns if column not in added] if added else []
    suspects = [each for column in keys for each in _suspects(table, column)]
    if not suspects:
        return totals
    amounts = np.array([tallies.counted(table, column) for column in added])
    for column, rows, is_labelled in suspects:
        is_part = ~totals
        is_part[rows] = False
        places = np.flatnonzero(is_part)
        # Some other column may say which rows are added, as the period does for transects.
        others = [key.codes for key in keys if key is not column and len(key.levels) < len(table)]
        for previous, row in zip([-1, *rows], rows, strict=False):
            ways = [places, places[(previous < places) & (places < row)]]
            ways += [places[codes[places] == codes[row]] for codes in others]
            if len(others) > 1:
                ways.append(places[np.all([codes[places] == codes[row] for codes in others], 0)])
            is_called_total = says_total(column.levels[column.codes[row]])
            is_below = is_labelled and row > places.max(initial=-1)
            totals[row] |= is_below and _is_mean(amounts[:, row], amounts[:, places])
            totals[row] |= is_called_total or any(
                _adds_up(amounts[:, row], amounts[:, parts], is_labelled) for parts in ways
            )
    return totals


def set_totals_aside(table: Table) -> np.ndarray:
    """`find_totals`, with each entered in the account and quoted."""
    totals = find_totals(table)
    body.leave_out(table, table.columns, np.flatnonzero(totals), "totals of other rows")
    _warn_of_unlabelled_total(table, totals)
    return totals


def _warn_of_unlabelled_total(table: Table, totals: np.ndarray) -> None:
    """Last rows that hold half of every count are data, but the user is told."""
    added, rows = _added_columns(table), np.flatnonzero(~totals)
    if not added or len(rows) < 4:
        return
    amounts = np.nan_to_num([tallies.counted(table, column)[rows] for column in added])
    sums = amounts.sum(axis=1, keepdims=True)
    from_the_end = amounts[:, ::-1][:, : len(rows) // 3].cumsum(axis=1)
    is_half = np.all(2 * from_the_end == sums, axis=0) & (sums.sum() >= 2 * _LARGE_SUM)
    # In one column, only a single last row is beyond chance.
    if is_half[: None if added[1:] else 1].any():
        table.warnings.append(
            f"The counts in {table.cite(rows[-1 - is_half.argmax() :])} add up to those above, but "
            "nothing calls them totals, so they were used. If they are, leave them out by --where."
        )
