"""What every reader of a kind of file hands back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Contents:
    """A table of text, indexed by the row numbers that the user sees."""

    frame: pd.DataFrame
    delimiter: str = ","
    headerless: bool = False
    only_records: bool = False
    """Whether the format leaves no room for totals or notes among the rows."""
    factors: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By header, the levels of each column that the file holds as a factor, in their order."""
    occasion_lengths: Sequence[float] = ()
    """The time from each occasion of the encounter histories to the next, if the file tells."""


def text_frame(
    columns: Sequence[tuple[str, Sequence[str]]], numbers: Sequence[int] | None = None
) -> pd.DataFrame:
    """From each column's name and cells. Rows count from 1 unless they have `numbers`."""
    frame = pd.DataFrame(dict(enumerate(cells for _, cells in columns)), dtype=object)
    frame.columns = pd.Index([name for name, _ in columns], dtype=object)
    frame.index = pd.Index(range(1, len(frame) + 1) if numbers is None else numbers)
    return frame
