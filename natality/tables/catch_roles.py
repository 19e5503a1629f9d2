"""Which columns hold the catches: one, several to be added up, or several alternatives."""

from collections.abc import Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from natality.errors import InputError, listed
from natality.tables import content, yearly
from natality.tables.catch_parts import FEMALES, MALES, TOTALS, settle_parts
from natality.tables.cells import Column
from natality.tables.names import words
from natality.tables.questions import Answer, Question
from natality.tables.roles import BY_CELLS, BY_NAME, CHOSEN, HINT, Role, Roles
from natality.tables.stacking import stack_blocks, stack_years
from natality.tables.table import Table
from natality.tables.tallies import is_share
from natality.tables.yearly import joined

ROLES = ("year", "catch", "part")
_LAYOUTS = ("long", "parts", "wide")
_NAMES = ("catches", "harvest", "removals", "take", "landings", "kills")
_CATCH = Role(
    "catch",
    usual=_NAMES,
    hints=(
        *("catch", *_NAMES, "caught", "harvested", "removed", "taken", "landed", "kill"),
        *("killed", "shot", "bag", "cull", "culled"),
    ),
)
# Words in headers, by what they say of a column of numbers.
_NOT_CATCHES = frozenset(
    {"abundance", "population", "index", "cpue", "per", "rate", "ratio", "percent", "pct", "prop"}
    | {"proportion", "success", "limit", "cv"}
)
_ALTERNATIVES = frozenset(
    {"low", "high", "mid", "lower", "upper", "min", "max", "minimum", "maximum", "best", "base"}
    | {"core", "fringe", "overlap", "scenario", "series", "alternative", "alt", "hypothesis"}
    | {"reported", "official", "corrected", "revised", "adjusted"}
)
_YOUNG = frozenset(
    {"calf", "calves", "pup", "pups", "cub", "cubs", "fawn", "fawns", "juvenile", "juveniles"}
    | {"yearling", "yearlings", "young", "immature", "subadult", "subadults"}
)
_GROWN = frozenset({"adult", "adults", "mature", "older"})
_UNSEXED = frozenset({"u", "unk", "unknown", "unsexed", "undetermined", "unspecified", "sex"})
_FLEETS = frozenset(
    {"commercial", "aboriginal", "subsistence", "scientific", "recreational", "sport", "illegal"}
    | {"pelagic", "coastal", "shore", "offshore", "inshore", "bycatch", "struck", "lost", "fleet"}
)
_MOST_PARTS_SEARCHED = 10  # Every subset of them is added up.
_MOST_NAMED = 12
_SUMS_BEYOND_CHANCE = 3


class CatchColumns(NamedTuple):
    series: list[list[Column]]
    """For each series, the columns that add up to it."""
    parts: list[Column]
    """The columns that tell a year's rows apart, if those are added up too."""


class _Found(NamedTuple):
    series: list[list[Column]]
    reason: str
    warning: str | None = None


def _is_run_of_years(table: Table, column: Column, roles: Roles) -> bool:
    """Catches of about 1,900 look like years, but do not fill their range as years do."""
    if content.calendar(table, column) < content.NEARLY_ALL:
        return False
    years = content.years(table, column)
    years = np.unique(years[~np.isnan(years)])
    return len(years) > 1 and bool(np.median(np.diff(years)) == 1)


_YEAR = yearly.year_role(_is_run_of_years)


def settle_catches(table: Table, series: Sequence[str] = ()) -> CatchColumns:
    """Settle and note the roles, or ask. `series` are the user's names, each perhaps a sum."""
    yearly.check_options(table, ROLES, _LAYOUTS)
    stack_blocks(table)
    stack_years(table, "catch")
    chosen = [yearly.named_columns(table, name, "+", "--series") for name in series]
    if not chosen and (added := yearly.chosen_columns(table, "catch", "+")):
        chosen = [added]
    taken = [column for columns in chosen for column in columns]
    year = yearly.find_year(table, _YEAR, taken)
    if year in taken:
        raise InputError(f'"{year.name}" cannot be both the year and a catch.')
    if chosen:
        found = _Found(chosen, CHOSEN)
    else:
        not_free = [year, *yearly.chosen_columns(table, "part", "+")]
        found = _find(table, [column for column in table.spare() if column not in not_free], year)

    used = [column for columns in found.series for column in columns]
    layout = "wide" if len(found.series) > 1 else "parts" if len(used) > 1 else "long"
    yearly.settle_year(table, _YEAR, layout, used)
    for number, columns in enumerate(found.series, 1):
        role = f"catch {number}" if layout == "wide" else "catch"
        yearly.give_role(table, role, columns, found.reason)
    parts = settle_parts(table, used)
    if found.warning:
        table.warnings.append(found.warning)
    yearly.warn_of_units(table, used)
    return CatchColumns(found.series, parts)


def _find(table: Table, free: list[Column], year: Column) -> _Found:
    """From the surest evidence to the weakest."""
    asked = table.instructions.layout
    released = "catch" in table.instructions.columns
    named = [c for c in free if _CATCH.strength(c.name) > HINT and not released]
    named.sort(key=lambda column: -_CATCH.strength(column.name))
    numeric = [
        column
        for column in yearly.could_be_animals(table, free)
        if not column.says(_NOT_CATCHES) and not _is_proportion(table, column)
    ]
    nameless = yearly.headers_mean_nothing(table, _YEAR, year)
    if nameless:
        numeric = [column for column in numeric if not yearly.is_tick(table, column)] or numeric
    fitting = [column for column in named if yearly.is_numeric(table, column)]
    if asked in (None, "long") and (fitting or named):
        # If its cells are not numbers, the reader says so by row.
        return _one_of(table, (fitting or named)[0], numeric, BY_NAME)
    if not numeric:
        raise table.lacks(["catch"])
    if len(numeric) == 1:
        return _lone(table, numeric[0])
    if any(column.says(_ALTERNATIVES) for column in numeric) and asked is None:
        if _classes(numeric):
            raise _ask(table, numeric)
        series = [c for c in numeric if c.says(_ALTERNATIVES) or not yearly.is_tick(table, c)]
        return _alternatives(table, series, warn=False)
    if asked != "wide" and (total := _total(table, numeric)):
        return total
    if asked == "parts":
        return _Found([numeric], "the layout says that they are parts of one catch")
    if asked is None and not nameless:
        return _by_headers(table, numeric)
    raise _ask(table, numeric)


def _is_proportion(table: Table, column: Column) -> bool:
    is_fraction = content.numbers(table, column, 0, 1) == 1 and content.is_measurement(
        table, column
    )
    return is_fraction or is_share(column) or any(text.endswith("%") for text in column.levels)


def _by_headers(table: Table, numeric: list[Column]) -> _Found:
    """Of several columns of numbers, none of which is plainly the catch or their total."""
    if classes := _classes(numeric):
        if _may_overlap(classes):
            raise _ask(table, numeric)
        reason = "sexes and ages are parts of one population's catch"
        return _Found([classes], reason, _passed_over(table, classes, numeric))
    if any(column.says(_FLEETS) for column in numeric):
        raise _ask(table, numeric)
    hinted = [column for column in numeric if _CATCH.strength(column.name)]
    if len(hinted) == 1:
        return _one_of(table, hinted[0], numeric, BY_NAME)
    return _alternatives(table, numeric, warn=True)


def _lone(table: Table, column: Column) -> _Found:
    if _CATCH.strength(column.name) or column.says({*TOTALS, "n", "number", "count"}):
        return _Found([[column]], BY_NAME)
    warning = (
        f'"{column.name}" was taken for the catch, as the only column that could be. If it is not, '
        f"give {table.instructions.column_option('catch')}."
    )
    return _Found([[column]], BY_CELLS, warning)


def _one_of(table: Table, column: Column, numeric: list[Column], reason: str) -> _Found:
    """One column is the catch. Its own parts are rightly unused, and other numbers may not be."""
    parts = _parts_of(table, column, numeric)
    if parts:
        reason = f"it is the sum of {listed([part.name for part in parts])}"
    others = [other for other in numeric if other not in parts]
    return _Found([[column]], reason, _passed_over(table, [column], others))


def _passed_over(table: Table, used: list[Column], numeric: list[Column]) -> str | None:
    others = [column for column in numeric if column not in used]
    if not others:
        return None
    option = table.instructions.column_option("catch", f"{joined(used, '+')}+NAME")
    return (
        f"The catch is {joined(used, ' + ')}, without the numbers in "
        f"{listed([column.name for column in others])}. If one of those holds further removals, "
        f"give {option}."
    )


def _parts_of(table: Table, total: Column, numeric: list[Column]) -> Sequence[Column]:
    """Two or more columns that add up to this one in every year, if there are any."""
    whole = yearly.figures(table, total)
    given = ~np.isnan(whole)
    values = {c: np.nan_to_num(yearly.figures(table, c)[given]) for c in numeric if c is not total}
    whole = whole[given]
    smaller = [c for c, part in values.items() if part.any() and (part <= whole).all()]
    sizes = range(len(smaller), 1, -1) if len(smaller) <= _MOST_PARTS_SEARCHED else [len(smaller)]
    for size in sizes:
        for parts in combinations(smaller, size):
            if np.allclose(sum(values[part] for part in parts), whole):
                return [*parts, *(column for column, part in values.items() if not part.any())]
    return ()


def _varies(table: Table, column: Column) -> bool:
    """Quotas that stay the same from year to year give one sum, which may be chance."""
    return len(np.unique(yearly.figures(table, column))) >= _SUMS_BEYOND_CHANCE


def _total(table: Table, numeric: list[Column]) -> _Found | None:
    """The column that holds the others, by its name, or by sums that chance could not give."""
    named = [c for c in numeric if c.says(TOTALS) and not c.says(MALES | FEMALES)]
    classes = _classes(numeric)  # The total of one sex is only a part.
    largest = sorted(numeric, key=lambda column: -np.nansum(yearly.figures(table, column)))
    for column in (named or largest)[:_MOST_PARTS_SEARCHED]:
        if column not in classes and _parts_of(table, column, numeric):
            if not (named or _CATCH.strength(column.name) or _varies(table, column)):
                raise _ask(table, numeric)
            return _one_of(table, column, numeric, BY_NAME)
    if len(named) != 1:
        return None
    others = [column for column in numeric if column is not named[0]]
    warning = (
        f'"{named[0].name}" was taken for the whole catch, though it is not always the sum of '
        f"{listed([column.name for column in others])}. To add up columns instead, give "
        f"{table.instructions.column_option('catch', 'NAME+NAME')}."
    )
    return _Found([named], "its name says that it is the total", warning)


def _classes(numeric: list[Column]) -> list[Column]:
    """The columns for the sexes or ages of one population, if the headers name two such."""
    kinds = (MALES, FEMALES, _YOUNG, _GROWN)
    ages = [c for c in numeric if c.says(["age"]) and any(map(str.isdigit, c.name))]
    if len(ages) + sum(any(column.says(kind) for column in numeric) for kind in kinds) < 2:
        return []
    return [c for c in numeric if c in ages or any(c.says(k) for k in (*kinds, _UNSEXED))]


def _may_overlap(classes: list[Column]) -> bool:
    """As "females" and "pregnant females" do, or "males" and "adults"."""
    sexed = [column for column in classes if column.says(MALES | FEMALES)]
    if sexed and any(c.says({*_GROWN, "age"}) for c in classes if c not in sexed):
        return True
    names = [words(column.name) - TOTALS for column in classes]
    return any(first <= second for first, second in permutations(names, 2))


def _alternatives(table: Table, numeric: list[Column], warn: bool) -> _Found:
    if table.instructions.scenario_key:
        raise _ask(table, numeric)
    added = joined(numeric, "+") if len(numeric) <= _MOST_NAMED else "NAME+NAME"
    warning = (
        f"Each of {listed([column.name for column in numeric], _MOST_NAMED)} is taken for the "
        "whole catch, and fitted alone. If they are parts of one catch, such as areas or fleets, "
        f"give {table.instructions.column_option('catch', added)}."
    )
    reason = "each column of numbers is a series of its own"
    return _Found([[column] for column in numeric], reason, warning if warn else None)


def _ask(table: Table, numeric: list[Column]) -> InputError:
    instructions = table.instructions
    sums = [[column] for column in numeric]
    if not any(column.says(_ALTERNATIVES) for column in numeric):
        sums.insert(0, numeric)
    offers = [Answer({"catch": joined(columns, "+")}) for columns in sums]
    if not instructions.scenario_key:  # An assessment has only one series.
        offers.insert(1, Answer(series=[column.name for column in numeric]))
    doubt = (
        f"There are several series of numbers: {listed([c.name for c in numeric], 12)}. The catch "
        "could be one of them, or the sum of some."
    )
    if instructions.scenario_key and any(c.says(_ALTERNATIVES) for c in numeric):
        doubt += " If it lies between two of them, name those with the keys low and high."
    return Question(table, [doubt], offers)
