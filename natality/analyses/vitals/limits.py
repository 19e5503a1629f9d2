"""Limits on a fit's quantities, withheld from those on a boundary or not determined."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from natality.analyses.inference.limits import from_logit, on_log_scale
from natality.analyses.result import Estimate
from natality.analyses.vitals.search import MOVES, SATURATED
from natality.engine.linalg import standard_error
from natality.fitting.model import ModelFit

_CERTAIN = float(expit(-SATURATED))
# A quantity that changes by this much along a flat direction is not determined. Towards a boundary
# the likelihood's own slope is far less.
_DRIFTS = 2e-3


class Quantity(NamedTuple):
    """A function of the coefficients."""

    value: np.ndarray
    gradient: np.ndarray
    draws: np.ndarray | None = None

    def elements(self) -> list["Quantity"]:
        """Of one that is a vector."""
        draws = [None] * len(self.value) if self.draws is None else self.draws.T
        return list(map(Quantity, self.value, self.gradient, draws))


@dataclass
class Limits:
    """Gives each quantity its limits, and keeps the names of those that get none."""

    optimum: ModelFit
    from_refits: bool = False
    on_boundary: list[str] = field(default_factory=list)
    not_identified: list[str] = field(default_factory=list)

    def _error(self, gradient: np.ndarray) -> float:
        return float(standard_error(gradient, self.optimum.covariance))

    def _drift(self, gradient: np.ndarray) -> float:
        return float(np.linalg.norm(self.optimum.flat @ gradient))

    def _withheld(self, name: str, value: float) -> Estimate:
        self.not_identified.append(name)
        return Estimate(value)

    def coefficient(self, value: float, gradient: np.ndarray) -> Estimate:
        is_loose = self._drift(gradient) > MOVES * np.linalg.norm(gradient)
        return Estimate(value) if is_loose else Estimate.wald(value, self._error(gradient))

    def of_logit(self, name: str, logit: float, gradient: np.ndarray) -> Estimate:
        """Wald limits on the logit scale."""
        value, error = float(expit(logit)), self._error(gradient)
        # Far out on a curve, a logit has a long gradient, and it is the direction that tells.
        if self._drift(gradient) <= MOVES * max(float(np.linalg.norm(gradient)), 1):
            return from_logit(logit, error)
        if abs(logit) < SATURATED:
            return self._withheld(name, value)
        self.on_boundary.append(name)
        return Estimate(float(round(value)))

    def probability(self, name: str, quantity: Quantity) -> Estimate:
        """Wald limits on the logit scale, or the percentiles of refits."""
        value, error = float(quantity.value), self._error(quantity.gradient)
        if self._drift(quantity.gradient) > _DRIFTS:
            return self._withheld(name, value)
        if min(value, 1 - value) < _CERTAIN and error < _CERTAIN / 100:
            self.on_boundary.append(name)
            return Estimate(float(round(value)))
        if self.from_refits and quantity.draws is not None:
            return Estimate.percentile(value, quantity.draws)
        return from_logit(np.log(value / (1 - value)), error / (value * (1 - value)))

    def positive(self, name: str, quantity: Quantity) -> Estimate:
        """The percentiles of draws; with none, Wald limits on the log scale."""
        value, error = float(quantity.value), self._error(quantity.gradient)
        if self._drift(quantity.gradient) > _DRIFTS * max(value, 1):
            return self._withheld(name, value)
        if quantity.draws is not None:
            return Estimate.percentile(value, quantity.draws)
        if not (value > 0 and 0 < error < 100 * value):
            return Estimate(value)
        return on_log_scale(value, error)
