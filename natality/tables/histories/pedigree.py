"""The pedigree layout: a row for each animal, with its mother and its year of birth."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from natality.errors import InputError, listed
from natality.tables.cells import Column, is_missing
from natality.tables.histories.records import MAX_SPAN, Histories, calf_fate, grid_shape
from natality.tables.table import Table

_DATES = ("born", "died", "last_seen")


def _marks_unknown(text: str) -> bool:
    return is_missing(text) or text.casefold() in ("0", "-1", "unkn", "wild")


def check_pedigree(table: Table, by: Sequence[str]) -> None:
    """Report names that nearly match, and groups that would split a mother's births."""
    if by:
        known = ~table.roles["mother"].where(map(_marks_unknown, table.roles["mother"].levels))
        codes = np.array(
            [table.codes("mother"), *(table.codes(table.named(name, "--by")) for name in by)]
        )
        ids = [table.codes("id")] if "id" in table.roles else []
        rows = np.unique(codes[:, known], axis=1)
        # Groups that reuse their ids are separate pedigrees.
        separate = any(len(np.unique(own)) < 0.9 * len(table) for own in ids)
        if not separate and (split := rows.shape[1] - len(np.unique(rows[0]))):
            table.warnings.append(
                f"--by splits mothers' births between groups {split:,} times, which lengthens "
                "their intervals. Group by a trait of the mother."
            )
    columns = [table.roles[role] for role in ("id", "mother") if role in table.roles]
    names = sorted(
        {text for column in columns for text in column.levels if not _marks_unknown(text)}
    )
    merged = tuple(text for column in columns for text in column.merged)
    table.check_names(
        Column(" and ".join(column.name for column in columns), np.arange(0), names, merged)
    )


def _known_mothers(table: Table, ids: np.ndarray) -> np.ndarray:
    """NA or 0 is an animal if one row has that id and unknown mothers are marked otherwise."""
    levels = table.roles["mother"].levels
    codes = table.codes("mother")
    marks = [code for code in np.unique(codes) if _marks_unknown(levels[code])]
    animals = [code for code in marks if levels[code] and (ids == levels[code]).sum() == 1]
    if animals == marks:
        problem = (
            "is an animal's id but may mean unknown. Leave unknown mothers blank, or rename the "
            "animal"
        )
        table.refuse(np.isin(codes, animals), "mother", problem)
    return ~np.isin(codes, [code for code in marks if code not in animals])


def _own_rows(
    table: Table, ids: np.ndarray, females: np.ndarray, years: dict[str, np.ndarray]
) -> np.ndarray:
    """Each mother's row, or -1 if she has none."""
    animals = pd.DataFrame({"id": ids, "mother": table.codes("mother"), **years}).drop_duplicates()
    repeated = np.zeros(len(table), bool)
    for row, name in animals["id"][animals["id"].duplicated()].items():
        repeated[row] = not _marks_unknown(name)
    if repeated.any():
        table.refuse(repeated, "id", "is the id of an earlier row with other details. Keep one row")
    animals = animals.drop_duplicates("id")
    return np.append(animals.index, -1)[pd.Index(animals["id"]).get_indexer(pd.Index(females))]


def read_pedigree(table: Table, first_month: int) -> Histories:
    """Every year counts as seen, from a mother's first birth until she was last known alive."""
    dated = [role for role in _DATES if role in table.roles]
    years = {role: np.full(len(table), np.nan) for role in _DATES}
    for role in dated:
        years[role] = table.years(role, missing=True, first_month=first_month, beside=dated)
        table.check_span(role, years[role], MAX_SPAN, among=years["born"])
    born, died = years["born"], years["died"]
    for role in dated[1:]:
        table.refuse(years[role] < born, role, "is before the animal's birth. Correct it")

    ids = table.texts("id") if "id" in table.roles else np.full(len(table), "", object)
    known = _known_mothers(table, ids)
    if (undated := known & np.isnan(born)).any():
        table.warnings.append(
            f"Dropped {undated.sum():,} births with no year, at rows "
            f"{listed(table.number(undated))}."
        )
    calves = np.flatnonzero(known & ~undated)
    if not len(calves):
        raise InputError(f"{table.source}: no animal has both a known mother and a year of birth.")
    _, first_calf, mother = np.unique(
        table.codes("mother")[calves], return_index=True, return_inverse=True
    )
    females = table.texts("mother")[calves[first_calf]]
    own = _own_rows(table, ids, females, years)
    hers = {role: np.where(own >= 0, values[own], np.nan) for role, values in years.items()}

    early = np.zeros(len(table), bool)
    early[calves] = (born[calves] < hers["born"][mother]) | (own[mother] == calves)
    table.refuse(
        early, "born", "is not after the mother's own birth. Correct the year or the mother"
    )
    if len(late := calves[born[calves] > hers["died"][mother]]):
        table.warnings.append(
            "Births after the mother's death were kept, and extend her history: rows "
            f"{listed(table.number(late))}."
        )

    last = np.where(np.isnan(hers["died"]), hers["last_seen"], hers["died"])
    if not np.isnan(died).all():
        last[np.isnan(last) & (own >= 0)] = np.nanmax(list(years.values()))
    if np.isnan(last).any():
        table.warnings.append(
            f"{np.isnan(last).sum():,} of {len(last):,} mothers have no year of death or last "
            "sighting, so their histories end at their last birth. This shortens the estimate."
        )
    start = np.full(len(females), np.inf)
    np.minimum.at(start, mother, born[calves])
    np.fmax.at(last, mother, born[calves])

    first, shape = grid_shape(table, np.append(start, last), len(females))
    year = first + np.arange(shape[0])[:, None]
    cell = (born[calves].astype(int) - first, mother)
    birth = np.zeros(shape, bool)
    birth[cell] = True
    seen = (year >= start) & (year <= last)
    histories = Histories(
        table, females, first, seen, birth, np.broadcast_to(own, shape), first_month
    )
    if "calf_survived" in table.roles or not np.isnan(died).all():
        fate = np.where(died <= born + 1, died, np.inf)
        histories.calf_died = np.full(shape, np.nan)
        fate = calf_fate(table, born) if "calf_survived" in table.roles else fate
        np.fmax.at(histories.calf_died, cell, fate[calves])
    return histories
