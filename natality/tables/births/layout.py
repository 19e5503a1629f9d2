"""Whether a table lists births, and the roles of its columns if it does."""

from dataclasses import replace

import numpy as np

from natality.tables import content, tallies
from natality.tables.cells import Column
from natality.tables.content import MOST, NEARLY_ALL, SOME
from natality.tables.names import YOUNG, words
from natality.tables.pregnancies import times
from natality.tables.pregnancies.layout import speaks_of_pregnancy
from natality.tables.pregnancies.stages import are_numbered, find_stages
from natality.tables.pregnancies.times import BIRTH_WORDS
from natality.tables.pregnancies.variants import is_named
from natality.tables.questions import Answer, Question
from natality.tables.roles import Layout, Role, Roles
from natality.tables.settle import forget_released, settle
from natality.tables.stacking import stack_months, stack_years
from natality.tables.table import Table

_YOUNG = (*YOUNG, "newborns", "neonates", "litters")
_OTHER_EVENTS = frozenset(
    {"death", "died", "dead", "departure", "departed", "exit", "entry", "entered", "weaned"}
    | {"weaning", "capture", "captured", "conception", "conceived", "mating", "mated", "due"}
    | {"dam", "sire", "mother", "mothers", "father", "last"}
)
_TRAITS = frozenset(
    {"age", "parity", "sex", "rank", "length", "litter", "tag", "month", "week"}
    | {"mother", "mum", "mom", "dam", "sire", "father", "female", "site", "group", "colony"}
)
"""Whole numbers under these headers describe a birth, and do not count births."""
_FEWEST_MONTHS = 3
_FEWEST_VISITS = 5
_SMALL_COUNT = 2
_FEWEST_TO_JUDGE = 13


def _says_birth(column: Column) -> bool:
    return column.says(BIRTH_WORDS) and not column.says(_OTHER_EVENTS)


def _event_misfit(table: Table, column: Column) -> str | None:
    if column.says(_OTHER_EVENTS):
        return "its header is that of another event, or of a parent"
    if not _says_birth(column):
        for other in filter(_says_birth, table.spare()):
            is_month = "month" in words(other.name) and times.month_share(table, other) > MOST
            if is_month or times.date_share(table, other) > MOST:
                return f'"{other.name}" says when they were born'
    return None


def _date_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if times.date_share(table, column) <= MOST:
        return "its cells are not whole dates"
    return _event_misfit(table, column)


def _month_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if times.month_share(table, column) <= MOST:
        return "its cells are not months"
    is_vague = column.says({"date", *BIRTH_WORDS}) and not column.says({"month"})
    if is_vague and content.numbers(table, column) > MOST:
        return "its numbers could be counts or days"
    return _event_misfit(table, column)


def _count_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    is_time = column.says({"year", "day"}) and not column.says({"per"})
    if is_time or column.says({"id", "weight", "mass"}) or tallies.is_year(table, column):
        return "it is not a number of births"
    if tallies.numbers_the_rows(table, column) and not is_tally(table, roles):
        return "it numbers the rows"
    return tallies.count_misfit(table, column, roles)


def is_tally(table: Table, roles: Roles) -> bool:
    """Whether each row is a month, or one year's month."""
    if "month" not in roles or "day" in roles:
        return False
    years = [column.codes for column in table.columns if tallies.is_year(table, column)]
    return content.distinct(*content.grouping(table), *years, roles["month"].codes) == len(table)


def _is_grid_of_months(table: Table, roles: Roles) -> bool:
    """Were each row one birth, the months would hardly have just as many each."""
    month = roles.get("month")
    return bool(month and len(month.levels) >= _FEWEST_MONTHS and len(set(month.counts)) == 1)


def _is_diary(table: Table, roles: Roles) -> bool:
    """Whether the rows come at even steps, as visits do and births do not."""
    steps = np.diff(times.days_of_year(table, roles))
    steps = steps[np.abs(steps) > 0]
    is_even = len(steps) >= _FEWEST_VISITS and np.mean(steps == np.median(steps)) > 1 - SOME
    return bool(is_even and len(steps) > MOST * len(table))


def _suggests_count(table: Table, column: Column, roles: Roles) -> bool:
    if is_tally(table, roles) or _is_grid_of_months(table, roles):
        return tallies.could_count(table, column)
    if column.says(_TRAITS) or tallies.numbers_the_rows(table, column):
        return False
    if not tallies.could_count(table, column):
        # A diary's counts may all be 0 or 1, or be mostly blank.
        is_whole = content.numbers(table, column, 0, whole=True) >= NEARLY_ALL
        return is_whole and len(column.levels) > 1 and _is_diary(table, roles)
    # Counts have a row for each day, or else fall to one or two at the ends of the season.
    days = content.distinct(*content.grouping(table), times.time_column(roles).codes)
    is_small = content.numbers(table, column, 0, _SMALL_COUNT) > 0
    return days > (1 - SOME) * len(table) or is_small or _is_alone(table, column, roles)


def _is_alone(table: Table, column: Column, roles: Roles) -> bool:
    """Whether its numbers recur, as ids do not, and no other column could tell of the births."""
    others = (other for other in table.spare() if other not in (column, *roles.values()))
    return len(column.levels) < len(table) and not any(
        content.numbers(table, other) > MOST or len(other.levels) == len(table) for other in others
    )


def _effort_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if "births" not in roles:
        return "effort needs a row for each month or day, with its number of births"
    return None if content.numbers(table, column, 0) > MOST else "its cells are not amounts"


_BORN = ("birth_date", "date_of_birth", "dob", "born", "birth", "birthday")
_DATE = replace(
    times.DATE, usual=(*_BORN, "month"), hints=("date", *BIRTH_WORDS), misfit=_date_misfit
)
_MONTH = replace(
    times.MONTH, usual=("birth_month", *times.MONTH.usual, *_BORN), misfit=_month_misfit
)
_DAY_OF_YEAR = replace(times.DAY_OF_YEAR, hints=("doy", "julian", "yday"))
_BIRTHS = Role(
    "births",
    usual=("born", "count", "n", "number", "freq", "frequency", "total", "young"),
    hints=("births", "born", "count", *_YOUNG),
    misfit=_count_misfit,
    suggests=_suggests_count,
    required=False,
)
_EFFORT = Role(
    "effort",
    usual=("days", "hours", "females", "surveys", "visits", "nights"),
    hints=("effort", "days", "hours", "females", "surveys", "visits", "nights", "observation"),
    misfit=_effort_misfit,
    required=False,
)
_TIMES = (_DATE, _DAY_OF_YEAR, _MONTH)
_ROLES = {role.name for role in (*_TIMES, times.DAY, _BIRTHS, _EFFORT)}


def could_list_births(table: Table) -> bool:
    """Whether nothing in the table, or in its options, is about pregnancies."""
    if table.instructions.layout or not set(table.instructions.columns) <= _ROLES:
        return False
    return not (speaks_of_pregnancy(table) or are_numbered(table, find_stages(table, None)[1:]))


def lists_births(table: Table, has_gestation: bool) -> bool:
    """A gestation shows that the user has pregnancies in mind, whatever the headers say."""
    chosen = table.instructions.columns
    if table.instructions.layout == "births" or chosen.get("births") or chosen.get("effort"):
        return True
    is_said = any(column.says({*BIRTH_WORDS, *_YOUNG}) for column in table.columns)
    return is_said and not has_gestation and could_list_births(table)


def _layout(table: Table, time: Role) -> Layout:
    months = [c for c in table.spare() if _MONTH.strength(c.name) or times.is_months(table, c, {})]
    needs_count = time is _MONTH and any(_is_grid_of_months(table, {"month": c}) for c in months)
    is_released = not table.instructions.columns.get("births", True)
    births = replace(_BIRTHS, required=needs_count and not is_released)
    day = [times.DAY] if time is _MONTH else []
    return Layout("births", [time, births, *day, _EFFORT], [tallies.ZEROS], confirm_guesses=True)


def _stack_counts(table: Table) -> None:
    """A printed table has years by months, either way round. Dates show that it is not one."""
    columns = table.spare()
    is_dated = any(times.date_share(table, column) > MOST for column in columns)
    if is_dated or any(table.instructions.columns.values()):
        return
    months = [column for column in columns if _MONTH.strength(column.name)]
    if months and content.distinct(*content.grouping(table), months[0].codes) == len(table):
        stack_years(table, "births")
    stack_months(table, "births")


def settle_births(table: Table) -> None:
    """Of a date, a day of the year and a month, the user's is read, or else the first named."""
    chosen = table.instructions.columns
    _stack_counts(table)
    kinds = [role for role in _TIMES if chosen.get(role.name)]
    kinds = (kinds or [role for role in _TIMES if is_named(table, role)])[:1] or list(_TIMES)
    layouts = [_layout(table, time) for time in kinds]
    forget_released(table, layouts, _ROLES)
    settle(table, layouts)
    if "births" in table.roles and not is_tally(table, table.roles):
        _examine_counts(table, table.roles["births"])


def _examine_counts(table: Table, counts: Column) -> None:
    """Numbers that all differ may be tags, and ones that never fall a running total."""
    if len(table) < _FEWEST_TO_JUDGE:
        return
    dates = np.nan_to_num(times.days_of_year(table))
    rises = np.diff(tallies.counted(table, counts))[np.diff(dates) > 0]
    if len(rises) > MOST * len(table) and np.all(rises >= 0) and np.mean(rises > 0) > MOST:
        table.warnings.append(
            f'"{counts.name}" never falls from one date to the next, so it may be a running total. '
            "It was read as the births on each date alone."
        )
    is_vague = (
        not counts.says({*BIRTH_WORDS, *_YOUNG}) and "births" not in table.instructions.columns
    )
    if is_vague and len(counts.levels) == len(table) and not _is_diary(table, table.roles):
        doubt = f'"{counts.name}" differs in every row, so it may be names and not counts.'
        raise Question(table, [doubt], [Answer({"births": ""}), Answer({"births": counts.name})])
