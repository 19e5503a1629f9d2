"""The result of `fit_season`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.result import Estimate, Resampling, Result, estimate_table
from natality.analyses.season.days import SHORT_MONTHS
from natality.analyses.season.significance import RESIDUAL_DF, ChiSquared, CosineTest


def estimate_columns(name: str, estimates: list[Estimate]) -> pd.DataFrame:
    return pd.DataFrame([estimate.cells(name) for estimate in estimates], dtype=float)


def _cosine_table(test: CosineTest) -> pd.DataFrame:
    """Laid out as an analysis of variance, as by Moreira et al. (2009)."""
    rows = [
        {"effect": f"{name}(2 pi t / 12)", "df": 1, "F": ratio, "p_value": p_value}
        for name, (ratio, p_value) in test.terms.items()
    ]
    rows += [
        {"effect": "Both", "df": 2, "F": test.statistic, "p_value": test.p_value},
        {"effect": "Residual", "df": RESIDUAL_DF},
        {"effect": "Total", "df": RESIDUAL_DF + 2},
    ]
    return pd.DataFrame(rows)


@dataclass(kw_only=True, eq=False, repr=False)
class SeasonFit(Result):
    """The result of `fit_season` for pregnancies.

    Monthly quantities have 12 values, from January. A month that the sample cannot determine is
    NaN. The harmonic curve is a smooth season, whose logarithm is made of sines and cosines.
    """

    kind = "season"
    gestation: int
    """In whole months, which is the number of stages."""
    gestation_days: float | None = None
    """The gestation in days, if the fit was made for one that is not whole months."""
    females: int
    """How many were sampled."""
    pregnant: int
    """How many of them were pregnant."""
    model: str
    """Where the probabilities come from: "monthly", or "harmonic" if months are not identified."""
    log_likelihood: float
    """Of that model, without the multinomial constant."""
    constant_log_likelihood: float
    """Of a model with no season."""
    conception_probability: list[Estimate]
    """Each month's probability that a female conceives."""
    birth_probability: list[Estimate]
    """Each month's probability that a female gives birth."""
    conception_rate: np.ndarray
    """Each month's probability of conceiving, if she is not pregnant: lambda in Moreira et al.
    (2009)."""
    not_pregnant_probability: np.ndarray
    """The probability that she is not pregnant at the start of each month: their pi."""
    undetermined_months: list[int]
    """The months, with January as 1, whose conceptions the sample cannot determine."""
    cosine_test: CosineTest | None
    """The F test for a season of Moreira et al. (2009). None if a month is undetermined."""
    likelihood_ratio_test: ChiSquared | None
    """The test of the harmonic curve against no season, which is the more powerful."""
    harmonic_birth_probability: np.ndarray | None
    """Each month's probability of a birth, by the harmonic curve."""
    peak_day: Estimate | None
    """When births peak, in days since New Year. Across New Year the lower limit is the larger
    number."""
    peak_date: str | None
    """The same day as a date, such as "3 May"."""
    peak_limits: str | None = None
    """How the peak's limits were found: "bootstrap" or "profile". Limits of 0 and 365 are the whole
    year."""
    amplitude: Estimate | None
    """The strength of the season: half the range of the log of the harmonic curve."""
    method_test: ChiSquared | None
    """The test of whether the methods of sampling differ in the proportion pregnant."""
    reference_method: str | None
    """The method that was taken as unbiased, if there are several."""
    method_bias: dict[str, Estimate]
    """How each method multiplies the odds of taking a pregnant female. Empty if not corrected."""
    uncorrected_birth_probability: np.ndarray | None
    """Each month's probability of a birth, had the methods' biases been ignored."""
    sampled: np.ndarray
    """The females sampled in each month."""
    sampled_pregnant: np.ndarray
    """How many of them were pregnant."""
    bootstrap: Resampling | None = None
    """How the limits were found. None with no draws."""

    def headline(self) -> dict[str, Any]:
        missing, test = Estimate(np.nan), self.likelihood_ratio_test
        return {
            "females": self.females,
            "pregnant": self.pregnant,
            "p_value": test.p_value if test else None,
            "peak_date": self.peak_date,
            **(self.peak_day or missing).cells("peak_day"),
            **(self.amplitude or missing).cells("amplitude"),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """months; and, where they exist, cosine_test and methods."""
        tables = {"months": self._months_table()}
        if self.cosine_test:
            tables["cosine_test"] = _cosine_table(self.cosine_test)
        if self.method_bias:
            tables["methods"] = estimate_table(self.method_bias, "method")
        return tables

    def _months_table(self) -> pd.DataFrame:
        months = pd.DataFrame(
            {"month": SHORT_MONTHS, "females": self.sampled, "pregnant": self.sampled_pregnant}
        )
        months = months.join(estimate_columns("birth", self.birth_probability))
        months = months.join(estimate_columns("conception", self.conception_probability))
        months["lambda"] = self.conception_rate
        months["pi"] = self.not_pregnant_probability
        if self.harmonic_birth_probability is not None:
            months["harmonic_birth"] = self.harmonic_birth_probability
        if self.uncorrected_birth_probability is not None:
            months["uncorrected_birth"] = self.uncorrected_birth_probability
        return months
