"""Solving a call's scenarios in batches, and making a `Projection` of each.

The kernel's derivatives are partial, at a fixed carrying capacity K. Letting K follow afterwards
spares the compiler a derivative of the whole search.
Calibration holds abundance N in the target's year at the target T. So for any other input x,

    d ln K / d ln x = -(d ln N / d ln x) / (d ln N / d ln K),

where the derivatives on the right are partial; and for T the numerator is one.
"""

from collections import OrderedDict
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from natality.analyses.inference.resampling import resample
from natality.analyses.projection.jobs import Job, Plan
from natality.analyses.projection.parameters import values_of
from natality.analyses.projection.result import Projection
from natality.analyses.result import Estimate, Failure, Result, band
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher, compile_ahead, map_alike
from natality.engine.status import Status
from natality.fitting.projection import (
    LANES,
    Periods,
    Scenario,
    ScenarioFit,
    growth_by_period,
    refit_scenario,
    scenario_conditions,
    solve_scenario,
    steady_growth_rate,
)
from natality.models.demography import Demography, Equilibrium, Values, Year, equilibrium
from natality.models.trajectory import project
from natality.models.yields import SustainableYield, max_sustainable_yield

# An analysis keeps every age in every year for its derivatives, so its blocks are narrow.
_ANALYSIS_LANES = 8
# So many take less time to run singly than a `vmap` takes to compile.
_FEW_JOBS = 64
_USUAL_PERIODS = 3
# A calendar year has no natural zero, and these ages are whole: a 1% change in them means nothing.
_NOT_ELASTIC = ("capacity_start", "capacity_end", "max_age", "open_last_age", "first_capture_age")
_DECIMALS = 12  # Past these, a derivative is rounding error.
_CAPACITY = "carrying_capacity"
_LOGISTIC_REMEDIES = {
    Status.UNREACHABLE: "Check the target and the catches, or lower max_growth_rate.",
    Status.EXHAUSTED: "Raise the carrying capacity.",
}
_TOO_SENSITIVE = (
    "Abundance in the target year is so sensitive to carrying capacity that no capacity can be "
    "computed finely enough to meet it. Try a lower growth rate, or an earlier target."
)

LogSlopes = dict[str, Any]
"""x dy/dx, by the name of the input x. All the catches, or a schedule's ages, scale together."""


def _periods(plan: Plan, padded: bool) -> np.ndarray:
    """As the kernels take them. Empty ones, which have no rate, let most calls compile alike."""
    spans = np.array(plan.spans, int).reshape(-1, 2)
    return shapes.pad(spans, (max(len(spans), _USUAL_PERIODS), 2)) if padded else spans


def solve(batcher: Batcher, jobs: dict[int, Job], plan: Plan, years: int) -> dict[int, Result]:
    """A projection or a failure for each job. A few share the code that one alone would compile."""
    are_few = len(jobs) <= _FEW_JOBS
    periods, lanes = _periods(plan, padded=are_few), 1 if are_few else LANES
    scenarios = {place: job.scenario(years) for place, job in jobs.items()}

    def compute(batcher: Batcher) -> tuple[dict[int, ScenarioFit], dict[int, _Analysis]]:
        options: dict[str, Any] = {"label": "Projecting", "lanes": lanes}
        fits, solved = map_alike(batcher, solve_scenario, scenarios, periods, **options), {}
        for place, fit in fits.items():
            if fit.status == Status.CONVERGED:
                at = replace(scenarios[place], target=None, target_year=None)
                at = replace(at, carrying_capacity=fit.carrying_capacity)
                solved[place] = at, jobs[place].target_place
        options = {"label": "Deriving", "lanes": min(lanes, _ANALYSIS_LANES)}
        return fits, map_alike(batcher, _analyse, solved, periods, **options)

    if are_few:
        compile_ahead(batcher, compute)
    fits, analyses = compute(batcher)
    results: dict[int, Result] = {
        place: _failure(jobs[place], fit) for place, fit in fits.items() if place not in analyses
    }
    for place, analysis in analyses.items():
        results[place] = result = _projection(jobs[place], fits[place], analysis)
        if plan.draws and jobs[place].variant.uncertainty is not None:
            _add_limits(result, jobs[place], batcher)
    return results


class _Analysis(NamedTuple):
    """What a `Projection` reports besides the path and its limits."""

    balance: Equilibrium | None
    """The logistic model has no ages to balance."""
    capacity: Float[Values, " years"]
    sustainable: SustainableYield
    of_abundance: LogSlopes
    """Of its logarithm, in the target's year."""
    of_growth_rates: LogSlopes
    """With an axis of periods."""
    of_max_growth_rate: LogSlopes
    catch_sensitivity: Float[Values, " years"]


def _analyse(solved: tuple[Scenario, Year], periods: Periods) -> _Analysis:
    """Of a scenario that has its carrying capacity, and the place of its target's year."""
    scenario, target_place = solved
    model = scenario.model
    rates = {name: value for name, value in values_of(model).items() if name not in _NOT_ELASTIC}
    inputs = OrderedDict({_CAPACITY: scenario.anchor, "catches": scenario.catches} | rates)

    def varied(inputs: dict) -> Scenario:
        changed = replace(model, **{name: inputs[name] for name in rates})
        return replace(scenario, model=changed, catches=inputs["catches"])

    def quantities(inputs: dict) -> tuple[Array, Array]:
        at = varied(inputs)
        abundance = project(at.model, inputs[_CAPACITY], scenario_conditions(at)).abundance
        return jnp.log(abundance[target_place]), growth_by_period(abundance, periods, at.first_year)

    # A handful of quantities against hundreds of inputs: reverse mode is the cheaper.
    of_abundance, of_rates = jax.jacrev(quantities)(inputs)
    of_maximum = jax.grad(lambda inputs: steady_growth_rate(varied(inputs).model))(inputs)
    years = scenario.first_year + jnp.arange(len(scenario.catches))
    return _Analysis(
        balance=equilibrium(model) if isinstance(model, Demography) else None,
        capacity=scenario.anchor * model.capacity(years),
        sustainable=max_sustainable_yield(model),
        of_abundance=jax.tree.map(jnp.dot, of_abundance, inputs),
        of_growth_rates=jax.tree.map(jnp.dot, of_rates, inputs),
        of_max_growth_rate=jax.tree.map(jnp.dot, of_maximum, inputs),
        catch_sensitivity=0 - of_abundance["catches"] / of_abundance[_CAPACITY],
    )


def _elasticities(job: Job, fit: ScenarioFit, analysis: _Analysis) -> dict[str, dict[str, float]]:
    """(x / y) dy/dx, by quantity y and then by each input x that moves any quantity."""
    of_abundance, of_rates = dict(analysis.of_abundance), dict(analysis.of_growth_rates)
    by_quantity: dict[str, LogSlopes] = {}
    if job.plan.calibrated:
        response, rates_response = of_abundance.pop(_CAPACITY), of_rates.pop(_CAPACITY)
        of_capacity = {"target": 1 / response}
        of_capacity |= {name: -slope / response for name, slope in of_abundance.items()}
        of_rates = {
            name: of_rates.get(name, 0) + rates_response * slope
            for name, slope in of_capacity.items()
        }
        by_quantity[_CAPACITY] = of_capacity

    if fit.max_growth_rate:
        by_quantity["max_growth_rate"] = {
            name: analysis.of_max_growth_rate.get(name, 0) / fit.max_growth_rate
            for name in of_rates
        }
    for place, label in enumerate(job.plan.labels):
        if rate := fit.growth_rates[place]:
            by_quantity[label] = {name: slope[place] / rate for name, slope in of_rates.items()}

    # Adding zero turns -0.0 into 0.0.
    rounded = {
        quantity: {name: round(float(value), _DECIMALS) + 0.0 for name, value in values.items()}
        for quantity, values in by_quantity.items()
    }
    moving = [name for name in of_rates if any(values[name] for values in rounded.values())]
    return {
        quantity: {name: values[name] for name in moving} for quantity, values in rounded.items()
    }


def _failure(job: Job, fit: ScenarioFit) -> Failure:
    """Why a scenario has no solution, with the numbers that show how far off it is."""
    variant, catches, status = job.variant, job.catches, Status(int(fit.status))
    has_ages, cause, details = isinstance(variant.model, Demography), "", {}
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


def _unsustainable(job: Job, fit: ScenarioFit) -> list[str]:
    short = fit.spare[job.known :] < 0
    if not (job.plan.future_catch and short.any()):
        return []
    year = job.catches.last_year + 1 + short.argmax()
    return [
        f"The future catch is not sustainable: from {year} it exceeds the catchable animals, and "
        "takes them all."
    ]


def _projection(job: Job, fit: ScenarioFit, analysis: _Analysis) -> Projection:
    """The result of a solved scenario, without limits."""
    variant, plan, first_year = job.variant, job.plan, job.catches.first_year
    best, rates = analysis.sustainable, fit.growth_rates[: len(plan.spans)]
    abundance, capacity = np.asarray(fit.abundance), np.asarray(analysis.capacity)
    depletion = abundance / capacity
    lowest = int(abundance[: job.known].argmin())
    values = values_of(variant.model)
    if analysis.balance is not None:  # The equilibrium may have set it.
        values["min_pregnancy"] = analysis.balance.min_pregnancy
    moves_capacity = plan.calibrated & (np.arange(job.shown) < job.known)
    possible = None
    if plan.observed_rate is not None:
        possible = bool(plan.observed_rate <= np.max([fit.max_growth_rate, *rates]))
    return Projection(
        variant=variant.name,
        parameters={name: np.asarray(value).tolist() for name, value in values.items()},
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
        elasticities=_elasticities(job, fit, analysis),
        catch_sensitivity=np.where(moves_capacity, analysis.catch_sensitivity[: job.shown], 0),
        warnings=_unsustainable(job, fit),
    )


def _add_limits(result: Projection, job: Job, batcher: Batcher) -> None:
    """Percentiles over the draws that could be solved."""
    resampled = resample(
        batcher,
        refit_scenario,
        job.scenario(shapes.fine(job.shown)),  # No draw looks ahead for recovery.
        job.variant.uncertainty,
        _periods(job.plan, padded=True),
        draws=job.plan.draws,
        seed=job.plan.seed,
        reported_as="recalibration",
        noun="draws",
        label="Recalibrating",
        lanes=LANES,
    )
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
        if limits.lower != limits.upper:  # A quantity that no uncertain input moves gets none.
            result.limits[name] = limits
    result.abundance_limits = band(abundance)
