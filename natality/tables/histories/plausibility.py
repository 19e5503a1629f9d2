"""The gate for birth histories: the tests that an ecologist would make at a glance.

They judge the records, so they hold for every layout, and for roles that the user gave. Each
failure comes with a line that settles it.
"""

import datetime
import json
from collections import Counter

import numpy as np

from natality.errors import listed
from natality.tables import content, gate
from natality.tables.cells import Column
from natality.tables.histories.ending_roles import could_end_lives
from natality.tables.histories.litters import LARGEST_LITTER
from natality.tables.histories.records import LONGEST_WAIT, Births, Followed, Histories, Spans
from natality.tables.histories.span_roles import ENDINGS, OPEN, flag_of
from natality.tables.histories.times import DAY, UNITS
from natality.tables.names import as_variable, plain_name, several
from natality.tables.questions import Answer
from natality.tables.roles import CHOSEN
from natality.tables.table import Table

_SHORTEST_INTERVAL = 12 * DAY
"""No mammal's gestation is shorter."""
_LONGEST_INTERVAL = 60
"""Years from one birth to the next. The longest on record, a woman's, is little over 40."""
_BETWEEN_VISITS = 45 * DAY
"""Only small rodents and shrews breed as often as this."""
_MOST_YOUNG_IN_A_YEAR = 200
"""A multimammate mouse, with a dozen young each month, stays below this."""
_FEWEST = 5
"""Fewer contradictions may be slips, of which the readers warn."""
_MANY = 0.2
_ENOUGH_DEATHS = 20
_FAR_OLDER = 1.5


def judged(histories: Histories) -> Histories:
    """The same histories, unless a group's are impossible."""
    if histories.births is not None and histories.followed is not None:
        _check_litters(histories, histories.births)
        _check_endings_come_last(histories, histories.followed)
        _check_deaths_are_dated(histories, histories.followed)
        _check_endings_are_past(histories, histories.followed)
        _check_lifespans(histories, histories.followed)
        _check_births_apart(histories, histories.births, histories.followed)
    if histories.layout == "spans" and histories.spans is not None:
        _check_spans(histories, histories.spans)
        _check_open_only_last(histories, histories.spans)
    return histories


def _count(histories: Histories, female: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """For each group, the sum of marks or amounts that belong to these females."""
    return np.bincount(histories.females.group[female], marked, histories.table.group_count)


def _without(table: Table, role: str, rows: np.ndarray) -> list[Answer]:
    """The answer that leaves out every row with the same cell as one of these."""
    column = table.roles[role]
    texts = dict.fromkeys(table.text(role, row) for row in rows.tolist())
    if not table.parse_numbers(column).problems:
        values = [f"{value:.15g}" for value in np.unique(table.numbers(role, True)[rows])]
    else:
        values = [json.dumps(text, ensure_ascii=False) for text in texts]
    return [Answer(where=f"!{as_variable(column.name)} %in% c({', '.join(values)})")]


def _check_litters(histories: Histories, births: Births) -> None:
    """Rows that share a mother and a date count as littermates, unless a column counts those."""
    table, group = histories.table, histories.females.group[births.female]
    if "litter" in table.roles:
        return
    too_many = births.young > np.where(births.has_month, LARGEST_LITTER, _MOST_YOUNG_IN_A_YEAR)

    def evidence(number: int) -> str:
        birth = np.argmax(births.young * too_many * (group == number))
        return (
            f'"{histories.females.name[births.female[birth]]}" would have '
            f"{births.young[birth]:,.0f} young at once, from {table.cite(births.row[[birth]])}, "
            "which no mammal does. Either the mother or the date has the wrong column, or the rows "
            "repeat births of one young."
        )

    if too_many.any():
        answers = [
            *_other_columns(table, "mother", too_many),
            *_other_columns(table, "born", too_many),
            Answer({"litter": "1"}),
        ]
        gate.refuse(table, _count(histories, births.female, too_many) > 0, evidence, [], answers)


def _check_endings_come_last(histories: Histories, followed: Followed) -> None:
    table, female = histories.table, np.arange(len(followed.ended))
    later = _count(histories, female, followed.last_birth > followed.ended)
    ended = _count(histories, female, ~np.isnan(followed.ended))
    roles = [role for role in ("died", "departed") if role in table.roles]
    failed = (later >= _FEWEST) & (2 * later > ended)
    answers = [a for r in roles for a in (*_other_columns(table, r, failed), Answer({r: ""}))]
    gate.refuse(
        table,
        failed,
        lambda group: (
            f"{later[group]:,.0f} of {ended[group]:,.0f} mothers would give birth after they died "
            "or left."
        ),
        roles,
        answers,
    )


def _check_deaths_are_dated(histories: Histories, followed: Followed) -> None:
    """A status says that mothers are gone, and an unused column of dates may say when."""
    table, female = histories.table, np.arange(len(followed.row))
    endings = {"died", "departed", "last_seen"}
    if "status" not in table.roles or endings & {*table.roles, *table.instructions.columns}:
        return
    dates = [c.name for c in table.spare() if could_end_lives(table, c)]
    gone = _count(histories, female, followed.is_lost & (followed.row >= 0))
    gate.refuse(
        table,
        (gone >= _FEWEST) & bool(dates),
        lambda group: (
            f"By {table.roles['status'].name}, {gone[group]:,.0f} mothers are dead or gone, but "
            "nothing says when. With no column for it, their histories end at their last birth."
        ),
        ["last_seen"],
        [Answer({"last_seen": name}) for name in (*dates, "")],
        is_misread=False,
    )


def _check_endings_are_past(histories: Histories, followed: Followed) -> None:
    """A database may give the living a date far ahead. In a simulation the births are ahead too."""
    table, group = histories.table, histories.females.group
    latest = np.maximum(histories.runs.max(followed.last_birth), datetime.date.today().year)
    is_ahead = (followed.ended > latest[group] + 1) & (latest == datetime.date.today().year)[group]
    if not is_ahead.any():
        return
    rows = followed.row[is_ahead]
    roles = [role for role in ("died", "departed") if role in table.roles]
    texts = Counter(table.text(role, row) for role in roles for row in rows.tolist())
    mark, count = max(texts.items(), key=lambda pair: pair[1] * bool(pair[0]))
    # A date that many animals share is a mark. One alone is a slip, of which the reader warns.
    shared = sum(np.sum(table.texts(role) == mark) for role in roles)
    gate.refuse(
        table,
        (np.bincount(group, is_ahead) > 0) & (shared >= _FEWEST),
        lambda _: f'{several(count, "mother")} would be followed until "{mark}", still to come.',
        roles,
        [Answer(codes={mark: "missing"})],
        is_misread=False,
    )


def _other_columns(table: Table, role: str, failed: np.ndarray) -> list[Answer]:
    """The unused columns whose cells could play a role. None is read unless a group `failed`."""

    def fits(column: Column) -> bool:
        if role == "duration":
            return content.numbers(table, column, 0) > content.MOST
        if role in ("closed", "censored"):
            return content.coded(table, column, ENDINGS) > content.MOST
        return (content.calendar(table, column) > content.MOST) == (role != "mother")

    return [Answer({role: c.name}) for c in table.spare() if failed.any() and fits(c)]


def _check_lifespans(histories: Histories, followed: Followed) -> None:
    """A mother with no recorded end who far outlives every known life was probably lost."""
    table, group = histories.table, histories.females.group
    female, age = np.arange(len(group)), followed.until - followed.since
    oldest = followed.oldest[group]
    # Whole years hide up to one more, which matters in a species that lives for two.
    too_old = followed.is_presumed & (age > np.maximum(_FAR_OLDER * oldest, oldest + 1))
    mothers = _count(histories, female, too_old)
    beyond = _count(histories, female, np.where(too_old, age - oldest, 0))
    years = _count(histories, female, followed.until - followed.first_birth)
    gate.refuse(
        table,
        (mothers >= _FEWEST) & (beyond > _MANY * years),
        lambda number: (
            f"No animal is known to have lived past {followed.oldest[number]:.0f} years, but "
            f"{mothers[number]:,.0f} mothers with no date in {table.roles['died'].name} would stay "
            f"alive, with no young, for up to {age[too_old & (group == number)].max():.0f}: "
            f"{listed(histories.females.name[too_old & (group == number)])}. If those with no date "
            "were lost, their histories end at their last birth."
        ),
        [],
        [
            Answer({"status": '"lost"'}),
            Answer({"status": '"alive"'}),
            *_other_columns(table, "last_seen", too_old),
        ],
        is_misread=False,
    )
    option = table.instructions.column_option
    lost = option("status", '"lost"')
    has_deaths = (followed.deaths >= _ENOUGH_DEATHS)[group]
    table.warn(
        np.isin(np.arange(len(table)), followed.row[too_old & has_deaths]),
        lambda rows: (
            f"{len(rows):,} mothers with no death count as alive to the end, far older than any "
            f"that died: {table.cite(rows)}. If they had left, those years wrongly count as years "
            f"with no birth. Give {option('departed')} for the dates on which they left, or {lost} "
            "to end each history with no death at her last birth."
        ),
    )


def _check_births_apart(histories: Histories, births: Births, followed: Followed) -> None:
    table, female = histories.table, births.female
    closed = np.append(np.diff(female) == 0, False)
    wait = np.where(closed, np.roll(births.time, -1), followed.until[female]) - births.time
    group, too_long = histories.females.group[female], _too_long(wait, closed)

    def evidence(number: int) -> str:
        birth = np.argmax(wait * too_long * (group == number))
        return (
            f'"{histories.females.name[female[birth]]}" would wait {wait[birth]:,.0f} years after '
            f"the birth in {table.cite(births.row[[birth]])}, which no mammal does. Either a date "
            "is mistyped, or several females have that name."
        )

    if too_long.any():
        answers = _without(table, "mother", births.row[too_long])
        gate.refuse(table, _count(histories, female, too_long) > 0, evidence, [], answers)
    # Dates with no month all stand for the middle of their year, and so are never this close.
    _check_not_too_short(histories, female, wait, closed, "born", [])
    _check_not_visits(histories, female, wait, closed)


def _check_not_visits(
    histories: Histories, female: np.ndarray, wait: np.ndarray, closed: np.ndarray
) -> None:
    """A header that says only Date may be of visits. In shorter steps, mice could be meant."""
    table, name = histories.table, histories.table.roles["born"].name
    is_settled = table.reasons["born"] == CHOSEN or table.instructions.layout or "id" in table.roles
    if plain_name(name) != "date" or is_settled:
        return
    quick = _count(histories, female, closed & (wait < _BETWEEN_VISITS))
    doubtful = (quick >= _FEWEST) & (2 * quick > _count(histories, female, closed))
    doubt = (
        f"Most of a female's rows are only weeks apart, so {name} may date her tests or "
        "sightings, and not her births."
    )
    if histories.spans is None:
        gate.refuse(table, doubtful, lambda _: doubt, ["born"])
    table.warn_groups(doubtful, lambda _: doubt)


def _too_long(wait: np.ndarray, closed: np.ndarray) -> np.ndarray:
    return wait > np.where(closed, _LONGEST_INTERVAL, LONGEST_WAIT)


def _check_not_too_short(
    histories: Histories,
    female: np.ndarray,
    wait: np.ndarray,
    closed: np.ndarray,
    role: str,
    answers: list[Answer],
) -> None:
    short = _count(histories, female, closed & (wait < _SHORTEST_INTERVAL))
    intervals = _count(histories, female, closed)
    failed = (short >= _FEWEST) & (2 * short > intervals)
    gate.refuse(
        histories.table,
        failed,
        lambda group: (
            f"{short[group]:,.0f} of {intervals[group]:,.0f} intervals would be under "
            f"{_SHORTEST_INTERVAL / DAY:.0f} days, which is less than any mammal's gestation."
        ),
        [role],
        [*answers, *_other_columns(histories.table, role, failed)],
    )


def _check_spans(histories: Histories, spans: Spans) -> None:
    """A few impossible lengths are marks or slips. If most are, the unit or the column is wrong."""
    table, role = histories.table, "duration" if spans.unit else "end"
    units = [Answer(duration_unit=unit) for unit in UNITS if spans.unit not in (None, unit)]
    _check_not_too_short(histories, spans.female, spans.duration, spans.closed, role, units)
    too_long = _too_long(spans.duration, spans.closed)
    if not too_long.any():
        return

    def evidence(group: int) -> str:
        marked = too_long & (histories.females.group[spans.female] == group)
        rows, longest = np.sort(spans.row[marked]), np.argmax(spans.duration * marked)
        return (
            f"The wait in {table.cite(rows)} is longer than any mammal's: "
            f'"{table.text(role, spans.row[longest])}" makes {spans.duration[longest]:,.0f} years.'
        )

    others = [*units, *_other_columns(table, role, too_long)]
    if too_long.mean() <= _MANY:
        others = _without(table, "duration" if spans.unit else "female", spans.row[too_long])
    gate.refuse(table, _count(histories, spans.female, too_long) > 0, evidence, [role], others)


def _check_open_only_last(histories: Histories, spans: Spans) -> None:
    """Yes and no may be some other flag. Words, or the user's codes, say outright what is open."""
    table, flag = histories.table, flag_of(histories.table.roles)
    is_flagged = table.parse_coded(flag, ENDINGS).values[table.codes(flag)[spans.row]] < OPEN
    has_next = np.append(np.diff(spans.female) == 0, False)
    early = _count(histories, spans.female, has_next & ~spans.closed & is_flagged)
    earlier = _count(histories, spans.female, has_next)
    role = "closed" if "closed" in table.roles else "censored"
    closing = "1" if role == "closed" else "0"
    gate.refuse(
        table,
        (early >= _FEWEST) & (early > _MANY * earlier),
        lambda group: (
            f"{early[group]:,.0f} intervals would be open though the female has a later one, so "
            f'"{flag.name}" may mean something else. The last lines say that every interval ended '
            "in a birth, and that females were truly lost and found again."
        ),
        [role],
        [
            *_other_columns(table, role, early),
            Answer({role: closing}),
            Answer(codes=_as_words(table, spans, is_flagged)),
        ],
    )


def _as_words(table: Table, spans: Spans, is_flagged: np.ndarray) -> dict[str, str]:
    """The codes that say outright what the flag was taken to mean."""
    flag = flag_of(table.roles)
    codes, places = np.unique(table.codes(flag)[spans.row][is_flagged], return_index=True)
    words = np.where(spans.closed[is_flagged][places], "closed", "open")
    return {flag.levels[code]: str(word) for code, word in zip(codes, words, strict=True)}
