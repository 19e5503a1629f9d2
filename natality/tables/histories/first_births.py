"""The wait from a female's own birth to her first, as spans whose clock is her age."""

from typing import NamedTuple

import numpy as np

from natality.errors import InputError
from natality.tables.codings import IS_FEMALE
from natality.tables.histories.births import dated_lives
from natality.tables.histories.covariates import mother_born
from natality.tables.histories.pedigree import (
    Lives,
    find_mothers,
    followed_until,
    mothers_roles,
    read_lives,
)
from natality.tables.histories.records import Females, Histories, Spans
from natality.tables.histories.spans import span_histories
from natality.tables.names import several
from natality.tables.table import Table

_FEWEST_BIRTHS = 2


class _Waits(NamedTuple):
    """For each female who was followed from her birth."""

    females: Females
    born: np.ndarray
    first_birth: np.ndarray
    """NaN if she had none while she was followed."""
    followed_until: np.ndarray


def check_first_births(table: Table) -> None:
    """Refuse a table that cannot show the females who never gave birth."""
    roles, option = table.roles, table.instructions.column_option
    if table.layout in ("spans", "rows"):
        raise InputError(
            f"--first-birth needs the years before a first birth, and the {table.layout} layout "
            "has none. Give a pedigree, or sightings with each female's year of birth."
        )
    if table.layout != "pedigree":
        needs = {"born": "each female's year of birth"} if not {"born", "age"} & set(roles) else {}
    else:
        needs = {
            "id": "each animal's id",
            "sex": "each animal's sex, to find those that never bred",
        }
        needs = {role: what for role, what in needs.items() if role not in roles}
        if not {"died", "departed", "last_seen"} & set(roles) - set(mothers_roles(table)):
            needs["died"] = "deaths or last sightings, to know how long the others waited"
    if needs:
        raise InputError(
            f"--first-birth needs {'; and '.join(needs.values())}. {table.inventory()} If "
            f"{table.source} has that, give {' '.join(map(option, needs))}."
        )


def read_first_births(
    histories: Histories, from_year: int | None, to_year: int | None, max_age: float | None
) -> Histories:
    table = histories.table
    waits = _of_pedigree(histories) if histories.layout == "pedigree" else _of_sightings(histories)
    closed = ~np.isnan(waits.first_birth)
    spans = Spans(
        female=np.arange(len(closed)),
        start=waits.born,
        duration=np.where(closed, waits.first_birth, waits.followed_until) - waits.born,
        closed=closed,
        parity=np.zeros(len(closed)),
        row=np.full(len(closed), -1),
        resolution=1.0 if histories.spans is None else histories.spans.resolution,
    ).within(from_year, to_year, max_age)

    group = waits.females.group
    births = np.bincount(group, spans.closed, table.group_count)
    followed = np.bincount(group, spans.duration > 0, table.group_count)
    table.refuse_groups(
        births < _FEWEST_BIRTHS,
        lambda group: (
            f"{table.source}: {followed[group]:,.0f} females were followed from their own birth, "
            f"and {births[group]:.0f} of them gave birth. --first-birth needs at least "
            f"{_FEWEST_BIRTHS} that did."
        ),
    )
    at_once = np.bincount(group, spans.closed & (spans.duration == 0), table.group_count)
    table.warn_groups(
        at_once > 0,
        lambda group: (
            f"{at_once[group]:,.0f} females gave birth in the year or month of their own, and "
            "count as one step old. Check their dates, or give a shorter --step."
        ),
    )
    return span_histories(table, waits.females, spans, histories.first_month)


def _of_pedigree(histories: Histories) -> _Waits:
    """An animal with no known mother came from outside, and may have given birth there."""
    table, parentage = histories.table, find_mothers(histories.table)
    native = parentage.known
    sex = table.coded("sex", IS_FEMALE, missing=True, needed=native)
    wanted = native & (sex == 1)
    lives = read_lives(table, histories.first_month, wanted)
    if histories.spans is None:
        lives = Lives(*(years + 0.5 for years in lives))
    else:
        lives = dated_lives(table, histories.first_month, wanted)

    calves = np.flatnonzero(parentage.known & (parentage.mother_row >= 0))
    mother = parentage.mother_row[calves]
    first = np.full(len(table), np.nan)
    np.fmin.at(first, mother, lives.born[calves])
    undated = np.isin(np.arange(len(table)), mother[np.isnan(lives.born[calves])])
    until = followed_until(table, lives, lives, np.arange(len(table)), table.group)
    # A female who is known only while she has young would count only if she bred.
    unknown = wanted & (np.isnan(lives.born) | undated | np.isnan(until))
    _note_left_out(table, unknown, "female", "whose birth, first birth or end has no date")
    _note_left_out(table, native & np.isnan(sex), "animal", "of unknown sex")
    _note_left_out(table, ~native & (sex == 1), "female", "with no known mother")

    animal = table.group.astype(np.int64) * len(table.roles["id"].levels) + table.codes("id")
    rows = np.flatnonzero(wanted & ~unknown)
    # The first of an animal's repeated rows is the one that its calves point to.
    nameless = table.texts("id")[rows] == ""
    _, once = np.unique(np.where(nameless, -1 - rows, animal[rows]), return_index=True)
    rows = rows[once][np.argsort(table.group[rows[once]], kind="stable")]
    born = lives.born[rows]
    return _Waits(
        Females(table.texts("id")[rows], table.group[rows]),
        born,
        np.maximum(first[rows], born),
        np.maximum(until[rows], born),
    )


def _note_left_out(table: Table, marked: np.ndarray, animal: str, why: str) -> None:
    table.assume(
        marked,
        lambda rows: f"The age at first birth leaves out {several(len(rows), animal)} {why}.",
    )


def _of_sightings(histories: Histories) -> _Waits:
    """Before the youngest age at which any gave birth, a female need not be seen to have had none.

    From that age she is followed until the first year in which she was not seen.
    """
    born, (names, group) = mother_born(histories), histories.females
    assert born is not None
    age = histories.calendar_grid() - born
    first = np.where(histories.birth, age, np.inf).min(axis=0)
    youngest = -histories.runs.max(-np.where(np.isnan(first), np.inf, first))[group]
    followed = np.where(histories.seen, age, np.inf).min(axis=0) < youngest
    missed = np.where(~histories.seen & (age >= youngest), age, np.inf).min(axis=0)
    until = np.minimum(missed - 1, np.where(histories.seen, age, -np.inf).max(axis=0))
    for number in np.unique(group[followed & np.isfinite(youngest)]).tolist():
        histories.table.group_notes[number].assumptions.append(
            "The age at first birth is from females first seen before age "
            f"{youngest[histories.runs.starts[number]]:.0f}, the youngest at which any gave birth, "
            "each until the first year from then in which she was not seen."
        )
    start = born + 0.5
    first_birth = np.where(first <= until, start + first, np.nan)
    return _Waits(
        Females(names[followed], group[followed]),
        start[followed],
        first_birth[followed],
        (start + until)[followed],
    )


def note_unused_years(histories: Histories) -> None:
    """Say how many female-years came before a first birth, for no interval holds them."""
    table, birth = histories.table, histories.birth
    if histories.layout in ("spans", "rows"):
        return
    if histories.layout == "pedigree":
        born, first = mother_born(histories, matters=False), birth.argmax(axis=0)
        assert born is not None
        years = np.nan_to_num(histories.first_year[histories.females.group] + first - born)
        whose = "of mothers "
    else:
        # Years are counted back from the last, so that 0 stands for no birth. That is quicker
        # than `argmax` down a wide grid.
        left = np.arange(len(birth), 0, -1, dtype=np.int16)[:, None]
        before = left > (birth * left).max(axis=0)
        years, whose = (histories.seen & before).sum(axis=0, dtype=np.int16), ""
    count = histories.runs.sum(years)
    table.assume_groups(
        count,
        lambda group: (
            f"{count[group]:,.0f} female-years {whose}came before a first known birth, and are in "
            "no interval. --first-birth estimates the age at it."
        ),
    )
