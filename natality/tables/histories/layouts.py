"""Settling which layout a table of histories has, and choosing its reader."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from natality.errors import InputError, check_choice, listed
from natality.tables import cells
from natality.tables.codings import IS_FEMALE
from natality.tables.histories.across import check_not_across, stack_births
from natality.tables.histories.births import read_births
from natality.tables.histories.calf_roles import WITH_CALVES
from natality.tables.histories.first_births import check_first_births
from natality.tables.histories.long import check_not_spans, read_long
from natality.tables.histories.occasions import (
    STATES,
    check_headers,
    check_not_transposed,
    find_occasions,
)
from natality.tables.histories.pedigree import check_pedigree
from natality.tables.histories.pedigree_roles import BIRTH_WORDS, PEDIGREE, SEXED_PEDIGREE
from natality.tables.histories.plausibility import judged
from natality.tables.histories.records import Histories
from natality.tables.histories.sheet_roles import sheet_layouts
from natality.tables.histories.sheets import read_sheet
from natality.tables.histories.sighting_roles import (
    BIRTHS,
    BIRTHS_OR_LITTERS,
    LONG,
    LONG_LITTERS,
    ROWS,
    names_births,
)
from natality.tables.histories.span_roles import NAMED_SPANS, PROVEN_SPANS, check_not_all_closed
from natality.tables.histories.spans import read_spans, settle_coding
from natality.tables.names import several
from natality.tables.questions import Question
from natality.tables.roles import Layout
from natality.tables.settle import fits, settle
from natality.tables.table import Table

LAYOUTS = ("long", "wide", "encounters", "pedigree", "rows", "spans")
SIGHTLESS_PEDIGREE = replace(PEDIGREE, codings=(STATES,))
"""It is recognised only to be refused, since its mothers' births could pass for sightings."""
Reader = Callable[[Table], Histories]
_SPAN_COLUMNS = 4
"""A female, a flag, a start, and a duration or an end."""


class Timing(NamedTuple):
    """The options about time that bear on the reading."""

    step: str | None = None
    duration_unit: str | None = None
    first_birth: bool = False

    @property
    def within_years(self) -> bool:
        return self.step not in (None, "year")


_YEARLY = Timing()


def settle_layout(
    table: Table,
    first_month: int = 1,
    first_year: int | None = None,
    with_calves: bool = False,
    timing: Timing = _YEARLY,
) -> Reader:
    """Settle the layout and the columns' roles, and return the reader of its groups.

    `with_calves`, the code 3 is an older calf, and the table need record no births.
    """
    read = _choose_reader(table, first_month, first_year, with_calves, timing)
    return lambda rows: judged(read(rows))


def _choose_reader(
    table: Table, first_month: int, first_year: int | None, with_calves: bool, timing: Timing
) -> Reader:
    stack_births(table)
    if not table.instructions.layout and "born" not in table.instructions.columns:
        check_not_across(table, BIRTH_WORDS)
    asked, chosen = table.instructions.layout, dict(table.instructions.columns)
    check_choice("--layout", asked or "long", LAYOUTS)
    # The occasions are many columns, and so no ordinary role.
    named_occasions = chosen.pop("occasions", None)
    codes = {"3": "older"} if with_calves else {}
    codes.update(table.instructions.codes)
    table.instructions = replace(table.instructions, columns=chosen, codes=codes)
    occasions = find_occasions(table, named_occasions, first_month, needs_births=not with_calves)
    if occasions is not None and asked is None:
        check_not_transposed(table, occasions)
    sheets = sheet_layouts(table, occasions, are_chosen=bool(named_occasions))
    if asked == "wide" and sheets[0].name != "wide":
        raise InputError(f"{table.source} has no years among its headers. {table.inventory()}")
    layouts = sheets[:1] if named_occasions else _layouts(table, sheets, with_calves, timing)
    try:
        layout = settle(table, layouts, "histories")
    except InputError as error:
        if not with_calves and not isinstance(error, Question):
            check_not_all_closed(table)
        if "born" not in chosen:
            check_not_across(table)
        raise
    if layout is SIGHTLESS_PEDIGREE:
        raise InputError(
            f"{table.source} is a pedigree, which does not say when each female was seen. Use "
            "natality intervals for it."
        )
    if first_year is not None and layout.name != "encounters":
        raise InputError(
            f"--first-year is for encounter histories, and {table.source} gives its own years."
        )
    _check_timing(table, timing)
    if layout.name == "pedigree":
        check_pedigree(table)
        return partial(read_births, first_month=first_month, in_steps=timing.within_years)

    if "female" in table.roles:
        _check_names(table)
    if layout.name == "spans":
        coding = settle_coding(table, timing.duration_unit)
        return partial(read_spans, coding=coding, first_month=first_month)
    if layout.name in ("long", "rows"):
        _check_females_recur(table)
        check_not_spans(table)
        births = BIRTHS if with_calves else BIRTHS_OR_LITTERS
        return lambda rows: _without_males(read_long(rows, first_month, births))
    occasions = occasions if layout.reserved else None
    if occasions is not None:
        table.assumptions += occasions.assumptions
        first, last = occasions.columns[0].name, occasions.columns[-1].name
        table.assumptions.append(
            f"The years are {len(occasions.columns)} columns, {first} to {last}."
        )
        if not named_occasions:
            check_headers(table, occasions)
    return lambda rows: _without_males(read_sheet(rows, occasions, first_year, first_month))


def _layouts(table: Table, sheets: list[Layout], with_calves: bool, timing: Timing) -> list[Layout]:
    """Spans could pass for sightings or for births, so where their dates prove them, they win."""
    roomy = len(table.spare()) >= _SPAN_COLUMNS
    proven = next((spans for spans in PROVEN_SPANS if roomy and fits(table, spans)), None)
    if with_calves and (proven or table.instructions.layout == "spans"):
        raise InputError(
            f"{table.source} has a row for each interval. Such spans do not say when each female "
            "was seen. Use natality intervals for them."
        )
    if with_calves:
        return [*WITH_CALVES, SIGHTLESS_PEDIGREE, *sheets]
    litters = [] if names_births(table) else [LONG_LITTERS]
    pedigree = SEXED_PEDIGREE if timing.first_birth else PEDIGREE
    return proven or [LONG, *litters, ROWS, pedigree, *sheets, *NAMED_SPANS]


def _check_timing(table: Table, timing: Timing) -> None:
    if timing.duration_unit and table.layout != "spans":
        raise InputError(
            f"--duration-unit is for spans, and {table.source} was read in the {table.layout} "
            "layout. If it has a row for each interval, give --layout spans."
        )
    if timing.within_years and table.layout not in ("spans", "pedigree"):
        raise InputError(
            f"--step {timing.step} needs spans, or a pedigree with the dates of births. "
            f"{table.source} was read in the {table.layout} layout, which counts whole years."
        )
    if timing.first_birth:
        check_first_births(table)


def _check_names(table: Table) -> None:
    table.check_names("female")
    if odd := [text for text in table.roles["female"].levels if text and cells.is_missing(text)]:
        table.warnings.append(
            f"In {table.roles['female'].name}, {listed(odd)} counts as the name of one female. If "
            "it marks unknown females, remove those rows."
        )


def _check_females_recur(table: Table) -> None:
    """A row number can pass for a female's name. A single year is refused later, as such."""
    female, year = table.roles["female"], table.roles["year"]
    if len(female.levels) == len(table) > 1 and len(year.levels) > 1:
        option = table.instructions.column_option("female")
        raise InputError(
            f'{table.source}: "{female.name}" differs in every row, so no female has a second '
            f"birth. If another column names her, give {option}."
        )


def _without_males(histories: Histories) -> Histories:
    """A male seen with a calf is no mother, and says nothing of how often females are seen."""
    table = histories.table
    if "sex" not in table.roles:
        return histories
    # Nothing depends on a sex that cannot be read: the animal stays, as it would with no column.
    is_male = table.coded("sex", IS_FEMALE, missing=True, needed=np.zeros(len(table), bool)) == 0
    if histories.row_cells is None:
        male = is_male[histories.her_row]
    else:
        female = histories.row_cells.female
        male = 2 * np.bincount(female, is_male) > np.bincount(female)
    names, group = histories.females
    # Where no young are recorded only survival is estimated, and that for both sexes.
    male &= (np.bincount(group, histories.with_young.any(axis=0)) > 0)[group]
    if histories.row_cells is None:
        table.leave_out(
            np.isin(np.arange(len(table)), np.asarray(histories.her_row)[male]), "males"
        )
    else:
        table.leave_out(male[histories.row_cells.female], "males")
    with_births = male & histories.birth.any(axis=0)
    table.warn_groups(
        np.bincount(group, with_births) > 0,
        lambda number: (
            f"Left out as males, though they have births: "
            f"{listed(names[with_births & (group == number)])}. To keep them, give "
            f"{table.instructions.column_option('sex', '')}."
        ),
    )
    males = np.bincount(group[male])
    table.assume_groups(males > 0, lambda number: f"Left out {several(males[number], 'male')}.")
    older = None if histories.older_calf is None else histories.older_calf & ~male
    return replace(
        histories, seen=histories.seen & ~male, birth=histories.birth & ~male, older_calf=older
    )
