"""The result of `infer`."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from natality.analyses.inference.posterior import to_arviz
from natality.analyses.result import (
    UNSAVED,
    Diagnostics,
    Estimate,
    Resampling,
    Result,
    estimate_table,
)


@dataclass(kw_only=True, eq=False, repr=False)
class Inference(Result):
    """The result of `infer`: the quantities of any `natality.fitting.Model`, with their limits."""

    kind = "inference"
    model: str
    """The name of the model's class."""
    quantities: dict[str, Estimate]
    """By name; an array's elements are `name[0]`, `name[1]` and so on. The estimates are those of
    maximum likelihood, or a posterior's medians."""
    limits_method: str
    """profile, wald, parametric, units or posterior."""
    parameters: int
    """How many the model estimates."""
    log_likelihood: float | None
    """At its maximum. None for a posterior whose likelihood has none."""
    aic: float | None
    """Akaike's information criterion; lower is better."""
    bootstrap: Resampling | None = None
    """How many refits or posterior draws gave the limits, and how each ended."""
    diagnostics: Diagnostics | None = None
    """Whether a posterior's draws can be trusted."""
    draws: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    """The quantities of each refit or draw. Not kept for a batch or in JSON."""

    def headline(self) -> dict[str, Any]:
        cells = (estimate.cells(name) for name, estimate in self.quantities.items())
        return {name: value for row in cells for name, value in row.items()} | {"aic": self.aic}

    def tables(self) -> dict[str, pd.DataFrame]:
        """quantities; and draws, if any."""
        tables = {"quantities": estimate_table(self.quantities, "quantity")}
        return tables if self.draws is None else tables | {"draws": self.draws}

    def to_arviz(self) -> Any:
        """A posterior's draws, for ArviZ's plots and diagnostics."""
        return to_arviz(self.draws)
