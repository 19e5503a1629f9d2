"""The levels of each random effect, in all studies at once."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.formula.parse import Formula, grouping_parts
from natality.analyses.intervals.rows import Rows, grouping_key
from natality.tables.cells import natural_order
from natality.tables.runs import Runs, dense_rank, one_of_each

_MOST_LEVELS = 3000
"""Of all groupings but the females. They share a dense matrix, whose cost is their cube."""


class Levels(NamedTuple):
    """The females, the years or the members of another grouping, that have rows."""

    runs: Runs
    position: np.ndarray
    """Of each female or year, on its axis of the histories' grids."""
    place: np.ndarray
    """Each row's place among its study's levels."""
    names: np.ndarray | None = None
    """Of another grouping's levels."""


def find_levels(rows: Runs, group: np.ndarray, position: np.ndarray, key: np.ndarray) -> Levels:
    """`key` tells the levels of all studies apart, and rises with the study."""
    level = dense_rank(key)
    example = one_of_each(level)
    runs = Runs.of(group[example])
    return Levels(runs, position[example], level - rows.spread(runs.starts))


def _coded(rows: Rows, part: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's code in one of a grouping's variables, and each code's name."""
    if part == "female":
        return rows.cells.female, rows.histories.females.name
    if part == "year":
        years, codes = np.unique(rows.covariate("year"), return_inverse=True)
        return codes, years.astype(int).astype(str)
    codes, names = pd.factorize(rows.variables[grouping_key(part)])
    order = np.array(sorted(range(len(names)), key=lambda at: natural_order(names[at])))
    return np.argsort(order)[codes], np.asarray(names)[order]


def other_levels(rows: Rows, runs: Runs, grouping: str) -> Levels:
    """The combinations of the grouping's variables that have rows."""
    parts = {part: _coded(rows, part) for part in grouping_parts(grouping)}
    key = group = rows.group
    # With the female first, a grouping that only renames the females has them in their order.
    for part in sorted(parts, key=lambda part: part != "female"):
        codes, names = parts[part]
        key = dense_rank(key.astype(np.int64) * len(names) + codes)
    levels = find_levels(runs, group, np.arange(len(key)), key)
    texts = (names[codes[levels.position]].tolist() for codes, names in parts.values())
    return levels._replace(names=np.array(list(map(":".join, zip(*texts, strict=True))), object))


def check_groupings(rows: Rows, runs: Runs, levels: dict[str, Levels], formula: Formula) -> None:
    """Refuse the groups in which a variance could not be estimated, naming the cause."""
    table, counts = rows.table, {name: levels[name].runs.counts for name in formula.random}

    def refuse(marked: np.ndarray, cause: str) -> None:
        table.refuse_groups(marked, lambda _: f"{table.source}: {cause}")

    for name, count in counts.items():
        refuse(count < 2, f"{name} has one level in the rows, and (1|{name}) needs at least two.")
        refuse(
            count == runs.counts,
            f"{name} differs in every row, so (1|{name}) cannot be told from chance. Drop it.",
        )
    for first, second in combinations(formula.random, 2):
        if np.any(counts[first] == counts[second]):
            one = levels[first].place + runs.spread(levels[first].runs.starts)
            pairs = dense_rank(one.astype(np.int64) * counts[second].max() + levels[second].place)
            distinct = np.bincount(runs.group[one_of_each(pairs)])
            refuse(
                (distinct == counts[first]) & (distinct == counts[second]),
                f"{first} and {second} group the rows alike. Drop one of them.",
            )
    females = levels["female"].place
    dense = [name for name in counts if not np.array_equal(levels[name].place, females)]
    refuse(
        sum((counts[name] for name in dense), np.zeros(len(runs))) > _MOST_LEVELS,
        f"the groupings other than female pass the limit of {_MOST_LEVELS:,} levels in all.",
    )
