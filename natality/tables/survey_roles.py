"""Which columns of a table of surveys hold the estimates, their uncertainty and their series."""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from natality.errors import InputError, listed
from natality.tables import content, yearly
from natality.tables.cells import Column
from natality.tables.questions import Answer, Question
from natality.tables.roles import BY_CELLS, BY_NAME, CHOSEN, HINT, Role, Roles
from natality.tables.settings import Period
from natality.tables.spread_roles import named_spreads, owner, unnamed_spread
from natality.tables.spreads import FORMS, SPREAD_ROLES, Spread, spread_role
from natality.tables.survey_series import settle_series
from natality.tables.table import Table

Measure = Literal["abundance", "index"]
_NAMES = ("abundance", "index", "estimate", "nhat", "n", "population", "value", "mean", "median")
_INDEX_HINTS = ("index", "cpue", "density", "count", "obs")
_HINTS = ("abundance", "estimate", "est", "nhat", "population", "pop")


class Estimates(NamedTuple):
    """A column of estimates, and those of its uncertainty."""

    values: Column
    spreads: list[Spread]
    """Each row takes the first that it gives."""


def survey_roles(measure: Measure) -> tuple[str, ...]:
    return ("year", measure, *SPREAD_ROLES, "series")


def _within(modelled: Period | None, table: Table, column: Column, roles: Roles) -> bool:
    """Estimates of about 2,000 look like years, but seldom all like years that are modelled."""
    if content.calendar(table, column) < content.NEARLY_ALL:
        return False
    years = content.years(table, column)
    if len(table) > 2 and np.nanmin(years) == np.nanmax(years):
        return False
    inside = modelled is None or (years >= modelled.start) & (years <= modelled.end)
    return content.share(column, inside & ~np.isnan(years)) > content.MOST


def settle_surveys(
    table: Table, measure: Measure, modelled: Period | None, has_cv: bool
) -> list[Estimates]:
    """Settle and note the roles, or ask. With `has_cv` the scenario gives the CV."""
    layouts = ("long", "wide") if measure == "index" else ("long",)
    yearly.check_options(table, survey_roles(measure), layouts)
    chosen = {role: yearly.chosen_columns(table, role, ",") for role in survey_roles(measure)[1:]}
    for role, columns in chosen.items():
        if len(columns) > 1 and role != "index":
            raise InputError(f"{table.instructions.column_option(role)} takes one column.")
    taken = [column for columns in chosen.values() for column in columns]
    year_role = yearly.year_role(partial(_within, modelled))
    year = yearly.find_year(table, year_role, taken)
    free = [column for column in table.spare() if column not in (year, *taken)]
    nameless = yearly.headers_mean_nothing(table, year_role, year)

    values, reason = chosen[measure], CHOSEN
    if not values:
        values, reason = _find_values(table, measure, free, nameless)
    yearly.settle_year(table, year_role, "wide" if len(values) > 1 else "long", [*taken, *values])
    free = [column for column in free if column not in values]
    spread = {role: chosen[role][0] for role in SPREAD_ROLES if chosen[role]}
    if spread and tuple(spread) not in FORMS:
        raise InputError(
            f"{table.source}: give one measure of uncertainty, or both lower and upper; not "
            f"{listed(list(spread))}."
        )

    found: list[Estimates] = []
    for column in values:
        suffix = f" of {column.name}" if len(values) > 1 else ""
        role_name = f"{measure} {len(found) + 1}" if suffix else measure
        yearly.give_role(table, role_name, [column], reason)
        spreads: list[Spread] = [spread] if spread else named_spreads(table, column, values, free)
        why = CHOSEN if spread else BY_NAME
        if not (spreads or has_cv or suffix):
            guessed = unnamed_spread(table, column, free, nameless, may_lack=measure == "index")
            spreads, why = [guessed] if guessed else [], BY_CELLS
        for name, each in (pair for roles in spreads for pair in roles.items()):
            yearly.give_role(table, name + suffix, [each], why)
        found.append(Estimates(column, spreads))
    if measure == "abundance":
        yearly.warn_of_units(table, values)
    settle_series(table, is_index=measure == "index")
    return found


def _find_values(
    table: Table, measure: Measure, free: list[Column], nameless: bool
) -> tuple[list[Column], str]:
    hints = (*_HINTS, *_INDEX_HINTS) if measure == "index" else _HINTS
    role, asked = Role(measure, _NAMES, hints), table.instructions.layout
    spreads = [column for column in free if spread_role(column.name)]
    others = [c for c in free if c not in spreads and not c.says(("log", "ln"))]
    numeric = [c for c in yearly.could_be_animals(table, others) if not yearly.is_tick(table, c)]
    # Beside an estimate, a small n is the size of the sample.
    if any(role.strength(column.name) == HINT for column in numeric):
        others, numeric = ([c for c in each if c.name != "n"] for each in (others, numeric))
    named = [column for column in others if role.strength(column.name) > HINT]
    named.sort(key=lambda column: (column not in numeric, -role.strength(column.name)))
    if asked == "wide" and numeric:
        return numeric, "the layout says that each column is an index"
    # A column called index may number the rows, or name the series.
    if named and (named[0] in numeric or not numeric):
        _warn_of_others(table, measure, named[0], numeric)
        return named[:1], BY_NAME
    if not numeric:
        raise table.lacks([measure])
    if nameless or measure == "abundance":
        # Fractions beside larger numbers are their CVs.
        numeric = [c for c in numeric if content.numbers(table, c, high=1) < 1] or numeric
    owners = {owner(table, column, numeric) for column in spreads}
    may_be_wide = measure == "index" and asked is None and len(numeric) > 1
    if may_be_wide and not nameless and len(owners) != 1:
        if owners != set(numeric):
            table.warnings.append(
                f"Each of {listed([c.name for c in numeric], 12)} was taken for an index. If one "
                f"is not, give {table.instructions.column_option('index', 'NAME,NAME')}."
            )
        return numeric, "each column of numbers is an index of its own"
    hinted = [column for column in numeric if role.strength(column.name)]
    if len(hinted) == 1:
        _warn_of_others(table, measure, hinted[0], numeric)
        return hinted, BY_NAME
    if len(numeric) == 1:
        table.warnings.append(
            f'"{numeric[0].name}" was taken for the {measure}, as the only column that could be. '
            f"If it is not, give {table.instructions.column_option(measure)}."
        )
        return numeric, BY_CELLS
    names = [column.name for column in numeric]
    answers = [*names, *[",".join(names)] * may_be_wide]
    offers = [Answer({measure: answer}) for answer in answers]
    raise Question(table, [f"The {measure} column could be {listed(names)}."], offers)


def _warn_of_others(table: Table, measure: Measure, used: Column, numeric: list[Column]) -> None:
    """Of estimates, that is. Unnamed numbers are examined later, as a possible uncertainty."""
    rivals = (*_NAMES, *_HINTS, "corrected", "density", "cpue")
    others = [c for c in numeric if c is not used and (measure == "index" or c.says(rivals))]
    if names := [column.name for column in others if column.name != "n"]:
        table.warnings.append(
            f'The {measure} is "{used.name}", and not {listed(names)}. To choose, give '
            f"{table.instructions.column_option(measure)}."
        )
