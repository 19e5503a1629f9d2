"""The result of `compare_censuses`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from natality.analyses.result import Estimate, Result, estimate_table


@dataclass(frozen=True)
class Effect:
    """A line of the analysis of variance."""

    term: str
    df: int
    sum_of_squares: float
    statistic: float | None = None
    p_value: float | None = None


@dataclass(frozen=True)
class Comparison:
    """Tukey's: the second period minus the first, with limits that hold for all pairs at once."""

    first: str
    second: str
    difference: float
    lower: float
    upper: float
    p_value: float


@dataclass(kw_only=True, eq=False, repr=False)
class CensusComparison(Result):
    """An analysis of variance of the proportion of young, with type II sums of squares."""

    kind = "census"
    counts: int
    proportion_young: dict[str, Estimate]
    """By period, adjusted for the other factors."""
    anova: list[Effect]
    """The period comes first, and the residual last."""
    tukey: list[Comparison]

    def headline(self) -> dict[str, Any]:
        period = self.anova[0]
        highest = max(self.proportion_young, key=lambda name: self.proportion_young[name].estimate)
        return {
            "counts": self.counts,
            "F": period.statistic,
            "p_value": period.p_value,
            "highest": highest,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """periods, anova and tukey."""
        return {
            "periods": estimate_table(self.proportion_young, "period"),
            "anova": pd.DataFrame(map(vars, self.anova)),
            "tukey": pd.DataFrame(map(vars, self.tukey)),
        }
