"""A projection, then several variants or catch series side by side, then the methods paragraph."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from natality.analyses.projection.result import Projection
from natality.analyses.result import Groups
from natality.report.drawing import BLUE, GREY, ORANGE, label_years, shade_limits
from natality.report.groups import group_names, label_columns
from natality.report.methods import SEPARATE_FECUNDITY, limits_source, percentile_limits
from natality.report.page import Axes, Chart, Line, Options, Page, Section
from natality.report.phrases import and_listed, answer, in_words, rounded
from natality.report.references import BRANDAO

RESULT = Projection
TITLE = "Population projection"
COLUMNS = ()
COMPARED = ("carrying_capacity", "Carrying capacity (animals)")
NOTE = (
    "depletion is the last abundance as a share of capacity, and msy the maximum sustainable yield."
)
_MOST_LINES = 12
_RECENT_YEARS = 6
_TABLE_ROWS = 42  # All 21 variants, on two series of catches.
# The first digits of the variants that share a chart, when there are too many for one.
_FAMILIES = ("12", "135", "4", "67")
_FEWEST = 1e-9  # An extinct population still needs a logarithm.
_Named = list[tuple[str, Projection]]


def _has_ages(result: Projection) -> bool:
    return result.calf_mortality is not None


def _sentence(result: Projection) -> str:
    capacity = in_words(result.limits.get("carrying_capacity", result.carrying_capacity), "animals")
    start = f"From a carrying capacity of {capacity}, the population"
    if result.target is not None:
        start = f"Before the catches there were {capacity}, the carrying capacity. The population"
    return (
        f"{start} is lowest in {result.minimum_year}, at {rounded(result.minimum_abundance)}, and "
        f"stands at {result.depletion:.0%} of capacity in {result.last_data_year}."
    )


def _verdict(result: Projection, observed_rate: float) -> str:
    if observed_rate <= result.max_growth_rate:
        return "(possible: within the maximum)"
    if result.observed_rate_possible:
        return "(possible only briefly, from an unusual age structure)"
    return "(not possible with these parameters)"


def _recovery(result: Projection) -> Line:
    label, level = "Year of recovery", f"{result.recovery_level:.0%} of capacity"
    if result.recovery_year is not None:
        return Line(label, str(result.recovery_year), f"to {level}")
    depletion = (result.abundance / result.capacity)[result.years <= result.last_data_year]
    if depletion.min() >= result.recovery_level:
        return Line(label, "none needed", f"(not under {level} by {result.last_data_year})")
    return Line(label, f"not by {result.years[-1]}", f"to {level}")


def _answer(result: Projection) -> Iterator[Line]:
    def line(label: str, name: str, unit: str = "", remark: str = "") -> Line:
        return answer(label, result.limits.get(name, getattr(result, name)), unit, remark)

    yield line("Carrying capacity", "carrying_capacity", "animals")
    yield line("Maximum growth rate", "max_growth_rate", "a year")
    if (observed := result.observed_rate) is not None:
        yield answer("Observed rate", observed, "a year", _verdict(result, observed))
    for period, rate in result.growth_rates.items():
        yield answer(f"Growth, {period}", result.limits.get(period, rate), "a year")
    yield line("Minimum abundance", "minimum_abundance", "animals", f"in {result.minimum_year}")
    yield line("Share of capacity", "depletion", remark=f"in {result.last_data_year}")
    yield _recovery(result)
    harvest = f"({result.msy_rate:.1%} of the animals, at {result.msy_level:.0%} of capacity)"
    yield line("Maximum sustainable yield", "msy", "a year", harvest)


def _facts(result: Projection) -> Iterator[str]:
    if _has_ages(result):
        yield (
            f"The age-structured model, starting from the parameters of --variant {result.variant}."
            f" Calves die at an instantaneous rate of {rounded(result.calf_mortality)} a year."
        )
        yield (
            "Abundance counts both sexes from age 1, before each year's catch. Growth rates are "
            "instantaneous: 0.1 is about 10% a year."
        )
    else:
        yield "The logistic model, which has no ages. Abundance is before each year's catch."
        yield (
            "The maximum growth rate is the share by which a nearly empty population grows in a "
            "year. A period's growth is instantaneous: 0.1 is about 10% a year."
        )
    yield "The maximum sustainable yield is the largest catch that could go on for ever."
    if limits := result.bootstrap:
        yield f"{limits_source(limits, 'draws of the uncertain inputs')}, each solved again."


def _checks(result: Projection) -> list[str]:
    if result.target is None:
        return ["Nothing was fitted: the path follows from the capacity and the rates given."]
    (reached,) = result.abundance[result.years == result.target_year]
    return [
        f"The projection has {reached:,.0f} animals in {result.target_year}, and your estimate is "
        f"{result.target:,.0f}. The capacity is chosen to match it, so that does not test the "
        "model."
    ]


def _animals(result: Projection) -> str:
    return "Animals of age 1 and over" if _has_ages(result) else "Animals"


def _draw_trajectory(result: Projection, axes: Axes) -> None:
    axes.plot(result.years, result.abundance, color=BLUE, label="Abundance")
    shade_limits(axes, result.years, result.abundance_limits)
    axes.plot(result.years, result.capacity, ":", color=GREY, label="Carrying capacity")
    axes.bar(result.years, result.catches, color=ORANGE, label="Catch")
    if result.target is not None:
        axes.plot(result.target_year or 0, result.target, "o", color="black", label="Your estimate")
    axes.set(xlabel="Year", ylabel=_animals(result), ylim=(0, None))


def _draw_growth(result: Projection, axes: Axes) -> None:
    rate = np.diff(np.log(np.maximum(result.abundance, _FEWEST)))
    rate[result.catches[:-1] > 0] = np.nan
    # Without its dot, a lone year between two catches would not show.
    axes.plot(result.years[:-1], rate, ".-", color=BLUE, markersize=3, label="Years with no catch")
    axes.axhline(
        result.max_growth_rate, color=GREY, linestyle=":", label="Most that can be sustained"
    )
    if result.observed_rate is not None:
        axes.axhline(result.observed_rate, color=ORANGE, linestyle="--", label="Observed")
    axes.set(xlabel="Year", ylabel="Rate of increase (a year)", xlim=result.years[[0, -1]])


def _is_ever_spared(result: Projection) -> bool:
    """Whether a year with no catch comes after the first catch. Before it, there is no growth."""
    caught = result.catches[:-1] > 0
    return not (caught.any() and caught[caught.argmax() :].all())


def describe(result: Projection) -> Page:
    tables = result.tables()
    known = tables["trajectory"].loc[result.years <= result.last_data_year, ["year", "catch"]]
    sections = [
        Section(
            "What the figures depend on (elasticities)",
            tables["elasticities"],
            20,
            "Each is the % change in the column's figure for a 1% change in the row's input. A "
            "period stands for its growth rate, and target for your estimate of abundance.",
        ),
        Section("Parameters", tables["parameters"], 0),
        Section(
            "The population in each year",
            tables["trajectory"],
            0,
            "catch_sensitivity is the rise in carrying capacity for one more animal caught then.",
        ),
        Section("The catches", known, 0, part="data"),
    ]
    charts = [
        Chart("trajectory", "The population and its catches", partial(_draw_trajectory, result))
    ]
    if _is_ever_spared(result):
        title = "Growth, against the most that can be sustained"
        charts.append(Chart("growth", title, partial(_draw_growth, result)))
    return Page(
        TITLE,
        _sentence(result),
        list(_answer(result)),
        facts=list(_facts(result)),
        sections=sections,
        charts=charts,
        data=[
            f"Catches of {known['catch'].sum():,.0f} animals in all, from {result.years[0]} to "
            f"{result.last_data_year}."
        ],
        checks=_checks(result),
    )


def _draw_paths(named: _Named, reach: float, axes: Axes) -> None:
    """The years within `reach` of each projection's target, or of its data's end."""
    for name, result in named:
        shown = np.abs(result.years - (result.target_year or result.last_data_year)) <= reach
        axes.plot(result.years[shown], result.abundance[shown], label=name)
        label_years(axes, "Year", _animals(result))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _rates(frame: pd.DataFrame, labels: list[str], periods: list[str]) -> pd.DataFrame:
    """A row for each group; or for each variant with its series side by side."""
    if labels != ["series", "variant"] or not periods:
        return frame[[*labels, *periods, "maximum"]]
    wide = frame.pivot(index="variant", columns="series", values=periods).swaplevel(axis=1)
    wide = wide.loc[frame["variant"].unique(), list(frame["series"].unique())]  # Pivoting sorts.
    wide = wide.set_axis([f"{series} {period}" for series, period in wide], axis=1)
    return wide.assign(maximum=frame.groupby("variant")["maximum"].max()).reset_index()


def _families(named: _Named) -> list[_Named]:
    if len(named) <= _MOST_LINES:
        return [named]
    families = (
        [(name, result) for name, result in named if result.variant[0] in digits]
        for digits in _FAMILIES
    )
    # The logistic model has no variants.
    return [family[:_MOST_LINES] for family in families if family] or [named[:_MOST_LINES]]


def extend_groups(page: Page, groups: Groups) -> None:
    """Rates by variant and series, and trajectories a family of variants at a time."""
    frame = groups.to_frame().rename(columns={"max_growth_rate": "maximum"})
    labels = label_columns(frame)
    named = [
        (name, result)
        for name, result in zip(group_names(groups), groups, strict=True)
        if isinstance(result, Projection)
    ]
    _, first = named[0]
    quantities = ("carrying_capacity", "calf_mortality", "minimum_abundance", "depletion", "msy")
    abundance = frame[[*labels, "status", *quantities]].dropna(axis=1, how="all")
    # These two take the place of the table that every batch starts with.
    page.sections[:1] = [
        Section(
            "Yearly rates of increase",
            _rates(frame, labels, list(first.growth_rates)),
            _TABLE_ROWS,
            "maximum is the most that a nearly empty population can sustain.",
        ),
        Section("Abundance", abundance, _TABLE_ROWS, NOTE),
    ]
    for number, family in enumerate(_families(named), start=1):
        whole, recent = (
            partial(_draw_paths, family, np.inf),
            partial(_draw_paths, family, _RECENT_YEARS),
        )
        page.charts += [
            Chart(f"trajectories_{number}", "The population through time", whole),
            Chart(f"recent_{number}", "The years around your estimate, or the last catch", recent),
        ]


def _rate(name: str, empty: float, full: float, unit: str = "") -> str:
    if empty == full:
        return f"{name} was {empty:.3g}{unit}"
    return f"{name} went from {empty:.3g} to {full:.3g}{unit}"


def _age_model(result: Projection) -> Iterator[str]:
    given = result.parameters
    rates, schedules = [], []
    if given.get("fecundity_by_age") is None:
        rates += [
            _rate("the yearly pregnancy rate", given["max_pregnancy"], given["min_pregnancy"]),
            _rate("age at first birth", given["min_maturity_age"], given["max_maturity_age"]),
        ]
    else:
        schedules.append("fecundity")
    if given.get("survival_by_age") is None:
        mortalities = given["min_mortality"], given["max_mortality"]
        rates.append(_rate("instantaneous mortality", *mortalities, unit=" a year"))
    else:
        schedules.append("survival")
    yield (
        "The population was projected with a deterministic, density-dependent, age-structured "
        f"model developed for west Australian humpback whales ({BRANDAO})."
    )
    if schedules:
        yield f"An empty population had given schedules of {and_listed(schedules)} by age."
    if rates:
        yield f"Between an empty population and carrying capacity, {and_listed(rates)}."
    yield (
        f"Crowding was the share of capacity to the power {given['exponent']:g}, the instantaneous "
        f"mortality of calves was {rounded(result.calf_mortality)}, and catches were shared in "
        f"proportion among ages {given['first_capture_age']:g} and over."
    )
    if given["senescent_mortality"]:
        yield (
            f"Mortality rose by {given['senescent_mortality']:g} between ages "
            f"{given['senescence_start']:g} and {given['senescence_end']:g}."
        )
    if given["capacity_ratio"] != 1:
        yield (
            f"Carrying capacity changed by a factor of {given['capacity_ratio']:g} between "
            f"{given['capacity_start']:g} and {given['capacity_end']:g}."
        )


def _logistic_model(result: Projection) -> list[str]:
    return [
        "The population was projected with a deterministic generalised logistic model, N(t+1) = "
        "N(t) + r N(t) [1 - (N(t)/K)^z] - C(t), where N is abundance, C the catch and K carrying "
        "capacity.",
        f"The maximum growth rate r was {result.max_growth_rate:g} a year, and the shape z was "
        f"{result.parameters['shape']:.3g}, which puts the greatest yield at "
        f"{result.msy_level:.0%} of K.",
    ]


def _limits(result: Projection, options: Options) -> str:
    if not result.bootstrap:
        return "The inputs were taken as exact, so there are no confidence limits."
    inputs = []
    if cv := options.get("cv"):
        inputs.append(f"abundance (CV {cv:g})")
    if error := options.get("survival_se"):
        inputs.append(f"survival (standard error {error:g})")
    if options.get("fecundity"):
        inputs.append("fecundity (from the draws of its own fit, if it had any)")
    source = percentile_limits(result.bootstrap, "projections", "limits")
    return f"{source}, each with a new draw of {and_listed(inputs or ['the uncertain inputs'])}."


def methods(result: Projection, options: Options) -> Iterator[str]:
    yield from _age_model(result) if _has_ages(result) else _logistic_model(result)
    if options.get("fecundity"):
        yield SEPARATE_FECUNDITY
    capacity = f"set at {result.carrying_capacity:,.0f}"
    if result.target is not None:
        capacity = f"solved for so that abundance was {result.target:,.0f} in {result.target_year}"
    yield (
        f"The population started in {result.years[0]} at carrying capacity, which was {capacity}. "
        f"The recorded catches were subtracted each year up to {result.last_data_year}."
    )
    if result.years[-1] > result.last_data_year and options:
        takes = []
        if animals := options.get("future_catch"):
            takes.append(f"{animals:,g} animals")
        if rate := options.get("future_rate"):
            takes.append(f"{rate:.1%} of the {'catchable ' * _has_ages(result)}population")
        catch = f"a yearly catch of {' plus '.join(takes)}" if takes else "no further catch"
        yield f"The projection was continued to {result.years[-1]} with {catch}."
    yield _limits(result, options)
