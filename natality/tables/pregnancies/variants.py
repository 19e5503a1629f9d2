"""The layouts that a pregnancy table could have.

Several roles can do one job: a date or a month says when, and a total or the not pregnant says out
of how many. Where the user or a header has settled which, only that variant is tried.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from natality.tables import content, tallies
from natality.tables.cells import Column
from natality.tables.codings import IS_FEMALE
from natality.tables.names import words
from natality.tables.pregnancies import foetal_roles, outcomes, times
from natality.tables.pregnancies.foetal_roles import WEIGHED, WEIGHT, Term
from natality.tables.pregnancies.outcomes import (
    EMBRYOS,
    FEMALES,
    METHOD,
    NOT_PREGNANT,
    PREGNANT,
    PREGNANT_COUNT,
    SEX,
)
from natality.tables.pregnancies.stages import are_numbered
from natality.tables.questions import Answer
from natality.tables.roles import EXACT, HINT, Caution, Layout, Role, Roles, Unnamed
from natality.tables.table import Table

_CODINGS = (outcomes.PREGNANCY, IS_FEMALE, tallies.ZEROS)
TIMES = (times.DATE, times.DAY_OF_YEAR, times.MONTH)
"""The more exact first."""


def is_named(table: Table, role: Role) -> bool:
    """Whether the user, or a header over cells that fit, gives it a column."""
    if role.name in table.instructions.columns:
        return bool(table.instructions.columns[role.name])
    return any(role.strength(c.name) and not role.misfit(table, c, {}) for c in table.spare())


def _one_of(table: Table, roles: Sequence[Role]) -> Sequence[Role]:
    """Of roles that do one job, the user's, or else the first that is named, or else all."""
    chosen = [role for role in roles if table.instructions.columns.get(role.name)]
    return (chosen or [role for role in roles if is_named(table, role)])[:1] or roles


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
    time_is_named = any(role.strength(times.time_column(roles).name) for role in TIMES)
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
    males = [other for other in table.spare() if "males" in words(other.name)]
    if males and "females" not in words(females.name):
        return Caution(
            f'"{females.name}" must count only females. If it includes "{males[0].name}", take '
            "those away first."
        )
    keys = [*content.grouping(table), times.time_column(roles).codes]
    keys += [other.codes for other in table.spare() if METHOD.strength(other.name)]
    has_both = content.distinct(*keys, column.codes) > content.distinct(*keys)
    if outcomes.is_flag(table, column) and has_both and np.any(tallies.counted(table, females) > 1):
        return Caution(
            f'"{column.name}" could count the pregnant among "{females.name}" (pregnancy), or say '
            "yes or no for its whole row (records).",
            [Answer(layout="records")],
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
    if is_named(table, PREGNANT) or (said and "pregnant" not in chosen):
        return [PREGNANT, *measures]
    if is_named(table, EMBRYOS):
        return [EMBRYOS, *measures]
    for role in (age, WEIGHT):
        if is_named(table, role) and not _is_the_mothers(table, role):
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
        if np.all(females == staged) and is_named(table, NOT_PREGNANT):
            return "it adds up only the stages"
        if not FEMALES.strength(column.name) and np.any(females < staged):
            return "it is less than the number pregnant"
        return FEMALES.misfit(table, column, {})

    females = replace(FEMALES, misfit=beside_stages)
    for rest in _one_of(table, [NOT_PREGNANT, females]):
        other = females if rest is NOT_PREGNANT else NOT_PREGNANT
        roles = (*when, rest, _optional(other), *extra)
        layout = Layout("stages", roles, _CODINGS, stages, caution=_caution)
        if rest is NOT_PREGNANT and (plain or is_named(table, rest)):
            # Beside a count of the pregnant, other numbers are stages only if headers say so.
            yield replace(layout, evidence=2 * EXACT if plain else 0)
        elif plain and (chosen or not is_named(table, PREGNANT_COUNT)):
            yield replace(layout, evidence=2 * EXACT)


def variants(table: Table, term: Term, stages: list[Column], chosen: bool) -> Iterator[Layout]:
    by_month = table.instructions.columns.get("day")
    kinds = [times.MONTH] if by_month else _one_of(table, TIMES)
    age = foetal_roles.age_role(term, headers_help=len(kinds) == 1 and is_headed(table))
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


def is_headed(table: Table) -> bool:
    return any(role.strength(c.name) for role in (*TIMES, PREGNANT) for c in table.columns)
