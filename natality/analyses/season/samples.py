"""The three kinds of pregnancy table, each read into counts by method, month and state."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from natality.analyses.season.ageing import Ageing, foetal_days
from natality.errors import InputError, check_choice, listed
from natality.models.season import DAYS_A_MONTH
from natality.tables import dates
from natality.tables.cells import Column, Parsed
from natality.tables.table import Aliases, Table, plain_name

MAX_METHODS = 8
ROLES: Aliases = {
    "month": ("mo", "mon"),
    "date": ("date_killed", "sample_date", "date_sampled", "cull_date", "scan_date"),
    "not_pregnant": ("non_pregnant", "empty", "open", "barren"),
    "females": ("n", "total", "sampled", "examined"),
    "pregnant": ("pregnancy", "preg", "gravid"),
    "age": (
        "foetal_age",
        "fetal_age",
        "age_days",
        "gestational_age",
        "foetal_age_days",
        "fetal_age_days",
    ),
    "weight": ("foetal_weight", "fetal_weight", "foetus_weight", "fetus_weight", "weight_g"),
    "weighed": (),
    "method": ("technique",),
}
_NOT_STAGES = ("year", "yr", "sum", "id")
_MONTH_LENGTHS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@dataclass
class Sample:
    """The states are: not pregnant, each month of gestation, and pregnant at an unknown stage."""

    counts: np.ndarray
    methods: list[str]
    """The reference comes first."""


def _months(table: Table) -> np.ndarray:
    """From 0. A dated record goes to the nearest first of a month, which the model describes."""
    if "date" not in table.roles:
        parsed = table.once(
            "months", "month", lambda: dates.parse_months(table.roles["month"].levels)
        )
        return table.values("month", parsed, missing=False).astype(int) - 1
    parts, problems, doubts, _ = table.parse_dates("date")
    undated = np.flatnonzero(np.isnan(parts[:, 2]) & ~np.isnan(parts[:, 0])).tolist()
    problems = (
        dict.fromkeys(undated, "gives no day. Give whole dates, or a month column instead")
        | doubts
        | problems
    )
    month = (
        parts[:, 1]
        - 1
        + (parts[:, 2] - 0.5 > _MONTH_LENGTHS[np.nan_to_num(parts[:, 1]).astype(int) - 1] / 2)
    )
    month[list(problems)] = np.nan
    return table.values("date", Parsed(month, problems), missing=False).astype(int) % 12


def _staged(table: Table, gestation: int, stages: list[Column]) -> np.ndarray:
    counts = [
        table.amounts(column, missing=True, whole=True)
        for column in (table.roles["not_pregnant"], *stages)
    ]
    if blanks := int(np.isnan(counts).sum()):
        table.warnings.append(f"{blanks:,} blank counts were read as no females.")
    for column, own in zip(stages[gestation:], counts[gestation + 1 :], strict=True):
        table.refuse(
            own > 0,
            column,
            f"counts females at a stage past the gestation of {gestation} months. Check "
            "--gestation",
        )
    states = np.nan_to_num([*counts[: gestation + 1], np.zeros(len(table))]).T
    if "females" in table.roles:
        total = table.amounts("females", missing=True)
        table.refuse(
            np.abs(total - states.sum(axis=1)) > 0,
            "females",
            "is not the sum of its row. Correct one",
        )
    return states


def _unstaged(table: Table, gestation: int) -> np.ndarray:
    pregnant = table.amounts("pregnant", whole=True)
    if "females" in table.roles:
        rest = table.amounts("females", whole=True) - pregnant
        table.refuse(rest < 0, "pregnant", "exceeds the number of females. Correct it")
        if "not_pregnant" in table.roles:
            table.refuse(
                table.amounts("not_pregnant") != rest,
                "not_pregnant",
                "is not the females less the pregnant. Correct one",
            )
    else:
        rest = table.amounts("not_pregnant", whole=True)
    return np.column_stack([rest, np.zeros((len(table), gestation)), pregnant])


def _records(table: Table, gestation: int, ageing: Ageing) -> np.ndarray:
    days = foetal_days(table, ageing, gestation)
    if "pregnant" in table.roles:
        pregnant = (
            table.flags("pregnant", yes=("pregnant",), no=("not pregnant", "empty", "open")) > 0
        )
        table.refuse(
            ~pregnant & ~np.isnan(days),
            "pregnant",
            "contradicts the foetus in its row. Correct one",
        )
    else:
        pregnant = ~np.isnan(days)
        table.assumptions.append("A female with no foetal age or weight counts as not pregnant.")
    unknown = pregnant & np.isnan(days)
    if unknown.any() and not np.isnan(days).all():
        table.assumptions.append(
            f"{unknown.sum():,} pregnant females have no stage, and count only as pregnant."
        )
    month = (ageing.gestation_days or gestation * DAYS_A_MONTH) / gestation
    stage = np.clip(np.ceil(np.nan_to_num(days) / month), 1, gestation).astype(int)
    return np.eye(gestation + 2)[np.where(unknown, gestation + 1, stage * pregnant)]


def _read(table: Table, states: Callable[[Table], np.ndarray], reference: str | None) -> Sample:
    month, rows = _months(table), states(table)
    names, method = np.array([""]), np.zeros(len(table), int)
    if "method" in table.roles:
        table.refuse(table.texts("method") == "", "method", "names no method. Fill it in")
        names, method = np.unique(table.texts("method"), return_inverse=True)
        if len(names) > MAX_METHODS:
            raise InputError(
                f"{table.source} has {len(names)} methods; the limit is {MAX_METHODS}. Merge some."
            )
    counts = np.zeros((len(names), 12, rows.shape[1]))
    np.add.at(counts, (method, month), rows)
    if not counts[..., 1:].any():
        raise InputError(f"{table.source}: no female is pregnant, so there is no season to find.")
    if reference is not None and reference not in names:
        raise InputError(
            f'--reference is "{reference}", and the methods are: {listed(names) or "none"}.'
        )
    sizes = counts.sum(axis=(1, 2))
    order = [index for index in np.lexsort((-sizes, names != reference)) if sizes[index]]
    return Sample(counts[order], names[order].tolist())


def _stage_columns(table: Table, by: Sequence[str]) -> list[Column]:
    """The other columns of counts, by the numbers in their headers if they all have one."""
    spare = [column for column in table.spare(by) if plain_name(column.name) not in _NOT_STAGES]
    parsed = [table.parse_numbers(column) for column in spare]
    stages = [
        c
        for c, own in zip(spare, parsed, strict=True)
        if np.isfinite(own.values).any() or (not own.problems and re.search(r"\d", c.name))
    ]
    numbered = [
        (int(found[0]), column) for column in stages if (found := re.search(r"\d+", column.name))
    ]
    if 2 * len(numbered) <= len(stages):
        return stages
    return [column for _, column in sorted(numbered, key=lambda pair: pair[0])]


def _check_stages(table: Table, stages: list[Column], gestation: int) -> None:
    if len(stages) < gestation:
        raise InputError(
            f"A gestation of {gestation} months needs {gestation} columns of stages, and "
            f"{table.source} has {len(stages)}."
        )
    names = [column.name for column in stages]
    steps = np.diff([int(found[0]) for name in names if (found := re.search(r"\d+", name))])
    if len(steps) and steps.max() > 1.5 * steps.min() > 0:
        raise InputError(
            f"{table.source}: the stages {listed(names, 12)} skip one. Add its column, with zeros "
            "if need be."
        )
    table.assumptions.append(f"Stages, from the first month of gestation: {listed(names, 12)}.")


def settle_samples(
    table: Table,
    layout: str | None,
    chosen: Mapping[str, str],
    by: Sequence[str],
    gestation: int | None,
    ageing: Ageing,
    reference: str | None,
) -> Callable[[Table], Sample]:
    """Settle the layout and the gestation, and return the reader for any group."""
    table.assign(table.match(ROLES, chosen, by), chosen, ROLES)
    roles = table.roles
    if "date" not in roles:
        table.need("month")
    if "method" in roles:
        table.check_names("method")
    stages = _stage_columns(table, by)
    counted = "females" in roles or "not_pregnant" in roles
    staged = (
        "not_pregnant" in roles
        and bool(stages)
        and ("pregnant" not in roles or all(re.search(r"\d", c.name) for c in stages))
    )
    layout = layout or ("stages" if staged else "pregnancy" if counted else "records")
    check_choice("--layout", layout, ("stages", "pregnancy", "records"))
    table.assumptions.append(f"Layout: {layout}.")
    if gestation is None and layout == "stages":
        gestation = len(stages)
    elif gestation is None and ageing.gestation_days:
        gestation = max(1, round(ageing.gestation_days / DAYS_A_MONTH))
    elif gestation is None and (ageing.weighed or "weighed" in roles):
        gestation = 5
    if gestation is None or not 1 <= gestation <= 11:
        raise InputError("Give the length of gestation, from 1 to 11 months, with --gestation.")

    if abs((ageing.gestation_days or gestation * DAYS_A_MONTH) / DAYS_A_MONTH - gestation) > 0.75:
        raise InputError(
            f"--gestation-days {ageing.gestation_days:g} is not about {gestation} months. Correct "
            "one."
        )
    if layout == "stages":
        table.need("not_pregnant")
        _check_stages(table, stages, gestation)
        states = partial(_staged, gestation=gestation, stages=stages)
    elif layout == "pregnancy":
        table.need("pregnant", "not_pregnant" if "not_pregnant" in roles else "females")
        states = partial(_unstaged, gestation=gestation)
    else:
        if not roles.keys() & {"age", "weight"}:
            table.need("pregnant")
            table.warnings.append(
                "No foetal age or weight was found, so stages are not used. See --column age=NAME."
            )
        states = partial(_records, gestation=gestation, ageing=ageing)
    table.assumptions.append(
        "Each record goes to the nearest first of a month."
        if "date" in roles
        else "Each month's females count as taken at its start."
    )
    return partial(_read, states=states, reference=reference)
