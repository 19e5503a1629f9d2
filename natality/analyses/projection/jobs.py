"""A call's options and estimates, and each variant on each series as a padded scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from natality.analyses.fecundity import fitted_fecundity, leading_fit
from natality.analyses.options import MAX_SEED, number, whole
from natality.analyses.projection import parameters
from natality.analyses.projection.parameters import (
    ABUNDANCES,
    BALANCED,
    LOGISTIC,
    MAX_AGE,
    Settings,
)
from natality.analyses.result import Result
from natality.engine.batch import shapes
from natality.errors import InputError
from natality.fitting.projection import Scenario, ScenarioUncertainty
from natality.models.demography import Demography
from natality.models.trajectory import Model
from natality.tables.catches import MAX_YEARS, Catches
from natality.tables.settings import Period, as_number

_MOST_DRAWS = 1_000_000  # Each keeps a whole trajectory.
_MORTALITIES = {"min_mortality", "max_mortality", "survival_by_age"}
MATURITY = {"min_maturity_age", "fecundity_by_age"}


class Variant(NamedTuple):
    """A checked model with its target or capacity, ready for any series."""

    name: str
    """One of the humpback variants, or "logistic"."""
    model: Model
    anchor: float
    target_year: int
    uncertainty: ScenarioUncertainty | None


@dataclass(frozen=True)
class Plan:
    """What the scenarios of one call share. Its estimates are the rates of an empty population."""

    given: Settings
    """The parameters and the abundances that the user set."""
    future_catch: float = number(0, 1e12, default=0.0)
    future_rate: float = number(0, 0.999, default=0.0)
    recovery_level: float = number(0, 1, default=0.9)
    cv: float = number(0, 10, default=0.0)
    survival: float | None = number(0.001, 1)
    survival_se: float = number(0, 0.5, default=0.0)
    observed_rate: float | None = number(-10, 10)
    draws: int = whole(0, _MOST_DRAWS, default=0)
    seed: int = whole(0, MAX_SEED, default=0)
    fecundity: Result | None = None
    age_at_first_birth: float | None = None
    spans: Sequence[Period] = ()
    """The periods that get growth rates."""
    last_year: int | None = None
    """The last to show, if that is past the data."""

    @property
    def calibrated(self) -> bool:
        return "carrying_capacity" not in self.given

    @property
    def labels(self) -> list[str]:
        return [f"{start}-{end}" for start, end in self.spans]

    def check_estimates(self) -> None:
        """Refuse estimates that clash with the parameters that the user has given."""
        if self.survival_se and self.survival is None:
            raise InputError("--survival-se needs --survival.")
        if self.survival is not None and _MORTALITIES.intersection(self.given):
            raise InputError("--survival replaces the mortalities. Give one or the other.")
        if self.fecundity is not None and "fecundity_by_age" in self.given:
            raise InputError("--fecundity replaces fecundity_by_age. Give one or the other.")
        if self.age_at_first_birth is not None and MATURITY.intersection(self.given):
            raise InputError(
                "--maturity-age replaces min_maturity_age and fecundity_by_age. Give only one."
            )
        if (
            self.age_at_first_birth is not None
            and getattr(self.fecundity, "kind", None) == "curves"
        ):
            raise InputError(
                "A curve of fecundity by age has its own maturity. Drop --maturity-age."
            )
        parameters.check_balanced_once(self.given)

    def assumptions(self) -> list[str]:
        notes = []
        if self.fecundity is not None:
            notes.append(
                "The fitted fecundity counts calves of both sexes, of which female_share are "
                "daughters, and is taken as the rate of an uncrowded population."
            )
            leading = leading_fit(self.fecundity)
            if leading is not self.fecundity:
                notes.append("It is the fecundity corrected for unseen years.")
            if size := getattr(leading, "litter_size", None):
                notes.append(f"It counts young, not births, at {size.estimate:.3g} a litter.")
            if getattr(leading, "draws", None) is None:
                notes.append("That fit holds no draws, so the limits leave out its uncertainty.")
        if self.age_at_first_birth is not None:
            notes.append(
                f"The age at first birth is {self.age_at_first_birth:.3g} years in an uncrowded "
                "population, and is taken as exact."
            )
        if self.survival is not None and BALANCED.isdisjoint(self.given):
            notes.append("Calves survive as well as adults. If they do not, set calf_mortality.")
        return notes

    def matured(self, settings: Settings) -> Settings:
        """With the age at first birth. Crowding delays it as much as it does in the variant."""
        if self.age_at_first_birth is None:
            return settings
        youngest, oldest = (
            as_number(name, settings.get(name, getattr(Demography, name)), 0, MAX_AGE)
            for name in ("min_maturity_age", "max_maturity_age")
        )
        if "max_maturity_age" not in self.given:
            oldest += self.age_at_first_birth - youngest
        return {**settings, "min_maturity_age": self.age_at_first_birth, "max_maturity_age": oldest}

    def variant(self, name: str, settings: Settings) -> Variant:
        """The model at the estimates, with their uncertainty if they have any."""
        settings, draws = dict(settings), None
        if self.survival is not None:
            mortality = -np.log(self.survival)
            settings["min_mortality"] = settings["max_mortality"] = mortality
            if BALANCED.isdisjoint(settings):
                settings["calf_mortality"] = mortality
        if self.fecundity is not None:
            ages = np.arange(1.0, parameters.read_max_age(settings) + 1)
            fitted = fitted_fecundity(self.fecundity, ages)
            settings[fitted.parameter], draws = fitted.estimate, fitted.draws
        build = parameters.build_logistic if name == LOGISTIC else parameters.build_model
        model = build(settings)
        parameters.check_model(model)
        key = "target" if self.calibrated else "carrying_capacity"
        anchor = as_number(key, settings[key], *ABUNDANCES[key])
        year = settings["target_year"] if self.calibrated else 0
        year = int(as_number("target_year", year, *ABUNDANCES["target_year"], whole=True))
        is_uncertain = self.cv or self.survival_se or draws is not None
        uncertainty = (
            ScenarioUncertainty(self.cv, self.survival_se, draws) if is_uncertain else None
        )
        return Variant(name, model, anchor, year, uncertainty)


def to_target_year(catches: Catches, variant: Variant, plan: Plan) -> Catches:
    """A survey may come after the last catch. No animals are taken in the years between."""
    later = variant.target_year - catches.last_year if plan.calibrated else 0
    if later > 0 and len(catches.values) + later > MAX_YEARS:
        raise InputError(
            f"The target year {variant.target_year} is {later:,} years after the last catch. "
            "Correct --target-year."
        )
    return Catches(catches.first_year, np.pad(catches.values, (0, max(later, 0))))


@dataclass(frozen=True)
class Job:
    """One variant on one series, whose years must hold the target and the periods."""

    variant: Variant
    catches: Catches
    plan: Plan

    def __post_init__(self) -> None:
        first, last = self.catches.first_year, self.catches.last_year
        if self.plan.calibrated and self.variant.target_year < first:
            raise InputError(
                f"The target year {self.variant.target_year} is outside the catch series, {first} "
                f"to {last}. Extend the series, or set --target-year."
            )
        for start, end in self.plan.spans:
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
        if not self.plan.last_year:
            return self.known
        return max(self.known, self.plan.last_year - self.catches.first_year + 1)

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
