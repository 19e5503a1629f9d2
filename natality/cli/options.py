"""How an option is declared and read, and the options that commands share.

An option added to a group becomes an option of every command that takes the group.
"""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

import click

import natality
from natality.errors import InputError


class Option(NamedTuple):
    """All that is said of an option, from its flag to the Python function's argument."""

    flag: str
    """As --draws, or --correct/--no-correct. With no dashes it is the file, which comes first."""
    type: Any
    help: str
    default: Any = None
    metavar: str | None = None
    panel: str | None = None
    keyword: str | None = None
    """The Python function's name for it, if that is not the flag's."""
    convert: Callable[[str, Any], Any] = lambda flag, given: given
    """From the flag and what was given, to what the Python function takes."""
    passed: bool = True
    """False if the command line acts on it, and the Python function does not."""

    @property
    def name(self) -> str:
        return self.flag.partition("/")[0].removeprefix("--").replace("-", "_")

    @property
    def is_file(self) -> bool:
        return not self.flag.startswith("--")

    def parameter(self) -> click.Parameter:
        """As Click parses it. A list is a flag that may be repeated."""
        repeats = get_origin(self.type) is list
        (kind,) = get_args(self.type) if repeats else (self.type,)
        # A file that cannot be read gets the reader's message, and not Click's.
        parsed = click.Path(readable=False, path_type=Path) if kind is Path else kind
        if self.is_file:
            return click.Argument([self.name], type=parsed)
        return click.Option(
            [self.flag, self.name],
            # Click 8.2 never sets a switch that is given a type.
            type=None if kind is bool else parsed,
            is_flag=kind is bool,
            multiple=repeats,
            default=self.default,
            show_default=self.default is not None,
            metavar=self.metavar,
            help=self.help,
        )


reading_option = partial(Option, panel="Reading the file")
_output_option = partial(Option, panel="Output and running")


def pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    """A repeated NAME=VALUE option."""
    parsed = {}
    for text in given or []:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f'{flag} is "{text}". Write it as NAME=VALUE.')
        if key.strip() in parsed:
            raise InputError(f"{flag} gives {key.strip()} twice.")
        parsed[key.strip()] = value.strip()
    return parsed


def numbers(flag: str, text: str) -> list[float]:
    """An option that lists numbers with commas."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f'{flag} is "{text}". Give numbers separated by commas.') from None


def saved_result(flag: str, path: Path | None) -> Any:
    """An option that names an earlier --out folder."""
    return natality.load_result(path) if path else None


def _age_or_result(flag: str, text: str | None) -> Any:
    """The value of --maturity-age: a number, or a saved result."""
    try:
        return None if text is None else float(text)
    except ValueError:
        if path := saved_input(text):
            return natality.load_result(path)
        raise InputError(
            f'{flag} is "{text}", which is neither a number nor a folder. Give years, as '
            "8.5, or the --out folder of intervals --first-birth."
        ) from None


def saved_input(text: str | None) -> Path | None:
    """That option's path, if it is one, which --out must not overwrite."""
    # `Path.exists` would raise at a text too long to be a path.
    return Path(text) if text and os.path.exists(text) else None  # noqa: PTH110


FILE = Option("file", Path, "Text, a spreadsheet, or an R or Parquet file; - for standard input.")
FECUNDITY = Option(
    "--fecundity",
    Path,
    "Take fecundity from an earlier fit: its --out folder.",
    metavar="DIR",
    convert=saved_result,
)
MATURITY_AGE = Option(
    "--maturity-age",
    str,
    "The age at first birth, or the --out folder of intervals --first-birth.",
    metavar="YEARS|DIR",
    convert=_age_or_result,
)
BOOTSTRAP = Option(
    "--bootstrap",
    str,
    "Where the 95% limits come from: coefficients (draws of them, which is quick), parametric "
    "(refits to simulated data) or females (refits to resampled females).",
    default="coefficients",
)
FIRST_YEAR = reading_option(
    "--first-year", int, "The year of an encounter history's first occasion."
)
FIRST_MONTH = reading_option(
    "--first-month", int, "The month in which the birth year starts, for dates.", default=1
)
POOL = Option("--females", int, "How many females may enter the population.", default=1000)
RECRUITMENT = Option(
    "--recruitment",
    float,
    "The yearly chance of entering, for each that has not yet.",
    default=0.04,
)
_SEED = Option("--seed", int, "The same seed gives the same draws.", default=0)
_JSON = _output_option(
    "--json", bool, "Print one JSON document instead of the summary.", default=False, passed=False
)
_MEMORY = _output_option(
    "--memory", str, "The most memory for the fits that run at once, as 16GB.", metavar="SIZE"
)

CHECKING = (
    reading_option(
        "--check", bool, "Show how the table is understood, and fit nothing.", default=False
    ),
    reading_option(
        "--where",
        list[str],
        "Keep only these rows, as in 'sex == \"F\" & age > 2'. Repeatable.",
        metavar="EXPRESSION",
        convert=lambda flag, given: given[0] if given and not given[1:] else given,
    ),
    reading_option(
        "--skip-invalid", bool, "Leave out rows with a bad cell, and list them.", default=False
    ),
    reading_option(
        "--column",
        list[str],
        "Say which column is which, as female=ID, or work it out, as 'born=date(Year, Month)'. "
        "ROLE= alone says that none is. Repeatable.",
        metavar="ROLE=NAME",
        keyword="columns",
        convert=pairs,
    ),
    reading_option(
        "--code",
        list[str],
        "What a code means, as C=birth. Repeatable.",
        metavar="VALUE=MEANING",
        keyword="codes",
        convert=pairs,
    ),
)
"""What is done with a table's rows. A scenario's tables take these options too."""

READING = (
    *CHECKING,
    Option("--by", list[str], "Fit each value of this column apart. Repeatable.", metavar="COLUMN"),
    reading_option(
        "--sheet", str, "A workbook's sheet or an R file's object, by name or number.", passed=False
    ),
    reading_option("--encoding", str, "The text encoding, if it is not recognised.", passed=False),
    reading_option(
        "--decimal",
        str,
        'The decimal mark, "." or ",", if the file cannot settle it.',
        passed=False,
    ),
)
"""How a file becomes a table, and which of its columns is what."""

DATED_READING = (
    *READING,
    reading_option(
        "--date-order", str, "The order of day, month and year (dmy, mdy or ymd), if it is unclear."
    ),
)
"""The reading of a table that may hold dates."""

OUTPUT = (
    _JSON,
    _output_option(
        "--out",
        Path,
        "Write CSV tables, figures and report.html here.",
        metavar="DIR",
        passed=False,
    ),
)
"""Where a result goes."""

BATCHING = (
    _SEED,
    _output_option(
        "--scheduler",
        str,
        "Share the work over a Dask cluster, at this address.",
        metavar="ADDRESS",
        passed=False,
    ),
    _MEMORY,
)
"""How replicates are drawn, and where they run."""

SIMULATION = (
    Option(
        "--studies",
        int,
        "How many to simulate. More than one adds a study column, for --by.",
        default=1,
    ),
    _SEED,
    _JSON,
    _output_option("--out", Path, "A CSV file, or a folder to put one in.", passed=False),
    _MEMORY,
)
"""How many studies a simulator draws, and where their table goes."""
