"""Which columns of a sheet are its years, whether their headers say so or not."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from natality.errors import InputError, listed
from natality.tables import content
from natality.tables.cells import MISSING, Column
from natality.tables.codings import Coding
from natality.tables.dates import parse_dates
from natality.tables.histories.records import LONG_SILENCE, MAX_SPAN
from natality.tables.histories.sighting_roles import CALF_WORDS, FEMALE_ROLE, MOTHER
from natality.tables.names import words
from natality.tables.questions import Answer
from natality.tables.roles import Caution
from natality.tables.table import Table

UNSEEN, SEEN, OLDER_CALF, BIRTH = range(4)
"""In order of rank, where two records of one year are merged."""
STATES = Coding(
    meanings={"unseen": UNSEEN, "seen": SEEN, "birth": BIRTH, "older": OLDER_CALF},
    usual=dict.fromkeys(MISSING, UNSEEN) | {"0": UNSEEN, "1": SEEN, "2": BIRTH},
    problem=(
        "is not a code (blank or 0 unseen, 1 seen, 2 with newborn). Give its meaning with "
        "--code VALUE=unseen, seen, birth or older (with an older calf)"
    ),
)
_FEWEST_YEARS = 3
_FEWEST_UNDATED = 4
"""A long table may have three columns of yes and no, but seldom four that also hold a 2."""
_LONGEST_NUMERAL = 3
"""Occasions may be lettered, or have Roman numerals."""
_WITH_YEAR = re.compile(r"(?P<before>\D*)(?P<year>\d{4}(?:[-/_.]\d{2,4})?|\d\d)(?P<after>\D*)")


class Occasions(NamedTuple):
    """The columns that hold a code for each female."""

    columns: list[Column]
    years: list[int] | None
    """None if the headers give none, and the columns are successive years."""
    assumptions: list[str]
    caution: Caution | None = None


def _holds(table: Table, column: Column, state: int) -> bool:
    return bool(np.any(table.parse_coded(column, STATES).values == state))


def has_births(table: Table, columns: list[Column]) -> bool:
    return any(_holds(table, column, BIRTH) for column in columns)


def _is_coded(table: Table, column: Column) -> bool:
    return not column.given.any() or content.coded(table, column, STATES) > content.MOST


def _dated(table: Table, headers: dict[Column, str], first_month: int) -> Occasions:
    """Those of these columns whose text is a year or a date."""
    parsed = parse_dates(list(headers.values()), table.instructions.date_order)
    year, month, _ = parsed.parts.T
    found = {
        column: int(value)
        for column, value in zip(headers, year - (month < first_month), strict=True)
        if not np.isnan(value)
    }
    return Occasions(list(found), list(found.values()), parsed.assumptions)


def _families(table: Table, columns: list[Column], first_month: int) -> list[Occasions]:
    """Sets of headers that differ only in a year, as status_1995 and status_1996 do."""
    stems: dict[tuple[str, str], dict[Column, str]] = defaultdict(dict)
    for column in columns:
        if found := _WITH_YEAR.fullmatch(column.name.casefold()):
            stems[found["before"], found["after"]][column] = found["year"]
    plain = _dated(table, {column: column.name for column in columns}, first_month)
    families = [plain] if plain.columns else []
    for (before, _), headers in stems.items():
        # V10 to V19 only count columns, as V1 to V9 beside them show.
        counts = any(re.fullmatch(rf"{re.escape(before)}\d", c.name.casefold()) for c in columns)
        if not counts and headers.keys().isdisjoint(plain.columns):
            families.append(_dated(table, headers, first_month))
    return families


def named_range(table: Table, text: str, option: str) -> list[Column]:
    """From a list of headers and ranges, such as V2:V9,V11."""
    chosen: list[Column] = []
    for piece in text.split(","):
        ends = [piece] if table.find(piece.strip()) else piece.split(":")
        places = [table.columns.index(table.named(end.strip(), option)) for end in ends]
        chosen += table.columns[places[0] : places[-1] + 1]
    return chosen


def _named_by_user(table: Table, text: str, first_month: int) -> Occasions:
    chosen = named_range(table, text, "--column occasions")
    if not chosen:
        raise InputError(f"--column occasions={text} runs backwards. Give the first column first.")
    for family in _families(table, chosen, first_month):
        # A range over status_1995 to status_2010 may pass over mass_1995 and its like.
        if {chosen[0], chosen[-1]} <= set(family.columns):
            return family
    return Occasions(chosen, None, [])


def _as_ranges(table: Table, columns: list[Column]) -> str:
    """As --column would choose these."""
    places = np.array([table.columns.index(column) for column in columns])
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    names = (dict.fromkeys(table.columns[at].name for at in (run[0], run[-1])) for run in runs)
    return ",".join(map(":".join, names))


def _have_other_names(free: list[Column], coded: list[Column]) -> bool:
    """Whether these headers are words that count nothing, in a table whose headers have meaning."""
    worded = [c for c in coded if len(c.name) > _LONGEST_NUMERAL and not re.search(r"\d", c.name)]
    known = (*FEMALE_ROLE.hints, *MOTHER, *CALF_WORDS, "litters", "births", "sons", "daughters")
    return 2 * len(worded) > len(coded) and any(column.says(known) for column in free)


def _undated(table: Table, free: list[Column]) -> Occasions | None:
    """Columns of codes, in a table whose headers give no years."""
    coded = [column for column in free if _is_coded(table, column)]
    if len(coded) < _FEWEST_UNDATED or not has_births(table, coded):
        return None
    # A blank column at either end changes no interval, whatever it is.
    filled = [place for place, column in enumerate(coded) if column.given.any()]
    coded = coded[filled[0] : filled[-1] + 1]
    # A sex, a count or a flag has the same few values, but lacks either births or unseen years.
    odd = [c for c in coded if not (_holds(table, c, BIRTH) and _holds(table, c, UNSEEN))]
    if _have_other_names(free, coded):
        reason = (
            f"No header gives a year. {listed([column.name for column in coded])} hold 0, 1 and 2, "
            "but their names do not say that they are successive years. If they are counts, the "
            "table holds no histories."
        )
        offers = [Answer({"occasions": _as_ranges(table, coded)})]
        return Occasions(coded, None, [], Caution(reason, offers, confirmable=False))
    if not odd:
        return Occasions(coded, None, [])
    reason = (
        f"No header gives a year, and {listed([column.name for column in odd])} may be an occasion "
        "or something else, such as a sex or a count."
    )
    each_left_out = ([c for c in coded if c is not column] for column in odd)
    readings = [coded, [c for c in coded if c not in odd], *each_left_out]
    ranges = dict.fromkeys(_as_ranges(table, columns) for columns in readings if columns)
    offers = [Answer({"occasions": text}) for text in ranges]
    return Occasions(coded, None, [], Caution(reason, offers, confirmable=False))


def _without_births(table: Table, free: list[Column]) -> Occasions | None:
    """Columns of 0 and 1 are occasions only if their headers count them, as V1, V2 and V3 do."""
    stems: dict[str, list[Column]] = defaultdict(list)
    for column in free:
        if re.search(r"\d", column.name) and _is_coded(table, column):
            stems[re.sub(r"\d+", "", column.name)].append(column)
    columns = max(stems.values(), key=len, default=[])
    return Occasions(columns, None, []) if len(columns) >= _FEWEST_YEARS else None


def find_occasions(
    table: Table, chosen: str | None, first_month: int, needs_births: bool = True
) -> Occasions | None:
    """None if the table is no sheet of this kind."""
    if chosen:
        return _named_by_user(table, chosen, first_month)
    grouping = table.by_columns()
    free = [column for column in table.columns if column.name and column not in grouping]
    fewest = 1 if table.instructions.layout == "wide" else _FEWEST_YEARS
    families = [f for f in _families(table, free, first_month) if len(f.columns) >= fewest]
    if not families:
        return _undated(table, free) or (None if needs_births else _without_births(table, free))
    coded = [
        f for f in families if 2 * sum(_is_coded(table, c) for c in f.columns) > len(f.columns)
    ]
    best = (
        [family for family in coded if has_births(table, family.columns)] or coded or families[:1]
    )
    if len(best) == 1:
        return best[0]
    offers = [Answer({"occasions": f"{f.columns[0].name}:{f.columns[-1].name}"}) for f in best]
    reason = f"{len(best)} sets of columns have a year in their headers and hold codes."
    return best[0]._replace(caution=Caution(reason, offers, confirmable=False))


def check_not_transposed(table: Table, occasions: Occasions) -> None:
    """With years down the rows and a column for each female, each year would pass for a female."""
    for column in (c for c in table.columns if c not in occasions.columns):
        is_named = column.says(("year", "years", "yr", "season")) and len(words(column.name)) == 1
        if not (is_named or not column.name) or not _FEWEST_YEARS <= len(table) == len(
            column.levels
        ):
            continue
        steps = np.abs(np.diff(content.by_row(column, content.years(table, column))))
        if content.calendar(table, column) == 1 and np.median(steps) == 1:
            raise InputError(
                f"{table.source} seems to have a row for each year and a column for each female. "
                "Transpose it, so that the years run across the top. If its rows are females, "
                f"give --layout {'encounters' if occasions.years is None else 'wide'}."
            )


def check_headers(table: Table, occasions: Occasions) -> None:
    """A year whose header was mistyped would otherwise pass for a covariate."""
    dated, others = set(occasions.columns), table.spare()
    others = [column for column in others if column not in dated]
    if occasions.years is not None:
        middle = np.median(occasions.years)
        pairs = zip(occasions.columns, occasions.years, strict=True)
        strays = [column for column, year in pairs if abs(year - middle) > MAX_SPAN / 2]
        numeric = [c for c in others if sum(map(str.isdigit, c.name[:5])) >= 3]
        for column in strays + [column for column in numeric if _is_coded(table, column)]:
            raise InputError(
                f'{table.source}: the header "{column.name}" is not a year near the others. '
                "Correct it."
            )
        for column, year in zip(occasions.columns, occasions.years, strict=True):
            distances = [abs(year - other) for other in occasions.years if other != year]
            if len(distances) > 1 and min(distances) >= LONG_SILENCE:
                table.warnings.append(
                    f'The header "{column.name}" is {min(distances)} years from any other. If it '
                    "is mistyped, correct it."
                )
        headers = [column.name for column in occasions.columns]
        if repeated := sorted({name for name in headers if headers.count(name) > 1}):
            table.warnings.append(f"Columns with the same year were merged: {listed(repeated)}.")

    first, last = (table.columns.index(occasions.columns[end]) for end in (0, -1))
    for column in others:
        place = table.columns.index(column)
        is_coded = content.coded(table, column, STATES) == 1
        among = first < place < last and not _WITH_YEAR.fullmatch(column.name)
        if among or (is_coded and place in (first - 1, last + 1)):
            table.warnings.append(
                f'The column "{column.name}" stands among the years and was not read as one. If it '
                "is one, put its year in its header."
            )
