"""Running a call's scenarios in batches: their solutions, their derivatives and their limits."""

from dataclasses import replace

from natality.analyses.inference.resampling import Resampled, resample
from natality.analyses.projection import assemble
from natality.analyses.projection.analysis import Analysis, Solved, analyse
from natality.analyses.projection.jobs import Job, Plan
from natality.analyses.result import Result
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher, unstack
from natality.engine.status import Status
from natality.fitting.projection import (
    LANES,
    Scenario,
    ScenarioFit,
    ScenarioRefit,
    refit_scenario,
    solve_scenario,
)

# An analysis keeps every age in every year for its derivatives, so its blocks are narrow.
_ANALYSIS_LANES = 8
# So many take less time to run singly than a `vmap` takes to compile.
_FEW_JOBS = 64


def solve(batcher: Batcher, jobs: list[Job], plan: Plan, draws: int, seed: int) -> list[Result]:
    """A projection or a failure for each job. A few share the code that one alone would compile."""
    are_few = len(jobs) <= _FEW_JOBS
    spans = plan.padded_spans if are_few else plan.spans
    scenarios = [job.scenario(plan.length) for job in jobs]
    lanes = 1 if are_few else LANES
    fits = unstack(batcher.map(solve_scenario, scenarios, spans, label="Projecting", lanes=lanes))

    solved = {
        place: _solved(jobs[place], scenarios[place], fit)
        for place, fit in enumerate(fits)
        if fit.status == Status.CONVERGED
    }
    analyses: dict[int, Analysis] = {}
    if solved:
        lanes = 1 if are_few else _ANALYSIS_LANES
        stacked = batcher.map(analyse, list(solved.values()), spans, label="Deriving", lanes=lanes)
        analyses = dict(zip(solved, unstack(stacked), strict=True))

    results: list[Result] = []
    for place, (job, fit) in enumerate(zip(jobs, fits, strict=True)):
        if place not in analyses:
            results.append(assemble.failure(job, fit))
            continue
        result = assemble.assemble(job, fit, analyses[place])
        if draws and job.variant.uncertainty is not None:
            assemble.add_limits(result, job, _recalibrate(batcher, job, draws, seed))
        results.append(result)
    return results


def _solved(job: Job, scenario: Scenario, fit: ScenarioFit) -> Solved:
    capacity = fit.carrying_capacity
    scenario = replace(scenario, carrying_capacity=capacity, target=None, target_year=None)
    return Solved(scenario, job.target_place)


def _recalibrate(batcher: Batcher, job: Job, draws: int, seed: int) -> Resampled[ScenarioRefit]:
    return resample(
        batcher,
        refit_scenario,
        job.scenario(shapes.fine(job.shown)),  # No draw looks ahead for recovery.
        job.variant.uncertainty,
        job.plan.padded_spans,
        draws=draws,
        seed=seed,
        reported_as="recalibration",
        noun="draws",
        label="Recalibrating",
        lanes=LANES,
    )
