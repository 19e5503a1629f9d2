"""Running a study's scenarios in batches, each on a grid little larger than its data."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from operator import itemgetter
from typing import Any

import jax
import numpy as np

import natality.fitting.study as study
from natality.analyses.study.result import Scenario
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher, unstack
from natality.fitting.missed import MissedBirthsModel
from natality.fitting.study import Conditions, Grid, Outcome, Population, Replicate

Plan = dict[shapes.Shape, list[int]]
"""Each grid, with the places of the scenarios that it serves."""

# How many populations of each scenario are simulated first, to size its grid.
_PILOT = 8
_SMALLEST_GRID = Grid(years=16, columns=256)
# Roughly how many plain fits of the same grid one replicate costs.
_RULE_COST = 4
_MODEL_COST = 5
_MODEL_WITH_EFFECTS_COST = 1000
# In cells of such fits, about three seconds: less than a grid of their own takes to compile, and
# little more than it takes to trace and load on every later run.
_PADDING_WORTH_A_GRID = 45_000_000


def _replicates(scenarios: Sequence[Scenario], count: int) -> Replicate:
    """`count` of each scenario, one scenario after another."""
    return Replicate(
        number=np.tile(np.arange(count), len(scenarios)),
        capture=np.repeat([float(scenario.capture) for scenario in scenarios], count),
        length=np.repeat([scenario.length for scenario in scenarios], count),
    )


def _fewer_grids(plan: Plan, repeats: int) -> Plan:
    """Join the two grids that add the least padding, for as long as that saves time."""
    plan = dict(plan)

    def joined(pair: Sequence[shapes.Shape]) -> shapes.Shape:
        return tuple(map(max, *pair))

    def padding(pair: Sequence[shapes.Shape]) -> int:
        cells = math.prod(joined(pair))
        return repeats * sum((cells - math.prod(grid)) * len(plan[grid]) for grid in pair)

    while len(plan) > 1:
        pair = min(combinations(plan, 2), key=padding)
        if padding(pair) > _PADDING_WORTH_A_GRID:
            break
        members = [place for grid in pair for place in plan.pop(grid)]
        plan.setdefault(joined(pair), []).extend(members)
    return plan


@dataclass(frozen=True)
class Design:
    """What all of a study's scenarios share."""

    batcher: Batcher
    conditions: Conditions
    population: Population
    replicates: int
    model: MissedBirthsModel

    def run(self, scenarios: Sequence[Scenario]) -> list[Outcome]:
        """Each scenario's replicates, as NumPy arrays."""
        outcomes: dict[Scenario, Outcome] = {}
        for estimator in dict.fromkeys(scenario.estimator for scenario in scenarios):
            alike = [scenario for scenario in scenarios if scenario.estimator == estimator]
            for (years, columns), places in self._plan(estimator, alike).items():
                members = [alike[place] for place in places]
                grid = Grid(int(min(years, self.population.years)), int(columns))
                outcome = self._fit(estimator, _replicates(members, self.replicates), grid)
                by_scenario = jax.tree.map(lambda leaf: leaf.reshape(-1, self.replicates), outcome)
                outcomes.update(zip(members, unstack(by_scenario), strict=True))
        return [outcomes[scenario] for scenario in scenarios]

    def _map(
        self, kernel: Callable, estimator: str, replicates: Replicate, label: str, **static: Any
    ) -> Any:
        static |= {
            "population": self.population,
            "by": self.model if estimator == "model" else estimator,
        }
        return self.batcher.map(kernel, replicates, self.conditions, label=label, **static)

    def _cost(self, estimator: str) -> int:
        if estimator != "model":
            return _RULE_COST
        return _MODEL_COST if self.model == MissedBirthsModel() else _MODEL_WITH_EFFECTS_COST

    def _plan(self, estimator: str, scenarios: list[Scenario]) -> Plan:
        """Size the grids from the first few populations."""
        pilot = _replicates(scenarios, min(self.replicates, _PILOT))
        needed = self._map(study.columns_needed, estimator, pilot, "Simulating")
        needed = needed.reshape(len(scenarios), -1)
        # The pilot's range is about three SDs, which few of the other populations will add.
        margin = np.ptp(needed, axis=1) if self.replicates > _PILOT else 0
        widths = np.maximum(needed.max(axis=1) + margin, 1)
        lengths = [scenario.length for scenario in scenarios]
        sizes = list(zip(lengths, widths, strict=True))
        repeats = self._cost(estimator) * self.replicates
        return _fewer_grids(shapes.plan(sizes, _SMALLEST_GRID, repeats), repeats)

    def _fit(self, estimator: str, replicates: Replicate, grid: Grid) -> Outcome:
        """The rare population that overflows the grid is fitted again on a wider one."""
        label = f"Fitting ({estimator})"
        outcome = self._map(study.fit_replicate, estimator, replicates, label, grid=grid)
        overflowed = outcome.columns_needed > grid.columns
        if overflowed.any():
            wider = grid._replace(columns=shapes.fine(int(outcome.columns_needed.max())))
            again = self._fit(estimator, jax.tree.map(itemgetter(overflowed), replicates), wider)
            for whole, part in zip(outcome, again, strict=True):
                np.asarray(whole)[overflowed] = part
        return outcome
