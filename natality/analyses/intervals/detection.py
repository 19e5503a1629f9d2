"""The missed-births model with its detection chosen by AIC, among those that the data identify.

The hazard's shape is not chosen by AIC. Detection in birth years is known only through that shape,
so under too stiff a hazard it takes up the misfit, with a bias and narrow limits. The search is:

1. The richest hazard without random effects, under all four models of detection, in one kernel.
2. The next richest, for the studies that have no regular fit so far.
3. The random effects, if they are wanted, with the detection that was chosen.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from natality.analyses.intervals.estimator import HazardFits
from natality.analyses.intervals.missed import Detection, Job, MissedModel
from natality.analyses.intervals.missed_grids import with_shared_room
from natality.analyses.intervals.result import Candidate, IntervalFit
from natality.analyses.intervals.settings import Settings
from natality.analyses.intervals.studies import Studies
from natality.engine.batch.batcher import Batcher
from natality.engine.status import Status
from natality.fitting.missed import MissedBirthsFit, MissedBirthsModel

# The usual limit on a variance inflation factor: standard errors about three times as large.
_MOST_INFLATION = 10
# Log-likelihoods that differ by less than this differ by the searches' rounding.
_NO_GAIN = 1e-6
_FITS_A_STUDY = 4
_REGULAR = (Status.CONVERGED, Status.SINGULAR)
"""The fits that have a covariance."""


def barely_identified(richer: MissedBirthsFit, simpler: MissedBirthsFit) -> bool:
    """Whether the richer model's detection multiplies the hazard's variance more than tenfold.

    Let it move the coefficients by d and gain D in deviance, and let V be their covariance in the
    simpler model. Where the likelihood is quadratic, one more parameter inflates the variance by

        1 + d' V^-1 d / D

    in the direction of d. A long move for little gain is a slide along a ridge. The curvature at
    the richer optimum would miss that, if the slide ended on a bound such as a detection of one.
    """
    gain = 2 * float(richer.hazard.log_likelihood - simpler.hazard.log_likelihood)
    if not (Status(int(simpler.status)).usable and gain > _NO_GAIN):
        return True
    free = np.flatnonzero(simpler.estimated.coefficients)
    move = np.asarray(richer.hazard.coefficients - simpler.hazard.coefficients)[free]
    covariance = np.asarray(simpler.hazard.covariance)[np.ix_(free, free)]
    return bool(1 + move @ np.linalg.solve(covariance, move) / gain > _MOST_INFLATION)


class ChosenDetection(MissedModel):
    """An `Estimator` whose formulas with random effects each have a twin without them."""

    def __init__(
        self, batcher: Batcher, studies: Studies, settings: Settings, wants_effects: np.ndarray
    ) -> None:
        """`wants_effects` says, for each study, whether the random effects are to be tried."""
        super().__init__(batcher, studies, settings)
        self.grids = with_shared_room(self.grids, _FITS_A_STUDY)
        self.wants_effects = wants_effects
        self.found: list[dict[Job, MissedBirthsFit]] = [{} for _ in self.grids]

    def _model(self, job: Job, room: float = 1) -> MissedBirthsModel:
        """The richest detection, whose parts each job's data switch off."""
        return super()._model(job._replace(detection=Detection(True, True)), room)

    def fit(self) -> HazardFits:
        every, formulas = range(len(self.studies)), self.studies.formulas
        plain = [place for place, formula in enumerate(formulas) if not formula.random]
        for candidate in sorted(plain, key=lambda place: -len(formulas[place].terms)):
            self._try(job for study in every for job in self._detections(study, candidate))
        self._try(job for study in every for job in self._with_effects(study))
        for study in every:
            ranked = self._ranked(study)
            self._lead(ranked[0], self.found[study][ranked[0]])
            self._allow_for_the_choice(ranked)
            self.fits.candidates[study] = self._lines(ranked)
        return self.fits

    def _try(self, jobs: Iterable[Job]) -> None:
        for job, fit in self._fit_jobs(jobs).items():
            self.found[job.study][job] = fit

    def _detections(self, study: int, candidate: int) -> Iterator[Job]:
        found = self.found[study]
        settled = bool(found) and self._status(self._ranked(study)[0]) in _REGULAR
        if not settled and candidate in self.grids[study].designs:
            # A richer hazard that ran off to infinity would keep the lowest AIC.
            found.clear()
            for by_year, at_birth in product((False, True), repeat=2):
                yield Job(study, candidate, Detection(by_year, at_birth))

    def _with_effects(self, study: int) -> Iterator[Job]:
        """A detection in birth years must hold its place once the effects are in the model."""
        best, formulas = self._ranked(study)[0], self.studies.formulas
        for candidate, formula in enumerate(formulas):
            alike = formula.terms == formulas[best.candidate].terms
            if self.wants_effects[study] and formula.random and alike:
                for at_birth in sorted({False, best.detection.at_birth}):
                    yield Job(study, candidate, best.detection._replace(at_birth=at_birth))

    def _status(self, job: Job) -> Status:
        """The fit's own, unless its detection is barely identified beside a simpler one."""
        found = self.found[job.study]
        status = Status(int(found[job].status))
        simpler = (job._replace(detection=detection) for detection in job.detection.simpler)
        if status.usable and any(
            barely_identified(found[job], found[other]) for other in simpler if other in found
        ):
            return Status.NOT_IDENTIFIED
        return status

    def _aic(self, job: Job) -> float:
        fit = self.found[job.study][job]
        if not self._status(job).usable:
            return np.inf
        return 2 * (self._parameters(job, fit) - float(fit.hazard.log_likelihood))

    def _ranked(self, study: int) -> list[Job]:
        """By AIC. The user's own random effects are not in question, so their twin cannot lead."""
        jobs, formulas = list(self.found[study]), self.studies.formulas
        if self.settings.users_formula:
            jobs = [job for job in jobs if formulas[job.candidate].random] or jobs
        return sorted(jobs, key=self._aic)

    def _allow_for_the_choice(self, ranked: list[Job]) -> None:
        """Widen the coefficients' covariance by what the runners-up give.

        With Akaike weights w, it is the sum of w (V + d d'), where V is a model's own covariance
        and d its distance from the leader. The leader's own would be too narrow whenever AIC had
        chosen its detection by luck.
        """
        best = ranked[0]
        found, width = self.found[best.study], self.fits.width(best.study)
        if self._status(best) not in _REGULAR:
            return
        rivals = [job for job in ranked if self._status(job) in _REGULAR]
        spreads = []
        for job in rivals:
            hazard = found[job].hazard
            distance = (hazard.coefficients - found[best].hazard.coefficients)[:width]
            spreads.append(hazard.covariance[:width, :width] + np.outer(distance, distance))
        weights = [np.exp((self._aic(best) - self._aic(job)) / 2) for job in rivals]
        self.fits.covariance[best.study, :width, :width] = np.average(spreads, 0, weights)

    def _lines(self, ranked: list[Job]) -> list[Candidate]:
        aics = [self._aic(job) for job in ranked]
        total = sum(np.exp((aics[0] - aic) / 2) for aic in aics if aic < np.inf)
        lines = []
        for job, aic in zip(ranked, aics, strict=True):
            fit, formula = self.found[job.study][job], str(self.studies.formulas[job.candidate])
            line = Candidate(formula, self._status(job), detection=job.detection.label)
            if aic < np.inf:
                line = replace(
                    line,
                    parameters=self._parameters(job, fit),
                    log_likelihood=float(fit.hazard.log_likelihood),
                    aic=aic,
                    delta_aic=aic - aics[0],
                    weight=float(np.exp((aics[0] - aic) / 2) / total),
                )
            lines.append(line)
        return lines

    def extend(self, result: IntervalFit, study: int, intervals: np.ndarray | None) -> None:
        super().extend(result, study, intervals)
        chosen = self.leaders[study].job
        richer = chosen._replace(detection=chosen.detection._replace(at_birth=True))
        if richer in self.found[study] and not self._status(richer).usable:
            result.assumptions.append(
                "These data cannot tell whether a female is easier to see in the year of a birth, "
                "so she is taken not to be. If she is, the fecundity is too high."
            )
