"""The result of `run_study`."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from natality.analyses.resampling import Resampled
from natality.analyses.result import UNSAVED, Result
from natality.analyses.study.scenarios import Scenario
from natality.fitting.study import Outcome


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
    def of(cls, scenario: Scenario, fits: Resampled[Outcome], truth: float) -> "Performance":
        """Score the usable fits. The Monte Carlo errors are those of a mean of n values."""
        kept, counts = fits.kept(), fits.counts
        estimates = np.asarray(kept.estimate)
        covers = np.asarray((kept.lower <= truth) & (truth <= kept.upper))
        if not fits.gives_limits:
            # Fewer than two fits have no spread. These make every figure NaN, with no warning.
            estimates = covers = np.full(2, np.nan)
        count, squared_errors = len(estimates), (estimates - truth) ** 2
        mean, sd = float(estimates.mean()), float(estimates.std(ddof=1))
        rmse, coverage = np.sqrt(squared_errors.mean()), float(np.mean(covers))
        return cls(
            estimator=scenario.estimator,
            capture=scenario.capture,
            length=scenario.length,
            mean=mean,
            sd=sd,
            bias=mean - truth,
            bias_se=sd / count**0.5,
            rmse=float(rmse),
            # By the delta method: the root of m has the error of m over 2 sqrt(m).
            rmse_se=float(squared_errors.std(ddof=1) / (2 * rmse * count**0.5)),
            coverage=coverage,
            coverage_se=float(np.sqrt(coverage * (1 - coverage) / count)),
            failed=counts.failed,
            statuses=counts.statuses,
        )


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
