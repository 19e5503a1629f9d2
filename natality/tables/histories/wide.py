"""The wide layout: a row for each female and a column for each year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from natality.errors import InputError, check_choice, listed
from natality.tables import cells, dates
from natality.tables.cells import Column, Parsed
from natality.tables.histories.records import (
    MAX_SPAN,
    Females,
    Histories,
    frame_grid,
    number_females,
)
from natality.tables.runs import one_of_each
from natality.tables.table import Table

MEANINGS = ("unseen", "seen", "birth")


@dataclass
class Sheet:
    """A wide sheet's year columns, and the index in `MEANINGS` of each code."""

    years: list[tuple[int, Column]]
    codes: dict[str, float]
    first_month: int

    def _parse_codes(self, column: Column) -> Parsed:
        texts = [text.casefold().removesuffix(".0").removesuffix(",0") for text in column.levels]
        values = [self.codes.get(text, 0 if text in cells.MISSING else np.nan) for text in texts]
        problem = (
            "is not a code (blank or 0 unseen, 1 seen, 2 with newborn). Give its meaning with "
            "--code VALUE=unseen, seen or birth"
        )
        return Parsed(
            np.array(values, float),
            dict.fromkeys(np.flatnonzero(np.isnan(values)).tolist(), problem),
        )

    def _states(self, table: Table, column: Column) -> Parsed:
        return table.once("codes", column, lambda: self._parse_codes(column))

    def read(self, table: Table) -> Histories:
        females, female = _females(table)
        years = np.array([year for year, _ in self.years], float)
        every_group = np.arange(table.group_count).repeat(len(years))
        first_year, shape = frame_grid(
            table, females, every_group, np.tile(years, table.group_count)
        )
        # Where rows or columns are merged, a birth outranks a sighting.
        state = np.zeros(shape, np.int8)
        for year, column in self.years:
            values = table.values(column, self._states(table, column), missing=False)
            np.maximum.at(state[year - first_year[0]], female, values.astype(np.int8))
        return Histories(
            table=table,
            layout="wide",
            females=females,
            first_year=first_year,
            seen=state >= MEANINGS.index("seen"),
            birth=state >= MEANINGS.index("birth"),
            first_month=self.first_month,
            her_row=one_of_each(female),
        )

    def leave_out_totals(self, table: Table) -> None:
        """Rows at the foot of a wide sheet that count the rows above, whatever their label."""
        states = np.array([self._states(table, c).values[table.codes(c)] for _, c in self.years])
        numbers = np.nan_to_num(
            [table.parse_numbers(c).values[table.codes(c)] for _, c in self.years]
        )
        start = len(table)
        for row in range(len(table) - 1, max(3, len(table) - 10), -1):
            above = states[:, :row][:, ~np.isnan(states[:, :row]).any(axis=0)]
            counts = [(above == 2).sum(axis=1), (above > 0).sum(axis=1), above.sum(axis=1)]
            label = table.text("female", row).casefold()
            uncoded = np.isnan(states[:, row]) & (numbers[:, row] > 0)
            sums = (
                any(np.array_equal(numbers[:, row], count) for count in counts)
                and numbers[:, row].sum() > 5
            )
            if not (
                sums
                or uncoded.sum() > max(2, len(states) / 4)
                or label in ("calves", "births", "newborns")
            ):
                break
            start = row
        table.leave_out(np.arange(start, len(table)), "totals")


def _females(table: Table) -> tuple[Females, np.ndarray]:
    """The females, and which of them each row is."""
    names = table.texts("female")
    for row in np.flatnonzero(names == ""):
        names[row] = f"(row {table.number(row)})"
        table.group_notes[int(table.group[row])].warnings.append(
            f"Row {table.number(row)} has no id and counts as a female of her own."
        )
    distinct, code = np.unique(names.astype(str), return_inverse=True)
    females, female = number_females(table.group, code, distinct.astype(object))
    table.warn(
        np.bincount(female)[female] > 1,
        lambda rows: (
            f"Females with several rows had them merged: {listed(sorted(set(names[rows])))}. "
            "If that is wrong, give --column female=NAME."
        ),
    )
    return females, female


def year_columns(table: Table, first_month: int) -> tuple[list[tuple[int, Column]], list[str]]:
    """The columns headed by a year, and what was assumed in reading their headers."""
    parts, _, _, assumptions = dates.parse_dates([c.name for c in table.columns], table.date_order)
    years = parts[:, 0] - (parts[:, 1] < first_month)
    return [
        (int(y), c) for y, c in zip(years, table.columns, strict=True) if not np.isnan(y)
    ], assumptions


def settle_sheet(
    table: Table,
    roles: dict[str, Column],
    codes: Mapping[str, str],
    first_month: int,
    chosen: bool,
    by: Sequence[str],
) -> Sheet:
    """Find the years and, unless the user has `chosen` it, the column that names the females."""
    sheet = Sheet([], {"0": 0, "1": 1, "2": 2}, first_month)
    for code, meaning in codes.items():
        check_choice(f"--code {code}", meaning, MEANINGS)
        sheet.codes[cells.as_text(code).strip().casefold()] = MEANINGS.index(meaning)
    sheet.years, assumptions = year_columns(table, first_month)
    table.assumptions += assumptions
    if not sheet.years:
        raise InputError(f"{table.source} has no years among its headers. {table.inventory()}")
    dated = [any(column is other for _, other in sheet.years) for column in table.columns]
    others = [column for column, is_year in zip(table.columns, dated, strict=True) if not is_year]
    middle = np.median([year for year, _ in sheet.years])
    strays = [column for year, column in sheet.years if abs(year - middle) > MAX_SPAN / 2]
    for column in strays + [
        column for column in others if sum(map(str.isdigit, column.name[:5])) >= 3
    ]:
        raise InputError(
            f'{table.source}: the header "{column.name}" is not a year near the others. Correct it.'
        )
    # A year whose header was mistyped would otherwise pass for a covariate.
    start, stop = dated.index(True), len(dated) - dated[::-1].index(True)
    for place, column in enumerate(table.columns):
        coded = any(column.levels) and all(
            not text or text in sheet.codes for text in column.levels
        )
        if not dated[place] and (start < place < stop or (coded and place in (start - 1, stop))):
            table.warnings.append(
                f'The column "{column.name}" stands among the years and was not read as one.'
            )
    headers = [column.name for _, column in sheet.years]
    if repeated := sorted({name for name in headers if headers.count(name) > 1}):
        table.warnings.append(f"Columns with the same year were merged: {listed(repeated)}.")
    free = [c for c in others if c.name not in by and c is not roles.get("born")]
    if not chosen and free:
        # Her id tells nearly all rows apart; her pod or her mother does not.
        ranked = [
            *filter(None, [roles.get("female")]),
            *sorted(free, key=lambda column: not column.name),
        ]
        grouped = len(table) if not by else max(len(column.levels) for column in ranked)
        roles["female"] = next(
            (c for c in ranked if len(c.levels) > 0.8 * grouped and (c.name or len(free) == 1)),
            ranked[0],
        )
    return sheet
