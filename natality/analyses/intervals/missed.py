"""The missed-births model as an estimator, and what it adds to a result."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike
from scipy.special import expit

from natality.analyses.inference.fit_checks import SIMULATIONS, FitCheck, compare
from natality.analyses.inference.limits import from_logit
from natality.analyses.inference.resampling import Resampled, resample
from natality.analyses.intervals.estimator import Draws, HazardFits, Ranking, as_draws
from natality.analyses.intervals.missed_grids import build_grids
from natality.analyses.intervals.result import IntervalFit, MissedBirths
from natality.analyses.intervals.settings import Settings
from natality.analyses.intervals.studies import Studies
from natality.analyses.result import Estimate
from natality.engine.batch.batcher import Batcher, unstack
from natality.engine.crossed import Margins
from natality.fitting.intervals import Reporting
from natality.fitting.missed import (
    Missed,
    MissedBirthsData,
    MissedBirthsFit,
    MissedBirthsModel,
    fit_missed_births,
    refit_missed_births,
    replicate_tallies,
)

_HIGH_SD = 1.5
_ROOM_FOR_SIMULATED_BIRTHS = 1.5
"""A simulated study may have this many times the births of the real one."""


class Detection(NamedTuple):
    """A model of the probability of being seen."""

    by_year: bool
    at_birth: bool

    @property
    def label(self) -> str:
        return ("by year" if self.by_year else "constant") + ", birth years apart" * self.at_birth

    @property
    def simpler(self) -> set["Detection"]:
        """Those with one part fewer."""
        return {self._replace(by_year=False), self._replace(at_birth=False)} - {self}


class Job(NamedTuple):
    study: int
    candidate: int
    detection: Detection


class _Leader(NamedTuple):
    job: Job
    fit: MissedBirthsFit


class MissedModel:
    """An `Estimator` that drops no year."""

    def __init__(self, batcher: Batcher, studies: Studies, settings: Settings) -> None:
        self.batcher, self.studies, self.settings = batcher, studies, settings
        self.grids = build_grids(studies, settings.rules.states)
        self.fits = HazardFits.empty(studies, Ranking.unfitted(studies))
        self.leaders: dict[int, _Leader] = {}

    def _model(self, job: Job, room: float = 1) -> MissedBirthsModel:
        has_female, has_year = self.studies.random[job.candidate].tolist()
        return MissedBirthsModel(
            max_births=int(room * self.grids[job.study].shape.births),
            female_effect=has_female,
            year_effect=has_year,
            detection_by_year=job.detection.by_year,
            birth_detection=job.detection.at_birth,
        )

    def _data(self, job: Job) -> MissedBirthsData:
        data, (by_year, at_birth) = self.grids[job.study].padded(job.candidate), job.detection
        return data._replace(detection_by_year=by_year, birth_detection=at_birth)

    def _parameters(self, job: Job, fit: MissedBirthsFit) -> int:
        return sum(int(np.count_nonzero(free)) for free in fit.estimated)

    def _rank(self, job: Job, fit: MissedBirthsFit) -> None:
        ranking, place = self.fits.ranking, (job.study, job.candidate)
        ranking.status[place] = fit.status
        ranking.log_likelihood[place] = fit.hazard.log_likelihood
        ranking.parameters[place] = self._parameters(job, fit)

    def fit(self) -> HazardFits:
        detection = Detection(self.settings.detection_by_year, self.settings.birth_detection)
        found = self._fit_jobs(
            Job(study, candidate, detection)
            for study, grid in enumerate(self.grids)
            for candidate in grid.designs
        )
        for job, fit in found.items():
            self._rank(job, fit)
        for study, candidate in enumerate(self.fits.ranking.leaders().tolist()):
            job = Job(study, candidate, detection)
            self._lead(job, found[job])
        return self.fits

    def _fit_jobs(self, jobs: Iterable[Job]) -> dict[Job, MissedBirthsFit]:
        """Jobs that compile alike are one batch."""
        batches: dict[tuple[object, ...], dict[Job, MissedBirthsData]] = defaultdict(dict)
        for job in jobs:
            data = self._data(job)
            batches[self._model(job), *map(np.shape, jax.tree.leaves(data))][job] = data
        found: dict[Job, MissedBirthsFit] = {}
        for batch in batches.values():
            job = next(iter(batch))
            fits = self.batcher.map(
                fit_missed_births,
                list(batch.values()),
                model=self._model(job),
                label="Fitting",
            )
            found.update(zip(batch, unstack(fits), strict=True))
        return found

    def _lead(self, job: Job, fit: MissedBirthsFit) -> None:
        """Keep a study's best fit, with the effects of only the females and years with rows."""
        study = job.study
        self._rank(job, fit)
        self.leaders[study] = _Leader(job, fit)
        grid, females, years = self.grids[study], self.studies.females, self.studies.years
        female = np.searchsorted(grid.females, females.position[females.runs.slice(study)])
        year = years.position[years.runs.slice(study)] - grid.years[0]

        def with_rows(values: Margins) -> Margins:
            return Margins(values.subject[female], values.occasion[year])

        hazard = fit.hazard
        hazard = replace(
            hazard, effects=with_rows(hazard.effects), effect_sd=with_rows(hazard.effect_sd)
        )
        stack_of_one = jax.tree.map(lambda leaf: leaf[None], hazard)
        self.fits.fill(np.array([study]), np.array([job.candidate]), stack_of_one)

    def resample(self, chosen: np.ndarray) -> Iterator[tuple[int, Resampled[Draws]]]:
        method = self.settings.limits
        for study in chosen.tolist():
            job, fit = self.leaders[study]
            data = self._data(job)
            model = self._model(job, _ROOM_FOR_SIMULATED_BIRTHS if method == "parametric" else 1)
            refits = resample(
                self.batcher,
                refit_missed_births,
                data,
                fit.parameters,
                model=model,
                method=method,
                draws=self.settings.draws,
                seed=self.settings.seed,
                reported_as=method,
            )
            yield study, as_draws(refits, self.fits.width(study))

    def model_and_data(self, study: int, reporting: Reporting) -> tuple[Missed, MissedBirthsData]:
        job, grid = self.leaders[study].job, self.grids[study]
        structure = MissedModel._model(self, job, _ROOM_FOR_SIMULATED_BIRTHS)
        design, weight = grid.designs[job.candidate], np.ones(len(grid.females))
        data = MissedBirthsData(design, grid.seen, grid.birth, grid.profile, weight)
        return Missed(structure, reporting), data._replace(
            detection_by_year=np.array(True), birth_detection=np.array(True)
        )

    def check(self, study: int) -> dict[str, FitCheck]:
        job, fit = self.leaders[study]
        data = self._data(job)
        tallies = self.batcher.map(
            replicate_tallies,
            np.arange(1 + SIMULATIONS),
            self.settings.seed,
            data,
            fit.parameters,
            label="Checking the fit",
        )
        return compare(tallies)

    def extend(self, result: IntervalFit, study: int, intervals: np.ndarray | None) -> None:
        """Add survival, detection and the probability of each missed birth."""
        grid, histories = self.grids[study], self.studies.rows.histories
        job, fit = self.leaders[study]
        years = histories.first_year[study] + grid.years
        result.states = grid.states
        result.survival = _probability(
            fit.parameters.survival_logit, fit.standard_errors.survival_logit
        )
        self._add_detection(result, job.detection, fit, years)
        female, year = np.nonzero((~grid.seen & (grid.birth.cumsum(axis=0) > 0)).T)
        result.missed_births = MissedBirths(
            female=histories.females.name[grid.females[female]].tolist(),
            year=years[year],
            probability=np.asarray(fit.missed_births)[year, female].clip(0, 1),
        )
        if len(unsurveyed := years[~grid.seen.any(axis=1)]):
            result.assumptions.append(
                f"No female was seen in {', '.join(map(str, unsurveyed))}, so there was no survey."
            )
        if histories.removed is not None and (removed := histories.removed[grid.females].sum()):
            result.warnings.append(
                f"{removed:,} females were not released at their last capture. They count as "
                "deaths, so survival is that from all causes."
            )
        if result.random_sd["female"] > _HIGH_SD:
            result.warnings.append(
                f"The fit loses accuracy when the female SD is above {_HIGH_SD}."
            )

    def _add_detection(
        self, result: IntervalFit, detection: Detection, fit: MissedBirthsFit, years: np.ndarray
    ) -> None:
        logits, errors = fit.parameters, fit.standard_errors
        estimated = np.flatnonzero(fit.estimated.detection_logits)
        detections = [
            _probability(logits.detection_logits[at], errors.detection_logits[at])
            for at in estimated
        ]
        if detection.by_year:
            result.detection_by_year = dict(
                zip(map(str, years[estimated]), detections, strict=True)
            )
            result.detection = Estimate(float(np.mean([each.estimate for each in detections])))
        else:
            (result.detection,) = detections
        if detection.at_birth:
            log_odds = logits.birth_detection_log_odds
            result.birth_detection_odds = _odds_ratio(log_odds, errors.birth_detection_log_odds)
            at_birth = expit(logits.detection_logits[estimated] + log_odds)
            result.birth_detection = float(at_birth.mean())


def _probability(logit: ArrayLike, error: ArrayLike) -> Estimate:
    """Wald limits on the logit scale. With no standard error it is on a boundary, 0 or 1."""
    centre, spread = np.array([logit, error]).tolist()
    return from_logit(centre, spread) if spread > 0 else Estimate(float(round(expit(centre))))


def _odds_ratio(log_odds: ArrayLike, error: ArrayLike) -> Estimate:
    wald = Estimate.wald(*np.array([log_odds, error]).tolist())
    lower, upper = (None if end is None else float(np.exp(end)) for end in (wald.lower, wald.upper))
    return Estimate(float(np.exp(wald.estimate)), None, lower, upper)
