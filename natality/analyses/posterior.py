"""NUTS chains as members of a batch, and their diagnostics. NumPyro loads only when they run."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from natality.analyses.result import Diagnostics
from natality.errors import InputError

if TYPE_CHECKING:
    from numpyro.infer.hmc import HMCState

CHAINS = 4
WARMUP = 500
FEWEST_DRAWS = 10 * CHAINS
"""R-hat splits each chain in two, and needs a variance within each half."""
# Above NumPyro's 0.8: shorter steps diverge less near a boundary.
_ACCEPTANCE = 0.9
# The usual thresholds for four chains, on normalised ranks.
_HIGH_R_HAT = 1.01
_FEW_EFFECTIVE = 400


class Chain(NamedTuple):
    """One chain after warming up."""

    points: Float[Array, "draws parameters"]
    diverged: Bool[Array, " draws"]


def run_chain(
    potential: Callable[[Float[Array, " parameters"]], Float[Array, ""]],
    start: Float[Array, " parameters"],
    key: PRNGKeyArray,
    draws: int,
    dense: bool,
) -> Chain:
    """Sample by NUTS, where `potential` is minus the log density. `dense` learns correlations."""
    from numpyro.infer import NUTS

    kernel = NUTS(potential_fn=potential, dense_mass=dense, target_accept_prob=_ACCEPTANCE)

    def step(state: "HMCState", _: None) -> tuple["HMCState", Chain]:
        state = kernel.sample(state, (), {})
        return state, Chain(state.z, state.diverging)

    # One loop both warms up and samples, so that the step is compiled once.
    _, history = lax.scan(step, kernel.init(key, WARMUP, start), length=WARMUP + draws)
    return jax.tree.map(lambda leaf: leaf[WARMUP:], history)


def chain_length(draws: int) -> int:
    """Each chain's share of the draws, rounded up."""
    if draws < FEWEST_DRAWS:
        raise InputError(f"--draws is {draws}. A posterior needs at least {FEWEST_DRAWS}.")
    return -(-draws // CHAINS)


def diagnose(draws: np.ndarray, diverged: np.ndarray) -> Diagnostics:
    """From chains by draws by parameters, on normalised ranks so that heavy tails cannot hide."""
    from numpyro import diagnostics
    from scipy import special, stats

    pooled = np.concatenate(draws)
    # Blom's normal scores: Phi^-1((rank - 3/8) / (n + 1/4)).
    shares = (stats.rankdata(pooled, axis=0) - 0.375) / (len(pooled) + 0.25)
    scores = special.ndtri(shares).reshape(draws.shape)
    # A chain that never moves gives 0 / 0, which must count as the worst.
    with np.errstate(all="ignore"):
        r_hat = np.nan_to_num(diagnostics.split_gelman_rubin(scores), nan=np.inf).max()
        effective = np.nan_to_num(diagnostics.effective_sample_size(scores)).min()
    return Diagnostics(
        draws=len(pooled),
        r_hat=float(r_hat),
        effective_sample_size=float(effective),
        divergences=int(diverged.sum()),
    )


def doubts(diagnostics: Diagnostics) -> list[str]:
    """A warning for each sign that the draws misrepresent the posterior."""
    warnings = []
    r_hat, size = diagnostics.r_hat, diagnostics.effective_sample_size
    if r_hat is not None and r_hat > _HIGH_R_HAT:
        warnings.append(
            f"R-hat is {r_hat:.3f}: the chains disagree, so do not trust the limits. Raise --draws."
        )
    if size is not None and size < _FEW_EFFECTIVE:
        more = "--proposals" if r_hat is None else "--draws"  # Resampling has no chains.
        warnings.append(
            f"The effective sample size is only {size:.0f}, so the limits are noisy. Raise {more}."
        )
    if diagnostics.divergences:
        warnings.append(
            f"{diagnostics.divergences:,} of {diagnostics.draws:,} transitions diverged, so the "
            "sampler may miss part of the posterior."
        )
    return warnings


def to_arviz(draws: pd.DataFrame | None) -> Any:
    """Draws in their chains' order, as ArviZ holds them. The type depends on its version."""
    if draws is None or "chain" not in draws:
        raise InputError(
            "This result holds no posterior draws. Load its folder rather than its JSON."
        )
    try:
        import arviz
    except ImportError:
        raise InputError("to_arviz needs ArviZ: pip install arviz") from None
    chains = draws["chain"].nunique()
    numbers = draws.select_dtypes(["number", "bool"]).drop(columns="chain")
    by_chain = {name: column.to_numpy().reshape(chains, -1) for name, column in numbers.items()}
    groups: dict[str, Any] = {"posterior": by_chain}
    if "diverging" in by_chain:
        groups["sample_stats"] = {"diverging": by_chain.pop("diverging")}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups)
    return arviz.from_dict(groups)
