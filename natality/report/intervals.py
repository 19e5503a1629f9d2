"""The page of a birth-interval fit."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from natality.analyses.intervals.result import Effects, IntervalFit
from natality.analyses.result import Z95
from natality.report.page import (
    BLUE,
    GREY,
    ORANGE,
    Chart,
    Page,
    Section,
    answer,
    figure,
    sampler_line,
    short_limits,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = IntervalFit
TITLE = "Birth interval and fecundity"
COLUMNS = (
    "expected_interval",
    "expected_interval_lower",
    "expected_interval_upper",
    "fecundity",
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


def _hazard(result: IntervalFit, axes: "Axes") -> None:
    years = np.arange(1, result.horizon + 1)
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
    rows, seen = result.observed_rows, (result.observed_rows > 0) & (result.states is None)
    share, area = result.observed_births[seen] / rows[seen], 6 + 70 * rows[seen] / rows.max()
    axes.scatter(
        years[seen],
        share,
        area,
        color=GREY,
        clip_on=False,
        zorder=3,
        label="Observed (larger: more rows)" if seen.any() else None,
    )
    axes.set(ylabel="Probability of a birth", ylim=(0, None))
    _whole_years(axes, "Years since the previous birth")


def _intervals(result: IntervalFit, axes: "Axes") -> None:
    years = np.arange(1, result.horizon + 1)
    axes.bar(years, result.interval_probability, color=BLUE, alpha=0.6, label="Typical female")
    if result.interval_probability_limits is not None:
        axes.vlines(years, *result.interval_probability_limits, color=GREY, label="95% limits")
    lead = result.expected_interval.estimate
    axes.axvline(lead, color=ORANGE, linestyle="--", label=f"Expected, {figure(lead)} years")
    axes.set_ylabel("Probability")
    _whole_years(axes, "Interval between births (years)")


def _effects(name: str, effects: Effects, axes: "Axes") -> None:
    order = np.argsort(effects.effect) if name == "female" else np.arange(len(effects.level))
    place = np.arange(1, len(order) + 1) if name == "female" else np.array(effects.level, int)
    effect, margin = effects.effect[order], Z95 * effects.sd[order]
    axes.vlines(place, effect - margin, effect + margin, color=BLUE, alpha=0.3, label="95% limits")
    axes.plot(place, effect, "o", color=BLUE, markersize=3)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_ylabel("Effect on the log odds of a birth")
    _whole_years(axes, "Females, in order of effect" if name == "female" else "Year")


def _detection(table: pd.DataFrame, axes: "Axes") -> None:
    years = table["year"].astype(int)
    axes.vlines(years, table["lower"], table["upper"], color=BLUE, alpha=0.4, label="95% limits")
    axes.plot(years, table["estimate"], "o", color=BLUE, markersize=4)
    axes.set(ylabel="Probability of being seen, if alive", ylim=(0, 1.02))
    _whole_years(axes, "Year")


def _facts(result: IntervalFit) -> list[str]:
    chosen = f", the best of {len(result.candidates)} by AIC" if len(result.candidates) > 1 else ""
    facts = [
        f"Model: {result.formula}{chosen}.",
        f"{result.rows:,} rows, {result.females:,} females and {result.births:,} births, "
        f"{result.years[0]} to {result.years[1]}. Log-likelihood {result.log_likelihood:.2f}, AIC "
        f"{result.aic:.2f}.",
        "The figures are for a typical female in a typical year, over a horizon of "
        f"{result.horizon} years.",
    ]
    if limits := result.bootstrap:
        ended = ", ".join(f"{count:,} {label}" for label, count in limits.statuses.items())
        facts.append(
            f"Limits: {limits.draws:,} {_METHODS[limits.method]}"
            + ("." if limits.method in ("coefficients", "posterior") else f" ({ended}).")
        )
    return facts


def describe(result: IntervalFit) -> Page:
    tables, average = result.tables(), result.population_average
    other = (
        ("The paper's Eq. 3", result.truncated_interval)
        if result.normalized
        else ("Normalised interval", result.normalized_interval)
    )
    lines = [
        answer(
            "Expected interval" if result.normalized else "Interval by Eq. 3",
            result.expected_interval,
            "years",
        ),
        answer("Fecundity", result.fecundity, "a year"),
        answer(
            "Population average",
            average.expected_interval,
            "years",
            f"(fecundity {figure(average.fecundity)})",
        ),
        answer(
            *other, "years", f"({result.interval_mass:.1%} of intervals end within the horizon)"
        ),
        answer(
            "Observed mean",
            result.observed_mean,
            "years",
            "(ignores open intervals and missed births)",
        ),
    ]
    if result.missed_births:
        lines += [
            answer("Survival", result.survival, "a year"),
            answer("Detection", result.detection, "a year"),
        ]
        if result.birth_detection_odds:
            lines += [
                answer("Detection at a birth", result.birth_detection),
                answer("Its odds ratio", result.birth_detection_odds),
            ]
        lines.append(
            answer(
                "Missed births",
                float(result.missed_births.probability.sum()),
                remark="(expected, after first known births)",
            )
        )
    if result.diagnostics:
        lines = [line._replace(remark=line.remark.replace("95% CI", "95% CrI")) for line in lines]
        lines.append(sampler_line(result.diagnostics))
    hazard = tables["hazard"].drop(columns=["average_hazard", "average_interval_probability"])
    sections = [
        Section("Coefficients, on the logit scale", tables["coefficients"], 30),
        Section(
            "Model ranking",
            tables["candidates"].drop(columns="log_likelihood"),
            5 * (len(result.candidates) > 1),
        ),
        Section("Hazard and interval", short_limits(hazard)),
    ]
    charts = [
        Chart("hazard", "The yearly probability of a birth", partial(_hazard, result)),
        Chart("intervals", "The interval between births", partial(_intervals, result)),
    ]
    for name, effects in result.effects.items():
        if result.random_sd[name] > 0:
            sections.append(Section(f"Each {name}'s effect", tables[f"{name}_effects"], 0))
            charts.append(
                Chart(f"{name}_effects", f"Each {name}'s effect", partial(_effects, name, effects))
            )
    if result.missed_births:
        likely = tables["missed_births"].sort_values("probability", ascending=False, kind="stable")
        sections.append(Section("The likeliest missed births", likely, 5))
    if result.influence:
        largest = tables["influence"].sort_values("influence", key=abs, ascending=False)
        sections.append(Section("Years that each female adds to the interval", largest, 5))
    if result.detection_by_year:
        sections.append(Section("Detection by year", tables["detection"], 0))
        charts.append(
            Chart("detection", "Detection by year", partial(_detection, tables["detection"]))
        )
    return Page(TITLE, lines, _facts(result), sections, charts)
