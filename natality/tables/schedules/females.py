"""The layout with a row for each female: her age, and whether she bred."""

from dataclasses import replace

import numpy as np

from natality.tables import by_age, content, tallies
from natality.tables.by_age import is_chosen, named, suggested
from natality.tables.cells import Column, Parsed
from natality.tables.content import MOST, NEARLY_ALL
from natality.tables.pregnancies.outcomes import PREGNANCY
from natality.tables.questions import Answer
from natality.tables.roles import Caution, Layout, Role, Roles
from natality.tables.schedules.roles import AGE, BIRTHS, EXPOSURE, MOST_YOUNG, OLDEST, RATE
from natality.tables.table import Table

BRED = PREGNANCY.extended({"zero": 0}, {})
"""A birth or a pregnancy, as yes or no."""
_BREEDING = (
    *("bred", "breed", "breeding", "breeder", "reproduce", "reproduced", "reproductive"),
    *("calved", "pupped", "lambed", "lactating", "litter", "calf", "pup", "preg", "embryos"),
)
_FEWEST_AGES = 4


def _is_flag(table: Table, column: Column) -> bool:
    return content.coded(table, column, BRED) >= NEARLY_ALL


def _are_repeated(table: Table, age: Column) -> bool:
    return 2 * content.distinct(*content.grouping(table), age.codes) <= len(table)


def _suggests_age(table: Table, column: Column, roles: Roles) -> bool:
    is_ages = content.numbers(table, column, 0, OLDEST) == 1
    return is_ages and column.given.sum() >= _FEWEST_AGES and _are_repeated(table, column)


def _births_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if column.says({"not", "non"}):
        return "it marks those that did not breed"
    litters = content.numbers(table, column, 0, MOST_YOUNG, whole=True)
    if max(litters, content.coded(table, column, BRED)) <= MOST:
        return "its cells are neither yes and no nor numbers of young"
    return None


def _suggests_births(table: Table, column: Column, roles: Roles) -> bool:
    return _is_flag(table, column) and {0, 1} <= set(table.parse_coded(column, BRED).values)


_AGE = replace(AGE, suggests=_suggests_age)
_BIRTHS = Role(
    "births",
    usual=(*BIRTHS.usual, "bred", "pregnant"),
    hints=(*BIRTHS.hints, *_BREEDING),
    misfit=_births_misfit,
    suggests=_suggests_births,
)
_COUNT = Role(
    "count",
    usual=("n", "freq", "frequency", "females", "number"),
    misfit=tallies.count_misfit,
    required=False,
)
"""How many females the row stands for, as from R's `table`."""


def has_row_per_female(table: Table) -> bool:
    """Whether ages recur, beside births and no exposure or rate."""
    if is_chosen(table, "rate") or is_chosen(table, "exposure"):
        return False
    roles = by_age.likely(table, _AGE, {})
    births = named(table, _BIRTHS, roles) if roles else []
    if not roles or named(table, RATE, roles):
        return False
    has_flag = any(_is_flag(table, column) for column in births)
    is_recurring = _are_repeated(table, roles["age"])
    if named(table, EXPOSURE, roles):
        return has_flag and is_recurring and bool(named(table, _COUNT, roles))
    # Ages to a fraction of a year seldom recur, but a flag can only be one female's.
    if has_flag or (births and is_recurring):
        return True
    others = [c for c in by_age.free_columns(table) if BIRTHS.strength(c.name)]
    has_rates = suggested(table, RATE, roles) and AGE.strength(roles["age"].name)
    return is_recurring and not (others or has_rates) and bool(suggested(table, _BIRTHS, roles))


def _caution(table: Table, roles: Roles) -> Caution | None:
    births = roles["births"]
    if counts := named(table, _COUNT, roles)[:1]:
        reason = (
            f'"{births.name}" could say yes or no for all the "{counts[0].name}" females of its '
            "row (females), or count the births among them (long)."
        )
        return Caution(reason, [Answer(layout="long")])
    if not _is_flag(table, births):
        option = table.instructions.column_option("exposure")
        return Caution(
            f'No column counts the females, so "{births.name}" is read as the young of one. If a '
            f"row is for several females, give {option} instead."
        )
    return None


FEMALES = Layout(
    "females",
    [_AGE, _BIRTHS, _COUNT],
    codings=[BRED],
    caution=_caution,
    # Any column of yes and no looks like births.
    confirm_guesses=True,
)


def read_young(table: Table, loss: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's births and females, with NaN where it is not known whether she bred."""
    column = table.roles["births"]
    coded, numbers = table.parse_coded(column, BRED), table.parse_numbers(column).values
    is_litter = np.isin(np.arange(len(numbers)), list(coded.problems)) & (numbers > 0)
    is_litter &= numbers % 1 == 0
    values = np.where(is_litter, numbers, coded.values)
    problems = {at: why for at, why in coded.problems.items() if not is_litter[at]}
    parsed = tallies.ask_about_blanks(table, column, Parsed(values, problems), BRED)
    young = table.values(column, parsed, missing=True)
    if loss == "binomial":
        problem = "is more than one birth. Use --loss poisson"
        table.refuse(young > 1, column, problem, skippable=False)
    females = tallies.read_counts(table, "count") if "count" in table.roles else np.ones(len(table))
    return young * females, females
