"""The result of `assess`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.posterior import to_arviz
from natality.analyses.result import UNSAVED, Diagnostics, Estimate, Result, estimate_table


@dataclass(frozen=True)
class Survey:
    """An observation as abundance: an index is divided by its catchability at the median path."""

    series: str
    year: int
    abundance: float
    cv: float


@dataclass(kw_only=True, eq=False, repr=False)
class Assessment(Result):
    """Medians with 95% credible limits; under "ml", estimates with approximate limits."""

    kind = "assessment"
    model: str
    method: str
    posterior: dict[str, Estimate]
    """`abundance` and `depletion` are those of `status_year`."""
    prior: dict[str, Estimate]
    """What is left of the prior once infeasible draws are removed."""
    infeasible: dict[str, int]
    """The prior's draws by status."""
    diagnostics: Diagnostics
    log_likelihood: float
    """The highest found."""
    status_year: int
    years: np.ndarray
    catches: np.ndarray
    abundance: np.ndarray
    abundance_limits: np.ndarray | None
    depletion: np.ndarray
    """Each year's abundance over the first year's."""
    depletion_limits: np.ndarray | None
    surveys: list[Survey]
    histograms: dict[str, np.ndarray]
    """For the main figures: the middles of the bins, and the prior's and posterior's densities."""
    draws: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    """In the order of their chains."""

    def headline(self) -> dict[str, Any]:
        cells: dict[str, float | None] = {}
        for name, estimate in self.posterior.items():
            cells |= estimate.cells(name)
        return cells

    def tables(self) -> dict[str, pd.DataFrame]:
        """posterior, prior, trajectory, surveys and draws."""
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
        return tables if self.draws is None else tables | {"draws": self.draws}

    def to_arviz(self) -> Any:
        """The draws by chain, in the container of whichever ArviZ is installed."""
        return to_arviz(self.draws)
