"""Opening a table under the reading options that every analysis takes."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any, ParamSpec, TypeVar

import pandas as pd

from natality.analyses.formula.derived import derive_columns
from natality.analyses.formula.where import all_of, apply_where
from natality.errors import InputError
from natality.tables.faults import Impossible
from natality.tables.instructions import Instructions
from natality.tables.questions import Answer, Question
from natality.tables.table import Table

By = str | Sequence[str] | None
Parameters = ParamSpec("Parameters")
Finished = TypeVar("Finished")
# Each is a reading of the whole table. Any others meet the gate when they are given.
_MOST_TRIED = 24


def as_names(names: By) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def open_table(data: pd.DataFrame, arguments: Mapping[str, Any]) -> Table:
    """The table's body, less the rows that `where` turns away.

    Those of a public function's `arguments` that are fields of `Instructions` are obeyed.
    """
    names = (field.name for field in fields(Instructions))
    given = {name: arguments[name] for name in names if arguments.get(name) is not None}
    given["by"] = as_names(arguments.get("by"))
    given["where"] = all_of(arguments.get("where"))
    table = Table(data, Instructions(**given))
    if table.instructions.where is not None:
        apply_where(table, table.instructions.where)
    derive_columns(table)
    return table


def asking(analysis: Callable[Parameters, Finished]) -> Callable[Parameters, Finished]:
    """Make an analysis try each answer before it offers it, and drop those that fail the gate."""

    @functools.wraps(analysis)
    def ask(*positional: Parameters.args, **keywords: Parameters.kwargs) -> Finished:
        try:
            return analysis(*positional, **keywords)
        except Question as question:
            given = inspect.signature(analysis).bind(*positional, **keywords).arguments
            tried, untried = question.answers[:_MOST_TRIED], question.answers[_MOST_TRIED:]
            faults = [_impossibility(analysis, given, answer) for answer in tried]
            possible = [answer for answer, fault in zip(tried, faults, strict=True) if not fault]
            if not possible and not untried and faults[0]:
                raise faults[0] from None
            raise Question(question.table, question.doubts, [*possible, *untried]) from None

    return ask


def _impossibility(
    analysis: Callable[..., Any], given: Mapping[str, Any], answer: Answer
) -> Impossible | None:
    """Any other error, such as a bad cell, could follow the right answer too."""
    answered = {**given, **answer.options, "check": True}
    answered["columns"] = {**(given.get("columns") or {}), **answer.columns}
    if "codes" in answer.options:
        answered["codes"] = {**(given.get("codes") or {}), **answer.options["codes"]}
    for name in ("by", "where"):
        if name in answer.options:
            answered[name] = as_names(given.get(name)) + as_names(answer.options[name])
    try:
        analysis(**answered)
    except InputError as error:
        return error if isinstance(error, Impossible) else None
    return None
