"""Which form of survival a life table gives, and what must be asked or said before it is read."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from natality.errors import InputError, listed
from natality.tables import by_age, content
from natality.tables.by_age import is_chosen, named, series, suggested
from natality.tables.cells import Column
from natality.tables.codings import IS_FEMALE
from natality.tables.matrices.life_roles import (
    AGE,
    ALIVE,
    BIRTHS,
    FECUNDITY,
    FORMS,
    MORTALITY,
    OFFSPRING,
    PARTS_OF_FECUNDITY,
    SEX,
    SURVIVAL,
    SURVIVORSHIP,
    falls,
    falls_from_radix,
)
from natality.tables.names import plain_name
from natality.tables.questions import Answer
from natality.tables.roles import HINT, Caution, Layout, Role, Roles
from natality.tables.table import Table

_RATES = (SURVIVAL, SURVIVORSHIP, MORTALITY)
_PLAINLY = HINT + 0.5
_DAUGHTERS = re.compile(rf"daughter|^female|female[ _.]?({'|'.join(OFFSPRING)})", re.IGNORECASE)
# Survivorships that differ by more than this do not differ by rounding.
_DISAGREEMENT = 0.05
# No wild population leaves this many daughters for each newborn.
_MOST_DAUGHTERS = 50


def is_named_as_life_table(table: Table) -> bool:
    headers = [column.name for column in by_age.free_columns(table)]
    return any(role.strength(name) > HINT for role in (*_RATES, FECUNDITY) for name in headers)


def has_ages(table: Table) -> bool:
    return "age" in by_age.likely(table, AGE, {})


def has_life_cells(table: Table) -> bool:
    """Whether there are ages, and a column that could be their survival or their fecundity."""
    roles = by_age.likely(table, AGE, {})
    rates = (*FORMS, FECUNDITY)
    return bool(roles) and any(named(table, r, roles) or suggested(table, r, roles) for r in rates)


def _misnamed(table: Table, roles: Roles) -> list[Role]:
    """The form that a column's cells have, where its header names one that they cannot.

    So "survival" may count down from 1,000, and "alive" from 1.
    """
    forms = []
    for column in by_age.free_columns(table):
        if not any(
            f.strength(column.name) and f.misfit(table, column, roles) for f in (SURVIVAL, ALIVE)
        ):
            continue
        along = series(table, column, roles)
        if falls_from_radix(table, column, roles):
            forms.append(replace(SURVIVORSHIP, usual=(column.name,)))
        elif along and all(values[0] > 100 and falls(values) for values in along):  # Not per cent.
            forms.append(replace(ALIVE, usual=(column.name,)))
    return [form for form in forms if named(table, form, roles)]


def _form(table: Table) -> Role:
    """The user's; else the best named that fits; else by the cells."""
    roles = by_age.likely(table, AGE, {})
    forms = [form for form in FORMS if table.instructions.columns.get(form.name, True)]
    rates = [form for form in forms if form is not ALIVE]
    headers = [column.name for column in table.columns]
    preferred: list[Iterable[Role]] = [
        # Beside counts of births, `alive` may be there only to divide them.
        (form for form in rates if is_chosen(table, form.name)),
        (f for f in forms if is_chosen(table, f.name) and not is_chosen(table, "births")),
        (form for form in rates if named(table, form, roles, _PLAINLY)),
        (form for form in rates if named(table, form, roles)),
        _misnamed(table, roles),
        (form for form in forms if named(table, form, roles)),
        (form for form in forms if form is SURVIVORSHIP and suggested(table, form, roles)),
        (form for form in forms if any(form.strength(name) > HINT for name in headers)),
        (form for form in forms if suggested(table, form, roles)),
    ]
    return next((form for group in preferred for form in group), SURVIVAL)


def _survivorship(table: Table, form: str, roles: Roles) -> np.ndarray:
    """Of the first population, from one at its first age."""
    column = roles[form]
    values = next(iter(series(table, column, roles)), np.ones(1))
    if form in ("survivorship", "alive"):
        return values / (values[0] or 1)
    chances = np.clip(values / by_age.divisor(column), 0, 1)
    return np.append(1, np.cumprod(chances if form == "survival" else 1 - chances))[:-1]


def _either(reason: str, *readings: tuple[str, Column]) -> Caution:
    options = [Answer({role: column.name}) for role, column in readings]
    return Caution(reason, options, confirmable=False)


def _doubt_of_form(table: Table, form: Role, roles: Roles) -> Caution | None:
    column, age = roles[form.name], {"age": roles["age"]}
    if is_chosen(table, form.name):
        return None
    if form in (SURVIVAL, MORTALITY) and not form.strength(column.name):
        readings = [(r.name, c) for r in (SURVIVAL, MORTALITY) for c in suggested(table, r, age)]
        if len(readings) > 1:
            return _either("No header says which is survival, or mortality.", *readings)
    if form is not SURVIVAL:
        return None
    # Only px and gx always mean the survival of one year.
    if falls_from_radix(table, column, roles) and plain_name(column.name) not in ("px", "gx"):
        reason = (
            f'"{column.name}" falls from 1, so it could be the share of newborns that reach each '
            "age (survivorship), or the share of each age that reach the next (survival)."
        )
        return _either(reason, ("survivorship", column), ("survival", column))
    for other in named(table, SURVIVORSHIP, roles, _PLAINLY)[:1]:
        own = _survivorship(table, "survival", roles)
        theirs = _survivorship(table, "survivorship", {**age, "survivorship": other})
        if any(abs(a - b) > _DISAGREEMENT for a, b in zip(own, theirs, strict=False)):
            reason = f'The survival in "{column.name}" is not that which "{other.name}" implies.'
            return _either(reason, ("survival", column), ("survivorship", other))
    return None


def _doubt_of_fecundity(table: Table, form: Role, roles: Roles) -> Caution | None:
    """Births to the whole class, or to 1,000 females, would be read as those to each."""
    if "fecundity" not in roles or is_chosen(table, "fecundity"):
        return None
    column = roles["fecundity"]
    births = next(iter(series(table, column, roles)), np.zeros(1)) / by_age.divisor(column)
    alive = _survivorship(table, form.name, roles)
    daughters = sum(share * born for share, born in zip(alive, births, strict=False))
    offers, nearer_as_counts = [Answer({"fecundity": column.name})], False
    counts = named(table, ALIVE, {"age": roles["age"]})
    if counts and content.numbers(table, column, whole=True) == 1:
        offers.append(Answer({"births": column.name, "alive": counts[0].name}))
        cohort = series(table, counts[0], roles)[0][0]
        # As counts they give R0 = births / cohort. Is that nearer to 1, by ratio?
        nearer_as_counts = daughters * births.sum() > cohort > 0 and daughters > 2
    if daughters <= _MOST_DAUGHTERS and not nearer_as_counts:
        return None
    reason = (
        f'If "{column.name}" is the births to each female, a newborn leaves {daughters:.3g} '
        "daughters. Births to a whole age class, or to 1,000 females, must first be divided."
    )
    return Caution(reason, offers, confirmable=False)


def _doubt_of_age(table: Table, roles: Roles) -> Caution | None:
    age = roles["age"]
    if is_chosen(table, "age") or AGE.strength(age.name) or len(suggested(table, AGE, {})) > 1:
        return None
    if by_age.first_ages(table, age).min() == 0:
        return None
    reason = f'"{age.name}" could be ages from 1. If it only numbers the rows, add their ages.'
    return _either(reason, ("age", age))


def _caution(table: Table, roles: Roles, form: Role) -> Caution | None:
    return (
        _doubt_of_age(table, roles)
        or _doubt_of_form(table, form, roles)
        or _doubt_of_fecundity(table, form, roles)
    )


def gives_fecundity(table: Table) -> bool:
    """Whether a column is meant for it, even if its cells then prove wrong."""
    if is_chosen(table, "births") or "fecundity" in table.instructions.columns:
        return is_chosen(table, "births") or is_chosen(table, "fecundity")
    roles = by_age.likely(table, _form(table), by_age.likely(table, AGE, {}))
    headers = [column.name for column in by_age.free_columns(table)]
    is_named = any(FECUNDITY.strength(name) > HINT for name in headers)
    return is_named or "fecundity" in by_age.likely(table, FECUNDITY, roles)


def life_layout(table: Table, with_fecundity: bool) -> Layout:
    form = _form(table)
    roles = [AGE, form]
    if with_fecundity and is_chosen(table, "births"):
        roles += [BIRTHS] if form.name == ALIVE.name else [BIRTHS, ALIVE]
    elif with_fecundity:
        roles.append(FECUNDITY)
    read = {role.name for role in roles}
    others = [role for role in (*FORMS, FECUNDITY, BIRTHS) if role.name not in read]
    spare = by_age.unread(*others)
    caution = partial(_caution, form=form)
    return Layout("life", [*roles, SEX, *spare], codings=[IS_FEMALE], caution=caution)


def _keep_females(table: Table) -> None:
    sex = table.roles["sex"]
    is_female = content.row_meanings(table, sex, IS_FEMALE)
    table.in_use[sex] = None
    if not (is_female == 1).any():
        table.warnings.append(f'No row of "{sex.name}" is female, but the analysis is of females.')
    elif (is_female == 0).any():
        # A sex may be written only on the first of its rows.
        problem = "gives no sex, in a table of both. Fill it in"
        table.refuse(sex.where(~sex.given), sex, problem, skippable=False)
        left = sorted({sex.levels[code] for code in sex.codes[is_female != 1]})
        table.assumptions.append(f"Left out the rows in which {sex.name} is {listed(left)}.")
        before = table.columns
        table.keep(np.flatnonzero(is_female == 1))
        kept = dict(zip(before, table.columns, strict=True))
        table.roles = {role: kept[column] for role, column in table.roles.items()}
        table.in_use = {kept[column]: None for column in table.in_use if column in kept}


def examine_life_table(table: Table, knows_share: bool) -> None:
    """Once the roles are settled: keep the females, and look at what else the table holds."""
    fecundity = table.roles.get("fecundity")
    if fecundity and not is_chosen(table, "fecundity"):
        why = FECUNDITY.misfit(table, fecundity, table.roles)
        if why and content.numbers(table, fecundity, low=0) > content.MOST:
            raise InputError(
                f'{table.source}: "{fecundity.name}" is not fecundity, because {why}. Add a column '
                "of fecundity, or give a fitted curve with --fecundity. For life expectancy alone, "
                f"give {table.instructions.column_option('fecundity', '')}."
            )
    if "sex" in table.roles:
        _keep_females(table)
    by_age.ask_if_stacked(table, table.roles["age"], "life table")
    if unit := by_age.short_unit(table.roles["age"]):
        table.warnings.append(
            f"Ages are in {unit}, so λ is the growth over that unit, and all times are in {unit}."
        )
    if births := table.roles.get("fecundity") or table.roles.get("births"):
        counts_sons = births.says(OFFSPRING) and not _DAUGHTERS.search(births.name)
        if counts_sons and not knows_share:
            table.warnings.append(
                f'"{births.name}" is read as daughters. If it counts sons too, give '
                "--female-share 0.5."
            )
    if parts := [c.name for c in table.spare() if c.says(PARTS_OF_FECUNDITY)]:
        table.warnings.append(
            f"{listed(parts)} was not used. Fecundity must already allow for it, as the daughters "
            "born to an average female of that age."
        )
