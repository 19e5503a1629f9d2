"""What the mixed model, the missed-births model and the posterior have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from natality.analyses.inference.fit_checks import FitCheck
from natality.analyses.inference.ranking import aic, akaike_weights
from natality.analyses.inference.resampling import Resampled
from natality.analyses.intervals import advice
from natality.analyses.intervals.result import Candidate, IntervalFit
from natality.analyses.intervals.settings import Settings
from natality.analyses.intervals.studies import Studies
from natality.engine.batch.batcher import Batcher
from natality.engine.mixed_fit import MixedFit
from natality.engine.status import Status
from natality.fitting.intervals import Reporting
from natality.fitting.model import Model
from natality.fitting.replicates import Refit


class Ranking(NamedTuple):
    """How every candidate fared. Each array is studies by candidates."""

    log_likelihood: np.ndarray
    parameters: np.ndarray
    status: np.ndarray

    def best(self) -> np.ndarray:
        """Each study's candidate of lowest AIC; with no valid fit, its first."""
        return aic(*self).argmin(axis=1)

    def lines(self, formulas: list[str], tried: np.ndarray) -> list[list[Candidate]]:
        """By AIC; then the candidates that failed, and last those that could not be `tried`."""
        criteria = aic(*self)
        order = np.lexsort((~tried, criteria))
        delta, weight = criteria - criteria.min(axis=1, keepdims=True), akaike_weights(criteria)
        columns = self.status, self.parameters, self.log_likelihood, criteria, delta, weight
        codes, *numbers = (np.take_along_axis(each, order, 1).ravel().tolist() for each in columns)
        rows = zip(order.ravel().tolist(), map(Status, codes), *numbers, strict=True)
        lines = [
            Candidate(formulas[index], status, *(values if status.usable else ()))
            for index, status, *values in rows
        ]
        return [lines[at : at + len(formulas)] for at in range(0, len(lines), len(formulas))]


def hazard_draws(method: str, coefficients: Any, sd: Any, status: Any = None) -> Resampled[Refit]:
    """Of a study's whitened coefficients and each grouping's SD. Only refits have a `status`."""
    noun = "draws" if status is None else "refits"
    status = np.full(len(sd), Status.CONVERGED) if status is None else status
    return Resampled(method, Refit(coefficients, sd, status), status, noun)


class Estimator(ABC):
    """A way to estimate the hazard of birth, which holds each study's best fit once it has run.

    It refuses bad studies when it is made. `fit` is called first, and the other methods only for
    studies that have a valid fit. Coefficients are whitened and padded.
    """

    def __init__(self, batcher: Batcher, studies: Studies, settings: Settings) -> None:
        self.batcher, self.studies, self.settings = batcher, studies, settings
        count, width, groupings = len(studies), int(studies.width.max()), len(studies.groupings)
        self.ranking = Ranking(
            log_likelihood=np.full(studies.estimable.shape, np.nan),
            parameters=studies.width + studies.random.sum(axis=1),
            # A candidate that is never fitted, for its columns are collinear, keeps this status.
            status=np.full(studies.estimable.shape, Status.NOT_IDENTIFIED),
        )
        self.candidate, self.status = np.zeros((2, count), int)
        self.log_likelihood = np.zeros(count)
        self.coefficients = np.zeros((count, width))
        self.covariance = np.zeros((count, width, width))
        """Of the coefficients."""
        self.runaway = np.zeros((count, width))
        """Under separation, the direction in which the coefficients are unbounded."""
        self.variances = np.zeros((count, groupings))
        """Of each of the studies' groupings."""
        self.variance_covariance = np.zeros((count, groupings, groupings))
        self.cross_covariance = np.zeros((count, width, groupings))
        """Of the coefficients with the variances."""
        sizes = {name: len(levels.position) for name, levels in studies.groupings.items()}
        self.effects = {name: np.zeros(size) for name, size in sizes.items()}
        """By grouping, the conditional mode of each of its `Levels`."""
        self.effect_sd = {name: np.zeros(size) for name, size in sizes.items()}

    @abstractmethod
    def fit(self) -> None:
        """Rank each study's candidates, and `keep` the best one's fit."""

    @abstractmethod
    def resample(self, chosen: np.ndarray) -> Iterator[tuple[int, Resampled[Refit]]]:
        """The refits, or the posterior draws, of each chosen study."""

    @abstractmethod
    def check(self, study: int) -> dict[str, FitCheck]:
        """What was observed, against what the study's fit gives when it is simulated."""

    @abstractmethod
    def model_and_data(self, study: int, reporting: Reporting) -> tuple[Model, Any]:
        """The study's best model, with its data unpadded."""

    def extend(self, result: IntervalFit, study: int, intervals: np.ndarray | None) -> None:  # noqa: B027
        """Add what only this estimator knows. `intervals` are the study's draws, if it has any."""

    def candidates(self, chosen: np.ndarray) -> list[list[Candidate]]:
        """Each chosen study's ranking."""
        ranking = Ranking(*(values[chosen] for values in self.ranking))
        return ranking.lines(list(map(str, self.studies.formulas)), self.studies.estimable[chosen])

    def rank(self, study: np.ndarray | int, candidate: np.ndarray | int, fits: MixedFit) -> None:
        self.ranking.status[study, candidate] = fits.status
        self.ranking.log_likelihood[study, candidate] = fits.log_likelihood

    def keep(self, study: np.ndarray, candidate: np.ndarray, fits: MixedFit) -> None:
        """Take these studies' best models from a stack of fits, which may be padded otherwise."""
        padded, order = fits.coefficients.shape[1], self.studies.order
        width = min(padded, self.coefficients.shape[1])
        self.candidate[study] = candidate
        self.status[study] = fits.status
        self.log_likelihood[study] = fits.log_likelihood
        self.coefficients[study, :width] = fits.coefficients[:, :width]
        self.covariance[study, :width, :width] = fits.covariance[:, :width, :width]
        self.runaway[study, :width] = fits.runaway[:, :width]
        self.variances[np.ix_(study, order)] = fits.variances
        among, between = fits.covariance[:, padded:, padded:], fits.covariance[:, :width, padded:]
        self.variance_covariance[np.ix_(study, order, order)] = among
        self.cross_covariance[np.ix_(study, np.arange(width), order)] = between

        groupings = list(self.studies.groupings.items())
        for place, (name, levels) in enumerate(groupings[index] for index in order):
            runs, where = levels.runs.select(study)
            # All but the subjects' levels lie in one sequence.
            first = runs.spread(self.studies.edges[study, place - 1]) if place else 0
            for kept, found in ((self.effects, fits.effects), (self.effect_sd, fits.effect_sd)):
                stacked = found.occasion if place else found.subject
                kept[name][where] = stacked[runs.group, first + runs.place]

    @cached_property
    def coverages(self) -> list[advice.Coverage]:
        return advice.coverages(self.studies, self.settings.rules)

    @property
    def widths(self) -> np.ndarray:
        return self.studies.width[np.arange(len(self.studies)), self.candidate]

    def width(self, study: int) -> int:
        return int(self.studies.width[study, self.candidate[study]])

    def transform(self, study: int) -> np.ndarray:
        """From a study's whitened coefficients to the user's."""
        width = self.width(study)
        return self.studies.designs[self.candidate[study]].transform[study, :width, :width]
