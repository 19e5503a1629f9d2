"""`--gaps auto`: where unseen years are costly, the missed-births model is fitted as well."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from natality.analyses.formula.parse import Formula
from natality.analyses.intervals import advice
from natality.analyses.intervals.candidates import (
    MISSED_CANDIDATES,
    YEARLY_CANDIDATES,
    all_terms,
    other_groupings,
)
from natality.analyses.intervals.checks import add_checks
from natality.analyses.intervals.detection import ChosenDetection
from natality.analyses.intervals.estimate import estimate
from natality.analyses.intervals.estimator import Estimator
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.intervals.settings import DEFAULT_DRAWS, Settings
from natality.analyses.intervals.studies import Studies, build_studies
from natality.analyses.result import Failure, Result
from natality.engine.batch.batcher import Batcher
from natality.errors import InputError, listed
from natality.tables.faults import Fault
from natality.tables.histories.records import Histories
from natality.tables.runs import dense_rank
from natality.tables.table import Table

_MOST_UNASKED = 1_000_000
"""Years times known births. Beyond this the model takes minutes and gigabytes."""
_WITHOUT_PARITY = {str(each) for each in YEARLY_CANDIDATES if "parity" not in each.variables}


@dataclass(frozen=True)
class Correction:
    """The second fit of the studies that the gap rule has fitted under these `settings`."""

    batcher: Batcher
    read_histories: Callable[[Table], Histories]
    first: Estimator
    settings: Settings

    @property
    def studies(self) -> Studies:
        return self.first.studies

    def add_to(self, results: Sequence[Result]) -> None:
        """Give each study that needs it a `corrected` fit, or a warning that says why not."""
        coverages = advice.coverages(self.studies, self.settings.rules)
        needy = {
            study: result
            for study, result in enumerate(results)
            if isinstance(result, IntervalFit) and coverages[study].needs_correction
        }
        for study, outcome in self._fit(needy).items():
            result, coverage = needy[study], coverages[study]
            if isinstance(outcome, IntervalFit):
                self._attach(result, outcome, coverage)
            else:
                result.warnings.insert(0, advice.uncorrected(coverage, cause=outcome))
                if self.settings.checks_fit:
                    add_checks(result, self.first.check(study))

    def _formulas(self) -> tuple[Formula, ...]:
        if not self.settings.users_formula:
            return MISSED_CANDIDATES
        (formula,) = self.studies.formulas
        return tuple(dict.fromkeys([replace(formula, random=()), formula]))

    def _obstacle(self, result: IntervalFit, study: int) -> str | None:
        """Why the model cannot give what was asked of the gap rule, if it cannot."""
        if others := other_groupings(all_terms(self.studies.formulas)):
            return f"It takes only (1|female) and (1|year), and the formula has {listed(others)}."
        if self.settings.rules.max_age is not None:
            return "It follows every female to the end. Use age in --formula, not --max-age."
        if unknown := self.settings.at.keys() - set(all_terms(self._formulas()).variables):
            return (
                f"Its candidates lack {listed(sorted(unknown))}, which --at sets. Give --formula."
            )
        histories = self.studies.rows.histories
        first, last = result.years
        births = histories.birth[:, histories.runs.slice(study)].sum()
        if (last - first + 1) * int(births) > _MOST_UNASKED:
            return "So large a study takes minutes, and is fitted only if you give --gaps model."
        return None

    def _wants_effects(self, result: IntervalFit) -> bool:
        """A female effect is slow to compile and to fit, so the gap rule's fit must support it.

        Parity can stand in for it there, and the model has none.
        """
        if self.settings.users_formula:
            return True
        best = next((line for line in result.candidates if line.formula in _WITHOUT_PARITY), None)
        return best is not None and "(1|female)" in best.formula

    def _fit(self, needy: dict[int, IntervalFit]) -> dict[int, IntervalFit | str]:
        """For each study, its second fit or the reason that it has none."""
        outcomes: dict[int, IntervalFit | str] = {
            study: cause
            for study, result in needy.items()
            if (cause := self._obstacle(result, study))
        }
        while left := [study for study in needy if study not in outcomes]:
            try:
                model = self._model({study: needy[study] for study in left})
            except InputError as error:
                # As in `read_groups`, those that are refused are set aside and the rest read again.
                by_group = error.messages if isinstance(error, Fault) else {}
                refused = by_group or dict.fromkeys(range(len(left)), str(error))
                outcomes |= {left[place]: cause for place, cause in refused.items()}
                continue
            try:
                fits = estimate(self.batcher, model, model.settings)
            except InputError as error:
                return outcomes | dict.fromkeys(left, str(error))
            for study, fit in zip(left, fits, strict=True):
                outcomes[study] = fit.error if isinstance(fit, Failure) else cast(IntervalFit, fit)
        return outcomes

    def _model(self, needy: dict[int, IntervalFit]) -> ChosenDetection:
        settings, table = self.settings, self.studies.rows.table
        # A thousand refits of this model could take hours, which --gaps model must ask for.
        draws = settings.draws
        if draws and settings.limits != "coefficients":
            draws = DEFAULT_DRAWS["coefficients"]
        rules = replace(settings.rules, gaps="model", corrects=False)
        settings = replace(
            settings, rules=rules, limits="coefficients", draws=draws, influence=False
        )
        rows = np.flatnonzero(np.isin(table.group, list(needy)))
        histories = self.read_histories(table.take(rows, dense_rank(table.group[rows])))
        studies = build_studies(histories, rules, self._formulas())
        wants_effects = np.array([self._wants_effects(result) for result in needy.values()])
        return ChosenDetection(self.batcher, studies, settings, wants_effects)

    def _attach(
        self, result: IntervalFit, corrected: IntervalFit, coverage: advice.Coverage
    ) -> None:
        """What is said of the leading estimate comes first, and the rest is labelled."""
        if self.settings.limits != "coefficients" and self.settings.draws:
            corrected.assumptions.append(
                "--bootstrap and --posterior apply to the uncorrected figures. To bootstrap the "
                "missed-births model, give --gaps model."
            )
        if result.random_sd["year"] > 0 and not self.settings.users_formula:
            corrected.assumptions.append(
                "The uncorrected fit finds good and bad years for births. The missed-births model "
                "leaves them out, which narrows its limits, unless --formula has (1|year)."
            )

        def merged(leading: list[str], others: list[str]) -> list[str]:
            return leading + [f"Uncorrected fit: {note}" for note in others if note not in leading]

        result.corrected, result.fit_checks = corrected, corrected.fit_checks
        result._model_and_data = corrected._model_and_data
        result.warnings = merged(corrected.warnings, result.warnings)
        result.assumptions = [
            advice.corrected(coverage),
            *merged(corrected.assumptions, result.assumptions),
        ]
