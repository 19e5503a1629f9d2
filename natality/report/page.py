"""What a result has to say, apart from the medium that shows it."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, cast

import numpy as np
import pandas as pd

from natality.analyses.result import Diagnostics, Estimate, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = (
    "groups",
    "failure",
    "check",
    "intervals",
    "vitals",
    "projection",
    "matrix",
    "life_table",
    "curves",
    "season",
    "births",
    "census",
    "study",
    "assessment",
)
"""Each has a module of its name here, which is its `Presenter`."""

# The Okabe-Ito colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#555555"
_SMALLEST_P = 0.0001


class Line(NamedTuple):
    """One line of the answer."""

    label: str
    value: str
    remark: str = ""


class Section(NamedTuple):
    """A table, of which the terminal shows only the first `shown` rows."""

    title: str
    frame: pd.DataFrame
    shown: int = 12


class Chart(NamedTuple):
    """`name` is its file's name, and never comes from the user's data."""

    name: str
    title: str
    draw: Callable[["Axes"], object]


@dataclass
class Page:
    """The answer, then facts about how it was found, then tables and charts."""

    title: str
    answer: list[Line]
    facts: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)


class Presenter(Protocol):
    """The module that knows one kind of result."""

    RESULT: type[Result]

    def describe(self, result: Result) -> Page: ...


def presenter(kind: str) -> Presenter:
    """Imported on demand, so that one command does not load every analysis."""
    if kind not in KINDS:  # It may come from a saved file.
        raise ValueError(f'there is no kind of result called "{kind}"')
    return cast(Presenter, import_module(f"natality.report.{kind}"))


def describe(result: Result) -> Page:
    return presenter(result.kind).describe(result)


def figure(value: object, digits: int = 3) -> str:
    """A number to some significant digits, never rounding its whole part; other values as text."""
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return "-"
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if value == 0 or not 1e-4 <= abs(value) < 1e12:
        return f"{value:.2g}"
    places = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    return f"{value:,.{places}f}"


def p_value(p: float) -> str:
    return "p < 0.0001" if p < _SMALLEST_P else f"p = {figure(p, 2)}"


def answer(
    label: str,
    value: Estimate | float | None,
    unit: str = "",
    remark: str = "",
    kind: str = "CI",
    digits: int = 3,
) -> Line:
    """A figure with its unit and, if it has them, its limits."""
    if isinstance(value, Estimate):
        if value.lower is not None:
            lower, upper = figure(value.lower, digits), figure(value.upper, digits)
            remark = f"(95% {kind} {lower} to {upper}) {remark}"
        value = value.estimate
    return Line(label, f"{figure(value, digits)} {unit}".strip(), remark.strip())


def sampler_line(diagnostics: Diagnostics) -> Line:
    if diagnostics.r_hat is None:
        detail = f"{diagnostics.unique_resamples:,} unique resamples"
    else:
        detail = f"R-hat {diagnostics.r_hat:.3f}, {diagnostics.divergences} divergences"
    return Line(
        "Effective sample size",
        f"{diagnostics.effective_sample_size:,.0f}",
        f"({diagnostics.draws:,} draws, {detail})",
    )


def short_limits(frame: pd.DataFrame) -> pd.DataFrame:
    """Head the limits that stand beside their estimate with just lower and upper."""
    return frame.rename(columns=lambda name: re.sub(r"(?s)^.*_(lower|upper)$", r"\1", name))


def _shared_places(values: np.ndarray) -> int | None:
    """The decimal places that suit a whole column of floats, unless their sizes differ too much."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if (sizes % 1 == 0).all():
        return 0
    largest = sizes.max()
    if not 1e-3 < largest < 1e9 or largest > max(1, 100 * sizes.min()):
        return None
    # Four digits of the largest, but at least two places unless it runs to many thousands.
    fewest = 0 if largest > 5e3 else 2
    return int(np.clip(3 - np.floor(np.log10(largest)), fewest, 5))


def _format_column(values: "pd.Series[Any]") -> list[str]:
    """Floats of like size share their decimal places, so that the digits line up."""
    if values.dtype.kind != "f":
        return [figure(value) for value in values]
    if values.name == "p_value":
        return ["< 0.0001" if value < _SMALLEST_P else figure(value, 2) for value in values]
    places = _shared_places(values.to_numpy())
    if places is None:
        return [figure(value) for value in values]
    return ["-" if np.isnan(value) else f"{value:.{places}f}" for value in values]


class Cells(NamedTuple):
    """A table as text."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    """For each column, whether it holds numbers and so is set flush right."""


def cells(frame: pd.DataFrame) -> Cells:
    columns = [column for _, column in frame.items()]
    return Cells(
        header=[str(name) for name in frame.columns],
        rows=[list(row) for row in zip(*map(_format_column, columns), strict=True)],
        numeric=[column.dtype.kind in "iuf" for column in columns],
    )
