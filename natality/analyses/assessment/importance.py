"""Running an assessment's points in batches, and sampling them by importance.

The first points are draws from the prior. Later ones come from proposals that are fitted to the
weighted draws so far.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import linalg, special

from natality.analyses.assessment.scenario import Setup
from natality.engine.batch.batcher import Batcher
from natality.engine.status import Status
from natality.fitting.assessment import (
    AssessmentProblem,
    Fate,
    evaluate_assessment,
    fates,
    point_quantities,
)
from natality.fitting.projection import LANES
from natality.models.demography import Values
from natality.models.logistic import Logistic
from natality.models.surveys import SurveyFit

PILOT_DRAWS = 4096  # From the prior, they give the infeasible proportion to within 0.02.
_MOST_PILOTS = 8
_LEAST_UNIT = 1e-12  # Zero has no logit.
_FROM_PRIOR = 0.1
"""The proportion of the proposals, so that no weight exceeds ten times its likelihood."""
_DEGREES = 5
"""Of the proposal's Student t, whose tails must be heavier than the posterior's."""
_LEAST_EFFECTIVE = 15
"""The effective draws, for each parameter, that a proposal is fitted to."""
_EFFECTIVE_BY_ENTRY = 7  # With many parameters, their covariance is what needs the draws.
_CLEARLY = 3  # Standard errors.
_MOST_HALVINGS = 30
_LEAST_VARIANCE = 1e-6  # Keeps the proposal proper when a few draws carry all the weight.


class Points(NamedTuple):
    """Points of the unit cube with their noise, a row each; or one point, inside a kernel."""

    unit: Float[Values, "*points priors"]
    noise: Float[Values, "*points years"] | None = None
    """None if there is no process error."""


class Proposals(NamedTuple):
    """Points whose noise is only a seed, so that millions of them fit in memory."""

    units: np.ndarray
    seeds: np.ndarray | None
    noise_mean: np.ndarray
    """By year: the noise is normal about this. Empty if there is no process error."""


class Score(NamedTuple):
    """All that is kept of the points that are only weighed."""

    log_likelihood: Float[Values, "*points"]
    status: Int[Values, "*points"]
    noise_log_ratio: Float[Values, "*points"]
    """Of the noise's density under the prior to that under its proposal."""


class Description(NamedTuple):
    """What is kept of the points that a result summarises."""

    log_likelihood: Values
    status: Values
    quantities: dict[str, Any]
    abundance: Values
    depletion: Values
    surveys: list[SurveyFit]
    planned: Fate | None
    """Under the scenario's future catch. None if there are no years after the data."""
    options: Fate | None
    """For each of the catch options."""


def _noise(seed: Int[Array, ""], mean: Float[Array, " years"]) -> Float[Array, " years"]:
    # Single precision is plenty for a random number, and several times as quick to draw.
    return mean + jax.random.normal(jax.random.key(seed), mean.shape, jnp.float32).astype(float)


def _score(
    proposal: tuple[Array, Array | None], noise_mean: Array, problem: AssessmentProblem
) -> Score:
    unit, seed = proposal
    noise = noise_mean if seed is None else _noise(seed, noise_mean)
    point = evaluate_assessment(unit, problem, noise)
    return Score(point.log_likelihood, point.status, noise_mean @ (noise_mean / 2 - noise))


def _describe(
    point: Points, problem: AssessmentProblem, future: Array, catch_options: Array
) -> Description:
    found = evaluate_assessment(point.unit, problem, point.noise)
    quantities, floor = point_quantities(found, problem), problem.minimum_abundance
    planned = options = None
    if len(future):
        planned, options = fates(found, quantities["msy_level"], floor, future, catch_options)
    return Description(
        log_likelihood=found.log_likelihood,
        status=found.status,
        quantities=quantities,
        abundance=found.abundance,
        depletion=found.depletion,
        surveys=found.surveys,
        planned=planned,
        options=options,
    )


def rows_of(tree: Any, rows: np.ndarray | np.integer) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


class Explorer:
    """A problem with the means to run its batches."""

    def __init__(self, batcher: Batcher, setup: Setup, seed: int) -> None:
        self.setup, self.problem = setup, setup.problem
        self.batcher, self.seed, self.random = batcher, seed, np.random.default_rng(seed)
        # A year of the logistic model is so little work that narrow blocks mostly wait.
        lanes = 2 * LANES if isinstance(self.problem.scenario.model, Logistic) else LANES
        self._map = partial(batcher.map, lanes=lanes)

    def _order(self, units: np.ndarray) -> np.ndarray:
        """A block waits for its slowest calibration, and a fast-growing population's is slow."""
        names = [prior.name for prior in self.problem.priors]
        if "max_growth_rate" not in names:
            return np.arange(len(units))
        return np.argsort(units[:, names.index("max_growth_rate")])

    def score(self, proposals: Proposals) -> Score:
        order = self._order(proposals.units)
        items = rows_of((proposals.units, proposals.seeds), order)
        scores = self._map(
            _score, items, proposals.noise_mean, self.problem, label="Weighing draws"
        )
        return rows_of(scores, np.argsort(order))

    def points(self, proposals: Proposals, rows: np.ndarray) -> Points:
        """Some of the proposals, with their noise written out."""
        if proposals.seeds is None:
            return Points(proposals.units[rows])
        noise = self._map(_noise, proposals.seeds[rows], proposals.noise_mean, label="Drawing")
        return Points(proposals.units[rows], noise)

    def describe(self, points: Points) -> Description:
        # Resampling repeats its best points many times.
        _, first, places = np.unique(points.unit, axis=0, return_index=True, return_inverse=True)
        shared = self.problem, self.setup.future, self.setup.catch_options
        described = self._map(_describe, rows_of(points, first), *shared, label="Trajectories")
        return rows_of(described, places.ravel())

    def describe_feasible(self, points: Points) -> tuple[Description, np.ndarray]:
        """Another kernel rounds differently, and may tip a point on the edge over it."""
        described = self.describe(points)
        kept = np.asarray(described.status == Status.CONVERGED)
        return (described if kept.all() else rows_of(described, kept)), kept


class Weighted(NamedTuple):
    """Points that stand for the posterior once each has its weight."""

    proposals: Proposals
    log_likelihood: np.ndarray
    status: np.ndarray
    log_weight: np.ndarray
    """Of likelihood * prior / proposal."""

    @property
    def feasible(self) -> np.ndarray:
        return self.status == Status.CONVERGED

    @property
    def weights(self) -> np.ndarray:
        return _normalised(self.log_weight)

    @property
    def effective_size(self) -> float:
        return _effective_size(self.weights)

    @property
    def log_evidence(self) -> float:
        """The mean weight estimates the likelihood's average over the prior."""
        return float(special.logsumexp(self.log_weight) - np.log(len(self.log_weight)))


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _effective_size(weights: np.ndarray) -> float:
    """Kish's: the number of equal weights that would be as precise."""
    return float(1 / np.sum(weights**2))


def _weigh(
    explorer: Explorer, units: np.ndarray, noise_mean: np.ndarray, log_ratio: np.ndarray | float
) -> Weighted:
    seeds = explorer.random.integers(2**63, size=len(units)) if len(noise_mean) else None
    proposals = Proposals(units, seeds, noise_mean)
    log_likelihood, status, noise_log_ratio = map(np.asarray, explorer.score(proposals))
    return Weighted(proposals, log_likelihood, status, log_likelihood + log_ratio + noise_log_ratio)


def draw_prior(explorer: Explorer) -> Weighted:
    shape = (PILOT_DRAWS, len(explorer.problem.priors))
    units = explorer.random.uniform(_LEAST_UNIT, 1, shape)
    return _weigh(explorer, units, np.zeros(explorer.problem.noise_size), 0.0)


def _flattened_weights(log_weight: np.ndarray, least_effective: int) -> np.ndarray:
    """The weights, with their logarithms halved until enough draws carry some."""
    for power in 0.5 ** np.arange(_MOST_HALVINGS):
        weights = _normalised(power * log_weight)
        if _effective_size(weights) > least_effective:
            break
    return weights


class _StudentT(NamedTuple):
    """SciPy's takes longer to import than a whole assessment takes to run."""

    centre: np.ndarray
    spread: np.ndarray

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        scale = np.sqrt(random.chisquare(_DEGREES, count) / _DEGREES)
        normal = random.multivariate_normal(np.zeros_like(self.centre), self.spread, count)
        return self.centre + normal / scale[:, None]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        size, factor = len(self.centre), np.linalg.cholesky(self.spread)
        whitened = linalg.solve_triangular(factor, (points - self.centre).T, lower=True)
        power = (_DEGREES + size) / 2
        constant = special.gammaln(power) - special.gammaln(_DEGREES / 2)
        constant -= size / 2 * np.log(_DEGREES * np.pi) + np.log(np.diag(factor)).sum()
        return constant - power * np.log1p(np.sum(whitened**2, axis=0) / _DEGREES)


def _noise_mean(explorer: Explorer, last: Proposals, weights: np.ndarray) -> np.ndarray:
    """The years' noise where the surveys clearly move it, and elsewhere the prior's zero.

    Each mean that is only chance would add to the weights' variance, and there are hundreds.
    """
    if last.seeds is None:
        return last.noise_mean
    mean = weights @ np.asarray(explorer.points(last, np.arange(len(weights))).noise)
    return np.where(np.abs(mean) > _CLEARLY / np.sqrt(_effective_size(weights)), mean, 0)


def log_prior(logits: np.ndarray) -> np.ndarray:
    """Of each row. The logit of a uniform number is logistic."""
    return np.sum(special.log_expit(logits) + special.log_expit(-logits), axis=1)


def _propose(explorer: Explorer, last: Weighted, count: int) -> Weighted:
    """New points from a mixture of the prior and a Student t, which is fitted to the last's logits.

    If few of those carry weight, the t is fitted to flattened weights, and so is wider.
    """
    random, size = explorer.random, len(explorer.problem.priors)
    last_logits = special.logit(np.clip(last.proposals.units, _LEAST_UNIT, 1 - _LEAST_UNIT))
    weights = _flattened_weights(last.log_weight, _LEAST_EFFECTIVE * size)
    spread = np.cov(last_logits.T, aweights=weights, ddof=0).reshape(size, size)
    fitted = _StudentT(weights @ last_logits, spread + _LEAST_VARIANCE * np.eye(size))

    logits = fitted.draw(count, random)
    from_prior = random.random(count) < _FROM_PRIOR
    logits[from_prior] = random.logistic(size=(from_prior.sum(), size))
    prior = log_prior(logits)
    log_proposal = np.logaddexp(
        np.log(_FROM_PRIOR) + prior, np.log1p(-_FROM_PRIOR) + fitted.log_density(logits)
    )
    # Like draws take like numbers of Newton steps, and a batch waits for its slowest.
    order = np.argsort(from_prior, kind="stable")
    noise_mean = _noise_mean(explorer, last.proposals, weights)
    return _weigh(explorer, special.expit(logits[order]), noise_mean, (prior - log_proposal)[order])


def importance_sample(explorer: Explorer, prior: Weighted, count: int) -> Weighted:
    """`count` weighted points. Pilots first close in on a posterior that the prior barely met."""
    size = len(explorer.problem.priors)
    pilot, enough = prior, max(_LEAST_EFFECTIVE * size, _EFFECTIVE_BY_ENTRY * size**2)
    for _ in range(_MOST_PILOTS):
        if pilot.effective_size > enough:
            break
        following = _propose(explorer, pilot, PILOT_DRAWS)
        pilot = following if following.feasible.any() else pilot
    return _propose(explorer, pilot, count)
