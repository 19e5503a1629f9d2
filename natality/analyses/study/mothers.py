"""A study whose truth is a fit of vital rates: each replicate is analysed as the real one was."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from natality.analyses.formula.parse import Formula
from natality.analyses.reading import open_table
from natality.analyses.result import Result
from natality.analyses.run import Run
from natality.analyses.study.result import Scenario
from natality.analyses.vitals.fit import analyse
from natality.analyses.vitals.result import VitalFit
from natality.analyses.vitals.settings import Settings, rate_formula
from natality.analyses.vitals.simulate import as_sightings, simulated_events
from natality.analyses.vitals.studies import STATE_VARIABLES
from natality.engine.status import Status
from natality.errors import InputError
from natality.fitting.study import Outcome, Population
from natality.models.life_cycle import interval_distribution, stable_distribution
from natality.models.vitals import VitalRates
from natality.models.vitals_simulation import Mothers

# The limits' own noise averages out over replicates, so they need fewer draws than one analysis.
_DRAWS = 1000
# A rate of exactly 0 or 1 would have no finite logit.
_NEAR_CERTAIN = 1e-9
_WIDEST_SHIFT = 50.0


def _logit(probability: np.ndarray | list[float]) -> np.ndarray:
    return logit(np.clip(probability, _NEAR_CERTAIN, 1 - _NEAR_CERTAIN))


@dataclass(frozen=True)
class MothersDesign:
    """What all of the scenarios share. Years are the fit's occasions."""

    fit: VitalFit
    population: Population
    replicates: int
    survival: float | None
    recruitment: float
    horizon: int | None
    seed: int

    def __post_init__(self) -> None:
        if self.fit.expected_interval is None:
            raise InputError("--fit records no calves, so it has no interval for a study to score.")

    @property
    def rates(self) -> VitalRates[Any]:
        rates = VitalRates(**vars(self.fit.state_rates))
        if self.survival is None:
            return rates
        each = np.full_like(rates.survival, self.survival**self.fit.occasion_length)
        return rates._replace(survival=each)

    @property
    def truth(self) -> float:
        longest = self.horizon or self.population.years
        distribution = jax.jit(interval_distribution, static_argnums=(1, 2))
        probability = np.sum(distribution(self.rates, self.fit.weaning_age, longest), axis=0)
        mean = np.average(np.arange(1, longest + 1), weights=probability)
        return float(mean * self.fit.occasion_length)

    def _mothers(self, capture: float) -> Mothers:
        """Detection is shifted on the logit scale, until its mean is `capture`."""
        classes, rates = self.fit.detection_classes or [], self.rates
        proportion = np.array([each.share.estimate for each in classes] or [1.0])
        shift = _logit([each.detection.estimate for each in classes] or [0.5])
        stable = np.asarray(
            jax.jit(stable_distribution, static_argnums=1)(rates, self.fit.weaning_age)
        )
        logits = _logit(rates.detection) + shift[:, None]
        wanted = min(capture, 1 - _NEAR_CERTAIN)
        level = brentq(
            lambda guess: proportion @ expit(logits + guess) @ stable - wanted,
            -_WIDEST_SHIFT,
            _WIDEST_SHIFT,
        )
        detection = expit(_logit(rates.detection))
        return Mothers(
            rates._replace(detection=detection), self.recruitment, proportion, shift + level
        )

    def _formula(self, rate: str) -> Formula | None:
        """The fit's own. Covariates are not simulated, so one that has them is chosen anew."""
        if rate not in self.fit.formulas:
            return None
        formula = rate_formula(rate, self.fit.formulas[rate])
        simulated = {"year", *getattr(STATE_VARIABLES, rate)}
        return formula if simulated.issuperset(formula.variables) else None

    @property
    def _settings(self) -> Settings:
        return Settings(
            formulas=VitalRates(*map(self._formula, VitalRates._fields)),
            weaning_age=self.fit.weaning_age,
            horizon=self.horizon,
            start=self.fit.start,
            detection_classes=len(self.fit.detection_classes or [None]),
            occasion_length=self.fit.occasion_length,
            draws=_DRAWS,
            seed=self.seed,
            grouped=True,
        )

    def outcomes(self, run: Run, scenario: Scenario) -> Outcome:
        mothers, weaning_age = self._mothers(scenario.capture), self.fit.weaning_age
        events = simulated_events(
            run.batcher, mothers, weaning_age, self.population, self.replicates, self.seed
        )
        sightings = as_sightings(events[:, -scenario.length :], self.fit.years[0])
        results: list[Result | None] = [None] * self.replicates
        if len(sightings):
            table = open_table(sightings, {"by": "study"})
            for result in analyse(run, table, ["study"], self._settings):
                results[int(result.group["study"]) - 1] = result
        return _stacked(results)


def _stacked(results: list[Result | None]) -> Outcome:
    """A replicate with no result had no sightings, and one with no interval had no calves."""
    limits = np.full((len(results), 3), np.nan)
    status: Any = np.full(len(results), Status.INVALID_DATA)
    for place, result in enumerate(results):
        if isinstance(result, VitalFit) and (interval := result.expected_interval):
            limits[place] = np.array([interval.estimate, interval.lower, interval.upper], float)
            status[place] = result.status
        elif result is not None and not result.status.usable:
            status[place] = result.status
    estimate, lower, upper = limits.T
    return Outcome(estimate, lower, upper, status, columns_needed=np.zeros_like(status))
