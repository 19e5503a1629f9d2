"""The result of `fit_vital_rates`."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from natality.analyses.history_grid import HistoryGrid
from natality.analyses.inference.fit_checks import FitCheck, check_tables
from natality.analyses.result import UNSAVED, Estimate, Resampling, Result, estimate_table
from natality.analyses.vitals.goodness_of_fit import GoodnessOfFit
from natality.engine.status import Status


@dataclass(frozen=True)
class RankedModel:
    """One line of the ranking. A model with no valid fit has no numbers."""

    formulas: dict[str, str]
    """The formula of each rate, by its name."""
    status: Status
    """How its fit ended."""
    parameters: int | None = None
    """How many it estimates."""
    log_likelihood: float | None = None
    """At the estimates."""
    aic: float | None = None
    """Akaike's information criterion; lower is better."""
    delta_aic: float | None = None
    """Its AIC less the best model's."""
    identified: bool | None = None
    """Whether the data separate all its rates. If not, it leads only for want of another."""


@dataclass(frozen=True)
class RateValue:
    """A rate for one occasion, at some values of its formula's variables."""

    at: dict[str, str]
    """The value of each variable, as text. Empty for a constant rate."""
    value: Estimate
    """The probability."""


@dataclass(frozen=True)
class DetectionClass:
    """Animals that are equally easy to see."""

    share: Estimate
    """Their share of all the animals."""
    detection: Estimate
    """The probability that one of them, if alive, is seen on an occasion."""


@dataclass(frozen=True)
class StateRates:
    """The average rates for one occasion in each living state, from which studies are simulated.

    The states are with a calf of age 0 to the weaning age, and then alone for 1 to `states`.
    """

    survival: np.ndarray
    """Of an adult, in each state that she leaves."""
    calf_survival: np.ndarray
    """Of her calf, in each state that she leaves."""
    birth: np.ndarray
    """The probability of a birth if she has no calf to keep, in each state that she leaves."""
    detection: np.ndarray
    """The probability that she is seen, in each state that she enters."""
    calf_detection: np.ndarray
    """That her calf is then recorded, in each state that she enters."""


@dataclass(kw_only=True, eq=False, repr=False)
class VitalFit(Result):
    """The result of `fit_vital_rates`: survival, detection and breeding.

    What a study with no calves cannot give is None or empty. A quantity has no limits if it is on a
    boundary, or if the data do not determine it.
    """

    kind = "vitals"
    adult_survival: Estimate
    """The probability that an adult survives a year, averaged over years and states."""
    detection: Estimate
    """The probability that a living adult is seen on an occasion, averaged likewise."""
    calf_survival: list[Estimate]
    """A calf's yearly survival at each age from 0 until weaning, given that the mother lives."""
    calf_detection: list[Estimate]
    """The probability that a calf of each age from 0 is recorded, given that the mother is seen."""
    expected_interval: Estimate | None = None
    """Years between births, for a female that lives and breeds again within the horizon."""
    interval_after_loss: Estimate | None = None
    """The years between births if the calf dies before weaning."""
    interval_after_weaning: Estimate | None = None
    """The years between births if it is weaned."""
    fecundity: Estimate | None = None
    """Births of both sexes a female and year: the reciprocal of `expected_interval`."""
    lambda_: Estimate | None = field(default=None, metadata={"key": "lambda"})
    """The factor by which the population multiplies in a year. It needs `maturity_age`. In JSON it
    is `lambda`."""
    elasticities: dict[str, Estimate] | None = None
    """The per cent change in lambda for a change of 1% in each rate, by its name."""
    detection_classes: list[DetectionClass] | None = None
    """With two classes, each one's share and detection. The harder to see comes first."""
    interval_probability: np.ndarray | None = None
    """The probability that the next birth comes 1, 2, ... occasions after the last, of shape
    (horizon,)."""
    interval_mass: float | None = None
    """Its sum: the probability of another birth within the horizon."""
    horizon: int | None = None
    """The longest interval summed over, in occasions."""
    animals: int
    """How many were fitted."""
    histories: int
    """How many of their histories are distinct."""
    years: list[int]
    """The first and last years of the study."""
    occasion_length: float
    """The years from one occasion to the next. It is 1 if there are `occasion_lengths`."""
    occasion_lengths: list[float] | None = None
    """Those years one by one, if they differ. Every rate of survival is then for one year."""
    weaning_age: int
    """The greatest age, in occasions, at which a calf is with its mother."""
    states: int
    """The wait, in occasions, after which the probability of a birth is level."""
    start: str
    """Where a history begins: at her first recorded "birth", or her first "sighting"."""
    formulas: dict[str, str]
    """The best model's formula for each rate, by its name."""
    log_likelihood: float
    """At the estimates."""
    aic: float
    """Akaike's information criterion; lower is better."""
    parameters: int
    """How many the best model estimates."""
    starts: int
    """How many starting points the search tried."""
    agreeing_starts: int
    """How many of them led to this fit. If only one did, a better fit may exist."""
    coefficients: dict[str, dict[str, Estimate]]
    """On the logit scale, by rate and then by term."""
    rates: dict[str, list[RateValue]]
    """Each rate as a probability for one occasion, at each value of its formula's variables."""
    state_rates: StateRates
    """The average rates in each state, from which `run_study` simulates."""
    on_boundary: list[str]
    """The names of the probabilities that were estimated at 0 or 1."""
    not_identified: list[str]
    """The names of the quantities that the data do not determine."""
    candidates: list[RankedModel]
    """Every model that was tried: the best one, and then the others by AIC."""
    bootstrap: Resampling | None = None
    """How the limits were found. None with no draws."""
    fit_checks: dict[str, FitCheck] | None = None
    """The data against studies simulated from the fit, by what was counted."""
    goodness_of_fit: GoodnessOfFit | None = None
    """The standard tests of capture histories, which depend on no model."""
    history_grid: HistoryGrid | None = None
    """The histories as they were read, for the report's chart. Not kept for over 12 groups."""
    draws: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    """The main quantities of each draw. Not kept for groups or in JSON."""

    def figures(self) -> dict[str, Estimate]:
        """The main quantities that this fit has, by name."""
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
