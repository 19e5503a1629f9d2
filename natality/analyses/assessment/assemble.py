"""Turning the points that a method found into an `Assessment`."""

from dataclasses import dataclass, replace

import jax
import numpy as np
import pandas as pd

from natality.analyses.assessment import advice
from natality.analyses.assessment.explorer import Description, Explorer, Points
from natality.analyses.assessment.importance import Weighted
from natality.analyses.assessment.maximum import Maximum
from natality.analyses.assessment.methods import Sample
from natality.analyses.assessment.result import Assessment, Risk, Survey
from natality.analyses.assessment.scenario import NamedSeries, Setup
from natality.analyses.inference.posterior import doubts
from natality.analyses.result import Diagnostics, Estimate, band
from natality.engine.status import Status
from natality.models.logistic import Logistic
from natality.models.surveys import fit_index

_CHARTED = ("carrying_capacity", "max_growth_rate", "minimum_abundance", "depletion")
_YIELDS = ("msy", "msy_level", "replacement_yield")
_BINS = 40
_CHARTED_TAILS = (0.002, 0.998)  # So that a few stray draws do not squeeze the rest.
_NO_SPREAD = 1e-9  # A figure that varies less is fixed.
_CAUTIOUS = 0.2  # The percentile of abundance that potential biological removal starts from.
_OTHER_SAMPLER = {
    "nuts": "Use --method sir, which weighs every mode and is untroubled by a floor.",
    "sir": "Raise --proposals, or use --method nuts.",
}


@dataclass(frozen=True)
class Findings:
    """What the stages of an assessment found."""

    prior: Weighted
    weighted: Weighted
    sample: Sample | None
    """None under maximum likelihood with no draws."""
    maximum: Maximum | None


@dataclass(frozen=True)
class _Summary:
    """Medians and percentiles of draws; or the values at a maximum, with the extremes around it."""

    draws: Description | None
    best: Description | None
    region: Description | None

    @property
    def central(self) -> Description:
        """The points whose medians are the estimates."""
        central = self.best or self.draws
        assert central is not None
        return central

    def limits(self, name: str) -> np.ndarray | None:
        """Of one of the paths, as two rows."""
        if self.region is not None:
            paths = getattr(self.region, name)
            return np.array([paths.min(axis=0), paths.max(axis=0)])
        return band(getattr(self.draws, name)) if self.draws else None

    def estimate(self, name: str) -> Estimate:
        drawn = self.draws.figures[name] if self.draws else None
        estimate = Estimate.percentile(np.median(self.central.figures[name]), drawn)
        if self.region is None:
            return estimate
        values = self.region.figures[name]
        return replace(estimate, lower=float(values.min()), upper=float(values.max()))


def _catchability(series: NamedSeries, predicted: np.ndarray, additional_cv: float) -> float:
    if not series.is_index:
        return 1.0
    index = series.surveys
    fit = jax.jit(fit_index)(predicted, index.value, index.cv, additional_cv, index.log_covariance)
    return float(fit.catchability)


def _surveys(setup: Setup, central: Description) -> list[Survey]:
    """Each as abundance, beside the central path."""
    abundance, surveys = np.median(central.abundance, axis=0), []
    additional_cv = float(
        np.median(central.figures.get("additional_cv", setup.problem.additional_cv))
    )
    for series, fit in zip(setup.series, central.surveys, strict=True):
        given = series.surveys
        predicted = abundance[given.year - setup.years[0]]
        scaled = given.value / _catchability(series, predicted, additional_cv)
        columns = (given.year, scaled, given.cv, predicted, np.median(fit.residuals, axis=0))
        for year, value, cv, expected, residual in np.transpose(columns).tolist():
            surveys.append(Survey(series.name, int(year), value, cv, expected, residual))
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


def _risks(setup: Setup, draws: Description | None) -> list[Risk]:
    if draws is None or draws.options is None:
        return []
    shares = {name: np.mean(fates, axis=0) for name, fates in draws.options._asdict().items()}
    return [
        Risk(float(catch), **{name: float(share[place]) for name, share in shares.items()})
        for place, catch in enumerate(setup.questions.catch_options)
    ]


def _potential_removal(setup: Setup, summary: _Summary) -> float | None:
    """N_min * R_max / 2 * F (Wade 1998)."""
    if summary.draws is None:
        return None
    cautious = np.quantile(summary.draws.figures["abundance"], _CAUTIOUS)
    return float(
        cautious * summary.estimate("max_growth_rate").estimate / 2 * setup.recovery_factor
    )


def _feasible(explorer: Explorer, points: Points) -> tuple[Description, np.ndarray]:
    """Another kernel rounds differently, and may tip a point on the edge over it."""
    described = explorer.describe(points)
    kept = np.asarray(described.status == Status.CONVERGED)
    return (described if kept.all() else jax.tree.map(lambda leaf: leaf[kept], described)), kept


def assemble(explorer: Explorer, setup: Setup, method: str, found: Findings) -> Assessment:
    """Project each point again, and summarise its figures beside those of the feasible prior."""
    prior, sample, maximum, priors = found.prior, found.sample, found.maximum, setup.problem.priors
    before = _feasible(explorer, explorer.points(prior.proposals, prior.feasible))[0].figures
    names = list(dict.fromkeys([*_CHARTED, "abundance", *(each.name for each in priors), *_YIELDS]))
    warnings = advice.unsolved(priors, prior, found.weighted)
    draws, table, diagnostics = None, None, Diagnostics(0)
    if sample is not None:
        draws, kept = _feasible(explorer, sample.points)
        if not kept.all():
            warnings.append(f"{np.sum(~kept):,} draws were infeasible and are left out.")
        labels = pd.DataFrame(sample.columns, index=range(len(kept)))[kept].reset_index(drop=True)
        table, diagnostics = (
            labels.assign(**{n: draws.figures[n] for n in names}),
            sample.diagnostics,
        )
        warnings += advice.prior_conflicts(priors, np.asarray(sample.points.unit))
        warnings += advice.collapse(setup, draws)
        warnings += doubts(diagnostics, _OTHER_SAMPLER.get(method, "Raise --proposals."))
    best = region = None
    if maximum is not None:
        best, warnings = explorer.describe(maximum.best), warnings + maximum.warnings
        region = _feasible(explorer, maximum.region)[0] if draws else None
    summary = _Summary(draws, best, region)
    if table is None:  # With no draws, the table holds the maximum alone.
        table = pd.DataFrame({name: summary.central.figures[name] for name in names})
    checks = advice.check_series(setup, summary.central)
    infeasible = {
        label: count
        for label in advice.CAUSES
        if (count := int(np.sum(prior.status == Status[label.upper()])))
    }
    return Assessment(
        model="logistic" if isinstance(setup.problem.scenario.model, Logistic) else "age",
        method=method,
        posterior={name: summary.estimate(name) for name in names},
        prior={name: Estimate.percentile(np.median(before[name]), before[name]) for name in names},
        infeasible=infeasible,
        diagnostics=replace(
            diagnostics,
            infeasible_share=sum(infeasible.values()) / len(prior.status),
            unsolved_share=float(np.mean(prior.status == Status.NOT_CONVERGED)),
        ),
        log_likelihood=float(np.max(summary.central.log_likelihood)),
        log_evidence=found.weighted.log_evidence,
        status_year=int(setup.questions.status_year),
        years=setup.years,
        catches=setup.catches,
        abundance=np.median(summary.central.abundance, axis=0),
        abundance_limits=summary.limits("abundance"),
        depletion=np.median(summary.central.depletion, axis=0),
        depletion_limits=summary.limits("depletion"),
        surveys=_surveys(setup, summary.central),
        fit_checks=checks,
        pbr=_potential_removal(setup, summary),
        recovery_factor=setup.recovery_factor,
        risk=_risks(setup, draws),
        histograms={
            name: _histogram(before[name], draws.figures[name])
            for name in _CHARTED
            if draws and np.ptp(draws.figures[name]) > _NO_SPREAD
        },
        draws=table,
        warnings=advice.misfits(checks) + warnings,
    )
