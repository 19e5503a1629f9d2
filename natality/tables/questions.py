"""Questions about a table. Each shows the columns that could play a role, and ends with a line."""

import re
import shlex
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from natality.errors import InputError, printable
from natality.tables.cells import Column
from natality.tables.instructions import PLACEHOLDER

if TYPE_CHECKING:
    from natality.tables.table import Table

_MEANINGS = {
    "abundance": "the estimated number of animals",
    "adults": "how many adults were counted",
    "age": "the age",
    "alive": "how many animals reach each age",
    "birth": "whether she gave birth that year",
    "births": "how many births a row counts",
    "born": "the date or year of each birth",
    "catch": "the animals removed that year",
    "censored": "yes if the interval was still open when the watching ended",
    "closed": "yes if the interval ended in a birth",
    "count": "how many animals a row stands for",
    "cv": "the estimate's standard error over the estimate",
    "date": "the date",
    "day": "the day of the month",
    "day_of_year": "the day, from 1 to 366",
    "departed": "when the animal left the study alive",
    "died": "when the animal died",
    "duration": "the length of the interval",
    "effort": "how much watching there was",
    "embryos": "how many embryos she carried",
    "end": "when the interval ended",
    "event": "whether she was alone, with a newborn or with an older calf",
    "exposure": "the females, or female-years, that could have given birth",
    "fecundity": "daughters to a female of that age",
    "female": "the female's name or number",
    "females": "how many females were examined",
    "history": "a code for each occasion, as 01201",
    "id": "the animal's own name or number",
    "index": "a measure in proportion to abundance",
    "last_seen": "when the animal was last known to be alive",
    "litter": "how many young were born together",
    "log_se": "the standard error of the estimate's logarithm",
    "lower": "the estimate's lower limit",
    "method": "how the female was sampled",
    "month": "the month",
    "mortality": "the proportion of an age that die before the next",
    "mother": "the female that gave birth",
    "not_pregnant": "how many females were not pregnant",
    "part": "what tells apart the rows of one year, which are added up",
    "period": "the seasons or periods to compare",
    "pregnant": "whether she was pregnant, or how many were",
    "rate": "births to one female in a year",
    "se": "the estimate's standard error",
    "seen": "whether she was seen that year",
    "series": "the survey series that a row belongs to",
    "sex": "the animal's sex",
    "start": "the birth that began the interval",
    "status": "whether the animal is alive, dead or lost",
    "survival": "the proportion of an age that reach the next",
    "survivorship": "the proportion of newborns that reach each age",
    "total": "how many animals were counted, with the young",
    "upper": "the estimate's upper limit",
    "weight": "the weight of the foetus",
    "year": "the year, or a date in it",
    "young": "how many young were counted",
    "yspb": "the years since her previous birth",
}
_CELLS_SHOWN = 4
_LONGEST_CELL = 20
_MOST_COLUMNS = 30
_MOST_PAIRS = 6
_EXPRESSIONS = "A role may also be an expression of columns: a + b, date(Year, Month), ifelse(...)."


class Answer:
    """One reply to a question: a column for some roles, and other options by their Python names.

    A role's empty name says that no column has it.
    """

    def __init__(self, columns: Mapping[str, str] | None = None, **options: Any) -> None:
        self.columns, self.options = dict(columns or {}), options

    @property
    def form(self) -> str:
        """Answers that differ only in their columns' names share a line."""
        return repr(
            (sorted((role, bool(name)) for role, name in self.columns.items()), self.options)
        )


class Question(InputError):
    """The table could mean several things, or what it seems to mean cannot be."""

    def __init__(self, table: "Table", doubts: Sequence[str], answers: Sequence[Answer]) -> None:
        super().__init__(_worded(table, doubts, answers))
        self.table, self.doubts, self.answers = table, doubts, answers

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """To another process it is an ordinary error."""
        return InputError, (str(self),)


def any_column(table: "Table", roles: Sequence[str], **options: Any) -> list[Answer]:
    """For roles that nothing speaks for: each could be any column that holds something."""
    names = [column.name for column in table.columns if column.name and column.given.any()]
    return [Answer(dict.fromkeys(roles, name), **options) for name in names]


def _some_cells(column: Column) -> str:
    """The first that differ, in the file's order."""
    codes = dict.fromkeys(column.codes[:1000].tolist())
    texts = [column.levels[code][:_LONGEST_CELL] or "(blank)" for code in codes]
    return printable(", ".join(texts[:_CELLS_SHOWN]) + ", ..." * (len(texts) > _CELLS_SHOWN))


def _is_expression(table: "Table", name: str) -> bool:
    """A constant or a call is offered as it stands, on a line of its own."""
    is_column = any(column.name == name for column in table.columns)
    return not is_column and bool(re.fullmatch(r'\d+|".*"|\w+\(.*\)', name))


def _choices(table: "Table", answers: Sequence[Answer]) -> list[str]:
    """Each role's meaning over its columns. Roles with the same columns share one list."""
    names: dict[str, dict[str, None]] = {}
    for answer in answers:
        for role, name in answer.columns.items():
            if name and not _is_expression(table, name):
                names.setdefault(role, {})[name] = None
    roles: dict[tuple[str, ...], list[str]] = {}
    for role, columns in names.items():
        roles.setdefault(tuple(columns), []).append(role)
    by_name, lines = {column.name: column for column in table.columns}, []
    for offered, sharing in roles.items():
        lines += [f"  {role}: {_MEANINGS.get(role, 'see the manual')}" for role in sharing]
        width = max(map(len, offered[:_MOST_COLUMNS]))
        for name in offered[:_MOST_COLUMNS]:
            cells = _some_cells(by_name[name]) if name in by_name else "(these together)"
            lines.append(f"      {printable(name):{width}}  | {cells}")
        if len(offered) > _MOST_COLUMNS:
            lines.append(f"      and {len(offered) - _MOST_COLUMNS:,} more")
    return lines


def as_options(table: "Table", alike: Sequence[Answer]) -> str:
    """The options of answers of one form, with a blank to fill in where they differ."""
    first, instructions, parts = alike[0], table.instructions, []
    for keyword, given in first.options.items():
        if keyword == "layout":
            parts.append(instructions.layout_option(given))
        elif keyword == "codes":
            parts += [f"--code {shlex.quote(f'{text}={word}')}" for text, word in given.items()]
        else:
            values = given if isinstance(given, list) else [given]
            parts += [f"--{keyword.replace('_', '-')} {shlex.quote(value)}" for value in values]
    for role, name in first.columns.items():
        is_settled = all(answer.columns[role] == name for answer in alike)
        parts.append(instructions.column_option(role, name if is_settled else PLACEHOLDER))
    return " ".join(parts)


def _by_line(alike: list[Answer]) -> list[list[Answer]]:
    """A few answers whose columns go together, as each country's births and females do, stay so."""
    choices = [len({answer.columns[role] for answer in alike}) for role in alike[0].columns]
    are_paired = sum(count > 1 for count in choices) > 1 and max(choices) == len(alike)
    are_paired &= all(len(set(each.columns.values())) == len(each.columns) for each in alike)
    return [[answer] for answer in alike] if are_paired and len(alike) <= _MOST_PAIRS else [alike]


def _worded(table: "Table", doubts: Sequence[str], answers: Sequence[Answer]) -> str:
    forms: dict[str, list[Answer]] = {}
    for answer in answers:
        written = [name for name in answer.columns.values() if _is_expression(table, name)]
        forms.setdefault(f"{answer.form}{written}", []).append(answer)
    lines = [as_options(table, each) for alike in forms.values() for each in _by_line(alike)]
    choices = _choices(table, answers)
    ask = "Add the line that is right" if len(lines) > 1 else "If this is right, add"
    if any(f"={PLACEHOLDER}" in line for line in lines):
        ask = ask if len(lines) > 1 else "Add this line"
        ask = f"{_EXPRESSIONS}\n{ask}, with a column in place of each {PLACEHOLDER}"
    opening = " ".join([f"{table.source}:", *doubts])
    return "\n".join([opening, *choices, f"{ask}:", *(f"  {line}" for line in lines)])
