"""The page of a batch: a row for each group, and their main quantity side by side."""

from functools import partial
from typing import Protocol, cast

import numpy as np
import pandas as pd

from natality.analyses.result import Groups, Result
from natality.report.cells import short_limits
from natality.report.drawing import BLUE, as_label
from natality.report.page import Axes, Chart, Line, Options, Page, Section, presenter
from natality.report.phrases import rounded

RESULT = Groups
_MOST_LABELS = 25
"""More groups than this are shown as a histogram."""
_LONGEST_NAME = 40


class _Comparable(Protocol):
    """What the presenter of a kind that can be fitted by group also has.

    It may have `extend_groups(page, groups)` too, to add to the page of a batch; and in place
    of `COLUMNS` and `COMPARED`, `compared(member)`, if only a member knows them.
    """

    TITLE: str
    COLUMNS: tuple[str, ...]
    """Of the result's headline, those that the table of groups shows."""
    COMPARED: tuple[str, str]
    """The column that the chart compares, and its axis's label."""
    NOTE: str
    """What the columns mean."""


def group_names(result: Groups) -> list[str]:
    return [as_label(", ".join((each.group or {}).values()), _LONGEST_NAME) for each in result]


def label_columns(frame: pd.DataFrame) -> list[str]:
    """Those that name the groups come before the status. One may have been renamed for a clash."""
    return list(frame.columns[: frame.columns.get_loc("status")])


def range_sentence(frame: pd.DataFrame, names: list[str], column: str, label: str) -> str:
    values = frame[column].to_numpy(float)
    (known,) = np.nonzero(np.isfinite(values))
    subject = f"the {label[0].lower()}{label[1:]}"
    if not len(known):
        return f"No group has an estimate of {subject}."
    low, high = known[values[known].argmin()], known[values[known].argmax()]
    if len(known) == 1:
        return (
            f"Only one group, {names[low]}, has an estimate: {subject} is {rounded(values[low])}."
        )
    if values[low] == values[high]:
        return f"In each of {len(known):,} groups, {subject} is {rounded(values[low])}."
    return (
        f"Among {len(known):,} groups, {subject} ranges from {rounded(values[low])} ({names[low]}) "
        f"to {rounded(values[high])} ({names[high]}), with a median of "
        f"{rounded(np.median(values[known]))}."
    )


def compare_groups(
    frame: pd.DataFrame, names: list[str], column: str, label: str, axes: Axes
) -> None:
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


def _add_comparison(
    page: Page, result: Groups, frame: pd.DataFrame, labels: list[str], member: Result
) -> None:
    kind = cast(_Comparable, presenter(member.kind))
    columns, compared = (
        kind.compared(member) if hasattr(kind, "compared") else (kind.COLUMNS, kind.COMPARED)
    )
    page.title = f"{kind.TITLE}, by {' and '.join(labels)}"
    quantities = [name for name in columns if name in frame]
    shown = frame[[*labels, "status", *quantities]].dropna(axis=1, how="all")
    page.sections.append(Section("Groups", short_limits(shown), 30, kind.NOTE))
    page.sentence = range_sentence(frame, group_names(result), *compared)
    draw = partial(compare_groups, frame, group_names(result), *compared)
    page.charts.append(Chart("groups", "The groups compared", draw))
    if hasattr(kind, "extend_groups"):
        kind.extend_groups(page, result)


def describe(result: Groups) -> Page:
    frame = result.to_frame()
    counts = ", ".join(f"{count:,} {label}" for label, count in result.counts().items())
    page = Page(
        "Groups", "No group has a valid fit.", [Line("Groups", f"{len(result):,}", f"({counts})")]
    )
    labels = label_columns(frame)
    if member := next((member for member in result if member.kind != "failure"), None):
        _add_comparison(page, result, frame, labels, member)
    if "error" in frame:
        failed = frame.loc[frame["error"].notna(), [*labels, "error"]]
        page.sections.append(Section("Groups with no fit", failed, shown=10, part="checks"))
    warned = frame.loc[frame["warnings"] != "", [*labels, "warnings"]]
    if len(warned):
        page.checks.append(
            f"{len(warned):,} of the groups have warnings of their own, which the report of --out "
            "lists, as does --json."
        )
        page.sections.append(Section("Warnings by group", warned, shown=0, part="checks"))
    return page


def methods(result: Groups, options: Options) -> list[str]:
    """Models and counts differ between groups, so the first with a fit stands as the example."""
    for name, member in zip(group_names(result), result, strict=True):
        if sentences := list(presenter(member.kind).methods(member, options)):
            grouping = " and ".join(member.group or {})
            return [
                f"The analysis was run separately for each {grouping} ({len(result):,} in all). "
                f"It is described here for {name}; the figures, and any model that was chosen from "
                "the data, may differ for the others.",
                *sentences,
            ]
    return []
