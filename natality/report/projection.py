"""The page of a projection, and of several laid out as the humpback paper's Table 3."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from natality.analyses.projection.result import Projection
from natality.analyses.result import Groups
from natality.report.groups import group_names
from natality.report.page import BLUE, GREY, ORANGE, Chart, Line, Page, Section, answer, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = Projection
TITLE = "Population projection"
COLUMNS = ()
COMPARED = ("carrying_capacity", "Carrying capacity (animals of age 1+)")
ANIMALS = "Animals of age 1 and over"
_MOST_LINES = 12
_RECENT_YEARS = 6
_TABLE_ROWS = 42  # The paper's 21 variants, on its two series.
# The first digits of the variants that share a chart, when there are too many for one.
_FAMILIES = ("12", "135", "4", "67")
_FEWEST = 1e-9  # An extinct population still needs a logarithm.

Named = list[tuple[str, Projection]]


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
    rate = np.diff(np.log(np.maximum(result.abundance, _FEWEST)))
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


def _verdict(result: Projection, observed_rate: float) -> str:
    if observed_rate <= result.max_growth_rate:
        return "possible: within the maximum"
    if result.observed_rate_possible:
        return "possible only as a transient"
    return "not possible with these parameters"


def _answer(result: Projection) -> list[Line]:
    def line(label: str, name: str, unit: str = "", remark: str = "") -> Line:
        return answer(label, result.limits.get(name, getattr(result, name)), unit, remark)

    lines = [
        line("Carrying capacity", "carrying_capacity"),
        line("Maximum growth rate", "max_growth_rate", "a year"),
    ]
    if (observed := result.observed_rate) is not None:
        lines.append(answer("Observed rate", observed, "a year", _verdict(result, observed)))
    for period, rate in result.growth_rates.items():
        lines.append(answer(f"Growth, {period}", result.limits.get(period, rate), "a year"))
    recovered = f"to {result.recovery_level:.0%} of capacity"
    harvest = f"a rate of {figure(result.msy_rate)}, at {figure(result.msy_level)} of capacity"
    return [
        *lines,
        line("Minimum abundance", "minimum_abundance", remark=f"in {result.minimum_year}"),
        line("Share of capacity", "depletion", remark=f"in {result.last_data_year}"),
        Line("Recovery", figure(result.recovery_year), recovered),
        line("MSY", "msy", "a year", harvest),
    ]


def _facts(result: Projection) -> list[str]:
    target = ""
    if result.target is not None:
        target = f", calibrated to {result.target:,.0f} in {result.target_year}"
    model = f"The logistic model{target}."
    if result.calf_mortality is not None:
        model = (
            f"The age-structured model, variant {result.variant}{target}. Calves die at an "
            f"instantaneous rate (M0) of {figure(result.calf_mortality)}."
        )
    facts = [
        model,
        "Abundance counts both sexes from age 1, before each year's catch.",
    ]
    if result.bootstrap:
        facts.append(
            f"Limits: {result.bootstrap.draws:,} draws of the uncertain inputs, each solved again."
        )
    return facts


def describe(result: Projection) -> Page:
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
    return Page(TITLE, _answer(result), _facts(result), sections, charts)


def _paths(named: Named, reach: float, axes: "Axes") -> None:
    """The years within `reach` of each projection's target, or of its data's end."""
    for name, result in named:
        shown = np.abs(result.years - (result.target_year or result.last_data_year)) <= reach
        axes.plot(result.years[shown], result.abundance[shown], label=name)
    axes.set(xlabel="Year", ylabel=ANIMALS)
    axes.locator_params(axis="x", integer=True)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _rates(frame: pd.DataFrame, labels: list[str], periods: list[str]) -> pd.DataFrame:
    """A row for each group; or, as in the paper, for each variant with its series side by side."""
    if labels != ["series", "variant"] or not periods:
        return frame[[*labels, *periods, "maximum"]]
    wide = frame.pivot(index="variant", columns="series", values=periods).swaplevel(axis=1)
    wide = wide.loc[frame["variant"].unique(), list(frame["series"].unique())]  # Pivoting sorts.
    wide = wide.set_axis([f"{series} {period}" for series, period in wide], axis=1)
    return wide.assign(maximum=frame.groupby("variant")["maximum"].max()).reset_index()


def _families(named: Named) -> list[Named]:
    if len(named) <= _MOST_LINES:
        return [named]
    families = []
    for digits in _FAMILIES:
        family = [(name, result) for name, result in named if result.variant[0] in digits]
        if family:
            families.append(family[:_MOST_LINES])
    return families


def extend_groups(page: Page, groups: Groups) -> None:
    """Rates by variant and series, and trajectories a family of variants at a time."""
    frame = groups.to_frame().rename(columns={"max_growth_rate": "maximum", "calf_mortality": "M0"})
    labels = list(groups[0].group or {})
    named = [
        (name, result)
        for name, result in zip(group_names(groups), groups, strict=True)
        if isinstance(result, Projection)
    ]
    _, first = named[0]
    figures = ["status", "carrying_capacity", "M0", "minimum_abundance", "depletion", "msy"]
    # These two take the place of the table that every batch starts with.
    page.sections[:1] = [
        Section(
            "Yearly rates of increase", _rates(frame, labels, list(first.growth_rates)), _TABLE_ROWS
        ),
        Section("Abundance", frame[[*labels, *figures]], _TABLE_ROWS),
    ]
    for number, family in enumerate(_families(named), start=1):
        whole, recent = partial(_paths, family, np.inf), partial(_paths, family, _RECENT_YEARS)
        page.charts += [
            Chart(f"trajectories_{number}", "Trajectories", whole),
            Chart(f"recent_{number}", "The years around the target", recent),
        ]
