"""A result as a folder: JSON, CSV tables, figures and one self-contained HTML report."""

import base64
import re
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from natality.analyses.result import Groups, Result
from natality.files import PathLike, write_files
from natality.report.figures import to_png
from natality.report.page import cells, describe
from natality.report.serialize import to_json

_MOST_ROWS = 300
_MOST_GROUPS_IN_FULL = 12
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def _inert(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def to_csv(frame: pd.DataFrame) -> bytes:
    safe = frame.rename(columns=_inert)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            safe.isetitem(place, frame.iloc[:, place].astype(object).map(_inert).to_numpy())
    return safe.to_csv(index=False, lineterminator="\n").encode(errors="replace")


def _part(result: Result) -> dict[str, Any]:
    page = describe(result)
    return {
        "page": page,
        "result": result,
        "pictures": [(chart, to_png(chart)) for chart in page.charts],
        "tables": [
            (title, len(frame), *cells(frame.head(_MOST_ROWS)))
            for title, frame, _ in page.sections
            if len(frame)
        ],
    }


def _html(parts: list[dict[str, Any]]) -> bytes:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = resources.files("natality.report").joinpath("report.html").read_text("utf-8")
    return environment.from_string(template).render(parts=parts).encode(errors="replace")


def save(result: Result, folder: PathLike, protect: Iterable[PathLike] = ()) -> Path:
    """Everything is rendered before anything is written. No file is named after users' text."""
    folder = Path(folder)
    parts = [_part(result)]
    if isinstance(result, Groups) and len(result) <= _MOST_GROUPS_IN_FULL:
        parts += map(_part, result)
    contents = {folder / f"{name}.csv": to_csv(frame) for name, frame in result.tables().items()}
    contents |= {folder / f"{chart.name}.png": picture for chart, picture in parts[0]["pictures"]}
    contents |= {
        folder / "result.json": to_json(result).encode(),
        folder / "report.html": _html(parts),
    }
    write_files(contents, protect)
    return folder / "report.html"
