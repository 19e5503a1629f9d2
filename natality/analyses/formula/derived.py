"""`--column ROLE=EXPRESSION`: a column that is worked out from others."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from natality.analyses.formula.expressions import UNDECIDED, Expression, compile_expression
from natality.analyses.formula.where import evaluate, values_of
from natality.errors import InputError
from natality.tables import content
from natality.tables.cells import Column, as_text, to_column
from natality.tables.table import Table

# The readers of these roles take a sum apart, to judge each column's cells by themselves.
_TAKE_SUMS = ("catch", "part")
_DIGITS_KEPT = 12


def _names_columns(table: Table, role: str, text: str) -> bool:
    """Whether it is a column's exact name, or a list or range of names."""
    pieces = re.split("[,:+]" if role in _TAKE_SUMS else "[,:]", text)
    is_list = len(pieces) > 1 and all(table.find(piece.strip()) for piece in pieces)
    return any(column.name == text for column in table.columns) or (is_list and "(" not in text)


def derive_columns(table: Table) -> None:
    """Add a column for each role that was given an expression. Its name is that expression."""
    columns = {role: name and as_text(name) for role, name in table.instructions.columns.items()}
    table.instructions = replace(table.instructions, columns=columns)
    for role, text in columns.items():
        if not text or _names_columns(table, role, text):
            continue
        option = table.instructions.column_option(role, text)
        # A mistyped name is left for the reader, which may yet make a column of that name.
        is_like_a_name = not re.search(r"[-+*/^()<>=!&|%\"'`]", text)
        # A name may be loosely spelled, but !dead is never the column dead.
        is_loose_name = table.find(text) is not None
        try:
            expression = compile_expression(text, "It", for_cells=True)
        except InputError as error:
            if is_like_a_name or is_loose_name:
                continue
            raise InputError(
                f'{table.source} has no column "{text}" ({option}), nor is that an expression. '
                f"{error} {table.inventory()}"
            ) from None
        if is_like_a_name and (expression.variables or is_loose_name):
            continue
        if not is_loose_name or all(map(table.find, expression.variables)):
            table.columns.append(_derived(table, text, expression, option))


def _derived(table: Table, text: str, expression: Expression, option: str) -> Column:
    sources = {name: table.named(name, option) for name in expression.variables}
    variables = {name: values_of(table, column) for name, column in sources.items()}
    mistyped = np.full(len(table), "", object)
    try:
        values = evaluate(expression, variables, option)
    except InputError:
        # Arithmetic met a bad cell among numbers. That cell is passed on, to be refused by its row.
        for name, column in sources.items():
            if content.numbers(table, column) > content.MOST:
                variables[name] = content.row_numbers(table, column)
                is_bad = np.isin(column.codes, list(table.parse_numbers(column).problems))
                mistyped[is_bad] = table.texts(column)[is_bad]
        values = evaluate(expression, variables, option)
    values = np.broadcast_to(values, len(table))
    if values.dtype.kind not in "OU":
        values = values.astype(float)
        is_unknown = expression.is_logical & (values == UNDECIDED)
        values = np.where(is_unknown, np.nan, values.round(_DIGITS_KEPT))
    cells = pd.Series(values).map(as_text).map(_as_padded(table, list(sources.values())))
    table.in_use.update(dict.fromkeys(sources.values()))
    table.sources.update(sources.values())
    return to_column(text, cells.where(mistyped == "", mistyped))


def _as_padded(table: Table, sources: list[Column]) -> "_Spellings":
    """An id such as 007 that passes through as a number must still match the other columns'."""
    padded = (text for column in sources for text in column.levels if re.fullmatch(r"0\d+", text))
    plain = {text for column in sources for text in column.levels}
    return _Spellings({str(int(text)): text for text in padded if str(int(text)) not in plain})


class _Spellings(dict[str, str]):
    def __missing__(self, text: str) -> str:
        return text
