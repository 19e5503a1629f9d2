"""The result of `project` and `calibrate`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.result import Estimate, Resampling, Result, estimate_table


@dataclass(kw_only=True, eq=False, repr=False)
class Projection(Result):
    """A population's path. Abundance counts both sexes from age 1, before each year's catch."""

    kind = "projection"
    variant: str
    """The age model's variant, or "logistic"."""
    parameters: dict[str, Any]
    """The model's, by name: a number, or a list by age."""
    carrying_capacity: float
    """Before any change; `capacity` has each year's."""
    target: float | None
    target_year: int | None
    calf_mortality: float | None
    """Instantaneous, in the first year of life. The logistic model has none."""
    max_growth_rate: float
    """ln(lambda) in an empty population with a steady age structure; or the logistic r."""
    growth_rates: dict[str, float]
    """By period, the slope of log abundance on year."""
    observed_rate: float | None
    observed_rate_possible: bool | None
    """Whether it is at most the steady maximum or some period's rate."""
    minimum_abundance: float
    minimum_year: int
    last_data_year: int
    depletion: float
    """Abundance over carrying capacity, in the last year of the data."""
    recovery_level: float
    recovery_year: int | None
    """When abundance regains `recovery_level` of capacity; None if it never falls or regains."""
    msy: float
    msy_level: float
    """The share of carrying capacity at which the steady catch is greatest."""
    msy_rate: float
    """MSY over the abundance that gives it."""
    msy_harvest_rate: float
    """MSY over the catchable animals."""
    years: np.ndarray
    abundance: np.ndarray
    catches: np.ndarray
    capacity: np.ndarray
    elasticities: dict[str, dict[str, float]]
    """d ln(figure) / d ln(parameter), by figure and parameter."""
    catch_sensitivity: np.ndarray
    """How much K rises for one more animal caught in each year."""
    limits: dict[str, Estimate] = field(default_factory=dict)
    abundance_limits: np.ndarray | None = None
    bootstrap: Resampling | None = None

    def headline(self) -> dict[str, Any]:
        capacity = self.limits.get("carrying_capacity", Estimate(self.carrying_capacity))
        others = ("max_growth_rate", "calf_mortality", "minimum_abundance", "depletion", "msy")
        return (
            capacity.cells("carrying_capacity")
            | self.growth_rates
            | {name: getattr(self, name) for name in others}
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """trajectory, elasticities and parameters; and limits, if draws were made."""
        path = {"year": self.years, "catch": self.catches, "abundance": self.abundance}
        if self.abundance_limits is not None:
            path["abundance_lower"], path["abundance_upper"] = self.abundance_limits
        path |= {"carrying_capacity": self.capacity, "catch_sensitivity": self.catch_sensitivity}
        scalars = {name: value for name, value in self.parameters.items() if not np.ndim(value)}
        tables = {
            "trajectory": pd.DataFrame(path),
            "elasticities": pd.DataFrame(self.elasticities).rename_axis("parameter").reset_index(),
            "parameters": pd.DataFrame(
                {"parameter": list(scalars), "value": list(scalars.values())}
            ),
        }
        if self.limits:
            tables["limits"] = estimate_table(self.limits, "quantity")
        return tables
