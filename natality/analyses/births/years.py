"""How much wider limits must be because the season differs from year to year."""

from typing import NamedTuple

import numpy as np
import scipy

from natality.analyses.result import Z95
from natality.tables.births.records import Births

_FEWEST_YEARS = 3


class Dispersion(NamedTuple):
    """Neither is under 1."""

    ratio: float = 1.0
    """Of a mean's variance, to what it would be were births independent."""
    factor: float = 1.0
    """By whose root normal limits are widened. It also makes them Student's, with a degree of
    freedom for each year but one."""


def dispersion(births: Births, score: np.ndarray, peak_day: float) -> Dispersion:
    """Of the mean over births of a `score`, which has a value for each day of the year.

    With u the sum of the centred scores in each of Y years, the ratio is Y / (Y - 1) sum(u^2) over
    the sum of the squared scores.
    """
    if births.years is None:
        return Dispersion()
    year, day, count = births.years
    # A season that spans New Year is one year's, so each year ends half a year after its peak.
    _, season = np.unique(year + np.round((day - peak_day) / 365), return_inverse=True)
    centred = score[day] - np.average(score[day], weights=count)
    sums, spread = np.bincount(season, count * centred), count @ centred**2
    if len(sums) < _FEWEST_YEARS or spread < 1e-12:
        return Dispersion()
    ratio = len(sums) / (len(sums) - 1) * float(sums @ sums / spread)
    reach = float(scipy.special.stdtrit(len(sums) - 1, 0.975))
    return Dispersion(max(ratio, 1.0), max(ratio * (reach / Z95) ** 2, 1.0))
