"""A table's cells as text, for the terminal and for HTML."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from natality.report.phrases import SMALLEST_P, rounded

_P_VALUES = ("p_value", "p_bonferroni", "weighted_p_value")


def with_limits(name: str) -> tuple[str, str, str]:
    """The columns of an estimate and of its limits."""
    return name, f"{name}_lower", f"{name}_upper"


def short_limits(frame: pd.DataFrame) -> pd.DataFrame:
    """Head the limits that stand beside their estimate with just lower and upper."""
    return frame.rename(columns=lambda name: re.sub(r"(?s)^.*_(lower|upper)$", r"\1", name))


def _shared_places(values: np.ndarray) -> int | None:
    """The decimal places that suit a whole column of floats, unless their sizes differ too much."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if (sizes % 1 == 0).all():
        return 0
    largest = sizes.max()
    if not 1e-3 < largest < 1e9 or largest > max(1, 100 * sizes.min()):
        return None
    # Four digits of the largest, but at least two places unless it runs to many thousands.
    fewest = 0 if largest > 5e3 else 2
    return int(np.clip(3 - np.floor(np.log10(largest)), fewest, 5))


def _format_column(values: "pd.Series[Any]") -> list[str]:
    """Floats of like size share their decimal places, so that the digits line up."""
    if values.dtype.kind != "f":
        return [rounded(value) for value in values]
    if values.name in _P_VALUES:
        return ["< 0.0001" if value < SMALLEST_P else rounded(value, 2) for value in values]
    places = _shared_places(values.to_numpy())
    if places is None:
        return [rounded(value) for value in values]
    return ["-" if np.isnan(value) else f"{value:z.{places}f}" for value in values]


class Cells(NamedTuple):
    """A table as text."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    """For each column, whether it holds numbers and so is set flush right."""


def cells(frame: pd.DataFrame) -> Cells:
    columns = [column for _, column in frame.items()]
    return Cells(
        header=[str(name) for name in frame.columns],
        rows=[list(row) for row in zip(*map(_format_column, columns), strict=True)],
        numeric=[column.dtype.kind in "iuf" for column in columns],
    )
