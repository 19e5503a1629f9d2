"""Importance sampling: from the prior, then from proposals that are fitted to the draws so far."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from natality.analyses.assessment.explorer import Explorer, Proposals
from natality.engine.status import Status

PILOT_DRAWS = 4096  # From the prior, they give the infeasible share to two points in a hundred.
_MOST_PILOTS = 8
_LEAST_UNIT = 1e-12  # Zero has no logit.
_PRIOR_SHARE = 0.1
"""Kept in the proposal, so that no weight exceeds ten times its likelihood."""
_DEGREES = 5
"""Of the proposal's Student t, whose tails must be heavier than the posterior's."""
_LEAST_EFFECTIVE = 15
"""The effective draws, for each parameter, that a proposal is fitted to."""
_EFFECTIVE_BY_ENTRY = 7  # With many parameters, their covariance is what needs the draws.
_CLEARLY = 3  # Standard errors.
_MOST_HALVINGS = 30
_LEAST_VARIANCE = 1e-6  # Keeps the proposal proper when a few draws carry all the weight.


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
    from_prior = random.random(count) < _PRIOR_SHARE
    # The logit of a uniform number is logistic.
    logits[from_prior] = random.logistic(size=(from_prior.sum(), size))
    log_prior = np.sum(special.log_expit(logits) + special.log_expit(-logits), axis=1)
    log_proposal = np.logaddexp(
        np.log(_PRIOR_SHARE) + log_prior, np.log1p(-_PRIOR_SHARE) + fitted.log_density(logits)
    )
    # Like draws take like numbers of Newton steps, and a batch waits for its slowest.
    order = np.argsort(from_prior, kind="stable")
    noise_mean = _noise_mean(explorer, last.proposals, weights)
    return _weigh(
        explorer, special.expit(logits[order]), noise_mean, (log_prior - log_proposal)[order]
    )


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
