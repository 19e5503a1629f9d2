"""What a result has to say, apart from the medium that shows it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.result import Diagnostics, Estimate, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = (
    "groups",
    "failure",
    "intervals",
    "projection",
    "matrix",
    "curves",
    "season",
    "census",
    "study",
    "assessment",
)
"""Each has a module here with the class of its result, `RESULT`, and `describe`."""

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
    draw: Callable[["Axes"], Any]


@dataclass
class Page:
    title: str
    answer: list[Line]
    facts: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)


def presenter(kind: str) -> ModuleType:
    return import_module(f"natality.report.{KINDS[KINDS.index(kind)]}")


def describe(result: Result) -> Page:
    return presenter(result.kind).describe(result)


def figure(value: Any, digits: int = 3) -> str:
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
    return "p < 0.0001" if p < 1e-4 else f"p = {figure(p, 2)}"


def answer(
    label: str, value: Estimate | float | None, unit: str = "", remark: str = "", kind: str = "CI"
) -> Line:
    """A figure with its unit and, if it has them, its limits."""
    if isinstance(value, Estimate):
        if value.lower is not None:
            remark = f"(95% {kind} {figure(value.lower)} to {figure(value.upper)}) {remark}"
        value = value.estimate
    return Line(label, f"{figure(value)} {unit}".strip(), remark.strip())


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
    return frame.rename(
        columns=lambda name: name[-5:] if name.endswith(("_lower", "_upper")) else name
    )


def _format_column(values: "pd.Series[Any]") -> list[str]:
    """Floats of like size share their decimal places, so that the digits line up."""
    if values.dtype.kind != "f":
        return [figure(value) for value in values]
    if values.name == "p_value":
        return ["< 0.0001" if value < 1e-4 else figure(value, 2) for value in values]
    sizes = np.abs(values[np.isfinite(values) & (values != 0)].to_numpy())
    if not len(sizes) or (sizes % 1 == 0).all():
        return ["-" if np.isnan(value) else f"{value:.0f}" for value in values]
    largest = sizes.max()
    if not 1e-3 < largest < 1e9 or largest > max(1, 100 * sizes.min()):
        return [figure(value) for value in values]
    places = int(np.clip(3 - np.floor(np.log10(largest)), 0 if largest > 5e3 else 2, 5))
    return ["-" if np.isnan(value) else f"{value:.{places}f}" for value in values]


def cells(frame: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """Headers, rows of text, and which columns hold numbers."""
    series = [frame.iloc[:, index] for index in range(frame.shape[1])]
    rows = [list(row) for row in zip(*map(_format_column, series), strict=True)]
    return list(map(str, frame.columns)), rows, [column.dtype.kind in "iuf" for column in series]
