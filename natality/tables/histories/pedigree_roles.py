"""The roles of a pedigree or a list of births, and whether a table is one at all."""

from dataclasses import replace

import numpy as np

from natality.tables import content
from natality.tables.cells import Column
from natality.tables.codings import IS_FEMALE, YES_NO
from natality.tables.content import MOST, NEARLY_ALL, SOME, by_row, is_calendar
from natality.tables.histories.ending_roles import (
    DEPARTED_ROLE,
    DIED_ROLE,
    LAST_SEEN_ROLE,
    STATUS_ROLE,
    STATUSES,
)
from natality.tables.histories.kinship import (
    SLIPS,
    count_links,
    has_ids,
    holds_the_mothers,
    marks_unknown,
    names_animals,
)
from natality.tables.histories.litters import LITTER
from natality.tables.histories.sighting_roles import (
    BORN,
    CALF_SURVIVED,
    CALF_WORDS,
    ID,
    ID_HINTS,
    MOTHER,
    could_be_status,
    succession,
    varies_within_females,
)
from natality.tables.histories.span_roles import interval_columns
from natality.tables.names import REMARKS, as_variable, plain_name
from natality.tables.questions import Answer
from natality.tables.roles import Caution, Layout, Role, Roles, Unnamed
from natality.tables.table import Table

_OTHER_PARENT = ("sire", "father", "dad")
_PARENTS = (*MOTHER, "mothers", "maternal", *_OTHER_PARENT)
_OWN_BIRTH = ("born", "birth", "dob", "yob", "birthdate", "birthyear", "bdate", "byear")
BIRTH_WORDS = (
    *(*_OWN_BIRTH, "calving", "calved", "calv", "lambing", "foaling", "pupping", "kidding"),
    *("farrowing", "whelping", "parturition", "delivery"),
)
_OTHER_BIRTHS = ("previous", "prev", "prior", "next", "first", "last", "mass", "weight")
"""With a word for birth in a header, these make it something other than this birth's date."""
_TRAITS = (
    *("age", *_OWN_BIRTH, "death", "died"),
    *("mass", "weight", "parity", "rank"),
)
"""With "mother" in a header, these make it a trait of hers rather than her id."""
_STATES = ("status", "state", "reproductive", "repro")
_MOST_STATES = 8
_FATES = frozenset({"died", "death", "dead", "stillborn", "twin", "twins"})
"""These are marked for only some of the calves in a list of births."""
_UNDETERMINED = ("unknown", "unk", "not known", "?", "??")
"""Said of a calf's sex or name, these imply that there was a calf."""
_FEWEST_BREEDING = 0.05


def _dates_of_births(table: Table, rival: Column) -> Column | None:
    """A plain Date may be of a transfer or a test, and a DOB that never changes is the mother's."""
    chosen = table.find(table.instructions.columns.get("mother") or "")
    mother = chosen or max(table.columns, key=lambda column: _MOTHER.strength(column.name))
    if not (chosen or _MOTHER.strength(mother.name)):
        return None
    if rival.says(BIRTH_WORDS) and varies_within_females(table, rival, mother) > 0:
        return None
    calves = by_row(mother, ~marks_unknown(table, mother)) & by_row(rival, rival.given)
    for column in table.spare():
        if (
            column.says(BIRTH_WORDS)
            and not column.says((*_PARENTS, *_OTHER_BIRTHS))
            and content.calendar(table, column) >= NEARLY_ALL
            and by_row(column, column.given)[calves].sum() > (1 - SOME) * calves.sum()
            and varies_within_females(table, column, mother) > SOME
        ):
            return column
    return None


def _born_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if column.says(_PARENTS) and column.says(_OWN_BIRTH):
        return "its header says that it is a parent's"
    if other := _dates_of_births(table, column):
        return f'"{other.name}" says that it dates the births'
    if content.dated(table, column) <= MOST:
        return "its cells are not years or dates"
    says_year = column.says(("year", "yr", "yob")) and not column.says(("day", "month"))
    counts_days = not says_year and content.numbers(table, column, 1, 366) == 1
    if counts_days and any(is_calendar(table, other, roles) for other in table.columns):
        return "its cells could be days or months, and another column holds years"
    return None


def _mother_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    if column.says((*_OTHER_PARENT, *_TRAITS)):
        return "its header says that it is something else"
    if content.is_measurement(table, column) or content.coded(table, column) == 1:
        return "its cells are not names"
    return None


def _flags(table: Table, roles: Roles) -> list[Column]:
    """The spare columns that could say whether she gave birth."""
    spare = (column for column in table.spare() if column not in roles.values())
    return [c for c in spare if content.coded(table, c) >= NEARLY_ALL and c.given.sum() > 1]


def _names_mothers(table: Table, column: Column, roles: Roles) -> bool:
    """Among the ids; or, in a mere list of births, names that recur but seldom on one date."""
    born = roles["born"]
    if has_ids(table, column, born):
        return True
    if _flags(table, roles) or any(has_ids(table, other, born) for other in table.columns):
        return False
    records = content.distinct(*content.grouping(table), column.codes, born.codes)
    return 1.5 * len(column.levels) < len(table) and records > (1 - SOME) * len(table)


def _id_misfit(table: Table, column: Column, roles: Roles) -> str | None:
    mother, born = roles["mother"], roles["born"]
    if not names_animals(table, column, mother, born):
        return "many animals share its values"
    links = count_links(table, column, mother, born)
    if not links.found:
        return "no mother is among its cells"
    if links.too_young > max(SLIPS, SOME * links.found):
        return "by it, many mothers would be younger than their calves"
    for other in table.columns:
        if other is not column and holds_the_mothers(table, other, mother, born):
            # A row number can match numeric ids by chance, so it must be far better to count.
            margin = 1 if _ID.strength(other.name) or not _ID.strength(column.name) else 2
            if count_links(table, other, mother, born).score > margin * links.score + SLIPS:
                return f'"{other.name}" fits the mothers and their dates better'
    return None


def _is_id(table: Table, column: Column, roles: Roles) -> bool:
    return holds_the_mothers(table, column, roles["mother"], roles["born"])


def _tells_of_births(table: Table, column: Column, roles: Roles) -> bool:
    """Whether it could say in which of her years she had young, as a calf's name or sex does."""
    mother = roles["mother"]
    if could_be_status(table, column, mother):
        return True
    # A list of births has blanks too, but in slow breeders it has few rows a year apart.
    gaps = succession(table, {"female": mother, "year": roles["born"]}).gap
    if np.sum(gaps <= 1) <= SOME * len(gaps):
        return False
    if column.says(_STATES):
        return 1 < column.given.sum() <= _MOST_STATES
    if column.says(_FATES):
        return False
    written = column.given | np.isin([text.casefold() for text in column.levels], _UNDETERMINED)
    empty = np.mean(~by_row(column, written) | (content.row_numbers(table, column) == 0))
    if column.says(CALF_WORDS):
        return bool(SOME < empty < 1)
    # One remark on a few rows is not a tick for each birth.
    fewest = SOME if column.says(REMARKS) else _FEWEST_BREEDING
    return bool(column.given.sum() == 1 and SOME < empty < 1 - fewest)


def _as_sightings(table: Table, column: Column) -> list[Answer]:
    """The answers that would read the births from this column, if any can."""
    is_counts = content.numbers(table, column, 0, whole=True) == 1 and "0" in column.levels
    roles = ["birth"] * bool(column.given.sum() <= _MOST_STATES) + ["litter"] * is_counts
    return [Answer({role: column.name}, layout="long") for role in roles]


def _could_be_sightings(table: Table, roles: Roles) -> Caution | None:
    """With no ids, only the headers tell a list of births from a list of sightings."""
    mother, born = roles["mother"], roles["born"]
    says_born = _BORN.strength(born.name) and plain_name(born.name) not in ("year", "date")
    says_born = says_born or {"born", "mother"} <= table.instructions.columns.keys()
    named = _MOTHER.strength(mother.name) or "mother" in table.instructions.columns
    if (says_born and named) or has_ids(table, mother, born):
        return None
    spare = (column for column in table.spare() if column not in roles.values())
    telling = _flags(table, roles) or [c for c in spare if _tells_of_births(table, c, roles)]
    if not telling:
        reason = "No column says whether she gave birth, so each row may be a birth."
        return None if named else Caution(reason)
    reason = f'Each row may be a birth, or a sighting whose birth is in "{telling[0].name}".'
    option = table.instructions.column_option
    if "mother" in table.instructions.columns:
        return Caution(
            f"{reason} For sightings, give {option('birth')}, and {option('female', mother.name)} "
            "in place of the mother."
        )
    offers = [offer for column in telling for offer in _as_sightings(table, column)]
    if not offers:
        if_filled = option("birth", f"!is.na({as_variable(telling[0].name)})")
        reason += f" Sightings need a column called birth, of 1 and 0, or {if_filled}."
    return Caution(reason, offers)


def _could_be_her_own_birth(table: Table, roles: Roles) -> Caution | None:
    """A list of births may give the mother's year of birth beside the calf's."""
    mother, born = roles["mother"], roles["born"]
    if "born" in table.instructions.columns or varies_within_females(table, born, mother) > 0:
        return None
    others = [
        column.name
        for column in table.spare()
        if is_calendar(table, column, roles) and varies_within_females(table, column, mother) > SOME
    ]
    if not others or has_ids(table, mother, born):
        return None
    reason = (
        f'"{born.name}" is the same in all of a mother\'s rows, so it is not when she gave birth.'
    )
    flags = [] if "mother" in table.instructions.columns else _flags(table, roles)
    offers = [Answer({"birth": flag.name}, layout="long") for flag in flags]
    layout = {"layout": "pedigree"} if flags else {}
    offers += [Answer({"born": name}, **layout) for name in others]
    return Caution(reason, offers, confirmable=False)


def _could_be_intervals(table: Table, roles: Roles) -> Caution | None:
    """Among births, her first or last has no interval. A table of intervals may omit births."""
    lengths = interval_columns(table)
    is_chosen = table.instructions.columns.keys() & {"mother", "born"}
    if not lengths or is_chosen or has_ids(table, roles["mother"], roles["born"]):
        return None
    reason = "Each row may be a birth, or an interval that ended in one."
    return Caution(reason, [Answer({"duration": c.name, "closed": "1"}) for c in lengths])


def _caution(table: Table, roles: Roles) -> Caution | None:
    tests = (_could_be_her_own_birth, _could_be_intervals, _could_be_sightings)
    return next(filter(None, (test(table, roles) for test in tests)), None)


_BORN = Role(
    "born",
    usual=(*BORN, "birth", "year", "date"),
    hints=BIRTH_WORDS,
    misfit=_born_misfit,
    suggests=is_calendar,
)
_MOTHER = Role(
    "mother",
    usual=MOTHER,
    hints=("mother", "mom", "mum", "dam"),
    misfit=_mother_misfit,
    suggests=_names_mothers,
)
_ID = Role(
    "id",
    usual=(*ID, "calf", "calf_id", "offspring"),
    hints=ID_HINTS,
    misfit=_id_misfit,
    suggests=_is_id,
    required=False,
    unnamed=Unnamed.USE,
    contested=True,
)
_ENDINGS = (DIED_ROLE, DEPARTED_ROLE, LAST_SEEN_ROLE, STATUS_ROLE)
PEDIGREE = Layout(
    "pedigree",
    (_BORN, _MOTHER, _ID, *_ENDINGS, CALF_SURVIVED, LITTER),
    (YES_NO, STATUSES),
    caution=_caution,
)


def _is_sex(table: Table, column: Column, roles: Roles) -> bool:
    return column.given.sum() > 1 and content.coded(table, column, IS_FEMALE) >= NEARLY_ALL


_SEX = Role(
    "sex", ("gender",), (), content.sex_misfit, _is_sex, required=False, unnamed=Unnamed.USE
)
SEXED_PEDIGREE = replace(
    PEDIGREE, roles=(*PEDIGREE.roles, _SEX), codings=(*PEDIGREE.codings, IS_FEMALE)
)
"""For the age at first birth, which needs the females that never bred."""
