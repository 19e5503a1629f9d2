"""The page of a fecundity schedule's curves."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd

from natality.analyses.curves.result import FIGURES, YEARS_DIFFER, CurveFit, FittedCurve, valid_fits
from natality.analyses.result import Groups
from natality.report.cells import with_limits
from natality.report.drawing import COLOURS, GREY, as_label, shade_limits
from natality.report.methods import limits_source, percentile_limits
from natality.report.page import Axes, Chart, Line, Options, Page, Section
from natality.report.phrases import SIGNIFICANT, and_listed, answer, in_words, rounded
from natality.report.references import GAGE

RESULT = CurveFit
TITLE = "Fecundity by age"
COLUMNS = (
    "best",
    *with_limits("total_fertility"),
    "observed_total_fertility",
    "peak_age",
    "mean_age",
)
COMPARED = ("total_fertility", "Total fertility (births in a full life)")
NOTE = (
    "best is the preferred curve. Total fertility is the births of a female that lives through "
    "all ages: by that curve, and as the sum of the observed rates."
)
_NAMES = {
    "brass": "the Brass polynomial",
    "gamma": "the Gamma curve",
    "hadwiger": "the Hadwiger curve",
    "plateau": "a logistic rise to a plateau",
}
_OF_GAGE = {"brass", "gamma", "hadwiger"}
_PARAMETERS = {
    "brass": "In brass, c is a scale, d the first age of breeding and w the span.",
    "gamma": "In gamma, c is the total, d the first age, b1 the shape and b2 the scale.",
    "hadwiger": "In hadwiger, c is the total, b1 a shift in age, b2 the shape, b1 + b3 the mean.",
    "plateau": "In plateau, c is the level, d the age half way up and s the width of the rise.",
}
_LOSSES = {
    "squares": "least squares",
    "poisson": "maximum likelihood with Poisson errors",
    "binomial": "maximum likelihood with binomial errors",
}
_REFITS = {
    "wild": "refits with the residuals' signs drawn at random (a wild bootstrap)",
    "parametric": "refits to births simulated from the curve (a parametric bootstrap)",
}
_QUANTITY_LABELS = {
    "total_fertility": "Total fertility",
    "age_at_maturity": "Age at maturity",
    "reproductive_span": "Reproductive span",
    "peak_age": "Age at the peak",
    "mean_age": "Mean age at a birth",
}
_LONGEST_NAME = 24
# Curves differ in more than colour, so that they can be told apart in print.
_LINE_STYLES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv<"


def _best_first(result: CurveFit) -> list[str]:
    return sorted(valid_fits(result.models), key=lambda name: name != result.best)


def _rejecting_brass(result: CurveFit) -> set[str]:
    return {test.full for test in result.tests if test.p_bonferroni < SIGNIFICANT}


def _draw_curves(result: CurveFit, axes: Axes) -> None:
    years = result.graduated_ages
    step = np.diff(years).min() if len(years) > 1 else 1
    ages = np.linspace(years.min(), years.max() + step, 400)
    for name, style in zip(_best_first(result), cycle(_LINE_STYLES)):
        label = as_label(name, _LONGEST_NAME) + " (preferred)" * (name == result.best)
        axes.plot(ages, result.predict(ages, name), linestyle=style, label=label)
    shade_limits(axes, years + step / 2, result.models[result.best].graduated_limits)
    weight = 0.4 if result.exposure is None else result.exposure / result.exposure.max()
    label = "Observed" if result.exposure is None else "Observed (larger: more females)"
    axes.scatter(
        result.ages, result.rates, 5 + 45 * weight, color=GREY, clip_on=False, zorder=3, label=label
    )
    axes.set(xlabel="Age (years)", ylabel="Births to each female in a year", ylim=(0, None))


def _residuals(result: CurveFit, curve: str) -> np.ndarray:
    return result.rates - np.asarray(result.models[curve].fitted)


def _draw_residuals(result: CurveFit, axes: Axes) -> None:
    for name, marker, colour in zip(_best_first(result), _MARKERS, COLOURS, strict=False):
        residuals, label = _residuals(result, name), as_label(name, _LONGEST_NAME)
        axes.plot(result.ages, residuals, marker, color=colour, markersize=4, label=label)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Age (years)", ylabel="Observed minus fitted rate")


def _quantity_line(fit: FittedCurve, name: str) -> Line:
    label, estimate = _QUANTITY_LABELS[name], getattr(fit, name)
    if estimate is None:
        return answer(label, None, remark=fit.not_meaningful.get(name, ""))
    return answer(label, estimate, "births" if name == "total_fertility" else "years")


def _name(curve: str) -> str:
    return _NAMES.get(curve, f"the user-defined curve {curve}")


def _sentence(result: CurveFit) -> str:
    best, findings = result.models[result.best], []
    if best.total_fertility:
        total = in_words(best.total_fertility, "births")
        findings.append(f"a female that lives through all ages has {total}")
    if best.peak_age:
        findings.append(f"fecundity peaks at age {rounded(best.peak_age.estimate)}")
    if not findings:
        highest = rounded(np.max(np.asarray(best.fitted)))
        findings.append(f"a female's births rise to {highest} a year")
    return f"By {_name(result.best)}, {', and '.join(findings)}."


def _facts(result: CurveFit) -> Iterator[str]:
    yield f"Fitted by {_LOSSES[result.loss]}."
    if result.best == "brass" and _rejecting_brass(result):
        yield (
            "A test favours a curve of four parameters over the Brass polynomial, but with so few "
            "ages AICc (AIC for small samples) penalises the fourth heavily."
        )
    if limits := result.bootstrap:
        yield f"{limits_source(limits, _REFITS[limits.method])}."


def _checks(result: CurveFit) -> list[str]:
    misses = np.abs(_residuals(result, result.best))
    worst = misses.argmax()
    return [
        f"The preferred curve misses the observed rates by {rounded(misses.mean(), 2)} on "
        f"average, and by most at age {result.ages[worst]:g} ({rounded(misses[worst], 2)})."
    ]


def _sections(result: CurveFit) -> Iterator[Section]:
    tables = result.tables()
    note = "sse is the sum of squared errors. aicc is AIC for small samples; lower is better."
    yield Section("Curves", tables["models"], note=note)
    title = "Does a curve of four parameters fit better than the Brass polynomial, of three?"
    note = "A small p says that it does. p_bonferroni allows for the number of groups tested."
    yield Section(title, tables["tests"], note=note, part="checks")
    note = " ".join(_PARAMETERS[name] for name in valid_fits(result.models) if name in _PARAMETERS)
    yield Section("Estimates", tables["estimates"].dropna(axis=1, how="all"), 40, note)
    yield Section("The smoothed rate in each year of age", tables["graduated"], shown=0)
    observed = pd.DataFrame({"age": result.ages, "rate": result.rates})
    if result.exposure is not None:
        observed["female_years"] = result.exposure
    yield Section("The observed rates", observed, shown=0, part="data")


def describe(result: CurveFit) -> Page:
    best = result.models[result.best]
    compared = len(result.models) > 1 and best.aicc is not None
    lines = [Line("Preferred curve", result.best, "(the lowest AICc)" if compared else "")]
    total, *others = (_quantity_line(best, name) for name in FIGURES)
    lines.append(total)
    if result.observed_total_fertility is not None:
        lines.append(answer("Sum of observed rates", result.observed_total_fertility, "births"))
    residuals = partial(_draw_residuals, result)
    return Page(
        TITLE,
        _sentence(result),
        lines + others,
        facts=list(_facts(result)),
        sections=list(_sections(result)),
        charts=[
            Chart("curves", "The observed rates and the curves", partial(_draw_curves, result)),
            Chart("residuals", "What each curve misses", residuals, "checks"),
        ],
        data=[
            f"{len(result.ages)} age classes, with middles from {result.ages.min():g} to "
            f"{result.ages.max():g} years."
        ],
        checks=_checks(result),
    )


def methods(result: CurveFit, options: Options) -> Iterator[str]:
    curves = and_listed([_name(curve) for curve in result.models])
    source = f" (see {GAGE})" if _OF_GAGE & result.models.keys() else ""
    matched = ", matching each class's average rate" if options.get("average") else ""
    yield (
        f"Fecundity in {len(result.ages)} age classes was smoothed with {curves}{source}, fitted "
        f"by {_LOSSES[result.loss]} from several starting points{matched}."
    )
    if len(result.models) > 1:
        why = "had the lowest AICc, and " if result.models[result.best].aicc is not None else ""
        yield f"Of these, {_name(result.best)} {why}gave the reported figures."
    if result.tests:
        test = "F tests" if result.loss == "squares" else "likelihood ratio tests"
        yield (
            f"The Brass polynomial was compared with curves of four parameters by {test}, which "
            "are approximate because the curves are not nested."
        )
    if limits := result.bootstrap:
        yield f"{percentile_limits(limits, _REFITS[limits.method])}."
    if YEARS_DIFFER in result.assumptions:
        yield "Those of the rates were widened by the dispersion of births between years."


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
    title = "How many groups each curve fitted"
    note = (
        "rejects_brass counts the groups that it fits better than the Brass polynomial does, at 5% "
        "after Bonferroni's adjustment for the number of groups."
    )
    page.sections.insert(0, Section(title, frame, note=note))
