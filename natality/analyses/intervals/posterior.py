"""The posterior as an estimator: NUTS on the best mixed model, with medians for estimates."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from natality.analyses.inference.posterior import CHAINS, chain_length, diagnose, doubts, run_chain
from natality.analyses.inference.resampling import Resampled
from natality.analyses.intervals.estimator import hazard_draws
from natality.analyses.intervals.mixed import MixedEstimator
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.result import Diagnostics, Estimate
from natality.engine.batch import shapes
from natality.engine.batch.batcher import replicate_key, unstack
from natality.engine.status import Status, usable
from natality.fitting.hazard_posterior import (
    COEFFICIENT_SD,
    HazardRows,
    Position,
    hazard_log_density,
    parameters_at,
)
from natality.fitting.replicates import Refit

# Below this, padding a study costs its chains less than a compilation of its own would.
_FEW_ROWS = 512
_PRIORS = (
    f"Priors: half-normal with SD 1 on each SD, and normal with SD {COEFFICIENT_SD:g} on "
    "standardised coefficients."
)


class _Moments(NamedTuple):
    """Of each effect over a chain, whose draws of them are too many to keep."""

    mean: Array
    mean_square: Array


class _Chain(NamedTuple):
    coefficients: Array
    sd: Array
    diverged: Array
    effects: dict[str, _Moments]


class _Size(NamedTuple):
    """An effect that the model lacks has no levels. Padded levels have no rows, only a prior."""

    rows: int
    females: int
    years: int
    coefficients: int


def _chain(
    item: tuple[Array, HazardRows], seed: Array, *, females: int, years: int, draws: int
) -> _Chain:
    index, rows = item
    origin = Position(
        coefficients=jnp.zeros(len(rows.factor)),
        female_sd=jnp.zeros(()),
        year_sd=jnp.zeros(()),
        female=jnp.zeros(females),
        year=jnp.zeros(years),
    )
    flat, unflatten = ravel_pytree(origin)
    start_key, chain_key = jax.random.split(replicate_key(seed, index))
    points, diverged = run_chain(
        lambda point: -hazard_log_density(unflatten(point), rows),
        jax.random.normal(start_key, flat.shape) / 2,
        chain_key,
        draws,
    )
    drawn = jax.vmap(lambda point: parameters_at(unflatten(point), rows))(points)
    effects = {
        name: _Moments(values.mean(axis=0), (values**2).mean(axis=0))
        for name, values in (("female", drawn.female), ("year", drawn.year))
    }
    return _Chain(drawn.coefficients, drawn.sd, diverged, effects)


class Posterior(MixedEstimator):
    """It starts from maximum likelihood, whose ranking and AIC it keeps."""

    def fit(self) -> None:
        length = chain_length(self.settings.draws)
        super().fit()
        self.draws: dict[int, Resampled[Refit]] = {}
        self.diagnostics: dict[int, Diagnostics] = {}
        for size, members in self._plan().items():
            padded = [self._rows(study, size.rows) for study in members]
            chains = self.batcher.map(
                _chain,
                [(index, rows) for rows in padded for index in range(CHAINS)],
                self.settings.seed,
                females=size.females,
                years=size.years,
                draws=length,
                label="Sampling chains",
            )
            by_study = jax.tree.map(
                lambda leaf: leaf.reshape(len(leaf) // CHAINS, CHAINS, *leaf.shape[1:]), chains
            )
            for study, its_chains in zip(members, unstack(by_study), strict=True):
                self._summarize(study, its_chains)

    def _size(self, study: int) -> _Size:
        studies = self.studies
        has_female, has_year = studies.random[self.candidate[study]]
        return _Size(
            rows=int(studies.runs.counts[study]),
            females=int(studies.females.runs.counts[study] * has_female),
            years=int(studies.years.runs.counts[study] * has_year),
            coefficients=self.width(study),
        )

    def _plan(self) -> dict[_Size, list[int]]:
        """Studies of a like size and model share a compilation. One alone is not padded."""
        classes: dict[Hashable, list[int]] = {}
        for study in np.flatnonzero(usable(self.status)).tolist():
            size = self._size(study)
            model = (size.females > 0, size.years > 0, size.coefficients)
            classes.setdefault((shapes.coarse(size.rows, _FEW_ROWS), model), []).append(study)
        return {
            _Size(*np.max([self._size(study) for study in members], axis=0).tolist()): members
            for members in classes.values()
        }

    def _rows(self, study: int, length: int) -> HazardRows:
        studies, rows, width = self.studies, self.studies.runs.slice(study), self.width(study)
        # A separated fit has no finite estimate to centre on, and no covariance.
        factor: np.ndarray
        centre, factor = np.zeros(width), np.eye(width)
        if self.status[study] != Status.SEPARATED:
            centre = self.coefficients[study, :width]
            factor = np.linalg.cholesky(self.covariance[study, :width, :width])
        whitened = studies.designs[self.candidate[study]].whitened

        def padded(values: np.ndarray) -> Any:
            return shapes.pad(values, [length])

        return HazardRows(
            design=padded(whitened[studies.patterns.of_row[rows], :width]),
            birth=padded(studies.rows.birth[rows].astype(float)),
            weight=padded(np.ones(studies.runs.counts[study])),
            female=padded(studies.females.place[rows]),
            year=padded(studies.years.place[rows]),
            centre=jnp.asarray(centre),
            factor=jnp.asarray(factor),
        )

    def _summarize(self, study: int, chains: _Chain) -> None:
        """Keep the draws, and put their medians in place of the maximum-likelihood estimates."""
        width = self.width(study)
        has_effect = self.studies.random[self.candidate[study]]
        sampled = np.concatenate([chains.coefficients, chains.sd[..., has_effect]], axis=-1)
        coefficients = np.reshape(chains.coefficients, (-1, width))
        sd = np.reshape(chains.sd, (-1, 2))
        self.draws[study] = hazard_draws("posterior", coefficients, sd)
        self.diagnostics[study] = diagnose(sampled, np.asarray(chains.diverged))
        self.status[study] = Status.CONVERGED
        self.coefficients[study, :width] = np.median(coefficients, axis=0)
        self.covariance[study, :width, :width] = np.cov(coefficients.T)
        self.variances[study] = np.median(sd, axis=0) ** 2
        for name, levels in (("female", self.studies.females), ("year", self.studies.years)):
            real = slice(levels.runs.counts[study])
            mean, mean_square = (np.mean(values, axis=0)[real] for values in chains.effects[name])
            if len(mean):
                self.effects[name][levels.runs.slice(study)] = mean
                self.effect_sd[name][levels.runs.slice(study)] = np.sqrt(mean_square - mean**2)

    def resample(self, chosen: np.ndarray) -> Iterator[tuple[int, Resampled[Refit]]]:
        return ((study, self.draws[study]) for study in chosen.tolist())

    def extend(self, result: IntervalFit, study: int, intervals: np.ndarray | None) -> None:
        """Every estimate is the median of its own draws, not a function of other medians."""
        assert intervals is not None
        draws, diagnostics = self.draws[study].replicates, self.diagnostics[study]
        interval = float(np.nanmedian(intervals))
        result.expected_interval = replace(result.expected_interval, estimate=interval)
        result.fecundity = replace(result.fecundity, estimate=1 / interval)
        coefficients = self.transform(study) @ draws.coefficients.T
        result.coefficients = {
            name: Estimate.percentile(np.median(values), values)
            for name, values in zip(result.coefficients, coefficients, strict=True)
        }
        if result.draws is not None:
            result.draws.insert(0, "chain", np.arange(CHAINS).repeat(len(result.draws) // CHAINS))
        result.diagnostics = diagnostics
        result.warnings += doubts(diagnostics)
        result.assumptions.append(_PRIORS)
