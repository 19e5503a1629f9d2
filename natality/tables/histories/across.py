"""A row for each mother, with the dates of her births side by side. It is made into a pedigree."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from natality.errors import listed
from natality.tables import content
from natality.tables.cells import Column, to_column
from natality.tables.histories.occasions import named_range
from natality.tables.histories.sighting_roles import FEMALE_ROLE
from natality.tables.questions import Answer, Question
from natality.tables.table import Table

_FEWEST = 3


def check_not_across(table: Table, words: tuple[str, ...] | None = None) -> None:
    """Ask, if numbered columns of dates could be her births. `words` are those they must say."""
    stems: dict[str, list[Column]] = defaultdict(list)
    for column in table.spare():
        is_named = re.search(r"\d", column.name) and (words is None or column.says(words))
        if is_named and content.calendar(table, column) > content.MOST:
            stems[re.sub(r"\d+(st|nd|rd|th)?", "", column.name)].append(column)
    across = max(stems.values(), key=len, default=[])
    # A pedigree with the dates of several captures names both the animal and its mother.
    ids = [column for column in table.columns if FEMALE_ROLE.strength(column.name)]
    if len(across) < _FEWEST or len(ids) > 1:
        return
    # Sightings with the dates of several surveys have many rows for each female.
    if ids and content.distinct(*content.grouping(table), ids[0].codes) <= len(table) / 2:
        return
    names = [column.name for column in across]
    first, last = table.columns.index(across[0]), table.columns.index(across[-1])
    born = f"{names[0]}:{names[-1]}" if last - first < len(across) else ",".join(names)
    mothers = ids or [column for column in table.spare() if column not in across]
    doubt = f"It seems to give each female's births side by side, in {listed(names, 3)}."
    answers = [Answer({"mother": column.name, "born": born}) for column in mothers]
    raise Question(table, [doubt], answers) from None


def stack_births(table: Table) -> None:
    """If `born` names several columns, give each birth a row. Hers keeps all her other cells."""
    chosen = table.instructions.columns
    text = chosen.get("born") or ""
    if not re.search("[,:]", text) or table.find(text):
        return
    across = named_range(table, text, "--column born")
    if len(across) < 2:
        return
    if not chosen.get("mother"):
        raise table.lacks(["mother"])
    mother = table.named(chosen["mother"] or "", "--column mother")
    count, given = len(table), [np.flatnonzero(c.where(c.given)) for c in across]
    rows = np.concatenate([np.arange(count), *given])
    is_hers = np.arange(len(rows)) < count

    def spread(name: str, column: Column, kept: np.ndarray | bool) -> Column:
        texts = np.where(kept, np.array(column.stated, object)[column.codes[rows]], "")
        return replace(to_column(name, pd.Series(texts)), order=column.order)

    dates = [np.array(c.levels, object)[c.codes[at]] for c, at in zip(across, given, strict=True)]
    born = to_column(text, pd.Series(np.concatenate([np.full(count, "", object), *dates])))
    own = spread(f"{mother.name} (her own row)", mother, is_hers)
    others = [
        spread(column.name, column, is_hers | (column in table.by_columns()))
        for column in table.columns
        if column is not mother and column not in across
    ]
    table.reshape([own, spread(mother.name, mother, ~is_hers), born, *others], rows)
    table.instructions = replace(table.instructions, columns={**chosen, "id": own.name})
