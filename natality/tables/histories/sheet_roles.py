"""The roles of a sheet that has a row for each animal, or for each history."""

from dataclasses import replace

import numpy as np

from natality.tables import content
from natality.tables.cells import Column
from natality.tables.codings import IS_FEMALE
from natality.tables.content import (
    MOST,
    NEARLY_ALL,
    SOME,
    by_row,
    number_misfit,
)
from natality.tables.histories.occasions import STATES, Occasions, has_births
from natality.tables.histories.sheets import history_texts
from natality.tables.histories.sighting_roles import (
    BORN_ROLE,
    FEMALE_ROLE,
    ID,
    SEX_ROLE,
)
from natality.tables.names import as_variable, plain_name
from natality.tables.questions import Answer
from natality.tables.roles import Caution, Layout, Role, Roles, Unnamed
from natality.tables.table import Table

_VAGUE_COUNTS = ("n", "number", "num", "nb")
_FEWEST_OCCASIONS, _FEWEST_NAMES = 4, 10


def _different_share(table: Table, column: Column) -> float:
    """Of the rows that give a value, the share that differ within their group."""
    given = by_row(column, column.given)
    keys = [codes[given] for codes in (*content.grouping(table), column.codes)]
    return content.distinct(*keys) / max(given.sum(), 1)


def _row_name_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    """Her id tells nearly all rows apart. Her pod or her mother does not."""
    # A female may have a row for each side of her fin, if the header is sure.
    least = 0.4 if plain_name(column.name) in ("female", "id") else 0.8
    if content.filled(column) <= MOST or _different_share(table, column) < least:
        return "it does not tell the rows apart"
    return None


def _names_each_row(table: Table, column: Column, roles: Roles) -> bool:
    """Merging rows on a guess could do harm, so no two may agree."""
    return _different_share(table, column) == 1 and not content.is_measurement(table, column)


def _history_share(table: Table, column: Column) -> float:
    """The share of cells that are three or more digits of the usual length."""
    texts = history_texts(column)
    lengths = np.array([len(text) for text in texts])
    usual = np.bincount(lengths, column.counts * column.given).argmax()
    known = {*"0123.", *table.instructions.codes}
    coded = np.array([known.issuperset(text) for text in texts])
    return content.share(column, coded & (lengths == usual)) if usual >= 3 else 0.0


def _history_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    longest = max(map(len, column.levels))
    return None if longest >= 3 else "its cells are not strings of codes"


def _is_history(table: Table, column: Column, roles: Roles) -> bool:
    is_number = content.calendar(table, column) > MOST or content.is_measurement(table, column)
    return not is_number and _history_share(table, column) >= NEARLY_ALL


def _counts_animals(table: Table, column: Column, roles: Roles) -> bool:
    """Whole numbers, of which 1 is the commonest as most histories are rare."""
    if content.numbers(table, column, whole=True) < 1 or content.filled(column) < 1:
        return False
    values = table.parse_numbers(column).values
    ones = column.counts[values == 1].sum()
    is_commonest = ones == column.counts.max() and ones > SOME * len(table)
    return bool(is_commonest and np.any((values > 1) | (values < 0)))


def _count_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    is_vague = plain_name(column.name) in _VAGUE_COUNTS
    return number_misfit(table, column, roles) or (
        _not_animals(table, column, roles) if is_vague else None
    )


def _not_animals(table: Table, column: Column, roles: Roles) -> str | None:
    """Whole numbers beside a history may also name the animals, or count their sightings."""
    values, history = content.row_numbers(table, column), roles.get("history")
    if len(values) > _FEWEST_OCCASIONS and (np.diff(values) == 1).all():
        return "it numbers the rows"
    if history is not None:
        sightings = [len(text) - sum(map(text.count, "0.")) for text in history_texts(history)]
        if np.array_equal(values, by_row(history, np.array(sightings))):
            return "it counts the sightings in each history"
        if _is_summary(table, history):
            return None
    others = [other for other in table.columns if other is not column]
    labels = [c.codes for c in others if c is history or 2 * len(c.levels) <= len(table)]
    has_names = len(column.levels) == len(table) >= _FEWEST_NAMES or any(
        _ROW_NAME.strength(other.name) and len(other.levels) == len(table) for other in others
    )
    if has_names or (labels and content.distinct(*labels) < len(table)):
        return "each row seems to be one animal"
    return None


def _is_summary(table: Table, history: Column) -> bool:
    """With a row for each animal, some of so many would share so short a history."""
    pairs = len(table) * (len(table) - 1) / 2
    is_crowded = pairs > 2 ** (1 + min(max(map(len, history.levels)), 60))
    return is_crowded and len(history.levels) == len(table)


def _could_count(table: Table, column: Column, roles: Roles) -> bool:
    is_whole = content.numbers(table, column, whole=True) == 1 and content.filled(column) == 1
    is_plain = is_whole and content.calendar(table, column) <= MOST
    return is_plain and len(column.levels) > 2 and not _not_animals(table, column, roles)


def _several_counts(table: Table, roles: Roles) -> Caution | None:
    """A summary may count each group in a column of its own."""
    free = [column for column in table.spare() if column not in roles.values()]
    if "count" in table.instructions.columns or any(_COUNT.strength(c.name) for c in free):
        return None
    names = [column.name for column in free if _could_count(table, column, roles)]
    if len(names) < 2:
        return None
    total = " + ".join(map(as_variable, names))
    offers = [Answer({"count": name}) for name in (total, "")]
    reason = (
        "Each history is listed once, and several columns could count its animals. Leave out of "
        "the sum any that do not."
    )
    return Caution(reason, offers, confirmable=False)


def _holds_histories(table: Table, column: Column) -> bool:
    """Ids such as 101 and 102 could pass for histories, but need no leading zero."""
    is_named = _HISTORY.strength(column.name) > 0
    is_padded = any(len(text) >= _FEWEST_OCCASIONS and text[0] == "0" for text in column.levels)
    is_marked = is_named or (is_padded and not _ROW_NAME.strength(column.name))
    return is_marked and _history_share(table, column) >= NEARLY_ALL


_ROW_NAME = replace(
    FEMALE_ROLE,
    usual=("female_id", *ID),
    misfit=_row_name_misfit,
    suggests=_names_each_row,
    required=False,
    unnamed=Unnamed.USE_ANY,
    quiet=True,
)
_COUNT = Role(
    "count",
    usual=("freq", "frequency", "counts", "n_animals", "animals", "individuals", *_VAGUE_COUNTS),
    misfit=_count_misfit,
    suggests=_counts_animals,
    required=False,
)
_HISTORY = Role(
    "history",
    usual=("ch", "capture_history", "encounter_history", "eh"),
    hints=("history", "ch"),
    misfit=_history_misfit,
    suggests=_is_history,
)
_SHEET_CODINGS = (STATES, IS_FEMALE)
_CONCLUSIVE = 100
"""Years as headers, over codes that include births, outweigh any other names."""


def sheet_layouts(table: Table, occasions: Occasions | None, are_chosen: bool) -> list[Layout]:
    """The layouts with a row for each female that this table could have.

    The occasions `are_chosen` if the user named them.
    """
    optional = (_COUNT, _ROW_NAME, BORN_ROLE, SEX_ROLE)
    strings = Layout("encounters", (_HISTORY, *optional), _SHEET_CODINGS)
    released = table.instructions.columns.get("history") == ""
    histories = [] if released else [c for c in table.columns if _holds_histories(table, c)]
    if any(_is_summary(table, column) for column in histories):
        count = replace(_COUNT, suggests=_could_count, unnamed=Unnamed.USE)
        strings = replace(strings, roles=(_HISTORY, count, *optional[1:]), caution=_several_counts)
    if occasions is None or table.instructions.columns.get("history"):
        return [strings]
    # Beside a history, numbered columns of codes are covariates, as td1, td2 and td3 are.
    if histories and occasions.years is None and not are_chosen:
        return [strings]
    caution = occasions.caution
    columns = Layout(
        "encounters", optional, _SHEET_CODINGS, occasions.columns, caution=lambda *_: caution
    )
    if occasions.years is None:
        return [columns]
    evidence = _CONCLUSIVE if has_births(table, occasions.columns) else 1
    # In a field sheet a column called count is likelier to count her calves than her like.
    return [replace(columns, name="wide", roles=optional[1:], evidence=evidence), strings]
