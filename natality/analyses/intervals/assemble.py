"""From the studies' fits to their results, without limits.

The figures are computed for all studies at once. Only the wrapping in objects is a loop.
"""

import math
from typing import NamedTuple

import numpy as np

from natality.analyses.intervals import advice
from natality.analyses.intervals.estimator import HazardFits
from natality.analyses.intervals.result import Average, Candidate, Effects, IntervalFit
from natality.analyses.intervals.settings import Settings
from natality.analyses.intervals.studies import Studies
from natality.analyses.intervals.waiting import add_waiting
from natality.analyses.result import Z95, Estimate
from natality.engine.status import Status
from natality.fitting.intervals import IntervalCurves, PointCurves

_RUNAWAY_LOGIT = 0.01
"""A term is separated if its share of the runaway step moves some row's logit by this much."""


class _Curve(NamedTuple):
    """One study's `IntervalCurves`, without padding."""

    hazard: np.ndarray
    probability: np.ndarray
    leading: float
    expected: float
    truncated: float
    mass: float


def _split_curves(curves: IntervalCurves, horizons: list[int], normalize: bool) -> list[_Curve]:
    hazards = [row[:end] for row, end in zip(np.asarray(curves.hazard), horizons, strict=True)]
    chances = [row[:end] for row, end in zip(np.asarray(curves.probability), horizons, strict=True)]
    interval = curves.interval
    figures = curves.leading(normalize), interval.expected, interval.truncated, interval.mass
    return list(map(_Curve, hazards, chances, *(values.tolist() for values in figures)))


class _Observed(NamedTuple):
    """Studies by steps since a birth, from one: how many rows there are, and how many births."""

    rows: np.ndarray
    births: np.ndarray


def _observe(studies: Studies, horizon: int) -> _Observed:
    years = max(horizon, studies.longest_wait.max())
    slot = studies.runs.spread(np.arange(len(studies)) * years - 1)
    slot += studies.wait
    rows, births = (
        np.bincount(counted, minlength=len(studies) * years).reshape(-1, years)
        for counted in (slot, slot.compress(studies.rows.birth))
    )
    return _Observed(rows, births)


def _users_basis(fits: HazardFits) -> tuple[np.ndarray, np.ndarray]:
    """Every study's coefficients and their covariance, as the formula names them."""
    transform = np.zeros_like(fits.covariance)
    for candidate in np.unique(fits.candidate):
        members = fits.candidate == candidate
        matrices = fits.studies.designs[candidate].transform[members]
        transform[members, : matrices.shape[1], : matrices.shape[1]] = matrices
    with np.errstate(all="ignore"):  # A failed fit may hold anything.
        coefficients = np.einsum("sij,sj->si", transform, fits.coefficients)
        return coefficients, transform @ fits.covariance @ transform.swapaxes(1, 2)


def _separated_terms(fits: HazardFits, study: int) -> list[str]:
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


def _rankings(fits: HazardFits, chosen: np.ndarray) -> list[list[Candidate]]:
    """By AIC; then the candidates that failed, and last those that could not be tried."""
    if fits.candidates:
        return [fits.candidates[study] for study in chosen.tolist()]
    ranking, formulas = fits.ranking, list(map(str, fits.studies.formulas))
    aic = ranking.aic[chosen]
    delta = aic - aic.min(axis=1, keepdims=True)
    weight = np.exp(-delta / 2)
    weight /= weight.sum(axis=1, keepdims=True)
    order = np.lexsort((~fits.studies.estimable[chosen], aic))
    figures = ranking.parameters[chosen], ranking.log_likelihood[chosen], aic, delta, weight
    statuses = map(Status, np.take_along_axis(ranking.status[chosen], order, 1).ravel().tolist())
    columns = (np.take_along_axis(values, order, 1).ravel().tolist() for values in figures)
    lines = [
        Candidate(formulas[index], status, *(values if status.usable else ()))
        for index, status, *values in zip(order.ravel().tolist(), statuses, *columns, strict=True)
    ]
    return [lines[start : start + len(formulas)] for start in range(0, len(lines), len(formulas))]


def _effects(fits: HazardFits) -> dict[str, list[Effects]]:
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
        name: list(map(Effects, levels, *map(runs.split, fits.effects[name])))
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


def assemble(
    fits: HazardFits,
    chosen: np.ndarray,
    curves: PointCurves,
    horizon: np.ndarray,
    settings: Settings,
) -> dict[int, IntervalFit]:
    """The results of the chosen studies, whose `curves` these are."""
    studies, horizons = fits.studies, horizon[chosen].tolist()
    typicals = _split_curves(curves.typical, horizons, settings.normalize)
    averages = _split_curves(curves.average, horizons, settings.normalize)
    observed = _observe(studies, max(horizons))
    rows, births = observed.rows.sum(axis=1).tolist(), observed.births.sum(axis=1).tolist()
    clock, spans = studies.rows.clock, studies.rows.histories.spans
    waits = clock.years(np.arange(1, observed.births.shape[1] + 1))
    years_waited = (observed.births @ waits).tolist()
    coefficients, covariance = _users_basis(fits)
    estimates = coefficients.tolist()
    errors = np.sqrt(covariance.diagonal(0, 1, 2).clip(0)).tolist()
    sds = np.stack([fits.variances, fits.variance_errors], axis=-1).tolist()
    effects, dropped = _effects(fits), _dropped_rows(studies)
    coverages = advice.coverages(studies, settings.rules)
    textual = [name for name, values in studies.rows.variables.items() if values.dtype == object]

    results = {}
    for study, end, typical, average, candidates in zip(
        chosen.tolist(), horizons, typicals, averages, _rankings(fits, chosen), strict=True
    ):
        leader, status = int(fits.candidate[study]), Status(fits.status[study])
        formula, design = studies.formulas[leader], studies.designs[leader]
        names, log_likelihood = design.names[study], float(fits.log_likelihood[study])
        separated = _separated_terms(fits, study) if status == Status.SEPARATED else []
        sd = {name: _sd_estimate(*pair) for name, pair in zip(effects, sds[study], strict=True)}
        years = effects["year"][study].level
        result = results[study] = IntervalFit(
            status=status,
            expected_interval=Estimate(typical.leading),
            fecundity=Estimate(1 / typical.leading),
            normalized=settings.normalize,
            normalized_interval=typical.expected,
            truncated_interval=typical.truncated,
            interval_mass=typical.mass,
            observed_mean=years_waited[study] / births[study],
            population_average=Average(
                expected_interval=average.leading,
                fecundity=1 / average.leading,
                truncated_interval=average.truncated,
                interval_mass=average.mass,
                hazard=average.hazard,
                interval_probability=average.probability,
            ),
            rows=rows[study],
            females=len(studies.female_names[study]),
            births=births[study],
            years=[int(years[0]), int(years[-1])] if spans is None or spans.dated else [],
            dropped_rows=dropped[study],
            capture_probability=coverages[study].capture_probability,
            horizon=clock.whole_years(end),
            formula=candidates[0].formula,
            log_likelihood=log_likelihood,
            aic=2 * (int(fits.ranking.parameters[study, leader]) - log_likelihood),
            coefficients={
                name: Estimate(value) if name in separated else Estimate.wald(value, error)
                for name, value, error in zip(names, estimates[study], errors[study], strict=False)
            },
            separated_terms=separated,
            covariance=covariance[study, : len(names), : len(names)],
            random_sd={name: limits.estimate for name, limits in sd.items()},
            random_sd_limits={name: sd[name] for name in formula.random},
            hazard=typical.hazard,
            interval_probability=typical.probability,
            observed_rows=observed.rows[study, :end],
            observed_births=observed.births[study, :end],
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
        layout = studies.rows.histories.layout
        result.assumptions = advice.assumptions(result, layout, formula, settings)
    return results
