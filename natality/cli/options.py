"""The options that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from natality.errors import InputError


def option(text: str, *names: str, panel: str | None = None, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, metavar=metavar)


def reading(text: str, *names: str, metavar: str | None = None) -> Any:
    return option(text, *names, panel="Reading the file", metavar=metavar)


def output(text: str, *names: str, metavar: str | None = None) -> Any:
    return option(text, *names, panel="Output and running", metavar=metavar)


File = Annotated[
    Path, typer.Argument(help="Delimited text, xlsx, xls or ods; - for standard input.")
]
By = Annotated[
    list[str] | None, option("Fit each group of this column. Repeatable.", metavar="COLUMN")
]
Fecundity = Annotated[
    Path | None, option("The --out folder of a fit that supplies fecundity.", metavar="DIR")
]
Seed = Annotated[int, option("The same seed gives the same draws.")]
Columns = Annotated[
    list[str] | None, reading("The column for a role. Repeatable.", "--column", metavar="ROLE=NAME")
]
Sheet = Annotated[str | None, reading("A workbook's sheet, by name or number.")]
Encoding = Annotated[str | None, reading("The text encoding, if it is not recognised.")]
Decimal = Annotated[
    str | None, reading('The decimal mark, "." or ",", if the file cannot settle it.')
]
DateOrder = Annotated[str | None, reading("dmy, mdy or ymd, if the dates cannot settle it.")]
Json = Annotated[bool, output("Print one JSON document instead of the summary.", "--json")]
Out = Annotated[
    Path | None, output("Write CSV tables, figures and report.html here.", metavar="DIR")
]
Scheduler = Annotated[str | None, output("Run batches on this Dask scheduler.", metavar="ADDRESS")]


def pairs(name: str, given: list[str] | None) -> dict[str, str]:
    """A repeated NAME=VALUE option."""
    parsed = {}
    for text in given or []:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f'{name} is "{text}". Write it as NAME=VALUE.')
        if key.strip() in parsed:
            raise InputError(f"{name} gives {key.strip()} twice.")
        parsed[key.strip()] = value.strip()
    return parsed


def numbers(name: str, text: str) -> list[float]:
    """An option that lists numbers with commas."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f'{name} is "{text}". Give numbers separated by commas.') from None
