"""Turning a scenario's analysis and its draws into a `Projection`."""

import numpy as np

from natality.analyses.inference.resampling import Resampled
from natality.analyses.projection.analysis import Analysis
from natality.analyses.projection.jobs import Job
from natality.analyses.projection.parameters import values_of
from natality.analyses.projection.result import Projection
from natality.analyses.projection.sensitivity import catch_sensitivity, elasticities
from natality.analyses.result import Estimate, Failure, band
from natality.engine.status import Status
from natality.fitting.projection import ScenarioFit, ScenarioRefit
from natality.models.demography import Demography

_LOGISTIC_REMEDIES = {
    Status.UNREACHABLE: "Check the target and the catches, or lower max_growth_rate.",
    Status.EXHAUSTED: "Raise the carrying capacity.",
}
_TOO_SENSITIVE = (
    "Abundance in the target year is so sensitive to carrying capacity that no capacity can be "
    "computed finely enough to meet it. Try a lower growth rate, or an earlier target."
)


def failure(job: Job, fit: ScenarioFit) -> Failure:
    """Why a scenario has no solution, with the figures that show how far off it is."""
    variant, catches, status = job.variant, job.catches, Status(int(fit.status))
    cause, details = "", {}
    if status == Status.UNREACHABLE:
        nearest = float(fit.abundance[job.target_place])
        details = {"nearest_abundance": nearest, "smallest_capacity": float(fit.carrying_capacity)}
        cause = (
            f"The target of {variant.anchor:,.0f} in {variant.target_year} is unreachable. The "
            f"nearest reachable abundance is {nearest:,.0f}, at a carrying capacity of "
            f"{fit.carrying_capacity:,.1f}"
        )
        if isinstance(variant.model, Demography):
            cause += f" (first_capture_age is {variant.model.first_capture_age:g})"
        cause += ". "
    elif status == Status.EXHAUSTED:
        place = int(np.argmax((catches.values > 0) & (fit.spare[: job.known] < 0)))
        year, catch = catches.first_year + place, catches.values[place]
        details = {"exhausted_year": float(year)}
        cause = (
            f"In {year} the catch is {catch:,.0f}, and only {catch + fit.spare[place]:,.0f} can "
            "be caught. "
        )
    has_ages = isinstance(variant.model, Demography)
    remedy = status.message if has_ages else _LOGISTIC_REMEDIES.get(status, status.message)
    if status == Status.NOT_CONVERGED:
        remedy = _TOO_SENSITIVE
    return Failure(status=status, error=cause + remedy, details=details)


def _catches_taken(job: Job, fit: ScenarioFit) -> np.ndarray:
    """Each year's catch, as far as there were animals to take.

    With A catchable, a fixed catch C and a rate h, spare = A - C - h A. So the rate's part of the
    catch, h A, is h (spare + C) / (1 - h).
    """
    future = np.arange(job.shown) >= job.known
    fixed = np.pad(job.catches.values, (0, future.sum()), constant_values=job.plan.future_catch)
    rate, spare = future * job.plan.future_rate, np.asarray(fit.spare[: job.shown])
    return np.maximum(np.minimum(spare, 0) + fixed + rate * (spare + fixed) / (1 - rate), 0)


def _recovery_year(job: Job, depletion: np.ndarray) -> int | None:
    """The first year at the recovery level after the data's deepest depletion, if that is below."""
    deepest = int(depletion[: job.known].argmin())
    recovered = depletion[deepest:] >= job.plan.recovery_level
    if recovered[0] or not recovered.any():
        return None
    return job.catches.first_year + deepest + int(recovered.argmax())


def _parameters(job: Job, analysis: Analysis) -> dict[str, float | list[float]]:
    values = values_of(job.variant.model)
    if analysis.balance is not None:  # The equilibrium may have set it.
        values["min_pregnancy"] = analysis.balance.min_pregnancy
    return {name: np.asarray(value).tolist() for name, value in values.items()}


def _unsustainable(job: Job, fit: ScenarioFit) -> list[str]:
    short = fit.spare[job.known :] < 0
    if not (job.plan.future_catch and short.any()):
        return []
    year = job.catches.last_year + 1 + short.argmax()
    return [
        f"The future catch is not sustainable: from {year} it exceeds the catchable animals, and "
        "takes them all."
    ]


def assemble(job: Job, fit: ScenarioFit, analysis: Analysis) -> Projection:
    """The result of a solved scenario, without limits."""
    variant, plan, first_year = job.variant, job.plan, job.catches.first_year
    best, rates = analysis.sustainable, fit.growth_rates[: len(plan.periods)]
    abundance, capacity = np.asarray(fit.abundance), np.asarray(analysis.capacity)
    depletion = abundance / capacity
    lowest = int(abundance[: job.known].argmin())
    possible = None
    if plan.observed_rate is not None:
        possible = bool(plan.observed_rate <= np.max([fit.max_growth_rate, *rates]))
    return Projection(
        variant=variant.name,
        parameters=_parameters(job, analysis),
        carrying_capacity=float(fit.carrying_capacity),
        target=variant.anchor if plan.calibrated else None,
        target_year=variant.target_year if plan.calibrated else None,
        calf_mortality=float(analysis.balance.calf_mortality) if analysis.balance else None,
        max_growth_rate=float(fit.max_growth_rate),
        growth_rates=dict(zip(plan.labels, rates.tolist(), strict=True)),
        observed_rate=plan.observed_rate,
        observed_rate_possible=possible,
        minimum_abundance=float(abundance[lowest]),
        minimum_year=first_year + lowest,
        last_data_year=job.catches.last_year,
        depletion=float(depletion[job.known - 1]),
        recovery_level=plan.recovery_level,
        recovery_year=_recovery_year(job, depletion),
        # A steady catch is one of the long run, when capacity has finished changing.
        msy=float(best.catch * fit.carrying_capacity * getattr(variant.model, "capacity_ratio", 1)),
        msy_level=float(best.level),
        msy_rate=float(best.catch / best.level),
        msy_harvest_rate=float(best.harvest_rate),
        years=first_year + np.arange(job.shown),
        abundance=abundance[: job.shown],
        catches=_catches_taken(job, fit),
        capacity=capacity[: job.shown],
        elasticities=elasticities(job, fit, analysis.slopes),
        catch_sensitivity=catch_sensitivity(job, analysis.slopes),
        warnings=_unsustainable(job, fit),
    )


def add_limits(result: Projection, job: Job, resampled: Resampled[ScenarioRefit]) -> None:
    """Percentiles over the draws that could be solved."""
    result.bootstrap = resampled.counts
    result.warnings += resampled.warnings
    if (resampled.status == Status.INVALID_DATA).any():
        result.warnings[-1] += (
            " An invalid draw has rates that no population could keep up, such as too few births "
            "to replace its deaths."
        )
    if not resampled.gives_limits:
        return
    refits, last = resampled.kept(), job.known - 1
    abundance = np.asarray(refits.abundance[:, : job.shown])
    last_capacity = refits.carrying_capacity * result.capacity[last] / result.carrying_capacity
    drawn = {
        "carrying_capacity": refits.carrying_capacity,
        "max_growth_rate": refits.max_growth_rate,
        "minimum_abundance": abundance[:, : job.known].min(axis=1),
        "depletion": abundance[:, last] / last_capacity,
    }
    estimates = {name: getattr(result, name) for name in drawn} | result.growth_rates
    drawn |= zip(result.growth_rates, refits.growth_rates.T, strict=False)
    for name, estimate in estimates.items():
        limits = Estimate.percentile(estimate, np.asarray(drawn[name]))
        if limits.lower != limits.upper:  # A figure that no uncertain input moves gets none.
            result.limits[name] = limits
    result.abundance_limits = band(abundance)
