"""The result of `fit_curves`."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import pandas as pd

from natality.analyses.curves.kernels import FIGURES
from natality.analyses.result import UNSAVED, Estimate, Resampling, Result
from natality.engine.status import Status
from natality.errors import InputError
from natality.models.curves import CURVES, Curve


@dataclass(kw_only=True)
class FittedCurve:
    """One curve's fit. A failed fit has a status and nothing else."""

    status: Status
    parameters: dict[str, float] = field(default_factory=dict)
    parameter_estimates: dict[str, Estimate] = field(default_factory=dict)
    """The parameters again, with their uncertainty."""
    sse: float | None = None
    log_likelihood: float | None = None
    aicc: float | None = None
    total_fertility: Estimate | None = None
    age_at_maturity: Estimate | None = None
    reproductive_span: Estimate | None = None
    peak_age: Estimate | None = None
    mean_age: Estimate | None = None
    not_meaningful: dict[str, str] = field(default_factory=dict)
    """The parameters and figures that mean nothing in this fit, and why."""
    fitted: np.ndarray | None = None
    graduated: np.ndarray | None = None
    graduated_limits: np.ndarray | None = None
    bootstrap: Resampling | None = None


@dataclass(frozen=True)
class CurveTest:
    """Brass's polynomial against a curve of four parameters."""

    full: str
    reduced: str
    test: str
    statistic: float
    df: list[int]
    p_value: float
    p_bonferroni: float
    """Multiplied by the number of populations tested."""


@dataclass(kw_only=True, eq=False, repr=False)
class CurveFit(Result):
    """Curves fitted to one schedule. Rates count the sexes that the data count."""

    kind = "curves"
    best: str
    loss: str
    models: dict[str, FittedCurve]
    tests: list[CurveTest]
    ages: np.ndarray
    rates: np.ndarray
    exposure: np.ndarray | None
    graduated_ages: np.ndarray
    """The ages at which the graduated years start."""
    draws: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    """The best curve's parameters in each refit."""
    curves: dict[str, Curve] = field(default_factory=dict, metadata=UNSAVED)

    @property
    def bootstrap(self) -> Resampling | None:
        return self.models[self.best].bootstrap

    def headline(self) -> dict[str, Any]:
        best = self.models[self.best]
        figures = {name: own.estimate for name in FIGURES[1:] if (own := getattr(best, name))}
        total = (best.total_fertility or Estimate(np.nan)).cells("total_fertility")
        by_model = {
            f"{name}_{key}": value
            for name, own in self.models.items()
            for key, value in (("sse", own.sse), ("status", own.status.label))
        }
        return {"best": self.best} | total | figures | by_model

    def tables(self) -> dict[str, pd.DataFrame]:
        """models, estimates, tests, fitted and graduated; and draws, if any."""
        valid = {name: own for name, own in self.models.items() if own.status.usable}
        estimates = [
            {
                "model": name,
                "quantity": quantity,
                **vars(estimate),
                "note": own.not_meaningful.get(quantity, ""),
            }
            for name, own in valid.items()
            for quantity, estimate in (
                {key: getattr(own, key) for key in FIGURES} | own.parameter_estimates
            ).items()
            if estimate
        ]
        graduated = {"age": self.graduated_ages} | {
            name: own.graduated for name, own in valid.items()
        }
        if (limits := valid[self.best].graduated_limits) is not None:
            graduated |= {f"{self.best}_lower": limits[0], f"{self.best}_upper": limits[1]}
        models = [
            (name, own.status.label, own.sse, own.log_likelihood, own.aicc)
            for name, own in self.models.items()
        ]
        tables = {
            "models": pd.DataFrame(
                models, columns=["model", "status", "sse", "log_likelihood", "aicc"]
            ),
            "estimates": pd.DataFrame(estimates),
            "tests": pd.DataFrame(
                [vars(test) | {"df": ", ".join(map(str, test.df))} for test in self.tests]
            ),
            "fitted": pd.DataFrame(
                {"age": self.ages, "observed": self.rates}
                | {name: own.fitted for name, own in valid.items()}
            ),
            "graduated": pd.DataFrame(graduated),
        }
        return tables if self.draws is None else tables | {"draws": self.draws}

    def predict(self, ages: Any, model: str | None = None) -> np.ndarray:
        """Rates at exact ages, from the best curve unless another is named.

        A saved result cannot hold your own function, and interpolates its graduation instead.
        """
        name = model or self.best
        own = self.models.get(name)
        if own is None or own.graduated is None:
            raise InputError(f'There is no valid fit of "{name}".')
        curve = self.curves.get(name, CURVES.get(name))
        if curve is None:
            return np.interp(
                ages,
                self.graduated_ages + np.gradient(self.graduated_ages) / 2,
                own.graduated,
                0,
                0,
            )
        with jax.enable_x64(True):
            return np.asarray(curve.function(np.asarray(ages, float), *own.parameters.values()))

    def schedule(self, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The best curve at these ages, and a row for each of its bootstrap draws, if any."""
        curve = self.curves.get(self.best, CURVES.get(self.best))
        if self.draws is None or curve is None:
            return self.predict(ages), None
        drawn = self.draws[list(curve.parameters)].dropna().to_numpy()
        with jax.enable_x64(True):
            return self.predict(ages), np.asarray(
                jax.vmap(lambda row: curve.function(ages, *row))(drawn)
            )
