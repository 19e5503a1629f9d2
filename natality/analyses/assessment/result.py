"""The result of `assess`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.inference.posterior import to_arviz
from natality.analyses.result import UNSAVED, Diagnostics, Estimate, Result, estimate_table


@dataclass(frozen=True)
class Survey:
    """An observation as abundance: an index is divided by its catchability at the median path."""

    series: str
    """The name of the series that it belongs to."""
    year: int
    """The calendar year of the survey."""
    abundance: float
    """In animals."""
    cv: float
    """Its coefficient of variation: the standard error over the estimate."""
    predicted: float | None = None
    """The model's abundance in that year."""
    residual: float | None = None
    """The survey's error on the log scale, in its standard deviations."""


@dataclass(frozen=True)
class SeriesCheck:
    """How well the model fits one series of surveys."""

    surveys: int
    """How many the series has."""
    scatter: float
    """Their distance from the model, as a multiple of what their CVs allow."""
    p_value: float
    """The chance that new surveys would lie as far off. The fit was made to these, so it errs on
    the high side."""


@dataclass(frozen=True)
class Risk:
    """The chances of three outcomes, if this catch is taken every year after the data."""

    catch: float
    """In animals a year."""
    above_msy_level: float
    """That the last year's abundance is above the level that yields most."""
    decline: float
    """That the last year has fewer animals than the status year."""
    collapse: float
    """That some year cannot bear the catch, or has fewer animals than `minimum_abundance`."""


@dataclass(kw_only=True, eq=False, repr=False)
class Assessment(Result):
    """The result of `assess`.

    Quantities are medians with 95% credible limits; under "ml", estimates with profile limits.
    Abundance counts both sexes from age 1, before each year's catch.
    """

    kind = "assessment"
    model: str
    """"age" for the age-structured model, or "logistic"."""
    method: str
    """The one that ran: "nuts", "sir" or "ml"."""
    posterior: dict[str, Estimate]
    """Each parameter and derived quantity, by name. `abundance`, `depletion` and
    `replacement_yield` are those of `status_year`. Yields are in animals a year, and `msy_level` is
    a proportion of carrying capacity."""
    prior: dict[str, Estimate]
    """What is left of the prior once infeasible draws are removed."""
    infeasible: dict[str, int]
    """The prior's infeasible draws, by status."""
    diagnostics: Diagnostics
    """Whether the draws can be trusted."""
    log_likelihood: float
    """The highest that was found."""
    status_year: int
    """The calendar year for which the population's state is reported."""
    years: np.ndarray
    """The calendar years of the path. The arrays below have a value for each."""
    catches: np.ndarray
    """The animals caught in each year."""
    abundance: np.ndarray
    """The animals in each year."""
    abundance_limits: np.ndarray | None
    """Its lower and upper 95% limits, of shape (2, years). None with no draws."""
    depletion: np.ndarray
    """Each year's abundance over that year's carrying capacity."""
    depletion_limits: np.ndarray | None
    """Its lower and upper 95% limits, of shape (2, years). None with no draws."""
    surveys: list[Survey]
    """Each observation, beside the model's abundance in its year."""
    histograms: dict[str, np.ndarray]
    """For each main quantity an array of shape (3, bins): the middles of the bins, the prior's
    density and the posterior's."""
    log_evidence: float | None = None
    """The logarithm of the likelihood's average over the prior. It compares scenarios."""
    fit_checks: dict[str, SeriesCheck] = field(default_factory=dict)
    """How well each series of surveys is fitted, by its name."""
    pbr: float | None = None
    """Potential biological removal, in animals a year."""
    recovery_factor: float | None = None
    """The scenario's factor of caution, by which `pbr` was multiplied."""
    risk: list[Risk] = field(default_factory=list)
    """The chances of each outcome, for each of the scenario's `catch_options`."""
    draws: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    """A row for each draw from the posterior, in the order of their chains. Not kept in JSON."""

    def headline(self) -> dict[str, Any]:
        cells: dict[str, float | None] = {}
        for name, estimate in self.posterior.items():
            cells |= estimate.cells(name)
        return cells

    def tables(self) -> dict[str, pd.DataFrame]:
        """posterior, prior, trajectory and surveys; and fit_checks, risk and draws, if any."""
        path = {"year": self.years, "catch": self.catches, "abundance": self.abundance}
        if self.abundance_limits is not None:
            path["abundance_lower"], path["abundance_upper"] = self.abundance_limits
        path["depletion"] = self.depletion
        if self.depletion_limits is not None:
            path["depletion_lower"], path["depletion_upper"] = self.depletion_limits
        tables = {
            "posterior": estimate_table(self.posterior, "quantity"),
            "prior": estimate_table(self.prior, "quantity"),
            "trajectory": pd.DataFrame(path),
            "surveys": pd.DataFrame(map(vars, self.surveys)),
        }
        if self.fit_checks:
            rows = [{"series": name} | vars(check) for name, check in self.fit_checks.items()]
            tables["fit_checks"] = pd.DataFrame(rows)
        if self.risk:
            tables["risk"] = pd.DataFrame(map(vars, self.risk))
        return tables if self.draws is None else tables | {"draws": self.draws}

    def to_arviz(self) -> Any:
        """The draws by chain, in the container of whichever ArviZ is installed."""
        return to_arviz(self.draws)
