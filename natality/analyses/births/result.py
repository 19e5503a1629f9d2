"""The result of `fit_season` for a table of births."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.result import Estimate, Result
from natality.analyses.season.days import SHORT_MONTHS
from natality.analyses.season.result import estimate_columns
from natality.analyses.season.significance import ChiSquared


@dataclass(frozen=True)
class BirthPeriod:
    """The shortest run of days that holds 80% of births. Its dates are both within it."""

    first_date: str
    """Its first day, as "3 May"."""
    last_date: str
    """Its last day."""
    days: int
    """Its length."""


@dataclass(kw_only=True, eq=False, repr=False)
class BirthSeason(Result):
    """The result of `fit_season` for recorded births. Monthly values run from January."""

    kind = "births"
    births: int
    """How many were used."""
    births_by_month: np.ndarray
    """The number in each of the 12 months."""
    birth_share: list[Estimate]
    """Each month's share of the year's births, had all months been equally long and equally
    watched. NaN for one that was not watched."""
    fitted_share: np.ndarray
    """The same 12 shares, by the smooth curve."""
    peak_day: Estimate | None
    """When births peak, in days since New Year. Across New Year the lower limit is the larger
    number."""
    peak_date: str | None
    """The same day as a date, such as "3 May"."""
    concentration: Estimate
    """The mean resultant length: 0 for births all through the year, and 1 for all on one day."""
    main_period: BirthPeriod
    """The shortest run of days that holds 80% of births."""
    likelihood_ratio_test: ChiSquared
    """The test of one season against none."""
    monthly_test: ChiSquared | None
    """Pearson's test of any difference between months. None with too few births."""
    second_peak_day: Estimate | None = None
    """With two seasons, the peak of that with fewer births. `peak_day` is then the other's."""
    dispersion: float = 1.0
    """How many times the variance of the peak is multiplied because years differ."""

    def headline(self) -> dict[str, Any]:
        return {
            "births": self.births,
            "p_value": self.likelihood_ratio_test.p_value,
            "peak_date": self.peak_date,
            **(self.peak_day or Estimate(np.nan)).cells("peak_day"),
            **(self.second_peak_day.cells("second_peak_day") if self.second_peak_day else {}),
            **self.concentration.cells("concentration"),
            "main_period_days": self.main_period.days,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """months."""
        months = pd.DataFrame({"month": SHORT_MONTHS, "births": self.births_by_month})
        shares = estimate_columns("share", self.birth_share)
        return {"months": months.join(shares).assign(fitted_share=self.fitted_share)}
