"""Finding the columns that count females by month of gestation."""

import re
from collections import Counter

import numpy as np

from natality.errors import InputError, listed
from natality.tables import content, tallies
from natality.tables.cells import Column
from natality.tables.names import plain_name
from natality.tables.pregnancies import times
from natality.tables.pregnancies.outcomes import names_a_count
from natality.tables.roles import HINT
from natality.tables.table import Table

# Headers in days step by 30 or 31. A step half as long again as the shortest has skipped a stage.
_SKIPPING_STEP = 1.5
_LONGEST_GESTATION_IN_DAYS = 350


def header_number(table: Table, column: Column) -> int | None:
    """The V1 and V2 of a table with no header number its columns, and not its stages."""
    found = re.search(r"\d+", column.name)
    if not found or table.attrs.get("headerless") or re.fullmatch(r"V\d+", column.name):
        return None
    return int(found[0]) if int(found[0]) <= _LONGEST_GESTATION_IN_DAYS else None


def are_numbered(table: Table, stages: list[Column]) -> bool:
    return bool(stages) and all(header_number(table, column) is not None for column in stages)


def _could_be_stage(table: Table, column: Column) -> bool:
    when = (times.DATE, times.MONTH, times.DAY_OF_YEAR, times.DAY)
    if names_a_count(column) or any(role.strength(column.name) > HINT for role in when):
        return False
    if tallies.is_share(column) or plain_name(column.name) == "id":
        return False
    is_counts = content.numbers(table, column, 0, whole=True) > content.MOST
    if header_number(table, column) is not None:
        return content.numbers(table, column) > 0 or not column.given.any()
    return is_counts and not (
        tallies.is_year(table, column) or tallies.numbers_the_rows(table, column)
    )


def _numbered(table: Table, columns: list[Column]) -> list[Column]:
    """In order. Where a number comes twice, as in m2 and zone2, the usual wording wins."""
    numbered = [column for column in columns if header_number(table, column) is not None]
    if len({header_number(table, column) for column in numbered}) < len(numbered):
        wording = {column: re.sub(r"\d+", "", column.name) for column in numbered}
        ((usual, _),) = Counter(wording.values()).most_common(1)
        numbered = [column for column in numbered if wording[column] == usual]
    return sorted(numbered, key=lambda column: header_number(table, column) or 0)


def find_stages(table: Table, named: str | None) -> list[Column]:
    """Those `named`; else the counts with numbered headers; else all counts that have no role."""
    if named is not None:
        return [table.named(name.strip(), "--column stages") for name in named.split(",") if name]
    chosen = [table.find(name) for name in table.instructions.columns.values() if name]
    counts = [c for c in table.spare() if c not in chosen and _could_be_stage(table, c)]
    numbered = _numbered(table, counts)
    return numbered if len(numbered) > 1 or numbered == counts else counts


def stages_option(table: Table, stages: list[Column]) -> str:
    return table.instructions.column_option("stages", ",".join(c.name for c in stages))


def _check_none_skipped(table: Table, stages: list[Column], names: str) -> None:
    numbers = np.array([header_number(table, column) for column in stages])
    steps = np.diff(numbers)
    # Headers give the start of a stage or its end, so the first is at most one step from zero.
    if len(steps) and max(steps.max(), numbers[0]) > _SKIPPING_STEP * steps.min() > 0:
        raise InputError(
            f"{table.source}: the stages {names} skip one. Add its column, with zeros if need be."
        )


def check_stages(table: Table, stages: list[Column], gestation: int, chosen: bool) -> None:
    """Unless the user has `chosen` them, their headers must run without a gap."""
    names = listed([column.name for column in stages], 12)
    if are_numbered(table, stages) and not chosen:
        _check_none_skipped(table, stages, names)
    if len(stages) < gestation:
        raise InputError(
            f"A gestation of {gestation} months needs {gestation} columns of stages, and "
            f"{table.source} has {len(stages)}."
        )
    first = tallies.parse_counts(table, stages[0])
    if np.isnan(first.values).all() and not first.problems:
        raise InputError(
            f'{table.source}: the first stage, "{stages[0].name}", is blank in every row. If early '
            "pregnancies could not be seen, they are among the not pregnant and would bias the "
            "result. If there truly were none, fill it with zeros."
        )
    note = f"Stages, from the first month of gestation: {names}."
    if chosen or are_numbered(table, stages):
        table.assumptions.append(note)
    else:
        option = table.instructions.column_option("stages", "A,B,C")
        table.warnings.append(f"{note} No header numbers them. If that is wrong, give {option}.")
