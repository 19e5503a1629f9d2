"""The roles of the layouts that record sightings, and how their columns are told by their cells."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from natality.errors import listed
from natality.tables import content
from natality.tables.cells import Column
from natality.tables.codings import IS_FEMALE, YES_NO, Coding
from natality.tables.content import MOST, NEARLY_ALL, by_row
from natality.tables.histories.litters import LITTER, LITTER_AS_BIRTH
from natality.tables.histories.occasions import STATES, Occasions, has_births
from natality.tables.histories.sheets import history_texts
from natality.tables.names import plain_name
from natality.tables.roles import Caution, Layout, Role, Roles, Unnamed
from natality.tables.table import Table

MOTHER = ("mother", "mom", "mum", "dam", "mother_id", "dam_id", "mom_id")
ID = (
    *("id", "animal", "individual", "animal_id", "indiv", "ind"),
    *("catalogue", "catalog", "name", "studbook"),
)
ID_HINTS = ("id", "animal", "individual", "tag", "studbook", "name")
BORN = (
    *("yob", "birth_year", "year_of_birth", "year_born"),
    *("dob", "birth_date", "date_of_birth", "cohort"),
)
NOT_SEEN = -1
BIRTHS = Coding(
    meanings={**YES_NO.meanings, "birth": 1, "seen": 0, "unseen": NOT_SEEN},
    usual=YES_NO.usual,
    problem=(
        "is neither yes nor no. If it is a number of young, give --code VALUE=yes. If the column "
        "holds codes, give each its meaning with --code VALUE=unseen, seen or birth"
    ),
)
BIRTHS_OR_LITTERS = replace(
    BIRTHS, problem=BIRTHS.problem.replace("--code VALUE=yes", "--column litter=NAME")
)
"""For the analysis that has a use for the number of young."""
_FEW_CODES = 4
_FEW_STATES = 3
_BEYOND_CHANCE = 3.3
"""Standard errors, which chance passes once in a thousand."""
_SOME = 0.2
"""More contradictions than this share are not slips: the column is something else."""


def _given_year(table: Table, roles: Roles) -> np.ndarray:
    return by_row(roles["year"], content.years(table, roles["year"]))


def _yes(table: Table, column: Column, coding: Coding = YES_NO) -> np.ndarray:
    return by_row(column, table.parse_coded(column, coding).values)


def _varies_within_females(table: Table, column: Column, female: Column) -> float:
    """How many more values than females there are, for each female."""
    given = by_row(column, column.given)
    keys = [codes[given] for codes in (*content.grouping(table), female.codes)]
    return content.distinct(*keys, column.codes[given]) / max(content.distinct(*keys), 1) - 1


def could_be_status(table: Table, column: Column, female: Column) -> bool:
    """A few codes that change from row to row of a female, as lactating and not lactating do."""
    is_few = 1 < column.given.sum() <= _FEW_STATES and content.filled(column) >= NEARLY_ALL
    is_known = content.coded(table, column, IS_FEMALE) > MOST or content.coded(table, column) > MOST
    return is_few and not is_known and _varies_within_females(table, column, female) > _SOME


def _year_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if content.dated(table, column) <= MOST:
        return "its cells are not years or dates"
    counts_days = content.numbers(table, column, 1, 366) == 1 and plain_name(column.name) != "year"
    if counts_days and any(content.calendar(table, other) > MOST for other in table.columns):
        return "its cells could be days or months, and another column holds years"
    return None


def is_calendar(table: Table, column: Column, roles: Roles) -> bool:
    return content.calendar(table, column) >= NEARLY_ALL and content.filled(column) > 0.8


def _female_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if len(column.levels) == len(table) > 1:
        return "it differs in every row, so no female would have a second birth"
    if content.filled(column) <= MOST:
        return "most of its cells are blank"
    is_flag = 1 in (content.coded(table, column), content.coded(table, column, IS_FEMALE))
    return "it holds a sex, or yes and no" if is_flag else None


def _tells_females(table: Table, column: Column, roles: Roles) -> bool:
    """Her name recurs, but not on one date."""
    if content.is_measurement(table, column) or 2 * len(column.levels) > len(table):
        return False
    records = content.distinct(*content.grouping(table), column.codes, roles["year"].codes)
    return content.filled(column) == 1 and records >= 0.995 * len(table)


def _birth_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    # A few unknown values are the user's own codes, which the reader will ask about.
    if content.coded(table, column, BIRTHS) > MOST or column.given.sum() <= _FEW_CODES:
        return None
    return "its cells are not yes and no"


def _is_event(table: Table, column: Column, roles: Roles) -> bool:
    """Yes and no, and not a trait of the female."""
    is_flag = content.coded(table, column, BIRTHS) >= NEARLY_ALL
    return is_flag and _varies_within_females(table, column, roles["female"]) > _SOME


def sighted(table: Table, column: Column) -> np.ndarray | None:
    """By level, a column that counts her sightings, as yes and no. None if it is not that."""
    counts = table.parse_numbers(column).values
    is_count = content.numbers(table, column, 0, whole=True) == 1 and {0, 2} <= set(counts.tolist())
    is_coded = any(meaning in YES_NO.meanings for meaning in table.instructions.codes.values())
    return np.minimum(counts, 1) if is_count and not is_coded else None


def _unseen_births(table: Table, column: Column, roles: Roles) -> tuple[np.ndarray, np.ndarray]:
    counted = sighted(table, column)
    unseen = (_yes(table, column) if counted is None else by_row(column, counted)) == 0
    if "birth" not in roles:
        return unseen, np.zeros_like(unseen)
    return unseen, _yes(table, roles["birth"], BIRTHS) == 1


def _seen_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    could_be_codes = column.given.sum() <= _FEW_CODES or content.coded(table, column) > MOST
    if not could_be_codes and sighted(table, column) is None:
        return "its cells are not yes and no"
    unseen, births = _unseen_births(table, column, roles)
    if np.sum(unseen & births) > max(3, _SOME * births.sum()):
        return "many births fall in the years that it marks as unseen"
    return None


def _marks_unseen(table: Table, column: Column, roles: Roles) -> bool:
    """No birth falls where it says no, though by chance several would."""
    if content.coded(table, column) < NEARLY_ALL:
        return False
    unseen, births = _unseen_births(table, column, roles)
    return not np.any(unseen & births) and unseen.mean() * births.sum() >= 3


def _born_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if not column.given.any():
        return None
    if content.dated(table, column) <= MOST:
        return "its cells are not years or dates"
    if "year" not in roles:
        return None
    if _varies_within_females(table, column, roles["female"]) > _SOME:
        return "a female has several values in it"
    born = by_row(column, table.parse_dates(column, beside=[roles["year"]]).parts[:, 0])
    age = (_given_year(table, roles) - born)[by_row(column, column.given)]
    return None if np.mean((age >= 0) & (age < 250)) > MOST else "its cells give impossible ages"


def _sex_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if content.coded(table, column, IS_FEMALE) <= MOST:
        return "its cells are not F and M; --code VALUE=female or male gives other codes"
    if "year" in roles and (
        content.filled(column) <= MOST
        or _varies_within_females(table, column, roles["female"]) > 0.05
    ):
        return "it changes from year to year, as the calf's sex would"
    return None


def number_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    return None if content.numbers(table, column) > MOST else "its cells are not numbers"


class _Succession(NamedTuple):
    """Pairs of rows of one female, one after the other."""

    earlier: np.ndarray
    later: np.ndarray
    gap: np.ndarray
    """In years."""


def succession(table: Table, roles: Roles) -> _Succession:
    year, keys = _given_year(table, roles), [roles["female"].codes, *content.grouping(table)]
    order = np.lexsort([year, *keys])
    hers = np.all([np.diff(codes[order]) == 0 for codes in keys], axis=0)
    return _Succession(order[:-1][hers], order[1:][hers], np.diff(year[order])[hers])


def _wait_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if content.filled(column) < 0.95:
        return "it has blanks, as sightings before a first birth would"
    return number_misfit(table, column, roles)


def _counts_the_wait(table: Table, column: Column, roles: Roles) -> bool:
    """It rises by one each year, and is one again after a birth."""
    if content.numbers(table, column, 1, whole=True) < 1:
        return False
    earlier, later, gap = succession(table, roles)
    wait = by_row(column, table.parse_numbers(column).values)
    expected = np.where(_yes(table, roles["birth"], BIRTHS) == 1, 1, wait + 1)
    agrees = (wait[later] == expected[earlier])[gap == 1]
    return len(agrees) > 0 and agrees.mean() >= NEARLY_ALL


def _could_be_births(table: Table, roles: Roles) -> Caution | None:
    """A list of births with some flag, such as the calf's sex, can pass for sightings.

    Real births show themselves by depending on the year before.
    """
    if _BIRTH.strength(roles["birth"].name) or "birth" in table.instructions.columns:
        return None
    earlier, later, gap = succession(table, roles)
    birth = _yes(table, roles["birth"], BIRTHS) == 1
    before, after = birth[earlier][gap == 1], birth[later][gap == 1]
    varies = len(before) and np.ptp(before * 1) and np.ptp(after * 1)
    if varies and abs(np.corrcoef(before, after)[0, 1]) * len(before) ** 0.5 > _BEYOND_CHANCE:
        return None
    numbered = any(len(column.levels) == len(table) for column in table.columns)
    if np.mean(gap <= 1) > MOST and not numbered:
        return None
    option = table.instructions.column_option
    as_births = [
        table.instructions.layout_option("pedigree"),
        option("mother", roles["female"].name),
        option("born", roles["year"].name),
    ]
    return Caution("Each row may be a sighting, or a birth.", [" ".join(as_births)])


_YEAR = Role(
    "year",
    usual=("yr", "season", "date", "sighting_date"),
    hints=("year", "yr", "date"),
    misfit=_year_misfit,
    suggests=is_calendar,
)
_FEMALE = Role(
    "female",
    usual=("female_id", *ID, *MOTHER),
    hints=("female", *ID_HINTS),
    misfit=_female_misfit,
    suggests=_tells_females,
)
_BIRTH = Role(
    "birth",
    usual=("births", "calf", "calved", "calving", "newborn", "bred", "gave_birth", "pup", "foal"),
    misfit=_birth_misfit,
    suggests=_is_event,
)
_SEEN = Role(
    "seen",
    usual=("sighted", "observed", "detected", "captured", "sighting", "sightings", "resighted"),
    misfit=_seen_misfit,
    suggests=_marks_unseen,
    required=False,
)
_BORN = Role("born", BORN, misfit=_born_misfit, required=False, quiet=True)
_SEX = Role("sex", ("gender",), misfit=_sex_misfit, required=False, quiet=True)
_AGE = Role("age", misfit=number_misfit, required=False, quiet=True)
CALF_SURVIVED = Role("calf_survived", required=False)
_OPTIONAL = (_SEEN, _BORN, _SEX, _AGE, CALF_SURVIVED)
_YSPB = Role(
    "yspb",
    usual=("years_since_previous_birth", "years_since_birth"),
    misfit=_wait_misfit,
    suggests=_counts_the_wait,
)
_CODINGS = (BIRTHS, IS_FEMALE)

LONG = Layout(
    "long",
    (_YEAR, _FEMALE, _BIRTH, *_OPTIONAL, LITTER),
    _CODINGS,
    caution=_could_be_births,
    yields_to="rows",
)
ROWS = Layout(
    "rows",
    (_YEAR, _FEMALE, _BIRTH, _YSPB, *_OPTIONAL, Role("parity", required=False), LITTER),
    _CODINGS,
)
LONG_LITTERS = Layout("long", (_YEAR, _FEMALE, LITTER_AS_BIRTH, *_OPTIONAL), _CODINGS)


def names_births(table: Table) -> bool:
    """Whether a column other than the litters' is the births', by its header or by choice."""
    chosen = table.instructions.columns
    if "birth" in chosen:
        return bool(chosen["birth"])
    litter = table.find(chosen.get("litter") or "")
    return any(
        _BIRTH.strength(column.name) and content.coded(table, column, BIRTHS) >= NEARLY_ALL
        for column in table.columns
        if column is not litter
    )


def _event_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if any(_BIRTH.strength(other.name) for other in table.columns):
        return "another column gives the births"
    # A few unknown values are the user's own codes, which the reader will ask about.
    is_coded = content.coded(table, column, STATES) > MOST or column.given.sum() <= _FEW_CODES
    return None if is_coded else "its cells are not 0 to 3"


def _is_status(table: Table, column: Column, roles: Roles) -> bool:
    return could_be_status(table, column, roles["female"])


def _marks_older_calves(table: Table, column: Column, roles: Roles) -> bool:
    """Never in the year of a birth, though by chance it often would be."""
    if "birth" not in roles or not _is_event(table, column, roles):
        return False
    marked, births = _yes(table, column) == 1, _yes(table, roles["birth"], BIRTHS) == 1
    return not np.any(marked & births) and marked.mean() * births.sum() >= 3


def _has_status(table: Table, roles: Roles) -> Caution | None:
    """With no births named, a column of codes may be what tells of the calves."""
    is_chosen = table.instructions.columns.keys() & {"event", "birth", "calf_age"}
    if is_chosen or any(role.strength(c.name) for role in _CALVES for c in table.columns):
        return None
    option = table.instructions.column_option
    codes = [
        c.name for c in table.spare() if c not in roles.values() and _is_status(table, c, roles)
    ]
    if not codes:
        return None
    offers = [*(option("event", name) for name in codes), option("event", "")]
    return Caution(f"{listed(codes)} may tell of calves, or not.", offers, confirmable=False)


def _flag_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    return None if content.coded(table, column) > MOST else "its cells are not yes and no"


_EVENT = Role("event", ("state", "code", "status"), misfit=_event_misfit)
_CALVES = (
    replace(_BIRTH, required=False),
    Role(
        "older_calf",
        usual=("older", "yearling", "dependent_calf", "previous_calf"),
        hints=("older", "yearling", "dependent"),
        misfit=_flag_misfit,
        suggests=_marks_older_calves,
        required=False,
    ),
    Role("calf_age", ("age_of_calf",), misfit=number_misfit, required=False),
)
WITH_CALVES = (
    Layout(
        "long",
        (_YEAR, _FEMALE, *_CALVES, _SEEN, _BORN, _SEX, _AGE),
        (*_CODINGS, STATES),
        caution=_has_status,
    ),
    Layout("long", (_YEAR, _FEMALE, _EVENT, _BORN, _SEX, _AGE), (STATES, IS_FEMALE)),
)
"""Sightings that may record older calves too, or no calves at all."""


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
    is_commonest = ones == column.counts.max() and ones > _SOME * len(table)
    return bool(is_commonest and np.any((values > 1) | (values < 0)))


_ROW_NAME = replace(
    _FEMALE,
    usual=("female_id", *ID),
    misfit=_row_name_misfit,
    suggests=_names_each_row,
    required=False,
    unnamed=Unnamed.USE_ANY,
    quiet=True,
)
_COUNT = Role(
    "count",
    usual=("freq", "frequency"),
    misfit=number_misfit,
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


def sheet_layouts(table: Table, occasions: Occasions | None) -> list[Layout]:
    """The layouts with a row for each female that this table could have."""
    optional = (_COUNT, _ROW_NAME, _BORN, _SEX)
    strings = Layout("encounters", (_HISTORY, *optional), _SHEET_CODINGS)
    if occasions is None or table.instructions.columns.get("history"):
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
