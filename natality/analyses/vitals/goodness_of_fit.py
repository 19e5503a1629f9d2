"""The standard tests of capture histories, which name a cause of misfit (Pradel et al. 2005).

Each sums, over occasions, a test of independence in a table with two rows:

    3.SR  of those seen now: new or already marked, by seen again or never
    3.Sm  of those of them seen again: new or already marked, by when
    2.CT  of those seen by now, and later too: seen now or not, by seen next or only later
    2.CL  of those of them not seen next: seen now or not, by when
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from natality.analyses.season.significance import ChiSquared
from natality.engine.markov import NO_SURVEY

_LEAST_EXPECTED = 2


@dataclass(frozen=True)
class GoodnessOfFit:
    """Tests of the assumption that all animals alive on an occasion are alike.

    A test is None if the histories are too few or too short for it.
    """

    transience: ChiSquared | None
    """Test 3.SR: whether new animals are seen again as often as those already marked."""
    trap_dependence: ChiSquared | None
    """Test 2.CT: whether being seen on one occasion changes the chance on the next."""
    overall: ChiSquared | None
    """Those two, with tests 3.Sm and 2.CL."""
    c_hat: float | None
    """The overall statistic over its degrees of freedom. It is near 1 if the assumption holds."""


class _Tables(NamedTuple):
    """Of one occasion. Each has two rows."""

    sr: np.ndarray
    sm: np.ndarray
    ct: np.ndarray
    cl: np.ndarray


def _tables(events: np.ndarray, count: np.ndarray) -> Iterator[_Tables]:
    events = events[(events != NO_SURVEY).any(axis=1)]
    seen = events > 0
    for now in range(1, len(seen) - 1):
        later, is_old, is_seen = seen[now + 1 :], seen[:now].any(axis=0), seen[now]
        # One that was not released, or not looked for next time, cannot show what is tested.
        weight = count * (events[now + 1] != NO_SURVEY)
        wait = np.where(later.any(axis=0), later.argmax(axis=0), len(later))
        new, old, missed = (
            np.bincount(wait, weight * row, len(later) + 1)
            for row in (is_seen & ~is_old, is_seen & is_old, is_old & (events[now] == 0))
        )
        released, alive = np.array([new, old]), np.array([missed, new + old])[:, :-1]
        yield _Tables(
            sr=np.column_stack([released[:, :-1].sum(axis=1), released[:, -1]]),
            sm=released[:, :-1],
            ct=np.column_stack([alive[:, 0], alive[:, 1:].sum(axis=1)]),
            cl=alive[:, 1:],
        )


def _expected(table: np.ndarray) -> np.ndarray:
    return np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()


def _independence(table: np.ndarray) -> tuple[float, int]:
    """The statistic and its degrees of freedom. Sparse columns are pooled, from the last.

    Two columns that are still sparse give the statistic that has the p of Fisher's exact test.
    """
    table = table[:, table.any(axis=0)]
    if table.shape[1] < 2 or not table.any(axis=1).all():
        return 0.0, 0
    while table.shape[1] > 2 and _expected(table).min() < _LEAST_EXPECTED:
        table = np.column_stack([table[:, :-2], table[:, -2:].sum(axis=1)])
    expected = _expected(table)
    if expected.min() >= _LEAST_EXPECTED:
        return float(np.sum((table - expected) ** 2 / expected)), table.shape[1] - 1
    return float(scipy.special.chdtri(1, _fisher(table))), 1


def _fisher(table: np.ndarray) -> float:
    """The chance of a table with these margins that is no likelier than this one."""
    (first, second), column = table.sum(axis=1), table[:, 0].sum()
    corner = np.arange(max(0, column - second), min(first, column) + 1)
    cells = np.array([corner, first - corner, column - corner, second - column + corner])
    chance = scipy.special.softmax(-scipy.special.gammaln(cells + 1).sum(axis=0))
    return min(1.0, float(chance[chance <= chance[corner == table[0, 0]] * (1 + 1e-7)].sum()))


def goodness_of_fit(events: np.ndarray, count: np.ndarray) -> GoodnessOfFit:
    """`events` is occasions by histories, blank before each entry, and `count` their animals."""
    parts = [list(map(_independence, tables)) for tables in _tables(events, count)]
    sr, sm, ct, cl = np.reshape(parts, (-1, len(_Tables._fields), 2)).sum(axis=0)

    def test(statistic: float, df: float) -> ChiSquared | None:
        return ChiSquared.of(float(statistic), df=int(df)) if df else None

    overall = test(*(sr + sm + ct + cl))
    c_hat = overall.statistic / overall.df if overall else None
    return GoodnessOfFit(test(*sr), test(*ct), overall, c_hat)
