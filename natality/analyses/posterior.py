"""NUTS chains as members of a batch, and their diagnostics. NumPyro loads only when they run."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array

from natality.analyses.result import Diagnostics
from natality.errors import InputError

CHAINS = 4
WARMUP = 500
_HIGH_R_HAT = 1.01
_FEW_EFFECTIVE = 400


def run_chain(
    potential: Callable[[Array], Array], start: Array, key: Array, draws: int, dense: bool
) -> tuple[Array, Array]:
    """One chain's draws after warming up, and which of them diverged."""
    from numpyro.infer import NUTS

    kernel = NUTS(potential_fn=potential, dense_mass=dense, target_accept_prob=0.9)

    def step(state: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
        state = kernel.sample(state, (), {})
        return state, (state.z, state.diverging)

    history = lax.scan(step, kernel.init(key, WARMUP, start), length=WARMUP + draws)[1]
    return jax.tree.map(lambda leaf: leaf[WARMUP:], history)


def chain_length(draws: int) -> int:
    if draws < 10 * CHAINS:
        raise InputError(f"--draws is {draws}. A posterior needs at least {10 * CHAINS}.")
    return -(-draws // CHAINS)


def diagnose(draws: np.ndarray, diverged: np.ndarray) -> Diagnostics:
    """From chains by draws by parameters, on normalised ranks so that heavy tails cannot hide."""
    from numpyro import diagnostics
    from scipy import special, stats

    flat = draws.reshape(-1, draws.shape[-1])
    normal = special.ndtri((stats.rankdata(flat, axis=0) - 0.375) / (len(flat) + 0.25)).reshape(
        draws.shape
    )
    with np.errstate(all="ignore"):
        r_hat = np.nan_to_num(diagnostics.split_gelman_rubin(normal), nan=np.inf).max()
        effective = np.nan_to_num(diagnostics.effective_sample_size(normal)).min()
    return Diagnostics(len(flat), float(r_hat), float(effective), int(diverged.sum()))


def doubts(diagnostics: Diagnostics) -> list[str]:
    warnings = []
    if (diagnostics.r_hat or 1) > _HIGH_R_HAT:
        warnings.append(
            f"R-hat is {diagnostics.r_hat:.3f}: the chains disagree, so do not trust the limits. "
            "Raise --draws."
        )
    if (size := diagnostics.effective_sample_size) is not None and size < _FEW_EFFECTIVE:
        more = "--draws" if diagnostics.r_hat else "--proposals"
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
    """Draws in their chains' order, as ArviZ holds them."""
    if draws is None or "chain" not in draws:
        raise InputError(
            "This result holds no posterior draws. Load its folder rather than its JSON."
        )
    try:
        import arviz
    except ImportError:
        raise InputError("to_arviz needs ArviZ: pip install arviz") from None
    numbers = draws.select_dtypes(["number", "bool"]).drop(columns="chain")
    groups: Any = {
        "posterior": {
            name: own.to_numpy().reshape(draws["chain"].nunique(), -1)
            for name, own in numbers.items()
        }
    }
    if "diverging" in numbers:
        groups["sample_stats"] = {"diverging": groups["posterior"].pop("diverging")}
    return (
        arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
    )
