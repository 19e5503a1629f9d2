"""The page of a batch: a row for each group, and their main figure side by side."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from natality.analyses.result import Groups
from natality.report.page import BLUE, Chart, Line, Page, Section, presenter, short_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT = Groups
_MOST_LABELS = 25


def group_names(result: Groups) -> list[str]:
    return [", ".join((own.group or {}).values())[:40] for own in result]


def _compare(frame: pd.DataFrame, names: list[str], column: str, label: str, axes: "Axes") -> None:
    values = frame[column].to_numpy(float)
    if len(frame) > _MOST_LABELS:
        axes.hist(values[np.isfinite(values)], bins=40, color=BLUE)
        axes.set(xlabel=label, ylabel="Groups")
        return
    place = np.arange(len(frame))
    limits = frame.reindex(columns=[f"{column}_lower", f"{column}_upper"]).to_numpy(float).T
    if np.isfinite(limits).any():
        axes.hlines(place, *limits, color=BLUE, label="95% limits")
    axes.plot(values, place, "o", color=BLUE)
    axes.set(xlabel=label, yticks=place, yticklabels=names, ylim=(len(frame) - 0.5, -0.5))


def describe(result: Groups) -> Page:
    frame = result.to_frame()
    counts = ", ".join(f"{count:,} {label}" for label, count in result.counts().items())
    page = Page("Groups", [Line("Groups", f"{len(result):,}", f"({counts})")])
    labels = list(frame.columns[: frame.columns.get_loc("status")])
    fitted = [own for own in result if own.kind != "failure"]
    if fitted:
        kind = presenter(fitted[0].kind)
        page.title = f"{kind.TITLE}, by {' and '.join(labels)}"
        shown = frame[[*labels, "status", *(name for name in kind.COLUMNS if name in frame)]]
        page.sections.append(Section("Groups", short_limits(shown.dropna(axis=1, how="all")), 30))
        column, label = kind.COMPARED
        page.charts.append(
            Chart(
                "groups",
                "The groups compared",
                partial(_compare, frame, group_names(result), column, label),
            )
        )
        if hasattr(kind, "extend_groups"):
            kind.extend_groups(page, result)
    if "error" in frame:
        page.sections.append(
            Section("Groups with no fit", frame.loc[frame["error"].notna(), [*labels, "error"]], 10)
        )
    warned = frame.loc[frame["warnings"] != "", [*labels, "warnings"]]
    if len(warned):
        page.facts.append(
            f"{len(warned):,} groups have warnings of their own: see --out or --json."
        )
        page.sections.append(Section("Warnings by group", warned, 0))
    return page
