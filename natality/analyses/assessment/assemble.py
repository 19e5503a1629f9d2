"""Turning the points that a method found into an `Assessment`."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from natality.analyses.assessment.methods import Explorer, PriorDraws, Sample
from natality.analyses.assessment.result import Assessment, Survey
from natality.analyses.assessment.scenario import Setup
from natality.analyses.posterior import doubts
from natality.analyses.result import Estimate, band
from natality.engine.status import Status
from natality.fitting.assessment import SurveySeries
from natality.models.logistic import Logistic
from natality.models.surveys import catchability

_CHARTED = ("carrying_capacity", "max_growth_rate", "minimum_abundance", "depletion")
_BINS = 40
_CHARTED_TAILS = (0.002, 0.998)  # So that a few stray draws do not squeeze the rest.
_NO_SPREAD = 1e-9  # A figure that varies less is fixed.


def _as_abundance(name: str, series: SurveySeries, scale: float) -> list[Survey]:
    return [
        Survey(name, int(year), float(value / scale), float(cv))
        for year, value, cv in zip(series.year, series.value, series.cv, strict=True)
    ]


def _surveys(setup: Setup, abundance: np.ndarray) -> list[Survey]:
    problem, surveys = setup.problem, []
    if problem.abundance is not None:
        surveys += _as_abundance("abundance", problem.abundance, 1.0)
    for name, index in zip(setup.index_names, problem.indices, strict=True):
        scale = catchability(abundance[index.year - setup.years[0]], index.value, index.cv)
        surveys += _as_abundance(name, index, float(scale))
    return surveys


def _histogram(prior: np.ndarray, posterior: np.ndarray) -> np.ndarray:
    """Over the posterior's range, widened toward the prior's by up to a half on each side."""
    low, high = np.quantile(posterior, _CHARTED_TAILS) + np.array([-_NO_SPREAD, _NO_SPREAD])
    reach = (high - low) / 2
    start, end = np.clip(prior.min(), low - reach, low), np.clip(prior.max(), high, high + reach)
    edges = np.linspace(start, end, _BINS + 1)

    def density(draws: np.ndarray) -> np.ndarray:
        # Over all the draws, in view or not, so that a vague prior looks as low as it is.
        counts, _ = np.histogram(draws, edges)
        return counts / len(draws) / np.diff(edges)

    return np.array([(edges[1:] + edges[:-1]) / 2, density(prior), density(posterior)])


def assemble(
    explorer: Explorer, setup: Setup, method: str, prior: PriorDraws, sample: Sample
) -> Assessment:
    """Project each point again, and summarise its figures beside those of the feasible prior."""
    before = jax.device_get(explorer.evaluate(prior.units[prior.feasible]).figures)
    units = sample.units if sample.best is None else np.vstack([sample.best, sample.units])
    points = explorer.evaluate(units)
    feasible = np.isfinite(points.log_likelihood)
    points = jax.tree.map(lambda leaf: leaf[feasible], points)

    def centre(values: np.ndarray) -> np.ndarray:
        """The median; or the value at the maximum, which was put first."""
        return np.median(values, axis=0) if sample.best is None else values[0]

    parameters = [parameter.name for parameter in setup.problem.priors]
    after = {
        name: np.asarray(points.figures[name]) for name in [*_CHARTED, "abundance", *parameters]
    }
    paths = np.asarray(points.abundance)
    abundance, relative = centre(paths), paths / paths[:, :1]
    diagnostics = replace(sample.diagnostics, infeasible_share=float(1 - prior.feasible.mean()))
    warnings = [*setup.notes.warnings, *sample.warnings]
    if not feasible.all():
        warnings.append(f"{np.sum(~feasible):,} draws were infeasible and are left out.")
    return Assessment(
        model="logistic" if isinstance(setup.problem.scenario.model, Logistic) else "age",
        method=method,
        posterior={
            name: Estimate.percentile(float(centre(values)), values)
            for name, values in after.items()
        },
        prior={name: Estimate.percentile(np.median(before[name]), before[name]) for name in after},
        infeasible={
            label: count
            for label, count in prior.statuses.items()
            if label != Status.CONVERGED.label
        },
        diagnostics=diagnostics,
        log_likelihood=float(points.log_likelihood.max()),
        status_year=setup.status_year,
        years=setup.years,
        catches=setup.catches,
        abundance=abundance,
        abundance_limits=band(paths) if len(paths) > 1 else None,
        depletion=centre(relative),
        depletion_limits=band(relative) if len(paths) > 1 else None,
        surveys=_surveys(setup, abundance),
        histograms={
            name: _histogram(before[name], after[name])
            for name in _CHARTED
            if np.ptp(after[name]) > _NO_SPREAD
        },
        draws=pd.DataFrame(sample.columns | after),
        warnings=warnings + doubts(diagnostics),
        assumptions=setup.notes.assumptions,
    )
