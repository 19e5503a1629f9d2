"""`assess`: a scenario's posterior by NUTS or resampling, or its maximum likelihood."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from natality.analyses.assessment.advice import check_prior
from natality.analyses.assessment.assemble import Findings, assemble
from natality.analyses.assessment.explorer import Explorer
from natality.analyses.assessment.importance import Weighted, draw_prior, importance_sample
from natality.analyses.assessment.maximum import find_maximum
from natality.analyses.assessment.methods import by_nuts, by_resampling
from natality.analyses.assessment.result import Assessment
from natality.analyses.assessment.scenario import read_setup
from natality.analyses.check import TableCheck
from natality.analyses.inference.posterior import CHAINS, FEWEST_DRAWS
from natality.analyses.run import MAX_DRAWS, MAX_SEED, running
from natality.engine.batch.batcher import Executor
from natality.errors import FitError, InputError, check_choice, whole_number
from natality.files import PathLike
from natality.tables.instructions import Instructions
from natality.tables.scenario import read_scenario

_MOST_DRAWS = 200_000  # Each keeps a whole trajectory.
_FEWEST_PROPOSALS = 100
_PROPOSALS_BEFORE_NUTS = 8192  # They only start the chains, and give the evidence.


def assess(
    scenario: Mapping[str, Any] | PathLike,
    method: str = "nuts",
    *,
    draws: int = 4000,
    proposals: int = 50_000,
    seed: int = 0,
    columns: Mapping[str, str | None] | None = None,
    codes: Mapping[str, str] | None = None,
    where: str | None = None,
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
            likelihood).
        draws: How many to take from the posterior. Under ml they give the risks, and 0 skips them
            and the limits.
        proposals: How many sets of parameters sir and ml weigh.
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
    check_choice("--method", method, ("nuts", "sir", "ml"))
    draws = whole_number("--draws", draws, 0 if method == "ml" else FEWEST_DRAWS, _MOST_DRAWS)
    proposals = whole_number("--proposals", proposals, _FEWEST_PROPOSALS, MAX_DRAWS)
    seed = whole_number("--seed", seed, 0, MAX_SEED)
    options = Instructions(
        columns=columns or {}, codes=codes or {}, where=where, skip_invalid=skip_invalid
    )
    setup = read_setup(dict(scenario), options)
    with running(arguments, sha256=setup.sha256) as run:
        if check:
            return run.finish(
                TableCheck(
                    readings=setup.readings,
                    warnings=setup.notes.warnings,
                    assumptions=setup.notes.assumptions,
                )
            )
        if method == "ml" and setup.problem.noise_size:
            raise InputError(
                "Process error has no useful maximum likelihood, since its deviations must be "
                "averaged over. Use --method sir or nuts."
            )
        random = np.random.default_rng(seed)
        explorer = Explorer(run.batcher, setup.problem, setup.questions, seed, random)
        prior = draw_prior(explorer)
        warnings = check_prior(setup.problem, prior)
        result = assemble(
            explorer, setup, method, _explore(explorer, prior, method, draws, proposals)
        )
        result.warnings[:0] = [*setup.notes.warnings, *warnings]
        result.assumptions[:0] = setup.notes.assumptions
        return run.finish(result)


def _explore(
    explorer: Explorer, prior: Weighted, method: str, draws: int, proposals: int
) -> Findings:
    if method == "nuts":
        proposals = min(proposals, _PROPOSALS_BEFORE_NUTS)
    weighted = importance_sample(explorer, prior, proposals)
    if not weighted.feasible.sum() >= CHAINS:
        raise FitError("Almost none of the proposals is feasible. Raise --proposals.")
    sample = (
        (by_nuts if method == "nuts" else by_resampling)(explorer, weighted, draws)
        if draws
        else None
    )
    maximum = find_maximum(explorer, weighted, with_limits=draws > 0) if method == "ml" else None
    return Findings(prior, weighted, sample, maximum)
