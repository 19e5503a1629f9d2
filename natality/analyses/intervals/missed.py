"""The missed-births model as an estimator, and what it adds to a result.

It takes studies as grids of every year, seen or not, with a design for every wait.
"""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike

from natality.analyses.formula.designs import Patterns, find_patterns, pattern_grid
from natality.analyses.inference.fit_checks import SIMULATIONS, FitCheck, compare
from natality.analyses.inference.limits import expit, from_logit
from natality.analyses.inference.resampling import Resampled, resample
from natality.analyses.intervals.candidates import all_terms
from natality.analyses.intervals.estimator import Estimator, hazard_draws
from natality.analyses.intervals.result import IntervalFit, MissedBirths
from natality.analyses.intervals.settings import Settings
from natality.analyses.intervals.studies import Studies
from natality.analyses.result import Estimate
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher, Traceable, map_alike
from natality.engine.crossed import Margins
from natality.errors import InputError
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
from natality.fitting.missed_likelihood import PooledMissedModel
from natality.fitting.replicates import Refit
from natality.models.missed import count_distinct
from natality.tables.faults import Fault
from natality.tables.histories.covariates import covariate, is_blank
from natality.tables.histories.records import Cells, cells_where
from natality.tables.runs import Runs

_MAX_YEARS = 150
_MOST_CELLS = 50_000_000
"""Years squared times births, which is the size of the logits if females differ in covariates."""
_USUAL_FEMALES = 256
_USUAL_COEFFICIENTS = 4
_USUAL_BIRTHS = 512
# A known birth costs a fit about as much as this many cells cost the mixed model.
_CELLS_A_BIRTH = 64
_HIGH_SD = 1.5
_ROOM_FOR_SIMULATED_BIRTHS = 1.5
"""A simulated study may have this many times the births of the real one."""


class PaddedShape(NamedTuple):
    years: int
    females: int
    births: int


@dataclass(frozen=True)
class MissedGrid:
    """One study's females that have a known birth, from the year of the first."""

    years: np.ndarray
    females: np.ndarray
    """These two are positions in the histories' grids."""
    seen: np.ndarray
    birth: np.ndarray
    states: int
    profile: np.ndarray
    """Which combination of covariates each cell has; one column if the females share them."""
    designs: dict[int, np.ndarray]
    """By candidate, profiles by states by whitened coefficients."""
    room: int | None = None
    """The births that it is padded to, if it shares a shape with other studies."""

    @property
    def shape(self) -> PaddedShape:
        """The cost is cubic in the years, so padding is tighter than for the mixed model."""
        births = int(self.birth.sum())
        step = max(64, shapes.coarse(births) // 4)
        return PaddedShape(
            years=-(-len(self.years) // 10) * 10,
            females=shapes.coarse(len(self.females), _USUAL_FEMALES),
            births=self.room or -(-births // step) * step,
        )

    @cached_property
    def distinct(self) -> int | None:
        """A bound on the distinct segments, if pooling them repays a longer compilation."""
        births = self.shape.births
        if births <= _USUAL_BIRTHS or self.profile.shape[1] > 1:
            return None
        # In eighths of the births, so that similar studies share a compilation.
        step = shapes.coarse(births) // 8
        bound = -(-count_distinct(self.seen, self.birth) // step) * step
        return bound if bound < births else None

    def padded(self, candidate: int) -> MissedBirthsData:
        years, females, _ = self.shape
        # The last state absorbs, so repeating it pads.
        design = self.designs[candidate][:, np.minimum(np.arange(years), self.states - 1)]
        profiles, _, width = design.shape
        padded_width = max(_USUAL_COEFFICIENTS, width)
        return MissedBirthsData(
            design=shapes.pad(design, (shapes.coarse(profiles), years, padded_width)),
            seen=shapes.pad(self.seen, (years, females)),
            birth=shapes.pad(self.birth, (years, females)),
            profile=shapes.pad(self.profile, (years, females if self.profile.shape[1] > 1 else 1)),
            weight=(np.arange(females) < len(self.females)).astype(float),
            free=np.arange(padded_width) < width,
        )


def _build_grids(studies: Studies, states: int | None) -> list[MissedGrid]:
    """Covariates are read for all studies at once. Each grid then has a shape of its own."""
    histories = studies.rows.histories
    if histories.layout in ("rows", "pedigree"):
        raise InputError("--gaps model needs sightings, in the long, wide or encounters layout.")
    parity = histories.birth.cumsum(axis=0, dtype=np.int16) - histories.birth
    year = np.arange(len(parity))[:, None]
    last_survey = histories.runs.max((histories.seen * year).max(axis=0))
    cells = cells_where((parity > 0) & (year <= histories.runs.spread(last_survey)))
    profiles = _profiles(studies, cells, parity[cells])
    runs = Runs.of(histories.females.group[cells.female])

    grids, errors = [], {}
    for study in range(len(studies)):
        span = runs.slice(study)
        try:
            its_cells = Cells(cells.year[span], cells.female[span])
            grids.append(_grid(studies, study, its_cells, profiles, span, states))
        except InputError as error:
            errors[study] = str(error)
    if errors:
        raise Fault(histories.table.source, errors)
    return grids


def with_shared_room(grids: list[MissedGrid], repeats: int) -> list[MissedGrid]:
    """For grids that are each fitted so few times that compiling would cost more than padding."""
    sizes = [(_CELLS_A_BIRTH, int(grid.birth.sum())) for grid in grids]
    plan = shapes.plan(sizes, (_CELLS_A_BIRTH, _USUAL_BIRTHS), repeats)
    room = {study: births for (_, births), members in plan.items() for study in members}
    return [replace(grid, room=room[study]) for study, grid in enumerate(grids)]


def _profiles(studies: Studies, cells: Cells, parity: np.ndarray) -> Patterns:
    """The distinct combinations of every covariate but the wait, which the model does not know."""
    histories, terms = studies.rows.histories, all_terms(studies.formulas)
    for name in terms.variables:
        if name == "previous_calf_died" or name.startswith("previous("):
            raise InputError(
                f"--gaps model cannot use {name}: the previous calf may have been missed."
            )
    group, variables = histories.females.group[cells.female], {}
    for name in terms.variables:
        if name == "parity":
            variables[name] = parity.astype(float)
        elif name != "yspb":
            variables[name] = covariate(histories, name, cells, cells.year, name in terms.labels)
            _refuse_blanks(studies, cells, name, is_blank(variables[name]))
    return find_patterns(group, variables)


def _refuse_blanks(studies: Studies, cells: Cells, name: str, blank: np.ndarray) -> None:
    histories = studies.rows.histories
    group = histories.females.group[cells.female]

    def message(study: int) -> str:
        first = np.argmax(blank & (group == study))
        female, year = histories.females.name[cells.female[first]], cells.year[first]
        return (
            f"--gaps model needs {name} in every year after a female's first birth, seen or not, "
            f"and {female} has none in {histories.first_year[study] + year}. Use covariates of "
            "the female, of the year, or age."
        )

    histories.table.refuse_groups(np.bincount(group, blank) > 0, message)


def _grid(
    studies: Studies, study: int, cells: Cells, profiles: Patterns, span: slice, states: int | None
) -> MissedGrid:
    """`cells` are the study's years after a known birth, and `span` their place among all."""
    histories = studies.rows.histories
    years = np.arange(cells.year.min() - 1, cells.year.max() + 1)
    females, column = np.unique(cells.female, return_inverse=True)
    seen, birth = (grid[np.ix_(years, females)] for grid in (histories.seen, histories.birth))

    row, index = cells.year - years[0], profiles.of_row[span] - profiles.runs.starts[study]
    profile = pattern_grid(birth.shape, row, column, index)
    too_many = profile.shape[1] > 1 and len(years) ** 2 * birth.sum() > _MOST_CELLS
    if len(years) > _MAX_YEARS or too_many:
        raise InputError(
            f"{histories.table.source} is too large for --gaps model with this formula. Shorten "
            "it with --from-year, or drop covariates of the female."
        )
    states = states or len(years) - 1
    designs = _designs(studies, study, profiles, states)
    return MissedGrid(years, females, seen, birth, states, profile, designs)


def _designs(
    studies: Studies, study: int, profiles: Patterns, states: int
) -> dict[int, np.ndarray]:
    count, span = int(profiles.runs.counts[study]), profiles.runs.slice(study)
    variables = {name: values[span].repeat(states) for name, values in profiles.variables.items()}
    variables["yspb"] = np.tile(np.arange(1.0, states + 1), count)
    designs = {}
    for candidate in np.flatnonzero(studies.estimable[study]).tolist():
        columns = studies.designs[candidate].whitened_at(
            variables, Runs(np.array([count * states])), np.array([study])
        )
        if columns.errors:
            raise InputError(
                f"{columns.errors[0]} The model needs every year since a birth up to {states}; "
                "see --states."
            )
        width = studies.width[study, candidate]
        designs[candidate] = columns.values[:, :width].reshape(count, states, width)
    return designs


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


def _fit(item: Traceable) -> MissedBirthsFit:
    return fit_missed_births(*item.whole())


def count_parameters(fit: MissedBirthsFit) -> int:
    return sum(int(np.count_nonzero(free)) for free in fit.estimated)


class MissedEstimator(Estimator):
    """It drops no year."""

    def __init__(self, batcher: Batcher, studies: Studies, settings: Settings) -> None:
        super().__init__(batcher, studies, settings)
        self.grids = _build_grids(studies, settings.rules.states)
        self.best: dict[int, tuple[Job, MissedBirthsFit]] = {}

    def _model(self, job: Job, room: float = 1) -> MissedBirthsModel:
        has_female, has_year = self.studies.random[job.candidate].tolist()
        grid = self.grids[job.study]
        model = MissedBirthsModel(
            max_births=int(room * grid.shape.births),
            female_effect=has_female,
            year_effect=has_year,
            detection_by_year=job.detection.by_year,
            birth_detection=job.detection.at_birth,
        )
        # Room is for simulated studies, whose distinct segments cannot be counted beforehand.
        if room > 1 or grid.distinct is None:
            return model
        return PooledMissedModel(**asdict(model), max_distinct=grid.distinct)

    def _data(self, job: Job) -> MissedBirthsData:
        data, (by_year, at_birth) = self.grids[job.study].padded(job.candidate), job.detection
        return data._replace(
            detection_by_year=np.array(by_year), birth_detection=np.array(at_birth)
        )

    def _rank(self, job: Job, fit: MissedBirthsFit) -> None:
        self.rank(job.study, job.candidate, fit.hazard)
        self.ranking.parameters[job.study, job.candidate] = count_parameters(fit)

    def fit(self) -> None:
        detection = Detection(self.settings.detection_by_year, self.settings.birth_detection)
        found = self._fit_jobs(
            Job(study, candidate, detection)
            for study, grid in enumerate(self.grids)
            for candidate in grid.designs
        )
        for job, fit in found.items():
            self._rank(job, fit)
        for study, candidate in enumerate(self.ranking.best().tolist()):
            job = Job(study, candidate, detection)
            self._keep_best(job, found[job])

    def _fit_jobs(self, jobs: Iterable[Job]) -> dict[Job, MissedBirthsFit]:
        items = {job: Traceable.of((self._data(job), self._model(job))) for job in jobs}
        return map_alike(self.batcher, _fit, items, label="Fitting")

    def _keep_best(self, job: Job, fit: MissedBirthsFit) -> None:
        """Keep a study's best fit, with the effects of only the females and years with rows."""
        study = job.study
        self._rank(job, fit)
        self.best[study] = job, fit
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
        self.keep(np.array([study]), np.array([job.candidate]), stack_of_one)

    def resample(self, chosen: np.ndarray) -> Iterator[tuple[int, Resampled[Refit]]]:
        method = self.settings.limits
        for study in chosen.tolist():
            job, fit = self.best[study]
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
            coefficients, sd, status = refits.replicates
            yield study, hazard_draws(method, coefficients[:, : self.width(study)], sd, status)

    def model_and_data(self, study: int, reporting: Reporting) -> tuple[Missed, MissedBirthsData]:
        (job, _), grid = self.best[study], self.grids[study]
        structure = MissedEstimator._model(self, job, _ROOM_FOR_SIMULATED_BIRTHS)
        design, weight = grid.designs[job.candidate], np.ones(len(grid.females))
        return Missed(structure, reporting), MissedBirthsData(
            design, grid.seen, grid.birth, grid.profile, weight
        )

    def check(self, study: int) -> dict[str, FitCheck]:
        job, fit = self.best[study]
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
        job, fit = self.best[study]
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
    return from_logit(centre, spread) if spread > 0 else Estimate(float(expit(centre).round()))


def _odds_ratio(log_odds: ArrayLike, error: ArrayLike) -> Estimate:
    wald = Estimate.wald(*np.array([log_odds, error]).tolist())
    lower, upper = (None if end is None else float(np.exp(end)) for end in (wald.lower, wald.upper))
    return Estimate(float(np.exp(wald.estimate)), None, lower, upper)
