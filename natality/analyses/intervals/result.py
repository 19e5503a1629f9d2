"""The result of `fit_intervals`, and its predictions at new values of the covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from natality.analyses.formula.parse import (
    Formula,
    design_matrix,
    grouping_parts,
    named_columns,
    parse_formula,
)
from natality.analyses.history_grid import HistoryGrid
from natality.analyses.inference.fit_checks import FitCheck, check_tables
from natality.analyses.inference.limits import expit, to_logit
from natality.analyses.inference.posterior import to_arviz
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

NewData: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]
_NODES = 40
# A fitted hazard of exactly 0 or 1 would have no finite logit.
_LEAST_HAZARD = 1e-12

AGE_ADVANCES = "Her age is that at her previous birth, and advances while she waits."


@dataclass(frozen=True)
class Candidate:
    """One line of the ranking. A model with no valid fit has no numbers."""

    formula: str
    """The model, in R's spelling."""
    status: Status
    """How its fit ended."""
    parameters: int | None = None
    """How many it estimates."""
    log_likelihood: float | None = None
    """At the estimates."""
    aic: float | None = None
    """Akaike's information criterion; lower is better."""
    delta_aic: float | None = None
    """Its AIC less the lowest."""
    weight: float | None = None
    """Its Akaike weight. Those of a ranking sum to one."""
    detection: str | None = None
    """Its model of detection, where that was chosen too."""


@dataclass(frozen=True)
class Effects:
    """The estimated random effects of one grouping, such as the females."""

    level: list[str]
    """The name of each level."""
    effect: np.ndarray
    """Each level's most likely effect (its conditional mode), on the logit scale."""
    sd: np.ndarray
    """The conditional SD of each."""


@dataclass(frozen=True)
class Average:
    """The quantities of a female picked at random, in years picked at random."""

    expected_interval: float
    """Years between births, normalised as the fit's own is."""
    fecundity: float
    """Births of both sexes a female and year: the reciprocal of `expected_interval`."""
    truncated_interval: float
    """The unnormalised interval, in years."""
    interval_mass: float
    """The probability of another birth within the horizon."""
    hazard: np.ndarray
    """The probability of a birth 1, 2, ... steps after the last, given none since."""
    interval_probability: np.ndarray
    """The probability that the next birth falls in each of those steps."""
    expected_interval_limits: Estimate | None = None
    """The interval with its limits, which allow for the uncertainty of the SDs as well as of the
    coefficients."""
    fecundity_limits: Estimate | None = None
    """Fecundity with its limits, likewise."""


@dataclass(frozen=True)
class MissedBirths:
    """For each unseen year after a female's first known birth, the probability of a birth."""

    female: list[str]
    """Her name, for each unseen year."""
    year: np.ndarray
    """The calendar year of each."""
    probability: np.ndarray
    """That she gave birth in it."""


@dataclass(frozen=True)
class Waiting:
    """The proportion of females that have had no birth yet, at the end of each step."""

    years: np.ndarray
    """The wait, or the age, at the end of each step. The other arrays have a value for each."""
    typical: np.ndarray
    """By the model, with its random effects at zero."""
    average: np.ndarray
    """By the model, averaged over its random effects."""
    kaplan_meier: np.ndarray
    """From the rows alone, with no model. NaN beyond the longest wait."""
    kaplan_meier_median: float | None
    """The years by which that curve has fallen to a half, if it does."""
    typical_limits: np.ndarray | None = None
    """The lower and upper 95% limits of `typical`, of shape (2, steps)."""

    def table(self, clock: str) -> pd.DataFrame:
        """The curves, with a row for each step.

        Args:
            clock: The name to give the column of `years`.
        """
        columns = {clock: self.years, "waiting": self.typical}
        if self.typical_limits is not None:
            columns["waiting_lower"], columns["waiting_upper"] = self.typical_limits
        others = {"average_waiting": self.average, "kaplan_meier": self.kaplan_meier}
        return pd.DataFrame(columns | others)


@dataclass(frozen=True)
class FirstBirth:
    """The fit behind `age_at_first_birth`."""

    median: Estimate | None
    """The age, in years, by which half have given birth, if half do."""
    observed_mean: float
    """The plain mean of the ages at the first births that were seen, in years."""
    share: float
    """Of the females that live to the last age of the curve, those that have given birth."""
    females: int
    """How many were followed from their own birth."""
    births: int
    """How many first births they had."""
    formula: str
    """The model, in R's spelling."""
    waiting: Waiting
    """The proportion with no birth yet, by age."""
    bootstrap: Resampling | None = None
    """How the limits were found."""


@dataclass(kw_only=True, eq=False, repr=False)
class IntervalFit(Result):
    """The result of `fit_intervals`: the interval and fecundity of a typical female and year.

    Typical means that the random effects are zero. A step is a year, unless `step` says otherwise.
    If there is a `corrected` fit, its estimates allow for missed births and these do not.
    """

    kind = "intervals"
    expected_interval: Estimate
    """Years between births: `normalized_interval`, or `truncated_interval` if `normalized` is
    false."""
    fecundity: Estimate
    """Births of both sexes a female and year: the reciprocal of `expected_interval`."""
    median_interval: Estimate | None = None
    """For spans and dated births: the wait by which half have given birth again, if half do."""
    litter_size: Estimate | None = None
    """The mean number of young in a birth, if the table counts them."""
    young_per_year: Estimate | None = None
    """Of both sexes: `fecundity` times `litter_size`."""
    age_at_first_birth: Estimate | None = None
    """The mean in years, of the females that do give birth, if none died before."""
    normalized: bool
    """Which of the next two `expected_interval` is."""
    normalized_interval: float
    """The mean interval, in years, of the females that breed again within the horizon."""
    truncated_interval: float
    """The unnormalised interval, in years, which counts the other females as intervals of zero. It
    is Eq. 3 of Arso Civil et al. (2017)."""
    interval_mass: float
    """The probability of another birth within the horizon."""
    observed_mean: float
    """The plain mean of the completed intervals in the rows, in years. It ignores open intervals
    and missed births."""
    population_average: Average
    """The same quantities for a female picked at random, in years picked at random."""
    rows: int
    """How many were fitted. Each is one female in one step."""
    females: int
    """How many have rows."""
    births: int
    """How many of the rows have a birth."""
    years: list[int]
    """The first and last years of the rows. Empty for spans with no dates."""
    dropped_rows: dict[str, int]
    """How many rows were left out, by reason."""
    capture_probability: float | None
    """The proportion of years in which a female was seen, between her first and last sightings.
    None where the table cannot tell."""
    horizon: int
    """The longest interval summed over, in years, rounded up."""
    step: str = "year"
    """The time that one row covers: "year", "month" or "week"."""
    unit: str = "years"
    """The unit of the table's durations, or else of the step. All quantities are in years."""
    yspb: np.ndarray | None = None
    """For spans and dated births, the wait in years at each value of `hazard`."""
    waiting: Waiting | None = None
    """For spans and dated births, the proportion with no further birth yet, by the wait."""
    first_birth: FirstBirth | None = None
    """The fit behind `age_at_first_birth`, if it was asked for."""
    formula: str
    """The best model, in R's spelling."""
    log_likelihood: float
    """At the estimates, with the random effects integrated out."""
    aic: float
    """Akaike's information criterion; lower is better."""
    coefficients: dict[str, Estimate]
    """The fixed effects on the logit of the hazard, by term."""
    separated_terms: list[str]
    """The terms that predict some rows perfectly. They have no standard errors or limits."""
    covariance: np.ndarray
    """Of the coefficients, in their order, of shape (coefficients, coefficients)."""
    random_sd: dict[str, float]
    """Each random effect's SD on the logit scale, by grouping. Zero for an effect that the model
    does not have."""
    random_sd_limits: dict[str, Estimate]
    """The SDs that the model has, with their limits."""
    hazard: np.ndarray
    """The probability of a birth 1, 2, ... steps after the last, given none since, of shape
    (steps,)."""
    hazard_limits: np.ndarray | None = None
    """Its lower and upper 95% limits, of shape (2, steps)."""
    interval_probability: np.ndarray
    """The probability that the next birth falls in each of those steps. It sums to
    `interval_mass`."""
    interval_probability_limits: np.ndarray | None = None
    """Its lower and upper 95% limits, of shape (2, steps)."""
    observed_rows: np.ndarray
    """How many rows there are at each of those steps."""
    observed_births: np.ndarray
    """How many of them have a birth."""
    effects: dict[str, Effects]
    """The estimated effect of each female, year or other level, by grouping."""
    candidates: list[Candidate]
    """Every model that was tried, in order of AIC."""
    bootstrap: Resampling | None = None
    """How the limits were found. None with no draws."""
    states: int | None = None
    """In the missed-births model, the wait in years after which the hazard is level."""
    survival: Estimate | None = None
    """In the missed-births model, the probability that a female survives a year."""
    detection: Estimate | None = None
    """In the missed-births model, the probability that a living female is seen in a year."""
    detection_by_year: dict[str, Estimate] | None = None
    """The same for each calendar year, if it differs by year."""
    birth_detection: float | None = None
    """The probability of being seen in the year of a birth, if that has its own."""
    birth_detection_odds: Estimate | None = None
    """The odds of being seen in a birth year, over those in another."""
    missed_births: MissedBirths | None = None
    """In the missed-births model, the probability of a birth in each unseen year."""
    diagnostics: Diagnostics | None = None
    """With `posterior=True`, whether the draws can be trusted."""
    influence: dict[str, float] | None = None
    """If it was asked for, how far each female moves the interval, in years: its slope in her
    weight."""
    corrected: "IntervalFit | None" = None
    """Under `gaps="auto"`, the fit of the missed-births model, if unseen years called for one."""
    fit_checks: dict[str, FitCheck] | None = None
    """The data against studies simulated from the fit, by what was counted. They are those of the
    corrected fit, if there is one."""
    history_grid: HistoryGrid | None = None
    """The histories as they were read, for the report's chart. Not kept for over 12 groups."""
    coding: dict[str, Any]
    """The levels, knots and scales that `predict` needs."""
    draws: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    """The interval, fecundity and coefficients of each draw. Not kept for groups or in JSON."""

    def headline(self) -> dict[str, object]:
        others = ("observed_mean", "interval_mass", "rows", "females", "births", "aic", "formula")
        cells: dict[str, object] = {
            **self.expected_interval.cells("expected_interval"),
            **self.fecundity.cells("fecundity"),
            **{name: getattr(self, name) for name in others},
        }
        for name in ("median_interval", "litter_size", "young_per_year", "age_at_first_birth"):
            if estimate := getattr(self, name):
                cells |= estimate.cells(name)
        if self.corrected:
            cells |= self.corrected.expected_interval.cells("corrected_interval")
            cells |= self.corrected.fecundity.cells("corrected_fecundity")
            if self.corrected.young_per_year:
                cells |= self.corrected.young_per_year.cells("corrected_young_per_year")
        return cells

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
        """The draws of `posterior=True`, in the container of whichever ArviZ is installed."""
        return to_arviz(self.draws)

    def predict(self, data: NewData | None = None) -> pd.DataFrame:
        """The probability of a birth in one step, for each row of a DataFrame or dict.

        `typical` sets the random effects to zero and has 95% Wald limits. `average` averages
        over them. Given a grouping's columns, `individual` uses the effects that the fit knows
        and averages over the rest. With no data, the result is the hazard table.

        Args:
            data: A column for each variable of the formula, with `yspb` in years.

        Returns:
            A row for each row of `data`.
        """
        return self._hazard_table() if data is None else _predict(self, data)


def _predict(fit: IntervalFit, new: NewData) -> pd.DataFrame:
    data = _as_frame(new)
    design = _design(fit, data)
    logit = design @ [coefficient.estimate for coefficient in fit.coefficients.values()]
    margin = Z95 * np.sqrt(np.einsum("ij,jk,ik->i", design, fit.covariance, design).clip(0))
    # A row that involves a separated term has no Wald limits, as that term has none.
    separated = [name in fit.separated_terms for name in fit.coefficients]
    margin[design[:, separated].any(axis=1)] = np.nan
    variance = np.full(len(data), sum(sd**2 for sd in fit.random_sd.values()))
    predicted = {
        "typical": expit(logit),
        "typical_lower": expit(logit - margin),
        "typical_upper": expit(logit + margin),
        "average": _averaged(logit, variance),
    }
    named = [name for name in fit.random_sd if set(grouping_parts(name)) <= set(data)]
    for name in named:
        if effects := fit.effects.get(name):
            known = dict(zip(effects.level, effects.effect, strict=True))
            levels = data[grouping_parts(name)].map(as_text).agg(":".join, axis=1)
            effect = levels.map(known).astype(float)
            logit = logit + effect.fillna(0).to_numpy()
            variance = variance - effect.notna().to_numpy() * fit.random_sd[name] ** 2
    if named:
        predicted["individual"] = _averaged(logit, variance.clip(0))
    return pd.DataFrame(predicted, index=data.index)


def continued_logits(fit: IntervalFit, years: int) -> np.ndarray:
    """The reported hazard's logits, carried past the horizon by the formula's terms in the wait.

    They stop at the horizon if the wait interacts with a covariate, or has no value beyond it.
    """
    logits = to_logit(fit.hazard.clip(_LEAST_HAZARD, 1 - _LEAST_HAZARD))
    terms = parse_formula(fit.formula).terms
    formula = Formula(tuple(t for t in terms if not t or "yspb" in Formula((t,)).variables))
    if formula.variables != ["yspb"] or years <= fit.horizon:
        return logits
    wait = np.minimum(np.arange(fit.horizon, years + 1.0), fit.states or years)
    try:
        names, design = design_matrix(formula, {"yspb": wait}, dict(fit.coding["state"]), len(wait))
    except InputError:
        return logits
    if not fit.coefficients.keys() >= set(names):
        return logits
    part = design @ [fit.coefficients[name].estimate for name in names]
    return np.append(logits, logits[-1] + part[1:] - part[0])


def _as_frame(data: NewData) -> pd.DataFrame:
    """In a dict, a single value stands for every row."""
    if isinstance(data, pd.DataFrame):
        return data
    lengths = {np.size(values) for values in data.values() if np.ndim(values)}
    if len(lengths) > 1:
        raise InputError("predict needs lists of one length.")
    return pd.DataFrame(data, index=None if lengths else [0])


def _design(fit: IntervalFit, data: pd.DataFrame) -> np.ndarray:
    formula = parse_formula(fit.formula)
    variables = {name: _variable(fit, data, name) for name in formula.variables}
    if fit.states and "yspb" in variables:
        variables["yspb"] = np.minimum(variables["yspb"], fit.states)
    return named_columns(formula, variables, fit.coding["state"], len(data), fit.coefficients)


def _variable(fit: IntervalFit, data: pd.DataFrame, name: str) -> np.ndarray:
    """A column as text or as numbers, whichever it was in the fit."""
    if name not in data:
        raise InputError(f'predict needs a column "{name}", which the model {fit.formula} uses.')
    column, textual = data[name], name in fit.coding["textual"]
    values = column.map(as_text) if textual else pd.to_numeric(column, errors="coerce")
    if (bad := (values.isna() | column.isna()).to_numpy()).any():
        row = bad.argmax()
        raise InputError(f'Row {row + 1}: {name} is "{column.iloc[row]}", which cannot be used.')
    # Python writes True where a file from R or a spreadsheet had TRUE.
    levels = fit.coding["state"].get(f"levels of {name}", ())
    if textual and column.dtype == bool and "True" not in levels:
        values = values.str.upper()
    return values.to_numpy(object if textual else float)


def _averaged(logit: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The mean probability over a normal effect of this variance."""
    nodes, weights = normal_quadrature(_NODES)
    return expit(logit[:, None] + np.sqrt(variance)[:, None] * nodes) @ weights
