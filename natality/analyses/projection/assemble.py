"""Turning a scenario's analysis and its draws into a `Projection`."""

from dataclasses import dataclass

import numpy as np

from natality.analyses.projection.kernels import Analysis, Outcome, Scenario
from natality.analyses.projection.parameters import MODEL_KEYS
from natality.analyses.projection.result import Projection
from natality.analyses.result import Estimate, Failure, Resampling, band, describe_failures, usable
from natality.engine.status import Status
from natality.tables.catches import Catches

_NOT_ELASTIC = ("capacity_start", "capacity_end", "max_age", "first_capture_age")


@dataclass(frozen=True)
class Plan:
    """What the scenarios of one call share."""

    calibrated: bool
    periods: list[tuple[int, int]]
    until: int | None
    recovery_level: float
    observed_rate: float | None

    @property
    def labels(self) -> list[str]:
        return [f"{start}-{end}" for start, end in self.periods]


@dataclass(frozen=True)
class Job:
    """One variant on one series."""

    variant: str
    catches: Catches
    scenario: Scenario


def failure(job: Job, outcome: Outcome) -> Failure:
    scenario, status = job.scenario, Status(int(outcome.status))
    details = {}
    cause = ""
    if status == Status.UNREACHABLE:
        nearest = float(outcome.abundance[scenario.target_year - scenario.first_year])
        details = {
            "nearest_abundance": nearest,
            "smallest_capacity": float(outcome.carrying_capacity),
        }
        cause = (
            f"The target of {scenario.anchor:,.0f} in {scenario.target_year} is unreachable. The "
            f"nearest reachable abundance is {nearest:,.0f}, at a carrying capacity of "
            f"{outcome.carrying_capacity:,.1f} (first_capture_age is "
            f"{scenario.model.first_capture_age:g}). "
        )
    elif status == Status.EXHAUSTED:
        index = int(np.argmax((scenario.catches > 0) & (outcome.spare < 0)))
        details = {"exhausted_year": float(scenario.first_year + index)}
        cause = (
            f"In {scenario.first_year + index} the catch is {scenario.catches[index]:,.0f}, and "
            f"only {scenario.catches[index] + outcome.spare[index]:,.0f} can be caught. "
        )
    return Failure(status=status, error=cause + status.message, details=details)


def _elasticities(job: Job, analysis: Analysis, plan: Plan) -> dict[str, dict[str, float]]:
    scenario, (by_model, by_anchor, by_catch) = job.scenario, analysis.slopes
    changes = {
        "target" if plan.calibrated else "carrying_capacity": by_anchor * scenario.anchor,
        "catches": by_catch @ scenario.catches,
    }
    for name in MODEL_KEYS:
        value = getattr(scenario.model, name)
        if value is not None and name not in _NOT_ELASTIC:
            changes[name] = np.dot(getattr(by_model, name), value)
    names = ["carrying_capacity", "max_growth_rate", *plan.labels]
    return {
        figure: {
            name: round(float(change[index] / value), 12) + 0.0
            for name, change in changes.items()
            if np.abs(change).max() > 1e-12
        }
        for index, (figure, value) in enumerate(
            zip(names, np.hstack(analysis.outcome[:3]), strict=True)
        )
        if value and (index or plan.calibrated)
    }


def assemble(job: Job, analysis: Analysis, plan: Plan) -> Projection:
    scenario, outcome, first = job.scenario, analysis.outcome, job.catches.first_year
    known = len(job.catches.values)
    shown = max(known, (plan.until or first) - first + 1)
    level = outcome.abundance / analysis.capacity
    lowest = int(outcome.abundance[:known].argmin())
    deepest = int(level[:known].argmin())
    recovered = np.flatnonzero(level[deepest:] >= plan.recovery_level)
    wanted = scenario.catches + scenario.future_catches
    rates = scenario.future_rates
    taken = np.minimum(outcome.spare, 0) + wanted + rates * (outcome.spare + wanted) / (1 - rates)
    best = analysis.sustainable
    values = {name: getattr(scenario.model, name) for name in MODEL_KEYS} | {
        "min_pregnancy": analysis.min_pregnancy
    }
    result = Projection(
        variant=job.variant,
        parameters={
            name: np.asarray(value).tolist() for name, value in values.items() if value is not None
        },
        carrying_capacity=float(outcome.carrying_capacity),
        target=float(scenario.anchor) if plan.calibrated else None,
        target_year=int(scenario.target_year) if plan.calibrated else None,
        calf_mortality=float(analysis.calf_mortality),
        max_growth_rate=float(outcome.max_growth_rate),
        growth_rates=dict(zip(plan.labels, outcome.growth_rates.tolist(), strict=True)),
        observed_rate=plan.observed_rate,
        observed_rate_possible=None
        if plan.observed_rate is None
        else bool(plan.observed_rate <= np.hstack(outcome[1:3]).max()),
        minimum_abundance=float(outcome.abundance[lowest]),
        minimum_year=first + lowest,
        last_data_year=job.catches.last_year,
        depletion=float(level[known - 1]),
        recovery_level=plan.recovery_level,
        recovery_year=first + deepest + int(recovered[0])
        if len(recovered) and recovered[0]
        else None,
        msy=float(best.catch * outcome.carrying_capacity * scenario.model.capacity_ratio),
        msy_level=float(best.level),
        msy_rate=float(best.catch / best.level),
        msy_harvest_rate=float(best.harvest_rate),
        years=first + np.arange(shown),
        abundance=outcome.abundance[:shown],
        catches=np.maximum(taken[:shown], 0),
        capacity=analysis.capacity[:shown],
        elasticities=_elasticities(job, analysis, plan),
        catch_sensitivity=np.where(np.arange(shown) < known, analysis.slopes[2][0, :shown], 0),
    )
    if len(short := np.flatnonzero((scenario.future_catches > 0) & (outcome.spare < 0))):
        result.warnings.append(
            f"The future catch is not sustainable: from {first + short[0]} it exceeds the "
            "catchable animals, and takes them all."
        )
    return result


def add_limits(result: Projection, draws: Outcome) -> None:
    """Percentiles over the draws that could be solved."""
    good = usable(draws.status)
    result.bootstrap = Resampling.of("recalibration", draws.status)
    result.warnings += describe_failures(draws.status, "draws")
    if good.sum() < 2:
        return
    abundance = draws.abundance[good, : len(result.years)]
    known = result.last_data_year - result.years[0] + 1
    capacity = draws.carrying_capacity[good]
    drawn = {
        "carrying_capacity": capacity,
        "max_growth_rate": draws.max_growth_rate[good],
        "minimum_abundance": abundance[:, :known].min(axis=1),
        "depletion": abundance[:, known - 1]
        / (capacity * result.capacity[known - 1] / result.carrying_capacity),
    }
    result.limits = {
        name: Estimate.percentile(getattr(result, name), values) for name, values in drawn.items()
    }
    for (name, rate), values in zip(
        result.growth_rates.items(), draws.growth_rates[good].T, strict=True
    ):
        result.limits[name] = Estimate.percentile(rate, values)
    result.limits = {name: own for name, own in result.limits.items() if own.lower != own.upper}
    result.abundance_limits = band(abundance)
