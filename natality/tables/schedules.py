"""Tables of fecundity by age, long or wide."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from natality.errors import InputError, check_choice, listed
from natality.tables.ages import Classes, LabelError, age_classes, parse_label
from natality.tables.cells import Column
from natality.tables.groups import dense_rank
from natality.tables.table import Aliases, Table

MAX_CLASSES = 1000
ROLES: Aliases = {
    "age": ("age_class", "age_group", "x", "ages"),
    "rate": ("fecundity", "mx", "asfr", "fertility", "fx", "birth_rate"),
    "births": ("birth", "calves", "offspring", "bx"),
    "exposure": ("female_years", "females", "at_risk", "women", "nkx", "n"),
}
_COUNTS = {"births", "exposure"}
# Few mammals bear more young than this in a year, and few schedules per 1,000 peak below it.
_PER_THOUSAND = 20
# Fewer headers than this that read as ages may be mere names, such as x1 and x2.
_FEWEST_WIDE_CLASSES = 3


@dataclass(frozen=True)
class Schedules:
    """The age classes that have a rate, group after group and in order of age."""

    lower: np.ndarray
    upper: np.ndarray
    middle: np.ndarray
    rate: np.ndarray
    exposure: np.ndarray | None
    """Female-years, if the rates come from counts."""
    sizes: np.ndarray
    """How many classes each group has."""
    notes: list[str]
    """How each group's ages were understood."""

    @cached_property
    def starts(self) -> np.ndarray:
        """The place of each group's youngest class."""
        return np.cumsum(self.sizes) - self.sizes

    def classes_of(self, group: int) -> slice:
        return slice(self.starts[group], self.starts[group] + self.sizes[group])


Reader = Callable[[Table], Schedules]


def _check_rates(table: Table, classes: Classes, rate: np.ndarray) -> None:
    sizes = np.bincount(classes.group)
    starts = np.cumsum(sizes) - sizes
    highest = np.fmax.reduceat(rate, starts)

    def left_out(group: int) -> str:
        span = slice(starts[group], starts[group] + sizes[group])
        ages = [f"{age:g}" for age in classes.middle[span][np.isnan(rate[span])]]
        return f"Left out the classes with no rate, at ages {listed(ages)}."

    table.warn_groups(np.logical_or.reduceat(np.isnan(rate), starts), left_out)
    table.refuse_groups(
        ~(highest > 0),
        lambda _: f"{table.source}: every rate is zero or blank, so there is no curve to fit.",
    )
    table.refuse_groups(
        sizes > MAX_CLASSES,
        lambda group: (
            f"{table.source} has {sizes[group]:,} age classes; the limit is {MAX_CLASSES:,}."
        ),
    )
    table.warn_groups(
        highest > _PER_THOUSAND,
        lambda group: (
            f"Rates reach {highest[group]:g}, so they look like births per 1,000 females. If so, "
            "divide them by 1,000."
        ),
    )


def _schedules(
    table: Table, classes: Classes, rate: np.ndarray, exposure: np.ndarray | None = None
) -> Schedules:
    """From the rate and exposure that stand by each label."""
    rate = rate[classes.source]
    _check_rates(table, classes, rate)
    given = ~np.isnan(rate)
    return Schedules(
        lower=classes.lower[given],
        upper=classes.upper[given],
        middle=classes.middle[given],
        rate=rate[given],
        exposure=None if exposure is None else exposure[classes.source[given]],
        sizes=np.bincount(classes.group[given]),
        notes=classes.notes,
    )


def _given_rates(table: Table) -> np.ndarray:
    rate = table.amounts("rate", missing=True)
    # A cell with a per cent sign of its own has been divided already.
    if table.unit("rate") == "%" and not any("%" in text for text in table.roles["rate"].levels):
        table.assumptions.append("Rates are per cent, as their header says.")
        return rate / 100
    return rate


def _read_long(table: Table, ages: str | None, loss: str) -> Schedules:
    try:
        classes = age_classes(table.roles["age"].levels, table.codes("age"), table.group, ages)
    except LabelError as error:
        table.refuse(np.isin(np.arange(len(table)), error.places), "age", error.problem)
        raise
    if not table.roles.keys() >= _COUNTS:
        return _schedules(table, classes, _given_rates(table))
    births = table.amounts("births", missing=True, whole=loss != "squares")
    exposure = table.amounts("exposure", missing=True)
    exposed = exposure > 0
    table.refuse(
        (births > 0) & ~exposed, "exposure", "leaves that row's births with no exposure. Correct it"
    )
    if loss == "binomial":
        table.refuse(births > exposure, "births", "exceeds the females at risk. Use --loss poisson")
    return _schedules(table, classes, births / np.where(exposed, exposure, np.nan), exposure)


def _read_wide(table: Table, columns: list[Column], header: Classes) -> Schedules:
    _, first_rows = np.unique(table.group, return_index=True)
    table.refuse_rows(
        np.arange(len(table)) != first_rows[table.group],
        lambda _: (
            "this row is a second schedule in its group. Add a --by column that tells them apart."
        ),
    )
    rates = np.column_stack([table.amounts(column, missing=True) for column in columns])
    groups, width = rates.shape
    classes = Classes(
        group=np.repeat(np.arange(groups), width),
        lower=np.tile(header.lower, groups),
        upper=np.tile(header.upper, groups),
        middle=np.tile(header.middle, groups),
        source=np.add.outer(first_rows * width, header.source).ravel(),
        notes=header.notes * groups,
    )
    return _schedules(table, classes, rates.ravel())


def _identifying(table: Table, others: list[Column]) -> list[str]:
    """The first few columns that together tell a wide table's rows apart."""
    names = []
    identity = np.zeros(len(table), np.int64)
    for column in others:
        finer = dense_rank(identity * len(column.levels) + table.codes(column)).astype(np.int64)
        # Fractions, such as total fertility, tell rows apart too, but they are not names.
        measured = (table.parse_numbers(column).values % 1 > 0).any()
        if finer.max() > identity.max() and not measured:
            names.append(column.name)
            identity = finer
    if identity.max() + 1 < len(table):
        raise InputError(
            f"{table.source} has a schedule in each row, and no columns that name them. Add one."
        )
    return names


def _settle_long(
    table: Table, roles: dict[str, Column], chosen: Mapping[str, str], loss: str
) -> None:
    """Counts say more than rates, so they are preferred unless the user named the rates."""
    unused = set()
    if "rate" in chosen and loss == "squares":
        unused = _COUNTS
    elif roles.keys() >= _COUNTS:
        unused = {"rate"}
    table.assign({role: roles[role] for role in roles if role not in unused}, chosen, ROLES)
    counted = "births" in table.roles and "rate" not in table.roles
    table.need("age", "exposure" if counted else "rate")
    unit = table.unit("age")
    if unit.startswith(("m", "w", "d")):  # Months, weeks or days, however they are shortened.
        table.warnings.append(
            f"Ages are in {unit}, so all ages below are too, and rates must be per that unit for "
            "totals to hold."
        )


def _header_classes(
    table: Table, dated: list[Column], others: list[Column], ages: str | None
) -> Classes:
    for column in others:
        if column.name[:1].isdigit() or not dated:
            raise InputError(
                f'{table.source}: the header "{column.name}" is not an age class. Write 15, '
                "15-19, 12- or 55+."
            )
    names = [column.name for column in dated]
    try:
        return age_classes(names, np.arange(len(names)), np.zeros(len(names), int), ages)
    except LabelError as error:
        name = names[error.places.item()]
        raise InputError(f'{table.source}: the header "{name}" {error.problem}.') from None


def settle_schedules(
    table: Table,
    layout: str | None,
    chosen: Mapping[str, str],
    by: Sequence[str],
    ages: str | None,
    loss: str,
) -> tuple[Reader, list[str]]:
    """The reader of the table's groups, and the columns that define them."""
    roles = table.match(ROLES, chosen, by)
    dated = [column for column in table.columns if parse_label(column.name)]
    if not layout:
        layout = "wide" if "age" not in roles and len(dated) >= _FEWEST_WIDE_CLASSES else "long"
    check_choice("--layout", layout, ("long", "wide"))
    if loss != "squares" and not (layout == "long" and roles.keys() >= _COUNTS):
        raise InputError(f"--loss {loss} needs births and exposure. {table.inventory()}")
    table.assumptions.append(f"Layout: {layout}.")
    if layout == "long":
        _settle_long(table, roles, chosen, loss)
        return partial(_read_long, ages=ages, loss=loss), list(by)

    others = [column for column in table.columns if not parse_label(column.name)]
    header = _header_classes(table, dated, others, ages)
    if not by and len(table) > 1:
        by = _identifying(table, others)
        table.assumptions.append(f"Each row is a schedule, named by {', '.join(by)}.")
    return partial(_read_wide, columns=dated, header=header), list(by)
