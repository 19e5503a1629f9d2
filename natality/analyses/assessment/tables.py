"""Reading a scenario's tables, each under its own entry and the options of the call."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.check import TableReading, Understood
from natality.analyses.formula.derived import derive_columns
from natality.analyses.formula.expressions import compile_expression
from natality.analyses.formula.where import all_of, apply_where
from natality.analyses.projection.series import understand_catches
from natality.errors import InputError, listed
from natality.tables import catch_roles
from natality.tables.catches import BadSeries, Catches, read_catches
from natality.tables.covariance import read_covariance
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
_BOUNDS = ("low", "high")
_KEYS_BY_TABLE = {"catches": _BOUNDS, "abundance": ("cv",), "indices": ("cv", "log_covariance")}
_MEASURES: dict[str, Measure] = {"abundance": "abundance", "indices": "index"}
_ROLES = {
    "catches": catch_roles.ROLES,
    **{key: survey_roles(measure) for key, measure in _MEASURES.items()},
}
_LEAST_CV = 1e-6
_CV_MISMATCH = 0.15  # Wider than the rounding of a CV to one digit.


class CatchRange(NamedTuple):
    low: Catches
    """Or the only series."""
    high: Catches | None


class ScenarioTables:
    """Reads a scenario's tables, and keeps what a result must say of them.

    A table that cannot be read gives nothing, so that `raise_faults` can list the faults of all.
    """

    def __init__(self, scenario: Mapping[str, Any], options: Instructions) -> None:
        self._entries = {key: _entry(scenario[key], key) for key in TABLES if key in scenario}
        self._tables: dict[str, Table] = {}
        self._faults: list[str] = []
        self._digests: list[str] = []
        """Of the covariances, which are not among the tables."""
        self.notes = Notes()
        self.readings: list[TableReading] = []
        for key, entry in self._entries.items():
            with self._collecting(key):
                self._tables[key] = _open(entry, key, options)
        self.raise_faults()
        self._share_columns(options.columns)
        self._filter(options.where)
        for key, table in self._tables.items():
            with self._collecting(key):
                derive_columns(table)
        self.raise_faults()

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
        names = compile_expression(where, "--where", True).variables if where is not None else ()
        suited = [key for key, table in self._tables.items() if all(map(table.find, names))]
        if not suited:
            raise InputError(f"No table has all the columns that --where names: {listed(names)}.")
        for key, table in self._tables.items():
            count, own = len(table), all_of(self._entries[key].get("where"))
            if condition := all_of([own, where if key in suited else None]):
                with self._collecting(key):
                    apply_where(table, condition)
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

    def catches(self) -> CatchRange | None:
        """The scenario's one series of catches, or its low and its high one."""
        table, entry = self._tables["catches"], self._entries["catches"]
        with self._collecting("catches"):
            bounds = [str(entry[key]) for key in _BOUNDS if key in entry]
            if bounds and (len(bounds) < len(_BOUNDS) or table.instructions.columns.get("catch")):
                raise InputError("catches needs both low and high, or else one column.")
            columns = catch_roles.settle_catches(table, bounds)
            reading = read_groups(table, (), partial(read_catches, columns=columns))
            [found] = reading.records
            if errors := [each.error for each in found if isinstance(each, BadSeries)]:
                raise InputError("\n".join(errors))
            series = [each for each in found if isinstance(each, Catches)]
            named = zip(_BOUNDS if bounds else ["catch"], series, strict=True)
            understood = understand_catches({name: [each] for name, each in named})
            self._record("catches", reading.notes[0], understood)
            low, high = series[0], series[-1]
            if len(reversed_years := low.first_year + np.flatnonzero(low.values > high.values)):
                self.notes.warnings.append(
                    f"{table.source}: the low catch exceeds the high one in "
                    f"{listed(reversed_years)}. Check those years."
                )
            return CatchRange(low, high if bounds else None)
        return None

    def covariances(self, indices: dict[str, Surveys]) -> dict[str, np.ndarray]:
        """For each index that the scenario gives one."""
        given, found = self._entries.get("indices", {}).get("log_covariance"), {}
        if given is None or not indices:
            return {}
        with self._collecting("indices"):
            if not isinstance(given, Mapping) and len(indices) > 1:
                raise InputError(
                    f"There are several indices: {listed(indices)}. Say which each covariance is "
                    f'for, as in log_covariance = {{ "{next(iter(indices))}" = "a.csv" }}.'
                )
            by_series = given if isinstance(given, Mapping) else dict.fromkeys(indices, given)
            check_keys(by_series, indices, "log_covariance")
            for name, matrix in by_series.items():
                if np.ndim(matrix) != 2:
                    raise InputError(
                        "log_covariance must be a matrix. For files, use read_scenario."
                    )
                frame = matrix if isinstance(matrix, pd.DataFrame) else pd.DataFrame(matrix)
                found[name] = read_covariance(frame, indices[name].year, self.notes.assumptions)
                self._digests.append(hashlib.sha256(found[name].tobytes()).hexdigest())
                self._compare_cvs(name, indices[name], found[name])
        return found

    def _compare_cvs(self, name: str, index: Surveys, covariance: np.ndarray) -> None:
        """CVs that disagree with the diagonal are a sign of the wrong file, or the wrong order."""
        implied = np.sqrt(np.expm1(np.diag(covariance)))
        differs = np.abs(np.log(implied / index.cv)) > _CV_MISMATCH
        if differs.any():
            self.notes.warnings.append(
                f'The CVs of "{name}" disagree with its log_covariance in '
                f"{listed(index.year[differs])}. The covariance was used."
            )

    def surveys(self, key: str, modelled: Period | None) -> dict[str, Surveys]:
        """The series under this key by name; none if the scenario lacks it."""
        if key not in self._tables:
            return {}
        table, measure, cv = self._tables[key], _MEASURES[key], self._entries[key].get("cv")
        with self._collecting(key):
            if cv is not None:
                cv = as_number(f"{key}.cv", cv, _LEAST_CV, LARGEST_CV)
            covariance = self._entries[key].get("log_covariance")
            replaced = covariance is not None and not isinstance(covariance, Mapping)
            columns = settle_surveys(table, measure, modelled, has_cv=cv is not None or replaced)
            if cv is not None and all(estimates.spreads for estimates in columns):
                table.warnings.append("The scenario's cv was not used, for the table has its own.")
            stated = np.nan if replaced else cv
            reading = read_groups(
                table, (), lambda rows: read_surveys(rows, measure, columns, modelled, stated)
            )
            self._record(key, reading.notes[0], _understand(reading.records))
            return reading.records
        return {}

    def sha256(self) -> str:
        digests = "".join(table.sha256 for table in self._tables.values())
        digests += "".join(self._digests)
        return hashlib.sha256(digests.encode()).hexdigest()


def _entry(given: Any, key: str) -> Mapping[str, Any]:
    entry = given if isinstance(given, Mapping) else {"table": given}
    check_keys(entry, (*_KEYS, *_KEYS_BY_TABLE[key]), key)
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
    instructions = replace(
        options,
        columns=columns,
        layout=entry.get("layout"),
        date_order=entry.get("date_order"),
        scenario_key=key,
    )
    table = Table(entry["table"], instructions)
    if "source" not in table.attrs:
        table.source = f"the {key} table"
    return table


def _understand(found: dict[str, Surveys]) -> Understood:
    frames = [pd.DataFrame({"series": name, **each._asdict()}) for name, each in found.items()]
    records = pd.concat(frames)
    # The first surveys of every series, rather than all of the first one.
    records = records.iloc[np.argsort(records.index, kind="stable")]
    return Understood({"series": len(found), "surveys": len(records)}, records)
