"""The page of a simulation study."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from natality.analyses.result import Z95
from natality.analyses.study.result import SimulationStudy
from natality.report.page import BLUE, GREEN, GREY, ORANGE, PURPLE, Chart, Page, Section, answer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = SimulationStudy
_STYLES = {
    "censor": (BLUE, "o"),
    "strict": (PURPLE, "v"),
    "fill": (ORANGE, "s"),
    "model": (GREEN, "D"),
}
_AXES = {"capture": "Mean capture probability", "length": "Length of study (years)"}


def _compare(frame: pd.DataFrame, across: str, measure: str, target: float, axes: "Axes") -> None:
    error = "bias_se" if measure == "mean" else "coverage_se"
    for name, own in frame.sort_values(across).groupby("estimator"):
        colour, marker = _STYLES[name]
        axes.errorbar(
            own[across],
            own[measure],
            Z95 * own[error],
            color=colour,
            marker=marker,
            markersize=4,
            linestyle="-",
            label=name,
        )
    axes.axhline(
        target, color=GREY, linestyle=":", label="Truth" if measure == "mean" else "Nominal"
    )
    axes.set(
        xlabel=_AXES[across],
        ylabel="Mean estimate (years)" if measure == "mean" else "Coverage of the 95% limits",
    )


def describe(result: SimulationStudy) -> Page:
    frame = result.tables()["scenarios"]
    first = frame[
        (frame["capture"] == frame["capture"][0]) & (frame["length"] == frame["length"][0])
    ]
    lines = [
        answer(
            "True interval",
            result.truth,
            "years",
            "(normalised)" if result.normalized else "(the paper's Eq. 3)",
        )
    ]
    for own in first.itertuples():
        lines.append(
            answer(
                f"Mean by {own.estimator}",
                own.mean,
                "years",
                f"({own.bias / result.truth:+.1%} at capture {own.capture:g} over {own.length} "
                "years)",
            )
        )
    charts = []
    for across, held in (("capture", "length"), ("length", "capture")):
        value = frame[held][0]
        chosen = frame[frame[held] == value]
        if across == "capture" or chosen[across].nunique() > 1:
            charts.append(
                Chart(
                    f"mean_by_{across}",
                    f"Estimates, at {held} {value:g}",
                    partial(_compare, chosen, across, "mean", result.truth),
                )
            )
            charts.append(
                Chart(
                    f"coverage_by_{across}",
                    f"Coverage, at {held} {value:g}",
                    partial(_compare, chosen, across, "coverage", 0.95),
                )
            )
    facts = [
        f"{result.replicates:,} populations, each recruited from {result.females:,} females over "
        f"{result.years} years.",
        "Each se is a Monte Carlo error, and the figures' bars are 95% limits from it.",
    ]
    shown = frame.drop(columns="sd").rename(
        columns=lambda name: "se" if name.endswith("_se") else name
    )
    return Page(
        "Simulation study of the birth interval",
        lines,
        facts,
        [Section("Scenarios", shown, 60)],
        charts,
    )
