"""The result of `compare_censuses`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from natality.analyses.result import Estimate, Result, estimate_table


@dataclass(frozen=True)
class Effect:
    """A line of the analysis of variance."""

    term: str
    """A factor, an interaction or the residual."""
    df: int
    """Its degrees of freedom."""
    sum_of_squares: float
    """Of the proportions of young."""
    statistic: float | None = None
    """F. None for the residual."""
    p_value: float | None = None
    """That of the F test. None for the residual."""


@dataclass(frozen=True)
class Comparison:
    """Tukey's comparison of two periods, with 95% limits that hold for all pairs at once."""

    first: str
    """The name of one period."""
    second: str
    """The name of the other."""
    difference: float
    """The second's proportion of young minus the first's."""
    lower: float
    """The lower limit of the difference."""
    upper: float
    """The upper limit."""
    p_value: float
    """Adjusted for the number of pairs."""


@dataclass(frozen=True)
class WeightedTest:
    """A line of the analysis of deviance."""

    term: str
    """A factor or an interaction."""
    df: int
    """Its degrees of freedom."""
    deviance: float
    """The binomial deviance that it accounts for."""
    statistic: float | None = None
    """F, where there is a test."""
    p_value: float | None = None
    """That of the test."""


@dataclass(frozen=True)
class WeightedAnalysis:
    """The quasi-binomial analysis, in which a count weighs as much as it has animals."""

    proportion_young: dict[str, Estimate]
    """The proportion of young, by period, adjusted for the other factors."""
    tests: list[WeightedTest]
    """The analysis of deviance. The period comes first."""
    dispersion: float
    """How many times more the counts vary than independent animals would."""
    residual_df: int
    """Zero with no replicates. The dispersion is then one, and the tests are chi-squared."""


def highest(proportions: dict[str, Estimate]) -> str:
    return max(proportions, key=lambda period: proportions[period].estimate)


@dataclass(kw_only=True, eq=False, repr=False)
class CensusComparison(Result):
    """The result of `compare_censuses`: the proportion of young, by period.

    Read `weighted` first. The other fields are the analysis of variance of Moreira et al. (2009),
    in which all counts weigh alike.
    """

    kind = "census"
    counts: int
    """How many counts, or rows, were used."""
    weighted: WeightedAnalysis | None = None
    """The analysis in which a count weighs as much as it has animals. None only in a result that
    release 0.1.0 saved."""
    proportion_young: dict[str, Estimate]
    """The unweighted mean of each period, adjusted for the other factors."""
    anova: list[Effect]
    """The analysis of variance. The period comes first, and the residual last. Empty if there is no
    error term."""
    tukey: list[Comparison]
    """The difference between each pair of periods. Empty if there is no error term."""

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
        """weighted_periods and weighted_tests; and the unweighted periods, anova and tukey."""
        tables = {}
        if self.weighted:
            tables["weighted_periods"] = estimate_table(self.weighted.proportion_young, "period")
            tables["weighted_tests"] = pd.DataFrame(map(vars, self.weighted.tests))
        tables["periods"] = estimate_table(self.proportion_young, "period")
        if self.anova:
            tables["anova"] = pd.DataFrame(map(vars, self.anova))
            tables["tukey"] = pd.DataFrame(map(vars, self.tukey))
        return tables
