"""Which of the three kinds of pregnancy table this is, and how long its gestation."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from natality.errors import InputError, check_choice, listed
from natality.tables.cells import Column
from natality.tables.names import plain_name
from natality.tables.table import Aliases, Table

DAYS_A_MONTH = 365.25 / 12
LAYOUTS = ("stages", "pregnancy", "records")
ROLES: Aliases = {
    "month": ("mo", "mon"),
    "date": ("date_killed", "sample_date", "date_sampled", "cull_date", "scan_date"),
    "not_pregnant": ("non_pregnant", "empty", "open", "barren"),
    "females": ("n", "total", "sampled", "examined"),
    "pregnant": ("pregnancy", "preg", "gravid"),
    "age": (
        "foetal_age",
        "fetal_age",
        "age_days",
        "gestational_age",
        "foetal_age_days",
        "fetal_age_days",
    ),
    "weight": ("foetal_weight", "fetal_weight", "foetus_weight", "fetus_weight", "weight_g"),
    "weighed": (),
    "method": ("technique",),
}
_NOT_STAGES = ("year", "yr", "sum", "id")
_CAPYBARA_MONTHS = 5
# A gestation in days may be rounded up or down to months, but not much further.
_MOST_MONTHS_APART = 0.75
# Headers in days step by 30 or 31. A step half as long again as the shortest has skipped a stage.
_SKIPPING_STEP = 1.5


@dataclass(frozen=True)
class Layout:
    """What is settled for the whole table, before any group is read."""

    name: str
    gestation: int
    """In months."""
    term: float
    """The gestation in days."""
    stages: list[Column]
    """In the layout "stages", the counts from the first month of gestation on."""


def _header_number(column: Column) -> int | None:
    found = re.search(r"\d+", column.name)
    return int(found[0]) if found else None


def _holds_counts(table: Table, column: Column) -> bool:
    """It has numbers, or it is a numbered column in which every count was left blank."""
    parsed = table.parse_numbers(column)
    if np.isfinite(parsed.values).any():
        return True
    return not parsed.problems and _header_number(column) is not None


def _stage_columns(table: Table, by: Sequence[str]) -> list[Column]:
    """The other columns of counts. If most headers have a number, only those, in its order."""
    spare = [column for column in table.spare(by) if plain_name(column.name) not in _NOT_STAGES]
    stages = [column for column in spare if _holds_counts(table, column)]
    numbered = [column for column in stages if _header_number(column) is not None]
    if 2 * len(numbered) <= len(stages):
        return stages
    return sorted(numbered, key=lambda column: _header_number(column) or 0)


def _recognise(table: Table, stages: list[Column]) -> str:
    roles = table.roles
    # Beside a count of the pregnant, other numbers are stages only if their headers say so.
    numbered = all(_header_number(column) is not None for column in stages)
    if "not_pregnant" in roles and stages and ("pregnant" not in roles or numbered):
        return "stages"
    return "pregnancy" if "females" in roles or "not_pregnant" in roles else "records"


def _implied_gestation(
    stages: list[Column] | None, days: float | None, capybaras: bool
) -> int | None:
    if stages is not None:
        return len(stages)
    if days:
        return max(1, round(days / DAYS_A_MONTH))
    return _CAPYBARA_MONTHS if capybaras else None


def _check_stages(table: Table, stages: list[Column], gestation: int) -> None:
    if len(stages) < gestation:
        raise InputError(
            f"A gestation of {gestation} months needs {gestation} columns of stages, and "
            f"{table.source} has {len(stages)}."
        )
    names = listed([column.name for column in stages], 12)
    steps = np.diff([number for number in map(_header_number, stages) if number is not None])
    if len(steps) and steps.max() > _SKIPPING_STEP * steps.min() > 0:
        raise InputError(
            f"{table.source}: the stages {names} skip one. Add its column, with zeros if need be."
        )
    table.assumptions.append(f"Stages, from the first month of gestation: {names}.")


def _check_columns(table: Table, layout: Layout) -> None:
    if layout.name == "stages":
        table.need("not_pregnant")
        _check_stages(table, layout.stages, layout.gestation)
    elif layout.name == "pregnancy":
        table.need("pregnant", "not_pregnant" if "not_pregnant" in table.roles else "females")
    elif "age" not in table.roles and "weight" not in table.roles:
        table.need("pregnant")
        table.warnings.append(
            "No foetal age or weight was found, so stages are not used. See --column age=NAME."
        )


def settle_layout(
    table: Table,
    name: str | None,
    chosen: Mapping[str, str],
    by: Sequence[str],
    *,
    gestation: int | None,
    gestation_days: float | None,
    capybaras: bool,
) -> Layout:
    """Give the table's columns their roles, and work out what the options leave open."""
    table.assign(table.match(ROLES, chosen, by), chosen, ROLES)
    if "date" not in table.roles:
        table.need("month")
    if "method" in table.roles:
        table.check_names("method")
    stages = _stage_columns(table, by)
    name = name or _recognise(table, stages)
    check_choice("--layout", name, LAYOUTS)
    table.assumptions.append(f"Layout: {name}.")

    if gestation is None:
        gestation = _implied_gestation(
            stages if name == "stages" else None,
            gestation_days,
            capybaras or "weighed" in table.roles,
        )
    if gestation is None or not 1 <= gestation <= 11:
        raise InputError("Give the length of gestation, from 1 to 11 months, with --gestation.")
    term = gestation_days or gestation * DAYS_A_MONTH
    if abs(term / DAYS_A_MONTH - gestation) > _MOST_MONTHS_APART:
        raise InputError(f"--gestation-days {term:g} is not about {gestation} months. Correct one.")

    layout = Layout(name, gestation, term, stages)
    _check_columns(table, layout)
    table.assumptions.append(
        "Each record goes to the nearest first of a month."
        if "date" in table.roles
        else "Each month's females count as taken at its start."
    )
    return layout
