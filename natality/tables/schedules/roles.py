"""The roles of a long schedule's columns, and whether it gives rates or counts."""

from dataclasses import replace

import numpy as np

from natality.errors import InputError
from natality.tables import by_age, content, names
from natality.tables.by_age import amount_misfit, is_chosen, named, series, suggested
from natality.tables.cells import Column
from natality.tables.content import MOST
from natality.tables.names import YOUNG, plain_name, words
from natality.tables.questions import Answer, Question, any_column
from natality.tables.roles import HINT, Caution, Layout, Role, Roles
from natality.tables.table import Table

MOST_YOUNG = 20
"""Few mammals bear more than this in a year, and few schedules per 1,000 peak below it."""
OLDEST = 130
_FEWEST_CLASSES = 4
# Numbers that rise by less than a quarter are likelier rates than ages.
_SHORTEST_STEP = 0.25
_YOUNG = (
    *("births", "birth", "born", "bx", "offspring", "young", *YOUNG),
    *("pregnant", "pregnancies", "parous"),
)
_RATE_WORDS = ("rate", "rates", "fecundity", "fertility", "asfr", "mx", "fx")
_SHARE_WORDS = ("proportion", "prop", "probability", "prob", "per", "percent", "pct", "mean")
_OTHER_RATES = frozenset(
    {"survival", "survivorship", "mortality", "death", "deaths", "lx", "qx", "px", "sx", "dx"}
    | {"lxmx", "total", "cumulative", "ratio", "mass", "weight", "length"}
)


def _suggests_age(table: Table, column: Column, roles: Roles) -> bool:
    """Ranges, or numbers that rise in regular steps."""
    ages = by_age.first_ages(table, column)
    if len(ages) < _FEWEST_CLASSES or not (ages <= OLDEST).all():
        return False
    if any(label.is_range for label in by_age.labels(table, column)):
        return True
    # R numbers rows from 1 under no header, whatever the first age is.
    is_row_number = not column.name and column.levels[0] == "1"
    steps = np.diff(ages[column.codes])
    is_regular = (
        np.mean(np.isclose(steps, np.median(steps))) > MOST and np.median(steps) >= _SHORTEST_STEP
    )
    return bool(is_regular) and not is_row_number


def _rises_from_little(table: Table, column: Column, roles: Roles) -> bool:
    """The youngest breed least."""
    along = series(table, column, roles)
    if not along or content.numbers(table, column, low=0) < 1:
        return False
    return bool(np.mean([values[0] < 0.6 * values.max() for values in along]) > MOST)


def _is_of_other_rate(column: Column) -> bool:
    return not _OTHER_RATES.isdisjoint({*words(column.name), plain_name(column.name)})


def _rate_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if _is_of_other_rate(column):
        return "its name is that of something else"
    return amount_misfit(table, column, roles)


def _suggests_rate(table: Table, column: Column, roles: Roles) -> bool:
    values = content.row_numbers(table, column) / by_age.divisor(column)
    has_fractions = (values % 1 > 0).any() and not (values > MOST_YOUNG).any()
    is_part = column.says({"litter", "mature"})
    return bool(has_fractions) and not is_part and _rises_from_little(table, column, roles)


def _count_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    is_yearly = names.unit(column.name) in ("per year", "per annum")
    is_rate = column.says((*_RATE_WORDS, *_SHARE_WORDS)) and not is_yearly
    if is_rate or by_age.divisor(column) > 1:
        return "its name is that of a rate"
    if column.says({"not", "non"}):
        return "it counts those that did not breed"
    if column.says({"year", "date"}) and content.calendar(table, column) > MOST:
        return "its cells are years"
    return amount_misfit(table, column, roles)


def _suggests_births(table: Table, column: Column, roles: Roles) -> bool:
    """Counts that rise and fall with age, unlike a row number or a code."""
    if content.numbers(table, column, whole=True) < 1 or len(column.levels) < _FEWEST_CLASSES:
        return False
    values = series(table, column, roles)[0]
    steps = np.diff(values)
    # Unrelated numbers have a mean squared step of twice their variance, and many peaks.
    is_smooth = np.mean(steps**2) < 1.2 * np.var(values) or abs(steps).sum() <= 2 * np.ptp(values)
    is_counting = len(set(steps)) == 1
    return bool(is_smooth) and not is_counting and _rises_from_little(table, column, roles)


def _exposure_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if column.says({*_YOUNG, "males", "deaths", "dead"}):
        return "its name is that of something else"
    if "births" in roles:
        # Of several populations side by side, north_births goes with north_females.
        said = words(roles["births"].name) - {*_YOUNG, "n", "no", "number", "of"}
        rivals = [
            c for c in table.columns if c is not roles["births"] and EXPOSURE.strength(c.name)
        ]
        if not said & words(column.name) and any(said & words(c.name) for c in rivals):
            return f'another goes with "{roles["births"].name}"'
    return _count_misfit(table, column, roles)


def _suggests_exposure(table: Table, column: Column, roles: Roles) -> bool:
    """Females outnumber their births, and do not grow commoner with age."""
    if "births" not in roles or content.numbers(table, column, low=0) < 1:
        return False
    values = series(table, column, roles)[0]
    is_level = np.ptp(values) == 0
    dwindles = is_level or np.corrcoef(np.arange(len(values)), values)[0, 1] < -0.6
    outnumbers = (
        np.mean(content.row_numbers(table, column) >= content.row_numbers(table, roles["births"]))
        > 0.9
    )
    return bool(dwindles and outnumbers) and content.calendar(table, column) < 1


AGE = Role(
    "age",
    usual=("age_class", "age_group", "x", "ages", "age_cat", "age_category"),
    hints=("age",),
    misfit=by_age.age_misfit,
    suggests=_suggests_age,
)
RATE = Role(
    "rate",
    usual=("fecundity", "mx", "asfr", "fertility", "fx", "birth_rate", "pregnancy_rate"),
    hints=_RATE_WORDS,
    misfit=_rate_misfit,
    suggests=_suggests_rate,
)
BIRTHS = Role(
    "births",
    usual=("birth", "calves", "offspring", "bx"),
    hints=_YOUNG,
    misfit=_count_misfit,
    suggests=_suggests_births,
)
EXPOSURE = Role(
    "exposure",
    usual=("female_years", "females", "at_risk", "women", "nkx", "n", "nx", "sample_size", "total"),
    hints=("exposure", "females", "women", "risk", "kx", "examined", "sampled", "ewes", "cows"),
    misfit=_exposure_misfit,
    suggests=_suggests_exposure,
)


def _are_small_fractions(table: Table, column: Column) -> bool:
    values = content.row_numbers(table, column)
    values = values[values > 0]
    return len(values) > 0 and np.mean(values % 1 > 0) > MOST and values.max() <= MOST_YOUNG


def _as_counts(births: Column, exposure: Column) -> Answer:
    return Answer({"births": births.name, "exposure": exposure.name})


def _doubt_of_counts(table: Table, roles: Roles) -> Caution | None:
    births, exposure = roles["births"], roles["exposure"]
    if not is_chosen(table, "births") and _are_small_fractions(table, births):
        reason = (
            f'"{births.name}" has fractions, so it could be the births to each female, or to all.'
        )
        offers = [Answer({"rate": births.name}), _as_counts(births, exposure)]
        return Caution(reason, offers, confirmable=False)
    is_guess = not is_chosen(table, "exposure") and not EXPOSURE.strength(exposure.name)
    if is_guess and BIRTHS.strength(births.name):
        # Where headers mean something, one that does not say "females" may well mean otherwise.
        columns = suggested(table, EXPOSURE, {"age": roles["age"], "births": births})
        offers = [Answer({"exposure": column.name}) for column in columns]
        reason = "No header names the females at risk, but a column's cells could be them."
        return Caution(reason, offers, confirmable=False)
    return None


def _doubt_of_rates(table: Table, roles: Roles) -> Caution | None:
    rate = roles["rate"]
    if is_chosen(table, "rate"):
        return None
    pairs = []
    if content.numbers(table, rate, whole=True) == 1 and by_age.divisor(rate) == 1:
        reason = f'"{rate.name}" has no fractions, so it could be a rate or a count of births.'
        pairs = [(rate, exposure) for exposure in named(table, EXPOSURE, roles)]
    elif not RATE.strength(rate.name) and not BIRTHS.strength(rate.name):
        reason = "No header says whether to fit rates or counts."
        pairs = [
            (births, exposure)
            for births in suggested(table, BIRTHS, roles)
            for exposure in suggested(table, EXPOSURE, {**roles, "births": births})
        ]
    if not pairs:
        return None
    offers = [Answer({"rate": rate.name})]
    offers += [_as_counts(*pair) for pair in pairs]
    return Caution(reason, offers, confirmable=False)


def _gives_counts(table: Table) -> bool:
    """Counts say more than rates, so they are preferred unless the user named the rates."""
    if is_chosen(table, "rate"):
        return False
    roles = by_age.likely(table, AGE, {})
    if is_chosen(table, "births"):
        return True
    births = named(table, BIRTHS, roles)
    rates = named(table, RATE, roles)
    if births and named(table, EXPOSURE, {**roles, "births": births[0]}):
        # A hint, such as "young" in young_seen, does not outweigh a rate that is plainly named.
        plainly = not rates or BIRTHS.strength(births[0].name) > HINT
        return plainly or RATE.strength(rates[0].name) <= HINT or is_chosen(table, "exposure")
    if rates or suggested(table, RATE, roles):
        return False
    return bool(births or suggested(table, BIRTHS, roles))


def long_layout(table: Table, loss: str, are_rates: bool) -> Layout:
    """`are_rates` if the user has said so, whatever the header or the size of the numbers."""
    if are_rates and loss == "squares" and not is_chosen(table, "exposure"):
        rate = replace(RATE, hints=(*RATE.hints, *_YOUNG), suggests=_rises_from_little)
        return Layout("long", [AGE, rate, *by_age.unread(BIRTHS, EXPOSURE)])
    if loss != "squares":
        roles = by_age.likely(table, BIRTHS, by_age.likely(table, AGE, {}))
        if "births" not in roles:
            raise InputError(f"--loss {loss} needs births and exposure. {table.inventory()}")
    elif not _gives_counts(table):
        roles = by_age.likely(table, RATE, by_age.likely(table, AGE, {}))
        if "rate" not in roles and not any(RATE.strength(c.name) > HINT for c in table.columns):
            doubt = "It has no column for rate, nor for births and exposure."
            answers = [*any_column(table, ["rate"]), *any_column(table, ["births", "exposure"])]
            raise Question(table, [doubt, "Give a row for each age."], answers)
        spare = by_age.unread(BIRTHS, EXPOSURE)
        return Layout("long", [AGE, RATE, *spare], caution=_doubt_of_rates)
    return Layout("long", [AGE, BIRTHS, EXPOSURE, *by_age.unread(RATE)], caution=_doubt_of_counts)
