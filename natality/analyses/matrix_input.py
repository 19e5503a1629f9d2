"""A projection matrix from a square table or from a life table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from natality.analyses.fecundity import fitted_fecundity
from natality.errors import InputError
from natality.models.matrix import leslie_matrix
from natality.tables import cells
from natality.tables.cells import Column
from natality.tables.table import Aliases, Table

MAX_STAGES = 500
ROLES: Aliases = {
    "age": ("x",),
    "survival": ("px", "sx", "surv", "survival_rate"),
    "survivorship": ("lx",),
    "mortality": ("qx",),
    "fecundity": ("mx", "fx", "bx", "fertility", "fec"),
}


@dataclass(frozen=True)
class LifeCycle:
    """A matrix, the part of it that is reproduction, and when the population is counted."""

    stages: list[str]
    matrix: np.ndarray
    reproduction: np.ndarray
    census: str
    notes: list[str]


def is_life_table(table: Table, chosen: Mapping[str, str], by: Sequence[str]) -> bool:
    roles = table.match(ROLES, chosen, by)
    life = bool(chosen or roles.keys() - {"age"})
    table.assign(roles if life else {}, chosen, ROLES)
    return life


def _stage_columns(table: Table, by: Sequence[str]) -> list[Column]:
    """A first column of names or row numbers is not part of the matrix."""
    grouping = [table.named(name, "--by") for name in by]
    columns = [c for c in table.columns if not any(c is other for other in grouping)]
    if not columns:
        return columns
    corner, words = (
        columns[0].name.casefold(),
        np.isnan(table.parse_numbers(columns[0]).values).all(),
    )
    spare = len(columns) == len(table) + 1 and corner in ("stage", "age", "class", "to")
    if words or spare or not corner:
        table.codes(columns.pop(0))
    return columns


def read_square(table: Table, by: Sequence[str], first_entry: str | None) -> LifeCycle:
    """Columns are the stages that animals come from."""
    columns = _stage_columns(table, by)
    stages, notes = [column.name for column in columns], []
    matrix = (
        np.array([table.amounts(column, missing=True) for column in columns])
        .reshape(len(columns), len(table))
        .T
    )
    header = cells.parse_numbers(stages, cells.decimal_evidence(stages) or ".").values
    counting = len(header) and header[0] in (0, 1) and (np.diff(header) == 1).all()
    if (header >= 0).all() and not counting:
        matrix, stages = np.vstack([header, matrix]), [str(n + 1) for n in range(len(stages))]
        notes.append("The matrix has no header.")
    if len(matrix) != len(stages) or not 2 <= len(stages) <= MAX_STAGES:
        raise InputError(
            f"{table.source} has {len(matrix)} rows and {len(stages)} columns. Give a square "
            f"matrix of 2 to {MAX_STAGES} stages under their names, or a life table with the "
            "columns age, survival and fecundity."
        )
    if np.isnan(matrix).any():
        table.warnings.append(f"{np.isnan(matrix).sum()} blank entries were read as zero.")
    matrix = np.nan_to_num(matrix)
    reproduction = np.zeros_like(matrix)
    reproduction[0] = matrix[0]
    notes.append("Reproduction is the first row, and the rest is survival.")
    if matrix[0, 0]:
        meaning = first_entry or ("survival" if matrix[:, 0].sum() <= 1 else "reproduction")
        reproduction[0, 0] *= meaning == "reproduction"
        if not first_entry:
            table.warnings.append(
                f"For R0 and the generation time, the first entry is read as {meaning}. See "
                "--first-entry."
            )
    return LifeCycle(stages, matrix, reproduction, "as given", notes)


def _survival(table: Table, order: np.ndarray) -> np.ndarray:
    if "survival" not in table.roles and "survivorship" in table.roles:
        alive = table.amounts("survivorship")[order]
        rising = np.zeros(len(order), bool)
        rising[order[1:]] = np.diff(alive) > 0
        table.refuse(rising, "survivorship", "is more than at the age before. Correct it")
        return np.append(alive[1:], 0) / np.where(alive > 0, alive, 1)
    role = (
        "mortality" if "mortality" in table.roles and "survival" not in table.roles else "survival"
    )
    table.need(role)
    given = table.amounts(role, missing=True)
    table.refuse(
        np.isnan(given) & (np.arange(len(given)) != order[-1]), role, "gives no value. Fill it in"
    )
    table.refuse(given > 1, role, "is above 1. Give a probability")
    survival = np.nan_to_num(given if role == "survival" else 1 - given)
    if survival[order[0]] == 1 and len(order) > 3 and (np.diff(survival[order]) < 0).all():
        table.warnings.append(
            "Survival falls from 1 like survivorship. If it is, give --column survivorship=NAME."
        )
    return survival[order]


def read_life_table(
    table: Table, census: str | None, female_share: float | None, curve: Any
) -> LifeCycle:
    """Births come in one pulse, on the mothers' birthdays."""
    table.need("age")
    levels = [text.removesuffix("+") for text in table.roles["age"].levels]
    given = table.values("age", cells.parse_numbers(levels, "."), missing=False)
    order = np.argsort(given, kind="stable")
    ages, broken = given[order], np.zeros(len(given), bool)
    broken[order] = np.diff(ages, prepend=min(ages[0], 1) - 1) != 1
    table.refuse(broken, "age", "does not follow the age before. Give every age once, from 0 or 1")
    survival = _survival(table, order)
    if curve is None:
        table.need("fecundity")
        fecundity = table.amounts("fecundity")
        table.refuse(
            (given == 0) & (fecundity > 0),
            "fecundity",
            "is for newborns, which cannot breed. Give births by age on the birthday",
        )
        fecundity = fecundity[order]
    else:
        name, fecundity, _ = fitted_fecundity(curve, ages)
        if name != "fecundity_by_age":
            raise InputError(
                "--fecundity must be a result of curves: a life table needs fecundity by age."
            )
    share = female_share or (1.0 if curve is None else 0.5)
    notes = [f"Fecundity is multiplied by {share:g} to count daughters (--female-share)."]
    if survival[-1]:
        notes.append(f"Age {ages[-1]:.0f} is open-ended, because its survival is above zero.")
    census, daughters = census or ("pre" if ages[0] else "post"), share * fecundity
    if ages[0] == 1 and census == "post":
        raise InputError(
            f"--census post needs the survival of age 0, and {table.source} starts at age 1."
        )
    if ages[0] == 1:
        reaching = table.amounts("survivorship")[order[0]] if "survivorship" in table.roles else 1
        recruits = daughters * min(reaching, 1)
        notes.append(
            f"With no age 0, {min(reaching, 1):g} of the daughters are taken to reach age 1."
        )
    elif census == "pre":
        ages, survival, recruits = ages[1:], survival[1:], survival[0] * daughters[1:]
    else:
        recruits = survival * np.append(daughters[1:], daughters[-1:])
    if not 2 <= len(ages) <= MAX_STAGES:
        raise InputError(
            f"{table.source} gives {len(ages)} age classes; 2 to {MAX_STAGES} are needed."
        )
    reproduction = np.outer(np.arange(len(ages)) == 0, recruits)
    matrix = np.asarray(leslie_matrix(survival, recruits))
    return LifeCycle(
        [f"{age:.0f}" for age in ages], matrix, reproduction, f"{census}-breeding", notes
    )
