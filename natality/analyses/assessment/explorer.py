"""Running an assessment's points in batches, beginning with draws from its prior."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from natality.analyses.projection.analysis import LANES
from natality.engine.batch import Batcher
from natality.fitting.assessment import AssessmentPoint, AssessmentProblem, evaluate_assessment
from natality.fitting.management import Fate, Questions, outlook
from natality.models.surveys import SurveyFit

Stacked = Array | np.ndarray


class Points(NamedTuple):
    """Points of the unit cube, a row each; or one point, inside a kernel."""

    unit: Float[Stacked, "*points priors"]
    noise: Float[Stacked, "*points years"] | Int[Stacked, "*points"] | None = None
    """Under process error, each year's; or a seed for it, since millions of points must fit."""

    def take(self, rows: np.ndarray) -> "Points":
        return jax.tree.map(lambda leaf: leaf[rows], self)


class Score(NamedTuple):
    """All that is kept of the points that are only weighed."""

    log_likelihood: Float[Stacked, "*points"]
    status: Int[Stacked, "*points"]


class Description(NamedTuple):
    """What is kept of the points that a result summarises."""

    score: Score
    figures: dict[str, Any]
    abundance: Stacked
    depletion: Stacked
    surveys: list[SurveyFit]
    planned: Fate | None
    options: Fate | None


def noise_of(point: Points, problem: AssessmentProblem) -> Float[Array, " years"]:
    """Empty if there is no process error."""
    if point.noise is None:
        return jnp.zeros(0)
    if np.ndim(point.noise):
        return jnp.asarray(point.noise)
    # Single precision is plenty for a random number, and several times as quick to draw.
    key = jax.random.key(point.noise)
    return jax.random.normal(key, (problem.noise_size,), jnp.float32).astype(float)


def _evaluate(point: Points, problem: AssessmentProblem) -> AssessmentPoint:
    return evaluate_assessment(point.unit, problem, noise_of(point, problem))


def _score(point: Points, problem: AssessmentProblem) -> Score:
    evaluated = _evaluate(point, problem)
    return Score(evaluated.log_likelihood, evaluated.status)


def _describe(point: Points, problem: AssessmentProblem, questions: Questions) -> Description:
    evaluated = _evaluate(point, problem)
    ahead = outlook(evaluated, questions)
    return Description(
        score=Score(evaluated.log_likelihood, evaluated.status),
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

    def with_noise(self, units: np.ndarray) -> Points:
        """Under process error, each point gets a draw of it from the prior."""
        if not self.problem.noise_size:
            return Points(units)
        return Points(units, self.random.integers(2**63, size=len(units)))

    def score(self, points: Points) -> Score:
        return self.batcher.map(_score, points, self.problem, label="Weighing draws", lanes=LANES)

    def describe(self, points: Points) -> Description:
        # Resampling repeats its best points many times.
        _, first, places = np.unique(points.unit, axis=0, return_index=True, return_inverse=True)
        described = self.batcher.map(
            _describe,
            points.take(first),
            self.problem,
            self.questions,
            label="Trajectories",
            lanes=LANES,
        )
        return jax.tree.map(lambda leaf: leaf[places.ravel()], described)
