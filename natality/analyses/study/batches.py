"""Running a study's scenarios in batches, each on a grid little larger than its data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from natality.analyses.study import kernels
from natality.engine import shapes
from natality.engine.batch import Batcher
from natality.fitting.mixed import footprint

Scenario = tuple[str, float, int]
"""An estimator, a capture probability and a length of study."""
_PILOT = 8
_SMALLEST_GRID = (16, 256)


def _items(scenarios: Sequence[Scenario], replicates: int) -> kernels.Replicate:
    _, captures, lengths = zip(*scenarios, strict=True)
    return kernels.Replicate(
        np.tile(np.arange(replicates), len(scenarios)),
        np.repeat(captures, replicates).astype(float),
        np.repeat(lengths, replicates),
    )


@dataclass(frozen=True)
class Design:
    """What all of a study's scenarios share."""

    batcher: Batcher
    shared: kernels.Shared
    replicates: int
    females: int
    years: int
    model_effects: tuple[bool, bool]

    def run(self, scenarios: Sequence[Scenario]) -> dict[Scenario, tuple[np.ndarray, np.ndarray]]:
        """Each scenario's estimates with their limits, and its statuses."""
        outcomes: dict[Scenario, Any] = {}
        for estimator in dict.fromkeys(name for name, _, _ in scenarios):
            own = [scenario for scenario in scenarios if scenario[0] == estimator]
            for shape, places in self._plan(estimator, own).items():
                members = [own[place] for place in places]
                values, status, _ = self._fit(estimator, _items(members, self.replicates), shape)
                parts = (np.split(whole, len(members)) for whole in (values, status))
                outcomes.update(zip(members, zip(*parts, strict=True), strict=True))
        return outcomes

    def _map(self, kernel: Any, items: kernels.Replicate, **options: Any) -> Any:
        size: dict[str, Any] = {"females": self.females, "years": self.years}
        memory = footprint(self.years, self.females, 3)
        return self.batcher.map(kernel, items, self.shared, footprint=memory, **size, **options)

    def _plan(self, estimator: str, scenarios: list[Scenario]) -> dict[shapes.Shape, list[int]]:
        """Size the grids from the first few populations."""
        pilot = _items(scenarios, min(self.replicates, _PILOT))
        needed = self._map(kernels.columns_needed, pilot, estimator=estimator, label="Simulating")
        needed = needed.reshape(len(scenarios), -1)
        widths = needed.max(axis=1) + np.ptp(needed, axis=1) * (self.replicates > _PILOT)
        sizes = [(own[2], max(width, 1)) for own, width in zip(scenarios, widths, strict=True)]
        # Roughly how many ordinary fits of the same grid one replicate costs.
        cost = 4 if estimator != "model" else 1000 if any(self.model_effects) else 8
        return shapes.plan(sizes, _SMALLEST_GRID, cost * self.replicates)

    def _fit(self, estimator: str, items: kernels.Replicate, shape: shapes.Shape) -> Any:
        """The rare population that overflows the grid is fitted again on a wider one."""
        options = {
            "shape": (min(shape[0], self.years), shape[1]),
            "label": f"Fitting ({estimator})",
        }
        if estimator == "model":
            outcome = self._map(kernels.by_model, items, effects=self.model_effects, **options)
        else:
            outcome = self._map(kernels.by_rule, items, gaps=estimator, **options)
        over = outcome.needed > shape[1]
        if over.any():
            wider = (shape[0], shapes.fine(outcome.needed.max()))
            again = self._fit(estimator, jax.tree.map(lambda leaf: leaf[over], items), wider)
            for whole, part in zip(outcome, again, strict=True):
                whole[over] = part
        return outcome
