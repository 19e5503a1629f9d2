"""What is batched: a fit or a refit of a curve, with its graduation to single years."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from natality.fitting.curves import CurveRefit, CurveSolution, fit_curve, refit_curve
from natality.fitting.curves_search import Point, Schedule
from natality.models.curves import Curve
from natality.tables.schedules.records import Schedules

LANES = 32
"""A search is so small that a CPU gains from running this many side by side."""
# Enough single years for any mammal. Ages in months or days get longer steps.
_STEPS = 128
# Gauss-Legendre on (0, 1) with three nodes, which is exact for Brass's cubic.
_NODES = np.array([0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5])
_NODE_WEIGHTS = np.array([5, 8, 5]) / 18


class Graduation(NamedTuple):
    """The even steps of age that a curve is averaged over."""

    first: Float[ArrayLike, "*groups"]
    step: Float[ArrayLike, "*groups"]


class Task(NamedTuple):
    """All that a kernel needs of a group, or of several on a first axis."""

    schedule: Schedule
    graduation: Graduation


class Solved(NamedTuple):
    solution: CurveSolution
    graduated: Float[Array, " steps"]


class Replicate(NamedTuple):
    refit: CurveRefit
    graduated: Float[Array, " steps"]

    @property
    def status(self) -> Int[Array, ""]:
        return self.refit.status


def _steps(youngest: np.ndarray, oldest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = np.maximum(np.floor(youngest), 0)
    return first, np.ceil((oldest - first) / _STEPS)


def graduated_ages(schedules: Schedules, group: int) -> np.ndarray:
    """The ages at which a group's steps start, as far as its data go."""
    classes = schedules.classes_of(group)
    oldest = schedules.upper[classes.stop - 1]
    first, step = _steps(schedules.lower[classes.start], oldest)
    return np.arange(float(first), oldest, float(step))


def pad_schedules(schedules: Schedules, groups: np.ndarray, size: int, loss: str) -> Task:
    """Some groups, each padded to `size` classes by repeating its oldest with no weight."""
    starts, sizes = schedules.starts[groups], schedules.sizes[groups]
    position = np.arange(size)
    classes = starts[:, None] + np.minimum(position, sizes[:, None] - 1)
    weight = (position < sizes[:, None]).astype(float)
    if loss != "squares" and schedules.exposure is not None:
        weight *= schedules.exposure[classes]
    lower, upper = schedules.lower[classes], schedules.upper[classes]
    return Task(
        Schedule(lower, upper, schedules.rate[classes], weight),
        Graduation(*_steps(lower.min(axis=1), upper.max(axis=1))),
    )


def _graduate(curve: Curve, parameters: Array, graduation: Graduation) -> Float[Array, " steps"]:
    ages = graduation.first + graduation.step * (jnp.arange(_STEPS)[:, None] + _NODES[None, :])
    return curve.function(ages, *parameters) @ _NODE_WEIGHTS


def solve(task: Task, *, curve: Curve, loss: str, average: bool) -> Solved:
    solution = fit_curve(task.schedule, curve, loss=loss, average=average)
    return Solved(solution, _graduate(curve, solution.parameters, task.graduation))


def replicate(
    key: PRNGKeyArray, task: Task, point: Point, *, curve: Curve, loss: str, average: bool
) -> Replicate:
    refit = refit_curve(key, task.schedule, point, curve, loss=loss, average=average)
    # Graduations are most of a bootstrap's memory, and percentiles need no more digits than this.
    graduated = _graduate(curve, refit.parameters, task.graduation).astype(jnp.float32)
    return Replicate(refit, graduated)
