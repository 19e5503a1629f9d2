"""Which columns hold the uncertainty of a column of estimates."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from natality.errors import listed
from natality.tables import content, yearly
from natality.tables.cells import Column
from natality.tables.names import words
from natality.tables.questions import Answer, Question
from natality.tables.spreads import (
    FORMS,
    SPREAD_ROLES,
    SPREAD_WORDS,
    Spread,
    fits,
    is_stated,
    spread_role,
)
from natality.tables.table import Table

_LEAST_CV = 0.01
"""A column that as a standard error would give a smaller CV is on another scale."""
_USUAL_CVS = 1.5


def owner(table: Table, spread: Column, values: Sequence[Column]) -> Column:
    """Whose uncertainty this is: the index that its header names, else the one on its left."""
    held = words(spread.name) - SPREAD_WORDS
    for rivals in (values, table.columns):
        shared = {c: len(words(c.name) & held) for c in rivals if not spread_role(c.name)}
        best = [column for column, count in shared.items() if count == max(shared.values()) > 0]
        if len(best) == 1 and (best[0] in values or yearly.is_numeric(table, best[0])):
            return best[0]
    before = [column for column in table.columns[: table.columns.index(spread)] if column in values]
    return before[-1] if before else values[0]


def named_spreads(
    table: Table, column: Column, values: Sequence[Column], free: Sequence[Column]
) -> list[Spread]:
    """The best form that the headers name, and then any that fill its blanks."""
    by_role: dict[str, list[Column]] = {}
    for other in free:
        role = spread_role(other.name)
        if role and role not in table.instructions.columns and fits(table, other, role):
            by_role.setdefault(role, []).append(other)
    spreads: list[Spread] = []
    lacking = yearly.is_given(table, column)
    for form in FORMS:
        own = {
            role: [c for c in by_role.get(role, ()) if owner(table, c, values) is column]
            for role in form
        }
        if form == ("cv",) and _is_shared(table, by_role.get("cv", []), values):
            own = {"cv": by_role["cv"]}
        if all(own.values()) and (lacking.any() or not spreads):
            spreads.append({role: _one_spread(table, role, own[role], column) for role in form})
            lacking &= ~is_stated(table, spreads[-1])
    return spreads


def _is_shared(table: Table, cvs: list[Column], values: Sequence[Column]) -> bool:
    """One plain CV after all the indices is that of each."""
    if len(cvs) != 1 or not words(cvs[0].name) <= SPREAD_WORDS:
        return False
    return table.columns.index(cvs[0]) > max(map(table.columns.index, values))


def _one_spread(table: Table, role: str, columns: list[Column], values: Column) -> Column:
    columns = [column for column in columns if column.name.casefold() == role][:1] or columns
    if len(columns) > 1:
        names = [column.name for column in columns]
        doubt = f"The {role} column could be {listed(names)}."
        raise Question(table, [doubt], [Answer({role: name}) for name in names])
    (column,) = columns
    if role == "se" and _is_like_cv(table, column, values):
        doubt = f'"{column.name}" is very small for a standard error of "{values.name}".'
        raise Question(table, [doubt], [Answer({r: column.name}) for r in ("log_se", "cv", "se")])
    return column


def _ratios(table: Table, column: Column, values: Column) -> np.ndarray:
    with np.errstate(all="ignore"):
        ratios = yearly.figures(table, column) / yearly.figures(table, values)
    return ratios[np.isfinite(ratios)]


def _is_like_cv(table: Table, column: Column, values: Column) -> bool:
    ratios = _ratios(table, column, values)
    small = content.numbers(table, column, 0, _USUAL_CVS) == 1
    return small and len(ratios) > 0 and bool(np.median(ratios) < _LEAST_CV)


def unnamed_spread(
    table: Table, values: Column, free: list[Column], nameless: bool, may_lack: bool
) -> Spread:
    """Only a CV can be told by its cells, and only where no header says anything else."""
    instructions = table.instructions
    if any(role in instructions.columns for role in SPREAD_ROLES):
        return {}
    numeric = [c for c in yearly.could_be_animals(table, free) if not yearly.is_tick(table, c)]
    # One number under "95% CI" is the interval's width, or half of it, and no standard error.
    numeric = [column for column in numeric if spread_role(column.name) != "interval"]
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
        Answer({"lower": lower.name, "upper": upper.name})
        for lower, upper in permutations(numeric, 2)
        if (ratios[lower] <= 1).all() and (ratios[upper] >= 1).all()
    ]
    offers += [
        Answer({"se": c.name}) for c in numeric if (ratios[c] < 1).all() and c not in like_cv
    ]
    offers += [Answer({"cv": c.name}) for c in numeric if content.numbers(table, c, 0, 100) == 1]
    if not offers:
        return {}
    doubt = f'No header names the uncertainty of "{values.name}", but some numbers could be it.'
    raise Question(table, [doubt], [*offers, *[Answer({"cv": ""})] * may_lack])
