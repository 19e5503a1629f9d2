"""The covariance of an index's logarithms: a square table with a row and a column for each year."""

import numpy as np
import pandas as pd

from natality.errors import InputError, listed
from natality.tables import cells
from natality.tables.spreads import LARGEST_CV

_ROUNDING = 1e-3  # Of a correlation, between two entries that were printed to a few digits.


def _as_years(texts: list[str]) -> np.ndarray | None:
    """R writes the header 1999 as X1999."""
    bare = [text.strip().removeprefix("X").removesuffix(".0") for text in texts]
    is_years = all(text.isdigit() for text in bare) and len(set(bare)) == len(bare)
    return np.array(bare, int) if is_years else None


def _entries(frame: pd.DataFrame, source: str, row_numbers: list) -> np.ndarray:
    texts = [cells.as_text(cell) for cell in frame.to_numpy().ravel()]
    decimal = frame.attrs.get("decimal") or cells.decimal_evidence(texts) or "."
    values = cells.parse_numbers(texts, decimal).values.reshape(frame.shape)
    # A triangle is enough, for the other half mirrors it.
    is_blank = np.array([not text.strip() for text in texts]).reshape(frame.shape)
    values = np.where(is_blank, values.T, values)
    for row, column in zip(*np.nonzero(np.isnan(values)), strict=True):
        raise InputError(
            f'{source}, row {row_numbers[row]}: the entry "{texts[row * len(frame) + column]}" in '
            f"the column {frame.columns[column]} is not a number. Correct it."
        )
    return values


def _check(matrix: np.ndarray, years: np.ndarray, source: str) -> None:
    variance = np.diag(matrix)
    if not ((variance > 0) & (variance < np.log1p(LARGEST_CV**2))).all():
        raise InputError(
            f"{source}: the variances run from {variance.min():g} to {variance.max():g}, which "
            "cannot be those of logarithms. Each should be about the square of that year's CV."
        )
    if (variance == 1).all():
        raise InputError(f"{source} holds correlations. Give the covariances of the logarithms.")
    uneven = np.abs(matrix - matrix.T) > _ROUNDING * np.sqrt(np.outer(variance, variance))
    for row, column in zip(*np.nonzero(uneven), strict=True):
        raise InputError(
            f"{source}: the two entries for {years[row]} and {years[column]} differ. Correct one."
        )
    if np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError(
            f"{source} is not positive definite, as a covariance must be. Look for a mistyped "
            "entry, or save it with more digits."
        )


def read_covariance(frame: pd.DataFrame, years: np.ndarray, notes: list[str]) -> np.ndarray:
    """The rows and columns of these years, found by the header; with no header, all in order."""
    source = frame.attrs.get("source", "log_covariance")
    rows = list(frame.index) if frame.index.name == "file_row" else list(range(1, len(frame) + 1))
    if len(np.unique(years)) < len(years):
        raise InputError(f"{source} needs an index with at most one value a year.")
    # A header of years is all numbers, and so may have been read as a first row.
    if frame.attrs.get("headerless") and len(frame) > 1:
        first = [cells.as_text(cell) for cell in frame.iloc[0]]
        if _as_years(first[1:]) is not None:
            frame, rows = frame.iloc[1:].set_axis(first, axis=1), rows[1:]
    row_years = None
    if frame.shape[1] == len(frame) + 1:
        row_years = _as_years([cells.as_text(cell) for cell in frame.iloc[:, 0]])
        frame = frame.iloc[:, 1:]
    if frame.shape[1] != len(frame):
        raise InputError(
            f"{source} has {len(frame)} rows and {frame.shape[1]} columns. A covariance has one of "
            "each for every year of the index."
        )
    matrix, labels = _entries(frame, source, rows), _as_years([str(name) for name in frame.columns])
    # A program numbers the rows and columns that have no names.
    labels, row_years = (
        None if each is None or (each[0] <= 1 and not np.isin(years, each).all()) else each
        for each in (labels, row_years)
    )
    if labels is not None and row_years is not None and (labels != row_years).any():
        raise InputError(f"{source}: the rows must be in the order of the columns.")
    labels = row_years if labels is None else labels
    if labels is None:
        if len(matrix) != len(years):
            raise InputError(
                f"{source} has {len(matrix)} rows, and the index has {len(years)} values. Head "
                "each column with its year."
            )
        notes.append(f"{source} names no years, so it was taken in their order, earliest first.")
        labels = years
    if len(absent := np.setdiff1d(years, labels)):
        raise InputError(f"{source} has no column for {listed(absent)}, which the index has.")
    if len(spare := np.setdiff1d(labels, years)):
        notes.append(f"{source}: left out {listed(spare)}, for which the index has no value.")
    places = [list(labels).index(year) for year in years]
    matrix = matrix[np.ix_(places, places)]
    _check(matrix, years, source)
    return (matrix + matrix.T) / 2
