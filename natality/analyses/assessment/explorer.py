"""Running an assessment's points in batches, beginning with draws from its prior."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from natality.analyses.projection.analysis import LANES
from natality.engine.batch.batcher import Batcher
from natality.fitting.assessment import AssessmentProblem, evaluate_assessment
from natality.fitting.management import Fate, Questions, outlook
from natality.models.logistic import Logistic
from natality.models.surveys import SurveyFit

Stacked = Array | np.ndarray


class Points(NamedTuple):
    """Points of the unit cube with their noise, a row each; or one point, inside a kernel."""

    unit: Float[Stacked, "*points priors"]
    noise: Float[Stacked, "*points years"] | None = None
    """None if there is no process error."""


class Proposals(NamedTuple):
    """Points whose noise is only a seed, so that millions of them fit in memory."""

    units: np.ndarray
    seeds: np.ndarray | None
    noise_mean: np.ndarray
    """By year: the noise is normal about this. Empty if there is no process error."""


class Score(NamedTuple):
    """All that is kept of the points that are only weighed."""

    log_likelihood: Float[Stacked, "*points"]
    status: Int[Stacked, "*points"]
    noise_log_ratio: Float[Stacked, "*points"]
    """Of the noise's density under the prior to that under its proposal."""


class Description(NamedTuple):
    """What is kept of the points that a result summarises."""

    log_likelihood: Stacked
    status: Stacked
    figures: dict[str, Any]
    abundance: Stacked
    depletion: Stacked
    surveys: list[SurveyFit]
    planned: Fate | None
    options: Fate | None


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


def _describe(point: Points, problem: AssessmentProblem, questions: Questions) -> Description:
    evaluated = evaluate_assessment(point.unit, problem, point.noise)
    ahead = outlook(evaluated, questions)
    return Description(
        log_likelihood=evaluated.log_likelihood,
        status=evaluated.status,
        figures=ahead.figures | evaluated.figures,
        abundance=evaluated.abundance,
        depletion=evaluated.depletion,
        surveys=evaluated.surveys,
        planned=ahead.planned,
        options=ahead.options,
    )


@dataclass(frozen=True)
class Explorer:
    """A problem with the means to run its batches."""

    batcher: Batcher
    problem: AssessmentProblem
    questions: Questions
    seed: int
    random: np.random.Generator

    @property
    def lanes(self) -> int:
        # A year of the logistic model is so little work that narrow blocks mostly wait.
        return 2 * LANES if isinstance(self.problem.scenario.model, Logistic) else LANES

    def _order(self, units: np.ndarray) -> np.ndarray:
        """A block waits for its slowest calibration, and a fast-growing population's is slow."""
        names = [prior.name for prior in self.problem.priors]
        if "max_growth_rate" not in names:
            return np.arange(len(units))
        return np.argsort(units[:, names.index("max_growth_rate")])

    def score(self, proposals: Proposals) -> Score:
        order = self._order(proposals.units)
        scores = self.batcher.map(
            _score,
            jax.tree.map(lambda leaf: leaf[order], (proposals.units, proposals.seeds)),
            proposals.noise_mean,
            self.problem,
            label="Weighing draws",
            lanes=self.lanes,
        )
        places = np.argsort(order)
        return jax.tree.map(lambda leaf: leaf[places], scores)

    def points(self, proposals: Proposals, rows: np.ndarray) -> Points:
        """Some of the proposals, with their noise written out."""
        if proposals.seeds is None:
            return Points(proposals.units[rows])
        noise = self.batcher.map(
            _noise, proposals.seeds[rows], proposals.noise_mean, label="Drawing", lanes=self.lanes
        )
        return Points(proposals.units[rows], noise)

    def describe(self, points: Points) -> Description:
        # Resampling repeats its best points many times.
        _, first, places = np.unique(points.unit, axis=0, return_index=True, return_inverse=True)
        described = self.batcher.map(
            _describe,
            jax.tree.map(lambda leaf: leaf[first], points),
            self.problem,
            self.questions,
            label="Trajectories",
            lanes=self.lanes,
        )
        return jax.tree.map(lambda leaf: leaf[places.ravel()], described)
