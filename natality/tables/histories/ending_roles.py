"""The roles that end a life in a pedigree: after it began, and after the last of its births."""

from typing import NamedTuple

import numpy as np

from natality.tables import content
from natality.tables.cells import Column, Parsed
from natality.tables.codings import YES_NO, Coding
from natality.tables.content import MOST, NEARLY_ALL, SOME, by_row
from natality.tables.histories.kinship import DIED, SLIPS, marks_unknown, mother_rows, row_years
from natality.tables.histories.sighting_roles import MOTHER
from natality.tables.names import words
from natality.tables.roles import Role, Roles, Unnamed
from natality.tables.table import Table

_SIRES = ("sire", "father", "dad")
_ENOUGH_REPEATS = 10


class _Ending(NamedTuple):
    """How well a column serves as the end of lives."""

    after_birth: float
    """The share of its values that are dates no earlier than the animal's birth."""
    mothers: int
    """How many have a value."""
    breeding_later: int


def _ending(table: Table, column: Column, roles: Roles) -> _Ending:
    end, born = row_years(table, column, roles), row_years(table, roles["born"], roles)
    worded = by_row(column, np.array([text.isalpha() for text in column.levels]))
    given = by_row(column, column.given & ~column.broken) & ~worded
    after_birth = float(np.mean((~np.isnan(end) & ~(end < born))[given])) if given.any() else 0
    if "id" not in roles:
        return _Ending(after_birth, 0, 0)
    rows = mother_rows(table, roles["id"], roles["mother"])
    ended = (rows >= 0) & ~np.isnan(end[rows])
    later = ended & (born > end[rows])
    return _Ending(after_birth, len(np.unique(rows[ended])), len(np.unique(rows[later])))


def _undated(table: Table, column: Column) -> str:
    """Why a column is no ending. A mark such as 0 for the living may outnumber its dates."""
    undated = np.flatnonzero(column.given & np.isnan(content.years(table, column)))
    if len(undated) != 1 or column.given.sum() == 1:
        return "its cells are not years or dates"
    mark = column.levels[undated[0]]
    # The code would apply to every column, and in another 0 may be a real value.
    is_elsewhere = sum(mark in other.levels for other in table.columns) > 1
    remedy = "clear those cells" if is_elsewhere else f'give --code "{mark}=missing"'
    return f'most of its cells are "{mark}"; if that means no date, {remedy}'


def is_the_mothers(table: Table, column: Column, roles: Roles) -> bool:
    """Whether it repeats each mother's date on her calves' rows, and so is not the calves' own."""

    def judge() -> bool:
        mother = roles["mother"]
        rows = np.flatnonzero(~by_row(mother, marks_unknown(table, mother)))
        keys = [codes[rows] for codes in (*content.grouping(table), mother.codes)]
        female, mothers = content.combinations(*keys), content.distinct(*keys)
        if content.distinct(female, column.codes[rows]) > mothers:
            return False
        # Littermates may share an end, and all the living a last sighting.
        dated = by_row(column, column.given)[rows]
        births = content.distinct(female[dated], roles["born"].codes[rows][dated])
        repeats = births - content.distinct(female[dated])
        return column.says(MOTHER) or (repeats >= _ENOUGH_REPEATS and column.given.sum() > 1)

    return table.once(("the mother's", roles["mother"], roles["born"]), column, judge)


def _ending_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if not column.given.any():
        return None
    if content.dated(table, column) <= MOST:
        return _undated(table, column)
    is_short = content.numbers(table, column, high=99) > MOST
    if column.says(("age",)) or (is_short and content.calendar(table, roles["born"]) > MOST):
        return "it seems to hold ages, where years or dates are needed"
    if column.says(_SIRES):
        return "its header says that it is a father's"
    if column.says(MOTHER):
        has_rows = "id" in roles and np.all(
            (mother_rows(table, roles["id"], roles["mother"]) >= 0)
            | by_row(roles["mother"], marks_unknown(table, roles["mother"]))
        )
        rivals = [c for c in table.columns if words(c.name) == words(column.name) - set(MOTHER)]
        if has_rows and rivals:
            return "the mothers' own rows give it"
        return None if is_the_mothers(table, column, roles) else "a mother has several values in it"
    ending = _ending(table, column, roles)
    if ending.after_birth <= MOST:
        return "most of its cells are not dates after the animal's birth"
    if ending.breeding_later > max(SLIPS, MOST * ending.mothers):
        return "most mothers give birth after it"
    return None


def could_end_lives(table: Table, column: Column) -> bool:
    """Dates, mostly after the animal's birth and its last young's, of any name but a parent's."""
    is_dates = content.calendar(table, column) > MOST and not column.says((*MOTHER, *_SIRES))
    return is_dates and not _ending_misfit(table, column, table.roles)


def ends_lives(table: Table, column: Column, roles: Roles) -> bool:
    """Dates after which mothers do not breed, and which fall within the years of the table."""
    if content.calendar(table, column) < NEARLY_ALL:
        return False
    ending, end = _ending(table, column, roles), row_years(table, column, roles)
    # The date on which a record was last edited follows every birth too.
    within = np.mean(end[~np.isnan(end)] < np.nanmax(row_years(table, roles["born"], roles)))
    return (
        ending.after_birth >= NEARLY_ALL
        and ending.mothers >= 3
        and ending.breeding_later <= 0.05 * ending.mothers
        and within > 0.1
    )


def _could_be_deaths(table: Table, column: Column, roles: Roles) -> bool:
    """The date of a status ends a life, or is when the animal was last known to be alive."""
    dates_a_status = column.says(("status", "fate")) and content.calendar(table, column) > MOST
    return dates_a_status or ends_lives(table, column, roles)


def _is_departure(table: Table, column: Column, roles: Roles) -> bool:
    """An animal that leaves is seldom recorded dead as well, as one that was last seen is."""
    if not ends_lives(table, column, roles):
        return False
    given = by_row(column, column.given)
    dead = by_row(roles["died"], roles["died"].given) if "died" in roles else ~given
    return np.sum(given & dead) <= SOME * dead.sum()


def _is_last_sighting(table: Table, column: Column, roles: Roles) -> bool:
    return ends_lives(table, column, roles) and not _is_departure(table, column, roles)


DEAD, ALIVE, LOST = range(3)
STATUSES = Coding(
    meanings={"alive": ALIVE, "dead": DEAD, "lost": LOST},
    usual={
        **dict.fromkeys(("alive", "living", "live", "present", "current", "active"), ALIVE),
        **dict.fromkeys(("dead", "died", "deceased", "death", "presumed dead", "stillborn"), DEAD),
        **dict.fromkeys(("killed", "culled", "shot", "euthanised", "euthanized"), DEAD),
        **dict.fromkeys(("lost", "missing", "disappeared", "gone", "ltf", "released"), LOST),
        **dict.fromkeys(("shipped", "transferred", "sold", "left", "removed"), LOST),
        **dict.fromkeys(("departed", "emigrated", "dispersed", "transfer"), LOST),
    },
    problem="is not a status. Give its meaning with --code VALUE=alive, dead or lost",
)
_SAYS_ALIVE, _SAYS_DEAD = ("alive", "living"), ("dead",)


def parse_statuses(table: Table, column: Column) -> Parsed:
    """Yes and no take their sense from the header. A is alive beside D, and else may be adult."""
    coding = STATUSES
    if column.says(_SAYS_ALIVE) != column.says(_SAYS_DEAD):
        no, yes = (DEAD, ALIVE) if column.says(_SAYS_ALIVE) else (ALIVE, DEAD)
        coding = coding.extended({}, {k: yes if v else no for k, v in YES_NO.usual.items()})
    if {"a", "d"} <= {text.casefold() for text in column.levels}:
        coding = coding.extended({}, {"a": ALIVE, "d": DEAD})
    return coding.parse(column.levels, table.instructions.codes)


def _status_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if "id" not in roles:
        return "no mother has a row of her own"
    if column.says((*MOTHER, *_SIRES, "birth", "born", "weaning", "weaned", "age")):
        return "its header says that it is another animal's, or of an earlier time"
    status = parse_statuses(table, column).values
    if content.share(column, ~np.isnan(status)) <= MOST:
        return "its cells do not say alive or dead"
    died = roles.get("died")
    if died and DIED_ROLE.strength(died.name):
        dated = ~np.isnan(row_years(table, died, roles))
        if np.sum(dated & (by_row(column, status) == ALIVE)) > max(SLIPS, SOME * dated.sum()):
            return "many that it calls alive have a date of death"
    return None


STATUS_ROLE = Role(
    "status",
    hints=("status", "state", "fate", "event", *_SAYS_ALIVE, *_SAYS_DEAD),
    misfit=_status_misfit,
    required=False,
    unnamed=Unnamed.USE_ANY,
    quiet=True,
)
DIED_ROLE = Role(
    "died",
    usual=DIED,
    hints=("death", "died", "dead", "deceased", "dod"),
    misfit=_ending_misfit,
    suggests=_could_be_deaths,
    required=False,
    unnamed=Unnamed.USE,
)
_LEAVING = (
    *("departure", "depart", "exit", "transfer", "transferred", "shipped", "left"),
    *("emigrated", "emigration", "removed", "removal", "disposal", "sold"),
)
DEPARTED_ROLE = Role(
    "departed",
    usual=(*_LEAVING, *(f"{word}_date" for word in _LEAVING), "date_out"),
    hints=("departed", *_LEAVING),
    misfit=_ending_misfit,
    suggests=_is_departure,
    required=False,
)
LAST_SEEN_ROLE = Role(
    "last_seen",
    usual=("last_sighting", "last_year", "last_observed", "date_last_seen", "last_seen_date"),
    misfit=_ending_misfit,
    suggests=_is_last_sighting,
    required=False,
)
