"""From an estimator to results: fit, derive the interval, and find its limits."""

import numpy as np

from natality.analyses.intervals import advice
from natality.analyses.intervals.assemble import assemble
from natality.analyses.intervals.checks import add_checks
from natality.analyses.intervals.estimator import Estimator, HazardFits
from natality.analyses.intervals.hazard import (
    HazardDesigns,
    curves_of_draws,
    estimated_curves,
    hazard_designs,
)
from natality.analyses.intervals.limits import (
    add_average_limits,
    add_limits,
    draws_table,
    normal_draws,
)
from natality.analyses.intervals.litters import add_litters, litter_sizes
from natality.analyses.intervals.mixed import MixedModel
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.intervals.rows import TRY_THE_MODEL
from natality.analyses.intervals.settings import Settings
from natality.analyses.intervals.waiting import add_waiting_limits
from natality.analyses.result import Failure, Result
from natality.engine.batch.batcher import Batcher
from natality.engine.status import Status, usable
from natality.errors import InputError
from natality.fitting.intervals import HazardDesign, Reporting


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
        if settings.influence and isinstance(estimator, MixedModel):
            _add_influence(estimator, results, designs)
        _finish(batcher, estimator, results, fits, designs, settings)
        if settings.checks_fit:
            _check(estimator, results, settings)
        if not settings.grouped:
            reporting = _reporting(fits, designs, results[0])
            results[0]._model_and_data = estimator.model_and_data(0, reporting)
        outcomes |= results
    return [outcomes[study] for study in range(len(fits.studies))]


def _reporting(fits: HazardFits, designs: HazardDesigns, result: IntervalFit) -> Reporting:
    """For an analysis of one study."""
    clock, design = fits.studies.rows.clock, designs.of(0, fits.width(0))
    return Reporting(
        at=HazardDesign(design, np.ones(len(design), bool)),
        normalize=np.array(result.normalized),
        step_length=np.array(clock.length, float),
        offset=np.array(clock.offset),
        transform=fits.transform(0),
        terms=tuple(result.coefficients),
        groupings=tuple(name if name in result.effects else None for name in result.random_sd),
    )


def _failures(fits: HazardFits, designs: HazardDesigns, settings: Settings) -> dict[int, Failure]:
    failures = {}
    failed = np.flatnonzero(~usable(fits.status)).tolist()
    coverages = advice.coverages(fits.studies, settings.rules) if failed else []
    for study in failed:
        status, formula = Status(fits.status[study]), fits.studies.formulas[fits.candidate[study]]
        error = f"{formula} has no valid fit. {status.message}"
        if coverages[study].needs_correction:
            error += f" {TRY_THE_MODEL}"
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
    clock, litters = fits.studies.rows.clock, litter_sizes(fits.studies.rows.histories)
    if settings.draws:
        if settings.limits == "coefficients":
            resamples = normal_draws(batcher, fits, chosen, settings)
        else:
            resamples = estimator.resample(chosen)
        for study, drawn in resamples:
            result, design = results[study], designs.of(study, fits.width(study))
            curves = clock.in_years(curves_of_draws(batcher, design, drawn.replicates.coefficients))
            drawn = add_limits(result, drawn, curves)
            intervals = np.asarray(curves.leading(settings.normalize))
            add_average_limits(
                batcher, result, drawn, design, intervals, fits.studies.lasting[study], clock
            )
            if result.waiting and drawn.gives_limits:
                add_waiting_limits(result, clock, np.asarray(curves.hazard)[drawn.good])
            if not settings.grouped:
                result.draws = draws_table(result, drawn, intervals, fits.transform(study))
            estimator.extend(result, study, intervals)
            if study in litters:
                good = np.where(drawn.good, intervals, np.nan)
                add_litters(result, litters[study], good, settings.seed)
            undrawn.remove(study)
    for study in undrawn:
        estimator.extend(results[study], study, None)
        if study in litters:
            add_litters(results[study], litters[study], None, settings.seed)


def _check(estimator: Estimator, results: dict[int, IntervalFit], settings: Settings) -> None:
    """A fit that is to be corrected is known to be biased, and the corrected one is checked."""
    rules = settings.rules
    coverages = advice.coverages(estimator.studies, rules)
    for study, result in results.items():
        if not (rules.corrects and coverages[study].needs_correction):
            add_checks(result, estimator.check(study))


def _add_influence(
    model: MixedModel, results: dict[int, IntervalFit], designs: HazardDesigns
) -> None:
    for study, padded in model.influence(np.array(list(results)), designs):
        names = model.studies.female_names[study]
        results[study].influence = dict(zip(names, padded, strict=False))
