"""The roles of the layouts that record sightings, and how their columns are told by their cells."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from natality.tables import content
from natality.tables.cells import Column
from natality.tables.codings import IS_FEMALE, YES_NO, Coding
from natality.tables.content import (
    MOST,
    NEARLY_ALL,
    SOME,
    by_row,
    is_calendar,
    number_misfit,
)
from natality.tables.histories.litters import LITTER, LITTER_AS_BIRTH
from natality.tables.names import YOUNG, plain_name
from natality.tables.questions import Answer
from natality.tables.roles import Caution, Layout, Role, Roles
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
CALF_WORDS = frozenset(
    {*YOUNG, *(word.removesuffix("s") for word in YOUNG), "calf", "young", "offspring", "baby"}
    | {"litter", "newborn"}
)
_OF_BREEDING = CALF_WORDS | {
    *("birth", "births", "born", "bred", "breed", "breeding", "breeder", "parturition", "yoy"),
    *("repro", "reprod", "reproduced", "reproduction", "reproductive", "fecundity", "neonate"),
    *("calved", "calving", "pupped", "pupping", "lambed", "lambing", "foaled", "foaling"),
}
_OF_THE_YOUNG = (
    *("sex", "male", "twin", "twins", "survived", "survival", "surv", "weaned", "died", "dead"),
    *("alive", "previous", "prev", "last", "older", "tagged", "emerged"),
)
"""With a word for breeding in a flag's header, these make it something other than the birth."""
_FEW_STATES = 3
_BEYOND_CHANCE = 3.3
"""Standard errors, which chance passes once in a thousand."""


def _given_year(table: Table, roles: Roles) -> np.ndarray:
    return by_row(roles["year"], content.years(table, roles["year"]))


def varies_within_females(table: Table, column: Column, female: Column) -> float:
    """How many more values than females there are, for each female."""
    given = by_row(column, column.given)
    keys = [codes[given] for codes in (*content.grouping(table), female.codes)]
    return content.distinct(*keys, column.codes[given]) / max(content.distinct(*keys), 1) - 1


def could_be_status(table: Table, column: Column, female: Column) -> bool:
    """A few codes that change from row to row of a female, as lactating and not lactating do."""
    is_few = 1 < column.given.sum() <= _FEW_STATES and content.filled(column) >= NEARLY_ALL
    is_known = content.coded(table, column, IS_FEMALE) > MOST or content.coded(table, column) > MOST
    return is_few and not is_known and varies_within_females(table, column, female) > SOME


def _year_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if content.dated(table, column) <= MOST:
        return "its cells are not years or dates"
    counts_days = content.numbers(table, column, 1, 366) == 1 and plain_name(column.name) != "year"
    if counts_days and any(content.calendar(table, other) > MOST for other in table.columns):
        return "its cells could be days or months, and another column holds years"
    return None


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
    return None if content.could_be_coded(table, column, BIRTHS) else "its cells are not yes and no"


def is_event(table: Table, column: Column, roles: Roles) -> bool:
    """Yes and no, and not a trait of the female."""
    is_flag = content.coded(table, column, BIRTHS) >= NEARLY_ALL
    return is_flag and varies_within_females(table, column, roles["female"]) > SOME


def sighted(table: Table, column: Column) -> np.ndarray | None:
    """By level, a column that counts her sightings, as yes and no. None if it is not that."""
    counts = table.parse_numbers(column).values
    is_count = content.numbers(table, column, 0, whole=True) == 1 and {0, 2} <= set(counts.tolist())
    is_coded = any(meaning in YES_NO.meanings for meaning in table.instructions.codes.values())
    return np.minimum(counts, 1) if is_count and not is_coded else None


def _unseen_births(table: Table, column: Column, roles: Roles) -> tuple[np.ndarray, np.ndarray]:
    counted = sighted(table, column)
    unseen = (
        content.row_meanings(table, column) if counted is None else by_row(column, counted)
    ) == 0
    if "birth" not in roles:
        return unseen, np.zeros_like(unseen)
    return unseen, content.row_meanings(table, roles["birth"], BIRTHS) == 1


def _seen_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if not content.could_be_coded(table, column) and sighted(table, column) is None:
        return "its cells are not yes and no"
    unseen, births = _unseen_births(table, column, roles)
    if np.sum(unseen & births) > max(3, SOME * births.sum()):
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
    if varies_within_females(table, column, roles["female"]) > SOME:
        return "a female has several values in it"
    born = by_row(column, table.parse_dates(column, beside=[roles["year"]]).parts[:, 0])
    age = (_given_year(table, roles) - born)[by_row(column, column.given)]
    return None if np.mean((age >= 0) & (age < 250)) > MOST else "its cells give impossible ages"


def _sex_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if why := content.sex_misfit(table, column, roles):
        return why
    if "year" in roles and (
        content.filled(column) <= MOST
        or varies_within_females(table, column, roles["female"]) > 0.05
    ):
        return "it changes from year to year, as the calf's sex would"
    return None


class _Succession(NamedTuple):
    """Pairs of rows of one female, one after the other."""

    earlier: np.ndarray
    later: np.ndarray
    gap: np.ndarray
    """In years."""


def succession(table: Table, roles: Roles) -> _Succession:
    year = _given_year(table, roles)
    earlier, later = content.successive(table, roles["female"], year)
    return _Succession(earlier, later, year[later] - year[earlier])


def _wait_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if content.filled(column) < 0.95:
        return "it has blanks, as sightings before a first birth would"
    return number_misfit(table, column, roles)


def _counts_the_wait(table: Table, column: Column, roles: Roles) -> bool:
    """It rises by one each year, and is one again after a birth."""
    if content.numbers(table, column, 1, whole=True) < 1:
        return False
    earlier, later, gap = succession(table, roles)
    wait = content.row_numbers(table, column)
    expected = np.where(content.row_meanings(table, roles["birth"], BIRTHS) == 1, 1, wait + 1)
    agrees = (wait[later] == expected[earlier])[gap == 1]
    return len(agrees) > 0 and agrees.mean() >= NEARLY_ALL


def _could_be_births(table: Table, roles: Roles) -> Caution | None:
    """A list of births with some flag, such as the calf's sex, can pass for sightings.

    Real births show themselves by depending on the year before.
    """
    if BIRTH_ROLE.strength(roles["birth"].name) or "birth" in table.instructions.columns:
        return None
    flag = roles["birth"]
    as_births = Answer(
        {"mother": roles["female"].name, "born": roles["year"].name}, layout="pedigree"
    )
    headers_help = YEAR_ROLE.strength(roles["year"].name) or FEMALE_ROLE.strength(
        roles["female"].name
    )
    if headers_help and (not flag.says(_OF_BREEDING) or flag.says(_OF_THE_YOUNG)):
        return Caution(f'"{flag.name}" holds yes and no, but may not mean a birth.', [as_births])
    earlier, later, gap = succession(table, roles)
    birth = content.row_meanings(table, roles["birth"], BIRTHS) == 1
    before, after = birth[earlier][gap == 1], birth[later][gap == 1]
    varies = len(before) and np.ptp(before * 1) and np.ptp(after * 1)
    if varies and abs(np.corrcoef(before, after)[0, 1]) * len(before) ** 0.5 > _BEYOND_CHANCE:
        return None
    numbered = any(len(column.levels) == len(table) for column in table.columns)
    if np.mean(gap <= 1) > MOST and not numbered:
        return None
    return Caution("Each row may be a sighting, or a birth.", [as_births])


YEAR_ROLE = Role(
    "year",
    usual=("yr", "season", "date", "sighting_date"),
    hints=("year", "yr", "date"),
    misfit=_year_misfit,
    suggests=is_calendar,
)
FEMALE_ROLE = Role(
    "female",
    usual=("female_id", *ID, *MOTHER),
    hints=("female", *ID_HINTS),
    misfit=_female_misfit,
    suggests=_tells_females,
)
BIRTH_ROLE = Role(
    "birth",
    usual=(
        *("births", "calf", "calved", "calving", "newborn", "bred", "gave_birth", "pup", "foal"),
        *("lamb", "lambed", "pupped", "foaled", "fawn"),
    ),
    misfit=_birth_misfit,
    suggests=is_event,
)
SEEN_ROLE = Role(
    "seen",
    usual=("sighted", "observed", "detected", "captured", "sighting", "sightings", "resighted"),
    misfit=_seen_misfit,
    suggests=_marks_unseen,
    required=False,
)
BORN_ROLE = Role("born", BORN, misfit=_born_misfit, required=False, quiet=True)
SEX_ROLE = Role("sex", ("gender",), misfit=_sex_misfit, required=False, quiet=True)
AGE_ROLE = Role("age", misfit=number_misfit, required=False, quiet=True)
CALF_SURVIVED = Role("calf_survived", required=False)
_OPTIONAL = (SEEN_ROLE, BORN_ROLE, SEX_ROLE, AGE_ROLE, CALF_SURVIVED)
_YSPB = Role(
    "yspb",
    usual=("years_since_previous_birth", "years_since_birth"),
    misfit=_wait_misfit,
    suggests=_counts_the_wait,
)
CODINGS = (BIRTHS, IS_FEMALE)

LONG = Layout(
    "long",
    (YEAR_ROLE, FEMALE_ROLE, BIRTH_ROLE, *_OPTIONAL, LITTER),
    CODINGS,
    caution=_could_be_births,
    yields_to="rows",
)
ROWS = Layout(
    "rows",
    (YEAR_ROLE, FEMALE_ROLE, BIRTH_ROLE, _YSPB, *_OPTIONAL, Role("parity", required=False), LITTER),
    CODINGS,
)
LONG_LITTERS = Layout("long", (YEAR_ROLE, FEMALE_ROLE, LITTER_AS_BIRTH, *_OPTIONAL), CODINGS)


def names_births(table: Table) -> bool:
    """Whether a column other than the litters' is the births', by its header or by choice."""
    chosen = table.instructions.columns
    if "birth" in chosen:
        return bool(chosen["birth"])
    litter = table.find(chosen.get("litter") or "")
    return any(
        BIRTH_ROLE.strength(column.name) and content.coded(table, column, BIRTHS) >= NEARLY_ALL
        for column in table.columns
        if column is not litter
    )
