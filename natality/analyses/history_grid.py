"""The histories as they were read, kept small, for the report's chart of animals by years."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from natality.analyses.result import MOST_GROUPS_IN_FULL, Result
from natality.tables.histories.records import Histories, Spans

UNSEEN, SEEN, BIRTH, OLDER_CALF = "0123"
_MOST_ANIMALS = 200
"""The rows of a chart with more would be too thin to see."""


@dataclass(frozen=True)
class HistoryGrid:
    """Up to 200 animals, taken evenly from all, in order of their first records."""

    animal: list[str]
    """Their names."""
    first_year: list[int]
    """The year in which each one's history begins."""
    history: list[str]
    """A digit for each year from her first record to her last: 0 not seen, 1 seen, 2 a birth,
    3 seen with an older calf."""
    total: int
    """How many animals have a record."""
    dated: bool
    """False for intervals with no dates. Each female's are then laid end to end from year 0."""


class _History(NamedTuple):
    first_year: int
    animal: str
    digits: str


def _from_grids(histories: Histories, female: int) -> _History:
    (years,) = np.nonzero(histories.seen[:, female])
    digits = np.where(histories.seen[:, female], SEEN, UNSEEN)
    if histories.older_calf is not None:
        digits[histories.older_calf[:, female]] = OLDER_CALF
    digits[histories.birth[:, female]] = BIRTH
    first_year = histories.first_year[histories.females.group[female]] + years[0]
    name = str(histories.females.name[female])
    return _History(int(first_year), name, "".join(digits[years[0] : years[-1] + 1]))


def _from_spans(histories: Histories, spans: Spans, female: int) -> _History:
    hers = slice(*np.searchsorted(spans.female, [female, female + 1]))
    duration, start = spans.duration[hers], spans.start[hers]
    if np.isnan(start).any():
        start = duration.cumsum() - duration
    first_year = int(np.floor(start.min()))
    opens, ends = (np.floor(times).astype(int) - first_year for times in (start, start + duration))
    digits = np.full(ends.max() + 1, UNSEEN)
    for first, last in zip(opens, ends, strict=True):
        digits[first : last + 1] = SEEN
    digits[opens] = digits[ends[spans.closed[hers]]] = BIRTH
    return _History(first_year, str(histories.females.name[female]), "".join(digits))


def history_grid(histories: Histories, group: int | None = None) -> HistoryGrid:
    """Of one group, or of all together."""
    spans = histories.spans
    if spans is None:
        (recorded,) = np.nonzero(histories.seen.any(axis=0))
    else:
        (recorded,) = np.nonzero(np.bincount(spans.female))
    if group is not None:
        recorded = recorded[histories.females.group[recorded] == group]
    count = min(len(recorded), _MOST_ANIMALS)
    shown = sorted(
        _from_grids(histories, female) if spans is None else _from_spans(histories, spans, female)
        for female in recorded[np.arange(count) * len(recorded) // count]
    )
    return HistoryGrid(
        animal=[each.animal for each in shown],
        first_year=[each.first_year for each in shown],
        history=[each.digits for each in shown],
        total=len(recorded),
        dated=spans is None or spans.dated,
    )


def add_history_grids(results: Sequence[Result], histories: Histories) -> None:
    """Give each group's fit its grid, unless there are more groups than a report would draw."""
    if len(results) > MOST_GROUPS_IN_FULL:
        return
    for group, result in enumerate(results):
        if hasattr(result, "history_grid"):  # A failure has none.
            result.history_grid = history_grid(histories, group)
