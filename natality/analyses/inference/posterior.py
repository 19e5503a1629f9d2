"""NUTS chains as members of a batch, and their diagnostics. NumPyro loads only when they run."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from natality.analyses.inference import convergence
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
FEW_EFFECTIVE = 400
_APART, _CHANCE_R_HAT = 1.1, 100


class Chain(NamedTuple):
    """One chain after warming up."""

    points: Float[Array, "draws parameters"]
    diverged: Bool[Array, " draws"]


def run_chain(
    potential: Callable[[Float[Array, " parameters"]], Float[Array, ""]],
    start: Float[Array, " parameters"],
    key: PRNGKeyArray,
    draws: int,
    dense: int = 0,
) -> Chain:
    """Sample by NUTS, where `potential` is minus the log density.

    The correlations among the first `dense` parameters are learnt, and of the rest only the scales.
    """
    from numpyro.infer import NUTS

    blocks = {"dense": start[:dense], "diagonal": start[dense:]}
    blocks = {name: block for name, block in blocks.items() if len(block)}

    def joined(position: dict[str, Array]) -> Array:
        return jax.numpy.concatenate([position[name] for name in blocks])

    kernel = NUTS(
        potential_fn=lambda position: potential(joined(position)),
        dense_mass=[("dense",)] if dense else False,
        target_accept_prob=_ACCEPTANCE,
    )

    def step(state: "HMCState", _: None) -> tuple["HMCState", Chain]:
        state = kernel.sample(state, (), {})
        return state, Chain(joined(state.z), state.diverging)

    # One loop both warms up and samples, so that the step is compiled once.
    _, history = lax.scan(step, kernel.init(key, WARMUP, blocks), length=WARMUP + draws)
    return jax.tree.map(lambda leaf: leaf[WARMUP:], history)


def chain_length(draws: int) -> int:
    """Each chain's share of the draws, rounded up."""
    if draws < FEWEST_DRAWS:
        raise InputError(f"--draws is {draws}. A posterior needs at least {FEWEST_DRAWS}.")
    return -(-draws // CHAINS)


def diagnose(draws: np.ndarray, diverged: np.ndarray) -> Diagnostics:
    """From chains by draws by parameters."""
    parameters = np.moveaxis(np.asarray(draws), -1, 0)
    return Diagnostics(
        draws=parameters[0].size,
        r_hat=max(map(convergence.r_hat, parameters)),
        effective_sample_size=min(map(convergence.bulk_effective_size, parameters)),
        tail_effective_sample_size=min(map(convergence.tail_effective_size, parameters)),
        divergences=int(diverged.sum()),
    )


def doubts(diagnostics: Diagnostics, remedy: str = "Try a simpler model.") -> list[str]:
    """A warning for each sign that the draws misrepresent the posterior.

    `remedy` is for the faults that more draws do not mend.
    """
    warnings = []
    r_hat = diagnostics.r_hat
    sizes = (diagnostics.effective_sample_size, diagnostics.tail_effective_sample_size)
    size = min((size for size in sizes if size is not None), default=np.inf)
    # Chains that are only short differ by chance, by about this much.
    apart = r_hat is not None and r_hat > _APART + _CHANCE_R_HAT / diagnostics.draws
    if apart:
        warnings.append(
            f"The chains settled in different places (R-hat {r_hat:.3f}), so do not trust the "
            f"limits. More draws will not help. {remedy}"
        )
    elif r_hat is not None and r_hat > _HIGH_R_HAT:
        warnings.append(
            f"The chains do not quite agree (R-hat {r_hat:.3f}), so the limits are unsure. Raise "
            "--draws."
        )
    if size < FEW_EFFECTIVE and not apart:
        more = remedy if r_hat is None else "Raise --draws."  # Resampling has no chains.
        warnings.append(
            f"The effective sample size is only {size:.0f}, so the limits are noisy. {more}"
        )
    if diagnostics.divergences:
        warnings.append(
            f"{diagnostics.divergences:,} of {diagnostics.draws:,} of the sampler's steps went "
            f"astray (diverged), so it may miss part of the posterior. {remedy}"
        )
    return warnings


def _variable_name(name: str, taken: Collection[str]) -> str:
    """ArviZ 1 reads a slash as a path into its tree."""
    if "/" in name:
        name = name.replace("/", "_over_")
        while name in taken:
            name += "_"
    return name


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
    by_chain = {
        _variable_name(name, numbers.columns): column.to_numpy().reshape(chains, -1)
        for name, column in numbers.items()
    }
    groups: dict[str, Any] = {"posterior": by_chain}
    if "diverging" in by_chain:
        groups["sample_stats"] = {"diverging": by_chain.pop("diverging")}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups)
    return arviz.from_dict(groups)
