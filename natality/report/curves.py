"""The page of a fecundity schedule's curves."""

from collections import Counter
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from natality.analyses.curves.result import FIGURES, CurveFit, FittedCurve, valid_fits
from natality.analyses.result import Groups
from natality.report.page import BLUE, COLOURS, GREY, Chart, Line, Page, Section, answer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = CurveFit
TITLE = "Fecundity by age"
COLUMNS = (
    "best",
    "total_fertility",
    "total_fertility_lower",
    "total_fertility_upper",
    "observed_total_fertility",
    "peak_age",
    "mean_age",
)
COMPARED = ("total_fertility", "Total fertility (births a female)")
_SIGNIFICANT = 0.05
# Curves differ in more than colour, so that they can be told apart in print.
_LINE_STYLES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv<"


def _best_first(result: CurveFit) -> list[str]:
    return sorted(valid_fits(result.models), key=lambda name: name != result.best)


def _rejecting_brass(result: CurveFit) -> set[str]:
    return {test.full for test in result.tests if test.p_bonferroni < _SIGNIFICANT}


def _draw_curves(result: CurveFit, axes: "Axes") -> None:
    years = result.graduated_ages
    step = np.diff(years).min() if len(years) > 1 else 1
    ages = np.linspace(years.min(), years.max() + step, 400)
    for name, style in zip(_best_first(result), cycle(_LINE_STYLES)):
        label = f"{name} (preferred)" if name == result.best else name
        axes.plot(ages, result.predict(ages, name), linestyle=style, label=label)
    if (limits := result.models[result.best].graduated_limits) is not None:
        lower, upper = limits
        middles = years + step / 2
        axes.fill_between(middles, lower, upper, color=BLUE, alpha=0.2, lw=0, label="95% limits")
    weight = 0.4 if result.exposure is None else result.exposure / result.exposure.max()
    label = "Observed" if result.exposure is None else "Observed (larger: more females)"
    axes.scatter(
        result.ages, result.rates, 5 + 45 * weight, color=GREY, clip_on=False, zorder=3, label=label
    )
    axes.set(xlabel="Age (years)", ylabel="Births a female and year", ylim=(0, None))


def _draw_residuals(result: CurveFit, axes: "Axes") -> None:
    for name, marker, colour in zip(_best_first(result), _MARKERS, COLOURS, strict=False):
        residuals = result.rates - np.asarray(result.models[name].fitted)
        axes.plot(result.ages, residuals, marker, color=colour, markersize=4, label=name)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Age (years)", ylabel="Observed minus fitted rate")


def _figure_line(fit: FittedCurve, name: str) -> Line:
    label, estimate = name.replace("_", " ").capitalize(), getattr(fit, name)
    if estimate is None:
        return answer(label, None, remark=fit.not_meaningful.get(name, ""))
    return answer(label, estimate, "births" if name == "total_fertility" else "years")


def _facts(result: CurveFit) -> list[str]:
    method = "least squares" if result.loss == "squares" else f"the {result.loss} likelihood"
    facts = [f"{len(result.ages)} age classes, fitted by {method}."]
    if result.best == "brass" and _rejecting_brass(result):
        facts.append(
            "The test rejects Brass, but with so few ages AICc penalises a fourth parameter "
            "heavily."
        )
    if bootstrap := result.bootstrap:
        facts.append(f"Limits: {bootstrap.draws:,} refits in a {bootstrap.method} bootstrap.")
    return facts


def describe(result: CurveFit) -> Page:
    best, tables = result.models[result.best], result.tables()
    compared = len(result.models) > 1 and best.aicc is not None
    lines = [Line("Preferred curve", result.best, "(the lowest AICc)" if compared else "")]
    total, *others = (_figure_line(best, name) for name in FIGURES)
    lines.append(total)
    if result.observed_total_fertility is not None:
        lines.append(answer("Sum of observed rates", result.observed_total_fertility, "births"))
    lines += others
    sections = [
        Section("Curves", tables["models"]),
        Section("Brass against the curves of four parameters", tables["tests"]),
        Section("Estimates", tables["estimates"].dropna(axis=1, how="all"), shown=40),
        Section("Graduated to single years", tables["graduated"], shown=0),
    ]
    charts = [
        Chart("curves", "The schedule and its curves", partial(_draw_curves, result)),
        Chart("residuals", "What each curve misses", partial(_draw_residuals, result)),
    ]
    return Page(TITLE, lines, _facts(result), sections, charts)


def extend_groups(page: Page, groups: Groups) -> None:
    """Lead with how each curve fared over all the groups."""
    counts: dict[str, Counter[str]] = {}
    for result in groups:
        if not isinstance(result, CurveFit):
            continue
        rejecting = _rejecting_brass(result)
        for name, fit in result.models.items():
            count = counts.setdefault(name, Counter())
            count[fit.status.label] += 1
            count["preferred"] += name == result.best
            count["rejects_brass"] += name in rejecting
    frame = pd.DataFrame(counts).T.fillna(0).astype(int).rename_axis("curve").reset_index()
    title = "Groups by curve (tests at 5%, after Bonferroni's adjustment)"
    page.sections.insert(0, Section(title, frame))
