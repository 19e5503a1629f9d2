"""The catch series of a table's groups, and what `--check` shows of them."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.check import TableCheck, Understood
from natality.analyses.run import Run
from natality.errors import InputError
from natality.tables.catch_roles import CatchColumns
from natality.tables.catches import BadSeries, Catches, read_catches
from natality.tables.groups import read_groups
from natality.tables.rowset import Notes
from natality.tables.table import Table
from natality.tables.yearly import joined


class LabelledSeries(NamedTuple):
    label: dict[str, str]
    catches: Catches | BadSeries
    notes: Notes


def read_series(table: Table, columns: CatchColumns) -> list[LabelledSeries]:
    """Every series of every group."""
    reading = read_groups(table, table.instructions.by, partial(read_catches, columns=columns))
    by_group = dict(zip(reading.readable, reading.records, strict=True))
    for group, error in reading.errors.items():
        by_group[group] = [BadSeries(error) for _ in columns.series]
    labelled = []
    for group, label in enumerate(reading.labels):
        for added, catches in zip(columns.series, by_group[group], strict=True):
            series = {"series": joined(added, "+")} if len(columns.series) > 1 else {}
            labelled.append(LabelledSeries(label | series, catches, reading.notes[group]))
    return labelled


def check_series(run: Run, table: Table, columns: CatchColumns) -> TableCheck:
    """A series that cannot be read is a warning, if another can be."""
    reading = read_groups(table, table.instructions.by, partial(read_catches, columns=columns))
    names = [joined(added, "+") for added in columns.series] if columns.series[1:] else ["catch"]
    good: dict[str, list[Catches]] = {name: [] for name in names}
    errors = []
    for group in reading.records:
        for name, catches in zip(names, group, strict=True):
            if isinstance(catches, BadSeries):
                errors.append(catches.error)
            else:
                good[name].append(catches)
    if not any(good.values()):
        raise InputError("\n".join(errors))
    table.warnings += errors
    return run.checked(table, reading, understand_catches(good))


def understand_catches(series: Mapping[str, Sequence[Catches]]) -> Understood:
    """By its name, each series in the groups that could read it. Records are the first group's."""
    series = {name: groups for name, groups in series.items() if groups}
    every = [catches for groups in series.values() for catches in groups]
    first, last = min(c.first_year for c in every), max(c.last_year for c in every)
    counts: dict[str, int | float] = {"years": last - first + 1}
    columns = {}
    for name, groups in series.items():
        counts[f"total_{name}"] = float(sum(catches.values.sum() for catches in groups))
        years = groups[0].first_year + np.arange(len(groups[0].values))
        columns[name] = pd.Series(groups[0].values, years)
    records = pd.DataFrame(columns)
    return Understood(counts, records.reset_index(names="year", allow_duplicates=True))
