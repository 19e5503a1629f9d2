"""Life tables: survival and fecundity by single year of age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from natality.tables import cells
from natality.tables.table import Aliases, Table

ROLES: Aliases = {
    "age": ("x",),
    "survival": ("px", "sx", "surv", "survival_rate"),
    "survivorship": ("lx",),
    "mortality": ("qx",),
    "fecundity": ("mx", "fx", "bx", "fertility", "fec"),
}
# Over fewer ages than this, survival may well fall all the way by chance.
_FEWEST_TELLING_AGES = 4


@dataclass(frozen=True)
class LifeTable:
    """Every age once and in order, from 0 or from 1."""

    ages: np.ndarray
    survival: np.ndarray
    """To the next birthday."""
    fecundity: np.ndarray | None
    """Births on the birthday, unless they come from elsewhere."""
    reaching_first_age: float
    """The share of newborns that do. It is one unless survivorship says otherwise."""


def is_life_table(table: Table, chosen: Mapping[str, str], by: Sequence[str]) -> bool:
    """Settle the roles. A column of ages alone may just name the rows of a matrix."""
    roles = table.match(ROLES, chosen, by)
    is_life = bool(chosen or roles.keys() - {"age"})
    table.assign(roles if is_life else {}, chosen, ROLES)
    return is_life


def _by_row(marked: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Marks in order of age, put back in the order of the rows."""
    return marked[np.argsort(order)]


def _from_survivorship(table: Table, order: np.ndarray) -> np.ndarray:
    """p(x) = l(x + 1) / l(x), and nobody outlives the table."""
    alive = table.amounts("survivorship")[order]
    rising = np.diff(alive, prepend=np.inf) > 0
    problem = "is more than at the age before. Correct it"
    table.refuse(_by_row(rising, order), "survivorship", problem)
    return np.append(alive[1:], 0) / np.where(alive > 0, alive, 1)


def _from_probabilities(table: Table, order: np.ndarray, role: str) -> np.ndarray:
    """Only the oldest age may be blank, and then life ends there."""
    table.need(role)
    given = table.amounts(role, missing=True)
    is_oldest = np.arange(len(given)) == order[-1]
    table.refuse(np.isnan(given) & ~is_oldest, role, "gives no value. Fill it in")
    table.refuse(given > 1, role, "is above 1. Give a probability")
    survival = np.nan_to_num(given if role == "survival" else 1 - given)[order]
    falls_from_one = survival[0] == 1 and (np.diff(survival) < 0).all()
    if falls_from_one and len(survival) >= _FEWEST_TELLING_AGES:
        table.warnings.append(
            "Survival falls from 1 like survivorship. If it is, give --column survivorship=NAME."
        )
    return survival


def _survival(table: Table, order: np.ndarray) -> np.ndarray:
    given = [role for role in ("survival", "survivorship", "mortality") if role in table.roles]
    role = next(iter(given), "survival")
    if role == "survivorship":
        return _from_survivorship(table, order)
    return _from_probabilities(table, order, role)


def _fecundity(table: Table, ages: np.ndarray) -> np.ndarray:
    table.need("fecundity")
    fecundity = table.amounts("fecundity")
    problem = "is for newborns, which cannot breed. Give births by age on the birthday"
    table.refuse((ages == 0) & (fecundity > 0), "fecundity", problem)
    return fecundity


def read_life_table(table: Table, with_fecundity: bool) -> LifeTable:
    """One group's life table, whose rows may come in any order."""
    table.need("age")
    levels = [text.removesuffix("+") for text in table.roles["age"].levels]
    ages = table.values("age", cells.parse_numbers(levels, "."), missing=False)
    order = np.argsort(ages, kind="stable")
    youngest = ages.min()
    # Whether the youngest is 0 or 1, it follows an age before it; any older leaves a gap.
    gaps = np.diff(ages[order], prepend=min(youngest, 1) - 1) != 1
    problem = "does not follow the age before. Give every age once, from 0 or 1"
    table.refuse(_by_row(gaps, order), "age", problem)
    survival = _survival(table, order)
    fecundity = _fecundity(table, ages)[order] if with_fecundity else None
    reaching = 1.0
    if youngest == 1 and "survivorship" in table.roles:
        reaching = min(table.amounts("survivorship")[ages.argmin()], 1.0)
    return LifeTable(ages[order], survival, fecundity, reaching)
