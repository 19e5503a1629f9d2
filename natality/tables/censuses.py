"""Counts of young and adults, with the period and the other factors of each."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from natality.errors import InputError, listed
from natality.tables import content, gate, tallies
from natality.tables.cells import Column
from natality.tables.names import YOUNG, as_variable, plain_name, words
from natality.tables.questions import Answer, Question
from natality.tables.roles import CHOSEN, HINT, Layout, Role, Roles
from natality.tables.settle import settle
from natality.tables.table import Table
from natality.tables.totals import find_totals

MOST_FACTORS = 6
"""With the period. Their interactions already make 63 terms."""
# Tukey's comparisons of this many periods fill 780 rows.
_MOST_LEVELS = 40
_YOUNG_WORDS = ("juveniles", *YOUNG, "offspring", "juvenile", "juv", "juvs", "calf")
_OTHER_ANIMALS = frozenset(
    {"males", "females", "bulls", "cows", "yearlings", "subadults", "subadult", "sub"}
    | {"unclassified", "unknown", "immatures"}
)
_SEXES = frozenset({"males", "females", "bulls", "cows", "stags", "hinds", "does"})
_GROWN = _SEXES | {"adult", "adults"}
_FACTORS = frozenset(
    {"transect", "site", "replicate", "rep", "area", "plot", "habitat", "year", "herd", "route"}
    | {"block", "treatment", "region", "zone", "location", "stratum", "population", "colony"}
)
_MOST_YOUNG = 0.75
_TALLIES = _OTHER_ANIMALS | {"total", "count", "n", "young", "adults", *_YOUNG_WORDS}


class Census(NamedTuple):
    """The counts in which some animal was seen."""

    source: str
    young: np.ndarray
    animals: np.ndarray
    """Young and adults."""
    factors: dict[str, np.ndarray]
    """By name, with the period first: each count's level, from 0."""
    levels: dict[str, list[str]]

    @property
    def proportion_young(self) -> np.ndarray:
        return self.young / self.animals

    @property
    def periods(self) -> list[str]:
        return next(iter(self.levels.values()))


def _unlabelled(column: Column) -> np.ndarray:
    """By level. "None" is a treatment or a kind of cover, though it is no number."""
    return ~column.given & ~np.isin(np.char.lower(column.levels), ("none", "unknown"))


def _is_labels(table: Table, column: Column) -> bool:
    # Each level must be able to come twice, or the column tells the rows apart.
    if not 1 < column.given.sum() <= min(_MOST_LEVELS, len(table) / 2):
        return False
    if content.numbers(table, column) < 1:
        return True
    if column.says(_TALLIES):
        return False
    # Numbers label levels if they are years, or run in sequence as replicates do.
    numbers = table.parse_numbers(column).values[column.given]
    return tallies.is_year(table, column) or bool(np.all(np.diff(numbers) == 1))


def _period_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if content.filled(column) <= content.MOST:
        return "most of its cells are blank"
    return "it holds measurements" if content.is_measurement(table, column) else None


def _is_period(table: Table, column: Column, roles: Roles) -> bool:
    return _is_labels(table, column) and content.filled(column) > 0.9


def _is_count(table: Table, column: Column, roles: Roles) -> bool:
    return tallies.could_count(table, column)


def _young_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if column.says({"per"}) and column.says({"100", *_GROWN, "cow", "female"}):
        return "it is a ratio to the adults, and not a count"
    return tallies.count_misfit(table, column, roles)


def _adults_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if "sub" in words(column.name):
        return "it counts subadults"
    return tallies.count_misfit(table, column, roles)


def _outnumbers_young(table: Table, column: Column, roles: Roles) -> bool:
    young, adults = (np.nansum(tallies.counted(table, c)) for c in (roles["young"], column))
    return tallies.could_count(table, column) and adults > young


def _total_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if "young" in roles:
        fewer = tallies.counted(table, column) < tallies.counted(table, roles["young"])
        if fewer.mean() > content.MOST:
            return "it is less than the young"
    return tallies.count_misfit(table, column, roles)


_PERIOD = Role(
    "period",
    usual=("trimester", "season", "quarter", "month"),
    hints=("period", "trimester", "season", "quarter", "month"),
    misfit=_period_misfit,
    suggests=_is_period,
)
_YOUNG = Role("young", _YOUNG_WORDS, ("young", *_YOUNG_WORDS), _young_misfit, _is_count)
_ADULTS = Role("adults", ("adult",), ("adults", "adult"), _adults_misfit, _outnumbers_young)
_TOTAL = Role("total", ("group_size", "herd_size", "animals", "all"), misfit=_total_misfit)


def _layouts(table: Table) -> list[Layout]:
    """A total stands in for the adults only where no header names them."""
    # Cells cannot tell a season from a site, nor adults from a total.
    layout = Layout("counts", (_PERIOD, _YOUNG, _ADULTS), (tallies.ZEROS,), confirm_guesses=True)
    chosen = table.instructions.columns
    named = any(_ADULTS.strength(column.name) for column in table.columns)
    if named and not chosen.keys() & {"total", "adults"}:
        return [layout]
    return [layout, replace(layout, roles=(_PERIOD, _YOUNG, _TOTAL))]


def _usual_factors(table: Table, counted: np.ndarray) -> list[Column]:
    """Every other column that labels the `counted` rows, unless it only restates the period."""
    period, factors, unused = table.roles["period"].take(counted), [], []
    for column in table.spare():
        part = column.take(counted)
        cells = content.distinct(part.codes, period.codes)
        is_nested = cells == max(len(part.levels), len(period.levels))
        if _is_labels(table, part) and not _unlabelled(part).any() and not is_nested:
            factors.append(column)
        elif column.given.any():
            unused.append(column.name)
    if guessed := [column.name for column in factors if not column.says(_FACTORS)]:
        table.warnings.append(
            f"These columns were taken for factors, by their cells alone: {listed(guessed)}. To "
            "choose the factors, give --factor for each."
        )
    if unused:
        table.warnings.append(
            f"These columns do not look like factors, and were not used: {listed(unused)}. If one "
            "is a factor, name it and the other factors with --factor."
        )
    return factors


def _counts_of(table: Table, kinds: Collection[str]) -> list[Column]:
    """The columns with no role that count animals of these kinds."""
    named = (column for column in table.spare() if column.says(kinds))
    counts = (column for column in named if not column.says({"per"}))
    return [c for c in counts if content.numbers(table, c, 0, whole=True) > content.MOST]


def _sum_of(columns: Sequence[Column]) -> str:
    return " + ".join(as_variable(column.name) for column in columns)


def _ask_about_classes(table: Table) -> None:
    """Where the young or the adults are in several columns, no one of those is all of them."""
    young = _counts_of(table, {"young", *_YOUNG_WORDS})
    grown = [column for column in _counts_of(table, _GROWN) if column not in young]
    classes = {}
    for role, columns in ((_YOUNG, young), (_ADULTS, grown)):
        is_settled = role.name in table.instructions.columns or any(
            role.strength(column.name) > HINT for column in columns
        )
        if len(columns) > 1 and not is_settled:
            classes[role.name] = columns
    if "total" in table.instructions.columns:
        classes.pop("adults", None)
    if classes:
        doubts = [
            f"The {role} seem to be in several columns: {listed([c.name for c in columns])}."
            for role, columns in classes.items()
        ]
        answer = Answer({role: _sum_of(columns) for role, columns in classes.items()})
        raise Question(
            table, [*doubts, "Leave out of the sum any that should not count."], [answer]
        )


def _ask_about_one_sex(table: Table) -> None:
    """Adults of one sex, beside a total, leave it open what the young are a proportion of."""
    adults = table.roles.get("adults")
    totals = [column for column in table.spare() if _TOTAL.strength(column.name)]
    if adults and totals and adults.says(_SEXES) and table.reasons["adults"] != CHOSEN:
        doubt = f'The young may be compared with "{adults.name}" alone, or with all the animals.'
        answers = [Answer({"adults": adults.name}), Answer({"total": totals[0].name})]
        raise Question(table, [doubt], answers)


def _note_other_animals(table: Table) -> None:
    others = _counts_of(table, _TALLIES - {"total", "count", "n"} | {"adult"})
    if "total" in table.roles:
        table.assumptions.append("All animals that are not young count as adults.")
    elif others:
        young, adults = table.roles["young"].name, table.roles["adults"].name
        option = table.instructions.column_option("adults", f"{as_variable(adults)} + NAME")
        table.warnings.append(
            f"The proportion young is {young} / ({young} + {adults}), without "
            f"{listed([column.name for column in others])}. To count those animals, give {option}."
        )


def _judge(table: Table, young: np.ndarray, animals: np.ndarray) -> None:
    """Few censuses find young by far the most, but a column of too few adults does."""
    proportion = young.sum() / animals.sum() if len(animals) else 0
    if proportion <= _MOST_YOUNG:
        return
    evidence = f"As it was read, {proportion:.0%} of all the animals are young."
    role = "total" if "total" in table.roles else "adults"
    is_stated = table.reasons[role] == CHOSEN or plain_name(table.roles[role].name) == role
    if is_stated:
        table.warnings.append(f"{evidence} Check that {table.roles[role].name} has them all.")
    else:
        gate.refuse(table, np.ones(1, bool), lambda _: evidence, [role])


def settle_design(table: Table, names: Sequence[str]) -> list[Column]:
    """Give the columns their roles. The factors are the period, then those named or found."""
    _ask_about_classes(table)
    settle(table, _layouts(table))
    _ask_about_one_sex(table)
    period = table.roles["period"]
    others = [table.named(name, "--factor") for name in names]
    others = others or _usual_factors(table, np.flatnonzero(~find_totals(table)))
    if any(column in table.roles.values() for column in others):
        raise InputError("--factor cannot be the period, the young or the adults.")
    if len(others) >= MOST_FACTORS:
        raise InputError(
            f"There are {len(others)} further factors. Choose up to {MOST_FACTORS - 1} with "
            "--factor."
        )
    for column in (period, *others):
        table.check_names(column)
    _note_other_animals(table)
    return [period, *others]


def _read_animals(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The young, and all animals. Means and densities give a proportion as well as counts do."""
    has_total = "total" in table.roles
    other = tallies.read_counts(table, "total" if has_total else "adults", whole=False)
    made = ~np.isnan(other)
    young = tallies.read_counts(table, "young", made, whole=False, may_be_none=True)
    if has_total:
        table.refuse(young > other, "young", "exceeds the total. Correct one")
    return young, other if has_total else young + other


def read_census(table: Table, design: Sequence[Column]) -> Census:
    """Read one group. The `design` is the factors, with the period first."""
    young, animals = _read_animals(table)
    missing = np.isnan(young + animals)
    tallies.warn_left_out(table, missing, "a count is missing")
    tallies.warn_left_out(table, animals == 0, "no animal was seen, so there is no proportion")
    seen = ~missing & (animals > 0)

    _judge(table, young[seen], animals[seen])

    factors, levels = {}, {}
    for column in design:
        codes = table.codes(column)
        table.refuse(
            _unlabelled(column)[codes] & seen, column, "names no level of that factor. Fill it in"
        )
        used, factors[column.name] = np.unique(column.ranks[codes[seen]], return_inverse=True)
        levels[column.name] = [column.levels[code] for code in np.argsort(column.ranks)[used]]
    census = Census(table.source, young[seen], animals[seen], factors, levels)
    if not 2 <= len(census.periods) <= _MOST_LEVELS:
        raise InputError(
            f"{table.source} has {len(census.periods)} periods with animals; 2 to {_MOST_LEVELS} "
            "are needed."
        )
    return census
