"""A result as a folder: JSON, CSV tables, figures and one self-contained HTML report."""

import csv
import hashlib
import json
import re
from collections.abc import Container, Iterable
from pathlib import Path

import pandas as pd

from natality.analyses.result import Result
from natality.errors import InputError
from natality.files import PathLike, remove_files, write_files
from natality.report.document import sheets_of, to_html
from natality.report.page import describe
from natality.report.serialize import load_result, to_json

_RECORD = ".natality-files.json"
"""The SHA-256 of each file written, by which a later run knows it from the user's own."""
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def _inert(value: object) -> object:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def to_csv(frame: pd.DataFrame) -> bytes:
    safe = frame.rename(columns=_inert)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            safe.isetitem(place, frame.iloc[:, place].astype(object).map(_inert).to_numpy())
    text = safe.to_csv(index=False, lineterminator="\n")
    # Python quotes only the line end in use, and a spreadsheet starts a row at a carriage return.
    if "\r" in text:
        text = safe.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    return text.encode(errors="replace")


def _left_by_earlier_result(folder: Path, replaced: Container[str]) -> list[Path]:
    """The files that the last result here wrote, if nobody has changed them since."""
    try:
        files = [path for path in folder.iterdir() if path.is_file() and path.name not in replaced]
        if not (folder / _RECORD).exists():
            return _left_without_record(folder, files)
        digests = dict(json.loads((folder / _RECORD).read_bytes()))
        return [
            path
            for path in files
            if path.name in digests
            and hashlib.sha256(path.read_bytes()).hexdigest() == digests[path.name]
        ]
    except (OSError, ValueError, TypeError, InputError):
        return []  # Nothing shows that any file here is ours.


def _left_without_record(folder: Path, files: list[Path]) -> list[Path]:
    """Release 0.1.0 kept no record, but wrote its tables and figures just before result.json."""
    earlier, written = load_result(folder), (folder / "result.json").stat().st_mtime
    names = {f"{name}.csv" for name in earlier.tables()}
    names |= {f"{chart.name}.png" for chart in describe(earlier).charts}
    return [path for path in files if path.name in names and path.stat().st_mtime <= written]


def save(result: Result, folder: PathLike, protect: Iterable[PathLike] = ()) -> Path:
    """Everything is rendered before anything is written. No file is named after users' text.

    What an earlier result left in the folder is removed, so that it is not taken for this one's.
    """
    folder = Path(folder)
    sheets = sheets_of(result)
    contents = {f"{name}.csv": to_csv(frame) for name, frame in result.tables().items()}
    for picture in sheets[0].pictures:
        assert picture.svg is not None
        name = picture.chart.name
        contents |= {f"{name}.png": picture.png, f"{name}.svg": picture.svg}
    contents["result.json"] = to_json(result).encode()
    contents["report.html"] = to_html(sheets).encode()
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    contents[_RECORD] = json.dumps(digests, indent=1).encode()
    inputs = list(protect)
    outdated = _left_by_earlier_result(folder, contents)
    write_files({folder / name: content for name, content in contents.items()}, inputs)
    remove_files(outdated, inputs)
    return folder / "report.html"
