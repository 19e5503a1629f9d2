"""TOML files of parameters. They are data, and are never executed."""

import tomllib
from pathlib import Path
from typing import Any

from natality.errors import InputError
from natality.files import PathLike
from natality.tables.encoding import decode
from natality.tables.read import load_bytes


def read_settings(path: PathLike) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(load_bytes(path), Path(path).name, None, []))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{Path(path).name} is not valid TOML: {error}.") from None
