"""The result of `fit_intervals`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.fit_checks import FitCheck, check_tables
from natality.analyses.intervals.prediction import NewData, predict
from natality.analyses.posterior import to_arviz
from natality.analyses.result import (
    UNSAVED,
    Diagnostics,
    Estimate,
    Resampling,
    Result,
    estimate_table,
)
from natality.engine.status import Status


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
    detection: str | None = None
    """Its model of detection, where that was chosen too."""


@dataclass(frozen=True)
class Effects:
    """Each level's conditional mode and SD, on the logit scale."""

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
    expected_interval_limits: Estimate | None = None
    fecundity_limits: Estimate | None = None
    """These two allow for the uncertainty of the SDs as well as of the coefficients."""


@dataclass(frozen=True)
class MissedBirths:
    """For each unseen year after a female's first known birth, the probability of a birth."""

    female: list[str]
    year: np.ndarray
    probability: np.ndarray


@dataclass(frozen=True)
class Waiting:
    """The share of females that have had no birth yet, at the end of each step."""

    years: np.ndarray
    typical: np.ndarray
    average: np.ndarray
    kaplan_meier: np.ndarray
    """From the rows alone, with no model. NaN beyond the longest wait."""
    kaplan_meier_median: float | None
    typical_limits: np.ndarray | None = None

    def table(self, clock: str) -> pd.DataFrame:
        columns = {clock: self.years, "waiting": self.typical}
        if self.typical_limits is not None:
            columns["waiting_lower"], columns["waiting_upper"] = self.typical_limits
        others = {"average_waiting": self.average, "kaplan_meier": self.kaplan_meier}
        return pd.DataFrame(columns | others)


@dataclass(frozen=True)
class FirstBirth:
    """The fit behind `age_at_first_birth`."""

    median: Estimate | None
    observed_mean: float
    share: float
    """Of the females that live to the last age of the curve, those that have given birth."""
    females: int
    births: int
    formula: str
    waiting: Waiting
    bootstrap: Resampling | None = None


@dataclass(kw_only=True, eq=False, repr=False)
class IntervalFit(Result):
    """The birth interval and fecundity of a typical female in a typical year."""

    kind = "intervals"
    expected_interval: Estimate
    """Years between births. With `normalized` false it is the paper's Eq. 3."""
    fecundity: Estimate
    """Births of both sexes a female and year: the reciprocal of `expected_interval`."""
    median_interval: Estimate | None = None
    """For spans and dated births: the wait by which half have given birth again, if half do."""
    litter_size: Estimate | None = None
    young_per_year: Estimate | None = None
    """Of both sexes: `fecundity` times `litter_size`."""
    age_at_first_birth: Estimate | None = None
    """The mean in years, of the females that do give birth, if none died before."""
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
    """The first and last years of the rows. Empty for spans with no dates."""
    dropped_rows: dict[str, int]
    capture_probability: float | None
    horizon: int
    """In years, rounded up."""
    step: str = "year"
    unit: str = "years"
    """That of the table's durations, or else of the step. All figures are in years."""
    yspb: np.ndarray | None = None
    """For spans and dated births, the wait in years at each value of `hazard`."""
    waiting: Waiting | None = None
    first_birth: FirstBirth | None = None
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
    """The probability of a birth 1, 2, ... steps after the last, given none since."""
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
    corrected: "IntervalFit | None" = None
    """Under `gaps="auto"`, the fit of the missed-births model, if unseen years called for one."""
    fit_checks: dict[str, FitCheck] | None = None
    """Of the leading fit: the corrected one, if there is one."""
    coding: dict[str, Any]
    """The levels, knots and scales that `predict` needs."""
    draws: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    """The interval, fecundity and coefficients of each draw. Not kept for groups or in JSON."""

    def headline(self) -> dict[str, object]:
        others = ("observed_mean", "interval_mass", "rows", "females", "births", "aic", "formula")
        figures: dict[str, object] = {
            **self.expected_interval.cells("expected_interval"),
            **self.fecundity.cells("fecundity"),
            **{name: getattr(self, name) for name in others},
        }
        for name in ("median_interval", "litter_size", "young_per_year", "age_at_first_birth"):
            if estimate := getattr(self, name):
                figures |= estimate.cells(name)
        if self.corrected:
            figures |= self.corrected.expected_interval.cells("corrected_interval")
            figures |= self.corrected.fecundity.cells("corrected_fecundity")
            if self.corrected.young_per_year:
                figures |= self.corrected.young_per_year.cells("corrected_young_per_year")
        return figures

    def _hazard_table(self) -> pd.DataFrame:
        columns = {
            "yspb": np.arange(1, self.horizon + 1) if self.yspb is None else self.yspb,
            "rows": self.observed_rows,
            "births": self.observed_births,
        }
        for name, values, limits in (
            ("hazard", self.hazard, self.hazard_limits),
            ("interval_probability", self.interval_probability, self.interval_probability_limits),
        ):
            columns[name] = values
            if limits is not None:
                columns[f"{name}_lower"], columns[f"{name}_upper"] = limits
        columns["average_hazard"] = self.population_average.hazard
        columns["average_interval_probability"] = self.population_average.interval_probability
        return pd.DataFrame(columns)

    def _effect_tables(self) -> dict[str, pd.DataFrame]:
        """A table's name becomes a file's, so the groupings that the user named share one."""
        tables, others = {}, []
        for name, effects in self.effects.items():
            frame = pd.DataFrame(vars(effects))
            if name in ("female", "year"):
                tables[f"{name}_effects"] = frame.rename(columns={"level": name})
            else:
                others.append(frame.assign(grouping=name)[["grouping", *frame]])
        return tables | ({"other_effects": pd.concat(others, ignore_index=True)} if others else {})

    def tables(self) -> dict[str, pd.DataFrame]:
        """hazard, coefficients and candidates; and, where they exist, effects, draws and more.

        Those of a corrected fit have names that begin with corrected_.
        """
        sds = {f"SD of {name}": estimate for name, estimate in self.random_sd_limits.items()}
        ranking = [vars(line) | {"status": line.status.label} for line in self.candidates]
        tables = {
            "hazard": self._hazard_table(),
            "coefficients": estimate_table(self.coefficients | sds, "term"),
            "candidates": pd.DataFrame(ranking),
        }
        if self.candidates[0].detection is None:
            del tables["candidates"]["detection"]
        tables |= self._effect_tables()
        if self.waiting:
            tables["waiting"] = self.waiting.table("yspb")
        if self.first_birth:
            tables["first_birth"] = self.first_birth.waiting.table("age").drop(
                columns="average_waiting"
            )
        if self.influence:
            tables["influence"] = pd.DataFrame(
                self.influence.items(), columns=["female", "influence"]
            )
        if self.missed_births:
            tables["missed_births"] = pd.DataFrame(vars(self.missed_births))
        if self.detection_by_year:
            tables["detection"] = estimate_table(self.detection_by_year, "year")
        tables |= check_tables(self.fit_checks)
        if self.corrected:
            others = self.corrected.tables()
            others.pop("fit_checks", None)
            tables |= {f"corrected_{name}": frame for name, frame in others.items()}
        return tables if self.draws is None else tables | {"draws": self.draws}

    def to_arviz(self) -> Any:
        """The draws of `posterior=True`."""
        return to_arviz(self.draws)

    def predict(self, data: NewData | None = None) -> pd.DataFrame:
        """The probability of a birth in one step, for each row of a DataFrame or dict.

        `typical` sets the random effects to zero and has 95% Wald limits. `average` averages
        over them. Given a grouping's columns, `individual` uses the effects that the fit knows
        and averages over the rest. With no data, the result is the hazard table.
        """
        return self._hazard_table() if data is None else predict(self, data)
