"""The result of `fit_intervals`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from natality.analyses.formula import design_matrix, parse_formula
from natality.analyses.posterior import to_arviz
from natality.analyses.result import (
    UNSAVED,
    Z95,
    Diagnostics,
    Estimate,
    Resampling,
    Result,
    estimate_table,
)
from natality.engine.status import Status
from natality.errors import InputError
from natality.models.intervals import normal_quadrature
from natality.tables.cells import as_text


@dataclass(frozen=True)
class Candidate:
    """One line of the ranking. A model with no valid fit has no figures."""

    formula: str
    status: Status
    parameters: int | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    delta_aic: float | None = None
    weight: float | None = None


@dataclass(frozen=True)
class Effects:
    """Each female's or year's conditional mode and SD, on the logit scale."""

    level: list[str]
    effect: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True)
class Average:
    """The figures of a female picked at random, in years picked at random."""

    expected_interval: float
    fecundity: float
    truncated_interval: float
    interval_mass: float
    hazard: np.ndarray
    interval_probability: np.ndarray


@dataclass(frozen=True)
class MissedBirths:
    """For each unseen year after a female's first known birth, the probability of a birth."""

    female: list[str]
    year: np.ndarray
    probability: np.ndarray


@dataclass(kw_only=True, eq=False, repr=False)
class IntervalFit(Result):
    """The birth interval and fecundity of a typical female in a typical year."""

    kind = "intervals"
    expected_interval: Estimate
    """Years between births. With `normalized` false it is the paper's Eq. 3."""
    fecundity: Estimate
    """Births of both sexes a female and year: the reciprocal of `expected_interval`."""
    normalized: bool
    normalized_interval: float
    truncated_interval: float
    interval_mass: float
    observed_mean: float
    population_average: Average
    rows: int
    females: int
    births: int
    years: list[int]
    """The first and last years of the rows."""
    dropped_rows: dict[str, int]
    capture_probability: float | None
    horizon: int
    formula: str
    log_likelihood: float
    aic: float
    coefficients: dict[str, Estimate]
    separated_terms: list[str]
    covariance: np.ndarray
    random_sd: dict[str, float]
    """Zero for an effect that the model does not have."""
    random_sd_limits: dict[str, Estimate]
    hazard: np.ndarray
    """The probability of a birth 1, 2, ... years after the last, given none since."""
    hazard_limits: np.ndarray | None = None
    interval_probability: np.ndarray
    interval_probability_limits: np.ndarray | None = None
    observed_rows: np.ndarray
    observed_births: np.ndarray
    effects: dict[str, Effects]
    candidates: list[Candidate]
    bootstrap: Resampling | None = None
    states: int | None = None
    """This and the next six come from the missed-births model."""
    survival: Estimate | None = None
    detection: Estimate | None = None
    detection_by_year: dict[str, Estimate] | None = None
    birth_detection: float | None = None
    birth_detection_odds: Estimate | None = None
    """The odds of being seen in a birth year, over those in another."""
    missed_births: MissedBirths | None = None
    diagnostics: Diagnostics | None = None
    """Of the posterior's sampler."""
    influence: dict[str, float] | None = None
    """The interval's slope in each female's weight, in years."""
    coding: dict[str, Any]
    """The levels, knots and scales that `predict` needs."""
    draws: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    """The interval, fecundity and coefficients of each draw. Not kept for groups or in JSON."""

    def headline(self) -> dict[str, Any]:
        figures = self.expected_interval.cells("expected_interval") | self.fecundity.cells(
            "fecundity"
        )
        others = ("observed_mean", "interval_mass", "rows", "females", "births", "aic", "formula")
        return figures | {name: getattr(self, name) for name in others}

    def tables(self) -> dict[str, pd.DataFrame]:
        """hazard, coefficients and candidates; and, where they exist, effects, draws and more."""
        hazard: dict[str, Any] = {"yspb": np.arange(1, self.horizon + 1)}
        hazard |= {"rows": self.observed_rows, "births": self.observed_births}
        for name in ("hazard", "interval_probability"):
            hazard[name] = getattr(self, name)
            if (limits := getattr(self, f"{name}_limits")) is not None:
                hazard[f"{name}_lower"], hazard[f"{name}_upper"] = limits
        hazard["average_hazard"] = self.population_average.hazard
        hazard["average_interval_probability"] = self.population_average.interval_probability
        sds = {f"SD of {name}": estimate for name, estimate in self.random_sd_limits.items()}
        tables = {
            "hazard": pd.DataFrame(hazard),
            "coefficients": estimate_table(self.coefficients | sds, "term"),
            "candidates": pd.DataFrame(
                vars(c) | {"status": c.status.label} for c in self.candidates
            ),
        }
        for name, own in self.effects.items():
            tables[f"{name}_effects"] = pd.DataFrame(
                {name: own.level, "effect": own.effect, "sd": own.sd}
            )
        if self.influence:
            tables["influence"] = pd.DataFrame(
                self.influence.items(), columns=["female", "influence"]
            )
        if self.missed_births:
            tables["missed_births"] = pd.DataFrame(vars(self.missed_births))
        if self.detection_by_year:
            tables["detection"] = estimate_table(self.detection_by_year, "year")
        return tables if self.draws is None else tables | {"draws": self.draws}

    def to_arviz(self) -> Any:
        """The draws of `posterior=True`."""
        return to_arviz(self.draws)

    def predict(self, data: Any = None) -> pd.DataFrame:
        """The probability of a birth for each row of a DataFrame or dict, in the fit's coding.

        `typical` sets both random effects to zero and has 95% Wald limits. `average` averages
        over them. Given a `female` or `year`, `individual` uses the effects that the fit knows
        and averages over the rest. With no data, the result is the hazard table.
        """
        if data is None:
            return self.tables()["hazard"]
        if not isinstance(data, pd.DataFrame):
            if len({np.size(own) for own in data.values() if np.ndim(own)}) > 1:
                raise InputError("predict needs lists of one length.")
            data = pd.DataFrame(data, index=None if any(map(np.ndim, data.values())) else [0])
        formula = parse_formula(self.formula)
        variables = {name: self._variable(data, name) for name in formula.variables}
        if self.states and "yspb" in variables:
            variables["yspb"] = np.minimum(variables["yspb"], self.states)
        design = design_matrix(formula, variables, self.coding["state"], len(data))[1]
        logit = design @ [own.estimate for own in self.coefficients.values()]
        margin = Z95 * np.sqrt(np.einsum("ij,jk,ik->i", design, self.covariance, design).clip(0))
        margin[
            design[:, [name in self.separated_terms for name in self.coefficients]].any(axis=1)
        ] = np.nan
        variance = np.full(len(data), sum(sd**2 for sd in self.random_sd.values()))
        predicted = {
            "typical": expit(logit),
            "typical_lower": expit(logit - margin),
            "typical_upper": expit(logit + margin),
            "average": _averaged(logit, variance),
        }
        for name in self.random_sd.keys() & set(data.columns):
            if own := self.effects.get(name):
                effect = data[name].map(as_text).map(dict(zip(own.level, own.effect, strict=True)))
                logit = logit + effect.astype(float).fillna(0).to_numpy()
                variance = variance - effect.notna().to_numpy() * self.random_sd[name] ** 2
            predicted["individual"] = _averaged(logit, variance.clip(0))
        return pd.DataFrame(predicted, index=data.index)

    def _variable(self, data: pd.DataFrame, name: str) -> np.ndarray:
        if name not in data:
            raise InputError(
                f'predict needs a column "{name}", which the model {self.formula} uses.'
            )
        textual = name in self.coding["textual"]
        values = data[name].map(as_text) if textual else pd.to_numeric(data[name], errors="coerce")
        if (bad := (values.isna() | data[name].isna()).to_numpy()).any():
            raise InputError(
                f'Row {bad.argmax() + 1}: {name} is "{data[name].iloc[bad.argmax()]}", which '
                "cannot be used."
            )
        if data[name].dtype == bool and textual:
            levels = self.coding["state"].get(f"levels of {name}", ())
            values = values if "True" in levels else values.str.upper()
        return values.to_numpy(object if textual else float)


def _averaged(logit: np.ndarray, variance: np.ndarray) -> np.ndarray:
    nodes, weights = normal_quadrature(40)
    return expit(logit[:, None] + np.sqrt(variance)[:, None] * nodes) @ weights
