"""The charts of a fit's checks."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from natality.analyses.fit_checks import FitCheck
from natality.report.page import BLUE, GREY, Chart, p_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Labels(NamedTuple):
    title: str
    across: str
    counted: str


_LABELS = {
    "intervals": _Labels("Recorded intervals", "{} between recorded births", "Intervals"),
    "times_seen": _Labels("Times seen", "{} seen, after the first", "Animals"),
}


def _draw(check: FitCheck, labels: _Labels, unit: str, axes: "Axes") -> None:
    axes.bar(check.values, check.observed, color=GREY, alpha=0.45, label="Observed")
    axes.plot(check.values, check.expected, "o", color=BLUE, markersize=4, label="Simulated")
    axes.vlines(check.values, check.lower, check.upper, color=BLUE, label="95% of simulations")
    axes.locator_params(integer=True)
    axes.set(xlabel=labels.across.format(unit), ylabel=labels.counted)


def check_charts(checks: Mapping[str, FitCheck] | None, unit: str = "Years") -> list[Chart]:
    return [
        Chart(
            f"check_{name}",
            f"{labels.title}, against the fit ({p_value(checks[name].p_value)})",
            partial(_draw, checks[name], labels, unit),
        )
        for name, labels in _LABELS.items()
        if checks and name in checks
    ]
