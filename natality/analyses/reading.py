"""Opening a table under the reading options that every analysis takes."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import pandas as pd

from natality.analyses.formula.where import apply_where
from natality.tables.instructions import Instructions
from natality.tables.table import Table

By = str | Sequence[str] | None


def as_names(names: By) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def open_table(data: pd.DataFrame, arguments: Mapping[str, Any]) -> Table:
    """The table's body, less the rows that `where` turns away.

    Those of a public function's `arguments` that are fields of `Instructions` are obeyed.
    """
    names = (field.name for field in fields(Instructions))
    given = {name: arguments[name] for name in names if arguments.get(name) is not None}
    given["by"] = as_names(arguments.get("by"))
    table = Table(data, Instructions(**given))
    if table.instructions.where is not None:
        apply_where(table, table.instructions.where)
    return table
