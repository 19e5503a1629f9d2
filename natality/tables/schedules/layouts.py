"""Settling whether schedules are long, wide or by female, and what their ages mean."""

from functools import partial

import numpy as np

from natality.errors import InputError, check_choice
from natality.tables import by_age, content
from natality.tables.ages import Classes, LabelError, age_classes, parse_label, parse_labels
from natality.tables.cells import Column
from natality.tables.codings import IS_FEMALE
from natality.tables.dates import is_calendar_year
from natality.tables.names import words
from natality.tables.questions import as_options
from natality.tables.roles import HINT, Layout
from natality.tables.schedules.females import FEMALES, has_row_per_female
from natality.tables.schedules.records import Options, Reader, read_females, read_long, read_wide
from natality.tables.schedules.roles import AGE, BIRTHS, EXPOSURE, RATE, long_layout
from natality.tables.settle import settle
from natality.tables.table import Table

# Fewer headers than this that read as ages may be mere names, such as x1 and x2.
_FEWEST_WIDE_CLASSES = 3
# A rate that is printed to two places, and is a third from the counts', is another rate.
_ROUNDING, _DISAGREEMENT = 0.011, 0.3


def _identifying(table: Table, others: list[Column]) -> list[str]:
    """The first few columns that together tell a wide table's rows apart."""
    names = []
    identity = np.zeros(len(table), np.int64)
    for column in others:
        finer = content.combinations(identity, table.codes(column))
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
        name = names[error.places[0]]
        raise InputError(f'{table.source}: the header "{name}" {error.problem}.') from None


def _bare_ages(table: Table, firsts: list[float], header: str = "") -> str | None:
    """Bare ages are midpoints, unless their header or their steps show them to be lower bounds."""
    ages = sorted({age for age in firsts if age >= 0})
    is_abridged = ages[:4] == [0, 1, 5, 10]
    if is_abridged or words(header) & {"lower", "start", "from", "min", "completed"}:
        table.warnings.append(
            "Ages look like the lower bounds of classes, and were read so. If they are midpoints, "
            "give --ages midpoint."
        )
        return "lower"
    if len(ages) > 2 and ages[0] % 5 == 0 and set(np.diff(ages)) == {5}:
        table.warnings.append(
            f"Ages were read as midpoints. If {ages[1]:g} is the class that starts at {ages[1]:g}, "
            "give --ages lower."
        )
    return None


def _ages_meaning(table: Table, texts: list[str], header: str = "") -> str | None:
    labels = [label for text in texts if (label := parse_label(text))]
    if any(label.is_range for label in labels):
        return None
    return _bare_ages(table, [label.first for label in labels], header)


def _columns_with_males(table: Table) -> list[Column]:
    return [
        column
        for column in table.spare()
        if (table.parse_coded(column, IS_FEMALE).values == 0).any()
        and content.coded(table, column, IS_FEMALE) == 1
    ]


def _examine_sex_and_unit(table: Table) -> None:
    for column in _columns_with_males(table):
        table.warnings.append(
            f'"{column.name}" was not used, so the rows of males are fitted too. To leave them '
            "out, give --where."
        )
    if unit := by_age.short_unit(table.roles["age"]):
        table.warnings.append(
            f"Ages are in {unit}, and so are the ages in the results. Totals such as lifetime "
            "births are right only if the rates are per that unit too."
        )


def _examine_rates(table: Table) -> None:
    """Rates beside the counts should be the counts' own, in some unit."""
    births, exposure = (
        content.row_numbers(table, column)
        for column in (table.roles["births"], table.roles["exposure"])
    )
    counted = births / np.where(exposure > 0, exposure, np.nan)
    for column in by_age.named(table, RATE, table.roles, least=HINT + 0.5)[:1]:
        given = content.row_numbers(table, column)
        differs = (
            np.abs(given / unit - counted) > _ROUNDING + _DISAGREEMENT * counted
            for unit in (1, 100, 1000)
        )
        if all(
            np.mean(rows[counted > 0]) > content.MOST for rows in differs if (counted > 0).any()
        ):
            table.warnings.append(
                f'"{column.name}" is not births over exposure, which were fitted. To fit it '
                f"instead, give {table.instructions.column_option('rate', column.name)}."
            )


def _examine_counts(table: Table) -> None:
    age, births, exposure = (table.roles[role] for role in ("age", "births", "exposure"))
    _examine_rates(table)
    if by_age.divisor(births) != by_age.divisor(exposure):
        table.warnings.append(
            "The headers of births and exposure give different units, but both were read as "
            "plain counts. If they are not, put them in one unit."
        )
    if content.distinct(*content.grouping(table), age.codes) == len(table):
        return
    if offers := by_age.splitting_options(table, age):
        options = " or ".join(as_options(table, [offer]) for offer in offers)
        table.assumptions.append(f"To keep the rows of one age apart, give {options}.")


def _refuse_per(table: Table, options: Options) -> None:
    if options.per not in (None, 1):
        raise InputError(
            f"--per is for rates, and {table.source} was read as counts. Leave it out, or give "
            f"{table.instructions.column_option('rate')}."
        )


def _settle_long(table: Table, options: Options) -> Reader:
    settle(
        table,
        [long_layout(table, options.loss, are_rates=options.per not in (None, 1))],
        "schedules",
    )
    # The user may have named both. Only one is read.
    by_rates = "rate" in table.roles and options.loss == "squares"
    unread = ("births", "exposure") if by_rates else ("rate",)
    table.roles = {role: column for role, column in table.roles.items() if role not in unread}
    age = table.roles["age"]
    # Counts can be pooled, but rates cannot, and males should not be.
    if by_rates or _columns_with_males(table):
        by_age.ask_if_stacked(table, age, "schedule")
    if not by_rates:
        _refuse_per(table, options)
        _examine_counts(table)
    _examine_sex_and_unit(table)
    options = options._replace(ages=options.ages or _ages_meaning(table, age.levels, age.name))
    return partial(read_long, options=options)


def _settle_females(table: Table, options: Options) -> Reader:
    settle(table, [FEMALES])
    _refuse_per(table, options)
    _examine_sex_and_unit(table)
    return partial(read_females, options=options)


def _is_wide(table: Table, dated: list[Column]) -> bool:
    """Years over the columns make each a schedule, and the ages are then in the rows."""
    if by_age.named(table, AGE, {}, least=HINT + 0.5) or len(dated) < _FEWEST_WIDE_CLASSES:
        return False
    labels = parse_labels([column.name for column in dated])
    return not is_calendar_year(np.array([label.first for label in labels])).all()


def settle_schedules(
    table: Table, ages: str | None, loss: str, per: float | None = None
) -> tuple[Reader, list[str]]:
    """The reader of the table's groups, and the columns that define them."""
    by = list(table.instructions.by)
    dated = [column for column in table.columns if parse_label(column.name)]
    layout = table.instructions.layout or (
        "wide" if _is_wide(table, dated) else "females" if has_row_per_female(table) else "long"
    )
    check_choice("--layout", layout, ("long", "wide", "females"))
    if layout != "wide":
        settle_rows = _settle_long if layout == "long" else _settle_females
        return settle_rows(table, Options(ages, loss, per)), by

    by_age.check_not_across(table, (BIRTHS, EXPOSURE), otherwise="wide")
    if loss != "squares":
        raise InputError(f"--loss {loss} needs births and exposure. {table.inventory()}")
    settle(table, [Layout("wide", by_age.unread(AGE), reserved=dated)], "schedules")
    others = [column for column in table.columns if column not in dated]
    ages = ages or _ages_meaning(table, [column.name for column in dated])
    header = _header_classes(table, dated, others, ages)
    if not by and len(table) > 1:
        by = _identifying(table, others)
        table.assumptions.append(f"Each row is a schedule, named by {', '.join(by)}.")
    return partial(read_wide, columns=dated, header=header, per=per), by
