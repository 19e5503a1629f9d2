"""The result of `run_study`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.inference.resampling import Resampled
from natality.analyses.result import UNSAVED, Result
from natality.fitting.study import Outcome


class Scenario(NamedTuple):
    estimator: str
    capture: float
    length: int


@dataclass(frozen=True)
class Performance:
    """One estimator in one scenario. Each `_se` is a Monte Carlo error; NaN needs more fits."""

    estimator: str
    """Its name, such as censor or model."""
    capture: float
    """The mean probability that a living female is seen in a year."""
    length: int
    """The years of the study."""
    mean: float
    """Of the estimated intervals, in years."""
    sd: float
    """Their SD, in years."""
    bias: float
    """Their mean less the truth, in years."""
    bias_se: float
    """Its Monte Carlo error."""
    rmse: float
    """The root of their mean squared error, in years."""
    rmse_se: float
    """Its Monte Carlo error."""
    coverage: float
    """The proportion of the 95% limits that hold the truth. A fit with no limits is a miss."""
    coverage_se: float
    """Its Monte Carlo error."""
    failed: int
    """How many replicates have no valid fit, and were left out."""
    statuses: dict[str, int]
    """How many ended with each status, by its label."""

    @classmethod
    def of(cls, scenario: Scenario, fits: Resampled[Outcome], truth: float) -> "Performance":
        """Score the usable fits. The Monte Carlo errors are those of a mean of n values."""
        kept, counts = fits.kept(), fits.counts
        estimates = np.asarray(kept.estimate)
        covers = np.asarray((kept.lower <= truth) & (truth <= kept.upper))
        if not fits.gives_limits:
            # Fewer than two fits have no spread. These make every number NaN, with no warning.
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
    """The result of `run_study`: how each estimator of the interval fares against the truth."""

    kind = "study"
    truth: float
    """The interval of the simulated populations, in years."""
    normalized: bool
    """Whether it is the normalised interval, as in `IntervalFit`."""
    replicates: int
    """How many populations were simulated for each scenario."""
    females: int
    """The size of the pool that recruits come from."""
    years: int
    """How long each population was simulated."""
    scenarios: list[Performance]
    """The bias, error and coverage of each estimator, at each capture probability and length of
    study."""
    estimates: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    """A row for each fit, with its scenario, status, estimate and limits. Not kept in JSON."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """scenarios; and estimates, one row a fit, unless loaded from JSON."""
        tables = {"scenarios": pd.DataFrame(map(vars, self.scenarios)).drop(columns="statuses")}
        return tables if self.estimates is None else tables | {"estimates": self.estimates}
