"""A scenario file, with the tables that it names."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from natality.errors import InputError
from natality.files import PathLike
from natality.tables.catches import BadSeries, Catches, read_catches, series_columns
from natality.tables.read import read_table
from natality.tables.rowset import Notes
from natality.tables.settings import Period, check_keys, read_settings
from natality.tables.surveys import Measure, Surveys, read_surveys
from natality.tables.table import Table

TABLES = ("catches", "abundance", "indices")
_READING = ("sheet", "encoding", "decimal")


def read_scenario(path: PathLike) -> dict[str, Any]:
    """The scenario's keys, with each table as `{"table": DataFrame, "file": Path, ...}`.

    File names are relative to the scenario.
    """
    scenario = read_settings(path)
    for key in TABLES:
        if key in scenario:
            scenario[key] = _with_table(scenario[key], key, Path(path))
    return scenario


def _with_table(given: object, key: str, scenario: Path) -> dict[str, Any]:
    entry: dict[str, Any] = dict(given) if isinstance(given, dict) else {"file": given}
    if not isinstance(entry.get("file"), str) or "table" in entry:
        raise InputError(
            f'{scenario.name}: {key} must name a file, as "a.csv" or {{ file = "a.csv" }}.'
        )
    options = {name: str(entry.pop(name)) for name in _READING if name in entry}
    file = scenario.absolute().parent / entry["file"]
    return entry | {"file": file, "table": read_table(file, **options)}


class _Entry(NamedTuple):
    table: Table
    columns: dict[str, str]
    """By role."""
    column: str | None
    """Of the catches, estimates or indices themselves."""


class ScenarioTables:
    """Reads a scenario's tables, and keeps what a result must say of those that were read."""

    def __init__(self, scenario: Mapping[str, Any]) -> None:
        self._scenario = scenario
        self._opened: list[Table] = []

    def _open(self, key: str) -> _Entry:
        entry = self._scenario[key]
        if not isinstance(entry, Mapping):
            entry = {"table": entry}
        check_keys(entry, ("file", "table", "column", "columns"), key)
        frame, columns = entry.get("table"), entry.get("columns", {})
        if not isinstance(frame, pd.DataFrame) or not isinstance(columns, Mapping):
            raise InputError(
                f"{key} must be a DataFrame, and its columns a table of roles. To read files, use "
                "read_scenario."
            )
        table = Table(frame)
        self._opened.append(table)
        return _Entry(table, dict(columns), entry.get("column"))

    def catches(self) -> Catches:
        """The scenario's one series of catches."""
        table, chosen, column = self._open("catches")
        columns = series_columns(table, chosen, [] if column is None else [column])
        if len(columns) > 1:
            raise InputError(
                f"{table.source} has several series. Choose one: catches = "
                f'{{ file = "...", column = "{columns[0].name}" }}.'
            )
        [[catches]] = read_catches(table, columns)
        if isinstance(catches, BadSeries):
            raise InputError(catches.error)
        return catches

    def surveys(self, key: str, measure: Measure, modelled: Period) -> dict[str, Surveys]:
        """The series under this key by name; none if the scenario lacks it."""
        if key not in self._scenario:
            return {}
        table, chosen, column = self._open(key)
        if column is not None:
            chosen[measure] = column
        return read_surveys(table, measure, chosen, modelled)

    def notes(self) -> Notes:
        notes = Notes()
        for table in self._opened:
            notes.extend(Notes(table.warnings, table.assumptions))
        return notes

    def sha256(self) -> str:
        digests = "".join(table.sha256 for table in self._opened)
        return hashlib.sha256(digests.encode()).hexdigest()
