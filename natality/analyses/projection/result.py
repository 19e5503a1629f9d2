"""The result of `project` and `calibrate`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.result import Estimate, Resampling, Result, estimate_table


@dataclass(kw_only=True, eq=False, repr=False)
class Projection(Result):
    """The result of `project` and `calibrate`: a population's path through its catches.

    Abundance counts both sexes from age 1, before each year's catch.
    """

    kind = "projection"
    variant: str
    """The age model's variant, or "logistic"."""
    parameters: dict[str, Any]
    """The model's, by name: a number, or a list by age."""
    carrying_capacity: float
    """The animals of the unexploited population, before any change; `capacity` has each year's."""
    target: float | None
    """The abundance to which it was calibrated, if it was."""
    target_year: int | None
    """The calendar year of that abundance."""
    calf_mortality: float | None
    """In the first year of life, whose survival is exp(-mortality). The logistic model has none."""
    max_growth_rate: float
    """The yearly ln(lambda) of a nearly empty population with a steady age structure; or the
    logistic r."""
    growth_rates: dict[str, float]
    """By period, the slope of log abundance on year."""
    observed_rate: float | None
    """The yearly rate of increase that was given to be judged."""
    observed_rate_possible: bool | None
    """Whether it is at most the steady maximum or some period's rate."""
    minimum_abundance: float
    """The fewest animals in any year of the data."""
    minimum_year: int
    """The calendar year of that minimum."""
    last_data_year: int
    """The last calendar year of the catches."""
    depletion: float
    """Abundance over carrying capacity, in the last year of the data."""
    recovery_level: float
    """The proportion of carrying capacity that counts as recovered."""
    recovery_year: int | None
    """When abundance regains `recovery_level` of capacity; None if it never falls or regains."""
    msy: float
    """The maximum sustainable yield: the largest steady catch, in animals a year."""
    msy_level: float
    """The proportion of carrying capacity at which the steady catch is greatest."""
    msy_rate: float
    """MSY over the abundance that gives it."""
    msy_harvest_rate: float
    """MSY over the catchable animals."""
    years: np.ndarray
    """The calendar years of the path. The arrays below have a value for each."""
    abundance: np.ndarray
    """The animals in each year."""
    catches: np.ndarray
    """The animals caught in each year."""
    capacity: np.ndarray
    """Each year's carrying capacity, in animals."""
    elasticities: dict[str, dict[str, float]]
    """The per cent change in a quantity for a change of 1% in a parameter, by quantity and then by
    parameter."""
    catch_sensitivity: np.ndarray
    """How much carrying capacity rises for one more animal caught in each year."""
    limits: dict[str, Estimate] = field(default_factory=dict)
    """By name, the quantities that an uncertain input moves, with their 95% limits."""
    abundance_limits: np.ndarray | None = None
    """The lower and upper 95% limits of `abundance`, of shape (2, years)."""
    bootstrap: Resampling | None = None
    """How the limits were found. None with no draws."""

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
