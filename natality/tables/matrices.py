"""A square projection matrix, with or without the names of its stages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from natality.errors import InputError
from natality.tables import cells
from natality.tables.cells import Column
from natality.tables.table import Table

MAX_STAGES = 500
_CORNERS = ("stage", "age", "class", "to")
"""What people call a column that names the rows."""


@dataclass(frozen=True)
class LifeCycle:
    """A matrix, the part of it that is reproduction, and when the population is counted."""

    stages: list[str]
    matrix: np.ndarray
    """Columns are the stages that animals come from."""
    recruitment: np.ndarray
    """How much of each entry of the first row is reproduction. All else is survival."""
    census: str
    notes: list[str]

    @property
    def survival(self) -> np.ndarray:
        """The matrix without its reproduction."""
        survival = self.matrix.copy()
        survival[0] -= self.recruitment
        return survival


def _stage_columns(table: Table, by: Sequence[str]) -> list[Column]:
    """A first column of names or row numbers is not part of the matrix."""
    grouping = [table.named(name, "--by") for name in by]
    columns = [column for column in table.columns if not any(column is key for key in grouping)]
    if not columns:
        return columns
    first, *rest = columns
    has_words = np.isnan(table.parse_numbers(first).values).all()
    is_spare = len(rest) == len(table) and first.name.casefold() in _CORNERS
    if has_words or is_spare or not first.name:
        table.codes(first)  # So that it is not reported as unused.
        return rest
    return columns


def _first_row(header: list[str]) -> np.ndarray | None:
    """The entries that were taken for a header, unless they are names or count the stages."""
    numbers = cells.parse_numbers(header, cells.decimal_evidence(header) or ".").values
    counts_stages = len(numbers) and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return numbers if (numbers >= 0).all() and not counts_stages else None


def _recruitment(table: Table, matrix: np.ndarray, first_entry: str | None) -> np.ndarray:
    """The first row, but the first stage may lead to itself by staying as well as by breeding."""
    recruitment = matrix[0].copy()
    if matrix[0, 0] and not first_entry:
        first_entry = "survival" if matrix[:, 0].sum() <= 1 else "reproduction"
        table.warnings.append(
            f"For R0 and the generation time, the first entry is read as {first_entry}. See "
            "--first-entry."
        )
    if first_entry == "survival":
        recruitment[0] = 0
    return recruitment


def read_square(table: Table, by: Sequence[str], first_entry: str | None) -> LifeCycle:
    """One group's matrix. `first_entry` is "survival", "reproduction" or None to guess."""
    columns = _stage_columns(table, by)
    stages, notes = [column.name for column in columns], []
    entries = [table.amounts(column, missing=True) for column in columns]
    matrix = np.reshape(entries, (len(columns), len(table))).T
    if (first_row := _first_row(stages)) is not None:
        matrix = np.vstack([first_row, matrix])
        stages = [str(number) for number in range(1, len(stages) + 1)]
        notes.append("The matrix has no header.")
    if len(matrix) != len(stages) or not 2 <= len(stages) <= MAX_STAGES:
        raise InputError(
            f"{table.source} has {len(matrix)} rows and {len(stages)} columns. Give a square "
            f"matrix of 2 to {MAX_STAGES} stages under their names, or a life table with the "
            "columns age, survival and fecundity."
        )
    if blanks := np.isnan(matrix).sum():
        table.warnings.append(f"{blanks} blank entries were read as zero.")
    matrix = np.nan_to_num(matrix)
    notes.append("Reproduction is the first row, and the rest is survival.")
    return LifeCycle(stages, matrix, _recruitment(table, matrix, first_entry), "as given", notes)
