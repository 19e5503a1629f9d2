"""A foetus's age in days, from its recorded age or its weight."""

from dataclasses import dataclass

import numpy as np

from natality.errors import InputError
from natality.models.season import DAYS_A_MONTH, conceptus_age, cube_root_age, foetus_age
from natality.tables.table import Table

UNITS = {"days": 1.0, "weeks": 7.0, "months": DAYS_A_MONTH}
WEIGHED = ("conceptus", "foetus", "fetus")
_LAST_CONCEPTUS_DAY = 60


@dataclass(frozen=True)
class Ageing:
    """How ages are to be found."""

    age_unit: str
    weighed: str | None
    birth_weight: float | None
    gestation_days: float | None
    onset: float | None


def _from_weight(table: Table, ageing: Ageing, term: float, grams: np.ndarray) -> np.ndarray:
    if ageing.birth_weight:
        # The longer the gestation, the smaller the share before onset.
        usual = term * (0.4 if term <= 50 else 0.3 if term <= 100 else 0.2 if term <= 400 else 0.1)
        onset = usual if ageing.onset is None else ageing.onset
        if onset >= term:
            raise InputError(
                f"--onset is {onset:g}, which is not within the gestation of {term:.0f} days."
            )
        table.assumptions.append(
            f"Ages follow the cube-root law from day {onset:.0f} to birth at day {term:.0f}."
        )
        return np.asarray(cube_root_age(grams, ageing.birth_weight, term, onset))
    if "weighed" in table.roles:
        part = np.array([text.casefold() for text in table.texts("weighed")])
        table.refuse(
            ~np.isin(part, WEIGHED) & ~np.isnan(grams),
            "weighed",
            "is neither conceptus nor foetus. Correct it",
        )
    elif ageing.weighed:
        part = np.full(len(table), ageing.weighed)
    else:
        raise InputError(
            "To age weights, give --birth-weight; or for capybaras, --weighed foetus or "
            "--weighed conceptus."
        )
    grams = grams * {"kg": 1e3, "mg": 1e-3}.get(table.unit("weight"), 1)
    whole = part == "conceptus"
    days = np.where(whole, conceptus_age(grams), foetus_age(grams))
    table.refuse(
        whole & (days > _LAST_CONCEPTUS_DAY),
        "weight",
        "is past day 60, where the equation for a whole conceptus ends. Give the foetus's weight",
    )
    table.assumptions.append("Ages come from the capybara equations, with weights in grams.")
    return days


def foetal_days(table: Table, ageing: Ageing, gestation: int) -> np.ndarray:
    """NaN where there is no foetus, or no measure of it. A recorded age beats a weight."""
    term = ageing.gestation_days or gestation * DAYS_A_MONTH
    days = np.full(len(table), np.nan)
    if "age" in table.roles:
        stated = table.unit("age")
        unit = next((name for name in UNITS if stated[:1] == name[0]), ageing.age_unit)
        age = table.amounts("age", missing=True) * UNITS[unit]
        days = np.where(age > 0, age, np.nan)
        table.refuse(
            days > np.ceil(term),
            "age",
            f"is past the gestation of {term:.0f} days. Check --gestation and --age-unit",
        )
        if unit == "days" and gestation > 1 and 0 < np.nanmax(days, initial=0) <= gestation:
            raise InputError(
                f"No foetus in {table.source} is older than {np.nanmax(days):g} days. If ages are "
                "in months, give --age-unit months."
            )
        table.assumptions.append(f"Foetal ages are in {unit}.")
    if "weight" in table.roles:
        weight = table.amounts("weight", missing=True)
        weight = np.where((weight > 0) & np.isnan(days), weight, np.nan)
        if not np.isnan(weight).all():
            weighed = _from_weight(table, ageing, term, weight)
            table.refuse(
                weighed > term + 1e-9,
                "weight",
                "is beyond the weight at term. Check its unit and --birth-weight",
            )
            days = np.fmax(days, weighed)
    return days
