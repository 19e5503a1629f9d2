"""The result of `run_study`."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from natality.analyses.result import UNSAVED, Result, count_statuses, usable


@dataclass(frozen=True)
class Performance:
    """One estimator in one scenario. Each `_se` is a Monte Carlo error; NaN needs more fits."""

    estimator: str
    capture: float
    length: int
    mean: float
    sd: float
    bias: float
    bias_se: float
    rmse: float
    rmse_se: float
    coverage: float
    """Of the 95% limits. A fit with no limits counts as a miss."""
    coverage_se: float
    failed: int
    statuses: dict[str, int]

    @classmethod
    def of(
        cls, scenario: tuple[str, float, int], values: np.ndarray, status: np.ndarray, truth: float
    ) -> "Performance":
        good = usable(status)
        estimate, lower, upper = values[good].T
        figures = [np.nan] * 8
        if (count := len(estimate)) > 1:
            squares, coverage = (
                (estimate - truth) ** 2,
                np.mean((lower <= truth) & (truth <= upper)),
            )
            sd, rmse = estimate.std(ddof=1), np.sqrt(squares.mean())
            figures = [
                estimate.mean(),
                sd,
                estimate.mean() - truth,
                sd / count**0.5,
                rmse,
                squares.std(ddof=1) / (2 * rmse * count**0.5),
            ]
            figures += [coverage, np.sqrt(coverage * (1 - coverage) / count)]
        return cls(*scenario, *map(float, figures), int(np.sum(~good)), count_statuses(status))  # type: ignore[call-arg, arg-type]


@dataclass(kw_only=True, eq=False, repr=False)
class SimulationStudy(Result):
    """How each estimator of the birth interval fares against a known truth."""

    kind = "study"
    truth: float
    normalized: bool
    replicates: int
    females: int
    years: int
    scenarios: list[Performance]
    estimates: pd.DataFrame | None = field(default=None, metadata=UNSAVED)

    def tables(self) -> dict[str, pd.DataFrame]:
        """scenarios; and estimates, one row a fit, unless loaded from JSON."""
        tables = {"scenarios": pd.DataFrame(map(vars, self.scenarios)).drop(columns="statuses")}
        return tables if self.estimates is None else tables | {"estimates": self.estimates}
