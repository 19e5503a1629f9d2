"""Drawing from an assessment's posterior: by resampling weighted points, or by NUTS."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int
from scipy import special

from natality.analyses.assessment.explorer import Explorer, Points
from natality.analyses.assessment.importance import Weighted
from natality.analyses.inference import posterior
from natality.analyses.inference.posterior import CHAINS, Chain
from natality.analyses.result import Diagnostics
from natality.engine.batch.batcher import replicate_key
from natality.fitting.assessment import AssessmentProblem, assessment_log_density


@dataclass(frozen=True)
class Sample:
    """Draws from the posterior."""

    points: Points
    diagnostics: Diagnostics
    columns: dict[str, np.ndarray | int] = field(default_factory=dict)
    """What the table of draws says of each, besides its figures."""


def by_resampling(explorer: Explorer, weighted: Weighted, draws: int) -> Sample:
    """Sampling-importance-resampling."""
    chosen = explorer.random.choice(len(weighted.status), draws, p=weighted.weights)
    diagnostics = Diagnostics(
        draws, effective_sample_size=weighted.effective_size, unique_resamples=len(set(chosen))
    )
    return Sample(explorer.points(weighted.proposals, chosen), diagnostics, columns={"chain": 0})


class _Start(NamedTuple):
    chain: Int[Array | np.ndarray, "..."]
    point: Points


def _sample_chain(start: _Start, seed: Array, problem: AssessmentProblem, *, draws: int) -> Chain:
    logits = jax.scipy.special.logit(start.point.unit)
    return posterior.run_chain(
        lambda position: -assessment_log_density(position, problem),
        logits if start.point.noise is None else jnp.append(logits, start.point.noise),
        jax.random.fold_in(replicate_key(seed, start.chain), 1),
        draws,
        dense=len(logits),  # Growth rate and abundance trade off, and there are few parameters.
    )


def by_nuts(explorer: Explorer, weighted: Weighted, draws: int) -> Sample:
    """NUTS on the logits of the cube and on any noise, differentiating through the calibration."""
    # The largest log-weights, after Gumbel noise, are a weighted sample without replacement. So
    # the chains start apart, and in each mode as often as it has weight.
    noisy = weighted.log_weight + explorer.random.gumbel(size=len(weighted.status))
    starts = _Start(
        np.arange(CHAINS), explorer.points(weighted.proposals, np.argsort(-noisy)[:CHAINS])
    )
    length = posterior.chain_length(draws)
    chains = explorer.batcher.map(
        _sample_chain,
        starts,
        explorer.seed,
        explorer.problem,
        draws=length,
        label="Sampling chains",
    )
    size = len(explorer.problem.priors)
    logits, noise = np.split(np.concatenate(chains.points), [size], axis=1)
    return Sample(
        Points(special.expit(logits), noise if noise.size else None),
        posterior.diagnose(chains.points[..., :size], chains.diverged),
        columns={"chain": np.repeat(starts.chain, length), "diverging": chains.diverged.ravel()},
    )
