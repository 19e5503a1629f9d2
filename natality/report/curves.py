"""The page of a fecundity schedule's curves."""

from collections import Counter
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from natality.analyses.curves.kernels import FIGURES
from natality.analyses.curves.result import CurveFit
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
    "peak_age",
    "mean_age",
)
COMPARED = ("total_fertility", "Total fertility (births a female)")


def _valid(result: CurveFit) -> list[str]:
    return sorted(
        (name for name, own in result.models.items() if own.status.usable),
        key=lambda name: name != result.best,
    )


def _curves(result: CurveFit, axes: "Axes") -> None:
    years, step = result.graduated_ages, np.diff(result.graduated_ages, append=np.inf).min()
    step = step if np.isfinite(step) else 1
    ages = np.linspace(years[0], years[-1] + step, 400)
    for name, style in zip(_valid(result), ("-", "--", ":", "-.") * 3, strict=False):
        axes.plot(
            ages,
            result.predict(ages, name),
            linestyle=style,
            label=name + " (preferred)" * (name == result.best),
        )
    if (limits := result.models[result.best].graduated_limits) is not None:
        axes.fill_between(
            years + step / 2, *limits, color=BLUE, alpha=0.2, lw=0, label="95% limits"
        )
    weight = 0.4 if result.exposure is None else result.exposure / result.exposure.max()
    label = "Observed" if result.exposure is None else "Observed (larger: more females)"
    axes.scatter(
        result.ages, result.rates, 5 + 45 * weight, color=GREY, clip_on=False, zorder=3, label=label
    )
    axes.set(xlabel="Age (years)", ylabel="Births a female and year", ylim=(0, None))


def _residuals(result: CurveFit, axes: "Axes") -> None:
    for name, marker, colour in zip(_valid(result), "os^Dv<", COLOURS, strict=False):
        axes.plot(
            result.ages,
            result.rates - np.asarray(result.models[name].fitted),
            marker,
            color=colour,
            markersize=4,
            label=name,
        )
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Age (years)", ylabel="Observed minus fitted rate")


def describe(result: CurveFit) -> Page:
    best, tables = result.models[result.best], result.tables()
    lines = [
        Line(
            "Preferred curve",
            result.best,
            "(the lowest AICc)" * (len(result.models) > 1 and best.aicc is not None),
        )
    ]
    for name in FIGURES:
        unit = (
            ""
            if getattr(best, name) is None
            else "births"
            if name == "total_fertility"
            else "years"
        )
        lines.append(
            answer(
                name.replace("_", " ").capitalize(),
                getattr(best, name),
                unit,
                best.not_meaningful.get(name, ""),
            )
        )
    facts = [
        f"{len(result.ages)} age classes, fitted by "
        f"{'least squares' if result.loss == 'squares' else f'the {result.loss} likelihood'}."
    ]
    if result.best == "brass" and any(test.p_bonferroni < 0.05 for test in result.tests):
        facts.append(
            "The test rejects Brass, but with so few ages AICc penalises a fourth parameter "
            "heavily."
        )
    if best.bootstrap:
        facts.append(
            f"Limits: {best.bootstrap.draws:,} refits in a {best.bootstrap.method} bootstrap."
        )
    sections = [
        Section("Curves", tables["models"]),
        Section("Brass against the curves of four parameters", tables["tests"]),
        Section("Estimates", tables["estimates"].dropna(axis=1, how="all"), 40),
        Section("Graduated to single years", tables["graduated"], 0),
    ]
    charts = [
        Chart("curves", "The schedule and its curves", partial(_curves, result)),
        Chart("residuals", "What each curve misses", partial(_residuals, result)),
    ]
    return Page(TITLE, lines, facts, sections, charts)


def extend_groups(page: Page, groups: Groups) -> None:
    fits = [own for own in groups if isinstance(own, CurveFit)]
    counts: dict[str, Counter[str]] = {}
    for fit in fits:
        for name, own in fit.models.items():
            rejects = any(test.full == name and test.p_bonferroni < 0.05 for test in fit.tests)
            counts.setdefault(name, Counter()).update(
                {own.status.label: 1, "preferred": name == fit.best, "rejects_brass": rejects}
            )
    frame = pd.DataFrame(counts).T.fillna(0).astype(int).rename_axis("curve").reset_index()
    page.sections.insert(
        0, Section("Groups by curve (tests at 5%, after Bonferroni's adjustment)", frame)
    )
