"""What the mixed model, the missed-births model and the posterior have in common."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from natality.analyses.inference.fit_checks import FitCheck
from natality.analyses.inference.resampling import Resampled
from natality.analyses.intervals.groupings import Levels
from natality.analyses.intervals.result import Candidate, IntervalFit
from natality.analyses.intervals.studies import Studies
from natality.engine.mixed_fit import MixedFit
from natality.engine.status import Status, usable
from natality.fitting.intervals import Reporting
from natality.fitting.model import Model
from natality.fitting.replicates import Refit


class Ranking(NamedTuple):
    """How every candidate fared. Each array is studies by candidates."""

    status: np.ndarray
    log_likelihood: np.ndarray
    parameters: np.ndarray

    @classmethod
    def unfitted(cls, studies: Studies) -> "Ranking":
        """A candidate that is never fitted, for its columns are collinear, keeps this status."""
        size = studies.estimable.shape
        parameters = studies.width + studies.random.sum(axis=1)
        return cls(np.full(size, Status.NOT_IDENTIFIED), np.full(size, np.nan), parameters)

    @property
    def aic(self) -> np.ndarray:
        """Infinite where there is no valid fit."""
        return np.where(usable(self.status), 2 * (self.parameters - self.log_likelihood), np.inf)

    def leaders(self) -> np.ndarray:
        """Each study's candidate of lowest AIC; with no valid fit, its first."""
        return self.aic.argmin(axis=1)


class LevelEffects(NamedTuple):
    """The conditional mode and SD of each of the `Levels` of a random effect."""

    effect: np.ndarray
    sd: np.ndarray

    def fill(
        self,
        levels: Levels,
        study: np.ndarray,
        effect: np.ndarray,
        sd: np.ndarray,
        first: np.ndarray | None = None,
    ) -> None:
        """From arrays with a padded row for each of these studies, which may hold other levels
        before their `first`."""
        runs, places = levels.runs.select(study)
        column = runs.place if first is None else runs.place + runs.spread(first)
        self.effect[places] = effect[runs.group, column]
        self.sd[places] = sd[runs.group, column]


@dataclass(frozen=True)
class HazardFits:
    """Each study's leading model of the hazard. Coefficients are whitened and padded."""

    studies: Studies
    ranking: Ranking
    status: np.ndarray
    log_likelihood: np.ndarray
    coefficients: np.ndarray
    covariance: np.ndarray
    """Of the coefficients."""
    runaway: np.ndarray
    """Under separation, the direction in which the coefficients are unbounded."""
    variances: np.ndarray
    """Of each of the studies' groupings."""
    variance_covariance: np.ndarray
    cross_covariance: np.ndarray
    """Of the coefficients with the variances."""
    effects: dict[str, LevelEffects]
    candidate: np.ndarray
    candidates: dict[int, list[Candidate]] = field(default_factory=dict)
    """By study, its ranking, from an estimator that tries a formula in more ways than one."""

    @classmethod
    def empty(cls, studies: Studies, ranking: Ranking) -> Self:
        count, width = len(studies), int(studies.width.max())
        levels = studies.groupings
        return cls(
            studies=studies,
            ranking=ranking,
            status=np.zeros(count, int),
            log_likelihood=np.zeros(count),
            coefficients=np.zeros((count, width)),
            covariance=np.zeros((count, width, width)),
            runaway=np.zeros((count, width)),
            variances=np.zeros((count, len(levels))),
            variance_covariance=np.zeros((count, len(levels), len(levels))),
            cross_covariance=np.zeros((count, width, len(levels))),
            effects={
                name: LevelEffects(*np.zeros((2, len(level.position))))
                for name, level in levels.items()
            },
            candidate=np.zeros(count, int),
        )

    def fill_parameters(
        self, study: np.ndarray, candidate: np.ndarray, fits: MixedFit, groupings: np.ndarray
    ) -> None:
        """Take these studies' leaders from a stack of fits, which may be padded otherwise.

        `groupings` are those whose variances the fits have, in order.
        """
        padded = fits.coefficients.shape[1]
        width = min(padded, self.coefficients.shape[1])
        self.candidate[study] = candidate
        self.status[study] = fits.status
        self.log_likelihood[study] = fits.log_likelihood
        self.coefficients[study, :width] = fits.coefficients[:, :width]
        self.covariance[study, :width, :width] = fits.covariance[:, :width, :width]
        self.runaway[study, :width] = fits.runaway[:, :width]
        self.variances[np.ix_(study, groupings)] = fits.variances
        among, between = fits.covariance[:, padded:, padded:], fits.covariance[:, :width, padded:]
        self.variance_covariance[np.ix_(study, groupings, groupings)] = among
        self.cross_covariance[np.ix_(study, np.arange(width), groupings)] = between

    def fill(self, study: np.ndarray, candidate: np.ndarray, fits: MixedFit) -> None:
        """The parameters and the effects, from fits on grids."""
        self.fill_parameters(study, candidate, fits, np.arange(2))
        effects, sd = fits.effects, fits.effect_sd
        self.effects["female"].fill(
            self.studies.females, study, np.asarray(effects.subject), np.asarray(sd.subject)
        )
        self.effects["year"].fill(
            self.studies.years, study, np.asarray(effects.occasion), np.asarray(sd.occasion)
        )

    @property
    def variance_errors(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # A failed fit may have any covariance.
            return np.sqrt(self.variance_covariance.diagonal(0, 1, 2))

    @property
    def widths(self) -> np.ndarray:
        return self.studies.width[np.arange(len(self.studies)), self.candidate]

    def width(self, study: int) -> int:
        return int(self.studies.width[study, self.candidate[study]])

    def transform(self, study: int) -> np.ndarray:
        """From a study's whitened coefficients to the user's."""
        width = self.width(study)
        return self.studies.designs[self.candidate[study]].transform[study, :width, :width]


class Draws(NamedTuple):
    """A study's draws of the whitened coefficients, and of each grouping's SD."""

    coefficients: np.ndarray
    sd: np.ndarray
    status: np.ndarray


def as_draws(refits: Resampled[Refit], width: int) -> Resampled[Draws]:
    """Refits without their padding."""
    coefficients, sd, _ = map(np.asarray, refits.replicates)
    draws = Draws(coefficients[:, :width], sd, refits.status)
    return replace(refits, replicates=draws)  # type: ignore[arg-type, return-value]


class Estimator(Protocol):
    """A way to estimate the hazard of birth. It is made from `Studies`, and refuses bad ones then.

    `fit` is called first, and the others only for studies that have a valid fit.
    """

    studies: Studies

    def fit(self) -> HazardFits:
        """Rank each study's candidates, and give the leaders' fits."""

    def resample(self, chosen: np.ndarray) -> Iterator[tuple[int, Resampled[Draws]]]:
        """The refits, or the posterior draws, of each chosen study."""

    def model_and_data(self, study: int, reporting: Reporting) -> tuple[Model, Any]:
        """The study's best model, with its data unpadded."""

    def check(self, study: int) -> dict[str, FitCheck]:
        """What was observed, against what the study's fit gives when it is simulated."""

    def extend(self, result: IntervalFit, study: int, intervals: np.ndarray | None) -> None:
        """Add what only this estimator knows. `intervals` are the study's draws, if it has any."""
