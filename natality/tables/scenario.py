"""A scenario file, with the tables that it names."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from natality.errors import InputError
from natality.files import PathLike
from natality.tables.read import read_table
from natality.tables.settings import read_settings

TABLES = ("catches", "abundance", "indices")
_READING = ("sheet", "encoding", "decimal")
_READING_OPTION = re.compile(rf"--({'|'.join(_READING)}|date-order)\b")


def read_scenario(path: PathLike) -> dict[str, Any]:
    """Read the scenario of an assessment, with its tables, so that you can change it for `assess`.

    Args:
        path: A TOML file. The file names in it are relative to it.

    Returns:
        The scenario's keys, with each table as `{"table": DataFrame, "file": Path, ...}`.
    """
    scenario, errors = read_settings(path), []
    for key in TABLES:
        if key in scenario:
            try:
                scenario[key] = _with_table(scenario[key], key, Path(path))
            except InputError as error:
                errors.append(for_scenario(str(error), key))
    if errors:
        raise InputError("\n".join(errors))
    return scenario


def for_scenario(message: str, key: str) -> str:
    """Other commands take these options as flags, and a scenario as keys of each table."""
    lines = []
    for line in message.split("\n"):
        if found := _READING_OPTION.search(line):
            name = found[1].replace("-", "_")
            entry = f'{key} = {{ file = "...", {name} = "..." }}'
            line = line.replace(found[0], f"the key {name}")
            line += f" That key goes in the scenario, as in {entry}."
        lines.append(line)
    return "\n".join(lines)


def _with_table(given: object, key: str, scenario: Path) -> dict[str, Any]:
    entry: dict[str, Any] = dict(given) if isinstance(given, dict) else {"file": given}
    if not isinstance(entry.get("file"), str) or "table" in entry:
        raise InputError(
            f'{scenario.name}: {key} must name a file, as "a.csv" or {{ file = "a.csv" }}.'
        )
    options = {name: str(entry.pop(name)) for name in _READING if name in entry}
    file = scenario.absolute().parent / entry["file"]
    if "log_covariance" in entry:
        entry["log_covariance"] = _with_tables(entry["log_covariance"], scenario)
    return entry | {"file": file, "table": read_table(file, **options)}


def _with_tables(given: object, scenario: Path) -> Any:
    """A file's name as its table; and likewise a name for each of several series."""
    if isinstance(given, dict):
        return {series: _with_tables(name, scenario) for series, name in given.items()}
    if not isinstance(given, str):
        raise InputError(f'{scenario.name}: log_covariance must name a file, as "a.csv".')
    table = read_table(file := scenario.absolute().parent / given)
    table.attrs["file"] = file
    return table


def named_files(scenario: Mapping[str, Any]) -> list[Path]:
    """Every file that `read_scenario` read, so that no output is written over one."""
    files = []
    for key, value in scenario.items():
        if key == "file":
            files.append(value)
        elif isinstance(value, Mapping):
            files += named_files(value)
        elif "file" in getattr(value, "attrs", {}):
            files.append(value.attrs["file"])
    return files
