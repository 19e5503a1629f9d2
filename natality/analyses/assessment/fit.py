"""`assess`: a scenario's posterior by NUTS or resampling, or its maximum likelihood."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool
from scipy import special

from natality.analyses.assessment import advice
from natality.analyses.assessment.importance import (
    Description,
    Explorer,
    Points,
    Weighted,
    draw_prior,
    importance_sample,
    log_prior,
    rows_of,
)
from natality.analyses.assessment.maximum import find_maximum
from natality.analyses.assessment.result import Assessment, Risk, Survey
from natality.analyses.assessment.scenario import Setup, read_setup
from natality.analyses.check import TableCheck
from natality.analyses.formula.where import all_of
from natality.analyses.inference import posterior
from natality.analyses.inference.posterior import CHAINS, FEW_EFFECTIVE, FEWEST_DRAWS, Chain
from natality.analyses.result import Diagnostics, Estimate, band
from natality.analyses.run import MAX_DRAWS, MAX_SEED, running
from natality.engine.batch.batcher import Executor, replicate_key
from natality.engine.status import Status
from natality.errors import FitError, InputError, check_choice, whole_number
from natality.files import PathLike
from natality.fitting.assessment import (
    NO_MAXIMUM,
    AssessmentModel,
    AssessmentProblem,
    Position,
    assessment_log_density,
)
from natality.models.demography import Values
from natality.models.logistic import Logistic
from natality.models.surveys import fit_surveys
from natality.tables.instructions import Instructions
from natality.tables.scenario import read_scenario

_MOST_DRAWS = 200_000  # Each keeps a whole trajectory.
_FEWEST_PROPOSALS = 100
_PROPOSALS_BEFORE_NUTS = 8192  # They only start the chains, and give the evidence.
_LEAST_WORTH = 0.25
"""The effective proposals for each draw that auto asks of resampling. NUTS seldom gives fewer."""
_CHARTED = ("carrying_capacity", "max_growth_rate", "minimum_abundance", "depletion")
_YIELDS = ("msy", "msy_level", "replacement_yield")
_BINS = 40
_CHARTED_TAILS = (0.002, 0.998)  # So that a few stray draws do not squeeze the rest.
_NO_SPREAD = 1e-9  # A quantity that varies less is fixed.
_CAUTIOUS = 0.2  # The percentile of abundance that potential biological removal starts from.
_OTHER_SAMPLER = {
    "nuts": "Use --method sir, which weighs every mode and is untroubled by a floor.",
    "sir": "Raise --proposals, or use --method nuts.",
    "ml": "Raise --proposals.",
}
_fit_index = jax.jit(partial(fit_surveys, is_index=True))


def assess(
    scenario: Mapping[str, Any] | PathLike,
    method: str = "auto",
    *,
    draws: int = 4000,
    proposals: int = 50_000,
    seed: int = 0,
    columns: Mapping[str, str | None] | None = None,
    codes: Mapping[str, str] | None = None,
    where: str | Sequence[str] | None = None,
    skip_invalid: bool = False,
    check: bool = False,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    memory: int | str | None = None,
) -> Assessment | TableCheck:
    """Assess a population from its catches and surveys: its size, its depletion and its yield.

    Args:
        scenario: A TOML file that names the catches, the surveys and the priors; or its keys as a
            mapping, with DataFrames for the tables.
        method: nuts (Markov chain Monte Carlo), sir (sampling-importance-resampling) or ml (maximum
            likelihood). Auto resamples if the weighted proposals are worth enough independent
            draws, and else runs nuts. Either way it gives four chains and their diagnostics.
        draws: How many to take from the posterior. Under ml they give the risks, and 0 skips them
            and the limits.
        proposals: How many sets of parameters auto, sir and ml weigh.
        seed: The same seed gives the same draws.
        columns: Column names by role, as "cv", or for one table as "indices.cv".
        codes: Texts that mean "zero" or "missing", in any of the tables.
        where: Keep only the rows for which this holds, in each table that has its columns.
        skip_invalid: Leave out surveys that have a bad cell, and list them. No catch is skipped.
        check: Only read the scenario, and return a `TableCheck` with a reading for each table.
        progress: Whether long work shows its progress on standard error.
        executor: A Dask client, or another executor, to run the batches.
        checkpoint: A folder in which finished chunks wait for an interrupted run to resume.
        memory: What one chunk of a batch may use, in bytes or as "16GB"; by default the device's.

    Returns:
        An `Assessment`, or with `check` a `TableCheck`.
    """
    if isinstance(scenario, str | os.PathLike):
        scenario = read_scenario(scenario)
    arguments = dict(locals())
    check_choice("--method", method, ("auto", "nuts", "sir", "ml"))
    draws = whole_number("--draws", draws, 0 if method == "ml" else FEWEST_DRAWS, _MOST_DRAWS)
    proposals = whole_number("--proposals", proposals, _FEWEST_PROPOSALS, MAX_DRAWS)
    seed = whole_number("--seed", seed, 0, MAX_SEED)
    options = Instructions(
        columns=columns or {}, codes=codes or {}, where=all_of(where), skip_invalid=skip_invalid
    )
    setup = read_setup(dict(scenario), options)
    notes = setup.tables.notes
    with running(arguments, sha256=setup.tables.sha256()) as run:
        result: Assessment | TableCheck = TableCheck(readings=setup.tables.readings)
        if not check:
            result = _assess(Explorer(run.batcher, setup, seed), method, draws, proposals)
        result.warnings[:0], result.assumptions[:0] = notes.warnings, notes.assumptions
        return run.finish(result)


def _assess(explorer: Explorer, method: str, draws: int, proposals: int) -> Assessment:
    """Every method begins by weighing points: the prior's, and then the proposals'."""
    setup, problem = explorer.setup, explorer.problem
    if method == "ml" and problem.noise_size:
        raise InputError(f"{NO_MAXIMUM} Use --method sir or nuts.")
    prior = draw_prior(explorer)
    prior_warnings = advice.check_prior(problem, prior)
    if method == "nuts":
        proposals = min(proposals, _PROPOSALS_BEFORE_NUTS)
    weighted = importance_sample(explorer, prior, proposals)
    if not weighted.feasible.sum() >= CHAINS:
        raise FitError("Almost none of the proposals is feasible. Raise --proposals.")
    warnings = advice.unsolved(problem.priors, prior, weighted)
    sampler, assumptions = _by_nuts if method == "nuts" else _by_resampling, []
    if method == "auto":
        method, reason = _choose_method(weighted, draws)
        sampler, assumptions = _by_nuts if method == "nuts" else _by_resampled_chains, [reason]

    drawn, diagnostics, labels = None, Diagnostics(0), pd.DataFrame()
    if draws:
        sample = sampler(explorer, weighted, draws)
        drawn, kept = explorer.describe_feasible(sample.points)
        if not kept.all():
            warnings.append(f"{np.sum(~kept):,} draws were infeasible and are left out.")
        diagnostics, labels = sample.diagnostics, sample.labels[kept].reset_index(drop=True)
        warnings += advice.prior_conflicts(problem.priors, np.asarray(sample.points.unit))
        warnings += advice.collapse(setup, drawn)
        warnings += posterior.doubts(diagnostics, _OTHER_SAMPLER[method])
    if method == "ml":
        maximum = find_maximum(explorer, weighted, with_limits=draws > 0)
        summary = _Summary(explorer.describe(maximum.best), drawn, maximum.region)
        warnings += maximum.warnings
        start = _start(Points(weighted.proposals.units), weighted.log_likelihood)
    else:
        assert drawn is not None
        summary = _Summary(drawn, drawn, region=None)
        start = _start(rows_of(sample.points, kept), drawn.log_likelihood)

    central = summary.central
    before, _ = explorer.describe_feasible(explorer.points(prior.proposals, prior.feasible))
    names = dict.fromkeys([*_CHARTED, "abundance", *(p.name for p in problem.priors), *_YIELDS])
    checks, infeasible = advice.check_series(setup, central), advice.infeasible_counts(prior)
    result = Assessment(
        model="logistic" if isinstance(problem.scenario.model, Logistic) else "age",
        method=method,
        posterior={name: summary.estimate(name) for name in names},
        prior={name: _Summary(before, before, region=None).estimate(name) for name in names},
        infeasible=infeasible,
        diagnostics=replace(
            diagnostics,
            infeasible_share=sum(infeasible.values()) / len(prior.status),
            unsolved_share=float(np.mean(prior.status == Status.NOT_CONVERGED)),
        ),
        log_likelihood=float(np.max(central.log_likelihood)),
        log_evidence=weighted.log_evidence,
        status_year=int(problem.status_year or 0),
        years=setup.years,
        catches=setup.catches,
        abundance=np.median(central.abundance, axis=0),
        abundance_limits=summary.limits("abundance"),
        depletion=np.median(central.depletion, axis=0),
        depletion_limits=summary.limits("depletion"),
        surveys=_surveys(setup, central),
        fit_checks=checks,
        pbr=_potential_removal(setup, summary),
        recovery_factor=setup.recovery_factor,
        risk=_risks(setup, drawn),
        histograms={
            name: _histogram(before.quantities[name], drawn.quantities[name])
            for name in _CHARTED
            if drawn and np.ptp(drawn.quantities[name]) > _NO_SPREAD
        },
        # With no draws, the table holds the maximum alone.
        draws=labels.assign(**{name: (drawn or central).quantities[name] for name in names}),
        warnings=prior_warnings + advice.misfits(checks) + warnings,
        assumptions=assumptions,
    )
    result._model_and_data = AssessmentModel(start), jax.tree.map(np.asarray, problem)
    return result


def _choose_method(weighted: Weighted, draws: int) -> tuple[str, str]:
    """With the reason. Resampling is far the quicker, but fails if few proposals carry weight."""
    size, needed = weighted.effective_size, max(FEW_EFFECTIVE, _LEAST_WORTH * draws)
    worth = (
        f"{len(weighted.status):,} weighted proposals are worth {int(size):,} independent draws, "
        f"and resampling needs {needed:,.0f}"
    )
    if size >= needed:
        return "sir", f"Resampling was chosen: {worth}. For Markov chains, use --method nuts."
    return "nuts", f"NUTS was chosen: {worth}. Raising --proposals may be quicker."


class _Sample(NamedTuple):
    """Draws from the posterior."""

    points: Points
    diagnostics: Diagnostics
    labels: pd.DataFrame
    """What the table of draws says of each, besides its quantities."""


def _by_resampling(explorer: Explorer, weighted: Weighted, draws: int) -> _Sample:
    """Sampling-importance-resampling."""
    chosen = explorer.random.choice(len(weighted.status), draws, p=weighted.weights)
    diagnostics = Diagnostics(
        draws, effective_sample_size=weighted.effective_size, unique_resamples=len(set(chosen))
    )
    labels = pd.DataFrame({"chain": np.zeros(draws, int)})
    return _Sample(explorer.points(weighted.proposals, chosen), diagnostics, labels)


def _by_resampled_chains(explorer: Explorer, weighted: Weighted, draws: int) -> _Sample:
    """Each chain resamples its own part of the proposals, so the chains are independent.

    Systematic resampling puts a point's copies side by side, as a Markov chain's rejections do. So
    R-hat and the effective sample sizes see the repeats, and mean what they do for NUTS.
    """
    random, length = explorer.random, posterior.chain_length(draws)
    weights, rows = weighted.weights, []
    for part in np.array_split(random.permutation(len(weights)), CHAINS):
        cumulative = weights[part].cumsum()
        marks = (np.arange(length) + random.random()) / length * cumulative[-1]
        rows.append(part[np.searchsorted(cumulative, marks)])
    chosen, diverged = np.array(rows), np.zeros((CHAINS, length), bool)
    diagnostics = posterior.diagnose(weighted.proposals.units[chosen], diverged)
    return _Sample(
        explorer.points(weighted.proposals, chosen.ravel()),
        replace(diagnostics, unique_resamples=len(np.unique(chosen))),
        _chain_labels(diverged),
    )


def _chain_labels(diverged: Bool[Values, "chains draws"]) -> pd.DataFrame:
    chains, length = diverged.shape
    return pd.DataFrame(
        {"chain": np.repeat(np.arange(chains), length), "diverging": diverged.ravel()}
    )


def _sample_chain(
    start: tuple[Array, Points], seed: Array, problem: AssessmentProblem, *, draws: int
) -> Chain:
    chain, point = start
    logits = jax.scipy.special.logit(point.unit)
    return posterior.run_chain(
        lambda position: -assessment_log_density(position, problem),
        logits if point.noise is None else jnp.append(logits, point.noise),
        jax.random.fold_in(replicate_key(seed, chain), 1),
        draws,
        dense=len(logits),  # Growth rate and abundance trade off, and there are few parameters.
    )


def _by_nuts(explorer: Explorer, weighted: Weighted, draws: int) -> _Sample:
    """NUTS on the logits of the cube and on any noise, differentiating through the calibration."""
    # The largest log-weights, after Gumbel noise, are a weighted sample without replacement. So
    # the chains start apart, and in each mode as often as it has weight.
    noisy = weighted.log_weight + explorer.random.gumbel(size=len(weighted.status))
    starts = np.arange(CHAINS), explorer.points(weighted.proposals, np.argsort(-noisy)[:CHAINS])
    length, problem = posterior.chain_length(draws), explorer.problem
    chains = explorer.batcher.map(
        _sample_chain, starts, explorer.seed, problem, draws=length, label="Sampling chains"
    )
    size = len(problem.priors)
    logits, noise = np.split(np.concatenate(chains.points), [size], axis=1)
    return _Sample(
        Points(special.expit(logits), noise if noise.size else None),
        posterior.diagnose(chains.points[..., :size], chains.diverged),
        _chain_labels(chains.diverged),
    )


def _start(points: Points, log_likelihood: Values) -> Position:
    """The point of the highest posterior density in its logits, which is clear of every limit."""
    logits = special.logit(points.unit)
    best = np.argmax(log_likelihood + log_prior(logits))
    return Position(logits[best], rows_of(points.noise, best))


class _Summary(NamedTuple):
    """Medians and percentiles of draws; or the values at a maximum, with the extremes around it."""

    central: Description
    """The points whose medians are the estimates."""
    draws: Description | None
    region: Description | None

    def limits(self, name: str) -> np.ndarray | None:
        """Of one of the paths, as two rows."""
        if self.region is not None:
            paths = getattr(self.region, name)
            return np.array([paths.min(axis=0), paths.max(axis=0)])
        return band(getattr(self.draws, name)) if self.draws else None

    def estimate(self, name: str) -> Estimate:
        drawn = self.draws.quantities[name] if self.draws else None
        estimate = Estimate.percentile(np.median(self.central.quantities[name]), drawn)
        if self.region is None:
            return estimate
        values = self.region.quantities[name]
        return replace(estimate, lower=float(values.min()), upper=float(values.max()))


def _surveys(setup: Setup, central: Description) -> list[Survey]:
    """Each as abundance, beside the central path."""
    abundance, surveys = np.median(central.abundance, axis=0), []
    additional_cv = np.median(central.quantities.get("additional_cv", setup.problem.additional_cv))
    for series, fit in zip(setup.series, central.surveys, strict=True):
        given = series.surveys
        predicted, scaled = abundance[given.year - setup.years[0]], given.value
        if series.is_index:
            errors = given.cv, float(additional_cv), given.log_covariance
            scaled = scaled / float(_fit_index(predicted, scaled, *errors).catchability)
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
    chances = {name: np.mean(fates, axis=0) for name, fates in draws.options._asdict().items()}
    return [
        Risk(float(catch), **{name: float(chance[place]) for name, chance in chances.items()})
        for place, catch in enumerate(setup.catch_options)
    ]


def _potential_removal(setup: Setup, summary: _Summary) -> float | None:
    """N_min * R_max / 2 * F (Wade 1998)."""
    if summary.draws is None:
        return None
    cautious = np.quantile(summary.draws.quantities["abundance"], _CAUTIOUS)
    return float(
        cautious * summary.estimate("max_growth_rate").estimate / 2 * setup.recovery_factor
    )
