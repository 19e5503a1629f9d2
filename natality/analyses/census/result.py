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


@dataclass(frozen=True)
class WeightedTest:
    """A line of the analysis of deviance. `statistic` is F."""

    term: str
    df: int
    deviance: float
    statistic: float | None = None
    p_value: float | None = None


@dataclass(frozen=True)
class WeightedAnalysis:
    """The quasi-binomial analysis, in which a count weighs as much as it has animals."""

    proportion_young: dict[str, Estimate]
    """By period, adjusted for the other factors."""
    tests: list[WeightedTest]
    """The period comes first."""
    dispersion: float
    """How many times more the counts vary than independent animals would."""
    residual_df: int
    """Zero with no replicates. The dispersion is then one, and the tests are chi-squared."""


def highest(proportions: dict[str, Estimate]) -> str:
    return max(proportions, key=lambda period: proportions[period].estimate)


@dataclass(kw_only=True, eq=False, repr=False)
class CensusComparison(Result):
    """The proportion of young by period: `weighted`, and by the paper's analysis of variance."""

    kind = "census"
    counts: int
    weighted: WeightedAnalysis | None = None
    """None only in a result that release 0.1.0 saved."""
    proportion_young: dict[str, Estimate]
    """By period, adjusted for the other factors."""
    anova: list[Effect]
    """The period comes first, and the residual last. Empty if there is no error term."""
    tukey: list[Comparison]

    def headline(self) -> dict[str, Any]:
        period, weighted = next(iter(self.anova), None), self.weighted
        return {
            "counts": self.counts,
            "F": period and period.statistic,
            "p_value": period and period.p_value,
            "highest": highest(self.proportion_young),
            "weighted_F": weighted and weighted.tests[0].statistic,
            "weighted_p_value": weighted and weighted.tests[0].p_value,
            "weighted_highest": weighted and highest(weighted.proportion_young),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """weighted_periods and weighted_tests; and the paper's periods, anova and tukey."""
        tables = {}
        if self.weighted:
            tables["weighted_periods"] = estimate_table(self.weighted.proportion_young, "period")
            tables["weighted_tests"] = pd.DataFrame(map(vars, self.weighted.tests))
        tables["periods"] = estimate_table(self.proportion_young, "period")
        if self.anova:
            tables["anova"] = pd.DataFrame(map(vars, self.anova))
            tables["tukey"] = pd.DataFrame(map(vars, self.tukey))
        return tables
