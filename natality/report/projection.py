"""The page of a projection, and of several laid out as the humpback paper's Table 3."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from natality.analyses.projection.result import Projection
from natality.analyses.result import Groups
from natality.report.groups import group_names
from natality.report.page import BLUE, GREY, ORANGE, Chart, Line, Page, Section, answer, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = Projection
TITLE = "Age-structured projection"
COLUMNS = ()
COMPARED = ("carrying_capacity", "Carrying capacity (animals of age 1+)")
ANIMALS = "Animals of age 1 and over"
_MOST_LINES = 12


def _trajectory(result: Projection, axes: "Axes") -> None:
    axes.plot(result.years, result.abundance, color=BLUE, label="Abundance")
    if result.abundance_limits is not None:
        axes.fill_between(
            result.years, *result.abundance_limits, color=BLUE, alpha=0.2, lw=0, label="95% limits"
        )
    axes.plot(result.years, result.capacity, ":", color=GREY, label="Carrying capacity")
    axes.bar(result.years, result.catches, color=ORANGE, label="Catch")
    if result.target is not None:
        axes.plot(result.target_year or 0, result.target, "o", color="black", label="Target")
    axes.set(xlabel="Year", ylabel=ANIMALS, ylim=(0, None))


def _growth(result: Projection, axes: "Axes") -> None:
    rate = np.diff(np.log(np.maximum(result.abundance, 1e-9)))
    axes.plot(
        result.years[:-1],
        np.where(result.catches[:-1] > 0, np.nan, rate),
        color=BLUE,
        label="Years with no catch",
    )
    axes.axhline(result.max_growth_rate, color=GREY, linestyle=":", label="Steady maximum")
    if result.observed_rate is not None:
        axes.axhline(result.observed_rate, color=ORANGE, linestyle="--", label="Observed")
    axes.set(xlabel="Year", ylabel="Rate of increase (a year)")


def describe(result: Projection) -> Page:
    def line(label: str, name: str, unit: str = "", remark: str = "") -> Line:
        return answer(label, result.limits.get(name, getattr(result, name)), unit, remark)

    lines = [
        line("Carrying capacity", "carrying_capacity"),
        line("Maximum growth rate", "max_growth_rate", "a year"),
        *(
            answer(f"Growth, {name}", result.limits.get(name, rate), "a year")
            for name, rate in result.growth_rates.items()
        ),
        line("Minimum abundance", "minimum_abundance", remark=f"in {result.minimum_year}"),
        line("Share of capacity", "depletion", remark=f"in {result.last_data_year}"),
        Line(
            "Recovery", figure(result.recovery_year), f"to {result.recovery_level:.0%} of capacity"
        ),
        line(
            "MSY",
            "msy",
            "a year",
            f"a rate of {figure(result.msy_rate)}, at {figure(result.msy_level)} of capacity",
        ),
    ]
    if result.observed_rate is not None:
        steady = result.observed_rate <= result.max_growth_rate
        verdict = (
            "possible: within the maximum"
            if steady
            else "possible only as a transient"
            if result.observed_rate_possible
            else "not possible with these parameters"
        )
        lines.insert(2, answer("Observed rate", result.observed_rate, "a year", verdict))
    target = (
        ""
        if result.target is None
        else f", calibrated to {result.target:,.0f} in {result.target_year}"
    )
    facts = [
        f"Variant {result.variant}{target}. Calf mortality M0 is {figure(result.calf_mortality)}.",
        "Abundance counts both sexes from age 1, before each year's catch.",
    ]
    if result.bootstrap:
        facts.append(
            f"Limits: {result.bootstrap.draws:,} draws of the uncertain inputs, each solved again."
        )
    tables = result.tables()
    sections = [
        Section("Elasticities", tables["elasticities"], 20),
        Section("Parameters", tables["parameters"], 0),
        Section("Trajectory", tables["trajectory"], 0),
    ]
    charts = [
        Chart("trajectory", "The population and its catches", partial(_trajectory, result)),
        Chart("growth", "Growth against its steady maximum", partial(_growth, result)),
    ]
    return Page(TITLE, lines, facts, sections, charts)


def _paths(named: list[tuple[str, Any]], recent: bool, axes: "Axes") -> None:
    for name, own in named:
        shown = np.abs(own.years - (own.target_year or own.last_data_year)) <= (
            6 if recent else np.inf
        )
        axes.plot(own.years[shown], own.abundance[shown], label=name)
    axes.set(xlabel="Year", ylabel=ANIMALS)
    axes.locator_params(axis="x", integer=True)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def extend_groups(page: Page, groups: Groups) -> None:
    """Rates by variant and series, and trajectories a family of variants at a time."""
    frame = groups.to_frame().rename(columns={"max_growth_rate": "maximum", "calf_mortality": "M0"})
    labels = list(groups[0].group or {})
    named: list[tuple[str, Any]] = [
        pair for pair in zip(group_names(groups), groups, strict=True) if pair[1].status.usable
    ]
    periods = list(named[0][1].growth_rates)
    rates = frame[[*labels, *periods, "maximum"]]
    if labels == ["series", "variant"] and periods:
        wide = frame.pivot(index="variant", columns="series", values=periods).swaplevel(axis=1)
        wide = wide.loc[frame["variant"].unique(), list(frame["series"].unique())]
        maximum = frame.groupby("variant")["maximum"].max()
        rates = (
            wide.set_axis([" ".join(name) for name in wide], axis=1)
            .assign(maximum=maximum)
            .reset_index()
        )
    others = frame[
        [*labels, "status", "carrying_capacity", "M0", "minimum_abundance", "depletion", "msy"]
    ]
    page.sections[:1] = [
        Section("Yearly rates of increase", rates, 42),
        Section("Abundance", others, 42),
    ]
    families = [named]
    if len(named) > _MOST_LINES:
        families = [
            [pair for pair in named if pair[1].variant[0] in first][:_MOST_LINES]
            for first in ("12", "135", "4", "67")
        ]
    for index, family in enumerate(filter(None, families)):
        page.charts.append(
            Chart(f"trajectories_{index + 1}", "Trajectories", partial(_paths, family, False))
        )
        page.charts.append(
            Chart(
                f"recent_{index + 1}", "The years around the target", partial(_paths, family, True)
            )
        )
