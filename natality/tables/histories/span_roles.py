"""The roles of the spans layout, a row for each interval, told by how its columns fit together.

Only a female's last interval can be open, and a closed one lasts until her next begins.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from natality.tables import content
from natality.tables.cells import Column
from natality.tables.codings import YES_NO, Coding
from natality.tables.content import (
    MOST,
    NEARLY_ALL,
    by_row,
    is_calendar,
)
from natality.tables.histories.litters import LITTER
from natality.tables.histories.sighting_roles import ID, ID_HINTS, MOTHER
from natality.tables.histories.times import DAY, UNITS, Times, parse_times
from natality.tables.questions import Answer, Question
from natality.tables.roles import Caution, Layout, Role, Roles, Unnamed
from natality.tables.table import Table

OPEN, CLOSED = 2, 3
"""What words say outright. Which of yes and no is closed must be found out."""
ENDINGS = Coding(
    meanings={**YES_NO.meanings, "open": OPEN, "closed": CLOSED},
    usual={
        **YES_NO.usual,
        **dict.fromkeys(("open", "censored", "incomplete"), OPEN),
        **dict.fromkeys(("closed", "complete", "completed", "uncensored", "birth"), CLOSED),
    },
    problem=(
        "does not say whether the interval closed. Correct it, or give its meaning with --code "
        "VALUE=closed or open. If every interval ended in a birth, give --column closed=1"
    ),
)
_FEWEST_TELLING = 3
_FEW_EXCEPTIONS = 0.1
"""A female who was lost and found again has an open interval that is not her last."""
_FEWEST_FEMALES = 4
_MOST_SPELLINGS = 12
_AGREEING = 0.9
_SAME_UNIT = 1.5
"""Units differ at least fourfold, so totals within this factor can be in only one."""


def _females(table: Table, column: Column) -> np.ndarray:
    """Each row's female. One name in two groups is two females."""
    keys = (column.codes, *content.grouping(table))
    return table.once("females", column, lambda: content.combinations(*keys))


def _repeats(female: np.ndarray, flags: np.ndarray) -> list[int]:
    """For the values 0 and 1, the rows in which a female has that value a second time or more."""
    return [(np.bincount(female, flags == value) - 1).clip(0).sum() for value in (0, 1)]


def flag_of(roles: Roles) -> Column:
    return roles["closed"] if "closed" in roles else roles["censored"]


def _flags(table: Table, column: Column) -> np.ndarray:
    return by_row(column, table.parse_coded(column, ENDINGS).values % 2)


def _times(table: Table, column: Column, *beside: Column) -> Times:
    return Times(*(by_row(column, part) for part in parse_times(table, column, beside=beside)))


def closing_value(table: Table, flag: Column, roles: Roles) -> int | None:
    """The value, 0 or 1, that marks a closed interval, if the cells can tell."""
    flags, female = _flags(table, flag), _females(table, roles["female"])
    if "start" in roles:
        earlier, _ = content.successive(table, roles["female"], _times(table, roles["start"]).time)
        counts = [np.sum(flags[earlier] == value) for value in (0, 1)]
    else:
        # In any order of rows, her second and later rows of one value cannot all be her last.
        counts = _repeats(female, flags)
    telling = max(counts) >= _FEWEST_TELLING and min(counts) <= _FEW_EXCEPTIONS * max(counts)
    return int(np.argmax(counts)) if telling else None


def _female_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if content.filled(column) <= MOST:
        return "most of its cells are blank"
    return "it holds yes and no" if content.coded(table, column) == 1 else None


def _recurs(table: Table, column: Column, roles: Roles) -> bool:
    recurs = _FEWEST_FEMALES <= len(column.levels) < _AGREEING * len(table)
    return recurs and content.filled(column) == 1 and not content.is_measurement(table, column)


def _flag_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if content.coded(table, column, ENDINGS) > MOST or column.given.sum() <= 2:
        return None
    return "its cells are not yes and no"


def _marks_her_last(table: Table, column: Column, roles: Roles) -> bool:
    few = 1 < len(column.levels) <= _MOST_SPELLINGS and column.given.sum() > 1
    is_flag = few and content.coded(table, column, ENDINGS) >= NEARLY_ALL
    return is_flag and closing_value(table, column, roles) is not None


def _ends_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    """A column of births among sightings has both values again and again for one female."""
    if why := _flag_misfit(table, column, roles):
        return why
    repeats = _repeats(_females(table, roles["female"]), _flags(table, column))
    if min(repeats) > max(1, _FEW_EXCEPTIONS * max(repeats)):
        return "many females would have several open intervals"
    return None


class _Steps(NamedTuple):
    """From the start of each closed interval to that of her next."""

    earlier: np.ndarray
    later: np.ndarray
    gap: np.ndarray
    resolution: np.ndarray


def _steps(table: Table, start: Column, roles: Roles) -> _Steps:
    time, resolution = _times(table, start)
    earlier, later = content.successive(table, roles["female"], time)
    gap = time[later] - time[earlier]
    dated = ~np.isnan(gap)
    coarser = np.maximum(resolution[earlier], resolution[later])
    return _Steps(earlier[dated], later[dated], gap[dated], coarser[dated])


def unit_by_dates(table: Table, duration: Column, start: Column, roles: Roles) -> str | None:
    """The unit in which the durations reach to each next start, if there is one."""
    if content.numbers(table, duration, 0) <= MOST:
        return None
    steps = _steps(table, start, roles)
    values = content.row_numbers(table, duration)[steps.earlier]
    if len(values) < _FEWEST_TELLING:
        return None
    for name, length in UNITS.items():
        rounding = length if np.all(values % 1 == 0) else length / 10
        slack = np.maximum(steps.resolution, rounding) + 0.02 * steps.gap + 2 * DAY
        agrees = np.abs(values * length - steps.gap) <= slack
        if agrees.mean() >= _AGREEING:
            total, gaps = length * values[agrees].sum(), steps.gap[agrees].sum()
            if gaps / _SAME_UNIT < total < gaps * _SAME_UNIT:
                return name
    return None


def _reaches_the_next(table: Table, column: Column, roles: Roles) -> bool:
    """Among yearly sightings a column of ones reaches the next too, but it does not vary."""
    if not unit_by_dates(table, column, roles["start"], roles):
        return False
    steps = _steps(table, roles["start"], roles)
    values = content.row_numbers(table, column)[steps.earlier]
    given = ~np.isnan(values)
    varies = np.ptp(values[given]) > 0 and np.ptp(steps.gap[given]) > 0
    return bool(varies and np.corrcoef(values[given], steps.gap[given])[0, 1] > 0.3)


def _duration_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    return None if content.numbers(table, column, 0) > MOST else "its cells are not numbers"


def _dated_duration_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    return None if _reaches_the_next(table, column, roles) else "it does not reach her next start"


def _date_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    return None if content.calendar(table, column) > MOST else "its cells are not years or dates"


def _start_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if why := _date_misfit(table, column, roles):
        return why
    repeats = _steps(table, column, roles).gap == 0
    is_hers = len(repeats) >= _FEWEST_TELLING and repeats.mean() >= NEARLY_ALL
    return "it is the same in all of a female's rows" if is_hers else None


def _is_start(table: Table, column: Column, roles: Roles) -> bool:
    """A role that the user chose is not tested in its own turn, so it is here."""
    if not is_calendar(table, column, roles):
        return False
    if "duration" in roles:
        return _reaches_the_next(table, roles["duration"], {**roles, "start": column})
    return "end" not in roles or _is_her_next_start(table, roles["end"], {**roles, "start": column})


def _is_her_next_start(table: Table, column: Column, roles: Roles) -> bool:
    if not is_calendar(table, column, roles):
        return False
    start, steps = roles["start"], _steps(table, roles["start"], roles)
    end, begin = _times(table, column, start).time, _times(table, start, column).time
    meets = np.abs(end[steps.earlier] - begin[steps.later]) <= 2 * DAY
    return len(meets) >= _FEWEST_TELLING and meets.mean() >= _AGREEING


def _dated_end_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    return None if _is_her_next_start(table, column, roles) else "it is not her next start"


_FEMALE = Role(
    "female",
    usual=("female_id", *MOTHER, *ID),
    hints=("female", "mother", *ID_HINTS),
    misfit=_female_misfit,
    suggests=_recurs,
)
_FLAGS = (
    Role(
        "closed",
        usual=("event", "complete", "completed", "uncensored", "status", "birth", "outcome"),
        hints=("closed",),
        misfit=_ends_misfit,
        suggests=_marks_her_last,
    ),
    Role(
        "censored",
        usual=("open", "cens", "censor", "censoring", "right_censored"),
        hints=("censored", "censor"),
        misfit=_ends_misfit,
    ),
)
_START = Role(
    "start",
    usual=(
        *("start_date", "begin", "from", "previous_birth", "birth_date"),
        *("date", "start_year", "year"),
    ),
    hints=("start", "begin"),
    misfit=_start_misfit,
    suggests=_is_start,
)
_DURATION = Role(
    "duration",
    usual=("interval", "ibi", "birth_interval", "interbirth_interval", *UNITS, "length", "time"),
    hints=("duration", "interval", "ibi", "ivl"),
    misfit=_duration_misfit,
)
_END = Role(
    "end",
    usual=("end_date", "stop", "to", "next_birth", "until"),
    hints=("end", "stop"),
    misfit=_date_misfit,
)
_OPTIONAL = (Role("parity", misfit=_duration_misfit, required=False), LITTER)


def interval_columns(table: Table) -> list[Column]:
    """Those that a header calls a birth interval, and that have one in every row."""
    return [
        column
        for column in table.spare()
        if column.says(_DURATION.hints)
        and content.numbers(table, column, 0) > MOST
        and content.filled(column) >= NEARLY_ALL
    ]


def check_not_all_closed(table: Table) -> None:
    """Most published tables of intervals hold only the closed ones, and so have no flag."""
    chosen = table.instructions.columns
    lengths = [chosen["duration"]] if chosen.get("duration") else []
    lengths = lengths or [column.name for column in interval_columns(table)]
    if not lengths or table.instructions.layout not in (None, "spans"):
        return
    if chosen.keys() & {"closed", "censored", "born", "birth"}:
        return
    spare = table.spare()
    flags = [c.name for c in spare if content.coded(table, c, ENDINGS) >= NEARLY_ALL]
    is_named = "female" in chosen or any(_FEMALE.strength(c.name) for c in spare)
    females = [{}] if is_named else [{"female": column.name} for column in spare]
    answers = [
        Answer({**female, "duration": length or "", "closed": flag})
        for female in females
        for length in lengths
        for flag in ("1", *flags)
    ]
    doubt = "It seems to have a row for each interval, but no column says which ended in a birth."
    raise Question(table, [doubt, "If all did, closed is 1."], answers) from None


def _could_be_another_flag(table: Table, roles: Roles) -> Caution | None:
    """With no dates, a flag for her first interval is as rare as one for her last."""
    flag = flag_of(roles)
    is_chosen = table.instructions.columns.keys() & {"closed", "censored"}
    if is_chosen or any(role.strength(flag.name) for role in _FLAGS):
        return None
    earlier, _ = content.successive(table, roles["female"], np.arange(len(table)))
    is_closed = _flags(table, flag)[earlier] == closing_value(table, flag, roles)
    if np.sum(~is_closed) <= _FEW_EXCEPTIONS * len(earlier):
        return None
    reason = (
        f'"{flag.name}" may say which intervals ended in a birth. If they all did, closed is 1.'
    )
    answers = [Answer({"closed": "1"}), *(Answer({role.name: flag.name}) for role in _FLAGS)]
    return Caution(reason, answers, confirmable=False)


def _layouts(*lengths: Role) -> list[Layout]:
    return [Layout("spans", (_FEMALE, flag, *lengths, *_OPTIONAL), (ENDINGS,)) for flag in _FLAGS]


PROVEN_SPANS = (
    _layouts(_START, replace(_DURATION, misfit=_dated_duration_misfit, suggests=_reaches_the_next)),
    _layouts(_START, replace(_END, misfit=_dated_end_misfit, suggests=_is_her_next_start)),
)
"""Where each interval is seen to end as the next begins, the table can be nothing else."""
NAMED_SPANS = [
    *(
        replace(layout, caution=_could_be_another_flag)
        for layout in _layouts(_DURATION, replace(_START, required=False, unnamed=Unnamed.USE))
    ),
    *_layouts(replace(_START, suggests=None), _END),
]
"""Otherwise headers must say so, against the other layouts."""
