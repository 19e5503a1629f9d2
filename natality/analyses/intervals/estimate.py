"""From an estimator to results: fit, derive the interval, and find its limits."""

import numpy as np

from natality.analyses.intervals.assemble import assemble
from natality.analyses.intervals.estimator import Estimator, HazardFits
from natality.analyses.intervals.hazard import (
    HazardDesigns,
    curves_of_draws,
    estimated_curves,
    hazard_designs,
)
from natality.analyses.intervals.limits import add_limits, draws_table, normal_draws
from natality.analyses.intervals.mixed import blocks, grid_footprint, plan_leaders
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.intervals.settings import Settings
from natality.analyses.result import Failure, Result
from natality.engine import shapes
from natality.engine.batch import Batcher
from natality.engine.status import Status, usable
from natality.errors import InputError
from natality.fitting.intervals import InfluenceProblem, influence

_GRADIENT_MEMORY = 4
"""About how many times a fit's memory its gradient takes."""


def estimate(batcher: Batcher, estimator: Estimator, settings: Settings) -> list[Result]:
    """A result for each study, or a failure with its cause."""
    fits = estimator.fit()
    valid = np.flatnonzero(usable(fits.status))
    designs = hazard_designs(fits.studies, valid, fits.candidate[valid], settings)
    outcomes: dict[int, Result] = dict(_failures(fits, designs, settings))
    chosen = np.setdiff1d(valid, list(outcomes))
    if len(chosen):
        curves = estimated_curves(batcher, fits, designs, chosen)
        results = assemble(fits, chosen, curves, designs.horizon, settings)
        if settings.influence:
            _add_influence(batcher, results, fits, designs, settings.normalize)
        _finish(batcher, estimator, results, fits, designs, settings)
        outcomes |= results
    return [outcomes[study] for study in range(len(fits.studies))]


def _failures(fits: HazardFits, designs: HazardDesigns, settings: Settings) -> dict[int, Failure]:
    failures = {}
    for study in np.flatnonzero(~usable(fits.status)).tolist():
        status, formula = Status(fits.status[study]), fits.studies.formulas[fits.candidate[study]]
        error = f"{formula} has no valid fit. {status.message}"
        failures[study] = Failure(status=status, error=error)
    for study, error in designs.errors.items():
        if not settings.grouped:
            raise InputError(error)
        failures[study] = Failure(status=Status.INVALID_DATA, error=error)
    return failures


def _finish(
    batcher: Batcher,
    estimator: Estimator,
    results: dict[int, IntervalFit],
    fits: HazardFits,
    designs: HazardDesigns,
    settings: Settings,
) -> None:
    """Add limits, then the estimator's own figures. One study's draws are in memory at a time."""
    chosen, undrawn = np.array(list(results)), set(results)
    if settings.draws:
        if settings.limits == "coefficients":
            resamples = normal_draws(batcher, fits, chosen, settings)
        else:
            resamples = estimator.resample(chosen)
        for study, drawn in resamples:
            result, design = results[study], designs.of(study, fits.width(study))
            curves = curves_of_draws(batcher, design, drawn.replicates.coefficients)
            drawn = add_limits(result, drawn, curves)
            intervals = np.asarray(curves.leading(settings.normalize))
            if not settings.grouped:
                result.draws = draws_table(result, drawn, intervals, fits.transform(study))
            estimator.extend(result, study, intervals)
            undrawn.remove(study)
    for study in undrawn:
        estimator.extend(results[study], study, None)


def _add_influence(
    batcher: Batcher,
    results: dict[int, IntervalFit],
    fits: HazardFits,
    designs: HazardDesigns,
    normalize: bool,
) -> None:
    studies = fits.studies
    for shape, members in plan_leaders(fits, np.array(list(results)), repeats=1).items():
        horizon = shapes.coarse(designs.horizon[members].max(), shape.years)
        for block in blocks(len(members), shape):
            chosen = members[block]
            problems = InfluenceProblem(
                studies.grids(chosen, fits.candidate[chosen], shape),
                designs.padded(chosen, horizon, shape.coefficients),
            )
            slopes = batcher.map(
                influence,
                problems,
                normalize=normalize,
                label="Influence",
                footprint=_GRADIENT_MEMORY * grid_footprint(shape),
            )
            for study, padded in zip(chosen.tolist(), slopes.tolist(), strict=True):
                names = studies.female_names[study]
                results[study].influence = dict(zip(names, padded, strict=False))
