"""The result of `fit_curves`."""

from dataclasses import dataclass, field

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from natality.analyses.result import UNSAVED, Estimate, Resampling, Result
from natality.engine.status import Status
from natality.errors import InputError
from natality.fitting.curves import CurveFigures
from natality.models.curves import Curve
from natality.models.curves_catalogue import CURVES
from natality.tables.schedules.roles import MOST_YOUNG

FIGURES = CurveFigures._fields


def doubt_of_rates(highest: float, per: float | None) -> str | None:
    """Why rates that reach so high cannot be one female's, unless the user has said they are."""
    if highest <= MOST_YOUNG or per == 1:
        return None
    return (
        f"Rates reach {highest:g}, so they look like births per 1,000 females, or per 100, or "
        "counts. Fit them with --per 1000 or --per 100; or if they are truly one female's, --per 1."
    )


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


def figures_of(fit: FittedCurve) -> dict[str, Estimate]:
    """The life-history figures that have meaning in this fit."""
    return {name: getattr(fit, name) for name in FIGURES if getattr(fit, name) is not None}


def valid_fits(models: dict[str, FittedCurve]) -> dict[str, FittedCurve]:
    return {name: fit for name, fit in models.items() if fit.status.usable}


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
    observed_total_fertility: float | None = None
    """The sum of the observed rates, each times the width of its class."""
    draws: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    """The best curve's parameters in each refit."""
    curves: dict[str, Curve] = field(default_factory=dict, metadata=UNSAVED)

    @property
    def bootstrap(self) -> Resampling | None:
        return self.models[self.best].bootstrap

    def headline(self) -> dict[str, str | float | None]:
        figures = figures_of(self.models[self.best])
        row: dict[str, str | float | None] = {"best": self.best}
        row |= figures.pop("total_fertility", Estimate(np.nan)).cells("total_fertility")
        row["observed_total_fertility"] = self.observed_total_fertility
        row |= {name: figure.estimate for name, figure in figures.items()}
        for name, fit in self.models.items():
            row |= {f"{name}_sse": fit.sse, f"{name}_status": fit.status.label}
        return row

    def tables(self) -> dict[str, pd.DataFrame]:
        """models, estimates, tests, fitted and graduated; and draws, if any."""
        fitted = {name: fit.fitted for name, fit in valid_fits(self.models).items()}
        tests = [vars(test) | {"df": ", ".join(map(str, test.df))} for test in self.tests]
        tables = {
            "models": self._models_table(),
            "estimates": self._estimates_table(),
            "tests": pd.DataFrame(tests),
            "fitted": pd.DataFrame({"age": self.ages, "observed": self.rates, **fitted}),
            "graduated": self._graduated_table(),
        }
        return tables if self.draws is None else tables | {"draws": self.draws}

    def _models_table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "model": name,
                "status": fit.status.label,
                "sse": fit.sse,
                "log_likelihood": fit.log_likelihood,
                "aicc": fit.aicc,
            }
            for name, fit in self.models.items()
        )

    def _estimates_table(self) -> pd.DataFrame:
        rows = []
        for name, fit in valid_fits(self.models).items():
            for quantity, estimate in (figures_of(fit) | fit.parameter_estimates).items():
                note = fit.not_meaningful.get(quantity, "")
                rows.append({"model": name, "quantity": quantity, **vars(estimate), "note": note})
        return pd.DataFrame(rows)

    def _graduated_table(self) -> pd.DataFrame:
        columns = {name: fit.graduated for name, fit in valid_fits(self.models).items()}
        if (limits := self.models[self.best].graduated_limits) is not None:
            columns[f"{self.best}_lower"], columns[f"{self.best}_upper"] = limits
        return pd.DataFrame({"age": self.graduated_ages, **columns})

    def _curve(self, name: str) -> Curve | None:
        """None for a user's curve in a result that was loaded."""
        return self.curves.get(name, CURVES.get(name))

    def predict(self, ages: ArrayLike, model: str | None = None) -> np.ndarray:
        """Rates at exact ages, from the best curve unless another is named.

        A saved result cannot hold your own function, and interpolates its graduation instead.
        """
        name, ages = model or self.best, np.asarray(ages, float)
        fit, curve = self.models.get(name), self._curve(name)
        if fit is None or fit.graduated is None:
            raise InputError(f'There is no valid fit of "{name}".')
        if curve is None:
            middles = self.graduated_ages + np.gradient(self.graduated_ages) / 2
            return np.interp(ages, middles, fit.graduated, left=0, right=0)
        with jax.enable_x64(True):
            return np.asarray(curve.function(ages, *fit.parameters.values()))

    def schedule(self, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The best curve at these ages, and a row for each of its bootstrap draws, if any.

        It is what a matrix or a projection takes, so rates that cannot be one female's are refused.
        """
        per = self.provenance.options.get("per") if self.provenance else None
        if doubt := doubt_of_rates(self.rates.max(), per):
            raise InputError(f"The curve of --fecundity cannot be used. {doubt}")
        curve = self._curve(self.best)
        if self.draws is None or curve is None:
            return self.predict(ages), None
        drawn = self.draws[list(curve.parameters)].dropna().to_numpy()
        with jax.enable_x64(True):
            rates = jax.vmap(lambda parameters: curve.function(ages, *parameters))(drawn)
        return self.predict(ages), np.asarray(rates)
