"""The three ways to explore an assessment, which all start from draws of its prior."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from natality.analyses import posterior
from natality.analyses.assessment.importance import effective_size, importance_sample
from natality.analyses.posterior import CHAINS, Chain
from natality.analyses.projection.analysis import LANES
from natality.analyses.resampling import Resampled
from natality.analyses.result import Diagnostics
from natality.engine.batch import Batcher, replicate_key
from natality.errors import FitError
from natality.fitting.assessment import (
    AssessmentPoint,
    AssessmentProblem,
    assessment_log_density,
    evaluate_assessment,
)

_PRIOR_DRAWS = 4096  # They give the infeasible share to within two points in a hundred.
_LEAST_UNIT = 1e-12  # Zero has no logit.
_CHAIN_BYTES = 2**28  # A whole chunk's memory, so that each chain is a chunk and gets a core.
_ON_A_LIMIT = 1e-6
_LEVEL = 1e-3
"""A search that ends with less slope, and within as much of the best value, found the maximum."""
_LEAST_INFORMATION = 1e-3
"""Less would give a standard error of some thirty times the prior's whole range."""


class Score(NamedTuple):
    """All that is kept of the points that are only weighed, of which there may be millions."""

    log_likelihood: Float[Array | np.ndarray, "..."]
    status: Int[Array | np.ndarray, "..."]


def _score(unit: Float[Array, " priors"], problem: AssessmentProblem) -> Score:
    point = evaluate_assessment(unit, problem)
    return Score(point.log_likelihood, point.status)


@dataclass(frozen=True)
class Explorer:
    """A problem with the means to run its batches. Points are rows of the unit cube."""

    batcher: Batcher
    problem: AssessmentProblem
    seed: int
    random: np.random.Generator

    def score(self, units: np.ndarray) -> Score:
        return self.batcher.map(_score, units, self.problem, label="Weighing draws", lanes=LANES)

    def evaluate(self, units: np.ndarray) -> AssessmentPoint:
        # Resampling repeats its best points many times.
        distinct, places = np.unique(units, axis=0, return_inverse=True)
        points = self.batcher.map(
            evaluate_assessment, distinct, self.problem, label="Trajectories", lanes=LANES
        )
        return jax.tree.map(lambda leaf: leaf[places.ravel()], points)


class PriorDraws(NamedTuple):
    units: np.ndarray
    log_likelihood: np.ndarray
    statuses: dict[str, int]

    @property
    def feasible(self) -> np.ndarray:
        return np.isfinite(self.log_likelihood)


def draw_prior(explorer: Explorer) -> PriorDraws:
    units = explorer.random.uniform(_LEAST_UNIT, 1, (_PRIOR_DRAWS, len(explorer.problem.priors)))
    scores = explorer.score(units)
    statuses = Resampled("prior", scores, np.asarray(scores.status)).counts.statuses
    prior = PriorDraws(units, np.asarray(scores.log_likelihood), statuses)
    if prior.feasible.sum() < CHAINS:
        raise FitError(
            f"Almost no draw from the prior is feasible: {statuses}. Widen the priors, or lower "
            "minimum_abundance."
        )
    return prior


@dataclass(frozen=True)
class Sample:
    """What a method found."""

    units: np.ndarray
    diagnostics: Diagnostics
    columns: dict[str, np.ndarray | int] = field(default_factory=dict)
    """What the table of draws says of each, besides its figures."""
    best: np.ndarray | None = None
    """The point of maximum likelihood, if that is the estimate."""
    warnings: list[str] = field(default_factory=list)


def by_resampling(explorer: Explorer, prior: PriorDraws, draws: int, proposals: int) -> Sample:
    """Sampling-importance-resampling."""
    units, weights = importance_sample(
        lambda units: np.asarray(explorer.score(units).log_likelihood),
        prior.units,
        prior.log_likelihood,
        proposals,
        explorer.random,
    )
    chosen = explorer.random.choice(proposals, draws, p=weights)
    diagnostics = Diagnostics(
        draws, effective_sample_size=effective_size(weights), unique_resamples=len(set(chosen))
    )
    return Sample(units[chosen], diagnostics, columns={"chain": 0})


class _Start(NamedTuple):
    chain: Int[Array | np.ndarray, "..."]
    unit: Float[Array | np.ndarray, "... priors"]


def _sample_chain(start: _Start, seed: Array, problem: AssessmentProblem, *, draws: int) -> Chain:
    chain = posterior.run_chain(
        lambda logits: -assessment_log_density(logits, problem),
        jax.scipy.special.logit(start.unit),
        jax.random.fold_in(replicate_key(seed, start.chain), 1),
        draws,
        dense=True,  # Growth rate and abundance trade off, and there are few parameters.
    )
    return chain._replace(points=jax.nn.sigmoid(chain.points))


def by_nuts(explorer: Explorer, prior: PriorDraws, draws: int) -> Sample:
    """NUTS on the logits of the cube, differentiating through the calibration."""
    # The largest log-weights, after Gumbel noise, are a weighted sample without replacement. So
    # the chains start apart, and each where the posterior has weight.
    noisy = prior.log_likelihood + explorer.random.gumbel(size=len(prior.units))
    starts = _Start(np.arange(CHAINS), prior.units[np.argsort(-noisy)[:CHAINS]])
    length = posterior.chain_length(draws)
    chains = explorer.batcher.map(
        _sample_chain,
        starts,
        explorer.seed,
        explorer.problem,
        draws=length,
        label="Sampling chains",
        footprint=_CHAIN_BYTES,
    )
    return Sample(
        np.concatenate(chains.points),
        posterior.diagnose(chains.points, chains.diverged),
        columns={"chain": np.repeat(starts.chain, length), "diverging": chains.diverged.ravel()},
    )


def _maximum(explorer: Explorer, prior: PriorDraws) -> tuple[np.ndarray, np.ndarray]:
    """The best point of several searches, and the information there."""
    from natality.fitting.assessment_maximum import maximize_assessment  # It loads Optax.

    starts = prior.units[np.argsort(-prior.log_likelihood)[:CHAINS]]
    ends = explorer.batcher.map(maximize_assessment, starts, explorer.problem, label="Maximising")
    level = ends.slope < _LEVEL
    top = int(np.argmax(np.where(level, ends.log_likelihood, -np.inf)))
    if not (level[top] and ends.log_likelihood[top] > np.nanmax(ends.log_likelihood) - _LEVEL):
        raise FitError(
            "The search stopped short of a maximum, perhaps at the edge of what is feasible. Use "
            "--method sir."
        )
    return ends.unit[top], ends.information[top]


def by_maximum(explorer: Explorer, prior: PriorDraws, draws: int) -> Sample:
    """Maximum likelihood, with draws from the normal that its information gives."""
    best, information = _maximum(explorer, prior)
    free = np.minimum(best, 1 - best) > _ON_A_LIMIT
    warnings = [
        f"{parameter.name} ends on its prior's limit, and is held there for the limits."
        for parameter, is_free in zip(explorer.problem.priors, free, strict=True)
        if not is_free
    ]
    information = information[np.ix_(free, free)]
    if free.any() and np.linalg.eigvalsh(information).min() > _LEAST_INFORMATION:
        units = np.tile(best, (draws, 1))
        units[:, free] = explorer.random.multivariate_normal(
            best[free], np.linalg.inv(information), draws, check_valid="ignore"
        )
    else:
        units = np.empty((0, len(best)))
        warnings.append(
            "The data do not determine every parameter, so there are no limits. Use --method nuts."
        )
    return Sample(units.clip(0, 1), Diagnostics(draws), best=best, warnings=warnings)
