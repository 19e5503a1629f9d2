"""The mixed model on rows as an estimator: for other groupings, and for several rows in a year."""

from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from natality.analyses.intervals.groupings import Levels
from natality.analyses.intervals.mixed import MixedModel
from natality.engine.batch import shapes
from natality.engine.grouped import GroupedData
from natality.engine.mixed_fit import MixedFit
from natality.fitting.mixed import MixedProblem

# Most small studies fit in these sizes, and so share one compilation.
_USUAL_ROWS = 2048
_USUAL_FEMALES = 256
_USUAL_LEVELS = 64
_USUAL_PATTERNS = 256
_CELLS_A_ROW = 8
"""About what a row costs, in the cells of a grid, by which shapes are planned."""
_ROWS_A_BLOCK = 2**22


class RowShape(NamedTuple):
    """The sizes to which studies are padded."""

    rows: int
    females: int
    levels: int
    patterns: int
    coefficients: int


class GroupedModel(MixedModel):
    """An `Estimator` that ranks, checks and reports as `MixedModel` does, on the other engine."""

    @cached_property
    def order(self) -> np.ndarray:
        """The engine's variances, as places among the studies' groupings.

        The subjects are always the females, for it is they that are resampled. A grouping that is
        the females by another name, as female:pod is, takes their place.
        """
        studies = self.studies
        used = np.flatnonzero(studies.random.any(axis=0)).tolist()
        places = [levels.place for levels in studies.groupings.values()]
        alike = (index for index in used if np.array_equal(places[index], studies.females.place))
        subject = next(alike, 0)
        return np.array([subject, *(index for index in used if index != subject)])

    @cached_property
    def levels(self) -> list[Levels]:
        """Of each grouping but the subjects."""
        groupings = list(self.studies.groupings.values())
        return [groupings[index] for index in self.order[1:]]

    @cached_property
    def edges(self) -> np.ndarray:
        """For each study, where each of those begins in their one sequence, and where it ends."""
        counts = [np.zeros(len(self.studies), int), *(each.runs.counts for each in self.levels)]
        return np.cumsum(counts, axis=0).T

    def plan(
        self, chosen: np.ndarray, width: np.ndarray, repeats: int
    ) -> dict[RowShape, np.ndarray]:
        """Share a few shapes among the chosen studies, each of which is fitted `repeats` times."""
        studies, planned = self.studies, {}
        sizes = [(rows, _CELLS_A_ROW) for rows in studies.runs.counts[chosen].tolist()]
        for (rows, _), places in shapes.plan(sizes, (_USUAL_ROWS, _CELLS_A_ROW), repeats).items():
            members = chosen[places]
            counts = studies.females.runs.counts, self.edges[:, -1], studies.patterns.runs.counts
            females, levels, patterns = (int(count[members].max()) for count in counts)
            widest = int(width[members].max())
            if rows < _USUAL_ROWS or rows != shapes.coarse(rows):
                padded = *map(shapes.fine, (females, levels, patterns)), widest
            else:
                padded = (
                    shapes.coarse(females, _USUAL_FEMALES),
                    levels and shapes.coarse(levels, _USUAL_LEVELS),
                    shapes.coarse(patterns, _USUAL_PATTERNS),
                    shapes.fine(widest),
                )
            planned[RowShape(rows, *padded)] = members
        return planned

    def block_size(self, shape: RowShape) -> int:
        return max(1, _ROWS_A_BLOCK // shape.rows)

    def problems(self, study: np.ndarray, candidate: np.ndarray, shape: RowShape) -> MixedProblem:
        """The engine's input for each pair of a study and a candidate, stacked and padded."""
        studies, edges = self.studies, self.edges[study]
        runs, rows = studies.runs.select(study)
        observed = np.arange(shape.rows) < runs.counts[:, None]

        def padded(values: np.ndarray, dtype: type = np.int32) -> np.ndarray:
            filled: np.ndarray = np.zeros(observed.shape, dtype)
            filled[observed] = values
            return filled

        level = np.zeros((len(study), len(self.levels), shape.rows), np.int32)
        for index, levels in enumerate(self.levels):
            level[:, index] = padded(levels.place.take(rows) + runs.spread(edges[:, index]))
        first_pattern = runs.spread(studies.patterns.runs.starts[study])
        data = GroupedData(
            design=studies.padded_designs(study, candidate, shape.patterns, shape.coefficients),
            pattern=padded(studies.patterns.of_row.take(rows) - first_pattern),
            observed=observed,
            outcome=padded(studies.rows.birth.take(rows), bool),
            subject=padded(studies.females.place.take(rows)),
            weight=(np.arange(shape.females) < studies.females.runs.counts[study, None]) * 1.0,
            level=level,
            grouping=(np.arange(shape.levels)[:, None] >= edges[:, None, 1:-1]).sum(axis=-1),
        )
        has_coefficient = np.arange(shape.coefficients) < studies.width[study, candidate, None]
        has_variance = studies.random[candidate][:, self.order]
        return MixedProblem(data, np.hstack([has_coefficient, has_variance]))

    def _keep(self, study: np.ndarray, candidate: np.ndarray, fits: MixedFit) -> None:
        self.fits.fill_parameters(study, candidate, fits, self.order)
        groupings, kept = self.studies.groupings, self.fits.effects
        subject, *others = (list(groupings)[index] for index in self.order)
        effects, sd = jax.tree.map(np.asarray, (fits.effects, fits.effect_sd))
        kept[subject].fill(groupings[subject], study, effects.subject, sd.subject)
        for name, first in zip(others, self.edges[study].T, strict=False):
            kept[name].fill(groupings[name], study, effects.occasion, sd.occasion, first)

    def exact_shape(self, study: int) -> RowShape:
        _, females, patterns, coefficients, _ = super().exact_shape(study)
        rows, levels = int(self.studies.runs.counts[study]), int(self.edges[study, -1])
        return RowShape(rows, females, levels, patterns, coefficients)
