"""Checks of an assessment, and the warnings that follow from them."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np
from scipy import special

from natality.analyses.assessment.importance import Description, Weighted
from natality.analyses.assessment.result import SeriesCheck
from natality.analyses.assessment.scenario import Setup
from natality.analyses.inference.fit_checks import DISAGREES
from natality.analyses.inference.posterior import CHAINS
from natality.analyses.projection.parameters import check_model
from natality.engine.status import Status
from natality.errors import FitError, InputError
from natality.fitting.assessment import AssessmentProblem
from natality.fitting.priors import Prior
from natality.models.demography import Demography

CAUSES = {
    Status.UNREACHABLE.label: "cannot end as low as the target and still bear the catches",
    Status.EXHAUSTED.label: "cannot bear a catch, or fall below minimum_abundance",
    Status.INVALID_DATA.label: "have rates that contradict one another",
}
"""Why draws are infeasible, to follow their number."""
_NOTABLE = 0.05
_NEAR_A_LIMIT = 0.5
"""In the posterior's SDs."""
_PILED = 0.2
"""So near a limit lie 14% of a flat posterior, and 24% of a normal one that peaks on the limit."""
_FAR_TAIL = 0.005


def _contradiction(problem: AssessmentProblem, unit: np.ndarray) -> str | None:
    """What `calibrate` would say against the parameters at this point."""
    model = problem.scenario.model
    if not isinstance(model, Demography):
        return None
    values: dict = {
        prior.name: np.asarray(jax.jit(Prior.quantile)(prior, below))
        for prior, below in zip(problem.priors, unit, strict=True)
        if prior.name in vars(model)
    }
    try:
        check_model(replace(model, **values))
    except InputError as error:
        return str(error)
    return None


def _most_typical(units: np.ndarray) -> np.ndarray:
    return units[np.argmin(np.sum((units - 0.5) ** 2, axis=1))]


def infeasible_counts(prior: Weighted) -> dict[str, int]:
    counts = {label: int(np.sum(prior.status == Status[label.upper()])) for label in CAUSES}
    return {label: count for label, count in counts.items() if count}


def check_prior(problem: AssessmentProblem, prior: Weighted) -> list[str]:
    """Refuse a prior of which next to nothing is left, and warn if much is contradictory."""
    units, invalid = prior.proposals.units, prior.status == Status.INVALID_DATA
    is_enough = prior.feasible.sum() >= CHAINS
    if is_enough and (why := _contradiction(problem, _most_typical(units[prior.feasible]))):
        raise InputError(f"The scenario's parameters cannot be used. {why}")
    why = _contradiction(problem, _most_typical(units[invalid])) if invalid.any() else None
    if not is_enough and why and invalid.mean() > 0.5:
        raise InputError(f"The scenario's parameters cannot be used. In a typical draw: {why}")
    if not is_enough:
        counts = {CAUSES[label]: count for label, count in infeasible_counts(prior).items()}
        counts["could not be calibrated"] = int(np.sum(prior.status == Status.NOT_CONVERGED))
        causes = "; ".join(f"{count:,} {cause}" for cause, count in counts.items() if count)
        raise FitError(
            f"Almost no draw from the prior is feasible. Of {len(units):,}: {causes}. Widen the "
            "priors, or lower minimum_abundance."
        )
    if why and invalid.mean() > _NOTABLE:
        return [
            f"{invalid.mean():.0%} of the prior has rates that contradict one another, and is left "
            f"out. In one such draw: {why}"
        ]
    return []


def unsolved(priors: Sequence[Prior], prior: Weighted, weighted: Weighted) -> list[str]:
    """A failed calibration says nothing against its draw, so leaving it out can bias the result."""
    status = np.append(prior.status, weighted.status)
    failed = status == Status.NOT_CONVERGED
    if not failed.any():
        return []
    units = np.vstack([prior.proposals.units, weighted.proposals.units])
    shift = units[failed].mean(axis=0) - units.mean(axis=0)
    place = int(np.abs(shift).argmax())
    proportion = np.mean(prior.status == Status.NOT_CONVERGED)
    return [
        f"Carrying capacity could not be calibrated for {failed.sum():,} of {len(status):,} draws "
        f"({proportion:.1%} of the prior), mostly at {'high' if shift[place] > 0 else 'low'} "
        f"{priors[place].name}. They are not infeasible, but are left out, so the posterior may be "
        "biased away from them. Start later, with start_year and initial_abundance."
    ]


def check_series(setup: Setup, draws: Description) -> dict[str, SeriesCheck]:
    """Given a draw, new surveys' misfit would be chi-squared, so none need be simulated."""
    checks = {}
    for series, fit in zip(setup.series, draws.surveys, strict=True):
        count = len(series.surveys.year)
        freedom = count - series.is_index  # Catchability takes up one.
        if freedom:
            checks[series.name] = SeriesCheck(
                surveys=count,
                scatter=float(np.sqrt(np.median(fit.misfit) / freedom)),
                p_value=float(special.chdtrc(freedom, fit.misfit).mean()),
            )
    return checks


def misfits(checks: dict[str, SeriesCheck]) -> list[str]:
    return [
        f'The model cannot fit the surveys of "{name}": they lie {check.scatter:.1f} times as far '
        f"from it as their CVs allow (p = {check.p_value:.2g}), so the limits are too narrow. "
        "Check the surveys and the priors, or give additional_cv or process_variance a prior."
        for name, check in checks.items()
        if check.p_value < DISAGREES
    ]


def _piled_limit(prior: Prior, unit: np.ndarray) -> float | None:
    """The limit that cuts the posterior off near its peak, unless no value could lie beyond it."""
    # Few draws must not raise the alarm by chance.
    alarm = _PILED + 2 * np.sqrt(_PILED * (1 - _PILED) / len(unit))
    ends = ((prior.first, prior.low, unit), (prior.second, prior.high, 1 - unit))
    for limit, furthest, distance in ends:
        if limit != furthest and np.mean(distance < _NEAR_A_LIMIT * unit.std()) > alarm:
            return float(limit)
    return None


def prior_conflicts(priors: Sequence[Prior], units: np.ndarray) -> list[str]:
    """Where the data would have a parameter go beyond its prior."""
    warnings = []
    for prior, unit in zip(priors, units.T, strict=True):
        if prior.is_bounded and (limit := _piled_limit(prior, unit)) is not None:
            warnings.append(
                f"{prior.name} is piled against its prior's limit of {limit:,g}, so that limit "
                "shapes the result. Widen the prior, unless the limit is known to be true."
            )
        elif not prior.is_bounded and abs(np.median(unit) - 0.5) > 0.5 - _FAR_TAIL:
            warnings.append(
                f"{prior.name} lies far out in its prior's tail, so the data and the prior "
                "disagree. Check that prior."
            )
    return warnings


def collapse(setup: Setup, draws: Description) -> list[str]:
    if draws.planned is None or (chance := np.mean(draws.planned.collapse)) < _NOTABLE:
        return []
    return [
        f"The population collapses by {setup.years[-1]} in {chance:.0%} of the draws: it cannot "
        "bear the future catch, or falls below minimum_abundance. Compare other catches with "
        "catch_options."
    ]
