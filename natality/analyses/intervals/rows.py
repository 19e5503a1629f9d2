"""The female-years that the interval model is fitted to, in all groups at once."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from natality.analyses.formula.designs import Variables
from natality.analyses.formula.parse import Formula, grouping_parts
from natality.analyses.intervals.settings import Rules
from natality.errors import InputError, listed
from natality.fitting.intervals import IntervalCurves
from natality.models.histories import interval_rows
from natality.tables.cells import as_text
from natality.tables.histories.covariates import covariate, is_blank, mother_born, span_covariate
from natality.tables.histories.records import MAX_SPAN, Cells, Histories, Spans, cells_where
from natality.tables.histories.times import UNITS
from natality.tables.runs import Runs
from natality.tables.table import Table

TRY_THE_MODEL = "Try --gaps model, which drops no unseen year."
_MOST_STEPS = 20_000_000
# A duration of exactly three steps may have come out a hair short.
_ROUNDING = 1e-6


class Clock(NamedTuple):
    """Step k of a wait, counted from one, stands for (k - `offset`) times `length` years."""

    step: str = "year"
    offset: float = 0.0
    """A half for the middle of a step. Zero where the table itself counts whole steps."""

    @classmethod
    def of(cls, spans: Spans, step: str | None) -> Self:
        step = step or ("year" if spans.resolution == 1 else "month")
        length = UNITS[f"{step}s"]
        if spans.resolution > length:
            unit = next(unit for unit, size in UNITS.items() if size == spans.resolution)
            raise InputError(
                f"The table counts whole {unit}, so a step of a {step} is too short. Give --step "
                f"{unit.removesuffix('s')}."
            )
        return cls(step, 0.0 if spans.resolution == length else 0.5)

    @property
    def length(self) -> float:
        return UNITS[f"{self.step}s"]

    @property
    def per_year(self) -> int:
        return round(1 / self.length)

    def years(self, steps: np.ndarray) -> np.ndarray:
        return (steps - self.offset) * self.length

    def steps(self, years: np.ndarray) -> np.ndarray:
        """The inverse of `years`."""
        if self == YEARLY:
            return years.astype(int)
        return np.rint(years / self.length + self.offset).astype(int)

    def whole_years(self, steps: int) -> int:
        """The years that these steps reach into."""
        return int(np.ceil(steps * self.length - _ROUNDING))

    def rows_in(self, spans: Spans) -> np.ndarray:
        """One for each step that she completed without a birth, and one for the step with it."""
        completed = np.floor(spans.duration / self.length + _ROUNDING).astype(int)
        return completed + spans.closed if self.offset else np.maximum(completed, spans.closed)

    def in_years(self, curves: IntervalCurves) -> IntervalCurves:
        """With the means of the distribution, which were in steps, in years."""
        if self == YEARLY:
            return curves
        mass, truncated, expected = curves.interval
        interval = curves.interval._replace(
            truncated=(truncated - self.offset * mass) * self.length,
            expected=(expected - self.offset) * self.length,
        )
        return curves._replace(interval=interval)


YEARLY = Clock()


@dataclass
class Rows:
    """One entry for each year, or shorter step, after her first known birth, in order of group."""

    histories: Histories
    cells: Cells
    birth: np.ndarray
    variables: Variables
    dropped: dict[str, np.ndarray] = field(default_factory=dict)
    """By reason, how many rows each group lost."""
    clock: Clock = YEARLY
    span: np.ndarray | None = None
    """Which of the histories' spans each row is a step of."""

    @property
    def table(self) -> Table:
        return self.histories.table

    @property
    def group(self) -> np.ndarray:
        return self.histories.females.group.take(self.cells.female)

    def count(self, marked: np.ndarray) -> np.ndarray:
        """How many of each group's rows are marked."""
        group = self.histories.females.group.take(self.cells.female.compress(marked))
        return np.bincount(group, minlength=self.table.group_count)

    def drop(self, marked: np.ndarray, reason: str) -> None:
        self.dropped[reason] = self.count(marked)
        self.cells = Cells(self.cells.year[~marked], self.cells.female[~marked])
        self.birth = self.birth[~marked]
        self.span = None if self.span is None else self.span[~marked]
        self.variables = {name: values[~marked] for name, values in self.variables.items()}

    def covariate(self, name: str, factor: bool = False) -> np.ndarray:
        yspb = self.variables["yspb"]
        if self.span is None:
            return covariate(self.histories, name, self.cells, yspb, factor)
        return span_covariate(self.histories, name, self.span, self.cells, yspb, factor)


def grouping_key(name: str) -> str:
    """A grouping's variable is kept as text, apart from the same column as a covariate."""
    return f"(1|{name})"


def build_rows(histories: Histories, rules: Rules, formula: Formula) -> Rows:
    """Apply the rules, attach the formula's variables, and keep the rows that have them all."""
    uses_age = rules.max_age is not None or "age" in formula.variables
    _check_mothers_were_born(histories, uses_age)
    histories = _within_years(histories, rules)
    wants_parity = "parity" in [*formula.variables, *formula.random]
    if histories.spans is not None:
        rows = _steps(histories, histories.spans, rules, wants_parity)
    elif histories.layout == "rows":
        rows = _given_rows(histories, wants_parity)
    else:
        rows = _derived_rows(histories, rules, wants_parity)
    if rules.max_age is not None:
        _drop_older(rows, rules.max_age)
    for name in formula.variables:
        if name not in rows.variables:
            rows.variables[name] = rows.covariate(name, factor=name in formula.labels)
    for part in dict.fromkeys(part for name in formula.random for part in grouping_parts(name)):
        if part not in ("female", "year"):
            rows.variables[grouping_key(part)] = _as_labels(rows, part)
    _drop_incomplete(rows)
    _check_enough(rows)
    return rows


def _as_labels(rows: Rows, name: str) -> np.ndarray:
    derived = rows.variables.get(name) if name in ("yspb", "parity") else None
    values = rows.covariate(name, factor=True) if derived is None else derived
    if values.dtype == object:
        return values
    distinct, index = np.unique(values, return_inverse=True)
    return np.array([as_text(value) for value in distinct], object)[index]


def _check_mothers_were_born(histories: Histories, uses_age: bool) -> None:
    """A pedigree's reader has made this check itself."""
    table = histories.table
    has_born = "born" in table.roles and histories.layout not in ("pedigree", "spans")
    born = mother_born(histories, uses_age) if has_born else None
    if born is not None:
        births = cells_where(histories.birth)
        early = histories.calendar_year(births) < born[births.female]
        marked = np.isin(np.arange(len(table)), histories.row_of(births)[early])
        table.refuse(
            marked, "born", "is after she gave birth. Correct it", needed=marked & uses_age
        )


def _within_years(histories: Histories, rules: Rules) -> Histories:
    """Forget what happened outside the years asked for."""
    if rules.from_year is None and rules.to_year is None:
        return histories
    if histories.spans is not None and not histories.spans.dated:
        option = histories.table.instructions.column_option("start")
        raise InputError(f"--from-year and --to-year need each interval's start. Give {option}.")
    year = histories.calendar_grid()
    inside = np.ones(year.shape, bool)
    if rules.from_year is not None:
        inside &= year >= rules.from_year
    if rules.to_year is not None:
        inside &= year <= rules.to_year
    seen = histories.seen & inside

    def none_left(group: int) -> str:
        females = histories.runs.slice(group)
        covered = year[:, females][histories.seen[:, females]]
        return (
            f"{histories.table.source} covers {covered.min()} to {covered.max()}, and --from-year "
            "and --to-year leave none of it."
        )

    had_some, has_some = (histories.runs.max(grid.max(axis=0)) for grid in (histories.seen, seen))
    histories.table.refuse_groups(had_some & ~has_some, none_left)
    return replace(histories, seen=seen, birth=histories.birth & inside)


def _given_rows(histories: Histories, wants_parity: bool) -> Rows:
    """The rows layout, in which the user has applied a gap rule already."""
    table, cells = histories.table, cells_where(histories.seen)
    yspb = table.amounts("yspb", whole=True)
    table.refuse((yspb < 1) | (yspb > MAX_SPAN), "yspb", f"is not from 1 to {MAX_SPAN}. Correct it")
    variables = {"yspb": yspb[histories.row_of(cells)]}
    if wants_parity and "parity" in table.roles:
        variables["parity"] = table.amounts("parity", missing=True)[histories.row_of(cells)]
    elif wants_parity:
        variables["parity"] = 1.0 + (histories.birth.cumsum(axis=0) - histories.birth)[cells]
        table.assumptions.append("Parity counts her first birth and those in her earlier rows.")
    return Rows(histories, cells, histories.birth[cells], variables)


def _derived_rows(histories: Histories, rules: Rules, wants_parity: bool) -> Rows:
    grid = interval_rows(histories.seen, histories.birth, rules.gap_rule, rules.min_interval)
    cells = cells_where(np.asarray(grid.kept))
    flat = np.ravel_multi_index(cells, grid.kept.shape)
    variables = {"yspb": np.minimum(grid.yspb.take(flat), rules.states or MAX_SPAN, dtype=float)}
    if wants_parity:
        variables["parity"] = grid.parity.take(flat).astype(float)
    lost = histories.runs.sum(np.asarray(grid.followed & ~grid.kept).sum(axis=0, dtype=np.int16))
    return Rows(histories, cells, histories.birth.take(flat), variables, {"gaps": lost})


def _steps(histories: Histories, spans: Spans, rules: Rules, wants_parity: bool) -> Rows:
    """Cut each span into steps. A step belongs to the year in which its middle falls."""
    clock, spans = Clock.of(spans, rules.step), spans.within(rules.from_year, rules.to_year)
    runs = Runs(clock.rows_in(spans))
    if runs.counts.sum() > _MOST_STEPS:
        raise InputError(
            f"{histories.table.source} makes {runs.counts.sum():,} steps of a {clock.step}, past "
            f"the limit of {_MOST_STEPS:,}. Check the durations' unit, or give a longer --step."
        )
    span, step = runs.group.astype(np.int32), runs.place + 1
    variables = {"yspb": clock.years(step)}
    if wants_parity:
        # As on the grids, her births before --from-year are forgotten.
        earlier = spans.start < (rules.from_year or -np.inf)
        forgotten = np.bincount(spans.female, earlier & ("parity" not in histories.table.roles))
        variables["parity"] = (spans.parity - forgotten[spans.female])[span]
    female, year = spans.female[span], np.zeros(len(span), np.int32)
    if spans.dated:
        middle = spans.start[span] + np.minimum(variables["yspb"], spans.duration[span])
        year += np.floor(middle).astype(np.int32)
        year -= histories.first_year[histories.females.group].astype(np.int32)[female]
    birth = spans.closed[span] & (step == runs.counts[span])
    return Rows(histories, Cells(year, female), birth, variables, clock=clock, span=span)


def _drop_older(rows: Rows, max_age: float) -> None:
    table = rows.table
    if rows.histories.layout == "spans":
        raise InputError("--max-age is not for spans. Choose intervals by --where, as 'age < 40'.")
    if mother_born(rows.histories) is None:
        raise InputError(
            f"--max-age needs the mothers' ages, and {table.source} has no born or age column."
        )
    age = rows.covariate("age")
    ageless = rows.count(np.isnan(age))
    table.warn_groups(
        ageless > 0,
        lambda group: f"{ageless[group]:,} rows have no age and were kept despite --max-age.",
    )
    rows.drop(age > max_age, "max_age")


def _drop_incomplete(rows: Rows) -> None:
    """Every candidate uses the same rows, or their AICs could not be compared."""
    blanks = {name: is_blank(values) for name, values in rows.variables.items()}
    lacking = {name: rows.count(blank) for name, blank in blanks.items() if blank.any()}
    if not lacking:
        return
    rows.drop(np.any(list(blanks.values()), axis=0), "missing_values")
    lost = rows.dropped["missing_values"]

    def message(group: int) -> str:
        names = [name for name, count in lacking.items() if count[group]]
        return (
            f"Dropped {lost[group]:,} rows with no value for {listed(names)}. Every model uses "
            "the same rows."
        )

    rows.table.warn_groups(lost > 0, message)


def _check_enough(rows: Rows) -> None:
    """Refuse the groups that no model could be fitted to, naming the cause."""
    group = rows.group

    def constant(values: np.ndarray) -> np.ndarray:
        changes = (values[1:] != values[:-1]) & (group[1:] == group[:-1])
        return np.bincount(group[1:].compress(changes), minlength=rows.table.group_count) == 0

    causes = {
        "no female has a second birth in the rows, so there is no interval to estimate": (
            rows.count(rows.birth) == 0
        ),
        "only one female has years after a known birth, and at least two are needed": (
            constant(rows.cells.female)
        ),
        "all rows fall in one year, and at least two are needed": (
            constant(rows.cells.year) & (rows.span is None)
        ),
        "every row is a birth, so the probability of birth cannot be modelled. Add the years "
        "without one": constant(rows.birth),
    }

    def message(group: int) -> str:
        cause = next(cause for cause, applies in causes.items() if applies[group])
        lost = [
            f"{count[group]:,} for {reason.replace('_', ' ')}"
            for reason, count in rows.dropped.items()
            if count[group]
        ]
        dropped = f" Rows dropped: {', '.join(lost)}." if lost else ""
        if "gaps" in rows.dropped and rows.dropped["gaps"][group]:
            dropped += f" {TRY_THE_MODEL}"
        return f"{rows.table.source}: {cause}.{dropped}"

    rows.table.refuse_groups(np.any(list(causes.values()), axis=0), message)
