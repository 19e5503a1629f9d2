"""`assess`: a scenario's posterior by NUTS or resampling, or its maximum likelihood."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

import natality
from natality.analyses import posterior
from natality.analyses.assessment import kernels
from natality.analyses.assessment.resampling import effective_size, importance_sample
from natality.analyses.assessment.result import Assessment, Survey
from natality.analyses.assessment.scenario import Setup, read_setup
from natality.analyses.projection.kernels import LANES
from natality.analyses.result import Diagnostics, Estimate, band, count_statuses
from natality.analyses.run import MAX_DRAWS, running
from natality.engine.batch import Batcher, Executor
from natality.errors import FitError, check_choice, check_range
from natality.files import PathLike
from natality.models.projection import Logistic
from natality.models.surveys import catchability

MAIN = ("carrying_capacity", "max_growth_rate", "minimum_abundance", "depletion")
_PRIOR_DRAWS = 4096
_ON_A_LIMIT = 1e-6


@dataclass
class _Explorer:
    """A scenario with the means to run its batches."""

    batcher: Batcher
    setup: Setup
    seed: int

    def map(self, kernel: Any, items: Any, *shared: Any, **options: Any) -> Any:
        model: Any = {"priors": self.setup.priors, "calibrated": self.setup.calibrated}
        return self.batcher.map(kernel, items, *shared, self.setup.problem, **model, **options)

    def score(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.map(kernels.score, units, label="Weighing draws", lanes=LANES)

    def evaluate(self, units: np.ndarray) -> kernels.Point:
        distinct, index = np.unique(units, axis=0, return_inverse=True)
        points = self.map(kernels.evaluate, distinct, label="Trajectories", lanes=LANES)
        return jax.tree.map(lambda leaf: leaf[index.ravel()], points)


def assess(
    scenario: Mapping[str, Any] | PathLike,
    method: str = "nuts",
    *,
    draws: int = 4000,
    proposals: int = 50_000,
    seed: int = 0,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> Assessment:
    """Assess a population from its catches and surveys.

    Args:
        scenario: A TOML file, or its keys as a mapping with DataFrames for the tables.
        method: nuts, sir (sampling-importance-resampling) or ml (maximum likelihood).
        draws: From the posterior; under ml, from its normal approximation, and 0 skips them.
        proposals: How many points sir weighs.
        seed: As in `fit_intervals`, like the remaining arguments.
    """
    if isinstance(scenario, str | os.PathLike):
        scenario = natality.read_scenario(scenario)
    arguments = dict(locals())
    check_choice("--method", method, ("nuts", "sir", "ml"))
    check_range("--draws", draws, 0 if method == "ml" else 40, 200_000, whole=True)
    check_range("--proposals", proposals, 100, MAX_DRAWS, whole=True)
    setup = read_setup(dict(scenario))  # type: ignore[arg-type]
    with running(arguments, sha256=setup.sha256) as run:
        explorer, random = _Explorer(run.batcher, setup, seed), np.random.default_rng(seed)
        units = random.uniform(1e-12, 1, (_PRIOR_DRAWS, len(setup.priors)))
        values, status = explorer.score(units)
        feasible = np.isfinite(values)
        if feasible.sum() < posterior.CHAINS:
            raise FitError(
                f"Almost no draw from the prior is feasible: {count_statuses(status)}. Widen the "
                "priors, or lower minimum_abundance."
            )
        best = None
        warnings: list[str] = []
        if method == "sir":
            points, weights = importance_sample(
                lambda own: explorer.score(own)[0], units, values, proposals, random
            )
            chosen = random.choice(proposals, draws, p=weights)
            drawn, columns = points[chosen], {"chain": 0}
            diagnostics = Diagnostics(
                draws, None, effective_size(weights), unique_resamples=len(set(chosen))
            )
        elif method == "nuts":
            starts = units[
                np.argsort(-values - random.gumbel(size=len(values)))[: posterior.CHAINS]
            ]
            drawn, columns, diagnostics = _nuts(explorer, starts, draws)
        else:
            best, drawn, warnings = _maximum(
                explorer, units[np.argsort(-values)[: posterior.CHAINS]], draws, random
            )
            columns, diagnostics = {}, Diagnostics(draws)
        diagnostics = replace(diagnostics, infeasible_share=float(1 - feasible.mean()))
        result = _assemble(
            explorer,
            method,
            best,
            drawn,
            columns,
            units[feasible],
            diagnostics,
            count_statuses(status),
        )
        result.warnings = (
            [note for table in setup.tables for note in table.warnings]
            + warnings
            + result.warnings
            + posterior.doubts(diagnostics)
        )
        result.assumptions += [
            note for table in setup.tables for note in (*table.assumptions, *table.unused())
        ]
        return run.finish(result)


def _nuts(
    explorer: _Explorer, starts: np.ndarray, draws: int
) -> tuple[np.ndarray, dict[str, Any], Diagnostics]:
    length, chains = posterior.chain_length(draws), np.arange(len(starts))
    drawn, diverged = explorer.map(
        kernels.sample,
        (chains, starts),
        explorer.seed,
        draws=length,
        label="Sampling chains",
        footprint=2**28,
    )
    columns = {"chain": np.repeat(chains, length), "diverging": diverged.ravel()}
    return drawn.reshape(-1, drawn.shape[-1]), columns, posterior.diagnose(drawn, diverged)


def _maximum(
    explorer: _Explorer, starts: np.ndarray, draws: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The best of several searches, and draws from the normal that its Hessian gives."""
    units, values, slopes, hessians = explorer.map(kernels.maximize, starts, label="Maximising")
    top = int(np.argmax(np.where(slopes < 1e-3, values, -np.inf)))
    if not (slopes[top] < 1e-3 and values[top] > np.nanmax(values) - 1e-3):
        raise FitError(
            "The search stopped short of a maximum, perhaps at the edge of what is feasible. Use "
            "--method sir."
        )
    best = units[top]
    inside = np.minimum(best, 1 - best) > _ON_A_LIMIT
    warnings = [
        f"{prior.name} ends on its prior's limit, and is held there for the limits."
        for prior, free in zip(explorer.setup.priors, inside, strict=True)
        if not free
    ]
    hessian = hessians[top][np.ix_(inside, inside)]
    if not (inside.any() and np.linalg.eigvalsh(hessian).min() > 1e-3):
        return (
            best,
            units[:0],
            [
                *warnings,
                "The data do not determine every parameter, so there are no limits. Use --method "
                "nuts.",
            ],
        )
    drawn = np.tile(best, (draws, 1))
    drawn[:, inside] = random.multivariate_normal(
        best[inside], np.linalg.inv(hessian), draws, check_valid="ignore"
    )
    return best, drawn.clip(0, 1), warnings


def _assemble(
    explorer: _Explorer,
    method: str,
    best: np.ndarray | None,
    drawn: np.ndarray,
    columns: dict[str, Any],
    feasible: np.ndarray,
    diagnostics: Diagnostics,
    statuses: dict[str, int],
) -> Assessment:
    problem, prior = explorer.setup.problem, explorer.evaluate(feasible)
    points = explorer.evaluate(drawn if best is None else np.vstack([best, drawn]))
    valid = np.isfinite(points.log_likelihood)
    points = jax.tree.map(lambda leaf: leaf[valid], points)
    names = list(dict.fromkeys([*MAIN, "abundance", *(own.name for own in explorer.setup.priors)]))

    def centre(values: np.ndarray) -> np.ndarray:
        return np.median(values, axis=0) if best is None else values[0]

    path, relative = points.abundance, points.abundance / points.abundance[:, :1]
    surveys = []
    for name, own in (
        ("abundance", problem.absolute),
        *zip(explorer.setup.series, problem.indices, strict=True),
    ):
        scale = (
            1 if own is problem.absolute else float(catchability(centre(path)[own.place], *own[1:]))
        )
        surveys += [
            Survey(name, int(problem.first_year + place), float(value / scale), float(cv))
            for place, value, cv in zip(*own, strict=True)
        ]
    return Assessment(
        model="logistic" if isinstance(problem.model, Logistic) else "age",
        method=method,
        posterior={
            name: Estimate.percentile(float(centre(points.figures[name])), points.figures[name])
            for name in names
        },
        prior={
            name: Estimate.percentile(np.median(prior.figures[name]), prior.figures[name])
            for name in names
        },
        infeasible={label: count for label, count in statuses.items() if label != "converged"},
        diagnostics=diagnostics,
        log_likelihood=float(points.log_likelihood.max()),
        status_year=problem.first_year + problem.status_place,
        years=problem.first_year + np.arange(path.shape[1]),
        catches=problem.catches + problem.future_catches,
        abundance=centre(path),
        abundance_limits=band(path) if len(path) > 1 else None,
        depletion=centre(relative),
        depletion_limits=band(relative) if len(path) > 1 else None,
        surveys=surveys,
        histograms={
            name: _histogram(prior.figures[name], points.figures[name])
            for name in MAIN
            if np.ptp(points.figures[name]) > 1e-9
        },
        draws=pd.DataFrame(columns | {name: points.figures[name] for name in names}),
        warnings=[f"{np.sum(~valid):,} draws were infeasible and are left out."]
        * (not valid.all()),
    )


def _histogram(prior: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Over the posterior's range, widened toward the prior's."""
    low, high = np.quantile(drawn, [0.002, 0.998]) + np.array([-1e-9, 1e-9])
    reach = (high - low) / 2
    edges = np.linspace(
        min(low, max(prior.min(), low - reach)), max(high, min(prior.max(), high + reach)), 41
    )
    return np.array(
        [
            (edges[1:] + edges[:-1]) / 2,
            *(np.histogram(own, edges)[0] / len(own) / np.diff(edges) for own in (prior, drawn)),
        ]
    )
