"""Which of the three kinds of pregnancy table this is, and how long its gestation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from natality.errors import InputError, check_choice
from natality.tables import content, tallies
from natality.tables.cells import Column
from natality.tables.codings import IS_FEMALE
from natality.tables.names import words
from natality.tables.pregnancies import foetal_roles, outcomes, times
from natality.tables.pregnancies.foetal_roles import DAYS_A_MONTH, WEIGHED, WEIGHT, Term
from natality.tables.pregnancies.outcomes import (
    EMBRYOS,
    FEMALES,
    METHOD,
    NOT_PREGNANT,
    PREGNANT,
    PREGNANT_COUNT,
    SEX,
)
from natality.tables.pregnancies.stages import (
    are_numbered,
    check_stages,
    find_stages,
    stages_option,
)
from natality.tables.pregnancies.unused import examine_unused
from natality.tables.roles import EXACT, HINT, Caution, Layout, Role, Roles, Unnamed
from natality.tables.settle import settle
from natality.tables.table import Table

LAYOUTS = ("stages", "pregnancy", "records")
_CODINGS = (outcomes.PREGNANCY, IS_FEMALE, tallies.ZEROS)
_TIMES = (times.DATE, times.DAY_OF_YEAR, times.MONTH)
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
    totals: np.ndarray
    """The rows of the whole table that only add up others."""


def _is_named(table: Table, role: Role) -> bool:
    """Whether the user, or a header over cells that fit, gives it a column."""
    if role.name in table.instructions.columns:
        return bool(table.instructions.columns[role.name])
    return any(role.strength(c.name) and not role.misfit(table, c, {}) for c in table.spare())


def _one_of(table: Table, roles: Sequence[Role]) -> Sequence[Role]:
    """Of roles that do one job, the user's, or else the first that is named, or else all."""
    chosen = [role for role in roles if table.instructions.columns.get(role.name)]
    return (chosen or [role for role in roles if _is_named(table, role)])[:1] or roles


def _optional(role: Role) -> Role:
    return replace(role, required=False, suggests=None, quiet=True)


def _guessed(table: Table, role: Role, roles: Roles) -> bool:
    if role.name not in roles or role.name in table.instructions.columns:
        return False
    return not role.strength(roles[role.name].name)


def _caution(table: Table, roles: Roles) -> Caution | None:
    """Where some headers are ours, one that is not may mean something else, such as lactating."""
    if _guessed(table, times.MONTH, roles) and times.could_be_no_month(table, roles["month"]):
        return Caution(f'"{roles["month"].name}" could hold months, or other small numbers.')
    time_is_named = any(role.strength(times.time_column(roles).name) for role in _TIMES)
    if time_is_named and _guessed(table, PREGNANT, roles):
        column = roles["pregnant"]
        if not (outcomes.says_pregnant(table, column) or PREGNANT_COUNT.strength(column.name)):
            return Caution("No header says which females are pregnant.")
    return None


def _counts_caution(table: Table, roles: Roles) -> Caution | None:
    """R's table() and count() give a row for yes and a row for no, each with its number."""
    females, column = roles.get("females"), roles["pregnant"]
    if females is None or "females" in table.instructions.columns:
        return _caution(table, roles)
    keys = [*content.grouping(table), times.time_column(roles).codes]
    keys += [other.codes for other in table.spare() if METHOD.strength(other.name)]
    has_both = content.distinct(*keys, column.codes) > content.distinct(*keys)
    if outcomes.is_flag(table, column) and has_both and np.any(tallies.counted(table, females) > 1):
        return Caution(
            f'"{column.name}" could count the pregnant among "{females.name}" (pregnancy), or say '
            "yes or no for its whole row (records).",
            [table.instructions.layout_option("records")],
        )
    return _caution(table, roles)


def _record_roles(table: Table, age: Role) -> list[Role]:
    """With no column for pregnancy, a foetus shows it."""
    chosen, spare = table.instructions.columns, table.spare()
    measures = [age, WEIGHT, WEIGHED, METHOD, SEX, outcomes.REPEATS]
    if chosen.get("embryos"):
        return [EMBRYOS, *measures]
    headed = any(PREGNANT.strength(column.name) > HINT for column in spare)
    said = headed or any(outcomes.says_pregnant(table, column) for column in spare)
    if _is_named(table, PREGNANT) or (said and "pregnant" not in chosen):
        return [PREGNANT, *measures]
    if _is_named(table, EMBRYOS):
        return [EMBRYOS, *measures]
    for role in (age, WEIGHT):
        if _is_named(table, role) and not _is_the_mothers(table, role):
            flag = replace(PREGNANT, required=False, unnamed=Unnamed.WARN)
            others = (other for other in measures if other is not role)
            return [replace(role, required=True), flag, *others]
    return [PREGNANT, *measures]


def _is_the_mothers(table: Table, role: Role) -> bool:
    """Whether nearly every female has this measure, and some flag could say who is pregnant."""
    if table.instructions.columns.get(role.name):
        return False
    named = [column for column in table.spare() if role.strength(column.name)]
    return all(
        not foetal_roles.says_foetal(column) and np.mean(tallies.counted(table, column) > 0) > 0.9
        for column in named
    ) and any(outcomes.is_flag(table, column) for column in table.spare())


def _stages_layouts(
    table: Table, when: list[Role], stages: list[Column], chosen: bool
) -> Iterator[Layout]:
    plain = chosen or are_numbered(table, stages)
    extra = (_optional(PREGNANT_COUNT), METHOD, SEX)

    def beside_stages(table: Table, column: Column, roles: Roles) -> str | None:
        staged = np.nansum([tallies.counted(table, stage) for stage in stages], axis=0)
        females = tallies.counted(table, column)
        if np.all(females == staged) and _is_named(table, NOT_PREGNANT):
            return "it adds up only the stages"
        if not FEMALES.strength(column.name) and np.any(females < staged):
            return "it is less than the number pregnant"
        return FEMALES.misfit(table, column, {})

    females = replace(FEMALES, misfit=beside_stages)
    for rest in _one_of(table, [NOT_PREGNANT, females]):
        other = females if rest is NOT_PREGNANT else NOT_PREGNANT
        roles = (*when, rest, _optional(other), *extra)
        layout = Layout("stages", roles, _CODINGS, stages, caution=_caution)
        if rest is NOT_PREGNANT and (plain or _is_named(table, rest)):
            # Beside a count of the pregnant, other numbers are stages only if headers say so.
            yield replace(layout, evidence=2 * EXACT if plain else 0)
        elif plain and (chosen or not _is_named(table, PREGNANT_COUNT)):
            yield replace(layout, evidence=2 * EXACT)


def _layouts(table: Table, term: Term, stages: list[Column], chosen: bool) -> Iterator[Layout]:
    by_month = table.instructions.columns.get("day")
    kinds = [times.MONTH] if by_month else _one_of(table, _TIMES)
    age = foetal_roles.age_role(term, headers_help=len(kinds) == 1 and _is_headed(table))
    records = _record_roles(table, age)
    for time in kinds:
        when = [time, times.DAY] if time is times.MONTH else [time]
        if stages:
            yield from _stages_layouts(table, when, stages, chosen)
        if chosen:
            continue
        yield Layout("records", (*when, *records), _CODINGS, caution=_caution)
        for rest in _one_of(table, [FEMALES, NOT_PREGNANT]):
            other = _optional(NOT_PREGNANT if rest is FEMALES else FEMALES)
            roles = (*when, PREGNANT_COUNT, rest, other, METHOD, SEX)
            yield Layout("pregnancy", roles, _CODINGS, caution=_counts_caution)


def _is_headed(table: Table) -> bool:
    return any(role.strength(c.name) for role in (*_TIMES, PREGNANT) for c in table.columns)


def _refuse_births(table: Table) -> None:
    """Dates of birth would put the season a gestation late, were they taken for pregnancies."""
    if any(table.instructions.columns.values()):
        return
    born = [c for c in table.columns if not times.BIRTH_WORDS.isdisjoint(words(c.name))]
    roles = (PREGNANT, PREGNANT_COUNT, NOT_PREGNANT)
    about_pregnancy = any(
        foetal_roles.says_foetal(column)
        or outcomes.says_pregnant(table, column)
        or any(role.strength(column.name) > HINT for role in roles)
        for column in table.columns
    )
    if born and not about_pregnancy and not any(_is_named(table, role) for role in roles):
        raise InputError(
            f'{table.source} seems to list births ("{born[0].name}"). This analysis needs females '
            "examined for pregnancy through the year, both the pregnant and the others. If a "
            f"column says which they were, give {table.instructions.column_option('pregnant')}."
        )


def _ask_about_nameless_stages(table: Table, counts: list[Column]) -> None:
    """With no headers, only their order tells the month and the stages from other counts."""
    if _is_headed(table) or table.instructions.columns or table.instructions.layout == "pregnancy":
        return
    months = [
        c for c in table.spare() if times.MONTH.suggests and times.MONTH.suggests(table, c, {})
    ]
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
    if not (named or are_numbered(table, stages)):
        _refuse_births(table)
        _ask_about_nameless_stages(table, stages)
        if len(stages) < (gestation or 2) and instructions.layout != "stages":
            stages = []
    layouts = list(_layouts(table, term, stages, bool(named)))
    if instructions.layout == "stages" and not any(each.name == "stages" for each in layouts):
        option = instructions.column_option
        raise InputError(
            f"{table.source} has no counts by stage. {table.inventory()} Give "
            f"{option('not_pregnant')} and {option('stages', 'A,B,C')}."
        )
    # A role that was released may have left the layouts altogether.
    gone = {role.name for role in (*_TIMES, times.DAY, EMBRYOS, PREGNANT)}
    gone -= {role.name for layout in layouts for role in layout.roles}
    chosen = {role: name for role, name in chosen.items() if name or role not in gone}
    table.instructions = replace(instructions, columns=chosen)
    return list(settle(table, layouts).reserved)


def _implied_gestation(days: float | None, capybaras: bool) -> int | None:
    if days:
        return max(1, round(days / DAYS_A_MONTH))
    return _CAPYBARA_MONTHS if capybaras else None


def _note_choices(table: Table) -> None:
    if table.layout == "records" and not {"age", "weight"} & table.roles.keys():
        table.warnings.append("No foetal age or weight was found, so stages are not used.")
    table.assumptions.append(
        "Each month's females count as taken at its start."
        if "month" in table.roles and "day" not in table.roles
        else "Each record goes to the nearest first of a month."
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
    capybaras = capybaras or _is_named(table, WEIGHED)
    months = gestation or _implied_gestation(gestation_days, capybaras)
    days = gestation_days or (months * DAYS_A_MONTH if months else _LONGEST_TERM)
    stages_chosen = bool(table.instructions.columns.get("stages"))
    stages = _settle_roles(table, Term(days, age_unit), gestation)

    gestation = gestation or (len(stages) if stages else months)
    if gestation is None or not 1 <= gestation <= 11:
        raise InputError("Give the length of gestation, from 1 to 11 months, with --gestation.")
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

    counts = [
        table.roles[role] for role in ("pregnant", "females", "not_pregnant") if role in table.roles
    ]
    totals = np.zeros(len(table), bool)
    if table.layout != "records":
        totals = tallies.find_totals(table, [*counts, *stages], times.time_column(table.roles))
    return Settled(str(table.layout), gestation, term, stages, totals)
