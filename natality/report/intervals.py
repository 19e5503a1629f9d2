"""The page of a birth-interval fit."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from natality.analyses.fecundity import leading_fit
from natality.analyses.intervals.candidates import RANDOM
from natality.analyses.intervals.result import Effects, IntervalFit
from natality.analyses.result import Z95, Groups
from natality.report.fit_checks import check_charts
from natality.report.groups import compare_groups, group_names
from natality.report.page import (
    BLUE,
    GREY,
    ORANGE,
    Chart,
    Line,
    Page,
    Section,
    answer,
    figure,
    sampler_line,
    short_limits,
)
from natality.report.waiting import (
    first_birth_charts,
    first_birth_facts,
    first_birth_lines,
    litter_lines,
    span_lines,
    waiting_charts,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = IntervalFit
TITLE = "Birth interval and fecundity"
COLUMNS = (
    "corrected_interval",
    "corrected_interval_lower",
    "corrected_interval_upper",
    "corrected_fecundity",
    "expected_interval",
    "expected_interval_lower",
    "expected_interval_upper",
    "fecundity",
    "young_per_year",
    "age_at_first_birth",
    "rows",
    "females",
    "births",
)
COMPARED = ("expected_interval", "Expected interval (years)")
_METHODS = {
    "coefficients": "draws of the coefficients",
    "parametric": "refits to simulated births",
    "posterior": "draws from the posterior, whose medians are the estimates",
    "females": "refits to resampled females",
}


def _whole_years(axes: "Axes", label: str) -> None:
    axes.locator_params(axis="x", integer=True)
    axes.set_xlabel(label)


def _waits(result: IntervalFit) -> np.ndarray:
    return np.arange(1, result.horizon + 1) if result.yspb is None else result.yspb


def _hazard(result: IntervalFit, axes: "Axes") -> None:
    years = _waits(result)
    axes.plot(years, result.hazard, color=BLUE, label="Typical female")
    if result.hazard_limits is not None:
        axes.fill_between(
            years, *result.hazard_limits, color=BLUE, alpha=0.2, lw=0, label="95% limits"
        )
    if any(result.random_sd.values()):
        axes.plot(
            years, result.population_average.hazard, "--", color=ORANGE, label="Population average"
        )
    # Where births are missed, the years since the last known one are not the model's states.
    rows = result.observed_rows
    shown = (rows > 0) & (result.states is None)
    axes.scatter(
        years[shown],
        result.observed_births[shown] / rows[shown],
        s=(6 + 70 * rows[shown] / rows.max()) / (1 if result.step == "year" else 5),
        color=GREY,
        clip_on=False,
        zorder=3,
        label="Observed (larger: more rows)" if shown.any() else None,
    )
    within = "" if result.step == "year" else f" in a {result.step}"
    axes.set(ylabel=f"Probability of a birth{within}", ylim=(0, None))
    _whole_years(axes, "Years since the previous birth")


def _intervals(result: IntervalFit, axes: "Axes") -> None:
    years, limits = _waits(result), result.interval_probability_limits
    if result.step == "year":
        axes.bar(years, result.interval_probability, color=BLUE, alpha=0.6, label="Typical female")
        if limits is not None:
            axes.vlines(years, *limits, color=GREY, label="95% limits")
    else:
        axes.plot(years, result.interval_probability, color=BLUE, label="Typical female")
        if limits is not None:
            axes.fill_between(years, *limits, color=BLUE, alpha=0.2, lw=0, label="95% limits")
    lead = result.expected_interval.estimate
    axes.axvline(lead, color=ORANGE, linestyle="--", label=f"Expected, {figure(lead)} years")
    axes.set_ylabel("Probability")
    _whole_years(axes, "Interval between births (years)")


def _effects(name: str, effects: Effects, axes: "Axes") -> None:
    if name != "year":
        order, levels = np.argsort(effects.effect), "Females" if name == "female" else "Levels"
        place, label = np.arange(1, len(order) + 1), f"{levels}, in order of effect"
    else:
        order = np.arange(len(effects.level))
        place, label = np.array(effects.level, int), "Year"
    effect, margin = effects.effect[order], Z95 * effects.sd[order]
    axes.vlines(place, effect - margin, effect + margin, color=BLUE, alpha=0.3, label="95% limits")
    axes.plot(place, effect, "o", color=BLUE, markersize=3)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_ylabel("Effect on the log odds of a birth")
    _whole_years(axes, label)


def _detection(table: pd.DataFrame, axes: "Axes") -> None:
    years = table["year"].astype(int)
    axes.vlines(years, table["lower"], table["upper"], color=BLUE, alpha=0.4, label="95% limits")
    axes.plot(years, table["estimate"], "o", color=BLUE, markersize=4)
    axes.set(ylabel="Probability of being seen, if alive", ylim=(0, 1.02))
    _whole_years(axes, "Year")


def _facts(result: IntervalFit) -> list[str]:
    detection = result.candidates[0].detection
    model = f"{result.formula}, with detection {detection}" if detection else result.formula
    chosen = f", the best of {len(result.candidates)} by AIC" if len(result.candidates) > 1 else ""
    years = ", {} to {}".format(*result.years) if result.years else ""
    facts = [
        f"Model: {model}{chosen}.",
        f"{result.rows:,} rows, {result.females:,} females and {result.births:,} births"
        f"{years}. Log-likelihood {result.log_likelihood:.2f}, AIC "
        f"{result.aic:.2f}.",
        "The figures are for a typical female in a typical year, over a horizon of "
        f"{result.horizon} years.",
    ]
    if limits := result.bootstrap:
        ended = ", ".join(f"{count:,} {label}" for label, count in limits.statuses.items())
        refitted = limits.method not in ("coefficients", "posterior")
        outcome = f" ({ended})" if refitted else ""
        facts.append(f"Limits: {limits.draws:,} {_METHODS[limits.method]}{outcome}.")
    return facts


def _interval_lines(result: IntervalFit) -> list[Line]:
    """Whichever of the normalised interval and Eq. 3 leads, the other is shown below it."""
    if result.normalized:
        lead_label, other_label = "Expected interval", "The paper's Eq. 3"
        other = result.truncated_interval
    else:
        lead_label, other_label = "Interval by Eq. 3", "Normalised interval"
        other = result.normalized_interval
    average = result.population_average
    average_interval = average.expected_interval_limits or average.expected_interval
    average_fecundity = f"(fecundity {figure(average.fecundity)})"
    mass = f"({result.interval_mass:.1%} of intervals end within the horizon)"
    caution = "(ignores open intervals and missed births)"
    return [
        answer(lead_label, result.expected_interval, "years"),
        answer("Fecundity", result.fecundity, "births a year" if result.litter_size else "a year"),
        answer("Population average", average_interval, "years", average_fecundity),
        answer(other_label, other, "years", mass),
        answer("Observed mean", result.observed_mean, "years", caution),
    ]


def _missed_birth_lines(result: IntervalFit) -> list[Line]:
    if not result.missed_births:
        return []
    lines = [
        answer("Survival", result.survival, "a year"),
        answer("Detection", result.detection, "a year"),
    ]
    if result.birth_detection_odds:
        lines.append(answer("Detection at a birth", result.birth_detection))
        lines.append(answer("Its odds ratio", result.birth_detection_odds))
    missed = float(result.missed_births.probability.sum())
    return [*lines, answer("Missed births", missed, remark="(expected, after first known births)")]


def _answer(result: IntervalFit) -> list[Line]:
    interval, fecundity, *others = _interval_lines(result)
    lines = [
        *(interval, *span_lines(result), fecundity, *litter_lines(result)),
        *(*first_birth_lines(result), *others, *_missed_birth_lines(result)),
    ]
    if not result.diagnostics:
        return lines
    # A posterior's limits are credible intervals.
    lines = [line._replace(remark=line.remark.replace("95% CI", "95% CrI")) for line in lines]
    return [*lines, sampler_line(result.diagnostics)]


def _varying_effects(result: IntervalFit) -> list[str]:
    """With an SD of zero every effect is zero, and there is nothing to show."""
    return [name for name in result.effects if result.random_sd[name] > 0]


def _sections(result: IntervalFit, tables: dict[str, pd.DataFrame]) -> list[Section]:
    ranking = tables["candidates"].drop(columns="log_likelihood")
    hazard = tables["hazard"].drop(columns=["average_hazard", "average_interval_probability"])
    sections = [
        Section("Coefficients, on the logit scale", tables["coefficients"], shown=30),
        Section("Model ranking", ranking, shown=5 if len(ranking) > 1 else 0),
        Section("Hazard and interval", short_limits(hazard), 12 if result.step == "year" else 0),
    ]
    for name in _varying_effects(result):
        table = tables.get(f"{name}_effects") if name in RANDOM else None
        if table is None:
            table = pd.DataFrame(vars(result.effects[name]))
        sections.append(Section(f"Each {name}'s effect", table, shown=0))
    if result.missed_births:
        likely = tables["missed_births"].sort_values("probability", ascending=False, kind="stable")
        sections.append(Section("The likeliest missed births", likely, shown=5))
    if result.influence:
        largest = tables["influence"].sort_values("influence", key=abs, ascending=False)
        sections.append(Section("Years that each female adds to the interval", largest, shown=5))
    if result.detection_by_year:
        sections.append(Section("Detection by year", tables["detection"], shown=0))
    return sections


def _charts(result: IntervalFit, tables: dict[str, pd.DataFrame]) -> list[Chart]:
    charts = [
        Chart("hazard", f"The {result.step}ly probability of a birth", partial(_hazard, result)),
        Chart("intervals", "The interval between births", partial(_intervals, result)),
    ]
    charts += waiting_charts(result)
    for number, name in enumerate(_varying_effects(result), 1):
        draw = partial(_effects, name, result.effects[name])
        file = f"{name}_effects" if name in RANDOM else f"effects_{number}"
        charts.append(Chart(file, f"Each {name}'s effect", draw))
    if result.detection_by_year:
        draw = partial(_detection, tables["detection"])
        charts.append(Chart("detection", "Detection by year", draw))
    return charts


def _page(result: IntervalFit) -> Page:
    """Of this fit alone."""
    tables = result.tables()
    return Page(
        TITLE, _answer(result), _facts(result), _sections(result, tables), _charts(result, tables)
    )


def _both_hazards(result: IntervalFit, corrected: IntervalFit, axes: "Axes") -> None:
    _hazard(corrected, axes)
    years = np.arange(1, result.horizon + 1)
    axes.plot(years, result.hazard, ":", color=GREY, label="Uncorrected")


def _corrected_page(result: IntervalFit, corrected: IntervalFit) -> Page:
    """The corrected fit leads. The terminal shows little of the other, and the report all."""
    page, other = _page(corrected), _page(result)
    interval, fecundity, average, other_mean, _ = _interval_lines(corrected)
    # The model's rows join the intervals on either side of a missed birth, and the rule's do not.
    old_interval, old_fecundity, *_, observed = _interval_lines(result)
    page.answer = [
        *(interval, fecundity, *litter_lines(corrected), *first_birth_lines(result)),
        *(average, other_mean),
        *_missed_birth_lines(corrected),
        old_interval._replace(label="Uncorrected interval"),
        old_fecundity._replace(label="Uncorrected fecundity"),
        observed,
    ]
    if result.diagnostics:
        page.answer.append(sampler_line(result.diagnostics))
    page.facts.append(" ".join(["The uncorrected fit is by the paper's rule.", *other.facts]))
    page.sections += [
        Section(f"Uncorrected: {title}", frame, shown if "influence" in frame else 0)
        for title, frame, shown in other.sections
    ]
    hazard, *charts = page.charts
    charts.insert(0, hazard._replace(draw=partial(_both_hazards, result, corrected)))
    page.charts = [chart._replace(name=f"corrected_{chart.name}") for chart in charts]
    page.charts += [chart._replace(title=f"{chart.title}, uncorrected") for chart in other.charts]
    return page


def describe(result: IntervalFit) -> Page:
    page = _corrected_page(result, result.corrected) if result.corrected else _page(result)
    page.facts += first_birth_facts(result)
    page.charts += first_birth_charts(result)
    page.charts += check_charts(result.fit_checks, f"{result.step.title()}s")
    return page


def extend_groups(page: Page, groups: Groups) -> None:
    """The chart compares the figure that each group leads with."""
    if not any(getattr(member, "corrected", None) for member in groups):
        return
    frame = pd.DataFrame([leading_fit(member).headline() for member in groups])
    column, _ = COMPARED
    label = "Expected interval (years), corrected where needed"
    draw = partial(compare_groups, frame, group_names(groups), column, label)
    page.charts = [chart._replace(draw=draw) for chart in page.charts]
