"""The steps into which waits are cut: years, months or weeks."""

from typing import NamedTuple, Self

import numpy as np

from natality.errors import InputError
from natality.fitting.intervals import IntervalCurves
from natality.tables.histories.records import Spans
from natality.tables.histories.times import UNITS

STEPS = ("year", "month", "week")
# A duration of exactly three steps may have come out a hair short.
_ROUNDING = 1e-6


class Clock(NamedTuple):
    """Step k of a wait, counted from one, stands for (k - `offset`) times `length` years."""

    step: str = "year"
    offset: float = 0.0
    """A half for the middle of a step. Zero where the table itself counts whole steps."""

    @classmethod
    def of(cls, spans: Spans, step: str | None) -> Self:
        step = step or ("year" if spans.resolution == 1 else "month")
        length = UNITS[f"{step}s"]
        if spans.resolution > length:
            unit = next(unit for unit, size in UNITS.items() if size == spans.resolution)
            raise InputError(
                f"The table counts whole {unit}, so a step of a {step} is too short. Give --step "
                f"{unit.removesuffix('s')}."
            )
        return cls(step, 0.0 if spans.resolution == length else 0.5)

    @property
    def length(self) -> float:
        return UNITS[f"{self.step}s"]

    @property
    def per_year(self) -> int:
        return round(1 / self.length)

    def years(self, steps: np.ndarray) -> np.ndarray:
        return (steps - self.offset) * self.length

    def steps(self, years: np.ndarray) -> np.ndarray:
        """The inverse of `years`."""
        if self == YEARLY:
            return years.astype(int)
        return np.rint(years / self.length + self.offset).astype(int)

    def whole_years(self, steps: int) -> int:
        """The years that these steps reach into."""
        return int(np.ceil(steps * self.length - _ROUNDING))

    def rows_in(self, spans: Spans) -> np.ndarray:
        """One for each step that she completed without a birth, and one for the step with it."""
        completed = np.floor(spans.duration / self.length + _ROUNDING).astype(int)
        return completed + spans.closed if self.offset else np.maximum(completed, spans.closed)

    def in_years(self, curves: IntervalCurves) -> IntervalCurves:
        """With the means of the distribution, which were in steps, in years."""
        if self == YEARLY:
            return curves
        mass, truncated, expected = curves.interval
        interval = curves.interval._replace(
            truncated=(truncated - self.offset * mass) * self.length,
            expected=(expected - self.offset) * self.length,
        )
        return curves._replace(interval=interval)


YEARLY = Clock()
