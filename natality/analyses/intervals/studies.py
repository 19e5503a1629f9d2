"""The one route from a table of histories to arrays. A *study* is one group's data."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.formula.designs import Design, Patterns, build_design, find_patterns
from natality.analyses.formula.expressions import CLOSED
from natality.analyses.formula.parse import Formula, grouping_parts
from natality.analyses.intervals.candidates import all_terms, other_groupings
from natality.analyses.intervals.rows import Rows, build_rows, grouping_key
from natality.analyses.intervals.settings import Rules
from natality.tables.cells import natural_order
from natality.tables.histories.records import Histories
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


@dataclass(frozen=True)
class Studies:
    """Every study's rows, and each candidate's design on them."""

    rows: Rows
    runs: Runs
    """Of the rows."""
    groupings: dict[str, Levels]
    """Female and year, whether or not a formula has them; then any others."""
    patterns: Patterns
    formulas: tuple[Formula, ...]
    designs: list[Design]
    """One for each formula. Those that differ only in their random effects share one."""

    def __len__(self) -> int:
        return len(self.runs)

    @property
    def females(self) -> Levels:
        return self.groupings["female"]

    @property
    def years(self) -> Levels:
        return self.groupings["year"]

    @property
    def on_grid(self) -> bool:
        """Whether a grid of years by females holds them, which is the faster engine."""
        return self.rows.span is None and len(self.groupings) == 2

    @cached_property
    def order(self) -> np.ndarray:
        """The engine's variances, as places among the groupings.

        The subjects are always the females, for it is they that are resampled. A grouping that is
        the females by another name, as female:pod is, takes their place.
        """
        if self.on_grid:
            return np.arange(2)
        used = np.flatnonzero(self.random.any(axis=0)).tolist()
        places = [levels.place for levels in self.groupings.values()]
        alike = (index for index in used if np.array_equal(places[index], self.females.place))
        subject = next(alike, 0)
        return np.array([subject, *(index for index in used if index != subject)])

    @cached_property
    def others(self) -> list[Levels]:
        """Of each of those but the subjects'."""
        groupings = list(self.groupings.values())
        return [groupings[index] for index in self.order[1:]]

    @cached_property
    def edges(self) -> np.ndarray:
        """For each study, where each of those begins in their one sequence, and where it ends."""
        counts = [np.zeros(len(self), int), *(levels.runs.counts for levels in self.others)]
        return np.cumsum(counts, axis=0).T

    @cached_property
    def lasting(self) -> np.ndarray:
        """Studies by groupings: whether an effect stays the same through each interval."""
        lasting = np.tile([name != "year" for name in self.groupings], (len(self), 1))
        for index, levels in enumerate(self.groupings.values()):
            if levels.names is not None:
                goes_on = (np.diff(self.wait) > 0) & (np.diff(self.rows.cells.female) == 0)
                changes = goes_on & ~self.rows.birth[:-1] & (np.diff(levels.place) != 0)
                lasting[:, index] = self.rows.count(np.append(False, changes)) == 0
        return lasting

    @cached_property
    def age_advances(self) -> bool:
        """Whether `age` is a number that grows while she waits, and not one for each interval."""
        age = self.rows.variables.get("age")
        if age is None or age.dtype == object:
            return False
        goes_on = (np.diff(self.wait) > 0) & (np.diff(self.rows.cells.female) == 0)
        return bool(np.any(np.diff(age)[goes_on & ~self.rows.birth[:-1]] > 0))

    @cached_property
    def wait(self) -> np.ndarray:
        """Each row's steps since her previous birth, from one."""
        return self.rows.clock.steps(self.rows.variables["yspb"])

    @cached_property
    def estimable(self) -> np.ndarray:
        """Studies by candidates: false where a candidate's columns are collinear."""
        estimable = np.ones((len(self), len(self.formulas)), bool)
        for candidate, design in enumerate(self.designs):
            estimable[list(design.errors), candidate] = False
        return estimable

    @cached_property
    def width(self) -> np.ndarray:
        """Studies by candidates: the number of coefficients."""
        return np.column_stack([design.width for design in self.designs])

    @cached_property
    def random(self) -> np.ndarray:
        """Candidates by groupings: which it has."""
        return np.array(
            [[name in formula.random for name in self.groupings] for formula in self.formulas]
        )

    @cached_property
    def longest_wait(self) -> np.ndarray:
        """In steps."""
        return self.rows.clock.steps(self.runs.max(self.rows.variables["yspb"]))

    @cached_property
    def female_names(self) -> list[list[str]]:
        names = self.rows.histories.females.name[self.females.position]
        return self.females.runs.split(names.tolist())

    @cached_property
    def calendar_years(self) -> np.ndarray:
        """Of the levels of year."""
        return self.years.runs.spread(self.rows.histories.first_year) + self.years.position


def build_studies(histories: Histories, rules: Rules, formulas: tuple[Formula, ...]) -> Studies:
    """A user's single formula must be estimable. A candidate that is not is set aside."""
    terms = all_terms(formulas)
    rows = build_rows(histories, rules, terms)
    group, (year, female) = rows.group, rows.cells
    runs = Runs.of(group)
    variables = {name: rows.variables[name] for name in terms.variables}
    patterns = find_patterns(group, variables)
    distinct = {formula.terms: formula for formula in formulas}
    designs = {
        key: build_design(
            formula,
            variables | {CLOSED: rows.birth},
            runs,
            patterns,
            rows.table.factor_orders(variables),
        )
        for key, formula in distinct.items()
    }
    groupings = {
        "female": _find_levels(runs, group, female, key=female),
        "year": _find_levels(runs, group, year, key=group * np.int64(len(histories.seen)) + year),
        **{name: _other_levels(rows, runs, name) for name in other_groupings(terms)},
    }
    if len(formulas) == 1 and (rows.span is not None or other_groupings(terms)):
        if "year" in terms.random:
            rows.covariate("year")  # Spans with no dates are refused here.
        _check_groupings(rows, runs, groupings, terms)
    studies = Studies(
        rows=rows,
        runs=runs,
        groupings=groupings,
        patterns=patterns,
        formulas=formulas,
        designs=[designs[formula.terms] for formula in formulas],
    )
    rows.table.refuse_groups(
        studies.estimable.sum(axis=1) == 0,
        lambda study: f"{rows.table.source}: {studies.designs[0].errors[study]}",
    )
    return studies


def _find_levels(rows: Runs, group: np.ndarray, position: np.ndarray, key: np.ndarray) -> Levels:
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


def _other_levels(rows: Rows, runs: Runs, grouping: str) -> Levels:
    """The combinations of the grouping's variables that have rows."""
    parts = {part: _coded(rows, part) for part in grouping_parts(grouping)}
    key = group = rows.group
    # With the female first, a grouping that only renames the females has them in their order.
    for part in sorted(parts, key=lambda part: part != "female"):
        codes, names = parts[part]
        key = dense_rank(key.astype(np.int64) * len(names) + codes)
    levels = _find_levels(runs, group, np.arange(len(key)), key)
    texts = (names[codes[levels.position]].tolist() for codes, names in parts.values())
    return levels._replace(names=np.array(list(map(":".join, zip(*texts, strict=True))), object))


def _check_groupings(rows: Rows, runs: Runs, levels: dict[str, Levels], formula: Formula) -> None:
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
