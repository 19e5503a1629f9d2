"""A fit's checks by simulation, as sentences and as charts."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

from natality.analyses.inference.fit_checks import DISAGREES, SIMULATIONS, TAILS, FitCheck
from natality.report.drawing import BLUE, GREY
from natality.report.page import Axes, Chart
from natality.report.phrases import and_listed, p_value


class _Labels(NamedTuple):
    title: str
    across: str
    counted: str
    subject: str


_LABELS = {
    "intervals": _Labels(
        "Recorded intervals",
        "{} between recorded births",
        "Intervals",
        "the intervals between recorded births",
    ),
    "short_intervals": _Labels(
        "Short intervals",
        "{} between recorded births",
        "This short or shorter",
        "the short intervals",
    ),
    "long_intervals": _Labels(
        "Long intervals", "{} between recorded births", "This long or longer", "the long intervals"
    ),
    "times_seen": _Labels(
        "Times seen", "{} in which seen, after the first", "Animals", "how often animals were seen"
    ),
}


def _draw(check: FitCheck, labels: _Labels, unit: str, axes: Axes) -> None:
    axes.bar(check.values, check.observed, color=GREY, alpha=0.45, label="Observed")
    axes.plot(
        check.values, check.expected, "o", color=BLUE, markersize=4, label="Mean of simulations"
    )
    axes.vlines(check.values, check.lower, check.upper, color=BLUE, label="95% of simulations")
    axes.locator_params(integer=True)
    axes.set(xlabel=labels.across.format(unit), ylabel=labels.counted)


def _shown(checks: Mapping[str, FitCheck]) -> dict[str, FitCheck]:
    """A tail's counts are among those of all intervals, so it is shown apart only if it misfits."""
    return {name: c for name, c in checks.items() if name not in TAILS or c.p_value < DISAGREES}


def check_charts(checks: Mapping[str, FitCheck] | None, unit: str = "Years") -> Iterator[Chart]:
    for name, labels in _LABELS.items():
        if checks and name in _shown(checks):
            title = f"{labels.title}, against the fit ({p_value(checks[name].p_value)})"
            draw = partial(_draw, checks[name], labels, unit)
            yield Chart(f"check_{name}", title, draw, "checks")


def check_sentences(checks: Mapping[str, FitCheck] | None) -> list[str]:
    if not checks:
        return ["This fit was not checked against simulated data."]
    return [
        f"Data simulated from the fit {'differ from' if check.p_value < DISAGREES else 'resemble'} "
        f"yours in {_LABELS[name].subject} ({p_value(check.p_value)}; under {DISAGREES} is a "
        "misfit)."
        for name, check in _shown(checks).items()
    ]


def check_methods(checks: Mapping[str, FitCheck] | None) -> list[str]:
    if not checks:
        return []
    subjects = [f"{_LABELS[name].subject} ({p_value(c.p_value)})" for name, c in checks.items()]
    return [
        f"Goodness of fit was assessed by comparing the data with {SIMULATIONS} data sets "
        f"simulated from the fitted model, in {and_listed(subjects)}."
    ]
