"""Projection matrices."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from natality.errors import InputError


def leslie_matrix(
    survival: Float[ArrayLike, " ages"], recruitment: Float[ArrayLike, " ages"]
) -> Float[Array, "ages ages"]:
    """Each age's recruits on the first row, and its survival into the next age below the diagonal.

    Args:
        survival: Each age's probability of surviving a step, of shape (ages,). The last age's
            survivors stay in it, so give it a survival of zero to end life there.
        recruitment: What one animal of each age adds to the first age a step later, in the same
            shape.

    Returns:
        A matrix of shape (ages, ages). An age's column is NaN if its survival is not a probability
        or its recruitment is negative.
    """
    survival, recruitment = jnp.asarray(survival), jnp.asarray(recruitment)
    if survival.ndim != 1 or not survival.size or recruitment.shape != survival.shape:
        raise InputError(
            f"survival has the shape {survival.shape} and recruitment {recruitment.shape}. "
            "Give one of each for every age."
        )
    # Whole numbers for survival must not round the recruitment that is added to them.
    survival = survival.astype(jnp.result_type(survival, recruitment, float))
    ageing = jnp.diag(survival[:-1], -1).at[-1, -1].add(survival[-1])
    possible = (survival >= 0) & (survival <= 1) & (recruitment >= 0)
    return jnp.where(possible[None, :], ageing.at[0].add(recruitment), jnp.nan)
