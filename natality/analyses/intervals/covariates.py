"""The value of a formula's variable at each female-year, from the table or derived."""

import numpy as np

from natality.errors import InputError
from natality.tables.cells import Column, is_missing
from natality.tables.histories.records import Cells, Histories
from natality.tables.table import Table


def column_values(table: Table, column: Column, factor: bool) -> np.ndarray:
    """Floats with NaN for missing; or, for a factor or mostly words, text with "" for missing."""
    parsed = table.parse_numbers(column)
    if not factor and (
        len(parsed.problems) < np.isfinite(parsed.values).sum() or not parsed.problems
    ):
        return table.numbers(column, missing=True)
    table.check_names(column)
    # "none" is a usual name for a control group.
    levels = [
        "" if is_missing(text) and text.casefold() != "none" else text for text in column.levels
    ]
    return np.array(levels, object)[table.codes(column)]


def is_blank(values: np.ndarray) -> np.ndarray:
    return values == "" if values.dtype == object else np.isnan(values)


def _at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Row -1 picks the blank that is appended."""
    return np.append(values, np.array(["" if values.dtype == object else np.nan], values.dtype))[
        rows
    ]


def _from_column(
    histories: Histories, column: Column, cells: Cells, values: np.ndarray
) -> np.ndarray:
    """A year with no row takes her value, or that year's, if nothing else changes the column."""
    if histories.row_cells is None:
        return _at(values, histories.source[cells])
    given = np.flatnonzero(~is_blank(values))
    year, female = (index[given] for index in histories.row_cells)
    source = np.full(histories.source.shape, -1, np.int32)
    source[year, female] = given
    clash = np.zeros(len(values), bool)
    clash[given] = values[source[year, female]] != values[given]
    histories.table.refuse(
        clash, column, "differs from another row for this female and year. Give one value a year"
    )

    result = _at(values, source[cells])
    for axis, index in ((1, female), (0, year)):
        example = np.full(source.shape[axis], -1)
        example[index] = given
        if np.array_equal(values[example[index]], values[given]):
            fillable = is_blank(result) & ~histories.seen[cells]
            return np.where(fillable, _at(values, example[cells[axis]]), result)
    return result


def mother_born(histories: Histories) -> np.ndarray | None:
    """Each female's year of birth, from a born or an age column."""
    table = histories.table
    if "born" in table.roles:
        beside = [role for role in ("born", "year", "died", "last_seen") if role in table.roles]
        born = table.years("born", missing=True, beside=beside, first_month=histories.first_month)
    elif "age" in table.roles and histories.row_cells is not None:
        born = histories.first_year + histories.row_cells[0] - table.amounts("age", missing=True)
    else:
        return None
    if histories.row_cells is None:
        return _at(born, histories.source[0])
    hers = np.full(len(histories.females), np.nan)
    np.fmin.at(hers, histories.row_cells[1], born)
    if "born" in table.roles:
        table.refuse(
            born > hers[histories.row_cells[1]], "born", "differs from her other rows. Correct it"
        )
    return hers


def covariate(histories: Histories, name: str, cells: Cells, yspb: np.ndarray) -> np.ndarray:
    """Any variable but `yspb` and `parity`, which come from the gap rule."""
    table = histories.table
    year = histories.first_year + cells[0].astype(float)
    if name == "year":
        return year
    if name == "female":
        return histories.females[cells[1]].astype(object)
    if name == "previous_calf_died" and histories.calf_died is not None:
        previous = cells[0] - yspb
        fate = np.where(
            previous >= 0, histories.calf_died[np.maximum(previous, 0), cells[1]], np.nan
        )
        return np.where(np.isnan(fate), np.nan, fate < year)
    if name == "age" and (born := mother_born(histories)) is not None:
        derived = year - born[cells[1]]
        if "age" not in table.roles:
            return derived
        recorded = _at(table.numbers("age", missing=True), histories.source[cells])
        return np.where(np.isnan(recorded), derived, recorded)
    column = table.find(name)
    if column is None:
        raise InputError(
            f'{table.source} has no column "{name}". {table.inventory()} A formula may also use '
            "yspb, "
            "parity and year; age, given the mothers' years of birth; and previous_calf_died, "
            "given a pedigree's deaths or a calf_survived column."
        )
    return _from_column(
        histories, column, cells, column_values(table, column, name in histories.factors)
    )
