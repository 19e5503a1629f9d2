"""Pairing a variant with a series of catches, as a padded scenario."""

from dataclasses import dataclass

import numpy as np

from natality.analyses.projection.estimates import Estimates
from natality.analyses.projection.parameters import (
    ABUNDANCES,
    LOGISTIC,
    Settings,
    build_logistic,
    build_model,
    check_model,
)
from natality.engine.batch import shapes
from natality.errors import InputError
from natality.fitting.projection import Scenario, ScenarioUncertainty
from natality.models.trajectory import Model
from natality.tables.catches import MAX_YEARS, Catches
from natality.tables.settings import Period, as_number

_LOOK_AHEAD = 120
"""The least number of years past the data in which recovery is looked for."""
_SHORTEST = 256  # A century of catches and its look-ahead fit, so most tables share a kernel.
_USUAL_PERIODS = 3


@dataclass(frozen=True)
class Plan:
    """What the scenarios of one call share."""

    calibrated: bool
    periods: list[Period]
    until: int | None
    future_catch: float
    future_rate: float
    recovery_level: float
    observed_rate: float | None
    length: int
    """The years that every scenario is padded to."""

    @property
    def labels(self) -> list[str]:
        return [f"{start}-{end}" for start, end in self.periods]

    @property
    def spans(self) -> np.ndarray:
        """The periods as the kernels take them."""
        return np.array(self.periods, int).reshape(-1, 2)

    @property
    def padded_spans(self) -> np.ndarray:
        """With empty periods, which have no rate, so that most calls share a compilation."""
        return shapes.pad(self.spans, (max(len(self.periods), _USUAL_PERIODS), 2))

    @property
    def anchor_name(self) -> str:
        return "target" if self.calibrated else "carrying_capacity"


def padded_length(years: np.ndarray, until: int | None) -> int:
    """Enough for every series among these years. A mistyped one is refused later, by its row."""
    if not len(years):
        return _SHORTEST
    span = max(years.max() + _LOOK_AHEAD, until or 0) - years.min() + 1
    return shapes.coarse(int(min(span, MAX_YEARS + _LOOK_AHEAD)), _SHORTEST)


@dataclass(frozen=True)
class Variant:
    """A checked model with its target or capacity, ready for any series."""

    name: str
    """One of the humpback variants, or "logistic"."""
    model: Model
    anchor: float
    target_year: int
    uncertainty: ScenarioUncertainty | None


def prepare_variant(name: str, settings: Settings, estimates: Estimates, plan: Plan) -> Variant:
    settings, uncertainty = estimates.apply(settings)
    model = build_logistic(settings) if name == LOGISTIC else build_model(settings)
    check_model(model)
    anchor = as_number(plan.anchor_name, settings[plan.anchor_name], *ABUNDANCES[plan.anchor_name])
    given_year = settings["target_year"] if plan.calibrated else 0
    year = as_number("target_year", given_year, *ABUNDANCES["target_year"], whole=True)
    return Variant(name, model, anchor, int(year), uncertainty)


@dataclass(frozen=True)
class Job:
    """One variant on one series, whose years must hold the target and the periods."""

    variant: Variant
    catches: Catches
    plan: Plan

    def __post_init__(self) -> None:
        first, last = self.catches.first_year, self.catches.last_year
        if self.plan.calibrated and not first <= self.variant.target_year <= last:
            raise InputError(
                f"The target year {self.variant.target_year} is outside the catch series, {first} "
                f"to {last}. Extend the series, or set --target-year."
            )
        for start, end in self.plan.periods:
            if start < first or end >= first + self.shown:
                raise InputError(
                    f"The period {start}-{end} is outside the years {first} to {last}. Extend "
                    "them with --until."
                )

    @property
    def known(self) -> int:
        """How many years have data."""
        return len(self.catches.values)

    @property
    def shown(self) -> int:
        """How many years the result holds."""
        if not self.plan.until:
            return self.known
        return max(self.known, self.plan.until - self.catches.first_year + 1)

    @property
    def target_place(self) -> int:
        """The target's year, counted from the first. Zero if there is no target."""
        return self.variant.target_year - self.catches.first_year if self.plan.calibrated else 0

    def scenario(self, length: int) -> Scenario:
        """Run on past the data, to `length` years in all."""
        variant, plan = self.variant, self.plan
        future = np.arange(length) >= self.known
        return Scenario(
            variant.model,
            shapes.pad(self.catches.values, (length,)),
            self.catches.first_year,
            carrying_capacity=None if plan.calibrated else variant.anchor,
            target=variant.anchor if plan.calibrated else None,
            target_year=variant.target_year if plan.calibrated else None,
            future_catches=future * plan.future_catch,
            future_rates=future * plan.future_rate,
        )
