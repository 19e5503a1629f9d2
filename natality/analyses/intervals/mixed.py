"""The mixed model as an estimator: studies padded as grids or rows, and fitted in batches."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from natality.analyses.inference.fit_checks import SIMULATIONS, FitCheck, compare
from natality.analyses.inference.limits import expit, profiled
from natality.analyses.inference.resampling import Resampled
from natality.analyses.intervals.estimator import Estimator, hazard_draws
from natality.analyses.intervals.hazard import USUAL_HORIZON, HazardDesigns
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.intervals.studies import Studies
from natality.engine.batch import shapes
from natality.engine.crossed import MixedData, PackedData, Parameters
from natality.engine.grouped import GroupedData
from natality.engine.mixed_fit import MixedFit
from natality.engine.status import Status, usable
from natality.fitting.checks import Tallies
from natality.fitting.intervals import Reporting
from natality.fitting.mixed import (
    Bootstrap,
    Mixed,
    MixedProblem,
    fit_problem,
    influence,
    refit_roughly,
)
from natality.fitting.replicates import Refit

# Most single studies fit in these sizes, and so share one compilation.
_USUAL_GRID = (64, 256)
_USUAL_PATTERNS = 256
_FEWEST_PATTERNS = 32
_USUAL_CELLS = 2048
_USUAL_LEVELS = 64
# A packed cell costs about twice what a grid's does, so a fuller grid is left as it is.
_FULLEST_PACKED = 0.45
# The limits of a small bootstrap rest on one or two refits, so a run's first few are not rough.
_EXACT_REFITS = 32
# A profile takes about six more fits for each SD, which a study this large would feel.
_MOST_PROFILED_ROWS = 100_000
_CELLS_A_BLOCK = 2**25
# Even the largest grids go a few to a block, to keep the cores busy.
_SMALLEST_BLOCK = 4
_CELLS_A_ROW = 8
"""About what a row costs, in the cells of a grid, by which shapes are planned."""
_ROWS_A_BLOCK = 2**22
_INTERLEAVED = 8
"""Packed cells are dealt out in this many piles. A sum by female is then twice as fast, for
no cell waits for the one before it."""


class Shape(NamedTuple):
    """The sizes to which studies are padded."""

    levels: int
    """Of all groupings but the females. On a grid they are the years."""
    females: int
    patterns: int
    coefficients: int
    cells: int | None
    """The rows, or None for a whole grid. A packed grid's are a multiple of `_INTERLEAVED`."""


def plan(
    studies: Studies, chosen: np.ndarray, width: np.ndarray, repeats: int
) -> dict[Shape, np.ndarray]:
    """Share a few shapes among the chosen studies, each of which is fitted `repeats` times.

    `width` is the number of coefficients that each study needs.
    """
    if studies.on_grid:
        counts = studies.years.runs.counts[chosen], studies.females.runs.counts[chosen]
        usual, shape_of = _USUAL_GRID, _grid_shape
    else:
        counts = studies.runs.counts[chosen], np.full(len(chosen), _CELLS_A_ROW)
        usual, shape_of = (_USUAL_CELLS, _CELLS_A_ROW), _row_shape
    sizes = list(zip(*(count.tolist() for count in counts), strict=True))
    return {
        shape_of(size, _largest(studies, chosen[places], width)): chosen[places]
        for size, places in shapes.plan(sizes, usual, repeats).items()
    }


def _largest(studies: Studies, members: np.ndarray, width: np.ndarray) -> Shape:
    """The least that holds each of these studies, as rows."""
    females, patterns = studies.females.runs.counts, studies.patterns.runs.counts
    counts = studies.edges[:, -1], females, patterns, width, studies.runs.counts
    return Shape(*(int(count[members].max()) for count in counts))


def _grid_shape(size: shapes.Shape, needed: Shape) -> Shape:
    (years, females), widest, rows = size, needed.coefficients, needed.cells or 0
    patterns = shapes.coarse(
        needed.patterns, _USUAL_PATTERNS if size >= _USUAL_GRID else _FEWEST_PATTERNS
    )
    # In heavy work, formulas of up to three coefficients are not worth padding to four. In light
    # work they share the kernel of the default candidates.
    coefficients = widest if widest < 4 and size != _USUAL_GRID else shapes.fine(widest)
    # Rows are padded as loosely as their grid is.
    if size == tuple(map(shapes.coarse, size, _USUAL_GRID)):
        cells = shapes.coarse(rows, _USUAL_CELLS)
    else:
        cells = -(-shapes.fine(rows) // _INTERLEAVED) * _INTERLEAVED
    is_sparse = cells <= _FULLEST_PACKED * years * females
    return Shape(years, females, patterns, coefficients, cells if is_sparse else None)


def _row_shape(size: shapes.Shape, needed: Shape) -> Shape:
    (rows, _), (levels, females, patterns, widest, _) = size, needed
    if rows < _USUAL_CELLS or rows != shapes.coarse(rows):
        return Shape(shapes.fine(levels), shapes.fine(females), shapes.fine(patterns), widest, rows)
    _, usual_females = _USUAL_GRID
    return Shape(
        levels=levels and shapes.coarse(levels, _USUAL_LEVELS),
        females=shapes.coarse(females, usual_females),
        patterns=shapes.coarse(patterns, _USUAL_PATTERNS),
        coefficients=shapes.fine(widest),
        cells=rows,
    )


def problems(
    studies: Studies, study: np.ndarray, candidate: np.ndarray, shape: Shape
) -> MixedProblem:
    """The engine's input for each pair of a study and a candidate, stacked and padded."""
    runs, rows = studies.runs.select(study)
    female, others = (
        studies.females.place.take(rows),
        [each.place.take(rows) for each in studies.others],
    )
    cells = (shape.levels, shape.females) if shape.cells is None else (shape.cells,)
    size, is_packed = math.prod(cells), studies.on_grid and shape.cells is not None
    if is_packed:
        cell = np.arange(size).reshape(-1, _INTERLEAVED).T.take(runs.place)
    else:
        cell = others[0] * shape.females + female if studies.on_grid else runs.place
    cell = cell + runs.spread(np.arange(len(study)) * size)

    def filled(values: np.ndarray | bool, dtype: type = np.int32, levels: int = 1) -> np.ndarray:
        """Packed padding cycles through the `levels`, so that its sums do not queue either."""
        padding = np.arange(size) % (levels if is_packed else 1)
        whole: np.ndarray = np.tile(padding.astype(dtype), len(study))
        whole[cell] = values
        return whole.reshape(len(study), *cells)

    pattern = studies.patterns.of_row.take(rows) - runs.spread(studies.patterns.runs.starts[study])
    fields: dict[str, Any] = {
        "design": _padded_designs(studies, study, candidate, shape),
        "pattern": filled(pattern, levels=shape.patterns),
        "observed": filled(True, bool),
        "outcome": filled(studies.rows.birth.take(rows), bool),
        "weight": (np.arange(shape.females) < studies.females.runs.counts[study, None]) * 1.0,
    }
    has_coefficient = np.arange(shape.coefficients) < studies.width[study, candidate, None]
    free = np.hstack([has_coefficient, studies.random[candidate][:, studies.order]])
    if shape.cells is None:
        return MixedProblem(MixedData(**fields), free)
    fields["subject"] = filled(female, levels=shape.females)
    if is_packed:
        year = filled(others[0], levels=shape.levels)
        return MixedProblem(PackedData(**fields, occasion=year, occasions=shape.levels), free)
    edges, level = studies.edges[study], np.zeros((len(study), len(others), size), np.int32)
    for index, place in enumerate(others):
        level[:, index] = filled(place + runs.spread(edges[:, index]))
    grouping = (np.arange(shape.levels)[:, None] >= edges[:, None, 1:-1]).sum(axis=-1)
    return MixedProblem(GroupedData(**fields, level=level, grouping=grouping), free)


def _padded_designs(
    studies: Studies, study: np.ndarray, candidate: np.ndarray, shape: Shape
) -> np.ndarray:
    padded = np.zeros((len(study), shape.patterns, shape.coefficients))
    for index in np.unique(candidate):
        chosen = np.flatnonzero(candidate == index)
        runs, patterns = studies.patterns.runs.select(study[chosen])
        values = studies.designs[index].whitened[patterns, : shape.coefficients]
        padded[runs.spread(chosen), runs.place, : values.shape[1]] = values
    return padded


def one_problem(
    studies: Studies, study: int, candidate: int, shape: Shape | None = None
) -> MixedProblem:
    """By default with no padding, and a grid whole."""
    alone = np.array([study])
    if shape is None:
        shape = _largest(studies, alone, studies.width[:, candidate])
        shape = shape._replace(cells=None) if studies.on_grid else shape
    stacked = problems(studies, alone, np.array([candidate]), shape)
    return jax.tree.map(lambda leaf: leaf[0], stacked)


class MixedEstimator(Estimator):
    """On the rows that a gap rule keeps."""

    def fit(self) -> None:
        """Only the best model needs standard errors, so candidates are first ranked without."""
        studies = self.studies
        every, candidates = np.arange(len(studies)), len(studies.formulas)
        for shape, members in plan(studies, every, studies.width.max(axis=1), candidates).items():
            if candidates > 1:
                place, index = np.nonzero(studies.estimable[members])
                for study, candidate, batch in self._blocks(members[place], index, shape):
                    self.rank(study, candidate, self._fit(batch, standard_errors=False))
            for study, candidate, batch in self._blocks(members, self._best()[members], shape):
                fits = self._fit(batch, standard_errors=True)
                self.keep(study, candidate, fits)
                if candidates == 1:
                    self.rank(study, candidate, fits)

    def _best(self) -> np.ndarray:
        return self.ranking.best()

    def _fit(
        self, batch: MixedProblem, standard_errors: bool, held: np.ndarray | None = None
    ) -> MixedFit:
        held = np.zeros(np.shape(batch.free)) if held is None else held
        return self.batcher.map(fit_problem, (batch, held), standard_errors, label="Fitting")

    def profile_sds(self, results: dict[int, IntervalFit]) -> None:
        """Give each SD the limits of its profile likelihood, which hold near zero too."""
        studies, every = self.studies, np.arange(len(self.studies))
        is_wanted = np.isin(every, list(results)) & (studies.runs.counts <= _MOST_PROFILED_ROWS)
        is_wanted &= self.status != Status.SEPARATED
        has_sd = studies.random[self.candidate][:, studies.order] & is_wanted[:, None]
        # The shapes are those of `fit`, so that nothing more is compiled.
        planned = plan(studies, every, studies.width.max(axis=1), len(studies.formulas))
        for shape, members in planned.items():
            place, variance = np.nonzero(has_sd[members])
            study, grouping = members[place], studies.order[variance]
            names = np.array(list(studies.groupings))[grouping].tolist()
            wald = [results[s].random_sd_limits[name] for s, name in zip(study, names, strict=True)]
            fall = partial(self._fall, shape, study, variance)
            for index, name, limits in zip(study, names, profiled(wald, fall), strict=True):
                results[index].random_sd_limits[name] = limits

    def _fall(
        self,
        shape: Shape,
        study: np.ndarray,
        variance: np.ndarray,
        which: np.ndarray,
        sd: np.ndarray,
    ) -> np.ndarray:
        """The log-likelihood's fall with `which` of these variances held at `sd` squared."""
        study, place = study[which], shape.coefficients + variance[which]
        found, done = [], 0
        for some, _, batch in self._blocks(study, self.candidate[study], shape):
            block, done = slice(done, done + len(some)), done + len(some)
            is_held = np.arange(np.shape(batch.free)[1]) == place[block, None]
            freed = batch._replace(free=batch.free & ~is_held)
            fits = self._fit(freed, False, is_held * sd[block, None] ** 2)
            found.append(np.where(usable(np.asarray(fits.status)), fits.log_likelihood, np.nan))
        return self.log_likelihood[study] - np.concatenate(found)

    def _blocks(
        self, study: np.ndarray, candidate: np.ndarray, shape: Shape
    ) -> Iterator[tuple[np.ndarray, np.ndarray, MixedProblem]]:
        """Some pairs at a time with their problems, so that thousands do not fill the memory."""
        if self.studies.on_grid:
            size = max(_SMALLEST_BLOCK, _CELLS_A_BLOCK // (shape.levels * shape.females))
        else:
            size = max(1, _CELLS_A_BLOCK // (_CELLS_A_ROW * (shape.cells or 1)))
        for start in range(0, len(study), size):
            block = study[start : start + size], candidate[start : start + size]
            yield *block, problems(self.studies, *block, shape)

    def add_influence(self, results: dict[int, IntervalFit], designs: HazardDesigns) -> None:
        """The interval's slope in each female's weight."""
        studies, clock = self.studies, self.studies.rows.clock
        for shape, members in plan(studies, np.array(list(results)), self.widths, 1).items():
            horizon = shapes.coarse(designs.horizon[members].max(), USUAL_HORIZON)
            for some, _, batch in self._blocks(members, self.candidate[members], shape):
                reporting = Reporting(
                    designs.padded(some, horizon, shape.coefficients),
                    normalize=np.full(len(some), self.settings.normalize),
                    step_length=np.full(len(some), clock.length, float),
                    offset=np.full(len(some), clock.offset),
                )
                slopes = self.batcher.map(influence, (batch, reporting), label="Influence")
                for study, padded in zip(some.tolist(), slopes.tolist(), strict=True):
                    names = studies.female_names[study]
                    results[study].influence = dict(zip(names, padded, strict=False))

    def model_and_data(self, study: int, reporting: Reporting) -> tuple[Mixed, Any]:
        data, free = one_problem(self.studies, study, self.candidate[study])
        names = tuple(reporting.groupings[index] for index in self.studies.order)
        return Mixed(free, replace(reporting, groupings=names)), data

    def resample(self, chosen: np.ndarray) -> Iterator[tuple[int, Resampled[Refit]]]:
        studies, settings = self.studies, self.settings
        exact = 0 if settings.single else _EXACT_REFITS
        for shape, members in plan(studies, chosen, self.widths, settings.draws).items():
            for study in members.tolist():
                width = self.width(study)
                padded: Any = shapes.pad(self.coefficients[study, :width], [shape.coefficients])
                bootstrap = Bootstrap(
                    one_problem(studies, study, self.candidate[study], shape),
                    Parameters(padded, self.variances[study, studies.order]),
                    warm=self.status[study] != Status.SEPARATED,
                    seed=settings.seed,
                    exact=exact if studies.on_grid else None,
                )
                coefficients, fitted_sd, status = self._refit(bootstrap)
                sd = np.zeros((settings.draws, len(studies.groupings)))
                sd[:, studies.order] = fitted_sd
                yield study, hazard_draws(settings.limits, coefficients[:, :width], sd, status)

    def _refit(self, bootstrap: Bootstrap) -> Refit:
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
        return refits

    def check(self, study: int) -> dict[str, FitCheck]:
        """The births at each wait, against births drawn on the same rows with the fitted effects.

        A gap rule has no model of who is seen, so the times seen are not checked.
        """
        studies, width = self.studies, self.width(study)
        rows, design = studies.runs.slice(study), studies.designs[self.candidate[study]]
        logit = (
            design.whitened[studies.patterns.of_row[rows], :width]
            @ self.coefficients[study, :width]
        )
        for name, levels in studies.groupings.items():
            logit += self.effects[name][levels.runs.slice(study)][levels.place[rows]]
        wait = studies.wait[rows]
        trials, expected = np.bincount(wait), np.bincount(wait, expit(logit))
        # One binomial for each wait, at its rows' mean probability. That has their mean, a little
        # more than their variance, and a cost that does not grow with the study.
        chance = (expected / np.maximum(trials, 1)).clip(0, 1)
        drawn = np.random.default_rng(self.settings.seed).binomial(
            trials, chance, (SIMULATIONS, len(trials))
        )
        observed = np.bincount(wait, studies.rows.birth[rows])
        return compare(Tallies(np.vstack([observed, drawn]), times_seen=np.zeros((1, 1))))
