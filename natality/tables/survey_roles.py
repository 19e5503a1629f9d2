"""Which columns of a table of surveys hold the estimates, their uncertainty and their series."""

from collections.abc import Sequence
from functools import partial
from itertools import permutations
from typing import Literal, NamedTuple

import numpy as np

from natality.errors import InputError, listed
from natality.tables import content, yearly
from natality.tables.cells import Column
from natality.tables.names import words
from natality.tables.roles import HINT, Role, Roles
from natality.tables.settings import Period
from natality.tables.settle import question
from natality.tables.spreads import FORMS, SPREAD_ROLES, SPREAD_WORDS, Spread, fits, spread_role
from natality.tables.survey_series import settle_series
from natality.tables.table import Table
from natality.tables.yearly import BY_NAME, CHOSEN, has_word

Measure = Literal["abundance", "index"]
_NAMES = ("abundance", "index", "estimate", "n", "nhat", "population", "value", "mean", "median")
_HINTS = ("abundance", "estimate", "est", "nhat", "population", "pop")
_BY_CELLS = "no header names it, and only these cells fit"
_LEAST_CV = 0.01
"""A column that as a standard error would give a smaller CV is on another scale."""
_USUAL_CVS = 1.5


class Estimates(NamedTuple):
    """A column of estimates, and those of its uncertainty."""

    values: Column
    spread: Spread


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
    role = yearly.year_role(partial(_within, modelled))
    year = yearly.find_year(table, role, taken)
    free = [column for column in table.spare() if column not in (year, *taken)]
    nameless = yearly.headers_mean_nothing(table, role, year)

    values, reason = chosen[measure], CHOSEN
    if not values:
        values, reason = _find_values(table, measure, free, nameless)
    yearly.settle_year(table, role, "wide" if len(values) > 1 else "long", [*taken, *values])
    free = [column for column in free if column not in values]
    spread = {role: chosen[role][0] for role in SPREAD_ROLES if chosen[role]}
    if spread and tuple(spread) not in FORMS:
        raise InputError(
            f"{table.source}: give one measure of uncertainty, or both lower and upper; not "
            f"{listed(list(spread))}."
        )

    found = []
    for column in values:
        suffix = f" of {column.name}" if len(values) > 1 else ""
        role_name = f"{measure} {len(found) + 1}" if suffix else measure
        yearly.give_role(table, role_name, [column], reason)
        own, why = spread, CHOSEN
        if not own:
            own, why = _named_spread(table, column, values, free), BY_NAME
        if not (own or has_cv or suffix):
            own, why = _unnamed_spread(table, measure, column, free, nameless), _BY_CELLS
        for name, each in own.items():
            yearly.give_role(table, name + suffix, [each], why)
        found.append(Estimates(column, own))
    if measure == "abundance":
        yearly.warn_of_units(table, values)
    settle_series(table, is_index=measure == "index")
    yearly.note_roles(table)
    return found


def _find_values(
    table: Table, measure: Measure, free: list[Column], nameless: bool
) -> tuple[list[Column], str]:
    role, asked = Role(measure, _NAMES, (measure, *_HINTS)), table.instructions.layout
    spreads = [column for column in free if spread_role(column.name)]
    others = [c for c in free if c not in spreads and not has_word(c, ("log", "ln"))]
    numeric = [c for c in yearly.could_be_animals(table, others) if not yearly.is_tick(table, c)]
    named = [column for column in others if role.strength(column.name) > HINT]
    named.sort(key=lambda column: (column not in numeric, -role.strength(column.name)))
    if asked == "wide" and numeric:
        return numeric, "the layout says that each column is an index"
    # A column called index may number the rows, or name the series.
    if named and (named[0] in numeric or not numeric):
        _warn_of_others(table, measure, named[0], numeric)
        return named[:1], BY_NAME
    if not numeric:
        raise InputError(
            f"{table.source} has no column for {measure}. {table.inventory()} If one of them is, "
            f"give {table.instructions.column_option(measure)}."
        )
    if nameless or measure == "abundance":
        # Fractions beside larger numbers are their CVs.
        numeric = [c for c in numeric if content.numbers(table, c, high=1) < 1] or numeric
    # One uncertainty of each kind is that of one estimate.
    kinds = [spread_role(column.name) for column in spreads]
    one_estimate = bool(kinds) and len(set(kinds)) == len(kinds)
    may_be_wide = measure == "index" and asked is None and len(numeric) > 1
    if may_be_wide and not nameless and not one_estimate:
        table.warnings.append(
            f"Each of {listed([column.name for column in numeric], 12)} was taken for an index. "
            f"If one is not, give {table.instructions.column_option('index', 'NAME,NAME')}."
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
        return numeric, _BY_CELLS
    names = [column.name for column in numeric]
    answers = [*names, *[",".join(names)] * may_be_wide]
    offers = [table.instructions.column_option(measure, answer) for answer in answers]
    raise question(table, [f"The {measure} column could be {listed(names)}."], offers)


def _warn_of_others(table: Table, measure: Measure, used: Column, numeric: list[Column]) -> None:
    """Of estimates, that is. Unnamed numbers are examined later, as a possible uncertainty."""
    rivals = (*_NAMES, *_HINTS, "corrected", "density", "cpue")
    others = [c for c in numeric if c is not used and (measure == "index" or has_word(c, rivals))]
    if others := [column.name for column in others if column.name != "n"]:
        table.warnings.append(
            f'The {measure} is "{used.name}", and not {listed(others)}. To choose, give '
            f"{table.instructions.column_option(measure)}."
        )


def _owner(table: Table, spread: Column, values: Sequence[Column]) -> Column | None:
    """Whose uncertainty this is: the index that its header names, else the one on its left."""
    held = words(spread.name) - SPREAD_WORDS
    for rivals in (values, table.columns):
        shared = {c: len(words(c.name) & held) for c in rivals if not spread_role(c.name)}
        best = [column for column, count in shared.items() if count == max(shared.values()) > 0]
        if len(best) == 1 and (best[0] in values or yearly.is_numeric(table, best[0])):
            return best[0]
    before = [column for column in table.columns[: table.columns.index(spread)] if column in values]
    return before[-1] if before else values[0]


def _named_spread(
    table: Table, column: Column, values: Sequence[Column], free: Sequence[Column]
) -> Spread:
    by_role: dict[str, list[Column]] = {}
    for other in free:
        role = spread_role(other.name)
        if role and role not in table.instructions.columns and fits(table, other, role):
            by_role.setdefault(role, []).append(other)
    for form in FORMS:
        own = {
            role: [c for c in by_role.get(role, ()) if _owner(table, c, values) is column]
            for role in form
        }
        if form == ("cv",) and _is_shared(table, by_role.get("cv", []), values):
            return {"cv": by_role["cv"][0]}
        if all(own.values()):
            return {role: _one_spread(table, role, own[role], column) for role in form}
    return {}


def _is_shared(table: Table, cvs: list[Column], values: Sequence[Column]) -> bool:
    """One plain CV after all the indices is that of each."""
    if len(cvs) != 1 or not words(cvs[0].name) <= SPREAD_WORDS:
        return False
    return table.columns.index(cvs[0]) > max(map(table.columns.index, values))


def _one_spread(table: Table, role: str, columns: list[Column], values: Column) -> Column:
    option = table.instructions.column_option
    columns = [column for column in columns if column.name.casefold() == role][:1] or columns
    if len(columns) > 1:
        names = [column.name for column in columns]
        doubt = f"The {role} column could be {listed(names)}."
        raise question(table, [doubt], [option(role, name) for name in names])
    (column,) = columns
    if role == "se" and _is_like_cv(table, column, values):
        doubt = f'"{column.name}" is very small for a standard error of "{values.name}".'
        raise question(table, [doubt], [option(r, column.name) for r in ("log_se", "cv", "se")])
    return column


def _ratios(table: Table, column: Column, values: Column) -> np.ndarray:
    with np.errstate(all="ignore"):
        ratios = yearly.figures(table, column) / yearly.figures(table, values)
    return ratios[np.isfinite(ratios)]


def _is_like_cv(table: Table, column: Column, values: Column) -> bool:
    ratios = _ratios(table, column, values)
    small = content.numbers(table, column, 0, _USUAL_CVS) == 1
    return small and len(ratios) > 0 and bool(np.median(ratios) < _LEAST_CV)


def _unnamed_spread(
    table: Table, measure: Measure, values: Column, free: list[Column], nameless: bool
) -> Spread:
    """Only a CV can be told by its cells, and only where no header says anything else."""
    instructions = table.instructions
    if any(role in instructions.columns for role in SPREAD_ROLES):
        return {}
    numeric = [c for c in yearly.could_be_animals(table, free) if not yearly.is_tick(table, c)]
    like_cv = [column for column in numeric if _is_like_cv(table, column, values)]
    option = instructions.column_option
    if nameless and len(like_cv) == 1:
        table.warnings.append(
            f'"{like_cv[0].name}" was taken for the CV by its cells alone. If it is not, give '
            f"{option('cv')}."
        )
        return {"cv": like_cv[0]}
    ratios = {column: _ratios(table, column, values) for column in numeric}
    offers = [
        f"{option('lower', lower.name)} {option('upper', upper.name)}"
        for lower, upper in permutations(numeric, 2)
        if (ratios[lower] <= 1).all() and (ratios[upper] >= 1).all()
    ]
    offers += [option("se", c.name) for c in numeric if (ratios[c] < 1).all() and c not in like_cv]
    offers += [option("cv", c.name) for c in numeric if content.numbers(table, c, 0, 100) == 1]
    if not offers:
        return {}
    doubt = f'No header names the uncertainty of "{values.name}", but some numbers could be it.'
    raise question(table, [doubt], [*offers, *[option("cv", "")] * (measure == "index")])
