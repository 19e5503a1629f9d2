"""`assess`: a scenario's posterior by NUTS or resampling, or its maximum likelihood."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from natality.analyses.assessment import methods
from natality.analyses.assessment.assemble import assemble
from natality.analyses.assessment.result import Assessment
from natality.analyses.assessment.scenario import read_setup
from natality.analyses.posterior import FEWEST_DRAWS
from natality.analyses.run import MAX_DRAWS, running
from natality.engine.batch import Executor
from natality.errors import check_choice, whole_number
from natality.files import PathLike
from natality.tables.scenario import read_scenario

_MOST_DRAWS = 200_000  # Each keeps a whole trajectory.
_FEWEST_PROPOSALS = 100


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
        scenario = read_scenario(scenario)
    arguments = dict(locals())
    check_choice("--method", method, ("nuts", "sir", "ml"))
    draws = whole_number("--draws", draws, 0 if method == "ml" else FEWEST_DRAWS, _MOST_DRAWS)
    proposals = whole_number("--proposals", proposals, _FEWEST_PROPOSALS, MAX_DRAWS)
    seed = whole_number("--seed", seed, 0, 2**63 - 1)
    setup = read_setup(dict(scenario))
    with running(arguments, sha256=setup.sha256) as run:
        explorer = methods.Explorer(run.batcher, setup.problem, seed, np.random.default_rng(seed))
        prior = methods.draw_prior(explorer)
        if method == "sir":
            sample = methods.by_resampling(explorer, prior, draws, proposals)
        elif method == "nuts":
            sample = methods.by_nuts(explorer, prior, draws)
        else:
            sample = methods.by_maximum(explorer, prior, draws)
        return run.finish(assemble(explorer, setup, method, prior, sample))
