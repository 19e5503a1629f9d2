"""Reading a scenario's tables, each under its own entry and the options of the call."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.check import TableReading, Understood
from natality.analyses.expressions import compile_expression
from natality.analyses.projection.series import understand_catches
from natality.analyses.where import apply_where
from natality.errors import InputError, listed
from natality.tables import catch_roles
from natality.tables.catches import Catches, read_catches
from natality.tables.groups import read_groups
from natality.tables.instructions import Instructions
from natality.tables.rowset import Notes
from natality.tables.scenario import TABLES, for_scenario
from natality.tables.settings import Period, as_number, check_keys
from natality.tables.spreads import LARGEST_CV
from natality.tables.survey_roles import Measure, settle_surveys, survey_roles
from natality.tables.surveys import Surveys, read_surveys
from natality.tables.table import Table

_KEYS = ("file", "table", "column", "columns", "where", "layout", "date_order")
_MEASURES: dict[str, Measure] = {"abundance": "abundance", "indices": "index"}
_ROLES = {
    "catches": catch_roles.ROLES,
    **{key: survey_roles(measure) for key, measure in _MEASURES.items()},
}
_LEAST_CV = 1e-6


class ScenarioTables:
    """Reads a scenario's tables, and keeps what a result must say of them.

    A table that cannot be read gives nothing, so that `raise_faults` can list the faults of all.
    """

    def __init__(self, scenario: Mapping[str, Any], options: Instructions) -> None:
        self._entries = {key: _entry(scenario[key], key) for key in TABLES if key in scenario}
        self._tables: dict[str, Table] = {}
        self._faults: list[str] = []
        self.notes = Notes()
        self.readings: list[TableReading] = []
        for key, entry in self._entries.items():
            with self._collecting(key):
                self._tables[key] = _open(entry, key, options)
        self.raise_faults()
        self._share_columns(options.columns)
        self._filter(options.where)

    @contextmanager
    def _collecting(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._faults.append(for_scenario(str(error), key))

    def raise_faults(self) -> None:
        if self._faults:
            raise InputError("\n".join(self._faults))

    def _share_columns(self, columns: Mapping[str, str | None]) -> None:
        """A role without its table's name is for each table that has the role and the column."""
        for given, name in columns.items():
            prefix, _, role = given.rpartition(".")
            keys = [key for key in self._tables if prefix in ("", key) and role in _ROLES[key]]
            if not keys:
                known = "; ".join(f"{key} has {', '.join(_ROLES[key])}" for key in self._tables)
                raise InputError(f"--column {given}: there is no such role. The table {known}.")
            # If none has the column, each will say so.
            for key in [key for key in keys if name and self._tables[key].find(name)] or keys:
                table = self._tables[key]
                chosen = {**table.instructions.columns, role: name}
                table.instructions = replace(table.instructions, columns=chosen)

    def _filter(self, where: str | None) -> None:
        """The call's `where` is for each table that has all of its columns."""
        names = compile_expression(str(where), "--where").variables if where is not None else ()
        suited = [key for key, table in self._tables.items() if all(map(table.find, names))]
        if not suited:
            raise InputError(f"No table has all the columns that --where names: {listed(names)}.")
        for key, table in self._tables.items():
            given = [self._entries[key].get("where"), where if key in suited else None]
            texts = [str(text) for text in given if text is not None]
            count = len(table)
            if texts:
                with self._collecting(key):
                    apply_where(table, "({}) & ({})".format(*texts) if texts[1:] else texts[0])
            if where and key == "catches" in suited and suited[1:] and len(table) < count:
                table.warnings.append(
                    "--where left out catches as well as surveys. To keep every catch, put it in "
                    'the scenario instead, as in indices = { file = "...", where = "..." }.'
                )
        self.raise_faults()

    def _record(self, key: str, notes: Notes, understood: Understood) -> None:
        table = self._tables[key]
        unused = [f"Columns not used: {listed(table.unused(), 12)}."] if table.unused() else []

        def labelled(texts: list[str]) -> list[str]:
            return [f"{table.source}: {for_scenario(text, key)}" for text in dict.fromkeys(texts)]

        self.notes.warnings += labelled([*table.warnings, *notes.warnings])
        self.notes.assumptions += labelled([*table.assumptions, *notes.assumptions, *unused])
        self.readings.append(TableReading.of(table, understood))

    def catches(self) -> Catches | None:
        """The scenario's one series of catches."""
        table = self._tables["catches"]
        with self._collecting("catches"):
            columns = catch_roles.settle_catches(table)
            reading = read_groups(table, (), partial(read_catches, columns=columns))
            [[catches]] = reading.records
            assert isinstance(catches, Catches)  # Only one series among several can be bad alone.
            self._record("catches", reading.notes[0], understand_catches({"catch": [catches]}))
            return catches
        return None

    def surveys(self, key: str, modelled: Period | None) -> dict[str, Surveys]:
        """The series under this key by name; none if the scenario lacks it."""
        if key not in self._tables:
            return {}
        table, measure, cv = self._tables[key], _MEASURES[key], self._entries[key].get("cv")
        with self._collecting(key):
            if cv is not None:
                cv = as_number(f"{key}.cv", cv, _LEAST_CV, LARGEST_CV)
            columns = settle_surveys(table, measure, modelled, has_cv=cv is not None)
            if cv is not None and all(estimates.spreads for estimates in columns):
                table.warnings.append("The scenario's cv was not used, for the table has its own.")
            reading = read_groups(
                table, (), lambda rows: read_surveys(rows, measure, columns, modelled, cv)
            )
            self._record(key, reading.notes[0], _understand(reading.records))
            return reading.records
        return {}

    def sha256(self) -> str:
        digests = "".join(table.sha256 for table in self._tables.values())
        return hashlib.sha256(digests.encode()).hexdigest()


def _entry(given: Any, key: str) -> Mapping[str, Any]:
    entry = given if isinstance(given, Mapping) else {"table": given}
    check_keys(entry, _KEYS if key == "catches" else (*_KEYS, "cv"), key)
    frame, columns = entry.get("table"), entry.get("columns", {})
    if not isinstance(frame, pd.DataFrame) or not isinstance(columns, Mapping):
        raise InputError(
            f"{key} must be a DataFrame, and its columns a table of roles. To read files, use "
            "read_scenario."
        )
    return entry


def _open(entry: Mapping[str, Any], key: str, options: Instructions) -> Table:
    columns = dict(entry.get("columns", {}))
    if entry.get("column") is not None:
        columns[_MEASURES.get(key, "catch")] = entry["column"]
    own = replace(
        options,
        columns=columns,
        layout=entry.get("layout"),
        date_order=entry.get("date_order"),
        scenario_key=key,
    )
    table = Table(entry["table"], own)
    if "source" not in table.attrs:
        table.source = f"the {key} table"
    return table


def _understand(found: dict[str, Surveys]) -> Understood:
    frames = [pd.DataFrame({"series": name, **each._asdict()}) for name, each in found.items()]
    records = pd.concat(frames)
    # The first surveys of every series, rather than all of the first one.
    records = records.iloc[np.argsort(records.index, kind="stable")]
    return Understood({"series": len(found), "surveys": len(records)}, records)
