"""Reading the schedules of all groups, once the layout is settled."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natality.errors import listed
from natality.tables import by_age
from natality.tables.ages import NOT_A_CLASS, Classes, LabelError, age_classes
from natality.tables.cells import Column, Doubt
from natality.tables.gathering import Gathering
from natality.tables.schedules.roles import MOST_YOUNG
from natality.tables.table import Table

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

    @cached_property
    def starts(self) -> np.ndarray:
        """The place of each group's youngest class."""
        return np.cumsum(self.sizes) - self.sizes

    def classes_of(self, group: int) -> slice:
        return slice(self.starts[group], self.starts[group] + self.sizes[group])


Reader = Callable[[Table], Schedules]


def _check_rates(table: Table, classes: Classes, rate: np.ndarray) -> None:
    sizes = np.bincount(classes.group)
    starts = np.cumsum(sizes) - sizes
    highest = np.fmax.reduceat(rate, starts)

    def left_out(group: int) -> str:
        span = slice(starts[group], starts[group] + sizes[group])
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
    table.warn_groups(
        highest > MOST_YOUNG,
        lambda group: (
            f"Rates reach {highest[group]:g}, so they look like births per 1,000 females, or per "
            "100, or counts. If so, divide them to give the births to one female."
        ),
    )


def _schedules(
    table: Table, classes: Classes, rate: np.ndarray, exposure: np.ndarray | None = None
) -> Schedules:
    """From the rate and exposure that stand by each label."""
    rate = rate[classes.source]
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


def _counted_rates(faults: Gathering, loss: str) -> tuple[np.ndarray, np.ndarray]:
    """The rates, and the exposure."""
    births, exposure = faults.amounts("births"), faults.amounts("exposure")
    exposed = exposure > 0
    if loss != "squares":
        faults.add(births % 1 > 0, "births", "is not a whole number. Give counts")
    problem = "leaves that row's births with no exposure. Correct it"
    faults.add((births > 0) & ~exposed, "exposure", problem)
    if loss == "binomial":
        problem = "exceeds the females at risk. Use --loss poisson"
        faults.add((births > exposure) & exposed, "births", Doubt(problem))
    return births / np.where(exposed, exposure, np.nan), exposure


def _rows_stand_alone(table: Table, ages: str | None) -> bool:
    """A class that runs up to the next would take in the years of one that was skipped."""
    labels = [label for label in by_age.labels(table, table.roles["age"]) if label.first >= 0]
    if ages != "lower" and not any(label.is_range for label in labels):
        return True
    oldest = max((label.first for label in labels), default=0)
    return not any(np.isnan(label.last) and label.first < oldest for label in labels)


def read_long(table: Table, ages: str | None, loss: str) -> Schedules:
    faults = Gathering(table, skippable=_rows_stand_alone(table, ages))
    age, codes = table.roles["age"], faults.codes("age")
    faults.add(np.isnan(by_age.first_ages(table, age))[codes], age, NOT_A_CLASS)
    if "rate" in table.roles:
        rate, exposure = by_age.rescaled(table, "rate", faults.amounts("rate")), None
    else:
        rate, exposure = _counted_rates(faults, loss)
    faults.refuse()
    try:
        classes = age_classes(age.levels, codes, table.group, ages)
    except LabelError as error:
        # Of two rows that clash, nothing says which is the bad one.
        clashing = np.isin(np.arange(len(table)), error.places)
        table.refuse(clashing, age, error.problem, skippable=False)
        raise
    return _schedules(table, classes, rate, exposure)


def read_wide(table: Table, columns: list[Column], header: Classes) -> Schedules:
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
