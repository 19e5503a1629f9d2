"""The mixed model as an estimator: studies on padded grids, fitted and refitted in batches."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from natality.analyses.fit_checks import FitCheck
from natality.analyses.intervals.checks import check_rows
from natality.analyses.intervals.estimator import Draws, HazardFits, Ranking, as_draws
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.intervals.settings import Settings
from natality.analyses.intervals.studies import GridShape, Studies
from natality.analyses.resampling import Resampled, resample
from natality.engine import shapes
from natality.engine.batch import Batcher
from natality.engine.mixed import MixedFit
from natality.engine.status import Status
from natality.fitting.mixed import fit_problem, footprint, refit_mixed

# Most single studies fit in these years, females and patterns, and so share one compilation.
_USUAL_GRID = (64, 256)
_USUAL_PATTERNS = 256
_FEWEST_PATTERNS = 32
# Grids are made a block at a time, so that thousands of studies' candidates do not fill memory.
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
        # The usual formulas have up to three coefficients, and are not worth padding to four.
        widest = int(width[members].max())
        padded_years, padded_females = grid
        coefficients = widest if widest < 4 else shapes.fine(widest)
        planned[GridShape(padded_years, padded_females, patterns, coefficients)] = members
    return planned


def plan_leaders(fits: HazardFits, chosen: np.ndarray, repeats: int) -> dict[GridShape, np.ndarray]:
    """`plan_grids` for the leading models alone."""
    width = fits.studies.width[np.arange(len(fits.studies)), fits.candidate]
    return plan_grids(fits.studies, chosen, width, repeats)


def grid_footprint(shape: GridShape) -> int:
    return footprint(shape.years, shape.females, shape.coefficients)


def blocks(count: int, shape: GridShape) -> list[slice]:
    size = max(_SMALLEST_BLOCK, _CELLS_A_BLOCK // (shape.years * shape.females))
    return [slice(start, start + size) for start in range(0, count, size)]


class _Block(NamedTuple):
    study: np.ndarray
    candidate: np.ndarray
    fits: MixedFit


class MixedModel:
    """An `Estimator` on the rows that a gap rule keeps."""

    def __init__(self, batcher: Batcher, studies: Studies, settings: Settings) -> None:
        self.batcher, self.studies, self.settings = batcher, studies, settings
        self.fits = HazardFits.empty(studies, Ranking.unfitted(studies))

    def fit(self) -> HazardFits:
        """Only a leader needs standard errors, so candidates are first ranked without."""
        studies, ranking = self.studies, self.fits.ranking
        candidates = len(studies.formulas)
        plan = plan_grids(studies, np.arange(len(studies)), studies.width.max(axis=1), candidates)
        for shape, members in plan.items():
            if candidates > 1:
                place, candidate = np.nonzero(studies.estimable[members])
                for block in self._fit(members[place], candidate, shape, standard_errors=False):
                    self._rank(block)
            leaders = ranking.leaders()[members]
            for block in self._fit(members, leaders, shape, standard_errors=True):
                self.fits.fill(block.study, block.candidate, block.fits)
                if candidates == 1:
                    self._rank(block)
        return self.fits

    def _rank(self, block: _Block) -> None:
        self.fits.ranking.status[block.study, block.candidate] = block.fits.status
        self.fits.ranking.log_likelihood[block.study, block.candidate] = block.fits.log_likelihood

    def _fit(
        self, study: np.ndarray, candidate: np.ndarray, shape: GridShape, standard_errors: bool
    ) -> Iterator[_Block]:
        for block in blocks(len(study), shape):
            fits = self.batcher.map(
                fit_problem,
                self.studies.grids(study[block], candidate[block], shape),
                standard_errors,
                label="Fitting",
                footprint=grid_footprint(shape),
            )
            yield _Block(study[block], candidate[block], fits)

    def resample(self, chosen: np.ndarray) -> Iterator[tuple[int, Resampled[Draws]]]:
        fits, settings = self.fits, self.settings
        for shape, members in plan_leaders(fits, chosen, settings.draws).items():
            for study in members.tolist():
                stacked = self.studies.grids(np.array([study]), fits.candidate[[study]], shape)
                problem = jax.tree.map(lambda leaf: leaf[0], stacked)
                width = fits.width(study)
                refits = resample(
                    self.batcher,
                    refit_mixed,
                    problem.data,
                    shapes.pad(fits.coefficients[study, :width], [shape.coefficients]),
                    fits.variances[study],
                    problem.free,
                    fits.status[study] != Status.SEPARATED,
                    method=settings.limits,
                    draws=settings.draws,
                    seed=settings.seed,
                    reported_as=settings.limits,
                    footprint=grid_footprint(shape),
                )
                yield study, as_draws(refits, width)

    def check(self, study: int) -> dict[str, FitCheck]:
        return check_rows(self.fits, study, self.settings.seed)

    def extend(self, result: IntervalFit, study: int, intervals: np.ndarray | None) -> None:
        """Every result is built on the mixed model's figures, so there is nothing to add."""
