"""`--where`: keeping only the rows for which an expression holds."""

from collections.abc import Sequence

import numpy as np

from natality.analyses.formula.cell_functions import is_text
from natality.analyses.formula.expressions import (
    UNDECIDED,
    Expression,
    Variables,
    compile_expression,
)
from natality.errors import InputError
from natality.tables import content
from natality.tables.cells import Column
from natality.tables.table import Table


def values_of(table: Table, column: Column) -> np.ndarray:
    """Numbers with NaN for missing, or text with "" for missing."""
    texts = [text if given else "" for text, given in zip(column.levels, column.given, strict=True)]
    if {text.casefold() for text in texts} <= {"true", "false", ""}:
        truth = [{"true": 1.0, "false": 0.0}.get(text.casefold(), np.nan) for text in texts]
        return np.array(truth)[table.codes(column)]
    if content.numbers(table, column) == 1:
        return table.numbers(column, missing=True)
    if content.calendar(table, column) == 1:
        # As year-month-day, dates compare rightly as text, however the file wrote them.
        dates = table.dates(column)
        doubtful = np.isin(column.codes, list(dates.doubts))
        table.refuse(doubtful, column, lambda row: dates.doubts[column.codes[row]])
        texts = [
            "-".join(f"{part:02.0f}" for part in date if not np.isnan(part)) for date in dates.parts
        ]
    return np.array(texts, object)[table.codes(column)]


def evaluate(expression: Expression, variables: Variables, option: str) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            return np.asarray(expression.evaluate(variables, {}))
    except (TypeError, ValueError, OverflowError, AttributeError, IndexError) as error:
        raise InputError(f"{option} cannot be computed: {error}.") from None


def all_of(conditions: str | Sequence[str | None] | None) -> str | None:
    """One condition that holds where each of these does."""
    listed = conditions if isinstance(conditions, list | tuple) else [conditions]
    texts = [str(text) for text in listed if text is not None]
    return " & ".join(f"({text})" for text in texts) if texts[1:] else next(iter(texts), None)


def apply_where(table: Table, text: str) -> None:
    """As in R's `subset`, a row for which a missing value leaves it undecided is left out."""
    expression = compile_expression(text, "--where", for_cells=True)
    columns = {name: table.named(name, "--where") for name in expression.variables}
    variables = {name: values_of(table, column) for name, column in columns.items()}
    holds = evaluate(expression, variables, f'--where "{text}"')
    holds = np.full(len(table), -1.0) if is_text(holds) else holds.astype(float)
    holds = np.nan_to_num(holds, nan=UNDECIDED)
    if holds.shape != (len(table),) or not np.isin(holds, (0, UNDECIDED, 1)).all():
        raise InputError(f'--where "{text}" is not true or false for each row. Compare a column.')
    kept = holds == 1
    if not kept.any():
        raise InputError(f'--where "{text}" holds for no row of {table.source}.')

    note = f'--where "{text}" keeps {kept.sum():,} of {len(kept):,} rows.'
    if undecided := np.count_nonzero(holds == UNDECIDED):
        note += f" Of the others, {undecided:,} lack a value that it needs."
    (table.warnings if undecided or kept.all() else table.assumptions).append(note)
    names = {column.name for column in columns.values()}
    table.turned_away = {
        column.name: column.take(np.flatnonzero(~kept)) for column in table.columns
    }
    table.leave_out(~kept, "turned away by --where")
    table.keep(np.flatnonzero(kept))
    table.in_use.update((column, None) for column in table.columns if column.name in names)
