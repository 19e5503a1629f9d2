"""The result of `fit_season`."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.result import Estimate, Resampling, Result, estimate_table
from natality.analyses.season.checks import ChiSquared, CosineTest
from natality.tables.dates import MONTHS


def calendar_date(day: float) -> str:
    """The date that is `day` days after the start of 1 January."""
    date = datetime.date(2001, 1, 1) + datetime.timedelta(int(day % 365))
    return f"{date.day} {MONTHS[date.month - 1]}"


@dataclass(kw_only=True, eq=False, repr=False)
class SeasonFit(Result):
    """Monthly figures run from January. A month that the sample cannot determine is NaN."""

    kind = "season"
    gestation: int
    females: int
    pregnant: int
    model: str
    """Where the probabilities come from: "monthly", or "harmonic" if months are not identified."""
    log_likelihood: float
    """Without the multinomial constant."""
    constant_log_likelihood: float
    conception_probability: list[Estimate]
    birth_probability: list[Estimate]
    conception_rate: np.ndarray
    """The paper's lambda: the probability of conceiving, if not pregnant."""
    not_pregnant_probability: np.ndarray
    """The paper's pi."""
    undetermined_months: list[int]
    """Months of conception, from 1."""
    cosine_test: CosineTest | None
    likelihood_ratio_test: ChiSquared | None
    harmonic_birth_probability: np.ndarray | None
    peak_day: Estimate | None
    """Of births, in days since New Year. Across New Year the lower limit is the larger number."""
    peak_date: str | None
    amplitude: Estimate | None
    """Half the range of the log of the harmonic curve."""
    method_test: ChiSquared | None
    reference_method: str | None
    method_bias: dict[str, Estimate]
    """How each method multiplies the odds of taking a pregnant female. Empty if not corrected."""
    uncorrected_birth_probability: np.ndarray | None
    sampled: np.ndarray
    sampled_pregnant: np.ndarray
    bootstrap: Resampling | None = None

    def headline(self) -> dict[str, Any]:
        missing, test = Estimate(np.nan), self.likelihood_ratio_test
        figures = {
            "females": self.females,
            "pregnant": self.pregnant,
            "p_value": test and test.p_value,
            "peak_date": self.peak_date,
        }
        return (
            figures
            | (self.peak_day or missing).cells("peak_day")
            | (self.amplitude or missing).cells("amplitude")
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """months; and, where they exist, cosine_test and methods."""
        months = pd.DataFrame(
            {
                "month": [name[:3] for name in MONTHS],
                "females": self.sampled,
                "pregnant": self.sampled_pregnant,
            }
        )
        for name in ("birth", "conception"):
            months = months.join(
                pd.DataFrame(
                    [own.cells(name) for own in getattr(self, f"{name}_probability")], dtype=float
                )
            )
        months = months.assign(
            **{"lambda": self.conception_rate, "pi": self.not_pregnant_probability}
        )
        for name in ("harmonic", "uncorrected"):
            if (values := getattr(self, f"{name}_birth_probability")) is not None:
                months[f"{name}_birth"] = values
        tables = {"months": months}
        if test := self.cosine_test:
            rows = [(f"{name}(2 pi t / 12)", 1, *values) for name, values in test.terms.items()]
            rows += [
                ("Both", 2, test.statistic, test.p_value),
                ("Residual", 9, np.nan, np.nan),
                ("Total", 11, np.nan, np.nan),
            ]
            tables["cosine_test"] = pd.DataFrame(rows, columns=["effect", "df", "F", "p_value"])
        return (
            tables | {"methods": estimate_table(self.method_bias, "method")}
            if self.method_bias
            else tables
        )
