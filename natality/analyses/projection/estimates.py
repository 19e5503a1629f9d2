"""The uncertain inputs of a projection: the abundance estimate, fitted fecundity and survival."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from natality.analyses.fecundity import first_birth_age, fitted_fecundity, leading_fit
from natality.analyses.projection.parameters import (
    BALANCED,
    MAX_AGE,
    Settings,
    check_balanced_once,
    read_max_age,
)
from natality.analyses.result import Result
from natality.errors import InputError
from natality.fitting.projection import ScenarioUncertainty
from natality.models.demography import Demography
from natality.tables.settings import as_number

_MORTALITIES = {"min_mortality", "max_mortality", "survival_by_age"}
_MATURITY = {"min_maturity_age", "fecundity_by_age"}


def maturity_from(
    given: float | Result | None, fecundity: Result | None, parameters: Collection[str]
) -> float | None:
    """A fit that supplies fecundity supplies its age at first birth too, unless one is given."""
    has_age = getattr(fecundity, "age_at_first_birth", None) and _MATURITY.isdisjoint(parameters)
    return first_birth_age(fecundity if given is None and has_age else given, MAX_AGE)


@dataclass(frozen=True)
class Estimates:
    """The user's estimates, with their uncertainty. They are the rates of an empty population."""

    cv: float
    fecundity: Result | None
    survival: float | None
    survival_se: float
    maturity_age: float | None = None
    """The age at first birth."""

    def check(self, given: Collection[str]) -> None:
        """Refuse estimates that clash with the parameters that the user has `given`."""
        if self.survival_se and self.survival is None:
            raise InputError("--survival-se needs --survival.")
        if self.survival is not None and _MORTALITIES.intersection(given):
            raise InputError("--survival replaces the mortalities. Give one or the other.")
        if self.fecundity is not None and "fecundity_by_age" in given:
            raise InputError("--fecundity replaces fecundity_by_age. Give one or the other.")
        if self.maturity_age is not None and _MATURITY.intersection(given):
            raise InputError(
                "--maturity-age replaces min_maturity_age and fecundity_by_age. Give only one."
            )
        if self.maturity_age is not None and getattr(self.fecundity, "kind", None) == "curves":
            raise InputError(
                "A curve of fecundity by age has its own maturity. Drop --maturity-age."
            )
        check_balanced_once(given)

    def check_logistic(self) -> None:
        if any(rate is not None for rate in (self.fecundity, self.survival, self.maturity_age)):
            raise InputError(
                "The logistic model has no ages, so it takes no --fecundity, --survival or "
                "--maturity-age. Set max_growth_rate, or use --model age."
            )

    def assumptions(self, given: Collection[str]) -> list[str]:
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
        if self.maturity_age is not None:
            notes.append(
                f"The age at first birth is {self.maturity_age:.3g} years in an uncrowded "
                "population, and is taken as exact."
            )
        if self.survival is not None and BALANCED.isdisjoint(given):
            notes.append("Calves survive as well as adults. If they do not, set calf_mortality.")
        return notes

    def warnings(self) -> list[str]:
        inherited = getattr(self.fecundity, "warnings", ())
        return [f"From the fit of fecundity: {warning}" for warning in inherited]

    def matured(self, settings: Settings, given: Collection[str]) -> Settings:
        """With the age at first birth. Crowding delays it as much as it does in the variant."""
        if self.maturity_age is None:
            return settings
        youngest, oldest = (
            as_number(name, settings.get(name, getattr(Demography, name)), 0, MAX_AGE)
            for name in ("min_maturity_age", "max_maturity_age")
        )
        if "max_maturity_age" not in given:
            oldest += self.maturity_age - youngest
        return {**settings, "min_maturity_age": self.maturity_age, "max_maturity_age": oldest}

    def apply(self, settings: Settings) -> tuple[Settings, ScenarioUncertainty | None]:
        """The settings at the estimates, and their uncertainty if they have any."""
        settings, draws = dict(settings), None
        if self.survival is not None:
            mortality = -np.log(self.survival)
            settings["min_mortality"] = settings["max_mortality"] = mortality
            if BALANCED.isdisjoint(settings):
                settings["calf_mortality"] = mortality
        if self.fecundity is not None:
            fitted = fitted_fecundity(self.fecundity, np.arange(1.0, read_max_age(settings) + 1))
            settings[fitted.parameter], draws = fitted.estimate, fitted.draws
        if not (self.cv or self.survival_se or draws is not None):
            return settings, None
        return settings, ScenarioUncertainty(
            float(self.cv or 0), float(self.survival_se or 0), draws
        )
