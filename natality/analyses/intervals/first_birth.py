"""The age at first birth: the model of intervals, with her age as the clock."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natality.analyses.inference.fit_checks import DISAGREES
from natality.analyses.intervals.candidates import FIRST_BIRTH_CANDIDATES, STIFF_SHAPES
from natality.analyses.intervals.estimate import estimate
from natality.analyses.intervals.mixed import MixedEstimator
from natality.analyses.intervals.result import FirstBirth, IntervalFit
from natality.analyses.intervals.settings import DEFAULT_DRAWS, Rules, Settings
from natality.analyses.intervals.studies import Studies, build_studies
from natality.analyses.result import Failure, Result
from natality.engine.batch.batcher import Batcher
from natality.engine.status import Status
from natality.tables.histories.first_births import read_first_births
from natality.tables.histories.records import Histories

_LOW_MASS = 0.95
_FEW_BIRTHS = 15


class _FirstBirths(MixedEstimator):
    def _best(self) -> np.ndarray:
        """First births are few, so AIC often prefers a stiff hazard, with too narrow limits."""
        status = self.ranking.status
        has_spline = (status[:, STIFF_SHAPES:] == Status.CONVERGED).any(axis=1)
        is_stiff = np.arange(status.shape[1]) < STIFF_SHAPES
        passed_over = has_spline[:, None] & (is_stiff | (status != Status.CONVERGED))
        status[passed_over] = Status.NOT_IDENTIFIED
        return super()._best()


def first_birth_studies(histories: Histories, rules: Rules) -> Studies:
    waits = read_first_births(histories, rules.from_year, rules.to_year, rules.max_age)
    return build_studies(waits, Rules("censor", 1, step=rules.step), FIRST_BIRTH_CANDIDATES)


def add_first_births(
    batcher: Batcher, results: Sequence[Result], studies: Studies, given: Settings
) -> None:
    """A female has one first birth, so there are no random effects, and no need of a posterior."""
    limits = "coefficients" if given.limits == "posterior" else given.limits
    settings = Settings(
        Rules("censor", 1), limits=limits, draws=given.draws, seed=given.seed, grouped=True
    )

    def fit(settings: Settings) -> list[Result]:
        return estimate(_FirstBirths(batcher, studies, settings))

    fits = fit(settings)
    # Where every female has given birth by some age, the coefficients have no normal distribution.
    separated = [each.status == Status.SEPARATED for each in fits]
    if any(separated) and settings.draws and limits == "coefficients":
        draws = min(settings.draws, DEFAULT_DRAWS["females"])
        refits = fit(replace(settings, limits="females", draws=draws))
        fits = [
            new if wanted else old for old, new, wanted in zip(fits, refits, separated, strict=True)
        ]

    for result, first in zip(results, fits, strict=True):
        if isinstance(result, IntervalFit) and isinstance(first, IntervalFit):
            _attach(result, first)
        elif isinstance(first, Failure):
            result.warnings.append(f"The age at first birth could not be fitted: {first.error}")


def _attach(result: IntervalFit, fit: IntervalFit) -> None:
    assert fit.waiting is not None
    result.age_at_first_birth = fit.expected_interval
    result.first_birth = FirstBirth(
        median=fit.median_interval,
        observed_mean=fit.observed_mean,
        share=fit.interval_mass,
        females=fit.females,
        births=fit.births,
        formula=fit.formula.replace("yspb", "age"),
        waiting=fit.waiting,
        bootstrap=fit.bootstrap,
    )
    if fit.interval_mass < _LOW_MASS:
        result.warnings.append(
            f"Only {fit.interval_mass:.0%} of the females that live to {fit.horizon} years have "
            "given birth by then. The age at first birth holds only for those that do."
        )
    if fit.births < _FEW_BIRTHS:
        result.warnings.append(
            f"The age at first birth rests on only {fit.births} births, so its limits may be too "
            "narrow."
        )
    if fit.bootstrap and fit.bootstrap.failed:
        result.warnings.append(
            f"For the age at first birth, {fit.bootstrap.failed:,} of {fit.bootstrap.draws:,} "
            "draws failed and are left out."
        )
    if any(check.p_value < DISAGREES for check in (fit.fit_checks or {}).values()):
        result.warnings.append(
            "The ages at first birth are unlike those simulated from their fit, so the estimate "
            "may be biased. Compare its curve with Kaplan and Meier's."
        )
