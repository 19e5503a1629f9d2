"""Each foetus's age in days, as recorded or from its weight, for all groups at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from natality.tables.pregnancies.layout import DAYS_A_MONTH, Layout
from natality.tables.table import Table

AGE_UNITS = {"days": 1.0, "weeks": 7.0, "months": DAYS_A_MONTH}
WEIGHED = ("conceptus", "foetus", "fetus")
_GRAMS = {"kg": 1e3, "mg": 1e-3}
# A foetus of exactly the birth weight must not be past term by rounding.
_ROUNDING = 1e-9


class Ageing(NamedTuple):
    """How ages are to be found."""

    unit: str
    """Of recorded ages, unless their header gives another."""
    from_weight: Callable[[Table, np.ndarray], np.ndarray]
    """Days of gestation for each row's weight, which is NaN where none needs ageing."""


def count_by_group(table: Table, amounts: np.ndarray) -> np.ndarray:
    """The sum over each group's rows of marks or whole numbers."""
    return np.bincount(table.group, amounts, table.group_count).astype(int)


def assume_for(table: Table, groups: np.ndarray, assumption: Callable[[int], str]) -> None:
    """Note an assumption on each of the marked groups."""
    for group in np.flatnonzero(groups).tolist():
        table.group_notes[group].assumptions.append(assumption(group))


def in_grams(table: Table, weight: np.ndarray) -> np.ndarray:
    """Weights are in grams unless their header says otherwise."""
    return weight * _GRAMS.get(table.unit("weight"), 1)


def is_conceptus(table: Table, weight: np.ndarray) -> np.ndarray:
    """Whether the column `weighed` says that a whole conceptus was weighed, not its foetus."""
    parts = np.array([text.casefold() for text in table.roles["weighed"].levels])
    codes = table.codes("weighed")
    unclear = ~np.isin(parts, WEIGHED)[codes] & ~np.isnan(weight)
    table.refuse(unclear, "weighed", "is neither conceptus nor foetus. Correct it")
    return (parts == "conceptus")[codes]


def _refuse_months_taken_for_days(table: Table, days: np.ndarray, gestation: int) -> None:
    oldest = np.zeros(table.group_count)
    np.fmax.at(oldest, table.group, days)
    table.refuse_groups(
        (oldest > 0) & (oldest <= gestation),
        lambda group: (
            f"No foetus in {table.source} is older than {oldest[group]:g} days. If ages are in "
            "months, give --age-unit months."
        ),
    )


def _recorded_days(table: Table, layout: Layout, usual_unit: str) -> np.ndarray:
    # Headers shorten the unit in many ways: (d), (wk), (mo).
    by_initial = {unit[0]: unit for unit in AGE_UNITS}
    unit = by_initial.get(table.unit("age")[:1], usual_unit)
    age = table.amounts("age", missing=True) * AGE_UNITS[unit]
    days = np.where(age > 0, age, np.nan)
    table.refuse(
        days > np.ceil(layout.term),
        "age",
        f"is past the gestation of {layout.term:.0f} days. Check --gestation and --age-unit",
    )
    if unit == "days" and layout.gestation > 1:
        _refuse_months_taken_for_days(table, days, layout.gestation)
    table.assumptions.append(f"Foetal ages are in {unit}.")
    return days


def foetal_days(table: Table, layout: Layout, ageing: Ageing) -> np.ndarray:
    """NaN where there is no foetus, or no measure of it. A recorded age beats a weight."""
    days = np.full(len(table), np.nan)
    if "age" in table.roles:
        days = _recorded_days(table, layout, ageing.unit)
    if "weight" not in table.roles:
        return days
    weight = table.amounts("weight", missing=True)
    to_age = (weight > 0) & np.isnan(days)
    if not to_age.any():
        return days
    from_weight = ageing.from_weight(table, np.where(to_age, weight, np.nan))
    table.refuse(
        from_weight > layout.term + _ROUNDING,
        "weight",
        "is beyond the weight at term. Check its unit and --birth-weight",
    )
    return np.where(to_age, from_weight, days)
