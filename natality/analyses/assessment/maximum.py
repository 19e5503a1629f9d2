"""An assessment's maximum likelihood, and profile limits around it.

What is maximised is the log-likelihood less z^2 / 2 for each normal or lognormal prior, where z is
the parameter's distance from that prior's centre in its SDs. Other priors only set bounds.

A quantity's profile limits are its least and greatest values in the region where that lies within
chi-squared(1) / 2 of its maximum. So one constrained search serves every quantity, parameter or
not. SciPy's SLSQP does it, since no solver in JAX takes a constraint.

`fit_model` and the shared profile do not serve here. They give up at a maximum on the edge of what
is feasible, as under a floor that bites, and the limits of each year's abundance need the points of
the region, which they do not keep.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from natality.analyses.assessment.importance import Description, Explorer, Points, Weighted
from natality.analyses.result import Z95
from natality.errors import FitError
from natality.fitting.assessment import AssessmentProblem, evaluate_assessment, point_quantities
from natality.fitting.priors import Prior

_DROP = Z95**2 / 2
_SLACK = 1e-4  # By which a search may end outside the region.
_STARTS = 4
_MOST_STEPS = 200
_FURTHEST_SCORE = 7.0  # The quantile of a normal prior loses its digits beyond this.
_INFEASIBLE = -1e6  # Stands for minus infinity, from which a line search could not step back.
_LEAST_SCALE = 1e-4
_LEVEL = 1e-2
"""The slope, for each SD of a coordinate, under which a search has found a maximum."""
_EDGE_POINTS = 1000
_OBJECTIVE = "objective"
_AT_THE_EDGE = (
    "The likelihood is greatest at the edge of what is feasible, so the estimates and their "
    "limits are approximate. Prefer --method sir."
)


class Maximum(NamedTuple):
    best: Points
    region: Description | None
    """Points within the profile limits, among which each quantity reaches both of its limits."""
    warnings: list[str]


def _is_normal(priors: Sequence[Prior]) -> np.ndarray:
    return np.array([not prior.is_bounded for prior in priors])


def _penalty(unit: Float[Array, " priors"], priors: Sequence[Prior]) -> Array:
    return sum(prior.log_kernel(unit[place]) for place, prior in enumerate(priors)) + jnp.zeros(())


_penalties = jax.jit(jax.vmap(_penalty, (0, None)))


@jax.jit
def _quantities_and_slopes(position: Array, problem: AssessmentProblem) -> tuple[dict, dict]:
    """A position has the proportion below each bounded parameter, and each normal one's score."""

    def quantities(position: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        unit = jnp.where(_is_normal(problem.priors), jax.scipy.special.ndtr(position), position)
        point = evaluate_assessment(unit, problem)
        objective = point.log_likelihood + _penalty(unit, problem.priors)
        values = point_quantities(point, problem) | {_OBJECTIVE: objective}
        return values, values

    slopes, values = jax.jacfwd(quantities, has_aux=True)(position)
    return values, slopes


class _Visit(NamedTuple):
    position: np.ndarray
    values: dict[str, np.ndarray]
    slopes: dict[str, np.ndarray]

    @property
    def objective(self) -> float:
        return max(float(np.nan_to_num(self.values[_OBJECTIVE], nan=-np.inf)), _INFEASIBLE)


@dataclass
class _Searcher:
    """Remembers every point that a search tries, so that one that goes astray loses nothing."""

    problem: AssessmentProblem
    scale: np.ndarray
    """Of each coordinate. SLSQP starts as if all had a curvature of one."""
    visits: dict[bytes, _Visit] = field(default_factory=dict)

    @property
    def bounds(self) -> np.ndarray:
        is_normal = _is_normal(self.problem.priors)[:, None]
        return np.where(is_normal, [-_FURTHEST_SCORE, _FURTHEST_SCORE], [0.0, 1.0])

    def visit(self, scaled: np.ndarray) -> _Visit:
        position = np.clip(scaled * self.scale, *self.bounds.T)
        if position.tobytes() not in self.visits:
            values, slopes = jax.device_get(_quantities_and_slopes(position, self.problem))
            scaled_slopes = {name: np.nan_to_num(slopes[name]) * self.scale for name in slopes}
            self.visits[position.tobytes()] = _Visit(position, values, scaled_slopes)
        return self.visits[position.tobytes()]

    def climb(self, name: str, factor: float, start: np.ndarray, lowest: float | None) -> None:
        """Maximise `factor` times a quantity, with the objective no lower than `lowest`."""
        from scipy import optimize

        def within(least: float) -> dict[str, str | Callable]:
            return {
                "type": "ineq",
                "fun": lambda scaled: self.visit(scaled).objective - least,
                "jac": lambda scaled: self.visit(scaled).slopes[_OBJECTIVE],
            }

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            visit = self.visit(scaled)
            value = visit.objective if name == _OBJECTIVE else np.nan_to_num(visit.values[name])
            return -factor * float(value), -factor * visit.slopes[name]

        optimize.minimize(
            loss,
            start / self.scale,
            jac=True,
            method="SLSQP",
            bounds=self.bounds / self.scale[:, None],
            constraints=[] if lowest is None else [within(lowest)],
            options={"maxiter": _MOST_STEPS, "ftol": 1e-12 if lowest is None else 1e-7},
        )

    def best(self) -> _Visit:
        return max(self.visits.values(), key=lambda visit: visit.objective)

    def is_level(self, visit: _Visit) -> bool:
        """Whether nothing is to be gained within the bounds."""
        slope = visit.slopes[_OBJECTIVE]
        moved = np.clip(visit.position + slope * self.scale, *self.bounds.T) - visit.position
        return bool(np.abs(moved / self.scale).max() < _LEVEL)


def _units(positions: np.ndarray, priors: Sequence[Prior]) -> np.ndarray:
    return np.where(_is_normal(priors), special.ndtr(positions), positions)


def find_maximum(explorer: Explorer, weighted: Weighted, with_limits: bool) -> Maximum:
    """The weighted points supply the starts, and find any part of the region that lies apart."""
    problem, feasible = explorer.problem, weighted.feasible
    units = weighted.proposals.units[feasible]
    scores = np.clip(special.ndtri(units), -_FURTHEST_SCORE, _FURTHEST_SCORE)
    positions = np.where(_is_normal(problem.priors), scores, units)
    penalty = _penalties(weighted.proposals.units, problem.priors)
    objective = (weighted.log_likelihood + np.asarray(penalty))[feasible]
    variance = np.cov(positions.T, aweights=weighted.weights[feasible], ddof=0)
    scale = np.maximum(np.sqrt(np.diag(np.atleast_2d(variance))), _LEAST_SCALE)

    searcher = _Searcher(problem, scale)
    for start in positions[np.argsort(-objective)[:_STARTS]]:
        searcher.climb(_OBJECTIVE, 1.0, start, lowest=None)
    best = searcher.best()
    if best.objective == _INFEASIBLE:
        raise FitError("The search for a maximum found no feasible point. Use --method sir.")
    at_best = Points(_units(best.position, problem.priors)[None])
    warnings = [] if searcher.is_level(best) else [_AT_THE_EDGE]
    if not with_limits:
        return Maximum(at_best, None, warnings)

    lowest = best.objective - _DROP
    (inside,) = np.nonzero(objective >= lowest)
    # Every quantity's extremes lie near the region's edge, where the objective is lowest.
    near_edge = inside[np.argsort(objective[inside])[:_EDGE_POINTS]]
    starts = np.vstack([best.position, positions[near_edge]])
    at_starts = explorer.describe(Points(_units(starts, problem.priors)))
    for name, values in at_starts.quantities.items():
        width = np.ptp(values) or np.linalg.norm(best.slopes[name])
        for sign in (-1, 1) if width else ():
            searcher.climb(name, sign / width, starts[np.argmax(sign * values)], lowest)
    reached = [v.position for v in searcher.visits.values() if v.objective >= lowest - _SLACK]
    points = Points(_units(np.vstack([starts, reached]), problem.priors))
    region, _ = explorer.describe_feasible(points)
    return Maximum(at_best, region, warnings)
