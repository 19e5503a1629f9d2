"""Headers as people write them: in any case, with any punctuation, and with units."""

import re
from functools import lru_cache

# A unit in brackets ends a header. The (x) of a life table's l(x) is no unit.
_UNIT = re.compile(r"(?<=\w)\s*[(\[](?!x[)\]])\s*(.*?)\s*[)\]]$", re.IGNORECASE)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+")
_TIME_UNITS = {
    "days": {"d", "day", "days"},
    "weeks": {"w", "wk", "wks", "week", "weeks"},
    "months": {"m", "mo", "mos", "mon", "mth", "mths", "month", "months"},
    "years": {"y", "yr", "yrs", "year", "years"},
}
YOUNG = (
    *("calves", "pups", "cubs", "lambs", "fawns", "foals", "kids", "infants", "piglets"),
    *("kits", "joeys"),
)
"""What a header may call a number of young."""
REMARKS = frozenset(
    {"note", "notes", "comment", "comments", "remark", "remarks", "source", "reference"}
)
"""What a header may call a column of free text."""
_TOTAL = frozenset(
    {"total", "totals", "subtotal", "subtotals", "totaal", "totale", "totali", "totalt", "totaux"}
    | {"totales", "totais", "gesamt", "insgesamt", "summe", "summa", "yhteensä", "razem", "celkem"}
    | {"összesen", "итого", "всего", "合計", "合计", "总计"}
)
_ALL = frozenset({"tot", "all", "both", "sum", "combined", "overall", "pooled", "suma", "somme"})
_OF_ALL = frozenset(
    {"sexes", "areas", "ages", "fleets", "catch", "grand", "sites", "years", "months", "of"}
    | {"transects", "seasons", "periods", "methods", "females", "year"}
)


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """A header without its case, spacing, punctuation or unit."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name).casefold())


@lru_cache(maxsize=4096)
def words(name: str) -> frozenset[str]:
    """Whale.ID, whale_id and WhaleID all hold "whale" and "id"."""
    return frozenset(word.casefold() for word in _WORD.findall(name))


def says_total(label: str) -> bool:
    """Whether a cell calls its row a total and nothing else, as no name does."""
    return says_all(label) and mentions_total(label)


def mentions_total(label: str) -> bool:
    """As "Total North" does, and "total eclipse"."""
    return not words(label).isdisjoint(_TOTAL)


def says_all(label: str) -> bool:
    """Whether it may call its row a total. "All sites" does, and "all other nations" does not."""
    said = words(label) - _OF_ALL
    return bool(said) and said <= _ALL | _TOTAL


def unit(name: str) -> str:
    """What a header gives in brackets, such as kg."""
    found = _UNIT.search(name)
    return found[1].casefold() if found else ""


def time_units(name: str) -> list[str]:
    """Those of days, weeks, months and years that a header names, the shortest first."""
    return [unit for unit, spellings in _TIME_UNITS.items() if spellings & words(name)]


def as_variable(name: str) -> str:
    """A header as --where must write it."""
    return name if name.isidentifier() else f"`{name}`"


def several(count: float, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,.0f} {noun}{'s' * int(count != 1)}"
