"""The one route from a table of histories to arrays. A *study* is one group's data."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from natality.analyses.formula.designs import Design, Patterns, build_design, find_patterns
from natality.analyses.formula.expressions import CLOSED
from natality.analyses.formula.parse import Formula
from natality.analyses.intervals.candidates import all_terms, other_groupings
from natality.analyses.intervals.groupings import Levels, check_groupings, find_levels, other_levels
from natality.analyses.intervals.rows import Rows, build_rows
from natality.analyses.intervals.settings import Rules
from natality.engine.crossed import MixedData, PackedData
from natality.fitting.mixed import MixedProblem
from natality.tables.histories.records import Histories
from natality.tables.runs import Runs

INTERLEAVED = 8
"""Packed cells are dealt out in this many piles. A sum by female is then twice as fast, for
no cell waits for the one before it."""


class GridShape(NamedTuple):
    """The sizes to which studies are padded."""

    years: int
    females: int
    patterns: int
    coefficients: int
    cells: int | None = None
    """If the rows are packed, their padded number: a multiple of `INTERLEAVED`."""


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

    def exact_shape(self, study: int, candidate: int) -> GridShape:
        return GridShape(
            int(self.years.runs.counts[study]),
            int(self.females.runs.counts[study]),
            int(self.patterns.runs.counts[study]),
            int(self.width[study, candidate]),
        )

    def grids(self, study: np.ndarray, candidate: np.ndarray, shape: GridShape) -> MixedProblem:
        """The mixed model's input for each pair of a study and a candidate, stacked and padded."""
        runs, rows = self.runs.select(study)
        year, female = self.years.place.take(rows), self.females.place.take(rows)
        pattern = self.patterns.of_row.take(rows) - runs.spread(self.patterns.runs.starts[study])
        cells: tuple[int, ...]
        if shape.cells is None:
            cells, cell = (shape.years, shape.females), year * shape.females + female
        else:
            cells = (shape.cells,)
            cell = np.arange(shape.cells).reshape(-1, INTERLEAVED).T.take(runs.place)
        size = math.prod(cells)
        cell = cell + runs.spread(np.arange(len(study)) * size)

        def filled(values: np.ndarray | bool, dtype: type, levels: int = 1) -> np.ndarray:
            """Padding cycles through the `levels`, so that its sums do not queue either."""
            whole: np.ndarray = np.tile((np.arange(size) % levels).astype(dtype), len(study))
            whole[cell] = values
            return whole.reshape(len(study), *cells)

        design = self.padded_designs(study, candidate, shape.patterns, shape.coefficients)
        observed, outcome = filled(True, bool), filled(self.rows.birth.take(rows), bool)
        weight = (np.arange(shape.females) < self.females.runs.counts[study, None]).astype(float)
        data: MixedData | PackedData
        if shape.cells is None:
            data = MixedData(design, filled(pattern, np.int32), observed, outcome, weight)
        else:
            data = PackedData(
                design=design,
                pattern=filled(pattern, np.int32, shape.patterns),
                observed=observed,
                outcome=outcome,
                weight=weight,
                subject=filled(female, np.int32, shape.females),
                occasion=filled(year, np.int32, shape.years),
                occasions=shape.years,
            )
        has_coefficient = np.arange(shape.coefficients) < self.width[study, candidate, None]
        return MixedProblem(data, np.hstack([has_coefficient, self.random[candidate]]))

    def padded_designs(
        self, study: np.ndarray, candidate: np.ndarray, length: int, width: int
    ) -> np.ndarray:
        padded = np.zeros((len(study), length, width))
        for index in np.unique(candidate):
            chosen = np.flatnonzero(candidate == index)
            runs, patterns = self.patterns.runs.select(study[chosen])
            values = self.designs[index].whitened[patterns, :width]
            padded[runs.spread(chosen), runs.place, : values.shape[1]] = values
        return padded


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
        key: build_design(formula, variables | {CLOSED: rows.birth}, runs, patterns)
        for key, formula in distinct.items()
    }
    groupings = {
        "female": find_levels(runs, group, female, key=female),
        "year": find_levels(runs, group, year, key=group * np.int64(len(histories.seen)) + year),
        **{name: other_levels(rows, runs, name) for name in other_groupings(terms)},
    }
    if len(formulas) == 1 and (rows.span is not None or other_groupings(terms)):
        if "year" in terms.random:
            rows.covariate("year")  # Spans with no dates are refused here.
        check_groupings(rows, runs, groupings, terms)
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
