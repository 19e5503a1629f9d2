"""Choosing each study's model by AIC, with all the studies' candidates fitted in batches.

Every combination of the usual formulas would be dozens of models. So each rate's formulas are
tried in turn with the others held at their first, and then the best of each are tried together.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from natality.analyses.inference.ranking import aic
from natality.analyses.vitals.candidates import (
    Choices,
    RateFormulas,
    bucketed,
    exact_shape,
    rounded,
)
from natality.analyses.vitals.studies import Study
from natality.engine.batch.batcher import Batcher, map_alike
from natality.engine.status import Status
from natality.fitting.model import ModelFit, fit_model
from natality.fitting.vitals import USUAL_STARTS, Vitals
from natality.fitting.vitals_likelihood import VitalsData

Combination = tuple[int, ...]
"""For each rate, the place of its formula among the `Choices`."""

SATURATED = 6.9
"""A logit beyond this is a probability within 0.001 of 0 or 1.

It only tells whether a direction already found flat is a boundary or a ridge. The missed-births
model's 12 is further out because there the logit alone decides that a rate has no standard error.
"""
MOVES = 0.02
"""A logit that changes by more than this along a flat direction is not determined."""
_STARTS_TO_RANK = 2
_SAME_OPTIMUM = 1e-3
_MANY_STUDIES = 16
"""From so many alike, a tight shape repays a compilation of its own."""


@dataclass(frozen=True)
class Fitted:
    candidate: RateFormulas
    optimum: ModelFit
    starts: int

    @property
    def status(self) -> Status:
        return Status(int(self.optimum.status))

    def logit_rows(self, rate: str) -> np.ndarray:
        """The gradient of the logit in each distinct row of a rate's design."""
        whitened = self.candidate.terms[rate].design.whitened
        rows = np.zeros((len(whitened), len(self.optimum.parameters)))
        rows[:, self.candidate.places[rate]] = whitened
        return rows

    @cached_property
    def ridges(self) -> int:
        """How many flat directions move a rate that is not at 0 or 1."""
        if self.status != Status.SINGULAR:
            return 0
        others = np.eye(len(self.optimum.parameters))[self.candidate.places["entry"].start :]
        rows = np.vstack([*map(self.logit_rows, self.candidate.terms), others])
        interior = rows[np.abs(rows @ self.optimum.parameters) < SATURATED]
        return int(np.sum(np.linalg.svd(interior @ self.optimum.flat, compute_uv=False) > MOVES))

    @property
    def parameters(self) -> int:
        """As Program MARK counts them: one on a boundary was estimated, and one on a ridge not."""
        return self.candidate.width - self.ridges

    @property
    def aic(self) -> float:
        return float(aic(self.optimum.log_likelihood, self.parameters, self.status))

    def is_above(self, other: "Fitted") -> bool:
        """Whether it is a better optimum of the same model."""
        higher = self.optimum.log_likelihood > other.optimum.log_likelihood + _SAME_OPTIMUM
        return self.status.usable and bool(higher or not other.status.usable)

    @property
    def merit(self) -> tuple[bool, bool, float]:
        """Less is better. A model with a ridge leads only if all have one."""
        return not self.status.usable, self.ridges > 0, self.aic


@dataclass(eq=False)
class Search:
    """One study's candidates, and the fits so far."""

    study: Study
    choices: Choices
    fits: dict[Combination, Fitted] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.shape = rounded(exact_shape(self.study, self.choices))
        self.bucket = self.shape
        """The shape for all but refits, which are many enough to repay a tight one."""

    def candidate(self, combination: Combination) -> RateFormulas:
        chosen = zip(self.choices.items(), combination, strict=True)
        return RateFormulas(self.study, {rate: options[at] for (rate, options), at in chosen})

    def _varying(self, rate: str) -> list[Combination]:
        return [
            tuple(at * (other == rate) for other in self.choices)
            for at in range(len(self.choices[rate]))
        ]

    def one_at_a_time(self) -> list[Combination]:
        return list(dict.fromkeys(each for rate in self.choices for each in self._varying(rate)))

    def best_of_each(self) -> Combination:
        merits = ([self.fits[each].merit for each in self._varying(rate)] for rate in self.choices)
        return tuple(merit.index(min(merit)) for merit in merits)

    def best_combination(self) -> Combination:
        return min(self.fits, key=lambda combination: self.fits[combination].merit)

    @property
    def best(self) -> Fitted:
        return self.fits[self.best_combination()]


class _Job(NamedTuple):
    search: Search
    combination: Combination
    starts: int


def _solve(problem: tuple[Vitals, VitalsData]) -> ModelFit:
    return fit_model(*problem)


def _problem(job: _Job) -> tuple[Vitals, VitalsData]:
    candidate, shape = job.search.candidate(job.combination), job.search.bucket
    earlier, start = job.search.fits.get(job.combination), candidate.start(shape.coefficients)
    if earlier and earlier.status == Status.CONVERGED:
        start = earlier.optimum.parameters
    return Vitals(job.search.study.model, start, job.starts), candidate.padded(shape)


def _run(batcher: Batcher, jobs: Iterable[_Job]) -> None:
    """A fit replaces an earlier one unless it is worse."""
    found = map_alike(batcher, _solve, {job: _problem(job) for job in jobs}, label="Fitting")
    for (search, combination, starts), optimum in found.items():
        fitted = Fitted(search.candidate(combination), optimum, starts)
        earlier = search.fits.get(combination)
        if earlier is None or not earlier.is_above(fitted):
            search.fits[combination] = fitted


def _share_shapes(searches: list[Search]) -> None:
    """Studies of one model and of much the same size all take the largest's shape."""
    alike: dict[object, list[Search]] = defaultdict(list)
    for search in searches:
        shape = search.shape
        size = (shape.occasions * shape.histories).bit_length() // 2
        alike[search.study.model, shape.by_animal, size].append(search)
    for members in alike.values():
        largest = jax.tree.map(lambda *sizes: max(sizes), *(search.shape for search in members))
        is_heavy = len(members) >= _MANY_STUDIES
        bucket = largest if is_heavy else bucketed(largest, members[0].study.model)
        for search in members:
            search.shape, search.bucket = largest, bucket


def fit_all(batcher: Batcher, searches: list[Search]) -> None:
    """Candidates are ranked from few starts. The best is then sought from many."""
    _share_shapes(searches)
    ranked = [search for search in searches if len(search.one_at_a_time()) > 1]
    _run(batcher, (_Job(s, each, _STARTS_TO_RANK) for s in ranked for each in s.one_at_a_time()))
    combined = (_Job(search, search.best_of_each(), _STARTS_TO_RANK) for search in ranked)
    _run(batcher, [job for job in combined if job.combination not in job.search.fits])
    chosen = ((s, s.best_combination() if s.fits else s.one_at_a_time()[0]) for s in searches)
    _run(batcher, [_Job(search, combination, USUAL_STARTS) for search, combination in chosen])
