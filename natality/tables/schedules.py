"""Tables of fecundity by age, long or wide."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from natality.errors import InputError, check_choice, listed
from natality.tables.ages import Classes, LabelError, age_classes, parse_label
from natality.tables.cells import Column
from natality.tables.table import Aliases, Table

MAX_CLASSES = 1000
ROLES: Aliases = {
    "age": ("age_class", "age_group", "x", "ages"),
    "rate": ("fecundity", "mx", "asfr", "fertility", "fx", "birth_rate"),
    "births": ("birth", "calves", "offspring", "bx"),
    "exposure": ("female_years", "females", "at_risk", "women", "nkx", "n"),
}
_PER_THOUSAND = 20


@dataclass
class Schedule:
    """The classes that have a rate, in order of age."""

    classes: Classes
    rate: np.ndarray
    births: np.ndarray | None
    exposure: np.ndarray | None
    source: str


def _finish(table: Table, classes: Classes, *values: np.ndarray | None) -> Schedule:
    rate, *counts = (None if own is None else own[classes.order] for own in values)
    assert rate is not None
    given = ~np.isnan(rate)
    if not given.all():
        table.warnings.append(
            "Left out the classes with no rate, at ages "
            f"{listed([f'{age:g}' for age in classes.middle[~given]])}."
        )
    if not (rate[given] > 0).any():
        raise InputError(
            f"{table.source}: every rate is zero or blank, so there is no curve to fit."
        )
    if len(rate) > MAX_CLASSES:
        raise InputError(
            f"{table.source} has {len(rate):,} age classes; the limit is {MAX_CLASSES:,}."
        )
    if rate[given].max() > _PER_THOUSAND:
        table.warnings.append(
            f"Rates reach {rate[given].max():g}, so they look like births per 1,000 females. If "
            "so, divide them by 1,000."
        )
    births, exposure = (None if own is None else own[given] for own in counts)
    lower, upper, middle, order = (own[given] for own in classes[:4])
    return Schedule(
        Classes(lower, upper, middle, order, classes.note),
        rate[given],
        births,
        exposure,
        table.source,
    )


def _read_long(table: Table, ages: str | None, loss: str) -> Schedule:
    try:
        classes = age_classes(tuple(table.texts("age")), ages)
    except LabelError as error:
        table.refuse(np.arange(len(table)) == error.args[0], "age", error.args[1])
        raise
    if not {"births", "exposure"} <= table.roles.keys():
        rate = table.amounts("rate", missing=True)
        if table.unit("rate") == "%" and not any(
            "%" in text for text in table.roles["rate"].levels
        ):
            rate = rate / 100
            table.assumptions.append("Rates are per cent, as their header says.")
        return _finish(table, classes, rate, None, None)
    births = table.amounts("births", missing=True, whole=loss != "squares")
    exposure = table.amounts("exposure", missing=True)
    table.refuse(
        (births > 0) & ~(exposure > 0),
        "exposure",
        "leaves that row's births with no exposure. Correct it",
    )
    if loss == "binomial":
        table.refuse(births > exposure, "births", "exceeds the females at risk. Use --loss poisson")
    return _finish(
        table, classes, births / np.where(exposure > 0, exposure, np.nan), births, exposure
    )


def _read_wide(table: Table, columns: list[Column], classes: Classes) -> Schedule:
    if len(table) > 1:
        raise table.error(
            1,
            "this row is a second schedule in its group. Add a --by column that tells them apart.",
        )
    return _finish(
        table,
        classes,
        np.concatenate([table.amounts(column, missing=True) for column in columns]),
        None,
        None,
    )


def _identifying(table: Table, others: list[Column]) -> list[str]:
    """The first few columns that together tell a wide table's rows apart."""
    chosen: list[Column] = []
    distinct = 1
    for column in others:
        fractions = (table.parse_numbers(column).values % 1 > 0).any()
        count = np.unique([table.codes(own) for own in (*chosen, column)], axis=1).shape[1]
        if count > distinct and not fractions:
            chosen, distinct = [*chosen, column], count
    if distinct < len(table):
        raise InputError(
            f"{table.source} has a schedule in each row, and no columns that name them. Add one."
        )
    return [column.name for column in chosen]


def settle_schedules(
    table: Table,
    layout: str | None,
    chosen: Mapping[str, str],
    by: Sequence[str],
    ages: str | None,
    loss: str,
) -> tuple[Callable[[Table], Schedule], list[str]]:
    """The reader for any group, and the columns that define the groups."""
    roles = table.match(ROLES, chosen, by)
    dated = [column for column in table.columns if parse_label(column.name)]
    layout = layout or ("wide" if "age" not in roles and len(dated) > 2 else "long")
    check_choice("--layout", layout, ("long", "wide"))
    counted = layout == "long" and {"births", "exposure"} <= roles.keys()
    if loss != "squares" and not counted:
        raise InputError(f"--loss {loss} needs births and exposure. {table.inventory()}")
    table.assumptions.append(f"Layout: {layout}.")
    if layout == "long":
        unused = (
            ("births", "exposure")
            if "rate" in chosen and loss == "squares"
            else ("rate",)
            if counted
            else ()
        )
        table.assign(
            {role: column for role, column in roles.items() if role not in unused}, chosen, ROLES
        )
        table.need(
            "age",
            *(
                ("births", "exposure")
                if "births" in table.roles and "rate" not in table.roles
                else ("rate",)
            ),
        )
        if table.unit("age")[:1] in ("m", "w", "d"):
            table.warnings.append(
                f"Ages are in {table.unit('age')}, so all ages below are too, and rates must be "
                "per that unit for totals to hold."
            )
        return partial(_read_long, ages=ages, loss=loss), list(by)

    others = [column for column in table.columns if not parse_label(column.name)]
    for column in others:
        if column.name[:1].isdigit() or not dated:
            raise InputError(
                f'{table.source}: the header "{column.name}" is not an age class. Write 15, '
                "15-19, 12- or 55+."
            )
    try:
        classes = age_classes(tuple(column.name for column in dated), ages)
    except LabelError as error:
        raise InputError(
            f'{table.source}: the header "{dated[error.args[0]].name}" {error.args[1]}.'
        ) from None
    if not by and len(table) > 1:
        by = _identifying(table, others)
        table.assumptions.append(f"Each row is a schedule, named by {', '.join(by)}.")
    return partial(_read_wide, columns=dated, classes=classes), list(by)
