"""Reading the schedules of all groups, once the layout is settled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from natality.errors import listed
from natality.tables import by_age, content, gate, tallies
from natality.tables.ages import NOT_A_CLASS, Classes, LabelError, age_classes, parse_labels
from natality.tables.cells import Column, Doubt
from natality.tables.dates import is_calendar_year
from natality.tables.gathering import Gathering
from natality.tables.names import time_units
from natality.tables.runs import Runs, dense_rank, one_of_each
from natality.tables.schedules.females import read_young
from natality.tables.table import Table

_OLDEST_MAMMAL = 250  # A bowhead whale, in years.
MAX_CLASSES = 1000


@dataclass(frozen=True)
class Schedules:
    """The age classes that have a rate, group after group and in order of age."""

    lower: np.ndarray
    upper: np.ndarray
    middle: np.ndarray
    rate: np.ndarray
    exposure: np.ndarray | None
    """Female-years, if the rates come from counts."""
    sizes: np.ndarray
    """How many classes each group has."""
    notes: list[str]
    """How each group's ages were understood."""
    years: list["BirthsByYear"] | None = None
    """For each group, if its counts were pooled over years."""

    @cached_property
    def starts(self) -> np.ndarray:
        """The place of each group's youngest class."""
        return np.cumsum(self.sizes) - self.sizes

    def classes_of(self, group: int) -> slice:
        return slice(self.starts[group], self.starts[group] + self.sizes[group])


Reader = Callable[[Table], Schedules]


class Options(NamedTuple):
    """What the user said, or the whole table showed, of how to read it."""

    ages: str | None
    loss: str
    per: float | None = None
    """The females that each rate is for."""


def _check_rates(table: Table, classes: Classes, rate: np.ndarray) -> None:
    runs = Runs.of(classes.group)
    sizes, starts = runs.counts, runs.starts
    highest = np.fmax.reduceat(rate, starts)

    def left_out(group: int) -> str:
        span = runs.slice(group)
        ages = [f"{age:g}" for age in classes.middle[span][np.isnan(rate[span])]]
        return f"Left out the classes with no rate, at ages {listed(ages)}."

    table.warn_groups(np.logical_or.reduceat(np.isnan(rate), starts), left_out)
    table.refuse_groups(
        ~(highest > 0),
        lambda _: f"{table.source}: every rate is zero or blank, so there is no curve to fit.",
    )
    table.refuse_groups(
        sizes > MAX_CLASSES,
        lambda group: (
            f"{table.source} has {sizes[group]:,} age classes; the limit is {MAX_CLASSES:,}."
        ),
    )


def _check_ages(table: Table, classes: Classes) -> None:
    """Ages may be in any unit, but those that start as late as a calendar does are years."""
    youngest, oldest = np.full(table.group_count, np.inf), np.zeros(table.group_count)
    np.minimum.at(youngest, classes.group, classes.middle)
    np.maximum.at(oldest, classes.group, classes.middle)
    gate.refuse(
        table,
        is_calendar_year(youngest) & is_calendar_year(oldest),
        lambda group: f"The ages run from {youngest[group]:g} to {oldest[group]:g}, as years do.",
        ["age"],
    )
    has_unit = "age" in table.roles and time_units(table.roles["age"].name)
    table.warn_groups(
        (oldest > _OLDEST_MAMMAL) & (not has_unit),
        lambda group: f"Ages reach {oldest[group]:,.0f}, so they and the results are not in years.",
    )


def _schedules(
    table: Table, classes: Classes, rate: np.ndarray, exposure: np.ndarray | None = None
) -> Schedules:
    """From the rate and exposure that stand by each label."""
    rate = rate[classes.source]
    _check_ages(table, classes)
    _check_rates(table, classes, rate)
    given = ~np.isnan(rate)
    return Schedules(
        lower=classes.lower[given],
        upper=classes.upper[given],
        middle=classes.middle[given],
        rate=rate[given],
        exposure=None if exposure is None else exposure[classes.source[given]],
        sizes=np.bincount(classes.group[given]),
        notes=classes.notes,
    )


def _read_counts(faults: Gathering, loss: str) -> tuple[np.ndarray, np.ndarray]:
    """The births, and the exposure."""
    births, exposure = faults.amounts("births"), faults.amounts("exposure")
    exposed = exposure > 0
    if loss != "squares":
        faults.add(births % 1 > 0, "births", "is not a whole number. Give counts")
    problem = "leaves that row's births with no exposure. Correct it"
    faults.add((births > 0) & ~exposed, "exposure", problem)
    if loss == "binomial":
        problem = "exceeds the females at risk. Use --loss poisson"
        faults.add((births > exposure) & exposed, "births", Doubt(problem))
    return births, exposure


def _rows_stand_alone(table: Table, ages: str | None) -> bool:
    """A class that runs up to the next would take in the years of one that was skipped."""
    labels = [label for label in by_age.labels(table, table.roles["age"]) if label.first >= 0]
    if ages != "lower" and not any(label.is_range for label in labels):
        return True
    oldest = max((label.first for label in labels), default=0)
    return not any(np.isnan(label.last) and label.first < oldest for label in labels)


def _classes(
    table: Table, texts: list[str], codes: np.ndarray, rows: np.ndarray, meaning: str | None
) -> Classes:
    """Those that these rows name. `codes` gives every row's place among the `texts`."""
    try:
        return age_classes(texts, codes[rows], table.group[rows], meaning)
    except LabelError as error:
        # Of two rows that clash, nothing says which is the bad one.
        clashing = np.isin(np.arange(len(table)), rows[error.places])
        table.refuse(clashing, "age", error.problem, skippable=False)
        raise


class BirthsByYear(NamedTuple):
    observed: np.ndarray
    expected: np.ndarray
    """At each age's pooled rate."""


class _Pool(NamedTuple):
    """The rows that share a group and an age class."""

    of_row: np.ndarray
    example: np.ndarray
    """A row of each pool."""

    @classmethod
    def of(cls, table: Table, texts: list[str], codes: np.ndarray) -> "_Pool":
        # 3 and 3.0 are one age.
        labels = np.nan_to_num(np.array(parse_labels(texts), float), nan=-1)
        label = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
        pool = dense_rank(table.group.astype(np.int64) * len(texts) + label[codes])
        return cls(pool, one_of_each(pool))

    def rates(self, births: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With their exposure. A row that lacks either count adds to neither."""
        known = ~np.isnan(births + exposure)
        births, exposure = (
            np.bincount(self.of_row, np.where(known, n, 0)) for n in (births, exposure)
        )
        return births / np.where(exposure > 0, exposure, np.nan), exposure


def _pooled(
    table: Table,
    classes: Classes,
    pool: _Pool,
    births: np.ndarray,
    exposure: np.ndarray,
    kept: np.ndarray | slice = slice(None),
) -> Schedules:
    """From each row's counts. `kept` are the pools that have a class."""
    rate, pooled_exposure = pool.rates(births, exposure)
    schedules = _schedules(table, classes, rate[kept], pooled_exposure[kept])
    if (column := tallies.year_column(table)) is None:
        return schedules
    expected, year = rate[pool.of_row] * exposure, table.codes(column)
    is_known = np.isin(pool.of_row, np.arange(len(rate))[kept]) & (births + expected > 0)
    rows = table.rows_by_group(is_known & column.given[year])
    by_year = [
        BirthsByYear(*(np.bincount(year[some], counts[some]) for counts in (births, expected)))
        for some in (rows.get(group, year[:0]) for group in range(table.group_count))
    ]
    return replace(schedules, years=by_year)


def _per_female(table: Table, rates: np.ndarray, per: float) -> np.ndarray:
    table.assumptions.append(f"Rates are divided by {per:,g} (--per).")
    return rates / per


def read_long(table: Table, options: Options) -> Schedules:
    faults = Gathering(table, skippable=_rows_stand_alone(table, options.ages))
    age, codes = table.roles["age"], faults.codes("age")
    faults.add(np.isnan(by_age.first_ages(table, age))[codes], age, NOT_A_CLASS)
    if "rate" in table.roles:
        rate, per = faults.amounts("rate"), options.per
        rate = _per_female(table, rate, per) if per else by_age.rescaled(table, "rate", rate)
        faults.refuse()
        classes = _classes(table, age.levels, codes, np.arange(len(table)), options.ages)
        return _schedules(table, classes, rate)

    births, exposure = _read_counts(faults, options.loss)
    faults.refuse()
    pool = _Pool.of(table, age.levels, codes)
    shared = np.bincount(pool.of_row)[pool.of_row] > 1
    tallies.warn_left_out(table, shared & np.isnan(births + exposure), "a count is missing")

    def pooled(rows: np.ndarray) -> str:
        ages = list(dict.fromkeys(table.text(age, row) for row in rows.tolist()))
        return f"The rows that repeat an age were pooled, at the ages {listed(ages)}."

    table.warn(shared, pooled)
    classes = _classes(table, age.levels, codes, pool.example, options.ages)
    return _pooled(table, classes, pool, births, exposure)


def _own_ages(table: Table, meaning: str | None) -> list[str]:
    """By level, the class of a female's age. Completed years last one, whatever age comes next."""
    age = table.roles["age"]
    numbers = table.parse_numbers(age).values
    is_exact = content.share(age, numbers % 0.5 > 0) > content.MOST
    if is_exact:
        table.assumptions.append("Ages have fractions, and were grouped into whole years.")
    if not is_exact and meaning != "lower":
        return age.levels
    return [
        f"{number // 1:g}-{number // 1:g}" if number >= 0 else text
        for text, number in zip(age.levels, numbers.tolist(), strict=True)
    ]


def read_females(table: Table, options: Options) -> Schedules:
    age, codes = table.roles["age"], table.codes("age")
    aged = age.given[codes]
    table.refuse(np.isnan(by_age.first_ages(table, age))[codes] & aged, age, NOT_A_CLASS)
    births, females = read_young(table, options.loss)
    tallies.warn_left_out(table, ~aged, "the age is missing")
    tallies.warn_left_out(table, aged & np.isnan(births), "it is not known whether she bred")
    table.refuse_groups(
        np.bincount(table.group, aged) == 0, lambda _: f"{table.source}: no female has an age."
    )
    table.assumptions.append("Each female counts as one female-year, pooled with those of her age.")
    texts = _own_ages(table, options.ages)
    pool = _Pool.of(table, texts, codes)
    has_age = aged[pool.example]
    classes = _classes(table, texts, codes, pool.example[has_age], options.ages)
    return _pooled(table, classes, pool, births, females, has_age)


def read_wide(table: Table, columns: list[Column], header: Classes, per: float | None) -> Schedules:
    _, first_rows = np.unique(table.group, return_index=True)
    table.refuse_rows(
        np.arange(len(table)) != first_rows[table.group],
        lambda _: (
            "this row is a second schedule in its group. Add a --by column that tells them apart."
        ),
    )
    faults = Gathering(table)
    rates = np.column_stack([faults.amounts(column) for column in columns])
    faults.refuse()
    rates = _per_female(table, rates, per) if per else rates
    groups, width = rates.shape
    classes = Classes(
        group=np.repeat(np.arange(groups), width),
        lower=np.tile(header.lower, groups),
        upper=np.tile(header.upper, groups),
        middle=np.tile(header.middle, groups),
        source=np.add.outer(first_rows * width, header.source).ravel(),
        notes=header.notes * groups,
    )
    return _schedules(table, classes, rates.ravel())
