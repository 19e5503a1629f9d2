"""The result of `fit_vital_rates`."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from natality.analyses.fit_checks import FitCheck, check_tables
from natality.analyses.result import UNSAVED, Estimate, Resampling, Result, estimate_table
from natality.engine.status import Status


@dataclass(frozen=True)
class RankedModel:
    """One line of the ranking. A model with no valid fit has no figures."""

    formulas: dict[str, str]
    status: Status
    parameters: int | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    delta_aic: float | None = None
    identified: bool | None = None
    """Whether the data separate all its rates. If not, it leads only for want of another."""


@dataclass(frozen=True)
class RateValue:
    """A rate for one occasion, at some values of its formula's variables."""

    at: dict[str, str]
    value: Estimate


@dataclass(frozen=True)
class DetectionClass:
    share: Estimate
    detection: Estimate


@dataclass(frozen=True)
class StateRates:
    """The average rates for one occasion in each living state, from which studies are simulated.

    The states are with a calf of age 0 to the weaning age, and then alone for 1 to `states`.
    """

    survival: np.ndarray
    calf_survival: np.ndarray
    birth: np.ndarray
    detection: np.ndarray
    calf_detection: np.ndarray


@dataclass(kw_only=True, eq=False, repr=False)
class VitalFit(Result):
    """Survival, detection and breeding. What a study with no calves cannot give is None or empty.

    A figure has no limits if it is on a boundary, or if the data do not determine it.
    """

    kind = "vitals"
    adult_survival: Estimate
    """By the year, as are the calves' survival and the growth rate."""
    detection: Estimate
    calf_survival: list[Estimate]
    """From each age to the next, given that the mother lives."""
    calf_detection: list[Estimate]
    """At each age, given that the mother is seen."""
    expected_interval: Estimate | None = None
    """Years between births, for a female that lives and breeds again within the horizon."""
    interval_after_loss: Estimate | None = None
    interval_after_weaning: Estimate | None = None
    fecundity: Estimate | None = None
    """Births of both sexes a female and year: the reciprocal of `expected_interval`."""
    lambda_: Estimate | None = field(default=None, metadata={"key": "lambda"})
    elasticities: dict[str, Estimate] | None = None
    detection_classes: list[DetectionClass] | None = None
    interval_probability: np.ndarray | None = None
    interval_mass: float | None = None
    horizon: int | None = None
    animals: int
    histories: int
    """How many are distinct."""
    years: list[int]
    occasion_length: float
    weaning_age: int
    states: int
    start: str
    formulas: dict[str, str]
    log_likelihood: float
    aic: float
    parameters: int
    starts: int
    agreeing_starts: int
    coefficients: dict[str, dict[str, Estimate]]
    rates: dict[str, list[RateValue]]
    state_rates: StateRates
    on_boundary: list[str]
    not_identified: list[str]
    candidates: list[RankedModel]
    bootstrap: Resampling | None = None
    fit_checks: dict[str, FitCheck] | None = None
    draws: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    """The main figures of each draw. Not kept for groups or in JSON."""

    def figures(self) -> dict[str, Estimate]:
        """The main figures that this fit has, by name."""
        named = {
            "adult_survival": self.adult_survival,
            "detection": self.detection,
            **{f"calf_survival_{age}": each for age, each in enumerate(self.calf_survival)},
            **{f"calf_detection_{age}": each for age, each in enumerate(self.calf_detection)},
            "expected_interval": self.expected_interval,
            "interval_after_loss": self.interval_after_loss,
            "interval_after_weaning": self.interval_after_weaning,
            "fecundity": self.fecundity,
            "lambda": self.lambda_,
        }
        return {name: each for name, each in named.items() if each is not None}

    def headline(self) -> dict[str, object]:
        cells: dict[str, object] = {}
        for name, estimate in self.figures().items():
            cells.update(estimate.cells(name))
        return cells | {"animals": self.animals, "aic": self.aic}

    def tables(self) -> dict[str, pd.DataFrame]:
        """figures, rates, coefficients and candidates; and, where they exist, several more."""
        rates = [
            {"rate": rate, "at": ", ".join(map(" = ".join, row.at.items()))} | vars(row.value)
            for rate, rows in self.rates.items()
            for row in rows
        ]
        coefficients = [
            {"rate": rate, "term": term} | vars(estimate)
            for rate, terms in self.coefficients.items()
            for term, estimate in terms.items()
        ]
        numeric = dict.fromkeys(vars(self.adult_survival), float)
        ranking = [
            line.formulas | vars(line) | {"status": line.status.label} for line in self.candidates
        ]
        tables = {
            "figures": estimate_table(self.figures(), "figure"),
            "rates": pd.DataFrame(rates, columns=["rate", "at", *numeric]).astype(numeric),
            "coefficients": pd.DataFrame(coefficients).astype(numeric),
            "candidates": pd.DataFrame(ranking).drop(columns="formulas"),
        }
        if self.elasticities:
            tables["elasticities"] = estimate_table(self.elasticities, "rate")
        if self.interval_probability is not None:
            years = self.occasion_length * np.arange(1, len(self.interval_probability) + 1)
            tables["intervals"] = pd.DataFrame(
                {"years": years, "probability": self.interval_probability}
            )
        tables |= check_tables(self.fit_checks)
        return tables if self.draws is None else tables | {"draws": self.draws}
