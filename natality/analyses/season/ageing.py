"""Ageing foetuses by their weight: the choice of a growth law, and what it cannot age."""

import math
from dataclasses import dataclass

import numpy as np

from natality.models.season import LAST_CONCEPTUS_DAY, conceptus_age, cube_root_age, foetus_age
from natality.tables.pregnancies.foetuses import in_grams, is_conceptus
from natality.tables.table import Table

# For gestations up to so many days, the usual part that passes before the cube-root law starts.
_BEFORE_ONSET = {50: 0.4, 100: 0.3, 400: 0.2, math.inf: 0.1}


def _usual_onset(term: float) -> float:
    return term * next(part for days, part in _BEFORE_ONSET.items() if term <= days)


@dataclass(frozen=True)
class Growth:
    """The cube-root law if there is a birth weight, and otherwise the capybara's equations."""

    term: float
    """The gestation in days."""
    birth_weight: float | None
    onset: float | None
    weighed: str | None

    def days(self, table: Table, weight: np.ndarray) -> np.ndarray:
        """Each row's age. A group with only NaN weights is neither refused nor told of a law."""
        has_weights = table.count_by_group(~np.isnan(weight)) > 0
        if self.birth_weight:
            return self._by_cube_root(table, weight, has_weights, self.birth_weight)
        return self._as_capybaras(table, weight, has_weights)

    def _by_cube_root(
        self, table: Table, weight: np.ndarray, has_weights: np.ndarray, birth_weight: float
    ) -> np.ndarray:
        term = self.term
        onset = _usual_onset(term) if self.onset is None else self.onset
        if onset >= term:
            why = f"--onset is {onset:g}, which is not within the gestation of {term:.0f} days."
            table.refuse_groups(has_weights, lambda _: why)
        law = f"Ages follow the cube-root law from day {onset:.0f} to birth at day {term:.0f}."
        table.assume_groups(has_weights, lambda _: law)
        return np.asarray(cube_root_age(weight, birth_weight, term, onset))

    def _as_capybaras(
        self, table: Table, weight: np.ndarray, has_weights: np.ndarray
    ) -> np.ndarray:
        whole = np.full(len(table), self.weighed == "conceptus")
        if "weighed" in table.roles:
            whole = is_conceptus(table, weight)
        elif not self.weighed:
            advice = (
                "To age weights, give --birth-weight; or for capybaras, --weighed foetus or "
                "--weighed conceptus."
            )
            table.refuse_groups(has_weights, lambda _: advice)
        grams = in_grams(table, weight)
        days = np.where(whole, conceptus_age(grams), foetus_age(grams))
        table.refuse(
            np.isnan(days) & ~np.isnan(weight),
            "weight",
            f"is past day {LAST_CONCEPTUS_DAY}, where the equation for a whole conceptus ends. "
            "Give the foetus's weight",
        )
        law = "Ages come from the capybara equations, with weights in grams."
        table.assume_groups(has_weights, lambda _: law)
        return days
