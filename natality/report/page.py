"""What a result has to say, apart from the medium that shows it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, cast

import pandas as pd

from natality.analyses.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any  # matplotlib is slow to import, so only drawing does.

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
    "inference",
)
"""Each has a module of its name here, which is its `Presenter`."""

CHART_SIZE = (6.0, 4.2)  # In inches.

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
    draw: Callable[[Axes], object]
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
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    """Like the warnings, the result's own, which `describe` adds to every page."""


class Presenter(Protocol):
    """The module that knows one kind of result."""

    RESULT: type[Result]

    def describe(self, result: Result) -> Page: ...

    def methods(self, result: Result, options: Options) -> Iterable[str]: ...


def presenter(kind: str) -> Presenter:
    """Imported on demand, so that one command does not load every analysis."""
    if kind not in KINDS:  # It may come from a saved file.
        raise ValueError(f'there is no kind of result called "{kind}"')
    return cast(Presenter, import_module(f"natality.report.{kind}"))


def describe(result: Result) -> Page:
    page = presenter(result.kind).describe(result)
    page.warnings = result.warnings
    page.assumptions = result.assumptions
    return page
