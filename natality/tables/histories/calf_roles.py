"""The roles of sightings that may record older calves too, or no calves at all."""

from dataclasses import replace

import numpy as np

from natality.errors import listed
from natality.tables import content
from natality.tables.cells import Column
from natality.tables.codings import IS_FEMALE
from natality.tables.content import MOST, number_misfit
from natality.tables.histories.occasions import STATES
from natality.tables.histories.sighting_roles import (
    AGE_ROLE,
    BIRTH_ROLE,
    BIRTHS,
    BORN_ROLE,
    CODINGS,
    FEMALE_ROLE,
    SEEN_ROLE,
    SEX_ROLE,
    YEAR_ROLE,
    could_be_status,
    is_event,
)
from natality.tables.questions import Answer
from natality.tables.roles import Caution, Layout, Role, Roles
from natality.tables.table import Table


def _event_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if any(BIRTH_ROLE.strength(other.name) for other in table.columns):
        return "another column gives the births"
    return None if content.could_be_coded(table, column, STATES) else "its cells are not 0 to 3"


def _is_status(table: Table, column: Column, roles: Roles) -> bool:
    return could_be_status(table, column, roles["female"])


def _marks_older_calves(table: Table, column: Column, roles: Roles) -> bool:
    """Never in the year of a birth, though by chance it often would be."""
    if "birth" not in roles or not is_event(table, column, roles):
        return False
    marked, births = (
        content.row_meanings(table, column) == 1,
        content.row_meanings(table, roles["birth"], BIRTHS) == 1,
    )
    return not np.any(marked & births) and marked.mean() * births.sum() >= 3


def _has_status(table: Table, roles: Roles) -> Caution | None:
    """With no births named, a column of codes may be what tells of the calves."""
    is_chosen = table.instructions.columns.keys() & {"event", "birth", "calf_age"}
    if is_chosen or any(role.strength(c.name) for role in _CALVES for c in table.columns):
        return None
    codes = [
        c.name for c in table.spare() if c not in roles.values() and _is_status(table, c, roles)
    ]
    if not codes:
        return None
    offers = [Answer({"event": name}) for name in (*codes, "")]
    return Caution(f"{listed(codes)} may tell of calves, or not.", offers, confirmable=False)


def _flag_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    return None if content.coded(table, column) > MOST else "its cells are not yes and no"


_EVENT = Role("event", ("state", "code", "status"), misfit=_event_misfit)
_CALVES = (
    replace(BIRTH_ROLE, required=False),
    Role(
        "older_calf",
        usual=("older", "yearling", "dependent_calf", "previous_calf"),
        hints=("older", "yearling", "dependent"),
        misfit=_flag_misfit,
        suggests=_marks_older_calves,
        required=False,
    ),
    Role("calf_age", ("age_of_calf",), misfit=number_misfit, required=False),
)
WITH_CALVES = (
    Layout(
        "long",
        (YEAR_ROLE, FEMALE_ROLE, *_CALVES, SEEN_ROLE, BORN_ROLE, SEX_ROLE, AGE_ROLE),
        (*CODINGS, STATES),
        caution=_has_status,
    ),
    Layout(
        "long", (YEAR_ROLE, FEMALE_ROLE, _EVENT, BORN_ROLE, SEX_ROLE, AGE_ROLE), (STATES, IS_FEMALE)
    ),
)
"""Sightings that may record older calves too, or no calves at all."""
