"""The column that says which series each survey belongs to."""

import numpy as np

from natality.errors import listed
from natality.tables import content, yearly
from natality.tables.cells import Column
from natality.tables.questions import Answer, Question
from natality.tables.roles import BY_NAME, CHOSEN, HINT, Role
from natality.tables.table import Table

_SERIES = Role("series", usual=("survey", "index", "index name", "series name", "survey name"))


def settle_series(table: Table, is_index: bool) -> None:
    """Two indices taken for one would share a catchability, and invent a trend. So ask."""
    if "series" in table.instructions.columns:
        if chosen := yearly.chosen_columns(table, "series", ","):
            yearly.give_role(table, "series", chosen, CHOSEN)
        return
    if not is_index:
        return
    free, years = table.spare(), table.roles["year"].codes
    named = [
        column
        for column in free
        if _SERIES.strength(column.name) > HINT
        and not (column.says(["index"]) and yearly.is_numeric(table, column))
    ]
    if named:
        best = max(named, key=lambda column: _SERIES.strength(column.name))
        yearly.give_role(table, "series", [best], BY_NAME)
        return

    def separates(column: Column) -> bool:
        return content.distinct(years) < content.distinct(years, column.codes) == len(table)

    def could_name_series(column: Column) -> bool:
        if (
            len(column.levels) < 2
            or content.calendar(table, column)
            or content.is_measurement(table, column)
        ):
            return False
        if column.says({"series", *yearly.LABELS}):
            return True
        if len(column.levels) == len(table) or column.says(yearly.BOOKKEEPING):
            return False
        return separates(column) or not yearly.is_numeric(table, column)

    labels = list(filter(could_name_series, free))
    option = table.instructions.column_option
    separating = [
        c
        for c in labels
        if separates(c)
        and len(c.levels) < len(table)
        and (c.says(yearly.LABELS) or not yearly.is_numeric(table, c))
    ]
    if len(separating) == 1 and np.all(separating[0].given):
        yearly.give_role(table, "series", separating, "it tells apart the rows of one year")
        table.warnings.append(
            f'Each value of "{separating[0].name}" was taken for a series of its own. If the rows '
            f"are all one index, give {option('series', '')}."
        )
    elif labels:
        names = [column.name for column in labels]
        quoted = listed([f'"{name}"' for name in names]).replace(", ", " or ")
        doubt = (
            "Separate series of an index each get their own scale, so say if "
            f"{quoted} names the series, or if all rows are one series."
        )
        raise Question(table, [doubt], [Answer({"series": name}) for name in (*names, "")])
