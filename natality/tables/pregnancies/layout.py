"""Which of the three kinds of pregnancy table this is, and how long its gestation."""

from dataclasses import dataclass, replace

import numpy as np

from natality.errors import InputError, check_choice
from natality.tables import tallies
from natality.tables.cells import Column
from natality.tables.pregnancies import foetal_roles, outcomes, times
from natality.tables.pregnancies.foetal_roles import DAYS_A_MONTH, WEIGHED, Term
from natality.tables.pregnancies.outcomes import (
    EMBRYOS,
    NOT_PREGNANT,
    PREGNANT,
    PREGNANT_COUNT,
)
from natality.tables.pregnancies.stages import (
    are_numbered,
    check_stages,
    find_stages,
    header_number,
    stages_option,
)
from natality.tables.pregnancies.unused import examine_unused
from natality.tables.pregnancies.variants import TIMES, is_headed, is_named, variants
from natality.tables.roles import HINT
from natality.tables.settle import forget_released, settle
from natality.tables.table import Table

LAYOUTS = ("stages", "pregnancy", "records", "births")
_CAPYBARA_MONTHS = 5
_LONGEST_TERM = 350
# A gestation in days may be rounded up or down to months, but not much further.
_MOST_MONTHS_APART = 0.75


@dataclass(frozen=True)
class Settled:
    """What is settled for the whole table, before any group is read."""

    name: str
    gestation: int
    """In months."""
    term: Term
    stages: list[Column]
    """In the layout "stages", the counts from the first month of gestation on."""


def speaks_of_pregnancy(table: Table) -> bool:
    roles = (PREGNANT, PREGNANT_COUNT, NOT_PREGNANT)
    return any(is_named(table, role) for role in roles) or any(
        foetal_roles.says_foetal(column)
        or outcomes.says_pregnant(table, column)
        or any(role.strength(column.name) > HINT for role in roles)
        for column in table.columns
    )


def _ask_about_births(table: Table) -> None:
    """Dates of birth would put the season a gestation late, were they taken for pregnancies."""
    if any(table.instructions.columns.values()):
        return
    born = [c for c in table.columns if c.says(times.BIRTH_WORDS)]
    if born and not speaks_of_pregnancy(table):
        raise InputError(
            f'{table.source} seems to list births ("{born[0].name}"), which need no gestation. If '
            "its rows are females examined for pregnancy, give "
            f"{table.instructions.column_option('pregnant')}. If they are births, give:\n"
            "  --layout births"
        )


def _ask_about_nameless_stages(table: Table, counts: list[Column]) -> None:
    """With no headers, only their order tells the month and the stages from other counts."""
    if is_headed(table) or table.instructions.columns or table.instructions.layout == "pregnancy":
        return
    months = [column for column in table.spare() if times.is_months(table, column, {})]
    counts = [column for column in counts if column not in months[:1]]
    if months and len(counts) > 3 and outcomes.rows_a_month(table, {"month": months[0]}) == 1:
        option = table.instructions.column_option
        offers = (
            f"\n  {option('month', months[0].name)} {option(role, counts[0].name)} "
            + stages_option(table, counts[1:])
            for role in ("not_pregnant", "females")
        )
        raise InputError(
            f"{table.source}: no header says what its counts are. If they are by month of "
            "gestation, give one of these, and otherwise --layout pregnancy:" + "".join(offers)
        )


def _ask_about_stage_zero(table: Table, stages: list[Column]) -> None:
    """A column headed 0 may hold the first month of gestation, or the females with none."""
    if len(stages) < 2 or header_number(table, stages[0]) != 0:
        return
    if any(is_named(table, role) for role in (NOT_PREGNANT, PREGNANT_COUNT)):
        return
    staged = np.nansum([tallies.counted(table, stage) for stage in stages], axis=0)
    others = [c for c in table.spare() if c not in stages and not times.is_months(table, c, {})]
    counts = [tallies.counted(table, c) for c in others if tallies.could_count(table, c)]
    if all(np.array_equal(count, staged) for count in counts):
        option = table.instructions.column_option("not_pregnant", stages[0].name)
        raise InputError(
            f"{table.source}: no header names the females that were not pregnant. If they are "
            f'under "{stages[0].name}", give:\n  {option}'
        )


def _settle_roles(table: Table, term: Term, gestation: int | None) -> list[Column]:
    """Returns the stages, if the layout has them."""
    instructions = table.instructions
    check_choice("--layout", instructions.layout or "stages", LAYOUTS)
    # The stages are many columns, and so no ordinary role.
    chosen = dict(instructions.columns)
    named = (chosen.pop("stages") or "") if "stages" in chosen else None
    if chosen.get("date"):
        chosen.pop("month", None)
    table.instructions = replace(instructions, columns=chosen)
    stages = find_stages(table, named)
    if not named and are_numbered(table, stages):
        _ask_about_stage_zero(table, stages)
    elif not named:
        _ask_about_births(table)
        _ask_about_nameless_stages(table, stages)
        if len(stages) < (gestation or 2) and instructions.layout != "stages":
            stages = []
    layouts = list(variants(table, term, stages, bool(named)))
    if instructions.layout == "stages" and not any(each.name == "stages" for each in layouts):
        option = instructions.column_option
        raise InputError(
            f"{table.source} has no counts by stage. {table.inventory()} Give "
            f"{option('not_pregnant')} and {option('stages', 'A,B,C')}."
        )
    forget_released(table, layouts, (role.name for role in (*TIMES, times.DAY, EMBRYOS, PREGNANT)))
    return list(settle(table, layouts).reserved)


def _implied_gestation(days: float | None, capybaras: bool) -> int | None:
    if days:
        return min(max(1, round(days / DAYS_A_MONTH)), 11)
    return _CAPYBARA_MONTHS if capybaras else None


def _note_choices(table: Table) -> None:
    if table.layout == "records" and not {"age", "weight"} & table.roles.keys():
        table.warnings.append(
            "No foetal age or weight was found, so stages are not used: the season comes only from "
            "the share of females that are pregnant."
        )
    table.assumptions.append(
        "Females with a month but no day count as examined on the first of that month."
        if "month" in table.roles and "day" not in table.roles
        else "Each female counts as examined on the first of the month nearest to her date."
    )


def settle_layout(
    table: Table,
    *,
    gestation: int | None,
    gestation_days: float | None,
    age_unit: str,
    capybaras: bool,
) -> Settled:
    """Give the table's columns their roles, and work out what the options leave open."""
    capybaras = capybaras or is_named(table, WEIGHED)
    months = gestation or _implied_gestation(gestation_days, capybaras)
    days = gestation_days or (months * DAYS_A_MONTH if months else _LONGEST_TERM)
    stages_chosen = bool(table.instructions.columns.get("stages"))
    stages = _settle_roles(table, Term(days, age_unit), gestation)

    gestation = gestation or (len(stages) if stages else months)
    if gestation is None or not 1 <= gestation <= 11:
        raise InputError(
            "Give the length of gestation, with --gestation-days, or from 1 to 11 months with "
            "--gestation."
        )
    term = Term(gestation_days or gestation * DAYS_A_MONTH, age_unit)
    if abs(term.days / DAYS_A_MONTH - gestation) > _MOST_MONTHS_APART:
        raise InputError(
            f"--gestation-days {term.days:g} is not about {gestation} months. Correct one."
        )
    if stages:
        check_stages(table, stages, gestation, stages_chosen)
    if "method" in table.roles:
        table.check_names("method")
    foetal_roles.check_whose_age(table, term)
    examine_unused(table, stages)
    _note_choices(table)
    table.reserved = stages
    return Settled(str(table.layout), gestation, term, stages)
