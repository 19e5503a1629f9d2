"""The mixed model as an estimator: studies on padded grids, fitted and refitted in batches."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from natality.analyses.inference.fit_checks import FitCheck
from natality.analyses.inference.resampling import Resampled
from natality.analyses.intervals.checks import check_rows
from natality.analyses.intervals.estimator import Draws, HazardFits, Ranking
from natality.analyses.intervals.hazard import HazardDesigns
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.intervals.settings import Settings
from natality.analyses.intervals.studies import INTERLEAVED, GridShape, Studies
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher
from natality.engine.crossed import Parameters
from natality.engine.mixed_fit import MixedFit
from natality.engine.status import Status
from natality.fitting.intervals import Reporting
from natality.fitting.mixed import Bootstrap, Mixed, fit_problem, influence, refit_roughly
from natality.fitting.replicates import Refit

# Most single studies fit in these years, females and patterns, and so share one compilation.
_USUAL_GRID = (64, 256)
_USUAL_PATTERNS = 256
_FEWEST_PATTERNS = 32
_USUAL_CELLS = 2048
_USUAL_HORIZON = 64
# A packed cell costs about twice what a grid's does, so a fuller grid is left as it is.
_FULLEST_PACKED = 0.45
# The limits of a small bootstrap rest on one or two refits, so a run's first few are not rough.
_EXACT_REFITS = 32
_CELLS_A_BLOCK = 2**25
# Even the largest grids go a few to a block, to keep the cores busy.
_SMALLEST_BLOCK = 4


def plan_grids(
    studies: Studies, chosen: np.ndarray, width: np.ndarray, repeats: int
) -> dict[GridShape, np.ndarray]:
    """Share a few shapes among the chosen studies, each of which is fitted `repeats` times.

    `width` is the number of coefficients that each study needs.
    """
    years, females = studies.years.runs.counts[chosen], studies.females.runs.counts[chosen]
    sizes = list(zip(years.tolist(), females.tolist(), strict=True))
    planned = {}
    for grid, places in shapes.plan(sizes, _USUAL_GRID, repeats).items():
        members = chosen[places]
        fewest = _USUAL_PATTERNS if grid >= _USUAL_GRID else _FEWEST_PATTERNS
        patterns = shapes.coarse(studies.patterns.runs.counts[members].max(), fewest)
        # In heavy work, formulas of up to three coefficients are not worth padding to four. In
        # light work they share the kernel of the default candidates.
        widest = int(width[members].max())
        padded_years, padded_females = grid
        coefficients = widest if widest < 4 and grid != _USUAL_GRID else shapes.fine(widest)
        cells = _packed_cells(int(studies.runs.counts[members].max()), padded_years, padded_females)
        planned[GridShape(padded_years, padded_females, patterns, coefficients, cells)] = members
    return planned


def _packed_cells(rows: int, years: int, females: int) -> int | None:
    """Rows are padded as loosely as their grid is."""
    if (years, females) == tuple(map(shapes.coarse, (years, females), _USUAL_GRID)):
        cells = shapes.coarse(rows, _USUAL_CELLS)
    else:
        cells = -(-shapes.fine(rows) // INTERLEAVED) * INTERLEAVED
    return cells if cells <= _FULLEST_PACKED * years * females else None


class MixedModel:
    """An `Estimator` on the rows that a gap rule keeps."""

    def __init__(self, batcher: Batcher, studies: Studies, settings: Settings) -> None:
        self.batcher, self.studies, self.settings = batcher, studies, settings
        self.fits = HazardFits.empty(studies, Ranking.unfitted(studies))

    def fit(self) -> HazardFits:
        """Only a leader needs standard errors, so candidates are first ranked without."""
        studies = self.studies
        candidates = len(studies.formulas)
        plan = self.plan(np.arange(len(studies)), studies.width.max(axis=1), candidates)
        for shape, members in plan.items():
            if candidates > 1:
                place, candidate = np.nonzero(studies.estimable[members])
                study = members[place]
                for block, fits in self._fit_all(study, candidate, shape, standard_errors=False):
                    self._rank(study[block], candidate[block], fits)
            leaders = self._leaders()[members]
            for block, fits in self._fit_all(members, leaders, shape, standard_errors=True):
                self._keep(members[block], leaders[block], fits)
                if candidates == 1:
                    self._rank(members[block], leaders[block], fits)
        return self.fits

    def plan(self, chosen: np.ndarray, width: np.ndarray, repeats: int) -> dict[Any, np.ndarray]:
        return plan_grids(self.studies, chosen, width, repeats)

    def problems(self, study: np.ndarray, candidate: np.ndarray, shape: Any) -> Any:
        """The engine's input for each pair of a study and a candidate, stacked and padded."""
        return self.studies.grids(study, candidate, shape)

    def leading_problem(self, study: int, shape: Any) -> Any:
        stacked = self.problems(np.array([study]), self.fits.candidate[[study]], shape)
        return jax.tree.map(lambda leaf: leaf[0], stacked)

    def block_size(self, shape: Any) -> int:
        """How many problems are made at a time, so that thousands do not fill the memory."""
        return max(_SMALLEST_BLOCK, _CELLS_A_BLOCK // (shape.years * shape.females))

    def _blocks(self, count: int, shape: Any) -> list[slice]:
        size = self.block_size(shape)
        return [slice(start, start + size) for start in range(0, count, size)]

    def _leaders(self) -> np.ndarray:
        return self.fits.ranking.leaders()

    def _rank(self, study: np.ndarray, candidate: np.ndarray, fits: MixedFit) -> None:
        self.fits.ranking.status[study, candidate] = fits.status
        self.fits.ranking.log_likelihood[study, candidate] = fits.log_likelihood

    def _keep(self, study: np.ndarray, candidate: np.ndarray, fits: MixedFit) -> None:
        self.fits.fill(study, candidate, fits)

    def _fit_all(
        self, study: np.ndarray, candidate: np.ndarray, shape: Any, standard_errors: bool
    ) -> Iterator[tuple[slice, MixedFit]]:
        for block in self._blocks(len(study), shape):
            fits = self.batcher.map(
                fit_problem,
                self.problems(study[block], candidate[block], shape),
                standard_errors,
                label="Fitting",
            )
            yield block, fits

    def influence(
        self, chosen: np.ndarray, designs: HazardDesigns
    ) -> Iterator[tuple[int, list[float]]]:
        """For each chosen study, the interval's slope in each female's weight, then padding."""
        clock = self.studies.rows.clock
        for shape, members in self.plan(chosen, self.fits.widths, repeats=1).items():
            horizon = shapes.coarse(designs.horizon[members].max(), _USUAL_HORIZON)
            for block in self._blocks(len(members), shape):
                some = members[block]
                problems = self.problems(some, self.fits.candidate[some], shape)
                reporting = Reporting(
                    designs.padded(some, horizon, shape.coefficients),
                    normalize=np.full(len(some), self.settings.normalize),
                    step_length=np.full(len(some), clock.length, float),
                    offset=np.full(len(some), clock.offset),
                )
                slopes = self.batcher.map(influence, (problems, reporting), label="Influence")
                yield from zip(some.tolist(), slopes.tolist(), strict=True)

    def model_and_data(self, study: int, reporting: Reporting) -> tuple[Mixed, Any]:
        data, free = self.leading_problem(study, self.exact_shape(study))
        names = tuple(reporting.groupings[index] for index in self.order)
        return Mixed(free, replace(reporting, groupings=names)), data

    def exact_shape(self, study: int) -> Any:
        return self.studies.exact_shape(study, self.fits.candidate[study])

    @cached_property
    def order(self) -> np.ndarray:
        return np.arange(2)

    def resample(self, chosen: np.ndarray) -> Iterator[tuple[int, Resampled[Draws]]]:
        fits, settings = self.fits, self.settings
        exact = 0 if settings.single else _EXACT_REFITS
        for shape, members in self.plan(chosen, fits.widths, settings.draws).items():
            for study in members.tolist():
                width = fits.width(study)
                coefficients = shapes.pad(fits.coefficients[study, :width], [shape.coefficients])
                estimates: Any = coefficients, fits.variances[study, self.order]
                bootstrap = Bootstrap(
                    self.leading_problem(study, shape),
                    Parameters(*estimates),
                    warm=fits.status[study] != Status.SEPARATED,
                    seed=settings.seed,
                    exact=exact if self.studies.on_grid else None,
                )
                refits = self._refit(bootstrap)
                sd = np.zeros((settings.draws, len(self.studies.groupings)))
                sd[:, self.order] = refits.replicates.sd
                draws = Draws(
                    np.asarray(refits.replicates.coefficients)[:, :width], sd, refits.status
                )
                yield study, Resampled(refits.method, draws, refits.status)

    def _refit(self, bootstrap: Bootstrap) -> Resampled[Refit]:
        settings = self.settings

        def refit(indices: np.ndarray, single: bool) -> Refit:
            return self.batcher.map(
                refit_roughly,
                indices,
                bootstrap,
                method=settings.limits,
                single=single,
                label="Refitting",
            )

        refits = refit(np.arange(settings.draws), settings.single)
        # Single precision must not lose the extreme resamples, on which the limits depend.
        doubtful = np.flatnonzero(refits.status > Status.SINGULAR)
        if settings.single and len(doubtful):
            for whole, part in zip(refits, refit(doubtful, single=False), strict=True):
                np.asarray(whole)[doubtful] = part
        return Resampled(settings.limits, refits, np.asarray(refits.status))

    def check(self, study: int) -> dict[str, FitCheck]:
        return check_rows(self.fits, study, self.settings.seed)

    def extend(self, result: IntervalFit, study: int, intervals: np.ndarray | None) -> None:
        """Every result is built on the mixed model's figures, so there is nothing to add."""
