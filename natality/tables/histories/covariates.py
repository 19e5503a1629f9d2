"""The value of a formula's variable at each female-year, from the table or derived from it."""

import numpy as np
import pandas as pd

from natality.errors import InputError
from natality.tables import content
from natality.tables.cells import Column, is_missing
from natality.tables.histories.records import Calves, Cells, Histories
from natality.tables.runs import one_of_each
from natality.tables.table import Table

_USUAL_MARKS = (-9999, -999, -99, 999, 9999)
_FAR_OUT = 3
"""A mark for a missing value is at least this many times the size of any real one."""


def _warn_of_marks(table: Table, column: Column) -> None:
    """Old programs write -999 for a missing value, which as a number would decide the slope."""
    values = table.parse_numbers(column).values
    is_mark = np.isin(values, _USUAL_MARKS)
    largest = np.fmax.reduce(np.abs(values[~is_mark]), initial=0)
    for mark in values[is_mark & (np.abs(values) > _FAR_OUT * largest)]:
        table.warnings.append(
            f"In {column.name}, {mark:g} is far from all other values, and was used as a number. "
            f"If it marks a missing value, give --code {mark:g}=missing."
        )


def column_values(table: Table, column: Column, factor: bool) -> np.ndarray:
    """Floats with NaN for missing; or, for a factor or mostly words, text with "" for missing."""
    parsed = table.parse_numbers(column)
    mostly_numbers = not parsed.problems or len(parsed.problems) < np.isfinite(parsed.values).sum()
    if mostly_numbers and not (factor or column.order):
        _warn_of_marks(table, column)
        return table.numbers(column, missing=True)
    table.check_names(column)
    # "none" is a usual name for a control group.
    levels = [
        "" if is_missing(text) and text.casefold() != "none" else text for text in column.stated
    ]
    return np.array(levels, object)[table.codes(column)]


def is_blank(values: np.ndarray) -> np.ndarray:
    return values == "" if values.dtype == object else np.isnan(values)


def _at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The values of these rows. Row -1 picks a blank that is appended."""
    blank = "" if values.dtype == object else np.nan
    return np.append(values, np.array([blank], values.dtype))[rows]


def _from_column(
    histories: Histories, column: Column, cells: Cells, values: np.ndarray
) -> np.ndarray:
    """An unseen year takes her value, or that year's, if nothing else changes the column."""
    if histories.row_cells is None:
        return _at(values, histories.row_of(cells))
    table, group = histories.table, histories.females.group
    given = np.flatnonzero(~is_blank(values))
    given_cells = Cells(*(index[given] for index in histories.row_cells))
    row_with_value = np.full(histories.seen.shape, -1, np.int32)
    row_with_value[given_cells] = given
    clash = np.zeros(len(values), bool)
    clash[given] = values[row_with_value[given_cells]] != values[given]
    table.refuse(
        clash, column, "differs from another row for this female and year. Give one value a year"
    )

    def by_female(cells: Cells) -> np.ndarray:
        return cells.female

    def by_year(cells: Cells) -> np.ndarray:
        return group[cells.female] * len(histories.seen) + cells.year

    result = _at(values, row_with_value[cells])
    fillable = is_blank(result) & ~histories.seen[cells]
    for owner in (by_female, by_year):
        example = np.full(max(len(group), table.group_count * len(histories.seen)), -1)
        example[owner(given_cells)] = given
        varies = values[example[owner(given_cells)]] != values[given]
        constant = np.bincount(table.group[given], varies, table.group_count) == 0
        filled = fillable & constant[group[cells.female]]
        result[filled] = _at(values, example[owner(cells)[filled]])
        fillable &= ~filled
    return result


def mother_born(histories: Histories, matters: bool = True) -> np.ndarray | None:
    """Each female's year of birth, from a born or an age column.

    Unless it `matters` to the result, a bad cell is only a warning.
    """
    table, row_cells = histories.table, histories.row_cells
    needed = None if matters else np.zeros(len(table), bool)
    if "born" in table.roles:
        beside = [
            role
            for role in ("born", "year", "died", "departed", "last_seen")
            if role in table.roles
        ]
        born = table.years("born", True, histories.first_month, beside, needed)
    elif "age" in table.roles and row_cells is not None:
        born = histories.calendar_year(row_cells) - table.amounts("age", missing=True)
    else:
        return None
    if row_cells is None:
        assert histories.her_row is not None
        return _at(born, histories.her_row)
    hers = np.full(len(histories.females.name), np.nan)
    np.fmin.at(hers, row_cells.female, born)
    # Ages may differ by one with the date of the sighting, but a year of birth may not.
    if "born" in table.roles:
        differs = born > hers[row_cells.female]
        table.refuse(differs, "born", "differs from her other rows. Correct it", needed=needed)
    return hers


def _age(histories: Histories, born: np.ndarray, cells: Cells) -> np.ndarray:
    """As recorded, or else from her year of birth."""
    derived = histories.calendar_year(cells) - born[cells.female]
    if "age" not in histories.table.roles:
        return derived
    recorded = _at(histories.table.numbers("age", missing=True), histories.row_of(cells))
    return np.where(np.isnan(recorded), derived, recorded)


def _previous_calf_died(
    histories: Histories, calf_died: np.ndarray, cells: Cells, yspb: np.ndarray
) -> np.ndarray:
    """One from the year after its death, for only then could she know of it when conceiving."""
    previous = cells.year - yspb
    fate = np.where(previous >= 0, calf_died[np.maximum(previous, 0), cells.female], np.nan)
    return np.where(np.isnan(fate), np.nan, fate < histories.calendar_year(cells))


def _of_previous_calf(
    histories: Histories, calves: Calves, values: np.ndarray, cells: Cells
) -> np.ndarray:
    """From the rows of the calves born in these cells.

    Of a litter, a number is the mean, and a word is missing unless all agree.
    """
    birth = np.ravel_multi_index(calves.birth, histories.seen.shape)
    return _by_litter(values[calves.row], birth, np.ravel_multi_index(cells, histories.seen.shape))


def _by_litter(values: np.ndarray, birth: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """One value for each `wanted` birth, from each calf's value and birth."""
    given = ~is_blank(values)
    litters, litter = np.unique(birth[given], return_inverse=True)
    found = values[given]
    if not len(litters):
        return _at(values, np.full(len(wanted), -1))
    if values.dtype == object:
        by_litter = found[one_of_each(litter)]
        by_litter[litter[by_litter[litter] != found]] = ""
    else:
        by_litter = np.bincount(litter, found) / np.bincount(litter)
    return _at(by_litter, pd.Index(litters).get_indexer(pd.Index(wanted)))


def _previous(
    histories: Histories, name: str, cells: Cells, yspb: np.ndarray, factor: bool
) -> np.ndarray:
    """The value at her previous birth."""
    table, year = histories.table, cells.year - yspb.astype(int)
    births = Cells(np.maximum(year, 0), cells.female)
    column = table.find(name)
    if column is not None and histories.calves is not None:
        values = column_values(table, column, factor)
        return _of_previous_calf(histories, histories.calves, values, births)
    if column is not None and histories.row_cells is None:
        raise InputError(
            f"{table.source} has one {column.name} for each female, so previous({name}) would be "
            f"the same. Use {name}."
        )
    values = covariate(histories, name, births, yspb, factor)
    # In the rows layout her first birth has no row.
    return _at(values, np.where((year >= 0) & histories.birth[births], np.arange(len(year)), -1))


def _say_whose(histories: Histories, calves: Calves, column: Column, values: np.ndarray) -> None:
    """In a pedigree a plain name is the mother's own, which may not be what was meant."""
    table, name = histories.table, column.name
    assert histories.her_row is not None
    advice = f"For the value on the row of her previous calf, write previous({name})."
    if is_blank(_at(values, histories.her_row)).all():
        raise InputError(f"{table.source}: no mother has a {name} on a row of her own. {advice}")
    given = ~is_blank(values[calves.row])
    mother, codes = calves.birth.female[given], table.codes(column)[calves.row[given]]
    differs_between_calves = content.distinct(mother, codes) > content.distinct(mother)
    notes = table.warnings if differs_between_calves else table.assumptions
    notes.append(f"{name} is the mother's own, from her row. {advice}")


def covariate(
    histories: Histories, name: str, cells: Cells, yspb: np.ndarray, factor: bool = False
) -> np.ndarray:
    """Any variable but `yspb` and `parity`, which come from the gap rule.

    A `factor` keeps its text, so that the level 1.10 is not 1.1.
    """
    table = histories.table
    if name.startswith("previous("):
        return _previous(histories, name.removeprefix("previous(")[:-1], cells, yspb, factor)
    if name == "year":
        return histories.calendar_year(cells).astype(float)
    if name == "female":
        return histories.females.name[cells.female].astype(object)
    if name == "previous_calf_died" and histories.calf_died is not None:
        return _previous_calf_died(histories, histories.calf_died, cells, yspb.astype(int))
    if name == "age" and (born := mother_born(histories)) is not None:
        return _age(histories, born, cells)
    column = table.find(name)
    if column is None:
        raise InputError(
            f'{table.source} has no column "{name}". {table.inventory()} A formula may also use '
            "yspb, parity and year; age, given the mothers' years of birth; and "
            "previous_calf_died, given a pedigree's deaths or a calf_survived column."
        )
    values = column_values(table, column, factor)
    if histories.calves is not None:
        _say_whose(histories, histories.calves, column, values)
    return _from_column(histories, column, cells, values)


def span_covariate(
    histories: Histories, name: str, span: np.ndarray, cells: Cells, yspb: np.ndarray, factor: bool
) -> np.ndarray:
    """`covariate` for rows that are steps of these spans."""
    table, spans, calves = histories.table, histories.spans, histories.calves
    assert spans is not None
    inner = name.removeprefix("previous(")[:-1] if name.startswith("previous(") else None
    column = table.find(inner or name)
    if name == "year" and not spans.dated:
        option = table.instructions.column_option("start")
        raise InputError(f"A formula with year needs the start of each interval. Give {option}.")
    if histories.layout == "spans" and name not in ("year", "female"):
        if inner:
            raise InputError(f"Each row of spans describes its own interval, so write {inner}.")
        return column_values(table, table.named(name, "--formula"), factor)[spans.row[span]]
    if spans.age is not None and (inner or name) == "age":
        return spans.age[span] + (0 if inner else yspb)
    if name == "previous_calf_died" and spans.young_died is not None:
        died = spans.young_died[span]
        return np.where(np.isnan(died), np.nan, died < spans.start[span] + yspb)
    if inner and column is not None and calves is not None and spans.of_calf is not None:
        return _by_litter(column_values(table, column, factor)[calves.row], spans.of_calf, span)
    years_since = histories.calendar_year(cells) - np.floor(np.nan_to_num(spans.start[span]))
    return covariate(histories, name, cells, years_since, factor)
