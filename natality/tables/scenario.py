"""A scenario file, with the tables that it names."""

from pathlib import Path
from typing import Any

from natality.errors import InputError
from natality.files import PathLike
from natality.tables.read import read_table
from natality.tables.settings import read_settings

TABLES = ("catches", "abundance", "indices")
_READING = ("sheet", "encoding", "decimal")


def read_scenario(path: PathLike) -> dict[str, Any]:
    """The scenario's keys, with each table as `{"table": DataFrame, "file": Path, ...}`.

    File names are relative to the scenario.
    """
    scenario = read_settings(path)
    for key in TABLES:
        if key in scenario:
            entry = (
                dict(scenario[key]) if isinstance(scenario[key], dict) else {"file": scenario[key]}
            )
            if not isinstance(entry.get("file"), str) or "table" in entry:
                raise InputError(
                    f'{Path(path).name}: {key} must name a file, as "a.csv" or '
                    f'{{ file = "a.csv" }}.'
                )
            options = {name: str(entry.pop(name)) for name in _READING if name in entry}
            entry["file"] = Path(path).absolute().parent / entry["file"]
            scenario[key] = entry | {"table": read_table(entry["file"], **options)}
    return scenario
