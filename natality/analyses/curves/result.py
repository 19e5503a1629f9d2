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


YEARS_DIFFER = "The limits of the rates allow for the variation between years."


@dataclass(kw_only=True)
class FittedCurve:
    """One curve's fit. A failed fit has a status and nothing else."""

    status: Status
    """How the fit ended."""
    parameters: dict[str, float] = field(default_factory=dict)
    """By the names that the curve's function gives them, as in `natality.models.gamma_curve`."""
    parameter_estimates: dict[str, Estimate] = field(default_factory=dict)
    """The parameters again, with their uncertainty."""
    sse: float | None = None
    """The sum of the squared differences between the observed and fitted rates."""
    log_likelihood: float | None = None
    """Under least squares, that of normal errors whose variance is estimated."""
    aicc: float | None = None
    """AIC corrected for few age classes; lower is better. None if there are too few even for
    that."""
    total_fertility: Estimate | None = None
    """Births to a female who lives through every age."""
    age_at_maturity: Estimate | None = None
    """The age, in years, at which the curve starts, or at which a plateau is half way up. The
    Hadwiger curve has none."""
    reproductive_span: Estimate | None = None
    """The years from then until it ends, for a curve that does end."""
    peak_age: Estimate | None = None
    """The age, in years, of the highest rate."""
    mean_age: Estimate | None = None
    """The mean age, in years, at which a female who lives through every age gives birth."""
    not_meaningful: dict[str, str] = field(default_factory=dict)
    """The parameters and figures that mean nothing in this fit, and why."""
    fitted: np.ndarray | None = None
    """Births a female and year, in each age class of the data."""
    graduated: np.ndarray | None = None
    """The curve's average over each step of `CurveFit.graduated_ages`."""
    graduated_limits: np.ndarray | None = None
    """Its lower and upper 95% limits, of shape (2, steps)."""
    bootstrap: Resampling | None = None
    """How the limits were found."""


def figures_of(fit: FittedCurve) -> dict[str, Estimate]:
    """The life-history figures that have meaning in this fit."""
    return {name: getattr(fit, name) for name in FIGURES if getattr(fit, name) is not None}


def valid_fits(models: dict[str, FittedCurve]) -> dict[str, FittedCurve]:
    return {name: fit for name, fit in models.items() if fit.status.usable}


@dataclass(frozen=True)
class CurveTest:
    """Brass's polynomial against a curve of four parameters."""

    full: str
    """The name of the curve of four parameters."""
    reduced: str
    """"brass", which has three."""
    test: str
    """"F" under least squares, or "chi-squared" under a likelihood."""
    statistic: float
    """Its value."""
    df: list[int]
    """Its degrees of freedom: two numbers for F, and one for chi-squared."""
    p_value: float
    """If it is small, the fourth parameter is worth having."""
    p_bonferroni: float
    """The p-value multiplied by the number of populations tested."""


@dataclass(kw_only=True, eq=False, repr=False)
class CurveFit(Result):
    """The result of `fit_curves` for one schedule. Rates count the sexes that the data count."""

    kind = "curves"
    best: str
    """The name of the curve with the lowest AICc."""
    loss: str
    """"squares", "poisson" or "binomial"."""
    models: dict[str, FittedCurve]
    """Each curve's fit, by its name."""
    tests: list[CurveTest]
    """Whether the Gamma and Hadwiger curves fit better than Brass's simpler one."""
    ages: np.ndarray
    """The middle of each age class, in years."""
    rates: np.ndarray
    """The observed births a female and year, in each age class."""
    exposure: np.ndarray | None
    """The female-years of each age class, if the table gave them."""
    graduated_ages: np.ndarray
    """The ages at which the steps of the smoothed schedule start. A step is a year, unless the ages
    span over 128."""
    observed_total_fertility: float | None = None
    """The sum of the observed rates, each times the width of its class."""
    draws: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    """The best curve's parameters, with a row for each refit. Not kept for groups or in JSON."""
    curves: dict[str, Curve] = field(default_factory=dict, metadata=UNSAVED)
    """The `natality.models.Curve` behind each name. Not kept in JSON."""

    @property
    def bootstrap(self) -> Resampling | None:
        """How the best curve's limits were found."""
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

        Args:
            ages: In years, of any shape.
            model: The name of a fitted curve.

        Returns:
            Births a female and year, in the shape of `ages`.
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

        Args:
            ages: In years, of shape (ages,).

        Returns:
            Births a female and year, of shape (ages,); and the same for each draw, of shape (draws,
            ages), or None.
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
