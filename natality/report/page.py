"""What a result has to say, apart from the medium that shows it."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, cast

import numpy as np
import pandas as pd

from natality.analyses.result import Diagnostics, Estimate, Result
from natality.errors import printable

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
CHART_SIZE = (6.0, 4.2)  # In inches.
SIGNIFICANT = 0.05
_SMALLEST_P = 0.0001

Part = Literal["data", "results", "checks"]
"""Under which heading of the HTML report a table or a chart stands."""
Options = Mapping[str, Any]
"""The arguments of the analysis. Empty for a group that is shown apart from its batch."""


class Line(NamedTuple):
    """One line of the answer."""

    label: str
    value: str
    remark: str = ""


class Section(NamedTuple):
    """A table, of which the terminal shows only the first `shown` rows. HTML folds the others."""

    title: str
    frame: pd.DataFrame
    shown: int = 12
    note: str = ""
    """What the columns mean."""
    part: Part = "results"


class Chart(NamedTuple):
    """`name` is its file's name, and never comes from the user's data."""

    name: str
    title: str
    draw: Callable[["Axes"], object]
    part: Part = "results"
    size: tuple[float, float] = CHART_SIZE

    @property
    def is_wide(self) -> bool:
        return self.size != CHART_SIZE


@dataclass
class Page:
    """The answer, then facts about how it was found, then tables and charts."""

    title: str
    sentence: str
    """The answer in plain words, with no term that needs the rest of the page."""
    answer: list[Line]
    facts: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    data: list[str] = field(default_factory=list)
    """What was analysed."""
    checks: list[str] = field(default_factory=list)
    """How well the model fits."""


class Presenter(Protocol):
    """The module that knows one kind of result."""

    RESULT: type[Result]

    def describe(self, result: Result) -> Page: ...

    def methods(self, result: Result, options: Options) -> list[str]: ...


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


def in_words(value: Estimate | float, unit: str = "", kind: str = "CI", digits: int = 3) -> str:
    """A figure for a sentence, such as "4.55 years (95% CI 4.26 to 4.84)"."""
    line = answer("", value, unit, kind=kind, digits=digits)
    return f"{line.value} {line.remark}".strip()


def and_listed(items: Sequence[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def as_label(text: object, longest: int) -> str:
    """Users' text for a chart. A control character would make an SVG file unreadable."""
    return printable(str(text)[:longest])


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


def sampler_check(diagnostics: Diagnostics) -> str:
    """Whether a posterior's draws can be trusted."""
    worth = f"{diagnostics.effective_sample_size:,.0f} independent ones (the effective sample size)"
    if diagnostics.r_hat is None:
        return (
            f"The sampler's weighted proposals are worth {worth}. Of the {diagnostics.draws:,} "
            f"draws taken from them, {diagnostics.unique_resamples:,} are distinct."
        )
    return (
        f"The sampler's {diagnostics.draws:,} draws are worth {worth}. R-hat, which is under 1.01 "
        f"when the chains agree, is {diagnostics.r_hat:.3f}, and {diagnostics.divergences} steps "
        "diverged, which none should."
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
