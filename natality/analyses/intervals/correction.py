"""`--gaps auto`: where unseen years are costly, the missed-births model is fitted as well."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import cast

import numpy as np

from natality.analyses.formula.parse import Formula
from natality.analyses.inference.ranking import aic, akaike_weights
from natality.analyses.intervals import advice
from natality.analyses.intervals.candidates import (
    MISSED_CANDIDATES,
    YEARLY_CANDIDATES,
    all_terms,
    other_groupings,
)
from natality.analyses.intervals.estimate import estimate
from natality.analyses.intervals.estimator import Estimator, Ranking
from natality.analyses.intervals.missed import (
    Detection,
    Job,
    MissedEstimator,
    count_parameters,
    with_shared_room,
)
from natality.analyses.intervals.result import Candidate, IntervalFit
from natality.analyses.intervals.settings import DEFAULT_DRAWS, Settings
from natality.analyses.intervals.studies import Studies, build_studies
from natality.analyses.result import Failure, Result
from natality.engine.batch.batcher import Batcher
from natality.engine.status import Status
from natality.errors import InputError, listed
from natality.fitting.missed import MissedBirthsFit, MissedBirthsModel
from natality.tables.faults import Fault
from natality.tables.histories.records import Histories
from natality.tables.runs import dense_rank
from natality.tables.table import Table

_MOST_UNASKED = 1_000_000
"""Years times known births. Beyond this the model takes minutes and gigabytes."""
_WITHOUT_PARITY = {str(each) for each in YEARLY_CANDIDATES if "parity" not in each.variables}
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


class ChosenDetection(MissedEstimator):
    """The missed-births model with its detection chosen by AIC, among those that are identified.

    The hazard's shape is not chosen by AIC. Detection in birth years is known only through that
    shape, so under too stiff a hazard it takes up the misfit, with a bias and narrow limits. Each
    formula with random effects has a twin without them, and the search is:

    1. The richest hazard without random effects, under all four models of detection, in one kernel.
    2. The next richest, for the studies that have no regular fit so far.
    3. The random effects, if they are wanted, with the detection that was chosen.
    """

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

    def fit(self) -> None:
        every, formulas = range(len(self.studies)), self.studies.formulas
        plain = [place for place, formula in enumerate(formulas) if not formula.random]
        for candidate in sorted(plain, key=lambda place: -len(formulas[place].terms)):
            self._try(job for study in every for job in self._detections(study, candidate))
        self._try(job for study in every for job in self._with_effects(study))
        for study in every:
            ranked = self._ranked(study)
            self._keep_best(ranked[0], self.found[study][ranked[0]])
            self._allow_for_the_choice(ranked)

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
        return float(aic(fit.hazard.log_likelihood, count_parameters(fit), self._status(job)))

    def _ranked(self, study: int) -> list[Job]:
        """By AIC. The user's own random effects are not in question, so their twin cannot lead."""
        jobs, formulas = list(self.found[study]), self.studies.formulas
        if self.settings.users_formula:
            jobs = [job for job in jobs if formulas[job.candidate].random] or jobs
        return sorted(jobs, key=self._aic)

    def _allow_for_the_choice(self, ranked: list[Job]) -> None:
        """Widen the coefficients' covariance by what the runners-up give.

        With Akaike weights w, it is the sum of w (V + d d'), where V is a model's own covariance
        and d its distance from the best. The best model's alone would be too narrow whenever AIC
        had chosen its detection by luck.
        """
        best = ranked[0]
        found, width = self.found[best.study], self.width(best.study)
        if self._status(best) not in _REGULAR:
            return
        rivals = [job for job in ranked if self._status(job) in _REGULAR]
        spreads = []
        for job in rivals:
            hazard = found[job].hazard
            distance = (hazard.coefficients - found[best].hazard.coefficients)[:width]
            spreads.append(hazard.covariance[:width, :width] + np.outer(distance, distance))
        weights = akaike_weights(list(map(self._aic, rivals)))
        self.covariance[best.study, :width, :width] = np.average(spreads, 0, weights)

    def candidates(self, chosen: np.ndarray) -> list[list[Candidate]]:
        return list(map(self._lines, chosen.tolist()))

    def _lines(self, study: int) -> list[Candidate]:
        jobs = self._ranked(study)
        fits = [self.found[study][job] for job in jobs]
        ranking = Ranking(
            log_likelihood=np.array([[fit.hazard.log_likelihood for fit in fits]]),
            parameters=np.array([list(map(count_parameters, fits))]),
            status=np.array([list(map(self._status, jobs))]),
        )
        formulas = [str(self.studies.formulas[job.candidate]) for job in jobs]
        (lines,) = ranking.lines(formulas, tried=np.ones((1, len(jobs)), bool))
        pairs = zip(lines, jobs, strict=True)
        return [replace(line, detection=job.detection.label) for line, job in pairs]

    def extend(self, result: IntervalFit, study: int, intervals: np.ndarray | None) -> None:
        super().extend(result, study, intervals)
        chosen, _ = self.best[study]
        richer = chosen._replace(detection=chosen.detection._replace(at_birth=True))
        if richer in self.found[study] and not self._status(richer).usable:
            result.assumptions.append(
                "These data cannot tell whether a female is easier to see in the year of a birth, "
                "so she is taken not to be. If she is, the fecundity is too high."
            )


class Correction:
    """The second fit of the studies that the `first` estimator has fitted under a gap rule."""

    def __init__(self, first: Estimator, read_histories: Callable[[Table], Histories]) -> None:
        self.first, self.read_histories = first, read_histories
        self.studies, self.settings = first.studies, first.settings

    def add_to(self, results: Sequence[Result]) -> None:
        """Give each study that needs it a `corrected` fit, or a warning that says why not."""
        coverages = self.first.coverages
        needy = {
            study: result
            for study, result in enumerate(results)
            if isinstance(result, IntervalFit) and coverages[study].needs_correction
        }
        for study, outcome in self._fit(needy).items():
            result, coverage = needy[study], coverages[study]
            if isinstance(outcome, IntervalFit):
                self._attach(result, outcome, coverage)
            else:
                result.warnings.insert(0, advice.uncorrected(coverage, cause=outcome))
                if self.settings.checks_fit:
                    advice.add_checks(result, self.first.check(study))

    def _formulas(self) -> tuple[Formula, ...]:
        if not self.settings.users_formula:
            return MISSED_CANDIDATES
        (formula,) = self.studies.formulas
        return tuple(dict.fromkeys([replace(formula, random=()), formula]))

    def _obstacle(self, result: IntervalFit, study: int) -> str | None:
        """Why the model cannot give what was asked of the gap rule, if it cannot."""
        if others := other_groupings(all_terms(self.studies.formulas)):
            return f"It takes only (1|female) and (1|year), and the formula has {listed(others)}."
        if self.settings.rules.max_age is not None:
            return "It follows every female to the end. Use age in --formula, not --max-age."
        if unknown := self.settings.at.keys() - set(all_terms(self._formulas()).variables):
            return (
                f"Its candidates lack {listed(sorted(unknown))}, which --at sets. Give --formula."
            )
        histories = self.studies.rows.histories
        first, last = result.years
        births = histories.birth[:, histories.runs.slice(study)].sum()
        if (last - first + 1) * int(births) > _MOST_UNASKED:
            return "So large a study takes minutes, and is fitted only if you give --gaps model."
        return None

    def _wants_effects(self, result: IntervalFit) -> bool:
        """A female effect is slow to compile and to fit, so the gap rule's fit must support it.

        Parity can stand in for it there, and the model has none.
        """
        if self.settings.users_formula:
            return True
        best = next((line for line in result.candidates if line.formula in _WITHOUT_PARITY), None)
        return best is not None and "(1|female)" in best.formula

    def _fit(self, needy: dict[int, IntervalFit]) -> dict[int, IntervalFit | str]:
        """For each study, its second fit or the reason that it has none."""
        outcomes: dict[int, IntervalFit | str] = {
            study: cause
            for study, result in needy.items()
            if (cause := self._obstacle(result, study))
        }
        while left := [study for study in needy if study not in outcomes]:
            try:
                model = self._model({study: needy[study] for study in left})
            except InputError as error:
                # As in `read_groups`, those that are refused are set aside and the rest read again.
                by_group = error.messages if isinstance(error, Fault) else {}
                refused = by_group or dict.fromkeys(range(len(left)), str(error))
                outcomes |= {left[place]: cause for place, cause in refused.items()}
                continue
            try:
                fits = estimate(model)
            except InputError as error:
                return outcomes | dict.fromkeys(left, str(error))
            for study, fit in zip(left, fits, strict=True):
                outcomes[study] = fit.error if isinstance(fit, Failure) else cast(IntervalFit, fit)
        return outcomes

    def _model(self, needy: dict[int, IntervalFit]) -> ChosenDetection:
        settings, table = self.settings, self.studies.rows.table
        # A thousand refits of this model could take hours, which --gaps model must ask for.
        draws = settings.draws
        if draws and settings.limits != "coefficients":
            draws = DEFAULT_DRAWS["coefficients"]
        rules = replace(settings.rules, gaps="model", corrects=False)
        settings = replace(
            settings, rules=rules, limits="coefficients", draws=draws, influence=False
        )
        rows = np.flatnonzero(np.isin(table.group, list(needy)))
        histories = self.read_histories(table.take(rows, dense_rank(table.group[rows])))
        studies = build_studies(histories, rules, self._formulas())
        wants_effects = np.array([self._wants_effects(result) for result in needy.values()])
        return ChosenDetection(self.first.batcher, studies, settings, wants_effects)

    def _attach(
        self, result: IntervalFit, corrected: IntervalFit, coverage: advice.Coverage
    ) -> None:
        """What is said of the leading estimate comes first, and the rest is labelled."""
        if self.settings.limits != "coefficients" and self.settings.draws:
            corrected.assumptions.append(
                "--bootstrap and --posterior apply to the uncorrected figures. To bootstrap the "
                "missed-births model, give --gaps model."
            )
        if result.random_sd["year"] > 0 and not self.settings.users_formula:
            corrected.assumptions.append(
                "The uncorrected fit finds good and bad years for births. The missed-births model "
                "leaves them out, which narrows its limits, unless --formula has (1|year)."
            )

        def merged(leading: list[str], others: list[str]) -> list[str]:
            return leading + [f"Uncorrected fit: {note}" for note in others if note not in leading]

        result.corrected, result.fit_checks = corrected, corrected.fit_checks
        result._model_and_data = corrected._model_and_data
        result.warnings = merged(corrected.warnings, result.warnings)
        result.assumptions = [
            advice.corrected(coverage),
            *merged(corrected.assumptions, result.assumptions),
        ]
