"""Results to and from strict JSON, guided by their dataclasses' annotations."""

import json
import math
from dataclasses import fields
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

from natality.analyses.result import Result
from natality.engine.status import Status
from natality.errors import InputError
from natality.files import PathLike
from natality.report.page import presenter

FORMAT_VERSION = 1


@cache
def _saved_fields(kind: Any) -> list[tuple[str, str, Any]]:
    """Each field's name, key and type."""
    hints = get_type_hints(kind)
    return [
        (f.name, f.metadata.get("key", f.name), hints[f.name])
        for f in fields(kind)
        if f.metadata.get("saved", True)
    ]


def _encode(value: Any) -> Any:
    """What is not finite becomes null."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Status):
        return value.label
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind in "iub" or (value.dtype.kind == "f" and np.isfinite(value).all())
        return value.tolist() if finite else _encode(value.tolist())
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    encoded = {
        key: _encode(getattr(value, name)) for name, key, _ in _saved_fields(value.__class__)
    }
    if isinstance(value, Result):
        encoded = {
            key: item
            for key, item in encoded.items()
            if item is not None or key not in ("group", "provenance")
        }
        return {"format_version": FORMAT_VERSION, "kind": value.kind} | encoded
    return encoded


def to_json(result: Result) -> str:
    return json.dumps(_encode(result), allow_nan=False)


def _decode(value: Any, kind: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return (
            None
            if value is None
            else _decode(value, next(a for a in arguments if a is not NoneType))
        )
    if origin is list:
        return [_decode(item, arguments[0]) for item in value]
    if origin is dict:
        return {key: _decode(item, arguments[1]) for key, item in value.items()}
    if kind is float:
        return math.nan if value is None else float(value)
    if kind is np.ndarray:
        array = np.array(value)
        return array.astype(float) if array.dtype == object else array
    if kind is Status:
        return Status[value.upper()]
    if kind is Result:
        kind = presenter(value["kind"]).RESULT
    if hasattr(kind, "__dataclass_fields__"):
        saved = _saved_fields(kind)
        return kind(
            **{name: _decode(value[key], hint) for name, key, hint in saved if key in value}
        )
    return value


def load_result(path: PathLike) -> Any:
    """Open a result saved by `--json`, `--out`, `to_json` or `save`.

    Given the folder rather than its result.json, the bootstrap's draws are read too.
    """
    folder = Path(path).is_dir()
    path = Path(path) / "result.json" if folder else Path(path)
    try:
        document = json.loads(path.read_bytes())
        version = document["format_version"]
        if version <= FORMAT_VERSION:
            result = _decode(document, Result)
            drawn = getattr(result, "bootstrap", None) or result.kind == "assessment"
            if folder and drawn and hasattr(result, "draws"):
                result.draws = pd.read_csv(path.with_name("draws.csv"))
            return result
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a saved natality result: {error!r}.") from None
    raise InputError(f"{path} has format version {version}. Upgrade natality to open it.")


def simulation_json(frame: pd.DataFrame) -> str:
    """A simulated table under the keys that every document has."""
    head = {
        "format_version": FORMAT_VERSION,
        "kind": "simulation",
        "status": Status.CONVERGED.label,
        "warnings": [],
    }
    return json.dumps(
        head | {"rows": len(frame), "table": json.loads(frame.to_json(orient="records"))},
        allow_nan=False,
    )
