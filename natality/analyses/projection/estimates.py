"""The uncertain inputs of a projection: the abundance estimate, fitted fecundity and survival."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from natality.analyses.fecundity import fitted_fecundity, leading_fit
from natality.analyses.projection.parameters import Settings, read_max_age
from natality.analyses.result import Result
from natality.errors import InputError
from natality.fitting.projection import ScenarioUncertainty

# Given one of these, the equilibrium sets the other.
_BALANCED = {"calf_mortality", "min_pregnancy"}
_MORTALITIES = {"min_mortality", "max_mortality", "survival_by_age"}


@dataclass(frozen=True)
class Estimates:
    """The user's estimates, with their uncertainty. They are the rates of an empty population."""

    cv: float
    fecundity: Result | None
    survival: float | None
    survival_se: float

    def check(self, given: Collection[str]) -> None:
        """Refuse estimates that clash with the parameters that the user has `given`."""
        if self.survival_se and self.survival is None:
            raise InputError("--survival-se needs --survival.")
        if self.survival is not None and _MORTALITIES.intersection(given):
            raise InputError("--survival replaces the mortalities. Give one or the other.")
        if self.fecundity is not None and "fecundity_by_age" in given:
            raise InputError("--fecundity replaces fecundity_by_age. Give one or the other.")
        if _BALANCED.issubset(given):
            raise InputError(
                "Give calf_mortality or min_pregnancy; the equilibrium sets the other."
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
            if getattr(leading, "draws", None) is None:
                notes.append("That fit holds no draws, so the limits leave out its uncertainty.")
        if self.survival is not None and _BALANCED.isdisjoint(given):
            notes.append("Calves survive as well as adults. If they do not, set calf_mortality.")
        return notes

    def warnings(self) -> list[str]:
        inherited = getattr(self.fecundity, "warnings", ())
        return [f"From the fit of fecundity: {warning}" for warning in inherited]

    def apply(self, settings: Settings) -> tuple[Settings, ScenarioUncertainty | None]:
        """The settings at the estimates, and their uncertainty if they have any."""
        settings, draws = dict(settings), None
        if self.survival is not None:
            mortality = -np.log(self.survival)
            settings["min_mortality"] = settings["max_mortality"] = mortality
            if _BALANCED.isdisjoint(settings):
                settings["calf_mortality"] = mortality
        if self.fecundity is not None:
            fitted = fitted_fecundity(self.fecundity, np.arange(1.0, read_max_age(settings) + 1))
            settings[fitted.parameter], draws = fitted.estimate, fitted.draws
        if not (self.cv or self.survival_se or draws is not None):
            return settings, None
        return settings, ScenarioUncertainty(
            float(self.cv or 0), float(self.survival_se or 0), draws
        )
