"""From an estimator to results: fit, derive the interval, and find its limits."""

import math

import numpy as np

from natality.analyses.intervals import advice
from natality.analyses.intervals.estimator import Estimator
from natality.analyses.intervals.hazard import (
    HazardDesigns,
    estimated_curves,
    hazard_designs,
)
from natality.analyses.intervals.limits import (
    add_limits,
    add_litters,
    add_waiting,
    litter_sizes,
    normal_draws,
)
from natality.analyses.intervals.mixed import MixedEstimator
from natality.analyses.intervals.result import Average, Effects, IntervalFit
from natality.analyses.intervals.rows import TRY_THE_MODEL
from natality.analyses.intervals.studies import Studies
from natality.analyses.result import Z95, Estimate, Failure, Result
from natality.engine.status import Status, usable
from natality.errors import InputError
from natality.fitting.intervals import HazardDesign, IntervalCurves, Reporting

_RUNAWAY_LOGIT = 0.01
"""A term is separated if its part of the runaway step moves some row's logit by this much."""


def estimate(fits: Estimator) -> list[Result]:
    """A result for each study, or a failure with its cause."""
    fits.fit()
    settings, valid = fits.settings, np.flatnonzero(usable(fits.status))
    designs = hazard_designs(fits.studies, valid, fits.candidate[valid], settings)
    outcomes: dict[int, Result] = dict(_failures(fits, designs))
    chosen = np.setdiff1d(valid, list(outcomes))
    if len(chosen):
        results = _assemble(fits, chosen, designs)
        if settings.influence and isinstance(fits, MixedEstimator):
            fits.add_influence(results, designs)
        if (
            settings.draws
            and settings.limits == "coefficients"
            and isinstance(fits, MixedEstimator)
        ):
            fits.profile_sds(results)
        _finish(fits, results, designs)
        if not settings.grouped:
            results[0]._model_and_data = fits.model_and_data(
                0, _reporting(fits, designs, results[0])
            )
        outcomes |= results
    return [outcomes[study] for study in range(len(fits.studies))]


def _reporting(fits: Estimator, designs: HazardDesigns, result: IntervalFit) -> Reporting:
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


def _failures(fits: Estimator, designs: HazardDesigns) -> dict[int, Failure]:
    failures = {}
    for study in np.flatnonzero(~usable(fits.status)).tolist():
        status, formula = Status(fits.status[study]), fits.studies.formulas[fits.candidate[study]]
        error = f"{formula} has no valid fit. {status.message}"
        if fits.coverages[study].needs_correction:
            error += f" {TRY_THE_MODEL}"
        failures[study] = Failure(status=status, error=error)
    for study, error in designs.errors.items():
        if not fits.settings.grouped:
            raise InputError(error)
        failures[study] = Failure(status=Status.INVALID_DATA, error=error)
    return failures


def _finish(fits: Estimator, results: dict[int, IntervalFit], designs: HazardDesigns) -> None:
    """Add limits, what the estimator knows, and checks. One study's draws are held at a time."""
    settings, litters = fits.settings, litter_sizes(fits.studies.rows.histories)

    def finish(study: int, intervals: np.ndarray | None) -> None:
        result = unfinished.pop(study)
        fits.extend(result, study, intervals)
        if study in litters:
            add_litters(result, litters[study], intervals, settings.seed)
        # A fit that is to be corrected is known to be biased, and the corrected one is checked.
        is_biased = settings.rules.corrects and fits.coverages[study].needs_correction
        if settings.checks_fit and not is_biased:
            advice.add_checks(result, fits.check(study))

    unfinished, chosen = dict(results), np.array(list(results))
    if settings.draws:
        is_normal = settings.limits == "coefficients"
        for study, drawn in normal_draws(fits, chosen) if is_normal else fits.resample(chosen):
            design = designs.of(study, fits.width(study))
            finish(study, add_limits(fits, study, results[study], drawn, design))
    for study in list(unfinished):
        finish(study, None)


def _by_study(curves: IntervalCurves, horizons: list[int], normalize: bool) -> list[Average]:
    """Each study's curves without their padding. The typical female's have the same parts."""
    numbers = curves.leading(normalize), curves.interval.truncated, curves.interval.mass
    arrays = np.asarray(curves.hazard), np.asarray(curves.probability)
    rows = zip(horizons, *arrays, *(values.tolist() for values in numbers), strict=True)
    return [
        Average(leading, 1 / leading, truncated, mass, hazard[:end], probability[:end])
        for end, hazard, probability, leading, truncated, mass in rows
    ]


def _observe(studies: Studies, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Studies by steps since a birth, from one: how many rows there are, and how many births."""
    years = max(horizon, studies.longest_wait.max())
    slot = studies.runs.spread(np.arange(len(studies)) * years - 1)
    slot += studies.wait
    rows, births = (
        np.bincount(counted, minlength=len(studies) * years).reshape(-1, years)
        for counted in (slot, slot.compress(studies.rows.birth))
    )
    return rows, births


def _users_basis(fits: Estimator) -> tuple[np.ndarray, np.ndarray]:
    """Every study's coefficients and their covariance, as the formula names them."""
    transform = np.zeros_like(fits.covariance)
    for candidate in np.unique(fits.candidate):
        members = fits.candidate == candidate
        matrices = fits.studies.designs[candidate].transform[members]
        transform[members, : matrices.shape[1], : matrices.shape[1]] = matrices
    with np.errstate(all="ignore"):  # A failed fit may hold anything.
        coefficients = np.einsum("sij,sj->si", transform, fits.coefficients)
        return coefficients, transform @ fits.covariance @ transform.swapaxes(1, 2)


def _separated_terms(fits: Estimator, study: int) -> list[str]:
    design, width = fits.studies.designs[fits.candidate[study]], fits.width(study)
    step = fits.transform(study) @ fits.runaway[study, :width]
    reach = np.abs(design.values[fits.studies.patterns.runs.slice(study), :width] * step)
    moved = reach.max(axis=0) > _RUNAWAY_LOGIT
    return [name for name, moves in zip(design.names[study], moved, strict=True) if moves]


def _sd_estimate(variance: float, variance_error: float) -> Estimate:
    """Wald limits on the variance, whose likelihood is closer to a parabola than the SD's."""
    if not variance > 0:
        return Estimate(0.0)
    sd, margin = math.sqrt(variance), Z95 * variance_error
    lower, upper = math.sqrt(max(variance - margin, 0)), math.sqrt(variance + margin)
    return Estimate(sd, variance_error / (2 * sd), lower, upper)


def _effects(fits: Estimator) -> dict[str, list[Effects]]:
    """For each random effect, every study's."""
    studies = fits.studies
    # Thousands of studies share a few years, each of which is written once.
    years, index = np.unique(studies.calendar_years, return_inverse=True)
    year_names = np.array([str(year) for year in years.tolist()], object)[index].tolist()
    named = {
        "female": (studies.females.runs, studies.female_names),
        "year": (studies.years.runs, studies.years.runs.split(year_names)),
    }
    for name, levels in studies.groupings.items():
        if levels.names is not None:
            named[name] = levels.runs, levels.runs.split(levels.names.tolist())
    return {
        name: list(
            map(Effects, levels, runs.split(fits.effects[name]), runs.split(fits.effect_sd[name]))
        )
        for name, (runs, levels) in named.items()
    }


def _dropped_rows(studies: Studies) -> list[dict[str, int]]:
    """A rule that was applied is listed even if it dropped nothing. Missing values are no rule."""
    counts = {reason: count.tolist() for reason, count in studies.rows.dropped.items()}
    return [
        {
            reason: count[study]
            for reason, count in counts.items()
            if count[study] or reason != "missing_values"
        }
        for study in range(len(studies))
    ]


def _assemble(
    fits: Estimator, chosen: np.ndarray, designs: HazardDesigns
) -> dict[int, IntervalFit]:
    """The results of the chosen studies, without limits.

    The quantities are computed for all studies at once. Only the wrapping in objects is a loop.
    """
    studies, settings, horizons = fits.studies, fits.settings, designs.horizon[chosen].tolist()
    curves = estimated_curves(fits, designs, chosen)
    typicals, averages = (_by_study(each, horizons, settings.normalize) for each in curves)
    normalized = curves.typical.interval.expected.tolist()
    observed_rows, observed_births = _observe(studies, max(horizons))
    rows, births = observed_rows.sum(axis=1).tolist(), observed_births.sum(axis=1).tolist()
    clock, spans = studies.rows.clock, studies.rows.histories.spans
    waits = clock.years(np.arange(1, observed_births.shape[1] + 1))
    years_waited = (observed_births @ waits).tolist()
    coefficients, covariance = _users_basis(fits)
    estimates = coefficients.tolist()
    errors = np.sqrt(covariance.diagonal(0, 1, 2).clip(0)).tolist()
    with np.errstate(invalid="ignore"):  # A failed fit may have any covariance.
        variance_errors = np.sqrt(fits.variance_covariance.diagonal(0, 1, 2))
    sds = np.stack([fits.variances, variance_errors], axis=-1).tolist()
    effects, dropped, coverages = _effects(fits), _dropped_rows(studies), fits.coverages
    textual = [name for name, values in studies.rows.variables.items() if values.dtype == object]

    results = {}
    for study, end, typical, expected, average, candidates in zip(
        chosen.tolist(),
        horizons,
        typicals,
        normalized,
        averages,
        fits.candidates(chosen),
        strict=True,
    ):
        best, status = int(fits.candidate[study]), Status(fits.status[study])
        formula, design = studies.formulas[best], studies.designs[best]
        names, log_likelihood = design.names[study], float(fits.log_likelihood[study])
        separated = _separated_terms(fits, study) if status == Status.SEPARATED else []
        sd = {name: _sd_estimate(*pair) for name, pair in zip(effects, sds[study], strict=True)}
        years = effects["year"][study].level
        result = results[study] = IntervalFit(
            status=status,
            expected_interval=Estimate(typical.expected_interval),
            fecundity=Estimate(typical.fecundity),
            normalized=settings.normalize,
            normalized_interval=expected,
            truncated_interval=typical.truncated_interval,
            interval_mass=typical.interval_mass,
            observed_mean=years_waited[study] / births[study],
            population_average=average,
            rows=rows[study],
            females=len(studies.female_names[study]),
            births=births[study],
            years=[int(years[0]), int(years[-1])] if spans is None or spans.dated else [],
            dropped_rows=dropped[study],
            capture_probability=coverages[study].capture_probability,
            horizon=clock.whole_years(end),
            formula=candidates[0].formula,
            log_likelihood=log_likelihood,
            aic=2 * (int(fits.ranking.parameters[study, best]) - log_likelihood),
            coefficients={
                name: Estimate(value) if name in separated else Estimate.wald(value, error)
                for name, value, error in zip(names, estimates[study], errors[study], strict=False)
            },
            separated_terms=separated,
            covariance=covariance[study, : len(names), : len(names)],
            random_sd={name: limits.estimate for name, limits in sd.items()},
            random_sd_limits={name: sd[name] for name in formula.random},
            hazard=typical.hazard,
            interval_probability=typical.interval_probability,
            observed_rows=observed_rows[study, :end],
            observed_births=observed_births[study, :end],
            effects={name: effects[name][study] for name in formula.random},
            candidates=candidates,
            coding={
                "state": design.states[study],
                "textual": [name for name in formula.variables if name in textual],
            },
        )
        if spans is not None:
            add_waiting(result, clock)
            result.unit = spans.unit or f"{clock.step}s"
        result.warnings = advice.fit_warnings(result, coverages[study])
        result.warnings += advice.study_warnings(result, coverages[study], settings.rules)
        result.assumptions = advice.assumptions(result, studies, formula, settings)
    return results
