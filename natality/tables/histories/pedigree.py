"""The pedigree layout: a row for each animal, with its mother and its year of birth."""

from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.errors import listed
from natality.tables import content, gate
from natality.tables.cells import Column
from natality.tables.histories.ending_roles import (
    ALIVE,
    DEAD,
    LOST,
    could_end_lives,
    ends_lives,
    is_the_mothers,
    parse_statuses,
)
from natality.tables.histories.kinship import marks_unknown
from natality.tables.histories.records import (
    MAX_SPAN,
    Calves,
    Cells,
    Followed,
    Histories,
    calf_fate,
    fate_grid,
    frame_grid,
    mark,
    number_females,
)
from natality.tables.histories.sighting_roles import BIRTH_ROLE
from natality.tables.names import as_variable, several
from natality.tables.questions import Answer
from natality.tables.roles import BY_CELLS, CHOSEN
from natality.tables.runs import one_of_each
from natality.tables.table import Table

_ENOUGH_MOTHERS = 4
_FAR_BUSIER, _BY_CHANCE = 1.5, 4
"""No real mother has so many times the calves of the next, and so many more besides."""
_UNDATED = frozenset({"unknown", "unk", "not known", "?", "??"})


def check_pedigree(table: Table) -> None:
    """Warn of what would change the intervals without being a fault of any row."""
    _check_groups_keep_mothers_whole(table)
    _check_busiest_mother(table)
    option = table.instructions.column_option
    columns = [table.roles[role] for role in ("id", "mother") if role in table.roles]
    names = {text for c in columns for text in compress(c.levels, ~marks_unknown(table, c))}
    merged = tuple(text for column in columns for text in column.merged)
    title = " and ".join(column.name for column in columns)
    table.check_names(Column(title, np.arange(0), sorted(names), merged))

    mothers = table.roles["mother"]
    others = table.turned_away.get(mothers.name)
    if others and (cut := names.intersection(mothers.levels, others.levels)):
        table.warnings.append(
            f"--where leaves out some calves of {len(cut):,} mothers that it keeps, which "
            "lengthens their intervals. Choose by a trait of the mother."
        )
    for column in table.spare() if "id" not in table.roles else ():
        is_flag = BIRTH_ROLE.strength(column.name) and content.coded(table, column) == 1
        if is_flag and 0 in content.row_meanings(table, column):
            table.warnings.append(
                f"Every row counts as a birth, even where {column.name} says no. If the rows are "
                f"sightings, give {option('birth', column.name)}, with "
                "female and year in place of mother and born."
            )
    if "departed" in table.roles:
        for column in table.spare():
            if ends_lives(table, column, table.roles):
                used, other = (as_variable(c.name) for c in (table.roles["departed"], column))
                either = f"ifelse(is.na({used}), {other}, {used})"
                table.warnings.append(
                    f"{column.name} was not used, but mothers do not breed after its dates. If it "
                    f"also ends their records, give {option('departed', either)}."
                )


def _check_busiest_mother(table: Table) -> None:
    """A mark for unknown mothers, such as 999, would pass for one female that bred every year."""
    mothers, ids = table.roles["mother"], table.roles.get("id")
    calves = mothers.counts * ~marks_unknown(table, mothers)
    if np.count_nonzero(calves) < _ENOUGH_MOTHERS:
        return
    name, (next_most, most) = mothers.levels[calves.argmax()], np.sort(calves)[-2:]
    rowless = set(compress(mothers.levels, calves)).difference(ids.levels if ids else ())
    alone_has_no_row = rowless == {name} and most > next_most
    is_far_busier = most >= _FAR_BUSIER * next_most + _BY_CHANCE
    if alone_has_no_row or (is_far_busier and not _could_be_real(table, calves)):
        table.warnings.append(
            f'"{name}" counts as the mother of {most:,} animals, and no other has more than '
            f'{next_most:,}. If it marks unknown mothers, give --code "{name}=missing".'
        )


def _could_be_real(table: Table, calves: np.ndarray) -> bool:
    """Whether the busiest mother has a dated row of her own, or leads by only a few litters."""
    mothers, born, ids = table.roles["mother"], table.roles["born"], table.roles.get("id")
    name, (next_most, most) = mothers.levels[calves.argmax()], np.sort(calves)[-2:]
    if ids and name in ids.levels:
        hers = ids.codes == ids.levels.index(name)
        birth_year = content.by_row(born, content.years(table, born))
        if birth_year[hers][0] <= np.fmin.reduce(birth_year[mothers.codes == calves.argmax()]):
            return True
    others = (calves > 0)[mothers.codes] & (mothers.codes != calves.argmax())
    litter = others.sum() / content.distinct(mothers.codes[others], born.codes[others])
    return bool(most < _FAR_BUSIER * next_most + _BY_CHANCE * litter)


def _check_groups_keep_mothers_whole(table: Table) -> None:
    groups, mothers = content.grouping(table), table.roles["mother"]
    # Groups that reuse their ids are separate pedigrees.
    if not groups or ("id" in table.roles and len(table.roles["id"].levels) < 0.9 * len(table)):
        return
    known = ~mothers.where(marks_unknown(table, mothers))
    mother, groups = mothers.codes[known], [codes[known] for codes in groups]
    if split := content.distinct(mother, *groups) - content.distinct(mother):
        table.warnings.append(
            f"--by splits mothers' births between groups {split:,} times, which lengthens "
            "their intervals. Group by a trait of the mother."
        )


class Lives(NamedTuple):
    """The years of some animals' lives; NaN where they are not given."""

    born: np.ndarray
    died: np.ndarray
    departed: np.ndarray
    last_seen: np.ndarray

    def of_rows(self, rows: np.ndarray) -> "Lives":
        """Row -1 is an animal of which nothing is known."""
        return Lives(*(np.where(rows >= 0, years[rows], np.nan) for years in self))


def read_lives(table: Table, first_month: int, is_mother: np.ndarray) -> Lives:
    """Only a mother's ending makes rows, so another animal's may be bad.

    A date that is the mother's, on her calves' rows, is left to `mothers_lives`.
    """
    dated = [role for role in Lives._fields if role in table.roles]
    years = {role: np.full(len(table), np.nan) for role in Lives._fields}
    for role in (role for role in dated if role not in mothers_roles(table)):
        needed = None if role == "born" else is_mother
        years[role] = table.years(role, True, first_month, beside=dated, needed=needed)
        early = years[role] < years["born"]
        table.refuse(early, role, "is before the animal's birth. Correct it", needed=needed)
        years[role][early] = np.nan
        table.check_span(role, years[role], MAX_SPAN, among=years["born"])
    return with_status(table, Lives(**years))


def mothers_roles(table: Table) -> list[str]:
    """The endings that are given on the rows of her calves."""
    endings = (role for role in Lives._fields[1:] if role in table.roles)
    return [role for role in endings if is_the_mothers(table, table.roles[role], table.roles)]


def mothers_lives(
    table: Table, hers: Lives, calf_row: np.ndarray, read: Callable[[str], np.ndarray]
) -> Lives:
    """What their own rows say, with the endings that are `read` from a row of a calf of each."""
    return hers._replace(**{role: read(role)[calf_row] for role in mothers_roles(table)})


def _statuses(table: Table, needed: np.ndarray | None = None) -> np.ndarray:
    """Each row's, or NaN. A word that is not known brings a warning in the rows `needed`."""
    if "status" not in table.roles:
        return np.full(len(table), np.nan)
    parsed, codes = parse_statuses(table, table.roles["status"]), table.codes("status", needed)
    if needed is not None:
        table.warn(
            needed & np.isin(codes, list(parsed.problems)),
            lambda rows: (
                f'The status in {table.cite(rows)}, such as "{table.text("status", rows[0])}", was '
                "not understood. Give its meaning with --code VALUE=alive, dead or lost."
            ),
        )
    return parsed.values[codes]


def with_status(table: Table, lives: Lives) -> Lives:
    """One column of dates may serve every status, and is then a death only for the dead."""
    if table.reasons.get("died") != BY_CELLS or DEAD not in (status := _statuses(table)):
        return lives
    lived = status > DEAD
    return lives._replace(
        died=np.where(lived, np.nan, lives.died),
        last_seen=np.where(lived, np.fmax(lives.died, lives.last_seen), lives.last_seen),
    )


class _Parentage(NamedTuple):
    """For each row, whether it names a mother, and which row is hers."""

    known: np.ndarray
    mother_row: np.ndarray
    """-1 if she has none."""


def find_mothers(table: Table) -> _Parentage:
    """NA or 0 is an animal if one row has that id and unknown mothers are marked otherwise."""
    mothers, mother = table.roles["mother"], table.codes("mother")
    marked_unknown = marks_unknown(table, mothers)[mother]
    if "id" not in table.roles:
        return _Parentage(~marked_unknown, np.full(len(table), -1))
    _check_ids_unique(table)

    # An animal is its group and its id. The extra code stands for a mother that is no one's id.
    ids = table.roles["id"].levels
    code_of = {text: code for code, text in enumerate(ids) if text}
    as_id = np.array([code_of.get(text, len(ids)) for text in mothers.levels])
    offset = table.group.astype(np.int64) * (len(ids) + 1)
    animals, first_row, rows_with_id = np.unique(
        offset + table.codes("id"), return_index=True, return_counts=True
    )
    found = pd.Index(animals).get_indexer(pd.Index(offset + as_id[mother]))

    is_animal = marked_unknown & (found >= 0) & (rows_with_id[found] == 1)
    unknown = marked_unknown & ~is_animal
    table.refuse(
        is_animal & (np.bincount(table.group, unknown) == 0)[table.group],
        "mother",
        "is an animal's id but may mean unknown. Leave unknown mothers blank, or rename the animal",
        skippable=False,
    )
    return _Parentage(~unknown, np.where(found >= 0, first_row[found], -1))


def _check_ids_unique(table: Table) -> None:
    """A row that is only repeated does no harm."""
    names = {"group": table.group, "id": table.codes("id")}
    cells = {role: column.codes[table.rows] for role, column in table.roles.items()}
    cells.pop("status", None)
    details = pd.DataFrame(cells | names)
    conflicting = details.duplicated(list(names)).to_numpy() & ~details.duplicated().to_numpy()
    named = ~marks_unknown(table, table.roles["id"])[names["id"]]
    problem = "is the id of an earlier row with other details. Keep one row"
    table.refuse(conflicting & named, "id", problem)


def _check_births(table: Table, lives: Lives, parentage: _Parentage) -> None:
    """A calf is born within its mother's life."""
    mothers = lives.of_rows(np.where(parentage.known, parentage.mother_row, -1))
    its_own_mother = parentage.known & (parentage.mother_row == np.arange(len(table)))
    table.refuse(
        (lives.born < mothers.born) | (its_own_mother & ~np.isnan(lives.born)),
        "born",
        "is not after the mother's own birth. Correct the year or the mother",
    )
    ending = "death or departure" if "departed" in table.roles else "death"
    table.warn(
        lives.born > _ended(table, mothers),
        lambda rows: (
            f"Births after the mother's {ending} were kept, and extend her history: "
            f"{table.cite(rows)}."
        ),
    )


def _ended(table: Table, lives: Lives) -> np.ndarray:
    """Death or departure. Where the user gave the last sighting, a guess at these yields to it."""
    died, departed = (
        np.where(_yields(table, role) & ~np.isnan(lives.last_seen), np.nan, getattr(lives, role))
        for role in ("died", "departed")
    )
    return np.fmin(died, departed)


def _yields(table: Table, role: str) -> bool:
    return table.reasons.get("last_seen") == CHOSEN and table.reasons.get(role) != CHOSEN


def _seems_gone(table: Table) -> np.ndarray:
    """The rows whose status, or a word in place of a date of death, says that it is not alive."""
    status = _statuses(table)
    gone = ~np.isnan(status) & (status != ALIVE)
    # In a column with no blanks, such a word is how the living are marked.
    if (died := table.roles.get("died")) and "" in died.levels:
        is_word = np.array([text.casefold() in _UNDATED for text in died.levels])
        is_word |= np.isin(parse_statuses(table, died).values, (DEAD, LOST)) & ~_has_digits(died)
        gone |= is_word[died.codes[table.rows]] & (status != ALIVE)
    return gone


def _has_digits(column: Column) -> np.ndarray:
    return np.array([any(map(str.isdigit, text)) for text in column.stated])


def followed_until(
    table: Table, lives: Lives, hers: Lives, rows: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """Her death or departure; else her last sighting; else, if she is alive, the end.

    She is alive if her status says so, or if deaths are recorded and nothing says that she is gone.
    NaN for an animal with none of these. `hers` and `rows` are of the animals in question.
    """
    ended = _ended(table, hers)
    last = np.where(np.isnan(ended), hers.last_seen, ended)
    records_deaths = _deaths(table, lives, hers, group) > 0
    is_alive = (_statuses(table) == ALIVE) | (records_deaths[table.group] & ~_seems_gone(table))
    end = np.full(table.group_count, np.nan)
    np.fmax.at(end, table.group, np.fmax.reduce(lives))
    np.fmax.at(end, group, np.fmax.reduce(hers))
    return np.where(np.isnan(last) & (rows >= 0) & is_alive[rows], end[group], last)


def _deaths(table: Table, lives: Lives, hers: Lives, group: np.ndarray) -> np.ndarray:
    """How many each group records."""
    of_mothers = np.bincount(group, ~np.isnan(hers.died), table.group_count)
    return np.maximum(table.count_by_group(~np.isnan(lives.died)), of_mothers)


def _follow(
    table: Table,
    lives: Lives,
    her_row: np.ndarray,
    mother: np.ndarray,
    calves: np.ndarray,
    first_month: int,
) -> Followed:
    """From each calf's mother and row, with a warning of those whose end is in doubt."""
    calf_row, dated = calves[one_of_each(mother)], [r for r in Lives._fields if r in table.roles]
    hers = mothers_lives(
        table, lives.of_rows(her_row), calf_row, lambda r: table.years(r, True, first_month, dated)
    )
    for role in mothers_roles(table):
        table.check_span(role, table.years(role, True, first_month, dated), MAX_SPAN, lives.born)
        table.assumptions.append(f"{table.roles[role].name} is the mother's, and not her calf's.")
    row, group = calf_row if "died" in mothers_roles(table) else her_row, table.group[calf_row]
    first, last = np.full(len(row), np.inf), np.full(len(row), -np.inf)
    np.minimum.at(first, mother, lives.born[calves])
    np.maximum.at(last, mother, lives.born[calves])
    until, since = followed_until(table, lives, hers, row, group), np.fmin(hers.born, first)

    is_undated = np.isnan([hers.died, hers.departed, hers.last_seen]).all(axis=0)
    has_no_date = np.isin(np.arange(len(table)), row[is_undated])
    status = _statuses(table, has_no_date)
    table.warn(
        has_no_date & _seems_gone(table),
        lambda rows: (
            f"Mothers that seem to be dead or gone have no date for it: {table.cite(rows)}. Give "
            "each the last year in which she was known to be alive."
        ),
    )
    _warn_of_the_lost(table, group, np.isnan(until))
    _warn_of_rival_endings(table, hers, group)

    oldest = np.zeros(table.group_count)
    np.fmax.at(oldest, table.group, np.fmax.reduce(lives) - lives.born)
    np.fmax.at(oldest, group, np.fmax(np.fmax.reduce(hers), last) - since)
    return Followed(
        row=row,
        since=since,
        first_birth=first,
        last_birth=last,
        ended=_ended(table, hers),
        until=np.fmax(until, last),
        is_lost=np.isnan(until),
        is_presumed=is_undated & ~np.isnan(until) & (status[row] != ALIVE),
        oldest=oldest,
        deaths=_deaths(table, lives, hers, group),
    )


def _warn_of_the_lost(table: Table, group: np.ndarray, is_lost: np.ndarray) -> None:
    lost, mothers, advice = np.bincount(group, is_lost), np.bincount(group), ""
    if is_lost.all() and (dates := [c.name for c in table.spare() if could_end_lives(table, c)]):
        option = table.instructions.column_option("last_seen")
        advice = f" If {listed(dates)} says when a mother was last alive, give {option}."
    table.warn_groups(
        lost > 0,
        lambda group: (
            f"{lost[group]:,.0f} of {mothers[group]:,} mothers have no year of death or last "
            "sighting, so their histories end at their last birth. This shortens the estimate."
            + advice
        ),
    )


def _warn_of_rival_endings(table: Table, hers: Lives, group: np.ndarray) -> None:
    """Where a column that was guessed would end histories at another time than the user's does."""
    option = table.instructions.column_option

    def warn(marked: np.ndarray, text: str) -> None:
        table.warn_groups(np.bincount(group, marked) > 0, lambda _: text)

    for role in ("died", "departed"):
        if role in table.roles and _yields(table, role):
            name = table.roles[role].name
            warn(
                np.abs(getattr(hers, role) - hers.last_seen) > 0,
                f"Histories end at the last sighting that you gave, though {name} has another "
                f"year for some mothers. To end them there, give {option(role, name)}.",
            )
    if table.reasons.get("died") == CHOSEN and table.reasons.get("departed", CHOSEN) != CHOSEN:
        warn(
            _ended(table, hers) < hers.died,
            f"{table.roles['departed'].name} ends some mothers' histories before their deaths. If "
            f"they stayed in the study, give {option('departed', '')}.",
        )


def young_deaths(table: Table, lives: Lives) -> np.ndarray | None:
    """A calf died young if it did so by the year after its birth."""
    if "calf_survived" in table.roles:
        return calf_fate(table, lives.born)
    records_deaths = np.bincount(table.group, ~np.isnan(lives.died)) > 0
    fate = np.where(lives.died <= lives.born + 1, lives.died, np.inf)
    if "died" in table.roles:
        # A death that is recorded but unusable leaves the calf's fate unknown.
        column = table.roles["died"]
        is_recorded = _has_digits(column)[column.codes[table.rows]] & ~(_statuses(table) > DEAD)
        fate[is_recorded & np.isnan(lives.died)] = np.nan
    return np.where(records_deaths[table.group], fate, np.nan) if records_deaths.any() else None


def _account_for_rows(
    table: Table, has_mother: np.ndarray, undated: np.ndarray, is_mother: np.ndarray
) -> None:
    """A row is used if it is a dated birth to a known mother, or tells of a mother's own life."""
    table.leave_out(~has_mother & ~is_mother, "no known mother, and not a mother")
    table.leave_out(undated & ~is_mother, "births with no date")
    lacking, births = table.count_by_group(undated), table.count_by_group(has_mother)
    gate.refuse(
        table,
        2 * lacking > births,
        lambda group: (
            f"{lacking[group]:,} of {births[group]:,} births have no date, so most intervals would "
            "be wrong. The last line goes on with the rest."
        ),
        ["born"],
        [
            *(Answer({"born": column.name}) for column in table.spare()),
            Answer(where=_is_dated_or_founder(table)),
        ],
    )


def _is_dated_or_founder(table: Table) -> str:
    born, mother = (as_variable(table.roles[role].name) for role in ("born", "mother"))
    return f"!is.na({born}) | is.na({mother})"


def read_pedigree(table: Table, first_month: int) -> Histories:
    """Every year counts as seen, from a mother's first birth until she was last known alive."""
    parentage = find_mothers(table)
    is_mother = np.isin(np.arange(len(table)), parentage.mother_row[parentage.known])
    lives = read_lives(table, first_month, is_mother)
    undated = parentage.known & np.isnan(lives.born)
    table.warn(
        undated,
        lambda rows: (
            f"Dropped {several(len(rows), 'birth')} with no year, at {table.cite(rows)}. Each "
            "makes an interval of its mother's seem longer than it was."
        ),
    )
    calves = np.flatnonzero(parentage.known & ~undated)
    table.refuse_groups(
        np.bincount(table.group[calves], minlength=table.group_count) == 0,
        lambda _: f"{table.source}: no animal has both a known mother and a year of birth.",
    )
    _account_for_rows(table, parentage.known, undated, is_mother)
    _check_births(table, lives, parentage)

    names = np.array(table.roles["mother"].levels, object)
    females, mother = number_females(table.group[calves], table.codes("mother")[calves], names)
    her_row = np.empty(len(females.name), int)
    her_row[mother] = parentage.mother_row[calves]
    followed = _follow(table, lives, her_row, mother, calves, first_month)
    start, end = followed.first_birth, followed.until

    first_year, shape = frame_grid(table, females, np.tile(females.group, 2), np.append(start, end))
    year, offset = np.arange(shape[0])[:, None], first_year[females.group]
    births = Cells(lives.born[calves].astype(int) - offset[mother], mother)
    fates = young_deaths(table, lives)
    return Histories(
        table=table,
        layout="pedigree",
        females=females,
        first_year=first_year,
        seen=(year >= start - offset) & (year <= end - offset),
        birth=mark(shape, births, np.ones(len(calves), bool)),
        first_month=first_month,
        her_row=her_row,
        calves=Calves(calves, births),
        followed=followed,
        calf_died=None if fates is None else fate_grid(shape, births, fates[calves]),
    )
