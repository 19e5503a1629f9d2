"""The page of a season of recorded births."""

from functools import partial

import numpy as np

from natality.analyses.births.result import BirthSeason
from natality.analyses.season.days import calendar_date
from natality.report.cells import short_limits
from natality.report.drawing import BLUE, GREY, RED
from natality.report.page import Axes, Chart, Line, Options, Page, Section
from natality.report.phrases import answer, rounded, verdict
from natality.report.season import draw_months, peak_line, season_sentence, seasonal_line

RESULT = BirthSeason
TITLE = "Birth season"
COLUMNS = ("births", "p_value", "peak_date", "concentration", "main_period_days")
COMPARED = ("concentration", "Concentration of births (0 to 1)")
NOTE = (
    "p_value tests for a season. The concentration is 0 for births all through the year and 1 for "
    "all on one day. main_period_days is the shortest time that holds 80% of births."
)
_RIM = 1.07  # Just outside the longest wedge, whose radius is one.


def _on_dial(turns: np.ndarray, radius: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Clockwise from New Year at the top."""
    return radius * np.sin(2 * np.pi * turns), radius * np.cos(2 * np.pi * turns)


def _draw_year(result: BirthSeason, axes: Axes) -> None:
    months = result.tables()["months"]
    shares = months["share"].to_numpy()
    # A wedge's area, not its length, is its share.
    radii = np.sqrt(np.nan_to_num(shares) / np.nanmax(shares))
    for month, name in enumerate(months["month"]):
        x, y = _on_dial(np.linspace(month, month + 1, 12) / 12, radii[month])
        axes.fill([0, *x], [0, *y], facecolor=BLUE, edgecolor="white", alpha=0.6)
        x, y = _on_dial(np.array((month + 0.5) / 12), 1.25)
        label = f"{name}?" if np.isnan(shares[month]) else name
        axes.text(float(x), float(y), label, ha="center", va="center", size=9)
    even = np.sqrt(np.nanmean(shares) / np.nanmax(shares))
    axes.plot(*_on_dial(np.linspace(0, 1, 120), even), ":", color=GREY, label="No season")
    for peak in filter(None, (result.peak_day, result.second_peak_day)):
        hidden = "" if peak is result.peak_day else "_"  # The legend names each mark once.
        hand = _on_dial(np.array(peak.estimate / 365), np.array([0, _RIM]))
        axes.plot(*hand, "-", color=RED, label=f"{hidden}Peak")
        if peak.lower is not None and peak.upper is not None:
            upper = peak.upper + 365 * (peak.upper < peak.lower)
            arc = _on_dial(np.linspace(peak.lower, upper, 120) / 365, _RIM)
            axes.plot(*arc, "-", color=RED, linewidth=4, alpha=0.5, label=f"{hidden}Its 95% limits")
    axes.set(aspect=1, xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), xticks=[], yticks=[])
    axes.set(xlabel="Month of birth", ylabel="Share of births, by area")
    axes.spines[:].set_visible(False)


def _draw_shares(result: BirthSeason, axes: Axes) -> None:
    draw_months(axes, result.tables()["months"], "share", result.fitted_share)
    axes.set_ylabel("Share of births")


def describe(result: BirthSeason) -> Page:
    period = result.main_period
    lines = [
        seasonal_line(result.likelihood_ratio_test),
        peak_line(result.peak_day),
        answer("Concentration", result.concentration, remark="(0 is all year, 1 is one day)"),
        Line(
            "80% of births", f"{period.days} days", f"({period.first_date} to {period.last_date})"
        ),
    ]
    sentence = season_sentence(result.likelihood_ratio_test, result.peak_day)
    if second := result.second_peak_day:
        # The test and the concentration are those of one season, which two may cancel.
        lines = [
            peak_line(result.peak_day),
            peak_line(second)._replace(label="Second peak"),
            lines[-1],
        ]
        sentence = (
            f"Births come in two seasons, which peak on {result.peak_date} and, with fewer, on "
            f"{calendar_date(second.estimate)}."
        )
    if test := result.monthly_test:
        statistic = f"chi-squared {rounded(test.statistic)} on {test.df} df"
        lines.append(verdict("Months differ", test.p_value, statistic))
    months = short_limits(result.tables()["months"])
    note = (
        "share is each month's share of births, had all months been equally long and equally "
        "watched. fitted_share is that of the smooth season."
    )
    fitted = partial(_draw_shares, result)
    return Page(
        TITLE,
        f"{sentence} Of all births, 80% fall "
        f"within {period.days} days, from {period.first_date} to {period.last_date}.",
        lines,
        sections=[
            Section("Births by month", months, note=note),
            Section("The births recorded", months[["month", "births"]], 0, part="data"),
        ],
        charts=[
            Chart("year", "Births round the year", partial(_draw_year, result)),
            Chart("births", "Births by month, against the smooth season", fitted, "checks"),
        ],
        data=[f"{result.births:,} births."],
    )


def methods(result: BirthSeason, options: Options) -> list[str]:
    sentences = [
        f"The season of {result.births:,} births was described by a von Mises curve, in which the "
        "logarithm of the daily rate of births is a cosine of the time of year. It was fitted by "
        "maximum likelihood, allowing for the lengths of the months and for any recorded effort, "
        "and tested against a constant rate by the likelihood ratio, with births taken as "
        "independent.",
        "Concentration was the mean resultant length. The 95% confidence limits of the peak and of "
        "the concentration came from the profile likelihood, and those of the monthly shares were "
        "Wilson's.",
    ]
    if result.second_peak_day:
        sentences.append("The peaks were those of a mixture of two such curves.")
    sentences.append(
        "Where births came from three or more known years, limits were widened, and never "
        "narrowed, by the variance between years, with Student's t."
    )
    if result.monthly_test:
        sentences.append("Differences between months were tested by Pearson's chi-squared test.")
    return sentences
