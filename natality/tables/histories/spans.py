"""The spans layout: a row for each interval, with its length and whether a birth closed it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.errors import InputError
from natality.tables import content
from natality.tables.histories.litters import litter_sizes
from natality.tables.histories.records import (
    LONGEST_WAIT,
    MAX_SPAN,
    Cells,
    Females,
    Histories,
    Litters,
    Spans,
    frame_grid,
    mark,
    read_females,
)
from natality.tables.histories.span_roles import (
    CLOSED,
    ENDINGS,
    OPEN,
    closing_value,
    flag_of,
    unit_by_dates,
)
from natality.tables.histories.times import DAY, UNITS, read_times
from natality.tables.names import as_variable, time_units
from natality.tables.questions import Answer, Question
from natality.tables.runs import Runs
from natality.tables.table import Table


class SpanCoding(NamedTuple):
    """What the table's numbers and flags mean."""

    unit: str | None
    """Of the durations. None where two dates take their place."""
    closing: int
    """The flag's value for a closed interval."""


def settle_coding(table: Table, duration_unit: str | None) -> SpanCoding:
    if "duration" not in table.roles and duration_unit:
        raise InputError(f"--duration-unit is for durations, and {table.source} gives two dates.")
    unit = _settle_unit(table, duration_unit) if "duration" in table.roles else None
    return SpanCoding(unit, _settle_flag(table))


def _settle_unit(table: Table, asked: str | None) -> str:
    column, start = table.roles["duration"], table.roles.get("start")
    by_dates = start and unit_by_dates(table, column, start, table.roles)
    named = time_units(column.name)
    if asked:
        unit, reason = asked, "as you said"
        if by_dates and by_dates != asked:
            table.warnings.append(
                f"--duration-unit is {asked}, but it is in {by_dates} that {column.name} reaches "
                "each female's next start."
            )
    elif by_dates:
        unit, reason = by_dates, "since each interval then ends as her next begins"
    elif len(named) == 1:
        unit, reason = named[0], "as its name says"
    else:
        offers = [Answer(duration_unit=unit) for unit in UNITS]
        raise Question(table, [f'Nothing gives the unit of "{column.name}".'], offers)
    table.assumptions.append(f"{column.name} is in {unit}, {reason}.")
    return unit


def _settle_flag(table: Table) -> int:
    """Real files have a column called censored in which 1 is closed, so a name settles nothing."""
    flag, option = flag_of(table.roles), table.instructions.column_option
    role = "closed" if "closed" in table.roles else "censored"
    parsed = table.parse_coded(flag, ENDINGS)
    if parsed.problems and flag.levels == ["1", "2"]:
        # R's survival package writes 2 for the event, and some field sheets 1.
        meanings = [{"1": "open", "2": "closed"}, {"1": "closed", "2": "open"}]
        doubt = f'Either 1 or 2 in "{flag.name}" could mark a closed interval.'
        raise Question(table, [doubt], [Answer(codes=codes) for codes in meanings])
    if not np.any(parsed.values < OPEN):
        return 1
    by_cells, by_role = closing_value(table, flag, table.roles), int(role == "closed")
    chosen = role in table.instructions.columns
    if by_cells is None and not chosen:
        doubt = f'Nothing shows whether yes in "{flag.name}" marks a closed or a censored interval.'
        raise Question(
            table, [doubt], [Answer({each: flag.name}) for each in ("closed", "censored")]
        )
    if chosen and by_cells not in (None, by_role):
        other = "censored" if role == "closed" else "closed"
        raise InputError(
            f"{table.source}: with {option(role, flag.name)}, females would have open intervals "
            f"before their last. Give {option(other, flag.name)}. If they truly do, give "
            f"--code {by_role}=closed --code {1 - by_role}=open."
        )
    closing = by_role if by_cells is None else by_cells
    reason = "as you said" if by_cells is None else "since only a female's last can be open"
    table.assumptions.append(
        f"In {flag.name}, {('0 or no', '1 or yes')[closing]} marks a closed interval (one that a "
        f"birth ended), {reason}."
    )
    return closing


def _read_lengths(
    table: Table, unit: str | None, first_month: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each row's start and duration in years, and the durations' resolution."""
    start, dated = np.full(len(table), np.nan), [r for r in ("start", "end") if r in table.roles]
    if "start" in table.roles:
        start, resolution = read_times(table, "start", first_month, dated)
        table.check_span("start", start, MAX_SPAN)
    if unit is None:
        end = read_times(table, "end", first_month, dated)
        table.refuse(end.time < start, "end", "is before the interval's start. Correct it")
        return start, end.time - start, float(min(resolution.min(), end.resolution.min()))
    duration = table.amounts("duration") * UNITS[unit]
    whole = content.numbers(table, table.roles["duration"], whole=True) == 1
    return start, duration, UNITS[unit] if whole else 0.0


def read_spans(table: Table, coding: SpanCoding, first_month: int) -> Histories:
    length = "duration" if coding.unit else "end"
    females, female = read_females(table)
    flag = table.coded(flag_of(table.roles), ENDINGS)
    closed = (flag == CLOSED) | (flag == coding.closing)
    table.refuse(
        ~closed & ~table.roles[length].given[table.codes(length)],
        length,
        "leaves an open interval with no end. Make it run until she was last known to be alive, "
        "since without the open intervals the estimate is too short",
    )
    start, duration, resolution = _read_lengths(table, coding.unit, first_month)
    table.refuse(
        closed & (duration == 0),
        length,
        "makes an interval of no length. Twins are one birth, so remove the row",
    )
    table.warn_groups(
        np.bincount(table.group, ~closed) == 0,
        lambda _: (
            "No interval is open: all end in a birth. If the females' waits after their last "
            "births were left out, the estimate is too short. Add them as open intervals."
        ),
    )

    if "start" not in table.roles and "parity" not in table.roles:
        _warn_of_order(table, female, closed)
    order = np.lexsort([~closed, start, female])
    order = order[~_repeats(table, female, start, duration, closed)[order]]
    parity = Runs.of(female[order]).place + 1.0
    if "parity" in table.roles:
        unneeded = np.zeros(len(table), bool)
        given = table.amounts("parity", missing=True, needed=unneeded)
        table.warn(
            given == 0,
            lambda rows: (
                f"{len(rows):,} intervals have a parity of 0, so they may not begin with a birth. "
                f"To leave them out, give --where '{as_variable(table.roles['parity'].name)} > 0'."
            ),
        )
        parity = given[order]
    spans = Spans(
        female=female[order],
        start=start[order],
        duration=duration[order],
        closed=closed[order],
        parity=parity,
        row=order,
        resolution=resolution,
        unit=coding.unit,
    )
    _check_overlaps(table, spans)
    histories = span_histories(table, females, spans, first_month)
    if "litter" in table.roles:
        histories.litters = Litters(_openings(histories), litter_sizes(table)[order])
    return histories


def _warn_of_order(table: Table, female: np.ndarray, closed: np.ndarray) -> None:
    """Her open interval is her last, so a row after it shows that hers are not in order of time."""
    order = np.argsort(female, kind="stable")
    follows_open = (np.diff(female[order]) == 0) & ~closed[order][:-1] & closed[order][1:]
    option = table.instructions.column_option
    table.warn(
        np.isin(np.arange(len(table)), order[:-1][follows_open]),
        lambda rows: (
            f"An open interval comes before a closed one of the same female in {table.cite(rows)}, "
            "so her rows are not in order of time, and parity, which counts them, may be wrong. "
            f"Give {option('start')} or {option('parity')}, or a --formula without parity."
        ),
    )


def _repeats(
    table: Table, female: np.ndarray, start: np.ndarray, duration: np.ndarray, closed: np.ndarray
) -> np.ndarray:
    """A dated interval may have a row for each twin or each measure, and counts once."""
    # Two intervals of a quick breeder may begin in one year, but not two of a year or more.
    is_told_apart = ~np.isnan(start) & ((start % 1 != 0.5) | (duration >= 1))
    records = pd.DataFrame({"female": female, "start": start, "length": duration, "closed": closed})
    repeats = records.duplicated().to_numpy() & is_told_apart
    table.leave_out(repeats, "repeats of an interval")
    table.warn(
        repeats,
        lambda rows: f"An interval that is given again counts once: {table.cite(rows)}.",
    )
    return repeats


def _check_overlaps(table: Table, spans: Spans) -> None:
    if "start" not in table.roles:
        return
    # A start that is only a year may lie anywhere in it, so only gross overlaps are told.
    slack = 1 if np.all(spans.start % 1 == 0.5) else UNITS["months"] + DAY
    end = (spans.start + spans.duration - max(slack, spans.resolution))[:-1]
    overlaps = np.zeros(len(table), bool)
    overlaps[spans.row[1:]] = (np.diff(spans.female) == 0) & (spans.start[1:] < end - DAY)
    table.warn(
        overlaps,
        lambda rows: (
            f"{len(rows):,} intervals begin before the female's previous one ends, and were kept: "
            f"{table.cite(rows)}."
        ),
    )


def _openings(histories: Histories) -> Cells:
    """The cell in which each span starts."""
    spans = histories.spans
    assert spans is not None
    first_year = histories.first_year[histories.females.group[spans.female]]
    return Cells(np.floor(np.nan_to_num(spans.start)).astype(int) - first_year, spans.female)


def span_histories(table: Table, females: Females, spans: Spans, first_month: int) -> Histories:
    """Histories whose grids hold only the spans' starts. Undated spans all lie in the year 0."""
    # A longer wait is for the gate to refuse, with its row.
    ends = spans.start + np.where(spans.duration > LONGEST_WAIT, 0, spans.duration)
    years = np.floor(np.nan_to_num(np.append(spans.start, ends)))
    first_year, shape = frame_grid(table, females, np.tile(females.group[spans.female], 2), years)
    blank = np.zeros(shape, bool)
    histories = Histories(
        table, "spans", females, first_year, blank, blank, first_month, spans=spans
    )
    starts = mark(shape, _openings(histories), np.ones(len(spans.female), bool))
    return replace(histories, seen=starts, birth=starts)
